"""Designs for the general search methods: one integer for each group of pipes."""

from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from epaopt.engine.designs import COST, VIOLATION
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.search.methods import Method
from epaopt.search.space import SearchSpace, run_method
from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator, open_evaluator
from epaopt.sizing.problem.problem import Problem

_PER_METRE, _FOR_ANY = 0.005, 0.002  # what violations cost, as shares of the largest design's cost


def search(problem: Problem, budget: Budget, method: Method) -> list[Candidate]:
    choices, own = problem.choices, Evaluator(problem, np.zeros(1, np.int8))
    largest = own.judge(choices.largest)
    with open_workers(partial(open_evaluator, problem), budget) as workers:

        def judge(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            outcomes = workers.split(Evaluator.run, points)
            return outcomes[:, COST], abs(largest.cost) * (
                _PER_METRE * outcomes[:, VIOLATION] + _FOR_ANY * (outcomes[:, VIOLATION] > 0)
            )

        def diameters(point: np.ndarray) -> pd.Series:
            sizes = choices.chosen(choices.diameter, point.astype(np.int64))
            return pd.Series(np.round(1000 * sizes, 6), choices.ids, name="diameter_mm")

        budget.start()
        names = [",".join(compress(choices.ids, choices.group == group)) for group in range(len(choices.largest))]
        space = SearchSpace(choices.smallest, choices.largest, True, judge, budget, names, diameters)
        points = run_method(method, space)
    pool = sorted([largest, *map(own.judge, [choices.todays, *points])], key=lambda candidate: candidate.rank)
    own.close()
    return pool
