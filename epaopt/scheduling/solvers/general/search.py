"""Schedules for the general search methods: a plan as the times at which each pump switches."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from epaopt.base.units import DAY, HOUR
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.judge import Judge
from epaopt.scheduling.simulate.switching import UNLIMITED, switching_of
from epaopt.scheduling.solvers.solver import Found
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.search.methods import Method
from epaopt.search.space import SearchSpace, run_method

_MOST_STARTS = 6  # a day, where none is set


class Coding:
    """For each pump: its speed, whether it begins on, and two switch times for each start that it may make."""

    def __init__(self, problem: Problem) -> None:
        allowed = switching_of(problem).max_starts
        self._problem = problem
        self._rows, self._slots = len(problem.pumps), problem.slots
        per_day = max(1, min(problem.slots, DAY // problem.slot))
        self._switches = 2 * min(_MOST_STARTS if allowed == UNLIMITED else allowed, math.ceil(per_day / 2))
        days = np.repeat(np.arange(0, problem.slots, per_day), self._switches)
        self.lower = np.tile([1, 0, *days], self._rows)
        self.upper = np.array([[top, 1, *np.minimum(days + per_day, problem.slots)] for top in problem.top]).ravel()

    @property
    def names(self) -> list[str]:
        switches = (f"switch {number}" for number in range(1, len(self.lower) // self._rows - 1))
        return [f"{pump} {what}" for pump, what in product(self._problem.pump_ids, ("speed", "begins on", *switches))]

    def speeds(self, point: np.ndarray) -> pd.DataFrame:
        problem = self._problem
        speeds = np.take_along_axis(problem.speeds[: self._rows], self.plans(point[None])[0], axis=1)
        return pd.DataFrame(speeds.T, pd.Index(problem.slot_edges[:-1] / HOUR, name="time_h"), problem.pump_ids)

    def plans(self, points: np.ndarray) -> np.ndarray:
        genes = points.reshape(len(points), self._rows, -1).astype(np.int64)
        flips = np.zeros((len(points), self._rows, self._slots + 1), np.uint8)
        np.add.at(flips, (*np.indices(genes.shape)[:2, :, :, 2:], genes[:, :, 2:]), 1)
        return ((np.cumsum(flips[:, :, :-1], axis=2) + genes[:, :, 1:2]) % 2 * genes[:, :, :1]).astype(np.uint8)


def solve(method: Method, problem: Problem, starts: Sequence[Policy], budget: Budget) -> Found:
    """The methods start at random, as their papers have them."""
    coding, cheapest = Coding(problem), math.inf
    with open_workers(partial(Judge, problem), budget) as workers:

        def judge(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nonlocal cheapest
            cost, penalty, _ = workers.split(partial(Judge.run, to_beat=cheapest), coding.plans(points)).T
            cheapest = cost[penalty == 0].min(initial=cheapest)
            return cost, penalty

        workers.prepare(partial(Judge.run, plans=coding.plans(coding.lower[None])))
        budget.start()
        space = SearchSpace(coding.lower, coding.upper, True, judge, budget, coding.names, coding.speeds)
        return Found.of(problem, [coding.plans(point[None])[0] for point in run_method(method, space)])
