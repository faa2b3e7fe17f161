"""The default search: rounds of annealing runs, some from scratch and some from the best plans so far."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from epaopt.scheduling.annealer import COLD, TABLE_MEGABYTES, Annealer, Candidate, Run
from epaopt.scheduling.evaluator import holds
from epaopt.scheduling.moves import switching_of, todays_plan
from epaopt.scheduling.problem import Problem
from epaopt.scheduling.scales import hourly_costs, violation_prices
from epaopt.scheduling.triggers import TOP
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.units import HOUR

_ALL_TABLES_MEGABYTES = 520.0
_KEPT = 6
_LONGEST_ROUND = 0.2  # of the budget
_PATIENCE = 15  # evaluations without gain, for each choice squared, after which the search has converged


def search(problem: Problem, budget: Budget, run_seconds: float, starts: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The best plans of the budget's present stage, the best first. They are infeasible only if none was feasible.

    `run_seconds` is about how long EPANET takes to judge a plan. With no `starts`, it starts from today's operation.
    """
    hourly, limits = hourly_costs(problem), switching_of(problem)
    hours = 1 if problem.triggers else problem.slot / HOUR
    weights, scale = violation_prices(problem, hourly), hourly.mean() * max(hours, math.sqrt(hours))
    starts = sound_plans(problem, starts)
    random, pool = np.random.default_rng([budget.seed, budget.evaluations]), list[Candidate]()
    choices = len(problem.pumps) * min(
        problem.shape[1] * (3 if problem.triggers or limits.top.max() > 1 else 1), 2 * math.ceil(problem.horizon / HOUR)
    )
    megabytes = min(
        TABLE_MEGABYTES * max(1, len(problem.today.network.tanks) / 6), _ALL_TABLES_MEGABYTES / budget.workers
    )
    with open_workers(partial(Annealer, problem, megabytes), budget) as workers:
        workers.prepare(Annealer.compile)
        budget.start()
        # A round has to be long enough for EPANET to judge a fair number of plans in it.
        shortest = 0.0 if budget.max_evaluations else min(25 * run_seconds / budget.seconds, 0.5)
        share, improved_at, number, long_enough, first = (
            max(0.02, shortest),
            budget.evaluations,
            0,
            False,
            budget.evaluations,
        )
        while not budget.stage_over:
            runs = []
            for lane, allowance in enumerate(budget.allowances(min(share, budget.patience), 20)):
                start = (
                    pool[int(random.random() ** 3 * len(pool))]
                    if pool
                    else starts[lane % 2 % len(starts)]
                    if starts
                    else todays_plan(problem)
                )
                # A run that is too short to cool down from a melt stays close to its parent.
                melts = long_enough and (number + lane) % 2 and budget.stage_share < 0.8
                hot = scale * (0.4 if melts else 0.2 * 0.2 ** random.random())
                runs.append(Run(start, hot, COLD * scale, weights, (budget.seed, budget.evaluations, lane), allowance))
            results = workers.map(Annealer.anneal, runs)
            before, spent = pool[:1], sum(evaluations for _, evaluations in results)
            pool = _merged(pool, [candidate for candidate, _ in results if candidate], weights)
            budget.evaluations += spent
            for candidate in pool[:1]:
                budget.offer(*candidate.rank(weights), candidate.plan)
            if not before or _gain(before[0], pool[0], weights):
                improved_at = budget.evaluations
            elif budget.evaluations - first > 2 * (improved_at - first) + _PATIENCE * choices**2:
                break
            number += 1
            wanted, long_enough = 4 * choices * 1.1 ** min(number, 30) * len(runs), spent >= 2 * choices * len(runs)
            share = max(min(share * float(np.clip(wanted / max(spent, 1), 0.2, 3)), _LONGEST_ROUND), shortest)
    return [*(candidate.plan for candidate in pool), *starts[:2]]


def sound_plans(problem: Problem, points: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A checkpoint is a file, and may have been edited."""
    highest = np.append(np.full(problem.shape[1] - 1, TOP), 1) if problem.triggers else problem.top[:, None]
    shaped = (point for point in points if point.shape == problem.shape)
    return [np.array(point, np.uint8) for point in shaped if ((point >= 0) & (point <= highest)).all()]


def _merged(pool: list[Candidate], new: list[Candidate], weights: np.ndarray) -> list[Candidate]:
    """The best few. Plans of one cost are mostly the same plan on other pumps, so one of them is kept."""
    ranked = sorted([*new, *pool], key=lambda candidate: candidate.rank(weights))
    distinct = {f"{c.penalty(weights):.5g} {c.cost:.6g}": c for c in reversed(ranked)}
    return sorted(distinct.values(), key=lambda candidate: candidate.rank(weights))[:_KEPT]


def _gain(old: Candidate, new: Candidate, weights: np.ndarray) -> bool:
    if not holds(old.outcome):
        return new.penalty(weights) < 0.99 * old.penalty(weights)
    return new.cost < old.cost - 1e-5 * abs(old.cost)
