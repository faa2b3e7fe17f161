"""What a search has found. Most designs are only screened, and one that may be the best is then tried in every case."""

import math
import threading
from time import monotonic

from epaopt.search.budget import Budget
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.search.objective import Objective
from epaopt.upgrading.search.recent import RecentTrials
from epaopt.upgrading.trials.judge import Judge
from epaopt.upgrading.trials.screening import Screen
from epaopt.upgrading.trials.trial import Trial

_SCREENED_PER_COMPLETE = 6  # EPANET's steps in the one kind of trial, for each in the other
_LATE_FAULTS = 2
_MOST_FOR_THE_WORKS = 0.15  # of the time


class Archive:
    """`accepted` have passed every check, and each was the best by the `objective` of its time. Threads share it.

    Of the complete trials that break a limit, `nearest` comes closest to keeping them.
    """

    def __init__(self, judge: Judge, budget: Budget) -> None:
        self._judge, self._budget, self._lock = judge, budget, threading.Lock()
        self.objective, self.accepted = Objective(), list[Trial]()
        self.nearest: Trial | None = None
        self.pending: Trial | None = None  # the best that has passed the screen alone
        self._screen: Screen | None = None
        self._recent = RecentTrials(len(judge.problem.base.network.link_ids))
        self._debt, self._screened_seconds, self._late_faults = 0, 0.0, 0

    @property
    def best(self) -> Trial | None:
        return min(self.accepted, key=self.objective, default=None)

    @property
    def _is_long(self) -> bool:
        """Where designs keep failing after the end of their usual run, the search has to see that far."""
        return self._late_faults >= _LATE_FAULTS

    def _beats(self, trial: Trial, *rivals: Trial | None) -> bool:
        to_beat = min((self.objective(one) for one in rivals if one), default=math.inf)
        return not trial.violations and self.objective(trial) < to_beat

    def screened(self, design: Design) -> Trial:
        began, known = monotonic(), self._recent.get(design)
        trial = known or self._judge.trial(design, self._screen, self._is_long)
        with self._lock:
            if not known:
                self._budget.evaluations += 1
                self._screened_seconds = monotonic() - began
            self._recent.keep(trial)
            self._debt = max(self._debt - trial.steps, 0)
            self.pending = trial if self._beats(trial, self.pending, self.best) else self.pending
        return trial

    def complete(self, design: Design, may_be_best: bool = False) -> Trial:
        began = monotonic()
        trial = self._judge.accepted(design) if may_be_best else self._judge.trial(design, None, self._is_long)
        with self._lock:
            self._debt = _SCREENED_PER_COMPLETE * trial.steps
            self._screen = Screen(trial) if trial.replay.completed else self._screen
            self._late_faults += any((one.time_s or 0) > trial.problem.duration for one in trial.violations)
            if trial.violations:
                self._recent.forget_those_that_hold()
            self._recent.keep(trial)
            if trial.violations and (self.nearest is None or trial.shortfall < self.nearest.shortfall):
                self.nearest = trial
            if may_be_best and self._beats(trial, self.best):
                self._accept(trial, monotonic() - began)
        return trial

    def check(self, otherwise: Trial | None = None) -> Trial | None:
        """The complete trial of the pending design; or else of this one, which keeps the screen up to date."""
        with self._lock:
            trial, self.pending = self.pending or otherwise, None
        return trial and self.complete(trial.design, self._beats(trial, self.best))

    def claim_a_check(self, steps: int) -> bool:
        """Complete trials are dear, so one is due only when the screened ones have paid for the last."""
        with self._lock:
            is_due, self._debt = not self._debt, self._debt or _SCREENED_PER_COMPLETE * steps
        return is_due

    def _accept(self, trial: Trial, seconds: float) -> None:
        """Time is kept for a last check, and to try the design without each of its works, twice."""
        self.accepted, budget = [*self.accepted, trial], self._budget
        budget.archive.found(trial.cost)
        for_the_works = 2 * len(trial.works) * self._screened_seconds / budget.workers
        budget.keep_back(2 * seconds + min(for_the_works, _MOST_FOR_THE_WORKS * budget.seconds))
