"""The default search: rounds of annealing runs, some from scratch and some from the best plans so far."""

import math
from functools import partial

import numpy as np

from epaopt.scheduling.annealer import Annealer, Candidate, Run
from epaopt.scheduling.evaluator import holds
from epaopt.scheduling.moves import todays_plan
from epaopt.scheduling.problem import Problem
from epaopt.scheduling.scales import hourly_costs, violation_prices
from epaopt.search.budget import Budget
from epaopt.search.workers import Workers
from epaopt.units import HOUR

_TABLE_MEGABYTES = 48.0  # for each worker
_ALL_TABLES_MEGABYTES = 400.0
_KEPT = 6
_COLD = 0.007  # temperatures are in hours of running an average pump
_LONGEST_ROUND = 0.2  # of the budget
_PATIENCE = 15  # evaluations without gain, for each choice squared, after which the search has converged


def search(problem: Problem, budget: Budget, reserve: float) -> list[Candidate]:
    """The best plans found, the best first. They are infeasible only if none was feasible."""
    hourly = hourly_costs(problem)
    weights, scale = (
        violation_prices(problem, hourly),
        hourly.mean() * max(problem.slot / HOUR, math.sqrt(problem.slot / HOUR)),
    )
    megabytes = min(_TABLE_MEGABYTES, _ALL_TABLES_MEGABYTES / budget.workers)
    start, random = todays_plan(problem), np.random.default_rng(budget.seed)
    choices = len(problem.pumps) * min(problem.slots, math.ceil(problem.horizon / HOUR) * 2)
    pool: list[Candidate] = []
    with Workers(partial(Annealer, problem, megabytes), budget) as workers:
        workers.prepare(Annealer.compile)
        budget.start(reserve)
        share, improved_at, number, long_enough = 0.02, 0, 0, False
        while not budget.spent:
            runs = []
            for lane, allowance in enumerate(budget.allowances(share, 20)):
                parent = pool[int(random.random() ** 3 * len(pool))] if pool else None
                # A run that is too short to cool down from a melt stays close to its parent.
                melts = long_enough and (number + lane) % 2 and budget.share < 0.8
                hot = scale * (0.4 if melts else 0.2 * 0.2 ** random.random())
                plan, trail = (parent.plan, parent.trail) if parent else (start, None)
                runs.append(Run(plan, trail, hot, _COLD * scale, weights, (budget.seed, number, lane), allowance))
            results = workers.map(Annealer.anneal, runs)
            before, spent = pool[:1], sum(evaluations for _, evaluations in results)
            pool = _merged(pool, [candidate for candidate, _ in results if candidate], weights)
            budget.evaluations += spent
            if not before or _gain(before[0], pool[0], weights):
                improved_at = budget.evaluations
            elif budget.evaluations > 2 * improved_at + _PATIENCE * choices**2:
                budget.stop("converged")
            number += 1
            wanted = 4 * choices * 1.1 ** min(number, 30) * len(runs)
            long_enough = spent >= 2 * choices * len(runs)
            share = min(share * float(np.clip(wanted / max(spent, 1), 0.2, 3)), _LONGEST_ROUND)
    return pool


def _merged(pool: list[Candidate], new: list[Candidate], weights: np.ndarray) -> list[Candidate]:
    """The best few. Plans of one cost are mostly the same plan on other pumps, so one of them is kept."""
    ranked = sorted([*new, *pool], key=lambda candidate: candidate.rank(weights))
    distinct = {f"{c.penalty(weights):.5g} {c.cost:.6g}": c for c in reversed(ranked)}
    return sorted(distinct.values(), key=lambda candidate: candidate.rank(weights))[:_KEPT]


def _gain(old: Candidate, new: Candidate, weights: np.ndarray) -> bool:
    if not holds(old.outcome):
        return new.penalty(weights) < 0.99 * old.penalty(weights)
    return new.cost < old.cost - 1e-5 * abs(old.cost)
