"""A search that finds no plan is not the end: defaults give way in turn, as far as today's operation needs them to.

First every tank is to end at its starting level, with hourly switching. Then the tanks that the nearest plan leaves
short may end where they do today. Then pumps may switch each quarter of an hour. Limits that the user gave never move.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epaopt.scheduling.answer.saving import break_even
from epaopt.scheduling.answer.verdict import Verdict, Written, judge_plans
from epaopt.scheduling.problem.defaults import lowest_end, todays_runs
from epaopt.scheduling.problem.problem import FINER_SLOT, Problem
from epaopt.scheduling.problem.rules import CHECK_SLACK
from epaopt.scheduling.strategy.stages import Found, is_large
from epaopt.search.budget import Budget
from epaopt.service.limits import TOLERANCE

# By the number of easier questions that are left: the share of what is left of the budget at which one is given up
_GIVE_UP_SHARES, _GIVE_UP_SHARES_WHEN_LARGE = (math.inf, 0.5, 0.4), (math.inf, 0.3, 0.25)


@dataclass(frozen=True, eq=False)
class Attempt:
    """The last question that was searched, and what came of it."""

    problem: Problem
    found: Found
    verdict: Verdict


def attempt_in_turn(
    problem: Problem, budget: Budget, search: Callable[[Problem], Found], today_holds: bool, may_refine: bool
) -> Attempt:
    """`may_refine` if the user has left the step between switch times open."""
    may_ease = problem.today.replay().sound and _differ(problem, _eased(problem, None))
    may_refine = may_refine and not problem.triggers and (problem.only_switches or not is_large(problem))
    while True:
        to_beat = break_even(problem) if today_holds and may_refine else math.inf
        shares = _GIVE_UP_SHARES_WHEN_LARGE if is_large(problem) else _GIVE_UP_SHARES
        budget.attempt(shares[int(may_ease) + int(may_refine)], to_beat)
        found = search(problem)
        verdict = judge_plans(problem, found.plans, today_holds, budget.all_infeasible)
        if (verdict.answer and not budget.given_up) or budget.spent:
            return Attempt(problem, found, verdict)
        is_last = not (may_ease and may_refine)
        nearest = None if is_last and is_large(problem) else verdict.nearest
        easier = _eased(problem, nearest) if budget.all_infeasible and problem.today.replay().sound else problem
        if verdict.answer:  # it was given up too soon
            may_ease = may_refine = False
        elif may_ease and _differ(problem, easier):
            problem, may_ease = easier, False
        elif may_refine:
            problem, may_refine = replace(easier, slot=FINER_SLOT), False
        elif may_ease and budget.all_infeasible:
            problem, may_ease = _eased(problem, None), False
        else:
            return Attempt(problem, found, verdict)


def _differ(problem: Problem, other: Problem) -> bool:
    return problem.guards != other.guards or not np.array_equal(problem.rules.end_level, other.rules.end_level)


def _eased(problem: Problem, nearest: Written | None) -> Problem:
    """The tanks that the `nearest` plan leaves short, or else all, may end where they do today."""
    rules = problem.rules
    if not problem.has_default_end:
        return problem.guarded(lenient=True)
    own, fine = (todays_runs(problem.today.engines, step) for step in (None, rules.check_step))
    short = _left_short(nearest) if nearest else np.ones(len(rules.end_level), bool)
    eased = replace(rules, end_level=np.where(short, np.minimum(rules.end_level, lowest_end(own)), rules.end_level))
    if rules.fine:
        targets = np.where(short, np.minimum(rules.fine.end_level, lowest_end(own + fine)), rules.fine.end_level)
        eased = replace(eased, fine=replace(rules.fine, end_level=targets))
    return replace(problem, rules=eased).guarded(lenient=True)


def _left_short(nearest: Written) -> np.ndarray:
    rules, model = nearest.problem.rules, nearest.problem.stripped.edited(nearest.problem.written(nearest.plan, False))
    short = model.replay().final_level < rules.end_level - TOLERANCE
    return short | (model.replay(rules.check_step).final_level < rules.end_level - CHECK_SLACK)
