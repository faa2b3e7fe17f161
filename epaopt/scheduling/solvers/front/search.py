"""The front of cost against starts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from epaopt.base.compiled import kernel
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.judge import Judge
from epaopt.scheduling.simulate.penalties import hourly_costs
from epaopt.scheduling.simulate.plans import plan_of
from epaopt.scheduling.simulate.switching import Switching, switching_of
from epaopt.scheduling.solvers import stages
from epaopt.scheduling.solvers.annealing import search as annealing
from epaopt.scheduling.solvers.annealing.moves import mutate
from epaopt.scheduling.solvers.solver import Found, kept_policies
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.search.pareto import pareto_search
from epaopt.search.random import random_state
from epaopt.service.cost import StartPrice

_START_PRICES = (0.1, 0.5, 2.0, 30.0)  # in hours of running an average pump
# Shares of the budget
_CHEAPEST_SHARE, _FIRST_PRICE_ENDS, _SHARE_PER_PRICE = 0.3, 0.42, 0.12
_POPULATION = 60


@kernel
def _mutate_all(plans: np.ndarray, limits: Switching, random: np.ndarray) -> None:
    for at in range(len(plans)):
        mutate(plans[at], limits, random)


def solve(problem: Problem, starts: Sequence[Policy], budget: Budget) -> Found:
    """NSGA-II is seeded with the cheapest plans, and with those that are cheapest as starts get dearer."""
    seeds = policies = stages.solve(problem, starts, budget, _CHEAPEST_SHARE).policies
    for at, price in enumerate(_START_PRICES):
        budget.begin(stage := f"starts {at}", _FIRST_PRICE_ENDS + _SHARE_PER_PRICE * at, same_question=True)
        dearer = replace(
            problem, costs=(*problem.costs, StartPrice(problem.pumps, price * hourly_costs(problem).mean()))
        )
        policies = annealing.solve(dearer, [*kept_policies(problem, budget, stage)[:1], *policies[:1]], budget).policies
        seeds = seeds + policies
    if budget.given_up:
        return Found(seeds)
    budget.begin("last", 1.0, same_question=True)
    limits = switching_of(problem)

    def mutated(points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        changed = points.reshape(-1, *problem.shape).copy()
        _mutate_all(changed, limits, random_state(int(random.integers(2**62))))
        return changed.reshape(points.shape)

    with open_workers(partial(Judge, problem), budget) as workers:

        def judge(points: np.ndarray) -> np.ndarray:
            return workers.split(Judge.run, points.reshape(-1, *problem.shape))[:, [0, 2, 1]]

        rows = np.array(
            [plan.ravel() for plan in (*(plan_of(problem, seed) for seed in seeds), *budget.archive.kept("front"))],
            np.uint8,
        )
        front = pareto_search(rows, judge, mutated, problem.shape[1], _POPULATION, budget) if len(rows) else rows
    return Found.of(problem, [point.reshape(problem.shape) for point in front]) if len(front) else Found(seeds)
