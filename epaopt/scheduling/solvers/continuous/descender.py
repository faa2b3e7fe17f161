"""One worker's part of the search: descents, one after the other."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.candidate import Candidate
from epaopt.scheduling.simulate.evaluator import Confirmation, holds, passes
from epaopt.scheduling.simulate.penalties import violation_prices
from epaopt.scheduling.solvers.continuous.descent import Descent, relaxed_step, shifting_step
from epaopt.scheduling.solvers.continuous.incumbent import Incumbent
from epaopt.scheduling.solvers.continuous.measuring.sensitivities import Sensitivities
from epaopt.scheduling.solvers.continuous.stepper import Stepper, relaxed_stepper
from epaopt.scheduling.solvers.continuous.tuning import ROUNDS
from epaopt.search.allowance import Allowance, Meter
from epaopt.search.archive import Offer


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
        return descent, current.margins.target_shortfall, int(meter.evaluations)

    def descend(self, task: Task) -> Report:
        meter, random = Meter(task.allowance, self._halt), np.random.default_rng(task.seeds)
        clock = Meter(Allowance(task.seconds_left, None), self._halt)
        weights = violation_prices(self._problem, self._exact.hourly)
        incumbent = Incumbent(self._confirm, self._offer, weights, clock, task.to_beat, task.check_seconds)
        for descent in task.descents:
            if descent.relaxed_steps:
                descent, _ = self._relax(descent, meter, random)
            if descent.relaxed_steps == 0:
                descent = descent.rounded(self._exact)
            if descent.relaxed_steps is None and meter.affords(1):
                descent = self._shift(descent, meter, random, incumbent)
            if not descent.has_ended or incumbent.is_late:
                return Report(incumbent.best(), descent, int(meter.evaluations), incumbent.is_late)
        return Report(incumbent.best(), None, int(meter.evaluations), is_late=False)

    def _relax(self, descent: Descent, meter: Meter, random: np.random.Generator) -> tuple[Descent, Sensitivities]:
        stepper = self._relaxed
        stepper.resume(descent.risky)
        current = stepper.judge(descent.plan)
        if meter.affords(1):
            meter.evaluations += 1
        while descent.relaxed_steps and meter.affords(1):
            meter.evaluations += 1
            descent, current = relaxed_step(
                stepper, descent, current, random, meter.solving_seconds(ROUNDS.longest_solve)
            )
        return replace(descent, risky=stepper.risky), current

    def _shift(self, descent: Descent, meter: Meter, random: np.random.Generator, incumbent: Incumbent) -> Descent:
        stepper = self._exact
        stepper.resume(descent.risky)
        current = stepper.judge(descent.plan)
        meter.evaluations += 1
        descent = self._note(current.margins.candidate, descent, random, incumbent)
        while current.margins.completed and meter.affords(1) and not (descent.has_ended or incumbent.is_late):
            meter.evaluations += 1
            began = time.monotonic()
            descent, trial = shifting_step(stepper, descent, current, random, incumbent.solving_seconds)
            incumbent.step_seconds = time.monotonic() - began
            if trial is not current:
                descent = self._note(trial.margins.candidate, descent, random, incumbent)
            current = trial if trial.margins.plan is descent.plan else current
        return replace(descent, risky=stepper.risky) if current.margins.completed else descent.ended()

    def _note(
        self, candidate: Candidate, descent: Descent, random: np.random.Generator, incumbent: Incumbent
    ) -> Descent:
        if not incumbent.add(candidate):
            return descent.after_refusal(self._exact)
        return descent.after_holding(candidate.worth, random) if holds(candidate.outcome) else descent

    def _confirm(self, candidate: Candidate) -> Candidate:
        outcome = candidate.outcome.copy()
        self._confirmation.confirm(candidate.plan, outcome)
        return replace(candidate, outcome=outcome)
