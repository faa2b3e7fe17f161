"""The race for a standing policy, between today's controls, trigger levels and a day's timetable.

The obvious policies give a first saving, or show with the estimate that there is none. Days that were planned join in,
as timetables and as corridors. Where long runs are slow and the days are alike, all this is screened on a few days, and
the best policies go on to the long run.
"""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.scheduling.problem.long_run import LongRun
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.settled import settled_day
from epaopt.scheduling.problem.size import days_differ, is_continuous, is_large, is_slow, is_town, is_very_slow
from epaopt.scheduling.problem.treatment import stand_ins
from epaopt.scheduling.simulate.written import COSTED
from epaopt.scheduling.solvers import stages
from epaopt.scheduling.solvers.continuous.cycle import Cycle, relaxed_cycles
from epaopt.scheduling.solvers.continuous.estimate import estimating_seconds
from epaopt.scheduling.solvers.continuous.outlook import Outlook, compile_relaxation
from epaopt.scheduling.solvers.continuous.tuning import CYCLING, RELAXATION
from epaopt.scheduling.solvers.feedback.planned import NARROW, WIDE, PlannedDay
from epaopt.scheduling.solvers.feedback.search import Search
from epaopt.scheduling.solvers.feedback.seeds import gentle_seeds
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.scheduling.solvers.ladder import Attempt, climb
from epaopt.scheduling.solvers.solver import Found
from epaopt.search.allowance import Allowance, Meter
from epaopt.search.budget import Budget
from epaopt.search.workers import POLL_SECONDS

WORTH_SEARCHING, _CLOSED_GAP = 0.03, 0.01  # shares of today's cost that are left to save, by the estimate
_FIRST_TRIED, _FIRST_WHEN_SLOW = 5, 3  # of the obvious policies
_CYCLES_TRIED, _SCREENED = 2, 2  # the relaxation's days that are tried in both forms; the policies that go on
_SCREENING_DAYS = 4
# Shares of the budget
_FIRST_LOOK, _FOR_CYCLES = 0.15, 0.36
_FOR_A_DAY, _WHERE_DAYS_DIFFER, _DAY_ENDS_BY = 0.2, 0.05, 0.7
_LONG_RUNS, _AFTER_SCREENING = 7, (0.25, 0.48)  # screening leaves time for so many in turn, within these shares
_LEAST_LONG_RUNS = (
    4.5  # that one more round of screening, and then one policy's long run, its sequel and its water take
)


