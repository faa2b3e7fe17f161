"""Costs and penalties for batches of plans, for the methods that work on a population."""

import math

import numpy as np

from epaopt.engine.plans import COST, STARTS, UNSOLVED
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.evaluator import Confirmation, Evaluator, passes
from epaopt.scheduling.simulate.penalties import hourly_costs, violation_prices
from epaopt.scheduling.simulate.switching import count_switching, switching_of
from epaopt.search.archive import Offer

_SEVERITY = 10  # a fixed penalty has to be high enough for any model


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
