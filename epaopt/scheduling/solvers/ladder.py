"""A search that finds no plan is not the end: defaults give way in turn, as far as today's operation needs them to.

First every tank is to end at its starting level, with hourly switching. Then the tanks that the nearest plan leaves
short may end where they do today. Then pumps may switch more finely. Limits that the user gave never move.
The defaults on the water give way last, and seldom.
A large model has no time for a search that fails, so its relaxation tells which tanks can be refilled.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from epaopt.engine import sensors
from epaopt.scheduling.problem.limits.end_level import as_low_as_today, end_levels_of, with_tolerance
from epaopt.scheduling.problem.problem import FINER_SLOT, Problem
from epaopt.scheduling.simulate.saving import break_even
from epaopt.scheduling.simulate.verdict import Verdict, judge
from epaopt.scheduling.simulate.written import Written
from epaopt.scheduling.solvers.continuous import search as continuous
from epaopt.scheduling.solvers.continuous.outlook import Outlook
from epaopt.scheduling.solvers.solver import Found, Solver
from epaopt.search.budget import Budget
from epaopt.service.constraint import Origin

# By the number of easier questions that are left: the share of what is left of the budget at which one is given up
_GIVE_UP_SHARES = (math.inf, 0.5, 0.4)
_HOURLY_SHARE = 0.2  # the same on a large model
_LEAST_HOURLY_STEPS = 12  # that this share has to afford, or no hourly plan would come of it
_FINEST_SLOT = 300  # s; the step between switch times on a large model, where no hourly plan beats today's operation
_REFILLED = 0.04  # of its depth, by which the relaxation may leave a tank short that a plan can refill


@dataclass(frozen=True, eq=False)
class Attempt:
    """A question that was searched, and what came of it. It `is_pointless` if the estimate ended the search.

    `outlook` is that of a standing policy, with what the search has worked out of it already.
    """

    problem: Problem
    found: Found
    today_holds: bool
    all_infeasible: bool = False
    is_pointless: bool = False
    outlook: Outlook | None = None
    has_spoilt_water: bool = False  # the defaults on the water had to give way

    @cached_property
    def verdict(self) -> Verdict:
        return judge(self.found.written(self.problem), self.today_holds, self.all_infeasible)


def climb(problem: Problem, solver: Solver, budget: Budget, today_holds: bool, is_large: bool) -> Attempt:
    """The last attempt."""
    is_sound, may_refine = problem.today.replay().sound, problem.decisions.may_refine
    finer_slot = _FINEST_SLOT if is_large else FINER_SLOT
    if is_large:
        problem = _with_targets(problem, budget) if is_sound else problem
        if may_refine and _HOURLY_SHARE * continuous.steps_afforded(problem, budget) < _LEAST_HOURLY_STEPS:
            problem, may_refine = problem.with_slot(finer_slot), False
    may_ease = is_sound and not is_large and _differ(problem, eased(problem))
    while True:
        give_up_after = _HOURLY_SHARE if is_large and may_refine else _GIVE_UP_SHARES[may_ease + may_refine]
        budget.attempt(give_up_after, break_even(problem) if today_holds and may_refine else math.inf)
        attempt = Attempt(problem, solver(problem, (), budget), today_holds, budget.all_infeasible)
        if budget.spent or (not budget.given_up and attempt.verdict.answer):
            return attempt
        easier = problem
        if budget.all_infeasible and is_sound and not is_large:
            easier = eased(problem, _left_short(nearest) if (nearest := attempt.verdict.nearest) else True)
        if attempt.verdict.answer and not is_large:  # it was given up too soon
            may_ease = may_refine = False
        elif may_ease and _differ(problem, easier):
            problem, may_ease = easier, False
        elif may_refine:
            problem, may_refine = easier.with_slot(finer_slot), False
        elif may_ease and budget.all_infeasible:
            problem, may_ease = eased(problem), False
        else:
            return attempt


def without_water_defaults(attempt: Attempt) -> Attempt:
    """Today's operation sets them. Where that is no answer either, there may be none that keeps them.

    An --end-level asks the question of version 0.1, whose programs still get a plan: the default on age gives way.
    """
    problem, found = attempt.problem, attempt.found
    has_given_end = problem.end is not None and not problem.has_default_end
    may_give_way = (sensors.AGE,) * has_given_end if attempt.today_holds else (sensors.AGE, sensors.CONCENTRATION)
    given = tuple(one for one in problem.water if one.origin == Origin.USER or one.quantity not in may_give_way)
    if given == problem.water or attempt.verdict.answer:
        return attempt
    policies = [*([found.forgone.policy] if found.forgone else []), *found.policies]
    eased = replace(attempt, problem=replace(problem, water=given), found=Found(policies), has_spoilt_water=True)
    return eased if eased.verdict.answer else attempt


def _with_targets(problem: Problem, budget: Budget) -> Problem:
    """Today's end levels become the limit. The default ones stay as targets, where the relaxation can reach them."""
    problem = problem.guarded(lenient=True)
    if problem.has_default_end:
        network, targets = problem.today.network, problem.end_levels
        problem = problem.changing(lambda requirement: with_tolerance(as_low_as_today(requirement), network))
        problem = replace(problem, target_levels=targets)
    if problem.target_levels is None:
        return problem
    budget.attempt()
    if (relaxed := continuous.relax(problem, budget)) is None:
        return problem
    is_out_of_reach = relaxed[1] > _REFILLED * np.array([tank.depth for tank in problem.today.network.tanks])
    return replace(problem, target_levels=np.where(is_out_of_reach, -np.inf, problem.target_levels))


def _differ(problem: Problem, other: Problem) -> bool:
    return problem.guards != other.guards or not np.array_equal(problem.end_levels, other.end_levels)


def eased(problem: Problem, tanks: np.ndarray | bool = True) -> Problem:
    """These tanks may end where they do today."""
    return problem.changing(partial(as_low_as_today, tanks=tanks)).guarded(lenient=True)


def _left_short(nearest: Written) -> np.ndarray:
    short = np.zeros(len(nearest.model.network.tanks), bool)
    for requirement in nearest.problem.requirements:
        if end := end_levels_of(requirement):
            short |= end.is_broken(requirement.case.run(nearest.model), requirement.case.tolerance)
    return short
