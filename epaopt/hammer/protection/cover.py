"""One scheme for all the events.

The worst event is protected first. The others are then run with that scheme, the first that still breaks a limit is
protected too, and so on. The events that shaped the scheme are run once more at a finer step and for longer.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from epaopt.hammer.model.problem import Problem
from epaopt.hammer.protection.scheme import Scheme
from epaopt.hammer.protection.trials import Trials

_MOST_ROUNDS = 6  # for each event
_FIRST_SHARE, _LAST_SHARE = 0.25, 0.7  # of the time that is left: for one event of several, and for the last


class Protector(Protocol):
    @property
    def scheme(self) -> Scheme: ...

    def protect(self, problem: Problem, seconds: float) -> None:
        """Add to the scheme until the event holds. Stop making it cheaper after so many seconds."""

    def reinforce(self, problem: Problem, seconds: float) -> None:
        """Add to the scheme until the event holds at the closer look too."""

    def cheapest(self, shaping: Sequence[Problem]) -> Scheme:
        """The scheme, or a cheaper one that holds in all the events, and at the closer look in these."""


def cover(problems: Sequence[Problem], protector: Protector, trials: Trials) -> Scheme:
    """`problems` are in order, the worst first."""
    budget = trials.budget
    shaping: list[Problem] = []
    with ThreadPoolExecutor(budget.workers) as pool:

        def broken(among: Sequence[Problem], closely: bool = False) -> list[Problem]:
            fails = pool.map(lambda problem: trials.run(problem, protector.scheme, closely=closely).excess > 0, among)
            return [problem for problem, failing in zip(among, fails, strict=True) if failing]

        waiting = broken(problems)
        for _ in range(_MOST_ROUNDS * len(problems)):
            if waiting:
                share = _FIRST_SHARE if len(waiting) > 1 else _LAST_SHARE
                protector.protect(waiting[0], share * (budget.seconds - budget.elapsed))
                shaping += [waiting[0]] * (waiting[0] not in shaping)
                others = [problem for problem in problems if problem not in waiting]
                waiting = broken(waiting[1:]) or broken(others)
            elif doubtful := broken(shaping or problems[:1], closely=True):
                protector.reinforce(doubtful[0], _FIRST_SHARE * (budget.seconds - budget.elapsed))
                shaping += [doubtful[0]] * (doubtful[0] not in shaping)
                waiting = broken([problem for problem in problems if problem is not doubtful[0]])
            else:
                return protector.cheapest(shaping)
    raise trials.refusal(
        (waiting or shaping)[0], protector.scheme, "No protection was found that holds in all the events:"
    )
