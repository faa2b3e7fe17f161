"""What a design costs and breaks, in all and by district."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import HOUR
from epaopt.economics.prices import model_prices
from epaopt.engine.replay import Replay
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.problem.offers import KINDS, Work
from epaopt.upgrading.problem.problem import Problem
from epaopt.upgrading.trials.cuts import Cuts
from epaopt.upgrading.trials.loads import Loaded
from epaopt.upgrading.trials.run import Run

ENERGY = "energy"
_LEAST_SHORTFALL = 0.05
_MOST_METRES = 200.0  # since a junction that is cut off lacks millions
_FURTHER_ELEMENTS = 0.15  # the weight of each e-fold of elements that break one limit in one district
_ON_LINKS = ("min_velocity", "max_velocity", "max_starts", "pump_blocked", "pump_beyond_curve", "pressure_class")
_PER_UNIT = {"m3/s": 1e3, "m3": 1e-2, "starts": 0.3, "m/s": 3.0}  # so that each counts as metres do


@dataclass(frozen=True, eq=False)
class Trial:
    """Unless it `is_complete`, only the likeliest of the cuts and loads were tried. It took EPANET so many `steps`."""

    problem: Problem
    design: Design
    run: Run
    cuts: Cuts | None
    loads: list[Loaded]
    violations: list[Violation]
    is_complete: bool
    steps: int

    @property
    def replay(self) -> Replay:
        return self.run.replay

    @cached_property
    def works(self) -> list[Work]:
        return list(self.problem.offers.works(self.design))

    @cached_property
    def priced_hours(self) -> np.ndarray:
        """By step."""
        return self.replay.hours_between(self.problem.priced_from, self.problem.duration)

    @cached_property
    def _power(self) -> np.ndarray:
        """By step and today's pump, whose meter a new one shares."""
        pumps = self.problem.offers.pumps
        twins = pumps.twin[pumps.exists(self.design.pumps)]
        return self.replay.power @ (twins[:, None] == np.flatnonzero(~pumps.is_new))

    @property
    def yearly_factor(self) -> float:
        """From a running cost of the part of the run that is priced. A run that stops early must not look cheap."""
        problem = self.problem
        done = max(self.priced_hours.sum() * HOUR / (problem.duration - problem.priced_from), 1e-3)
        return problem.runs_a_year * problem.life.energy_escalation / done

    @cached_property
    def parts(self) -> dict[str, float]:
        """Of the yearly cost."""
        problem, billed = self.problem, replace(self.replay, power=self._power)
        capital = {kind: sum(work.price for work in self.works if work.kind == kind) for kind in KINDS}
        running = sum(term.cost(billed, self.priced_hours) for term in problem.costs)
        parts = {kind: float(problem.life.capital_recovery * price) for kind, price in capital.items()}
        return parts | {ENERGY: float(self.yearly_factor * running)}

    @property
    def cost(self) -> float:
        return sum(self.parts.values())

    @cached_property
    def cost_of_drift(self) -> float:
        """The yearly worth of the water that the tanks of a design that is left running lose while it is priced."""
        problem, replay = self.problem, self.replay
        drawn = HOUR * self.priced_hours @ replay.supply.clip(0).sum(axis=1)
        if not (problem.priced_from and replay.completed and drawn > 0):
            return 0.0
        lost = replay.stored_at(problem.priced_from) - replay.stored_at(problem.duration)
        return self.parts[ENERGY] * float(lost.sum() / drawn)

    @property
    def energy_kwh(self) -> float:
        """In a year."""
        return float(self.priced_hours @ self.replay.power.sum(axis=1)) * self.problem.runs_a_year

    @cached_property
    def carbon_kg(self) -> float:
        """In a year. That of the pipes is spread over their life."""
        problem, pipes = self.problem, self.problem.offers.pipes
        laid = float(pipes.chosen(pipes.carbon, self.design.pipes).sum())
        return laid / (problem.life.years or 1) + problem.carbon_per_kwh * self.energy_kwh

    @cached_property
    def over_class(self) -> np.ndarray:
        """By pipe and offer: how far the highest pressure in the run or under a load is over its class."""
        highest = np.max([self.replay.pressure.high, *(one.highest for one in self.loads)], axis=0)
        return self.problem.offers.pipes.over_class(self.run.model.network, highest)

    @cached_property
    def cost_by_district(self) -> np.ndarray:
        """Energy is at its price for a kWh alone."""
        problem, network, count = self.problem, self.problem.base.network, self.problem.districts.max() + 1
        energy = self.yearly_factor * self.priced_hours @ (self._power * model_prices(network, self.replay.time))
        costs = np.bincount(problem.districts[network.ends[network.pump_links, 1]], energy, count).astype(float)
        for work in self.works:
            costs[problem.districts[work.node]] += problem.life.capital_recovery * work.price
        return costs

    def district_of(self, violation: Violation) -> int:
        """Or -1."""
        today, network, element = self.problem.base.network, self.run.model.network, violation.element or ""
        if violation.limit in _ON_LINKS:
            element = network.node_ids[network.ends[network.link_at[element], 1]]
        return int(self.problem.districts[today.node_at[element]]) if element in today.node_at else -1

    @cached_property
    def shortfall_by_district(self) -> np.ndarray:
        """About 1 for a metre or two. The last place is for what belongs to no district."""
        amounts: dict[tuple[str, int], list[float]] = {}
        for one in self.violations:
            amount = min(one.amount, _MOST_METRES) if one.unit == "m" else one.amount * _PER_UNIT.get(one.unit, 1.0)
            amounts.setdefault((one.limit, self.district_of(one)), []).append(amount)
        shortfall = np.zeros(self.problem.districts.max() + 2)
        for (_, district), found in amounts.items():
            shortfall[district] += (_LEAST_SHORTFALL + np.log1p(max(found))) * (
                1 + _FURTHER_ELEMENTS * np.log(len(found))
            )
        return shortfall

    @property
    def shortfall(self) -> float:
        return float(self.shortfall_by_district.sum())
