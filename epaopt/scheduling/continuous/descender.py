"""One worker's part of the search: descents, one after the other, and the dearer checks on the plans that they find."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.scheduling.continuous.descent import Descent, relaxed_step, shifting_step
from epaopt.scheduling.continuous.runs import resampled
from epaopt.scheduling.continuous.sensitivities import Sensitivities
from epaopt.scheduling.continuous.stepper import Stepper, relaxed_stepper
from epaopt.scheduling.continuous.tuning import TUNING
from epaopt.scheduling.evaluation.candidate import Candidate
from epaopt.scheduling.evaluation.evaluator import Confirmation, holds, passes
from epaopt.scheduling.evaluation.penalties import violation_prices
from epaopt.scheduling.problem.problem import Problem
from epaopt.search.budget import Allowance, Meter, Offer


@dataclass(frozen=True, eq=False)
class Task:
    """Go on with the `descents` in turn, while the allowance lasts. The whole search ends in `seconds_left`.

    Only a plan under `to_beat` is worth the dearer checks, which take about `check_seconds`.
    """

    descents: list[Descent]
    seeds: tuple[int, ...]
    allowance: Allowance
    seconds_left: float
    to_beat: float = np.inf
    check_seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Report:
    """`unfinished` is the descent that the allowance cut short. `is_late` if no time is left for another step."""

    best: Candidate | None
    unfinished: Descent | None
    evaluations: int
    is_late: bool


class Descender:
    """With `two_threads`, a plan's passes run side by side."""

    def __init__(self, problem: Problem, two_threads: bool, halt: np.ndarray, offer: Offer) -> None:
        self._problem, self._halt, self._offer = problem, halt, offer
        self._threads = ThreadPoolExecutor(2, "epaopt-pass") if two_threads else None
        self._opened: list[Stepper | Confirmation] = []

    @cached_property
    def _relaxed(self) -> Stepper:
        self._opened.append(stepper := relaxed_stepper(self._problem, self._halt, self._threads))
        return stepper

    @cached_property
    def _exact(self) -> Stepper:
        self._opened.append(stepper := Stepper(self._problem, passes(self._problem), self._halt, self._threads))
        return stepper

    @cached_property
    def _confirmation(self) -> Confirmation:
        self._opened.append(confirmation := Confirmation(self._problem, self._exact.passes, self._halt))
        return confirmation

    @cached_property
    def _weights(self) -> np.ndarray:
        return violation_prices(self._problem, self._relaxed.hourly)

    def close(self) -> None:
        for part in self._opened:
            part.close()
        if self._threads:
            self._threads.shutdown()

    def compile(self) -> None:
        self._relaxed.compile()

    def relax(self, task: Task) -> tuple[Descent, np.ndarray, int]:
        """The relaxation alone: where its descent stops, each tank's shortfall there, and the evaluations spent."""
        meter, random, (descent,) = Meter(task.allowance, self._halt), np.random.default_rng(task.seeds), task.descents
        descent, current = self._relax(descent, meter, random)
        return descent, current.margins.wish_shortfall, int(meter.evaluations)

    def descend(self, task: Task) -> Report:
        meter, random = Meter(task.allowance, self._halt), np.random.default_rng(task.seeds)
        finds = _Finds(self, task, Meter(Allowance(task.seconds_left, None), self._halt))
        for descent in task.descents:
            if descent.relaxed_steps:
                descent, _ = self._relax(descent, meter, random)
            if descent.relaxed_steps == 0:
                descent = rounded(descent, self._problem, self._exact)
            if descent.relaxed_steps is None and meter.affords(1):
                descent = self._shift(descent, meter, random, finds)
            if not descent.has_ended or finds.is_late:
                return Report(finds.settled(), descent, int(meter.evaluations), finds.is_late)
        return Report(finds.settled(), None, int(meter.evaluations), False)

    def _relax(self, descent: Descent, meter: Meter, random: np.random.Generator) -> tuple[Descent, Sensitivities]:
        stepper = self._relaxed
        stepper.resume(descent.risky)
        current = stepper.judge(descent.plan)
        meter.evaluations += meter.affords(1)
        while descent.relaxed_steps and meter.affords(1):
            meter.evaluations += 1
            descent, current = relaxed_step(stepper, descent, current, random, TUNING.longest_solve)
        return replace(descent, risky=stepper.risky), current

    def _shift(self, descent: Descent, meter: Meter, random: np.random.Generator, finds: "_Finds") -> Descent:
        stepper = self._exact
        stepper.resume(descent.risky)
        current = trial = stepper.judge(descent.plan)
        meter.evaluations += 1
        is_new = True
        while True:
            if is_new and holds(trial.margins.candidate.outcome):
                is_refused = not finds.add(trial.margins.candidate)
                descent = (
                    descent.after_refusal(stepper)
                    if is_refused
                    else descent.after_holding(trial.margins.candidate.worth, random)
                )
            elif is_new:
                finds.add(trial.margins.candidate)
            if not current.margins.completed:
                return descent.ended()
            if descent.has_ended or finds.is_late or not meter.affords(1):
                return replace(descent, risky=stepper.risky)
            meter.evaluations += 1
            began = time.monotonic()
            descent, trial = shifting_step(
                stepper, descent, current, random, min(TUNING.longest_solve, finds.seconds_left)
            )
            is_new, finds.step_seconds = trial is not current, time.monotonic() - began
            current = trial if trial.margins.plan is descent.plan else current

    def confirm(self, candidate: Candidate) -> Candidate:
        outcome = candidate.outcome.copy()
        if (halt := self._confirmation.confirm(candidate.plan, outcome)) is not None:
            self._exact.risky = self._exact.risky.after_failure(candidate.plan, halt)
        return replace(candidate, outcome=outcome)

    def better(self, candidate: Candidate, best: Candidate | None) -> Candidate | None:
        """The better of the two, which the budget is told of. A run that was halted says nothing."""
        if self._halt[0] or (best and best.rank(self._weights) <= candidate.rank(self._weights)):
            return best
        self._offer(candidate.penalty(self._weights), candidate.cost, candidate.plan)
        return candidate


