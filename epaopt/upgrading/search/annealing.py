"""The search. Its threads share one incumbent, and a gain that comes late is carried over to the newer one."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from time import monotonic

import numpy as np

from epaopt.search.budget import Budget
from epaopt.search.workers import POLL_SECONDS
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.search.objective import Objective, Penalty
from epaopt.upgrading.search.seeds import easy_pipes, first_designs, with_new_pumps
from epaopt.upgrading.search.steps import Steps
from epaopt.upgrading.trials.judge import Judge
from epaopt.upgrading.trials.screening import Screen
from epaopt.upgrading.trials.trial import Trial

_STAGE = "upgrade"  # in a checkpoint
_FIRST_TEMPERATURE = 0.0008  # of the cost
_SHARES = {Steps.by_levels: 0.45, Steps.by_pipes: 0.1, Steps.by_works: 0.35, Steps.by_storage: 0.1}  # of the effort
_SEED_ROUNDS = 5
_SCREENED_PER_COMPLETE = 6  # EPANET's steps in the one kind of trial, for each in the other
# Steps without a gain of this share of the cost, after which the best design is shaken
_LEAST_PATIENCE, _MOST_PIPES_COUNTED, _GAIN = 20, 40, 1e-3
_MOST_IDLE_SHAKES = 25
_POLISHING_PATIENCE = 5  # times the usual
_POLISHING = 0.15  # the last share of the budget, in which the best design is not left


class Search:
    """`accepted` are all the trials that have passed every check, and were the best of their time."""

    def __init__(self, judge: Judge, budget: Budget) -> None:
        self._judge, self._problem, self._budget, self._lock = judge, judge.problem, budget, threading.Lock()
        self.accepted: list[Trial] = []
        self.nearest: Trial | None = None  # to keeping the limits
        self.screen: Screen | None = None
        self._objective, self._penalty = Objective(), Penalty(1.0)
        self._incumbent: Trial
        self._pending: Trial | None = None  # the best that has passed the screen alone
        self._credit = self._idle_steps = self._idle_shakes = self._stages = 0
        self._record, self._began, self._trial_seconds, self._acceptance_seconds = math.inf, 0.0, 0.0, 0.0
        self._lanes = 1 if budget.max_evaluations else budget.workers

    @property
    def best(self) -> Trial | None:
        return min(self.accepted, key=self._objective, default=None)

    def begin(self) -> None:
        """From a checkpoint; or else from the best of the first designs, mended with new pumps and without."""
        budget, offers = self._budget, self._problem.offers
        budget.begin(_STAGE)
        saved = (offers.nothing.from_array(point, offers.highest) for point in budget.archive.kept(_STAGE))
        resumed = [design for design in saved if design is not None][:1]
        designs = resumed or first_designs(self._problem)
        first = self._judge.trial(designs[0])
        budget.start()
        self._note(first)
        self._penalty, starts = Penalty(self._scale(first)), [first]
        easier = [] if resumed else [design._replace(pipes=easy_pipes(first)) for design in designs]
        families = [
            [*designs[1:], *easier],
            [with_new_pumps(first, design) for design in easier if offers.pumps.is_new.any()],
        ]

        def mend(steps: Steps, lane: int) -> None:
            for family in families[lane :: self._lanes]:
                if trials := [self._screened(design) for design in family if not budget.spent]:
                    starts.append(steps.by_shapes(steps.mended(min(trials, key=steps.merit), _SEED_ROUNDS, trims=True)))

        self._in_lanes(mend)
        self._incumbent = self._checked(min(starts, key=self._steps(0).merit))
        self._penalty.scale = self._scale(self._incumbent)
        budget.archive.keep(_STAGE, lambda: [(self.best or self._incumbent).design.to_array()])

    def improve(self, objective: Objective, until: float) -> None:
        """Until this share of the budget is spent, or shaking no longer helps."""
        self._objective, self._began = objective, self._budget.share
        for end, may_shake in ((until - _POLISHING * (until - self._began), True), (until, False)):
            rivals = (one for one in (self.best, self._incumbent) if one)
            self._incumbent = min(rivals, key=self._steps(0).merit)
            self._record, self._idle_steps, self._idle_shakes = math.inf, 0, 0
            self._budget.begin(_STAGE, end, same_question=True)
            self._in_lanes(partial(self._anneal, until, may_shake))
            if self._pending:
                self._checked(self._pending)

    def _scale(self, trial: Trial) -> float:
        offers = self._problem.offers
        prices = np.concatenate(
            [offers.pipes.price.ravel(), offers.volumes.price, offers.pumps.prices, offers.pumps.generators.price]
        )
        return max(
            trial.cost,
            self._problem.life.capital_recovery * float(np.median(prices[prices > 0])) if prices.any() else 1.0,
        )

    def _steps(self, lane: int) -> Steps:
        random = np.random.default_rng([self._budget.seed, self._stages, lane])
        return Steps(self._problem, self._screened, self._objective, self._penalty, self._budget, random)

    def _in_lanes(self, work: Callable[[Steps, int], None]) -> None:
        self._stages += 1
        with ThreadPoolExecutor(self._lanes, "epaopt") as pool:
            futures = [pool.submit(work, self._steps(lane), lane) for lane in range(self._lanes)]
            try:
                while (waited := wait(futures, POLL_SECONDS)).not_done:
                    self._budget.report()
                    for future in waited.done:
                        future.result()
            except BaseException:
                self._budget.stop("interrupted")
                raise
        for future in futures:
            future.result()

    def _anneal(self, until: float, may_shake: bool, steps: Steps, _lane: int) -> None:
        highest = self._problem.offers.highest
        needs = {Steps.by_levels: highest.triggered, Steps.by_pipes: highest.pipes, Steps.by_storage: highest.tanks}
        efforts = {step: 0 for step in _SHARES if np.any(needs.get(step, True))}
        choices = sum(int(np.count_nonzero(part)) for part in highest[1:-1]) + highest.levels[highest.triggered].size
        patience = _LEAST_PATIENCE + choices + min(len(highest.pipes), _MOST_PIPES_COUNTED)
        while not self._budget.stage_over and self._idle_shakes < _MOST_IDLE_SHAKES:
            step, parent, before = (
                min(efforts, key=lambda one: efforts[one] / _SHARES[one]),
                self._incumbent,
                steps.effort,
            )
            if self._idle_steps > patience * (1 if may_shake else _POLISHING_PATIENCE):
                if not may_shake:
                    return
                self._idle_steps, self._idle_shakes, self._record = 0, self._idle_shakes + 1, math.inf
                self._incumbent = steps.shaken(self.best or parent)
                continue
            left = 1 - (self._budget.share - self._began) / (until - self._began)
            tolerance = _FIRST_TEMPERATURE * self._penalty.scale * max(left, 0.0) * steps.random.exponential()
            self._offer(steps, parent, step(steps, parent), tolerance)
            efforts[step] += steps.effort - before
            self._after_a_step()

    def _offer(self, steps: Steps, parent: Trial, trial: Trial, tolerance: float) -> None:
        if trial is parent or steps.merit(trial) > steps.merit(parent) + tolerance:
            return
        if (newer := self._incumbent) is not parent and steps.merit(trial) < steps.merit(parent):
            both = steps.tried(newer, newer.design.mixed(trial.design, trial.design.differences(parent.design)))
            trial = min(trial, both, key=steps.merit)
        with self._lock:
            if steps.merit(trial) <= steps.merit(self._incumbent) + tolerance:
                self._incumbent = trial

    def _after_a_step(self) -> None:
        """Complete trials are dear, so they come when the screened ones have earned them."""
        with self._lock:
            incumbent, due = self._incumbent, self._credit >= 0
            self._penalty.adapt(not incumbent.violations)
            has_gained = (
                not incumbent.violations and self._objective(incumbent) < self._record - _GAIN * self._penalty.scale
            )
            self._record = self._objective(incumbent) if has_gained else self._record
            self._idle_steps = 0 if has_gained else self._idle_steps + 1
            pending, self._pending = (self._pending, None) if due else (None, self._pending)
            self._credit -= _SCREENED_PER_COMPLETE * incumbent.steps * due
        if due and (pending or (not incumbent.is_complete and (self._problem.power_cut or self._problem.loads))):
            checked = self._checked(pending or incumbent)
            if checked.design is self._incumbent.design:
                self._incumbent = checked
            elif checked.violations:
                self._incumbent = self._screened(self._incumbent.design)

    def _screened(self, design: Design) -> Trial:
        began, trial = monotonic(), self._judge.trial(design, self.screen)
        with self._lock:
            self._trial_seconds = monotonic() - began
            self._budget.evaluations, self._credit = self._budget.evaluations + 1, min(self._credit + trial.steps, 0)
            rivals = filter(None, (self._pending, self.best))
            if not trial.violations and self._objective(trial) < min(map(self._objective, rivals), default=math.inf):
                self._pending = trial
        return trial

    def _checked(self, trial: Trial) -> Trial:
        """In every case. It takes note of what that shows."""
        began, best = monotonic(), self.best
        is_a_rival = not trial.violations and (best is None or self._objective(trial) < self._objective(best))
        checked = self._judge.accepted(trial.design) if is_a_rival else self._judge.trial(trial.design)
        with self._lock:
            self._credit -= _SCREENED_PER_COMPLETE * (checked.steps - trial.steps)
            self._note(checked)
            if is_a_rival and not checked.violations:
                self._acceptance_seconds = monotonic() - began
                self._accept(checked)
        return checked

    def _note(self, trial: Trial) -> None:
        self.screen = Screen(trial) if trial.replay.completed else self.screen
        if trial.violations and (self.nearest is None or trial.shortfall < self.nearest.shortfall):
            self.nearest = trial

    def _accept(self, trial: Trial) -> None:
        """Time is kept for a last check, and to try the design without each of its works."""
        self.accepted, self._idle_shakes = [*self.accepted, trial], 0
        self._budget.archive.found(trial.cost)
        self._budget.keep_back(
            2 * self._acceptance_seconds + len(trial.works) * self._trial_seconds / self._budget.workers
        )
