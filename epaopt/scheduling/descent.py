"""Successive linear programming, for models with so many pumps and tanks that annealing is too slow.

Each step surveys the plan in EPANET and lets a mixed-integer program choose the pump-hours to switch over,
on the linear model that the survey gives. The prices of switching over and of violations rise as a run goes
on: early steps move much pumping to cheap hours, and late ones mostly mend what the model got wrong.
"""

import math
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from epaopt.engine.plans import UNSOLVED
from epaopt.scheduling.annealer import Candidate
from epaopt.scheduling.auto import sound_plans
from epaopt.scheduling.evaluator import Confirmation, Evaluator, holds, passes
from epaopt.scheduling.moves import switching_of, todays_plan, within_limits
from epaopt.scheduling.outlook import Outlook
from epaopt.scheduling.problem import Problem
from epaopt.scheduling.scales import hourly_costs, violation_prices
from epaopt.scheduling.survey import Survey
from epaopt.search.budget import Allowance, Budget, Meter, Offer
from epaopt.search.cluster import open_workers
from epaopt.units import HOUR

_STEPS = 10  # until a run turns from saving to mending, and without gain until it ends
_REACH, _LEAST_REACH = 0.03, 8.0  # the share of a plan that a first step may change, and the fewest pump-slots
_STALE = 0.06  # the share of a plan that may change before it is surveyed again


@dataclass(frozen=True, eq=False)
class Descent:
    """`boldness`, up to 1, is how large the first steps are."""

    start: np.ndarray
    boldness: float
    seeds: tuple[int, ...]
    allowance: Allowance


class Descender:
    """One worker's projects."""

    def __init__(self, problem: Problem, halt: np.ndarray, offer: Offer) -> None:
        self._problem, self._halt, self._offer = problem, halt, offer
        runs = passes(problem)
        self._rig, self._hourly = runs[0].rig, hourly_costs(problem)
        self._weights, self._survey = violation_prices(problem, self._hourly), Survey(problem, self._rig, halt)
        self._evaluator, self._confirmation = Evaluator(problem, runs, halt), Confirmation(problem, runs, halt)

    def close(self) -> None:
        self._evaluator.close()
        self._confirmation.close()

    def compile(self) -> None:
        self._evaluator.run(todays_plan(self._problem)[None][:0])

    def descend(self, run: Descent) -> tuple[Candidate, int]:
        meter, random = Meter(run.allowance, self._halt), np.random.default_rng(run.seeds)
        passes, best = self._evaluator.passes, self._judge(run.start)
        current, surveyed, slopes, margins, best_at = best, run.start, None, None, 0
        reach, doubts = max(_LEAST_REACH, run.boldness * _REACH * run.start.size), np.ones(run.start.shape)
        insistence = np.ones(len(self._weights))  # a limit that stays broken gets dearer
        meter.evaluations += 1
        step_seconds = 0.0  # a step cannot be cut short on a cluster, so none is begun that would end late
        for step in range(10 * _STEPS):
            late = min(1.0, max(step / _STEPS, meter.share / 0.3))
            if (
                meter.share >= 1
                or step_seconds > meter.seconds_left
                or (holds(best.outcome) and step > best_at + _STEPS)
            ):
                break
            if slopes is None or ((current.plan != surveyed).mean() > _STALE and meter.share < 0.8):
                slopes, surveyed = self._survey.slopes(current.plan, passes[0]), current.plan
            began = time.monotonic()
            if slopes is None or not (margins := margins or self._survey.margins(current.plan, passes)):
                break
            insistence = np.minimum(insistence * np.where((current.outcome > 0).any(axis=0), 1.7, 1), 100)
            weights = self._weights * (2 + 18 * late) * insistence
            outlook = Outlook(
                self._problem,
                self._rig,
                current.plan,
                margins,
                slopes.reversed(current.plan != surveyed),
                weights,
                insistence,
            )
            prices = 0.05 * 10**late * doubts * random.uniform(0.7, 1.3, doubts.shape) * self._hourly[:, None]
            seconds = math.inf if run.allowance.evaluations else min(meter.seconds_left, 4.0)
            plan = outlook.best_plan(prices, round(reach), seconds, self._halt)
            trial = self._solvable(plan, current)
            meter.evaluations += 1 + len(doubts)
            step_seconds = time.monotonic() - began
            if self._halt[0]:
                break
            if trial.rank(self._weights) < best.rank(self._weights):
                best, best_at = trial, step
            if trial.score(weights) < current.score(weights):
                current, margins, reach = trial, None, reach * (1.2 - 0.3 * late)
            else:  # some of the changes mislead, so a random part of them is shunned
                doubts[(plan != current.plan) & (random.random(doubts.shape) < 0.5)] *= 30
                reach *= 0.6
            reach = max(reach, _LEAST_REACH)
        return best, math.ceil(meter.evaluations)

    def _solvable(self, plan: np.ndarray, current: Candidate) -> Candidate:
        """EPANET may fail to balance when much switches at once. The changes about that time are then taken back."""
        for _ in range(3):
            trial = self._judge(plan)
            unsolved = trial.outcome[:, UNSOLVED].max()
            if unsolved <= current.outcome[:, UNSOLVED].max():
                return trial
            slot = int((self._rig.horizon - unsolved * HOUR + 600) // self._rig.slot)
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
    with open_workers(partial(Descender, problem), budget) as workers:
        workers.prepare(Descender.compile)
        budget.start()
        while not budget.stage_over and failures < 3:
            start = pool[0].plan if pool else starts[0] if starts else todays_plan(problem)
            runs = [
                Descent(
                    start,
                    0.5 ** (2 * random.random() if pool else lane % 2),
                    (budget.seed, budget.evaluations, lane),
                    allowance,
                )
                for lane, allowance in enumerate(
                    budget.allowances(budget.patience, 4 * len(problem.pumps), divisible=False)
                )
            ]
            results, before = workers.map(Descender.descend, runs), pool[:1]
            budget.evaluations += sum(evaluations for _, evaluations in results)
            pool = sorted([*pool, *(c for c, _ in results)], key=lambda candidate: candidate.rank(weights))[:4]
            for candidate in pool[:1]:
                budget.offer(*candidate.rank(weights), candidate.plan)
            failures = failures + 1 if pool[:1] == before else 0
    return [*(candidate.plan for candidate in pool), *starts[:1]]
