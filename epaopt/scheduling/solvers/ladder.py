"""A search that finds no plan is not the end: defaults give way in turn, as far as today's operation needs them to.

First every tank is to end at its starting level, with hourly switching. Then the tanks that the nearest plan leaves
short may end where they do today. Then pumps may switch more finely. Limits that the user gave never move.
A large model has no time for a search that fails, so its relaxation tells which tanks can be refilled.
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
from epaopt.scheduling.problem.size import is_large
from epaopt.scheduling.solvers.continuous import search as continuous
from epaopt.scheduling.solvers.stages import Found
from epaopt.search.budget import Budget
from epaopt.service.limits import TOLERANCE

# By the number of easier questions that are left: the share of what is left of the budget at which one is given up
_GIVE_UP_SHARES = (math.inf, 0.5, 0.4)
_HOURLY_SHARE = 0.2  # the same on a large model
_LEAST_HOURLY_STEPS = 12  # that this share has to afford, or no hourly plan would come of it
_FINEST_SLOT = 300  # s; the step between switch times on a large model, where no hourly plan beats today's operation
_REFILLED = 0.04  # of its depth, by which the relaxation may leave a tank short that a plan can refill
_END_TOLERANCE, _END_TOLERANCE_SHARE = 0.05, 0.02  # m, or this share of the depth if that is less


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
    if problem.triggers and is_large(problem) and problem.today.replay().sound:
        problem = _eased(problem)  # among many tanks, levels alone would not refill every one
    may_ease = problem.today.replay().sound and _differ(problem, _eased(problem))
    may_refine = may_refine and not problem.triggers
    while True:
        to_beat = break_even(problem) if today_holds and may_refine else math.inf
        budget.attempt(_GIVE_UP_SHARES[int(may_ease) + int(may_refine)], to_beat)
        found = search(problem)
        verdict = judge_plans(problem, found.plans, today_holds, budget.all_infeasible)
        if (verdict.answer and not budget.given_up) or budget.spent:
            return Attempt(problem, found, verdict)
        easier = problem
        if budget.all_infeasible and problem.today.replay().sound:
            easier = _eased(problem, _left_short(verdict.nearest) if verdict.nearest else None)
        if verdict.answer:  # it was given up too soon
            may_ease = may_refine = False
        elif may_ease and _differ(problem, easier):
            problem, may_ease = easier, False
        elif may_refine:
            problem, may_refine = replace(easier, slot=FINER_SLOT), False
        elif may_ease and budget.all_infeasible:
            problem, may_ease = _eased(problem), False
        else:
            return Attempt(problem, found, verdict)


def attempt_from_relaxation(
    problem: Problem,
    budget: Budget,
    search: Callable[[Problem], Found],
    today_holds: bool,
    may_refine: bool,
    run_seconds: float,
) -> Attempt:
    """For a large model."""
    if problem.today.replay().sound:
        problem = _wishful(problem.guarded(lenient=True))
    budget.attempt()
    relaxed = continuous.relax(problem, budget, run_seconds)
    if problem.wished_end is not None and relaxed is not None:
        _, shortfall = relaxed
        depth = np.array([tank.maximum - tank.minimum for tank in problem.today.network.tanks])
        problem = replace(problem, wished_end=np.where(shortfall > _REFILLED * depth, -np.inf, problem.wished_end))
    found = None
    if may_refine and _HOURLY_SHARE * continuous.steps_afforded(budget, run_seconds) >= _LEAST_HOURLY_STEPS:
        budget.attempt(_HOURLY_SHARE, break_even(problem) if today_holds else math.inf)
        found = search(problem)
    if found is None or (budget.given_up and not budget.spent):
        problem = replace(problem, slot=_FINEST_SLOT) if may_refine else problem
        budget.attempt()
        found = search(problem)
    return Attempt(problem, found, judge_plans(problem, found.plans, today_holds, budget.all_infeasible))


def _wishful(problem: Problem) -> Problem:
    """The default end levels become wishes, and today's the limit.

    Among many tanks some cannot be steered to the centimetre, so one may end a little lower still if others make up.
    """
    if not problem.has_default_end:
        return problem
    depth = np.array([tank.maximum - tank.minimum for tank in problem.today.network.tanks])
    tolerance = np.minimum(_END_TOLERANCE, _END_TOLERANCE_SHARE * depth)
    rules = _eased(problem).rules.at_both_steps(
        lambda rules: replace(rules, end_tolerance=tolerance, conditions=problem.rules.conditions)
    )
    return replace(problem, rules=rules, wished_end=problem.rules.end_level)


def _differ(problem: Problem, other: Problem) -> bool:
    return problem.guards != other.guards or not np.array_equal(problem.rules.end_level, other.rules.end_level)


def _eased(problem: Problem, short: np.ndarray | None = None) -> Problem:
    """The tanks that are left `short`, or else all, may end where they do today."""
    rules = problem.rules
    if not problem.has_default_end:
        return problem.guarded(lenient=True)
    own, fine = (todays_runs(problem.today.engines, step) for step in (None, rules.check_step))
    short = np.ones(len(rules.end_level), bool) if short is None else short
    eased = replace(rules, end_level=np.where(short, np.minimum(rules.end_level, lowest_end(own)), rules.end_level))
    if rules.fine:
        targets = np.where(short, np.minimum(rules.fine.end_level, lowest_end(own + fine)), rules.fine.end_level)
        eased = replace(eased, fine=replace(rules.fine, end_level=targets))
    return replace(problem, rules=eased).guarded(lenient=True)


def _left_short(nearest: Written) -> np.ndarray:
    rules, model = nearest.problem.rules, nearest.problem.stripped.edited(nearest.problem.written(nearest.plan, False))
    short = model.replay().final_level < rules.end_level - TOLERANCE
    return short | (model.replay(rules.check_step).final_level < rules.end_level - CHECK_SLACK)
