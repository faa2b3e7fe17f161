"""The front of cost against starts."""

from dataclasses import replace
from functools import partial

import numpy as np

from epaopt.base.compiled import kernel
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.judge import Judge
from epaopt.scheduling.simulate.penalties import hourly_costs
from epaopt.scheduling.simulate.switching import Switching, switching_of
from epaopt.scheduling.solvers.annealing import search as annealing
from epaopt.scheduling.solvers.annealing.moves import mutate
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.search.pareto import pareto_search
from epaopt.search.random import random_state

_START_PRICES = (0.1, 0.5, 2.0, 30.0)  # in hours of running an average pump
# Shares of the budget
CHEAPEST_SHARE, _FIRST_PRICE_ENDS, _SHARE_PER_PRICE = 0.3, 0.42, 0.12
_POPULATION = 60


@kernel
def _mutate_all(plans: np.ndarray, limits: Switching, random: np.ndarray) -> None:
    for at in range(len(plans)):
        mutate(plans[at], limits, random)


def search(problem: Problem, budget: Budget, run_seconds: float, cheapest: list[np.ndarray]) -> list[np.ndarray]:
    """NSGA-II is seeded with the `cheapest` plans, and with those that are cheapest as starts get dearer."""
    seeds = plans = cheapest
    for at, price in enumerate(_START_PRICES):
        budget.begin(f"starts {at}", _FIRST_PRICE_ENDS + _SHARE_PER_PRICE * at, same_question=True)
        dearer = replace(problem, start_cost=problem.start_cost + price * hourly_costs(problem).mean())
        plans = annealing.search(dearer, budget, run_seconds, [*budget.kept(f"starts {at}")[:1], *plans[:1]])
        seeds = seeds + plans
    if budget.given_up:
        return seeds
    budget.begin("last", 1.0, same_question=True)
    limits = switching_of(problem)

    def mutated(points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        changed = points.reshape(-1, *problem.shape).copy()
        _mutate_all(changed, limits, random_state(int(random.integers(2**62))))
        return changed.reshape(points.shape)

    with open_workers(partial(Judge, problem), budget) as workers:

        def judge(points: np.ndarray) -> np.ndarray:
            return workers.split(Judge.run, points.reshape(-1, *problem.shape))[:, [0, 2, 1]]

        rows = np.array([plan.ravel() for plan in (*seeds, *budget.kept("front"))], np.uint8)
        front = pareto_search(rows, judge, mutated, problem.shape[1], _POPULATION, budget) if len(rows) else rows
    return [point.reshape(problem.shape) for point in front] or seeds
