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

_SPARE_SECONDS = 4.0
_ASKED_FOR, _NOT_TRIED = "The study asks for it.", "There was no time to try without it."


def tidied(judge: Judge, best: Trial, budget: Budget) -> tuple[Trial, list[str]]:
    """And a sentence for each of its works."""
    left = 0.0 if budget.is_interrupted else budget.checking + max(budget.seconds - budget.elapsed, 0)
    deadline, cost = (
        math.inf if budget.max_evaluations and not budget.is_interrupted else monotonic() + left + _SPARE_SECONDS,
        Objective(),
    )
    while True:
        began, trials = monotonic(), _without_each(judge, best, budget.workers, deadline)
        needs, again = [_need(best, trial) for trial in trials], monotonic() - began
        holding = {at: one for at, one in enumerate(trials) if one and one is not best and not one.violations}
        idle = [at for at, one in holding.items() if cost(one) <= cost(best)]
        tidier, groups = best, [idle] * (len(idle) > 1) + [[at] for at in idle]
        for group in groups:
            if monotonic() + again > deadline:
                break
            checked = judge.accepted(
                reduce(judge.problem.offers.without, (best.works[at] for at in group), tidier.design)
            )
            if not checked.violations and cost(checked) <= cost(tidier):
                tidier = checked
                if group == idle:
                    break
            elif len(group) == 1:
                needs[group[0]] = _need(best, checked)
        if tidier is best:
            return best, needs
        best = tidier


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
