"""Fronts of two objectives, by pymoo's NSGA-II on integer variables."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from epaopt.search.budget import Budget
from epaopt.search.space import BudgetSpentError

MOST_POINTS = 250
Vary = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def non_dominated(objectives: np.ndarray) -> np.ndarray:
    """The rows that no other beats in both columns, by rising first column."""
    order = np.lexsort(objectives.T[::-1])
    second = objectives[order, 1]
    return order[second < np.minimum.accumulate(np.append(np.inf, second[:-1]))]


def thinned(objectives: np.ndarray, most: int) -> np.ndarray:
    """Rows of a sorted front, less those that add least to its hypervolume. The ends stay."""
    kept = np.arange(len(objectives))
    while len(kept) > most:
        steps = np.abs(np.diff(objectives[kept], axis=0))
        kept = np.delete(kept, 1 + (steps[1:, 0] * steps[:-1, 1]).argmin())
    return kept


def _spread(points: np.ndarray, front: np.ndarray, most: int) -> list[np.ndarray]:
    return list(points[thinned(front, most)])


def pareto_search(
    seeds: np.ndarray,
    judge: Callable[[np.ndarray], np.ndarray],
    mutate: Vary,
    block: int,
    population: int,
    budget: Budget,
) -> np.ndarray:
    """Every feasible point that was seen and that none beats, thinned, by rising first objective.

    `judge` gives rows of the two objectives and a violation. Crossover trades blocks of `block` variables.
    """
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.config import Config
    from pymoo.core.crossover import Crossover
    from pymoo.core.mutation import Mutation
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination

    Config.warnings["not_compiled"] = False
    random, count = np.random.default_rng([budget.seed, 2]), seeds.shape[1]

    class Blocks(Crossover):
        def _do(self, _problem: Any, parents: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
            """From a few blocks to half of them, since parents from far apart on the front mix badly."""
            shares = 0.5 * random.random((parents.shape[1], 1)) ** 2
            traded = np.repeat(random.random((parents.shape[1], count // block)) < shares, block, axis=1)
            return np.where(traded, parents[::-1], parents)

    class Own(Mutation):
        def _do(self, _problem: Any, points: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
            return mutate(points.astype(seeds.dtype), random)

    first = np.vstack([seeds, mutate(seeds[random.integers(len(seeds), size=max(population - len(seeds), 1))], random)])
    algorithm = NSGA2(population, first, crossover=Blocks(2, 2), mutation=Own(), eliminate_duplicates=False)
    algorithm.setup(Problem(count, 2, 1), termination=NoTermination(), seed=budget.seed)
    points, front, stale = seeds[:0], np.zeros((0, 2)), 0
    with suppress(BudgetSpentError):
        while not budget.spent and stale < 300:
            offspring = algorithm.ask()
            batch = offspring.get("X").astype(seeds.dtype)[: (budget.max_evaluations or 2**62) - budget.evaluations]
            figures = np.nan_to_num(judge(batch), nan=1e30, posinf=1e30)
            if budget.halt[0]:
                break
            budget.evaluations += len(batch)
            sound, before = figures[:, 2] <= 0, front
            points, front = np.vstack([points, batch[sound]]), np.vstack([front, figures[sound, :2]])
            points, front = (rows[non_dominated(front)] for rows in (points, front))
            stale = stale + 1 if np.array_equal(before, front) else 0
            budget.archive.keep("front", partial(_spread, points, front, population))
            budget.report()
            if len(batch) == len(offspring):
                algorithm.tell(offspring.set("F", figures[:, :2], "G", figures[:, 2:]))
    return points[thinned(front, MOST_POINTS)]
