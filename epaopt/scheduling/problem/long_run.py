"""A standing policy, left to run: starting levels wash out, every day's demand comes, and a drift meets its guard."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import DAY, HOUR
from epaopt.engine import sensors
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.service.case import NO_REQUIREMENT, Case, Requirement
from epaopt.service.constraint import Constraint, Origin, Solved, StepBound, of_form
from epaopt.service.cost import CostTerm, EnergyPrice, MeterTerm, source_prices, total_cost
from epaopt.service.left_running import LEAST_DAYS, MORE_DEMAND
from epaopt.service.switching import SwitchingRule
from epaopt.service.worth import lifting_costs

WEEK, DAYS_A_YEAR = 7 * DAY, 365
FAILURES = ("halted", "unbalanced", "tank_empty")  # the limits by which a model fails as it stands
MOST_DAYS = 28
# The shares by which a day may cost more when the run goes on, and after tanks that start low or full
_MOST_DRIFT, _MOST_RELAPSE = 0.025, 0.05
_LEAST_BASE = 0.1  # of today's cost: the drift of a policy that costs next to nothing is measured against this
_LOW_SHARE, _FULL_SHARE = 0.02, 0.98  # of the depth, above the reserve and above the bottom
_DEAREST_WATER = 5.0  # times the mean: a pump that barely delivers today makes a vast figure
_MORE_TRIALS = 20  # in the runs from other levels and with more demand, which are not the file's
_SPARE_UNBALANCED = 30  # steps, each of which takes all its trials, after which such a run is given up
_CLEARANCE = 0.12  # m
_SEVERITY_PER_SHARE = 3.0
# A full tank can make EPANET chatter. A run is given up once it takes this many more steps than is to be expected.
_STEPS_PER_STEP, _SPARE_STEPS_PER_DAY = 6, 150
_LINK_STEPS_PER_DAY = 430_000  # links times steps that EPANET solves in half a second


def demand_period(network: Network) -> int:
    """That of its longest demand pattern, in seconds."""
    used = {demand.pattern for demand in network.demands}
    lengths = (len(values) for name, values in network.patterns.items() if name in used and np.ptp(values))
    return max(lengths, default=1) * network.times.pattern_step


def long_days(network: Network) -> int:
    return int(np.clip(2 * math.ceil(demand_period(network) / DAY), LEAST_DAYS, MOST_DAYS))


def long_case(days: int, today: Replay) -> Case:
    """`today` is a shorter run."""
    steps = math.ceil(len(today.time) * DAY / max(today.end, HOUR))
    spare = _SPARE_STEPS_PER_DAY + min(_STEPS_PER_STEP * steps, _LINK_STEPS_PER_DAY // len(today.network.link_ids))
    return Case(duration=days * DAY, most_steps=days * (steps + spare), remark=f", when left to run for {days} days")


@dataclass(frozen=True, eq=False)
class LongRun:
    """`today` is today's operation in the requirement's case, and `faults` are all that it shows there.

    `lowest` are the levels that the tanks have to stay above. A tank that is not supplied at will has to take the water
    that comes, and so cannot return to its cycle from any level. A run that goes on is made in the `last_engine`.
    Where few policies can be run in every case, a search `is_cautious`: it keeps pressure in hand.
    One that `is_screening` stands in for a longer run.
    """

    requirement: Requirement
    today: Replay
    faults: tuple[Violation, ...]
    costs: tuple[CostTerm, ...]
    lowest: np.ndarray
    is_supplied_at_will: np.ndarray
    last_engine: str | None
    is_cautious: bool = False
    is_screening: bool = False

    @property
    def clearance(self) -> float:
        """The m that a search keeps over the floors on pressure."""
        return _CLEARANCE * self.is_cautious

    @property
    def duration(self) -> int:
        return self.today.network.times.duration

    @property
    def days(self) -> int:
        return self.duration // DAY

    @property
    def failures(self) -> list[Violation]:
        """How today's operation fails in it, if it does."""
        return [] if self.today.sound else sorted(self.faults, key=lambda fault: fault.limit not in FAILURES)

    @property
    def link_steps(self) -> int:
        """Links times steps: the work of a run, on any machine."""
        return int((self.today.time <= self.duration).sum()) * len(self.today.network.link_ids)

    def shortened(self, days: int) -> "LongRun":
        """For a run of fewer days."""
        factor, case = days / self.days, self.requirement.case
        requirement = Requirement(
            replace(case, duration=days * DAY, most_steps=case.most_steps and math.ceil(factor * case.most_steps)),
            tuple(constraint.lasting(factor) for constraint in self.requirement.constraints),
        )
        today = replace(self.today, network=self.today.network.lasting(days * DAY), seconds=factor * self.today.seconds)
        return replace(self, requirement=requirement, today=today, is_screening=factor < 1)

    def daily_cost(self, replay: Replay, start: float | None = None, end: float | None = None) -> float:
        """Of a mean day between two times; by default, of the second half."""
        start, end = self.duration / 2 if start is None else start, end or self.duration
        hours = replay.hours_between(start, end)
        return sum(term.cost(replay, hours) for term in self.costs) * DAY / (end - start)

    def settled_cost(self, replay: Replay) -> float:
        """A day of the second half, with the water that the tanks lose over it. Policies are compared by this."""
        if not replay.completed:  # a run that stops early must not look cheap
            return total_cost(self.costs, replay) * DAY / max(replay.end, HOUR)
        lost = replay.stored_at(self.duration / 2) - replay.stored_at(self.duration)
        return self.with_water(self.daily_cost(replay), lost)

    def with_water(self, daily_cost: float, lost: np.ndarray) -> float:
        """With a day's share of the m³ that each tank has `lost` over the second half."""
        return daily_cost + abs(daily_cost) * float(self._water_shares @ lost) * 2 / self.days

    @cached_property
    def todays_cost(self) -> float:
        return self.settled_cost(self.today)

    @cached_property
    def _water_shares(self) -> np.ndarray:
        """By tank: what it costs to lift a m³ into it today, as a share of a day's bill."""
        today, (energy,) = self.today, of_form(self.costs, EnergyPrice)
        if not (today.network.tanks and today.end):
            return np.zeros(len(today.network.tanks))
        by_day = DAY / today.end
        bill, pumped = (
            total_cost(self.costs, today) * by_day,
            HOUR * today.hours @ today.flow.clip(0).sum(axis=1) * by_day,
        )
        if bill <= 0 or pumped <= 0:
            return np.zeros(len(today.network.tanks))
        lifting = lifting_costs(today, energy.by_pump(today), source_prices(self.costs, today.network))
        return (lifting / bill).clip(0, _DEAREST_WATER / pumped)

    @property
    def first_ages(self) -> np.ndarray | None:
        """By tank, if not the file's. A shorter run stands for the last days of today's, and begins with its ages."""
        today = self.today
        if not (self.is_screening and today.quality):
            return None
        return today.quality.age.tanks[np.searchsorted(today.time, today.end - self.duration)]

    @property
    def onward(self) -> Case:
        """Its case, for as long again."""
        case, remark = self.requirement.case, f", when left to run for {2 * self.days} days"
        most_steps = 2 * (case.most_steps or 0)
        return replace(case, engine=self.last_engine, duration=2 * self.duration, most_steps=most_steps, remark=remark)

    def settling(self, replay: Replay) -> list[Requirement]:
        """For the policy of this long run. It holds for as long again, and returns to its cycle from other levels."""
        case, constraints, tanks = self.requirement.case, self.requirement.constraints, self.today.network.tanks
        twice = (constraint.lasting(2) for constraint in constraints)
        undated = replace(self, costs=tuple(term for term in self.costs if not isinstance(term, MeterTerm)))
        requirements = [Requirement(self.onward, (*twice, _NoDearerLater(long_run=undated)))]
        switching = [replace(rule, since=self.duration // 2) for rule in of_form(constraints, SwitchingRule)]
        returns = (Solved(balanced=False), *switching, _BackInCycle(long_run=self, usual=self.settled_cost(replay)))
        low = [
            max(lowest, tank.minimum) + _LOW_SHARE * tank.depth for tank, lowest in zip(tanks, self.lowest, strict=True)
        ]
        full = [tank.level_at(_FULL_SHARE) for tank in tanks]
        for word, levels in (("low", low), ("full", full)) if self.is_supplied_at_will.any() else ():
            first_levels = np.where(self.is_supplied_at_will, levels, [tank.initial for tank in tanks])
            remark = f"{case.remark} from tanks that are {word}"
            requirements.append(Requirement(replace(self._persevering, levels=first_levels, remark=remark), returns))
        return requirements

    @property
    def _persevering(self) -> Case:
        """For a run that is not the file's, and so may go on past a step that does not balance."""
        most_unbalanced = 2 * int((~self.today.balanced).sum()) + _SPARE_UNBALANCED
        return replace(self.requirement.case, more_trials=_MORE_TRIALS, most_unbalanced=most_unbalanced)

    def with_more_demand(self, base: Model) -> Requirement:
        """No tank empties that today's operation keeps filled. There is none if EPANET cannot run that."""
        demand = np.full(len(self.today.network.times.period_starts), MORE_DEMAND)
        case = replace(self._persevering, demand=demand)
        if not (today := case.run(base)).completed:
            return NO_REQUIREMENT
        never_empty = (
            replace(bound, bound=np.where(today.empty.any(axis=0), np.inf, bound.bound))
            for bound in of_form(self.requirement.constraints, StepBound)
            if bound.quantity == sensors.IS_EMPTY
        )
        return Requirement(case, (Solved(balanced=False), *never_empty))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Settles(Constraint):
    """A day does not cost much more than it should."""

    name: str = "settles"
    origin: Origin = Origin.DEFAULT
    long_run: LongRun

    def costs(self, replay: Replay) -> tuple[float, float, float]:
        """A day's cost, what it should be, and the share by which it may be more."""
        raise NotImplementedError

    def _excess_share(self, replay: Replay) -> float:
        if not replay.completed:
            return 0.0
        cost, usual, allowed = self.costs(replay)
        return (cost - usual) / (max(abs(usual), _LEAST_BASE * abs(self.long_run.todays_cost)) or 1.0) - allowed

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        if self._excess_share(replay) > 0:
            cost, usual, _ = self.costs(replay)
            message = f"The plan does not settle: a day comes to cost {cost:,.2f}, for the usual {usual:,.2f}"
            yield Violation(self.name, None, None, cost - usual, "cost", message, "Give it a longer --time-limit")

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        return _SEVERITY_PER_SHARE * max(self._excess_share(replay), 0.0)


class _NoDearerLater(_Settles):
    def costs(self, replay: Replay) -> tuple[float, float, float]:
        half = self.long_run.duration // 2
        demand = replay.network.total_demand(replay.time).clip(0)
        before, later = (demand @ replay.hours_between(start, start + half) for start in (half, 3 * half))
        usual = self.long_run.daily_cost(replay) * (max(later / before, 1.0) if before else 1.0)
        return self.long_run.daily_cost(replay, 3 * half, 4 * half), usual, _MOST_DRIFT


@dataclass(frozen=True, eq=False, kw_only=True)
class _BackInCycle(_Settles):
    usual: float

    def costs(self, replay: Replay) -> tuple[float, float, float]:
        return self.long_run.settled_cost(replay), self.usual, _MOST_RELAPSE
