"""The limits in each case that a plan must hold in, with today's operation in that case as the yardstick."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from epaopt.engine.model import Model, side_by_side
from epaopt.engine.quality import Analysis
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.limits import Limit, Scope, constraints_for
from epaopt.service.case import Case, Requirement
from epaopt.service.constraint import Constraint, Origin, TotalBound, of_form
from epaopt.service.quality import QualityBound
from epaopt.service.standard import Yardstick


@dataclass(frozen=True, eq=False)
class Requirements:
    """For a plan over the horizon of `today`, in its `engines`. A standing policy has today's `long` run too."""

    limits: Sequence[Limit]
    today: Model
    engines: tuple[str | None, ...]
    pumps: tuple[int, ...]
    check_step: int | None
    is_plan: bool
    long: Replay | None = None
    is_cycle: bool = False

    @property
    def cases(self) -> list[Case]:
        return [Case(step, engine) for step in dict.fromkeys((None, self.check_step)) for engine in self.engines]

    def with_long_run(self, case: Case, base: Model) -> "Requirements":
        """The horizon's runs are made meanwhile, for the model to remember."""
        runs = [(replace(case, quality=Analysis()), base), *((one, self.today) for one in self.cases)]
        return replace(self, long=side_by_side(base, lambda run: run[0].run(run[1]), runs)[0])

    def over_the_horizon(self, strict: bool = False) -> tuple[Requirement, Requirement | None]:
        """At the file's own step, and at the finer one."""
        side_by_side(self.today, lambda case: case.run(self.today), self.cases)
        own, long = self._runs(None), [self.long] if self.long else []
        at_own_step = Requirement(Case(), self._constraints(Yardstick(own, long, strict)))
        if not self.check_step:
            return at_own_step, None
        fine = Yardstick(self._runs(self.check_step), [*own, *long], strict)
        return at_own_step, Requirement(Case(self.check_step), self._constraints(fine))

    def in_the_long_run(self, case: Case, strict: bool = False) -> Requirement:
        """Where EPANET does not finish today's long run, the totals of that part of it count in proportion."""
        assert self.long is not None
        constraints = self._constraints(Yardstick([self.long], self._runs(None), strict), is_long=True)
        factor = self.long.network.times.duration / max(self.long.end, 1)
        return Requirement(case, tuple(one.lasting(factor) if is_todays_total(one) else one for one in constraints))

    def on_the_water(self, today: Replay) -> tuple[QualityBound, ...]:
        scope = Scope(Yardstick([today]), self.pumps, self.is_plan, self._long_duration, has_quality=True)
        return tuple(of_form(constraints_for(self.limits, scope), QualityBound))

    def for_a_cycle(self, day: Model) -> "Requirements":
        return replace(self, today=day, is_cycle=True)

    def _runs(self, step: int | None) -> list[Replay]:
        """In each version of EPANET that runs it to its end; at least one run."""
        runs = [Case(step, engine).run(self.today) for engine in self.engines]
        return [run for run in runs if run.completed] or [self.today.replay()]

    def _constraints(self, today: Yardstick, is_long: bool = False) -> tuple[Constraint, ...]:
        scope = Scope(today, self.pumps, self.is_plan, self._long_duration, is_long, self.is_cycle)
        return constraints_for(self.limits, scope)

    @property
    def _long_duration(self) -> int:
        return self.long.network.times.duration if self.long else 0


def is_todays_total(constraint: Constraint) -> bool:
    return isinstance(constraint, TotalBound) and constraint.origin == Origin.TODAY
