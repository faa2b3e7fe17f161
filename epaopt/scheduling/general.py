"""Schedules for the general search methods: a plan as the times at which each pump switches."""

import math
from functools import partial

import numpy as np

from epaopt.engine.plans import COST, STARTS, UNSOLVED
from epaopt.scheduling.evaluator import Confirmation, Evaluator, passes
from epaopt.scheduling.moves import count_switching, switching_of
from epaopt.scheduling.problem import Problem
from epaopt.scheduling.scales import hourly_costs, violation_prices
from epaopt.search.budget import Budget, Offer
from epaopt.search.cluster import open_workers
from epaopt.search.methods import Method
from epaopt.search.space import SearchSpace, run_method
from epaopt.units import DAY

_MOST_STARTS = 6  # a day, where none is set
_SEVERITY = 10  # a fixed penalty has to be high enough for any model


class Coding:
    """For each pump: its speed, whether it begins on, and two switch times for each start that it may make."""

    def __init__(self, problem: Problem) -> None:
        allowed = problem.rules.runs.max_starts
        self._rows, self._slots = len(problem.pumps), problem.slots
        per_day = max(1, min(problem.slots, DAY // problem.slot))
        self._switches = 2 * min(_MOST_STARTS if allowed is None else allowed, math.ceil(per_day / 2))
        days = np.repeat(np.arange(0, problem.slots, per_day), self._switches)
        self.lower = np.tile([1, 0, *days], self._rows)
        self.upper = np.array([[top, 1, *np.minimum(days + per_day, problem.slots)] for top in problem.top]).ravel()

    def plans(self, points: np.ndarray) -> np.ndarray:
        genes = points.reshape(len(points), self._rows, -1).astype(np.int64)
        flips = np.zeros((len(points), self._rows, self._slots + 1), np.uint8)
        np.add.at(flips, (*np.indices(genes.shape)[:2, :, :, 2:], genes[:, :, 2:]), 1)
        return ((np.cumsum(flips[:, :, :-1], axis=2) + genes[:, :, 1:2]) % 2 * genes[:, :, :1]).astype(np.uint8)


class Judge:
    """One worker's projects. A plan only gets the finer pass once it has passed the first."""

    def __init__(self, problem: Problem, halt: np.ndarray, _offer: Offer) -> None:
        runs, self._limits = passes(problem), switching_of(problem)
        self._evaluator, self._confirmation = Evaluator(problem, runs, halt), Confirmation(problem, runs, halt)
        hourly = hourly_costs(problem)
        self._prices, self._per_switch = _SEVERITY * violation_prices(problem, hourly)[UNSOLVED:], hourly.sum()

    def close(self) -> None:
        self._evaluator.close()
        self._confirmation.close()

    def run(self, plans: np.ndarray, to_beat: float = math.inf) -> np.ndarray:
        """Rows of cost, penalty and starts. The dearer checks are kept for plans that cost less than `to_beat`."""
        penalties = self._per_switch * np.array([count_switching(plan, self._limits)[1] for plan in plans], float)
        outcomes = np.zeros((len(plans), len(self._evaluator.passes), UNSOLVED + len(self._prices)))
        for which in range(len(self._evaluator.passes)):
            chosen = penalties == 0 if which else np.ones(len(plans), bool)
            outcomes[chosen, which] = self._evaluator.run(plans[chosen], which)
            penalties += self._penalty(outcomes[:, which])
        for at in np.flatnonzero((penalties == 0) & (outcomes[:, 0, COST] < to_beat)):
            self._confirmation.confirm(plans[at], outcomes[at])
            penalties[at] = self._penalty(outcomes[at]).sum()
        return np.column_stack([outcomes[:, 0, COST], penalties, outcomes[:, 0, STARTS]])

    def _penalty(self, outcomes: np.ndarray) -> np.ndarray:
        return np.maximum(outcomes[:, UNSOLVED:], 0) @ self._prices


def search(problem: Problem, budget: Budget, method: Method) -> list[np.ndarray]:
    coding, cheapest = Coding(problem), math.inf
    with open_workers(partial(Judge, problem), budget) as workers:

        def judge(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nonlocal cheapest
            cost, penalty, _ = workers.split(partial(Judge.run, to_beat=cheapest), coding.plans(points)).T
            cheapest = cost[penalty == 0].min(initial=cheapest)
            return cost, penalty

        workers.prepare(partial(Judge.run, plans=coding.plans(coding.lower[None])))
        budget.start()
        space = SearchSpace(coding.lower, coding.upper, True, judge, budget)
        return [coding.plans(point[None])[0] for point in run_method(method, space)]