@dataclass(frozen=True, eq=False)
class Race:
    problem: Problem
    budget: Budget
    today_holds: bool

    def run(self) -> Attempt:
        problem, budget = self.problem, self.budget
        is_screened = is_slow(problem) and not days_differ(problem)
        first_problem = self._cautious(self._long_run.shortened(_SCREENING_DAYS)) if is_screened else problem
        search = Search(first_problem, budget, confirms=not is_screened)
        outlook = self._seed(search)
        if self._is_auto and self._finds_nothing_at_first(search) and outlook.is_within(WORTH_SEARCHING):
            budget.stop("converged")
            return Attempt(problem, Found([]), self.today_holds, is_pointless=True, outlook=outlook)
        if search.has_met_the_water or (problem.water and is_town(problem) and not search.has_a_saving):
            search.seed(gentle_seeds(self._space))
        if self._is_another_day_worth_planning and not (is_town(problem) and search.has_met_the_water):
            search.seed([*self._from_a_day(), *search.obvious])
        search = self._after_screening(search) if is_screened else search
        found = search.climb(is_good_enough=lambda cost: outlook.is_within(_CLOSED_GAP, cost))
        return Attempt(problem, found, self.today_holds, outlook=outlook)

    @property
    def _long_run(self) -> LongRun:
        assert self.problem.long_run is not None
        return self.problem.long_run

    @property
    def _day(self) -> Problem:
        assert self.problem.day is not None
        return self.problem.day

    @cached_property
    def _space(self) -> Space:
        return Space(self.problem)

    @property
    def _is_auto(self) -> bool:
        return self.problem.decisions.control == "auto"

    @property
    def _is_another_day_worth_planning(self) -> bool:
        """A town has its cycles. A timetable for one of its days also says little of days that differ."""
        problem = self.problem
        return not (is_large(self._day) or is_slow(problem) or (is_town(problem) and days_differ(problem)))

    def _cautious(self, long_run: LongRun) -> Problem:
        return replace(self.problem, long_run=replace(long_run, is_cautious=True))

    def _seed(self, search: Search) -> Outlook:
        """With the first obvious policies. A town's day is relaxed meanwhile, and each cycle follows as it comes.

        Its estimate is worked out beside the last of them, and so needs no time after the search. Where the long runs
        cannot wait, it goes on beside those.
        """
        budget, first = self.budget, search.obvious[:_FIRST_TRIED]
        budget.attempt()
        if not (is_town(self.problem) or is_large(self._day)):
            search.seed(first)
            return Outlook(self.problem)
        compile_relaxation(self._day)
        budget.reserve = max(budget.reserve - estimating_seconds(self.problem), 0.0)
        budget.start()
        settled, cycles = settled_day(self.problem, RELAXATION.slot), list[Cycle]()
        meter = Meter(Allowance(_FOR_CYCLES * (budget.seconds - budget.elapsed), CYCLING.steps), budget.halt)
        steps = relaxed_cycles(settled, meter)
        thread = ThreadPoolExecutor(1, "epaopt-cycles")
        coming = [thread.submit(next, steps, None) for _ in range(CYCLING.steps + 1)]
        try:
            search.seed(first[:_FIRST_WHEN_SLOW] if is_very_slow(self.problem) else first)
            for cycle in filter(None, map(self._awaited, coming)):
                cycles.append(cycle)
                search.seed(self._from_a_cycle(cycle)[:1])
            outlook = Outlook(self.problem, cycles)
            best = outlook.best_first[:_CYCLES_TRIED]
            estimating = thread.submit(lambda: outlook.estimate)
        finally:
            thread.shutdown(wait=False)
        if not self._is_late_for_the_long_run:
            search.seed([policy for cycle in best for policy in self._from_a_cycle(cycle)])
            estimating.result()
        return outlook

    @property
    def _one_long_run(self) -> float:
        """As a share of the budget. A search that must be repeatable does not ask how long a run takes."""
        return 0.0 if self.budget.max_evaluations else self._long_run.today.seconds / self.budget.seconds

    @property
    def _is_late_for_the_long_run(self) -> bool:
        return is_very_slow(self.problem) and self.budget.share + _LEAST_LONG_RUNS * self._one_long_run > 1

    def _awaited(self, coming: Future[Cycle | None]) -> Cycle | None:
        while wait([coming], POLL_SECONDS).not_done:
            self.budget.report()
        return coming.result()

    def _finds_nothing_at_first(self, search: Search) -> bool:
        with self.budget.part(_FIRST_LOOK):
            search.climb()
        return self.today_holds and not self.budget.spent and not search.has_a_saving

    def _from_a_cycle(self, cycle: Cycle) -> list[Policy]:
        """The likelier first: where the days differ, a timetable seldom holds."""
        if not cycle.is_rounded:
            return []
        timed = _standing(self.problem, cycle.day.policy(cycle.plan))
        if not self._is_auto:
            return [timed]
        day = PlannedDay(self._space, timed, cycle.time, cycle.level)
        corridor, timetable = day.corridor(WIDE), day.timetable()
        return [corridor, timetable] if days_differ(self.problem) else [timetable, corridor]

    def _from_a_day(self) -> list[Policy]:
        """The best timetables from the file's own levels, and corridors round the best.

        They are worth less where the days differ.
        """
        problem, budget = self.problem, self.budget
        share = _WHERE_DAYS_DIFFER if days_differ(problem) else _FOR_A_DAY
        treated = self._day.changing(lambda requirement: requirement.plus(*stand_ins(problem)))
        with budget.part(min(budget.share + share, _DAY_ENDS_BY)):
            day = climb(treated, stages.solve, budget, self.today_holds, is_continuous(self._day))
        budget.attempt()
        timetables = left_running(problem, day, day.found).found.policies[:2]
        if not (timetables and self._is_auto and (run := day.found.written(day.problem)[0].run(COSTED)).completed):
            return timetables
        planned = PlannedDay(self._space, timetables[0], run.time, run.level)
        return [*timetables, planned.corridor(NARROW), planned.corridor(NARROW, is_for_all=True)]

    def _after_screening(self, screening: Search) -> Search:
        budget = self.budget
        if not self._is_late_for_the_long_run:
            with budget.part(1 - float(np.clip(_LONG_RUNS * self._one_long_run, *_AFTER_SCREENING))):
                screening.climb()
        search = Search(self._cautious(self._long_run), budget, earlier=screening)
        search.seed(screening.best[:_SCREENED])
        return search


def _standing(problem: Problem, timed: Policy) -> Policy:
    """A day's timetables with the problem's guards. Its filling valves keep today's controls."""
    return Policy(timed.rows + (None,) * (len(problem.speeds) - len(timed.rows)), problem.guards)


def left_running(problem: Problem, day: Attempt, found: Found) -> Attempt:
    """A day's timetables, with the guards of a standing policy. Those are lenient if the day's had to be."""
    assert problem.day is not None
    problem = problem.guarded(lenient=True) if day.problem.guards != problem.day.guards else problem
    policies, plain = ([_standing(problem, one) for one in group] for group in (found.policies, found.plain))
    return Attempt(problem, replace(found, policies=policies, plain=plain), day.today_holds)
