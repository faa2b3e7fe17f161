"""The steps of a run, and rounds of runs."""

import math
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.plans import UNSOLVED
from epaopt.scheduling.evaluation.candidate import Candidate
from epaopt.scheduling.evaluation.evaluator import Confirmation, Evaluator, holds, passes
from epaopt.scheduling.evaluation.penalties import hourly_costs, violation_prices
from epaopt.scheduling.evaluation.switching import sound_plans, switching_of, todays_plan, within_limits
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.successive_lp.linear_model import LinearModel
from epaopt.scheduling.successive_lp.sensitivities import SensitivityAnalysis
from epaopt.scheduling.successive_lp.tuning import TUNING
from epaopt.search.budget import Allowance, Budget, Meter, Offer
from epaopt.search.cluster import open_workers

_TAKE_BACKS = 3
_UNSOLVED_LEAD = 600  # s; a step's faults count for at least five minutes, which hides when they came
_KEPT_PLANS = 4


@dataclass(frozen=True, eq=False)
class Run:
    """`boldness`, up to 1, is how large the first steps are."""

    start: np.ndarray
    boldness: float
    seeds: tuple[int, ...]
    allowance: Allowance


class SuccessiveLP:
    """One worker's projects."""

    def __init__(self, problem: Problem, halt: np.ndarray, offer: Offer) -> None:
        self._problem, self._halt, self._offer = problem, halt, offer
        runs = passes(problem)
        self._spec, self._hourly = runs[0].spec, hourly_costs(problem)
        self._weights, self._analysis = (
            violation_prices(problem, self._hourly),
            SensitivityAnalysis(problem, self._spec, halt),
        )
        self._evaluator, self._confirmation = Evaluator(problem, runs, halt), Confirmation(problem, runs, halt)

    def close(self) -> None:
        self._evaluator.close()
        self._confirmation.close()

    def compile(self) -> None:
        self._evaluator.run(todays_plan(self._problem)[None][:0])

    def descend(self, run: Run) -> tuple[Candidate, int]:
        meter, random = Meter(run.allowance, self._halt), np.random.default_rng(run.seeds)
        current = best = self._judge(run.start)
        meter.evaluations += 1
        linearised_at, slopes, margins = run.start, None, None
        region = max(TUNING.least_region, run.boldness * TUNING.first_region * run.start.size)
        shunning, growth = np.ones(run.start.shape), np.ones(len(self._weights))
        best_step, step_seconds = 0, 0.0
        for step in range(10 * TUNING.steps):
            lateness = min(1.0, max(step / TUNING.steps, meter.share / TUNING.late_after))
            has_stalled = holds(best.outcome) and step > best_step + TUNING.steps
            # A step cannot be cut short on a cluster, so none is begun that would end late.
            if meter.share >= 1 or step_seconds > meter.seconds_left or has_stalled:
                break
            is_stale = (current.plan != linearised_at).mean() > TUNING.stale_after
            if slopes is None or (is_stale and meter.share < TUNING.last_refresh):
                slopes, linearised_at = self._analysis.slopes(current.plan, self._evaluator.passes[0]), current.plan
            began = time.monotonic()
            if slopes is None or not (
                margins := margins or self._analysis.margins(current.plan, self._evaluator.passes)
            ):
                break

            is_broken = (current.outcome > 0).any(axis=0)
            growth = np.minimum(growth * np.where(is_broken, TUNING.penalty_growth, 1), TUNING.greatest_growth)
            weights = self._weights * (TUNING.early_penalty + TUNING.added_penalty_late * lateness) * growth
            here = slopes.reversed(current.plan != linearised_at)
            model = LinearModel(self._problem, self._spec, current.plan, margins, here, weights, growth)
            flip_hours = TUNING.early_flip_price * TUNING.late_flip_factor**lateness * shunning
            prices = flip_hours * random.uniform(*TUNING.flip_noise, shunning.shape) * self._hourly[:, None]
            seconds = math.inf if run.allowance.evaluations else min(meter.seconds_left, TUNING.seconds)
            plan = model.best_plan(prices, round(region), seconds, self._halt)
            trial = self._solvable(plan, current)
            meter.evaluations += 1 + len(plan)
            step_seconds = time.monotonic() - began
            if self._halt[0]:
                break

            if trial.rank(self._weights) < best.rank(self._weights):
                best, best_step = trial, step
            if trial.score(weights) < current.score(weights):
                current, margins = trial, None
                region *= TUNING.early_growth - TUNING.growth_lost_late * lateness
            else:
                shunned = (plan != current.plan) & (random.random(shunning.shape) < TUNING.shunned_share)
                shunning[shunned] *= TUNING.shunned_factor
                region *= TUNING.shrinking
            region = max(region, TUNING.least_region)
        return best, math.ceil(meter.evaluations)

    def _solvable(self, plan: np.ndarray, current: Candidate) -> Candidate:
        """EPANET may fail to balance when much switches at once. The changes about that time are then taken back."""
        for _ in range(_TAKE_BACKS):
            trial = self._judge(plan)
            unsolved = trial.outcome[:, UNSOLVED].max()
            if unsolved <= current.outcome[:, UNSOLVED].max():
                return trial
            slot = int((self._spec.horizon - unsolved * HOUR + _UNSOLVED_LEAD) // self._spec.slot)
            changed = np.flatnonzero((plan != current.plan)[:, : slot + 1].any(axis=0))
            if not len(changed):
                break
            plan = plan.copy()
            plan[:, changed[-1]] = current.plan[:, changed[-1]]
            plan = within_limits(plan, switching_of(self._problem))
        return current

    def _judge(self, plan: np.ndarray) -> Candidate:
        candidate = Candidate(plan, self._evaluator.run_all(plan))
        if holds(candidate.outcome):
            self._confirmation.confirm(plan, candidate.outcome)
        if not self._halt[0]:
            self._offer(*candidate.rank(self._weights), plan)
        return candidate


def search(problem: Problem, budget: Budget, _run_seconds: float, starts: list[np.ndarray]) -> list[np.ndarray]:
    """The best plans of the budget's present stage, the best first."""
    weights, pool = violation_prices(problem, hourly_costs(problem)), list[Candidate]()
    starts = sound_plans(problem, starts)
    random, failures = np.random.default_rng([budget.seed, budget.evaluations]), 0
    with open_workers(partial(SuccessiveLP, problem), budget) as workers:
        workers.prepare(SuccessiveLP.compile)
        budget.start()
        while not budget.stage_over and failures < TUNING.fruitless_rounds:
            start = pool[0].plan if pool else next(iter(starts), None)
            start = todays_plan(problem) if start is None else start
            runs = []
            for lane, allowance in enumerate(
                budget.allowances(budget.patience, 4 * len(problem.pumps), divisible=False)
            ):
                halvings = 2 * random.random() if pool else lane % 2
                runs.append(Run(start, 0.5**halvings, (budget.seed, budget.evaluations, lane), allowance))
            results, before = workers.map(SuccessiveLP.descend, runs), pool[:1]
            budget.evaluations += sum(evaluations for _, evaluations in results)
            pool = sorted([*pool, *(c for c, _ in results)], key=lambda candidate: candidate.rank(weights))[
                :_KEPT_PLANS
            ]
            for candidate in pool[:1]:
                budget.offer(*candidate.rank(weights), candidate.plan)
            failures = failures + 1 if pool[:1] == before else 0
    return [*(candidate.plan for candidate in pool), *starts[:1]]
