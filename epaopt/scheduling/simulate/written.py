"""A policy as the file that would be written, run in stock EPANET in every case that it must hold in."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import DAY
from epaopt.engine.model import Model, side_by_side
from epaopt.engine.replay import NO_HALT, Replay
from epaopt.inp.document import Document
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import is_very_slow
from epaopt.scheduling.problem.staggering import LATER, staggered
from epaopt.scheduling.problem.writing import written
from epaopt.service.case import NO_REQUIREMENT, Requirement

COSTED = 0  # the position of the requirement whose run gives the cost
_SLOWER_THAN_TODAY = 1.25  # a plan's file may take this much longer to check
_CORES = 2


def goes_on(problem: Problem) -> bool:
    """Whether a search has each long run that holds go on for as long again, which saves a check from repeating it."""
    long_run = problem.long_run
    is_in_one_engine = long_run is not None and not (long_run.is_screening or long_run.last_engine)
    return is_in_one_engine and problem.may_act and is_very_slow(problem)


class Positions(NamedTuple):
    """Of the requirements that follow the horizon's. Only a standing policy has the last two."""

    water: int
    more_demand: int
    onward: int

    @classmethod
    def of(cls, problem: Problem) -> "Positions":
        horizon = len(problem.in_all_engines(problem.requirements)) + len(problem.in_scenarios(problem.own))
        first = horizon + (problem.long_run is not None)
        return cls(first, first + 1, first + 2)


def checking_seconds(problem: Problem) -> float:
    """About how long it takes to run a policy in the cases that a search has not."""
    own = problem.today.replay().seconds
    scenarios = len(problem.scenarios.design) + 2 * len(problem.scenarios.fresh) if problem.scenarios else 0
    long = own
    if problem.long_run:
        from_other_levels, onward = 2, 0 if goes_on(problem) else 2
        costed_and_with_more_demand = 0 if is_very_slow(problem) else 5  # today's too, and not all side by side
        long = problem.long_run.today.seconds * (from_other_levels + onward + costed_and_with_more_demand) / _CORES
        long += quality.seconds if (quality := problem.long_run.today.quality) else 0.0
    return _SLOWER_THAN_TODAY * (problem.run_seconds / _CORES + long + scenarios * own)


@dataclass(frozen=True, eq=False)
class Written:
    """Requirements are known by their position, and each is run once at most. `halt` cuts the runs short.

    Starts that coincide in a station move apart in the way of its `staggering`.
    """

    problem: Problem
    policy: Policy
    halt: np.ndarray = field(default_factory=lambda: NO_HALT)
    runs: dict[int, Replay] = field(default_factory=dict)
    staggering: int = LATER
    _severities: dict[int, float] = field(default_factory=dict, init=False)

    @cached_property
    def as_written(self) -> Policy:
        return staggered(self.problem, self.policy, self.staggering) if self.problem.staggers else self.policy

    @cached_property
    def model(self) -> Model:
        return self.problem.base.controlled_by(written(self.problem, self.as_written, bool(self.problem.few_trials)))

    @property
    def needs_more_trials(self) -> bool:
        """Than the model's own, in a run that has been made and does not bring its own."""
        few = self.problem.few_trials
        runs = (run for at, run in self.runs.items() if not self.requirement(at).case.more_trials)
        return few is not None and any(run.most_trials > few for run in runs)

    @property
    def document(self) -> Document:
        """Once every requirement has been run: the model's, but with the file's own trials where those will do."""
        return written(self.problem, self.as_written, self.needs_more_trials)

    @cached_property
    def _stated(self) -> list[Requirement]:
        """Any long run, the horizon at each step and in each engine, the design scenarios, the water."""
        problem, policy = self.problem, self.policy
        driven = [at for at, row in enumerate(policy.rows) if row]
        keeps_clear = not problem.may_act and (problem.long_run is None or problem.horizon <= DAY)
        forbidden = problem.forbidden(policy.guards if keeps_clear else (), driven)
        horizon = problem.in_all_engines(one.plus(forbidden) for one in problem.requirements)
        long = [problem.long_run.requirement.plus(problem.forbidden((), driven))] if problem.long_run else []
        return [*long, *horizon, *problem.in_scenarios(horizon[0]), problem.for_the_water]

    @cached_property
    def _settling(self) -> list[Requirement]:
        """A very slow model has no time for the run with more demand, or for its water in the second engine.

        The engines' flows differ little, but that can decide whether a tank's old water reaches a junction.
        """
        problem = self.problem
        if (long_run := problem.long_run) is None:
            return []
        if is_very_slow(problem):
            return [NO_REQUIREMENT, *long_run.settling(self.run(COSTED))]
        in_the_other = problem.in_all_engines([problem.for_the_water])[1:]
        return [problem.with_more_demand, *long_run.settling(self.run(COSTED)), *in_the_other]

    def requirement(self, at: int) -> Requirement:
        return self._stated[at] if at < len(self._stated) else self._settling[at - len(self._stated)]

    def run_on(self, is_wanted: Callable[[], bool]) -> None:
        """Make the long run, and those that can go on from it, for as long as it `is_wanted`."""
        problem, positions = self.problem, Positions.of(self.problem)
        assert problem.long_run is not None
        later = {positions.onward: problem.long_run.onward} if goes_on(problem) else {}
        if later or problem.for_the_water.constraints:  # a very slow model has no time to run it anew for the report
            later[positions.water] = problem.for_the_water.case
        with closing(self.requirement(COSTED).case.runs(self.model, self.halt, *later.values())) as runs:
            self.runs[COSTED] = next(runs)
            for at in later:
                if not is_wanted():
                    return
                self.runs[at] = next(runs)

    def run(self, at: int) -> Replay:
        if at not in self.runs:
            self.runs[at] = self.requirement(at).case.run(self.model, self.halt)
        return self.runs[at]

    @cached_property
    def with_quality(self) -> Replay:
        """Its costed run, with all that is reported of the water."""
        known = self.runs.get(Positions.of(self.problem).water)
        if known and known.quality and (known.quality.substance or not known.network.substance):
            return known
        return self.problem.whole_quality.run(self.model)

    @property
    def cost(self) -> float:
        """Of a settled day, for a standing policy; else of the horizon."""
        long_run, replay = self.problem.long_run, self.run(COSTED)
        return long_run.settled_cost(replay) if long_run else self.problem.objective(replay)

    def severity(self, at: int) -> float:
        if at not in self._severities:
            self._severities[at] = self.requirement(at).severity(self.run(at))
        return self._severities[at]

    def broken(self, at: int) -> list[Violation]:
        return self.requirement(at).violations(self.run(at))

    @cached_property
    def failing(self) -> list[int]:
        """The requirements that it does not meet, in the first of these groups that has any."""
        if broken := self._failing([COSTED]):
            return broken
        stated, others = len(self._stated), range(COSTED + 1, len(self._stated) + len(self._settling))
        if is_very_slow(self.problem):  # as one group, they leave no core idle
            return self._failing(others)
        return self._failing(at for at in others if at < stated) or self._failing(at for at in others if at >= stated)

    def _failing(self, positions: Iterable[int]) -> list[int]:
        positions = [at for at in positions if self.requirement(at).constraints]
        found = side_by_side(self.model, self.broken, positions)
        return [at for at, violations in zip(positions, found, strict=True) if violations]

    @property
    def violations(self) -> list[Violation]:
        return self.broken(self.failing[0]) if self.failing else []