def rounded(descent: Descent, problem: Problem, stepper: Stepper) -> Descent:
    """The relaxation's plan in the problem's own slots, and within its limits on switching."""
    plan = resampled(descent.plan, TUNING.relaxed_slot, problem.slot, problem.horizon)
    risky = descent.risky if problem.slot == TUNING.relaxed_slot else None
    stepper.resume(risky)
    return Descent(stepper.tidied(plan), TUNING.first_radius, risky=risky, keeps_crossings=descent.keeps_crossings)


@dataclass(eq=False)
class _Finds:
    """A task's best plan. After one check, plans that hold wait for some steps, since a better one may well follow."""

    descender: Descender
    task: Task
    clock: Meter
    best: Candidate | None = None
    waiting: Candidate | None = None
    since_check: int = 0
    step_seconds: float = 0.0

    @property
    def is_late(self) -> bool:
        """Whether another step would leave no time to check what it finds."""
        return self.step_seconds > self.seconds_left

    @property
    def seconds_left(self) -> float:
        return self.clock.seconds_left - (self.task.check_seconds if self._to_beat < np.inf else 0)

    @property
    def _to_beat(self) -> float:
        return min(self.task.to_beat, self.best.worth if self.best and holds(self.best.outcome) else np.inf)

    def add(self, candidate: Candidate) -> bool:
        """False if the dearer checks refuse it."""
        self.since_check += 1
        if not holds(candidate.outcome):
            self.best = self.descender.better(candidate, self.best)
        elif candidate.worth < min(self._to_beat, self.waiting.worth if self.waiting else np.inf):
            self.waiting = candidate
            if self._to_beat == np.inf or self.since_check >= TUNING.steps_between_checks:
                return self._check()
        return True

    def _check(self) -> bool:
        """A first plan for which there is no time left goes unchecked. The written file is checked in any case."""
        assert self.waiting is not None
        is_last_chance = self._to_beat == np.inf and self.clock.seconds_left < self.task.check_seconds
        checked = self.waiting if is_last_chance else self.descender.confirm(self.waiting)
        self.best, self.waiting, self.since_check = self.descender.better(checked, self.best), None, 0
        return holds(checked.outcome)

    def settled(self) -> Candidate | None:
        if self.waiting:
            self._check()
        return self.best
