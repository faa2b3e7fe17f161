"""Fronts of designs: cost against network resilience, or capital against running cost."""

from functools import partial

import numpy as np

from epaopt.engine.designs import COST, RESILIENCE, RUNNING, VIOLATION
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.search.pareto import non_dominated, pareto_search
from epaopt.sizing.evaluation.evaluator import Evaluator, open_evaluator
from epaopt.sizing.problem.problem import Problem


def objectives(problem: Problem, outcomes: np.ndarray) -> np.ndarray:
    """Both are to be made least."""
    if problem.front == "resilience":
        return np.column_stack([outcomes[:, COST], -outcomes[:, RESILIENCE]])
    return np.column_stack(
        [(outcomes[:, COST] - outcomes[:, RUNNING]) / problem.life.capital_recovery, outcomes[:, RUNNING]]
    )


def search(problem: Problem, budget: Budget, cheapest: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The front's designs and their outcomes. The seeds are the cheapest designs, grown step by step to the largest."""
    choices, random = problem.choices, np.random.default_rng(budget.seed)
    growth = np.linspace(0, 1, 60)[:, None] ** 2 * (choices.largest - cheapest[0]).max()
    grown = np.minimum(cheapest[0] + np.floor(growth + random.random((60, len(choices.largest)))), choices.largest)
    seeds = np.vstack([*cheapest, *budget.archive.kept("front"), grown]).astype(np.int16)

    def mutated(designs: np.ndarray, random: np.random.Generator) -> np.ndarray:
        changed = random.random(designs.shape) < random.uniform(0.5, 3, (len(designs), 1)) / designs.shape[1]
        steps = random.choice([-1, 1], designs.shape) * random.geometric(0.75, designs.shape)
        return np.clip(designs + changed * steps, choices.smallest, choices.largest).astype(np.int16)

    with open_workers(partial(open_evaluator, problem), budget) as workers:

        def judge(designs: np.ndarray) -> np.ndarray:
            outcomes = workers.split(Evaluator.run, designs)
            return np.column_stack([objectives(problem, outcomes), outcomes[:, VIOLATION]])

        designs = np.vstack([cheapest[0], *pareto_search(seeds, judge, mutated, 1, 200, budget)])
    own = Evaluator(problem, np.zeros(1, np.int8))
    outcomes = own.run(designs)
    own.close()
    sound = np.flatnonzero(outcomes[:, VIOLATION] <= 0)
    kept = sound[non_dominated(objectives(problem, outcomes[sound]))]
    return designs[kept], outcomes[kept]
