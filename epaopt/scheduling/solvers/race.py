"""The race for a standing policy, between today's controls, trigger levels and a day's timetable.

Feedback gives a first saving, or shows with the estimate that there is none. Then a day is planned, and its timetable
and the corridors round it join in. Where long runs are slow and the days are alike, all this is screened on a few days,
and the best policies go on to the long run.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from epaopt.scheduling.problem.long_run import LongRun
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import days_differ, is_continuous, is_slow
from epaopt.scheduling.simulate.written import COSTED, checking_seconds
from epaopt.scheduling.solvers import stages
from epaopt.scheduling.solvers.continuous.estimate import least_daily_cost
from epaopt.scheduling.solvers.feedback.corridor import corridors
from epaopt.scheduling.solvers.feedback.search import Search
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.scheduling.solvers.ladder import Attempt, climb, sketch
from epaopt.scheduling.solvers.solver import Found
from epaopt.search.budget import Budget

WORTH_SEARCHING = 0.02  # of the cost, by the estimate
_FIRST_TRIED, _SCREENED = 5, 2  # policies: the obvious ones before a day is planned, and those that go on
_SCREENING_DAYS = 4
_CLEARANCE = 0.12  # m
# Shares of the budget
_FIRST_LOOK = 0.15
_FOR_A_DAY, _WHERE_DAYS_DIFFER, _WHEN_LARGE, _DAY_ENDS_BY = 0.2, 0.05, 0.4, 0.7
_HURRIED = 0.05  # that one check takes, from which a large day is only sketched
_CHECKS, _LEAST_CHECKING, _MOST_CHECKING = 4, 0.25, 0.36  # screening leaves time for so many, within these


@dataclass(frozen=True, eq=False)
class Race:
    problem: Problem
    budget: Budget
    today_holds: bool

    def run(self) -> Attempt:
        problem, budget = self.problem, self.budget
        is_screened = self._is_auto and is_slow(problem) and not days_differ(problem)
        first_problem = self._keeping_clear(self._long_run.shortened(_SCREENING_DAYS)) if is_screened else problem
        search = Search(first_problem, budget, confirms=not is_screened)
        budget.attempt()
        budget.start()
        search.seed([] if self._is_hurried else search.obvious[:_FIRST_TRIED])
        if self._is_auto and not self._is_large and self._proves_pointless(search):
            budget.stop("converged")
            return Attempt(problem, Found([]), self.today_holds, is_pointless=True)
        timetables, by_level = self._from_a_days_plan()
        timetables = [] if is_screened else timetables  # a few days do not show their drift
        search.seed([*timetables, *by_level, *([] if self._is_hurried and by_level else search.obvious)])
        return Attempt(problem, (self._after_screening(search) if is_screened else search).climb(), self.today_holds)

    @property
    def _long_run(self) -> LongRun:
        assert self.problem.long_run is not None
        return self.problem.long_run

    @property
    def _day(self) -> Problem:
        assert self.problem.day is not None
        return self.problem.day

    @property
    def _is_auto(self) -> bool:
        return self.problem.decisions.control == "auto"

    @property
    def _is_large(self) -> bool:
        return is_continuous(self._day)

    @cached_property
    def _checking_share(self) -> float:
        """Of the budget, to run one policy in every case. A search that must be repeatable does not ask."""
        return 0.0 if self.budget.max_evaluations else checking_seconds(self.problem) / self.budget.seconds

    @property
    def _is_hurried(self) -> bool:
        return self._is_auto and self._is_large and self._checking_share > _HURRIED

    def _keeping_clear(self, long_run: LongRun) -> Problem:
        return replace(self.problem, long_run=replace(long_run, clearance=_CLEARANCE))

    def _proves_pointless(self, search: Search) -> bool:
        """After a first look."""
        with self.budget.part(_FIRST_LOOK):
            search.climb()
        if not self.today_holds or self.budget.spent or search.has_a_saving:
            return False
        least, todays = least_daily_cost(self.problem), self._long_run.todays_cost
        return least is not None and todays - least < WORTH_SEARCHING * abs(todays)

    def _from_a_days_plan(self) -> tuple[list[Policy], list[Policy]]:
        """The best timetables for a day, and corridors round the best. They are worth less where the days differ."""
        problem, budget = self.problem, self.budget
        share = _WHERE_DAYS_DIFFER if days_differ(problem) else _WHEN_LARGE if self._is_large else _FOR_A_DAY
        with budget.part(min(budget.share + share, _DAY_ENDS_BY)):
            if self._is_hurried:
                day = sketch(self._day, budget, self.today_holds)
            else:
                day = climb(self._day, stages.solve, budget, self.today_holds, self._is_large)
        budget.attempt()
        timetables = left_running(problem, day, day.found).found.policies[:2]
        if not (timetables and self._is_auto):
            return timetables, []
        planned = day.found.written(day.problem)[0].run(COSTED)
        return timetables, corridors(Space(problem), timetables[0], planned) if planned.completed else []

    def _after_screening(self, screening: Search) -> Search:
        checking = min(max(_CHECKS * self._checking_share, _LEAST_CHECKING), _MOST_CHECKING)
        with self.budget.part(1 - checking):
            best = screening.climb().policies[:_SCREENED]
        search = Search(self._keeping_clear(self._long_run), self.budget, earlier=screening)
        search.seed(best)
        return search


def left_running(problem: Problem, day: Attempt, found: Found) -> Attempt:
    """A day's timetables, with the guards of a standing policy. Those are lenient if the day's had to be."""
    assert problem.day is not None
    as_today = (None,) * (len(problem.speeds) - len(problem.day.speeds))
    problem = problem.guarded(lenient=True) if day.problem.guards != problem.day.guards else problem
    policies, plain = (
        [Policy(one.rows + as_today, problem.guards) for one in group] for group in (found.policies, found.plain)
    )
    return Attempt(problem, replace(found, policies=policies, plain=plain), day.today_holds)
