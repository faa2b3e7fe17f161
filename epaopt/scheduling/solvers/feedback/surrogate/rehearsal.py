"""Policies near a base, tried on the mass balance. The best of them is the one that EPANET runs next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import is_not

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.replay import EMPTY_MARGIN, Replay
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.reach import NO_TANK
from epaopt.scheduling.simulate.written import Positions
from epaopt.scheduling.solvers.feedback.merit import Scored, Wear, surcharge, unit_of_cost
from epaopt.scheduling.solvers.feedback.moves import Mover
from epaopt.scheduling.solvers.feedback.surrogate.balance import MassBalance, Trial, extremes_of
from epaopt.scheduling.solvers.feedback.surrogate.controls import Controls
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Sums, Terms
from epaopt.scheduling.solvers.feedback.surrogate.more_demand import MoreDemand
from epaopt.scheduling.solvers.feedback.surrogate.water import WaterMeasures
from epaopt.service.case import NO_REQUIREMENT, Requirement
from epaopt.service.constraint import LOWER, TOLERANCE, UPPER, Bound, StepBound, TotalBound, of_form, step_bound
from epaopt.service.ramp import RampBound
from epaopt.service.switching import StartLimit, SwitchingRule

# What is kept clear of a bound, at most: shares of a tank's depth and of a source's greatest flow, and m of pressure
_LEVEL_MARGIN, _SUPPLY_MARGIN, _PRESSURE_MARGIN = 0.04, 0.03, 0.4
_OVERSHOOT, _LEAST_MARGIN = 1.5, 0.15  # a margin is at most so many times the slack, plus this share of its greatest
_SEVERITY_PER_MARGIN, _SEVERITY_PER_FAULTY_START = 0.15, 0.03
_DEMAND_CHANGE = 0.06  # the most, in the half of the run that is not costed
_MENDING = 0.97  # of the penalty, the most that a change which mends may leave
_FOR_MENDING = 0.7  # of the moves. The others win back what that has cost.
_FAVOUR = 3  # the moves that go by cost, and those that go by blame, for each that goes to any station
_BLAMED = 16  # a station with less than one part in so many of the blame is not asked to mend
_MOVES_PER_CHOICE = 40  # of the stations to favour, and of the change that mends best
_TRUSTED, _EXTRAPOLATING = 50.0, 1e-3  # a squared distance, and the share of the cost for each unit beyond it
_PER_CHANGED_ROW = 3e-4  # of the cost, where few runs are left to show what a change has broken
_TEMPERATURE = 0.002  # of the cost, for each station


@dataclass(frozen=True, eq=False)
class _Rehearsed:
    """`costs` are by pump. `is_broken` is by extreme, and `starts_too_often` by pump."""

    policy: Policy
    price: float
    penalty: float
    costs: np.ndarray
    is_broken: np.ndarray
    starts_too_often: np.ndarray

    @property
    def merit(self) -> float:
        return self.price + self.penalty


class Rehearsal:
    """Each bound is moved by what the balance gets wrong about the base. Margins are drawn at random."""

    def __init__(self, terms: Terms, controls: Controls, sums: Sums, base: Scored, mover: Mover) -> None:
        assert base.own_runs
        self._terms, self._base, self._mover, self._long_run = terms, base, mover, terms.rehearsed_run
        self._real, self._unit = base.own_runs[0][1], unit_of_cost(terms.problem)
        demand_change = mover.random.uniform(-_DEMAND_CHANGE, _DEMAND_CHANGE)
        self.balance = MassBalance(terms, controls, sums, self._real, demand_change)
        at = Positions.of(terms.problem).more_demand
        stressed = terms.problem.with_more_demand if at in base.checked else NO_REQUIREMENT
        self._more_demand = MoreDemand(
            stressed, self.balance, base.policy, base.runs[at][1] if at in base.runs else None
        )
        self._water = WaterMeasures(terms, next((run for _, run in base.own_runs if run.quality), None))
        self._pumps, self._margins = np.array(terms.problem.pumps, int), self._greatest_margins()
        trial, constraints = self.balance.run(base.policy), self._long_run.requirement.constraints
        self._bases_hours, self._is_at_fault = trial.course.hours.copy(), _pumps_at_fault(base)
        self._start_limits = [self._corrected(limit, trial) for limit in of_form(constraints, StartLimit)]
        self._as_they_are = [
            *(one for one in of_form(constraints, StepBound) if one.quantity in (sensors.IS_RUNNING, sensors.POWER)),
            *(one for one in of_form(constraints, TotalBound) if one.quantity in (sensors.SUPPLY, sensors.DRAWN)),
            *of_form(constraints, RampBound),
            *(rule for rule in of_form(constraints, SwitchingRule) if not isinstance(rule, StartLimit)),
        ]
        slacks = np.min([self._slacks(requirement, real) for requirement, real in base.own_runs], axis=0)
        slacks = np.concatenate([slacks, self._water.slacks, self._more_demand.slacks])
        margins = np.minimum(self._margins, _OVERSHOOT * np.abs(slacks) + _LEAST_MARGIN * self._margins)
        usable = slacks - mover.random.random() * margins
        usable = np.where(slacks < -TOLERANCE, usable, usable.clip(0))  # what holds may stay put
        self._bounds = np.append(self._measures(trial), self._more_demand.of(base.policy)) - usable

    def _measures(self, trial: Trial) -> np.ndarray:
        return np.concatenate([trial.extremes, self._water.of(trial)])

    def _corrected(self, limit: StartLimit, trial: Trial) -> StartLimit:
        """A pump that starts too often in the base has to start less often than on the balance. Others may go on."""
        ours = trial.daily_starts[list(limit.pumps)].max(axis=1)
        is_over = np.max([limit.most_starts(real) for _, real in self._base.own_runs], axis=0) > limit.most
        return replace(limit, most=np.where(is_over, np.minimum(limit.most, ours - 1), np.maximum(limit.most, ours)))

    def _greatest_margins(self) -> np.ndarray:
        depths, flows = np.ptp(self._terms.tank_limits, axis=0), np.abs(self._real.supply).max(axis=0)
        margins = [_LEVEL_MARGIN * depths] * 3 + [_SUPPLY_MARGIN * flows] * 2
        margins += [np.full(len(self._terms.watched), _PRESSURE_MARGIN), self._water.margins, self._more_demand.margins]
        return np.concatenate(margins).clip(1e-6)

    def _slacks(self, requirement: Requirement, real: Replay) -> np.ndarray:
        """In one of the base's runs. A tank that fills today, or in the base without harm, may do so."""
        network, constraints, watched = real.network, requirement.constraints, list(self._terms.watched)

        def bound(quantity: int, side: int, count: int) -> np.ndarray:
            return -side * step_bound(constraints, quantity, side, count)

        bottom, top = self._terms.tank_limits
        may_fill = self._long_run.today.level.max(axis=0) >= top - EMPTY_MARGIN
        may_fill |= (self._real.level.max(axis=0) >= top - EMPTY_MARGIN) & (not self._base.severity)
        bounds = [
            *[np.maximum(bound(sensors.LEVEL, LOWER, len(top)), bottom)] * 2,
            np.where(may_fill, -np.inf, EMPTY_MARGIN - top),
            *(bound(sensors.SUPPLY, side, len(network.reservoirs)) for side in (LOWER, UPPER)),
            bound(sensors.PRESSURE, LOWER, len(network.node_ids))[watched] + self._long_run.clearance,
        ]
        return extremes_of(real, real.supplied_pressure[watched]) - np.concatenate(bounds)

    def tried(self, policy: Policy, acceptable: float = math.inf) -> _Rehearsed | None:
        """None as soon as its merit is known not to be under the `acceptable`."""
        if not (trial := self.balance.run(policy)).completed:
            return None
        course, starts, measures = trial.course, trial.daily_starts, self._measures(trial)
        as_modelled, with_more_demand = slice(len(measures)), slice(len(measures), None)
        breaches = self._breaches(measures, as_modelled)
        severity = float(breaches.sum())
        severity += _SEVERITY_PER_FAULTY_START * course.starts[0, self._is_at_fault].sum() / self._long_run.days
        severity += sum(limit.severity_of(starts[list(limit.pumps)]) for limit in self._start_limits)
        price, penalty = self.balance.settled_cost(trial), self._unit * severity
        if price + penalty >= acceptable:
            return None
        wear = Wear(starts[self._pumps].max(axis=1), course.hours[self._pumps], self._long_run.days)
        changes = sum(map(is_not, policy.rows, self._base.policy.rows)) * self._long_run.is_cautious
        price += abs(price) * surcharge(self._mover.space, policy, wear) + self._unit * _PER_CHANGED_ROW * changes
        if price + penalty >= acceptable:
            return None
        price += self._unit * _EXTRAPOLATING * max(self.balance.distance(course.hours, self._bases_hours) - _TRUSTED, 0)
        if self._as_they_are and price + penalty < acceptable:
            run = self.balance.replay(trial)
            penalty += self._unit * sum(constraint.severity(run) for constraint in self._as_they_are)
        if price + penalty >= acceptable:
            return None
        shortages = self._breaches(self._more_demand.of(policy), with_more_demand)
        if price + (penalty := penalty + self._unit * float(shortages.sum())) >= acceptable:
            return None
        too_often = self._is_at_fault & starts.any(axis=1)
        for limit in self._start_limits:
            too_often[list(limit.pumps)] |= starts[list(limit.pumps)].max(axis=1) > limit.most
        return _Rehearsed(policy, price, penalty, course.costs.copy(), np.append(breaches, shortages) > 0, too_often)

    def _breaches(self, measures: np.ndarray, part: slice) -> np.ndarray:
        """The severities of this part of the bounds."""
        return _SEVERITY_PER_MARGIN * np.log1p(np.maximum(self._bounds[part] - measures, 0) / self._margins[part])

    def _worth_moving(self, current: _Rehearsed, stations: Sequence[list[int]]) -> list[list[int]]:
        """The stations, each listed the more often the more it costs, and the more it can do about the penalty."""
        shares = _shares(np.sqrt(self._by_row(current.costs).clip(0))) + self._blame(current)
        return [rows for rows in stations for _ in range(1 + int(_FAVOUR * len(stations) * shares[rows].sum()))]

    def _to_blame(self, current: _Rehearsed, stations: Sequence[list[int]]) -> Sequence[list[int]]:
        """Those that can do most about the penalty, likewise; or all, where the balance does not tell."""
        blame = self._blame(current)
        return [rows for rows in stations for _ in range(int(_BLAMED * blame[rows].sum()))] or stations

    def _blame(self, current: _Rehearsed) -> np.ndarray:
        """Shares, by row."""
        return _shares(self._sway @ current.is_broken + self._by_row(current.starts_too_often))

    def _by_row(self, by_pump: np.ndarray) -> np.ndarray:
        return np.append(by_pump, np.zeros(len(self._terms.links)))[self._terms.row_switches]

    @cached_property
    def _sway(self) -> np.ndarray:
        """By row and extreme: its share in what moves that, by its own state and by its tank's level."""
        terms, depths = self._terms, np.ptp(self._terms.tank_limits, axis=0)
        edges = np.cumsum([len(depths), self._real.supply.shape[1]])
        to_inflows, to_supplies, to_pressures = np.split(np.abs(self.balance.slopes), edges, axis=1)
        of_the_water = *[to_inflows] * 2, to_supplies
        slopes = np.hstack([*[to_inflows] * 3, *[to_supplies] * 2, to_pressures, *of_the_water, to_inflows])
        by_tank = slopes[-2 * len(depths) : -len(depths)] * depths[:, None]
        served = [terms.problem.served_tank(row) for row in self._mover.space.rows]
        return _shares(slopes[terms.row_switches] + by_tank[served] * (np.array(served) != NO_TANK)[:, None])

    def best(self, stations: Sequence[list[int]], moves: int, halt: np.ndarray) -> Policy:
        """After so many moves on these stations. What the base breaks, if the balance sees it, is mended instead."""
        if (first := self.tried(self._base.policy)) is None:
            return self._base.policy
        if self._base.severity and first.penalty:
            first, used = self._mended(first, self._mover.space.stations, round(_FOR_MENDING * moves), halt)
            changed = set(np.flatnonzero([*map(is_not, first.policy.rows, self._base.policy.rows)]).tolist())
            stations, moves = [rows for rows in self._mover.space.stations if changed & set(rows)], moves - used
        return self._annealed(first, stations, moves if stations else 0, halt).policy

    def mended(self, policy: Policy, stations: Sequence[list[int]], moves: int, halt: np.ndarray) -> Policy:
        """Another policy than the base, with no change but what the bounds ask of these stations."""
        first = self.tried(policy) if stations else None
        return self._mended(first, stations, moves, halt)[0].policy if first else policy

    def _annealed(self, current: _Rehearsed, stations: Sequence[list[int]], moves: int, halt: np.ndarray) -> _Rehearsed:
        best, temperature = current, _TEMPERATURE * self._unit / len(self._mover.space.stations)
        for move in range(moves):
            if move % _MOVES_PER_CHOICE == 0:
                chosen = self._worth_moving(current, stations)
            if halt[0]:
                break
            policy = self._mover.moved(current.policy, chosen)
            acceptable = current.merit + temperature * (1 - move / moves) * self._mover.random.exponential()
            if policy != current.policy and (new := self.tried(policy, acceptable)):
                current, best = new, min(best, new, key=lambda one: one.merit)
        return best

    def _mended(
        self, current: _Rehearsed, stations: Sequence[list[int]], moves: int, halt: np.ndarray
    ) -> tuple[_Rehearsed, int]:
        """With as few changes as remove its penalty, since each brings errors of its own; and the moves that took."""
        used = 0
        while current.penalty and used < moves and not halt[0]:
            best, chosen = current, self._to_blame(current, stations)
            for _ in range(_MOVES_PER_CHOICE):
                policy = self._mover.moved(current.policy, chosen)
                new = self.tried(policy, best.merit) if policy != current.policy else None
                best = new if new and new.penalty < _MENDING * current.penalty else best
            current, used = best, used + _MOVES_PER_CHOICE
        return current, used


def _pumps_at_fault(base: Scored) -> np.ndarray:
    """By pump. The balance does not see what blocks or overruns one, but each start is a chance for that."""
    named = {
        violation.element
        for requirement, real in base.own_runs
        for bound in of_form(requirement.constraints, Bound)
        if bound.quantity in (sensors.IS_BLOCKED, sensors.IS_OVERRUN)
        for violation in bound.violations(real)
    }
    return np.array([pump.id in named for pump in base.own_runs[0][1].network.pumps], bool)


def _shares(values: np.ndarray) -> np.ndarray:
    """Of their sum along the first axis."""
    totals = values.sum(axis=0)
    return values / np.where(totals > 0, totals, 1)
