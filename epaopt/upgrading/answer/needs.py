"""What each of a design's works is needed for, found by leaving it out. Those that are needed for nothing go."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from time import monotonic

from epaopt.report.layout import money
from epaopt.search.budget import Budget
from epaopt.upgrading.problem.offers import Work
from epaopt.upgrading.search.objective import Objective
from epaopt.upgrading.trials.judge import Judge
from epaopt.upgrading.trials.screening import Screen
from epaopt.upgrading.trials.trial import Trial

_LEAST_SECONDS = 3.0
_NEGLIGIBLE = 1e-6  # of the cost
_ASKED_FOR, _NOT_TRIED = "The study asks for it.", "There was no time to try without it."


def tidied(judge: Judge, best: Trial, budget: Budget, deadline: float) -> tuple[Trial, list[str]]:
    """And a sentence for each of its works, as far as the time before the `deadline` allows."""
    deadline = max(-math.inf if budget.is_interrupted else deadline, monotonic() + _LEAST_SECONDS)
    while True:
        began, trials = monotonic(), _without_each(judge, best, budget.workers, deadline)
        tidier = _without_the_idle(judge, best, trials, deadline - (monotonic() - began))
        if tidier is best:
            return best, [_need(best, trial) for trial in trials]
        best = tidier


def _without_the_idle(judge: Judge, best: Trial, trials: list[Trial | None], deadline: float) -> Trial:
    """All at once, or else one by one. Where a full check finds a work needed after all, it replaces its trial."""

    def is_no_worse(trial: Trial, other: Trial) -> bool:
        return not trial.violations and Objective()(trial) - Objective()(other) <= _NEGLIGIBLE * abs(other.cost)

    def without(trial: Trial, works: list[int]) -> Trial:
        return judge.accepted(reduce(judge.problem.offers.without, (best.works[at] for at in works), trial.design))

    idle = [at for at, one in enumerate(trials) if one and one is not best and is_no_worse(one, best)]
    if len(idle) > 1 and monotonic() < deadline and is_no_worse(checked := without(best, idle), best):
        return checked
    tidier = best
    for at in (at for at in idle if monotonic() < deadline):
        if is_no_worse(checked := without(tidier, [at]), tidier):
            tidier = checked
        else:
            trials[at] = checked
    return tidier


def _without_each(judge: Judge, best: Trial, workers: int, deadline: float) -> list[Trial | None]:
    """`best` itself for a work that has to stay. The dearest are tried first."""
    screen = Screen(best)

    def without(work: Work) -> Trial | None:
        design = judge.problem.offers.without(best.design, work)
        if not any(differs.any() for differs in design.differences(best.design)):
            return best
        return judge.trial(design, screen) if monotonic() < deadline else None

    works = sorted(best.works, key=lambda work: -work.price)
    with ThreadPoolExecutor(workers) as pool:
        trials = dict(zip(works, pool.map(without, works), strict=True))
    return [trials[work] for work in best.works]


def _need(best: Trial, without: Trial | None) -> str:
    if without is None or without is best:
        return _NOT_TRIED if without is None else _ASKED_FOR
    if without.violations:
        return f"{without.violations[0].message}."
    more = without.cost - best.cost
    return (
        f"The year costs {money(more)} more." if more > 0 else "Nothing that was tried breaks, and it may be left out."
    )
