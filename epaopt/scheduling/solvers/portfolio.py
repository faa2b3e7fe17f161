"""The one place that chooses solvers.

A timetable for one horizon is sought first. A standing policy starts from that, and from feedback on tank levels.
"""

from dataclasses import replace
from functools import partial

from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import days_differ, is_continuous, is_large, is_slow
from epaopt.scheduling.simulate.written import COSTED, Written, checking_seconds
from epaopt.scheduling.solvers import stages
from epaopt.scheduling.solvers.continuous.estimate import least_daily_cost
from epaopt.scheduling.solvers.feedback import search as feedback
from epaopt.scheduling.solvers.feedback.corridor import corridors
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.scheduling.solvers.front import search as front
from epaopt.scheduling.solvers.general import search as general
from epaopt.scheduling.solvers.ladder import Attempt, climb, eased, sketch
from epaopt.scheduling.solvers.milp import search as milp
from epaopt.scheduling.solvers.solver import Found, Solver
from epaopt.search.budget import Budget

# The share of the budget that a day's timetable gets: as one start among others, and where it is to be the answer
_AS_A_START, _AS_THE_ANSWER = 0.2, 0.7
_WHERE_DAYS_DIFFER, _WHEN_LARGE = 0.05, 0.4
_FIRST_TRIED, _FIRST_LOOK = 5, 0.15  # obvious policies, and the share of the budget, before a timetable is sought
# Where long runs are slow and the days are alike, policies are screened on a few days, and the best are run for all.
_SCREENING_DAYS, _SCREENED = 4, 2
_CLEARANCE = 0.12  # m
_CHECKS, _LEAST_CHECKING, _MOST_CHECKING = 4, 0.25, 0.36  # time is left for so many, within these shares of the budget
_HURRIED = 0.05  # the share of the budget that one check takes, from which a large day is only sketched
_WORTH_SEARCHING = 0.02  # of the cost, by the estimate
_MOST_RELAPSE = 0.02  # share by which a settled day may cost more than was planned


def solve(problem: Problem, options: ScheduleOptions, budget: Budget, today_holds: bool) -> Attempt:
    if not problem.pumps:
        budget.start()
        return Attempt(problem, Found([]), today_holds)
    if problem.decisions.control == "level":
        return _by_level(problem, budget, today_holds)
    solver = _timetable_solver(options)
    is_relaxed = solver is stages.solve and is_continuous(problem.day or problem)
    if problem.day is None:
        return climb(problem, solver, budget, today_holds, is_relaxed)
    if options.pareto:
        day = climb(problem.day, solver, budget, today_holds, is_relaxed)
        return _left_running(problem, day, day.found)
    if solver is stages.solve and problem.may_act:
        return _standing(problem, budget, today_holds, is_relaxed)
    with budget.part(_AS_THE_ANSWER):
        day = climb(problem.day, solver, budget, today_holds, is_relaxed)
    first, is_named = _left_running(problem, day, day.found), solver is not stages.solve
    budget.attempt()
    if lasting := _lasting(first, day):
        better = [] if is_named or problem.scenarios else solver(day.problem, day.found.policies, budget).policies
        policies = [*better[:1], *day.found.policies]
        return _left_running(problem, day, replace(day.found, policies=policies, checked=[lasting]))
    search = feedback.Search(first.problem, budget)
    search.seed(first.found.policies + ([] if is_named and first.found.policies else search.obvious))
    found = search.climb(only_repairs=is_named)
    return replace(first, found=replace(first.found, policies=found.policies, checked=found.checked))


def _standing(problem: Problem, budget: Budget, today_holds: bool, is_relaxed: bool) -> Attempt:
    """Feedback gives a first saving, or shows with the estimate that there is none. Then a timetable joins the race."""
    is_auto = problem.decisions.control == "auto"
    is_screened = is_auto and is_slow(problem) and not days_differ(problem)
    search = feedback.Search(
        _keeping_clear(problem, _SCREENING_DAYS) if is_screened else problem, budget, confirms=not is_screened
    )
    budget.attempt()
    budget.start()
    is_hurried = is_auto and is_relaxed and _checking_share(problem, budget) > _HURRIED
    search.seed([] if is_hurried else search.obvious[:_FIRST_TRIED])
    if is_auto and not is_relaxed:
        with budget.part(_FIRST_LOOK):
            first = Attempt(problem, search.climb(), today_holds)
        if today_holds and not budget.spent and not search.has_a_saving and _is_pointless(problem):
            budget.stop("converged")
            return first
    timetables, by_level = _from_a_days_plan(problem, budget, today_holds, is_relaxed, is_hurried)
    others = [] if is_hurried and by_level else search.obvious
    search.seed(
        [*([] if is_screened else timetables), *by_level, *others]
    )  # a few days do not show a timetable's drift
    if is_screened:
        with budget.part(1 - min(max(_CHECKS * _checking_share(problem, budget), _LEAST_CHECKING), _MOST_CHECKING)):
            screened = search.climb().policies
        search = feedback.Search(_keeping_clear(problem), budget, earlier=search)
        search.seed(screened[:_SCREENED])
    return Attempt(problem, search.climb(), today_holds)


def _checking_share(problem: Problem, budget: Budget) -> float:
    """Of the budget, to run one policy in every case. A search that must be repeatable does not ask."""
    return 0.0 if budget.max_evaluations else checking_seconds(problem) / budget.seconds


def _keeping_clear(problem: Problem, days: int | None = None) -> Problem:
    assert problem.long_run is not None
    long_run = problem.long_run.shortened(days) if days else problem.long_run
    return replace(problem, long_run=replace(long_run, clearance=_CLEARANCE))


def _from_a_days_plan(
    problem: Problem, budget: Budget, today_holds: bool, is_relaxed: bool, is_hurried: bool
) -> tuple[list[Policy], list[Policy]]:
    """The best timetables for a day, and corridors round the best. They are worth less where the days differ."""
    assert problem.day is not None
    share = _WHERE_DAYS_DIFFER if days_differ(problem) else _WHEN_LARGE if is_relaxed else _AS_A_START
    with budget.part(min(budget.share + share, _AS_THE_ANSWER)):
        day = (
            sketch(problem.day, budget, today_holds)
            if is_hurried
            else climb(problem.day, stages.solve, budget, today_holds, is_relaxed)
        )
    budget.attempt()
    timetables = _left_running(problem, day, day.found).found.policies[:2]
    if not timetables or problem.decisions.control == "time":
        return timetables, []
    planned = day.found.written(day.problem)[0].run(COSTED)
    return timetables, corridors(Space(problem), timetables[0], planned) if planned.completed else []


def _is_pointless(problem: Problem) -> bool:
    assert problem.long_run is not None
    least, todays = least_daily_cost(problem), problem.long_run.todays_cost
    return least is not None and todays - least < _WORTH_SEARCHING * abs(todays)


def _left_running(problem: Problem, day: Attempt, found: Found) -> Attempt:
    """A day's timetables, with the guards of a standing policy. Those are lenient if the day's had to be."""
    assert problem.day is not None
    as_today = (None,) * (len(problem.speeds) - len(problem.day.speeds))
    problem = problem.guarded(lenient=True) if day.problem.guards != problem.day.guards else problem
    policies, plain = (
        [Policy(one.rows + as_today, problem.guards) for one in group] for group in (found.policies, found.plain)
    )
    return Attempt(problem, replace(found, policies=policies, plain=plain), day.today_holds)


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
