"""The one place that chooses solvers.

A timetable for one horizon is sought first. A standing policy starts from that, and from feedback on tank levels.
"""

from dataclasses import replace
from functools import partial
from operator import methodcaller

from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import is_continuous, is_large
from epaopt.scheduling.problem.treatment import stand_ins
from epaopt.scheduling.simulate.written import Written
from epaopt.scheduling.solvers import stages
from epaopt.scheduling.solvers.feedback import search as feedback
from epaopt.scheduling.solvers.front import search as front
from epaopt.scheduling.solvers.general import search as general
from epaopt.scheduling.solvers.ladder import Attempt, climb, eased
from epaopt.scheduling.solvers.milp import search as milp
from epaopt.scheduling.solvers.race import Race, left_running
from epaopt.scheduling.solvers.solver import Found, Solver
from epaopt.search.budget import Budget
from epaopt.service.constraint import StepBound, of_form
from epaopt.service.ramp import RampBound

_FOR_THE_DAY = 0.7  # the share of the budget, where its timetable is to be the answer
_MOST_RELAPSE = 0.02  # share by which a settled day may cost more than was planned


def solve(problem: Problem, options: ScheduleOptions, budget: Budget, today_holds: bool) -> Attempt:
    if not problem.pumps:
        budget.start()
        return Attempt(problem, Found([]), today_holds)
    if problem.decisions.control == "level":
        return _by_level(problem, budget, today_holds)
    solver = _timetable_solver(options)
    is_relaxed = solver is stages.solve and is_continuous(problem.day or problem)
    if problem.day is None and (options.pareto or _kernels_know_all(problem)):
        return climb(problem, solver, budget, today_holds, is_relaxed)
    if problem.day is None:
        return _beyond_the_kernels(problem, solver, budget, today_holds, is_relaxed)
    if options.pareto:
        day = climb(problem.day, solver, budget, today_holds, is_relaxed)
        return left_running(problem, day, day.found)
    if solver is stages.solve and problem.may_act:
        return Race(problem, budget, today_holds).run()
    with budget.part(_FOR_THE_DAY):
        day = climb(problem.day, solver, budget, today_holds, is_relaxed)
    first, is_named = left_running(problem, day, day.found), solver is not stages.solve
    budget.attempt()
    if lasting := _lasting(first, day):
        better = [] if is_named or problem.scenarios else solver(day.problem, day.found.policies, budget).policies
        policies = [*better[:1], *day.found.policies]
        return left_running(problem, day, replace(day.found, policies=policies, checked=[lasting]))
    return _mended(first, budget, only_repairs=is_named)


def _kernels_know_all(problem: Problem) -> bool:
    """The compiled solvers see neither the water's quality, nor how fast a flow changes or a low tank fills."""
    has_grace = any(bound.grace for bound in of_form(problem.own.constraints, StepBound))
    return not (problem.water or has_grace or of_form(problem.own.constraints, RampBound))


def _beyond_the_kernels(
    problem: Problem, solver: Solver, budget: Budget, today_holds: bool, is_relaxed: bool
) -> Attempt:
    """For one horizon. A timetable that was found under stand-ins is not held to them."""
    added = stand_ins(problem)
    with budget.part(_FOR_THE_DAY):
        first = climb(problem.changing(methodcaller("plus", *added)), solver, budget, today_holds, is_relaxed)
    freed = first.problem.changing(lambda requirement: requirement.only(lambda one: one not in added))
    first = replace(first, problem=freed, found=replace(first.found, checked=()))
    budget.attempt()
    return first if first.verdict.answer and not added else _mended(first, budget, only_repairs=False)


def _mended(first: Attempt, budget: Budget, only_repairs: bool) -> Attempt:
    """By the search that runs each policy's own file, and so sees every limit."""
    search = feedback.Search(first.problem, budget)
    search.seed(first.found.policies + ([] if only_repairs and first.found.policies else search.obvious))
    found = search.climb(only_repairs)
    found = replace(first.found, policies=found.policies, checked=found.checked, forgone=found.forgone)
    return replace(first, found=found, all_infeasible=False)


def _lasting(attempt: Attempt, day: Attempt) -> Written | None:
    """The best timetable, if it holds when left to run, and goes on to cost what its first day does."""
    for written, planned in zip(
        attempt.found.written(attempt.problem)[:1], day.found.written(day.problem), strict=False
    ):
        if written.cost <= planned.cost + _MOST_RELAPSE * abs(planned.cost) and not written.failing:
            return written
    return None


def _timetable_solver(options: ScheduleOptions) -> Solver:
    if method := options.general_method("milp"):
        return partial(general.solve, method)
    if options.method == "milp":
        return milp.solve
    return front.solve if options.pareto else stages.solve


def _by_level(problem: Problem, budget: Budget, today_holds: bool) -> Attempt:
    """Among many tanks, levels alone would not refill every one by the end of a horizon."""
    problem = replace(problem, decisions=replace(problem.decisions, may_refine=False))
    problem = eased(problem) if is_large(problem) and problem.today.replay().sound else problem
    return climb(problem, feedback.solve, budget, today_holds, is_large=False)
