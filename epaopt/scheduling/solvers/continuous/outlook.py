"""What the relaxation sees for a standing policy: days to start a search from, and the estimate about the best."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from epaopt.base.units import DAY
from epaopt.engine.replay import NO_HALT
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.settled import price_factor, settled_day
from epaopt.scheduling.problem.size import is_slow
from epaopt.scheduling.solvers.continuous.cycle import Cycle, relaxed_cycles
from epaopt.scheduling.solvers.continuous.estimate import Estimate, estimate
from epaopt.scheduling.solvers.continuous.stepper import relaxed_stepper
from epaopt.scheduling.solvers.continuous.tuning import CYCLING, RELAXATION
from epaopt.search.allowance import Allowance, Meter


@dataclass(frozen=True, eq=False)
class Outlook:
    """`relaxed` has the cycles, where a search has worked them out already."""

    standing: Problem
    relaxed: list[Cycle] | None = None

    @cached_property
    def cycles(self) -> list[Cycle]:
        """The first is today's. Once its search is over, a slow model has time for no other."""
        if self.relaxed is not None or not self.standing.pumps:
            return self.relaxed or []
        meter = Meter(Allowance(math.inf, CYCLING.steps), NO_HALT)
        with closing(relaxed_cycles(settled_day(self.standing, RELAXATION.slot), meter)) as cycles:
            return [*islice(cycles, 1 if is_slow(self.standing) else None)]

    @property
    def best_first(self) -> list[Cycle]:
        bearable = sum(today.penalty + CYCLING.bearable_penalty * abs(today.cost) for today in self.cycles[:1])
        return sorted(self.cycles, key=lambda cycle: (cycle.penalty > bearable, cycle.cost + cycle.penalty))

    @cached_property
    def estimate(self) -> Estimate | None:
        """Money is for the horizon. Today's operation can be left running, so the least cost is no more than its."""
        assert self.standing.long_run is not None
        if not self.cycles:
            return None
        base, hours = (self.cycles[0], CYCLING.last_region) if self._is_refuted else (self.best_first[0], None)
        days, long_run = self.standing.horizon / DAY, self.standing.long_run
        if (found := estimate(base.day, base.plan, price_factor(self.standing) * days, hours)) is None:
            return None
        todays = long_run.todays_cost * days if long_run.today.serves else math.inf
        return replace(found.without_end_levels(), least_cost=min(found.least_cost, todays))

    @property
    def _is_refuted(self) -> bool:
        """Whether all steps were taken, and EPANET bore out none. Then the linear model only holds near today."""
        assert self.standing.long_run is not None
        best, todays = self.best_first[0], self.standing.long_run.todays_cost
        gain = todays - price_factor(self.standing) * (best.cost + best.penalty)
        return len(self.cycles) > CYCLING.steps and gain < CYCLING.least_gain * abs(todays)

    def is_within(self, share: float, daily_cost: float | None = None) -> bool:
        """Whether less than this share of today's cost is left to save: by a policy of that cost, or else today."""
        assert self.standing.long_run is not None
        todays = self.standing.long_run.todays_cost
        if self.estimate is None:
            return False
        least = self.estimate.least_cost * DAY / self.standing.horizon
        return (todays if daily_cost is None else daily_cost) - least < share * abs(todays)


def compile_relaxation(day: Problem) -> None:
    with closing(relaxed_stepper(day, NO_HALT)) as stepper:
        stepper.compile()
