"""A plan that EPANET has run."""

from dataclasses import dataclass

import numpy as np

from epaopt.engine.plans import COST, UNSOLVED


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan and its outcome in EPANET, by pass. `trajectory` is its way through the annealer's response table."""

    plan: np.ndarray
    outcome: np.ndarray
    trajectory: np.ndarray | None = None
    shortfall_cost: float = 0.0  # the price of the water by which tanks end under their target levels

    @property
    def cost(self) -> float:
        return float(self.outcome[0, COST])

    @property
    def worth(self) -> float:
        return self.cost + self.shortfall_cost

    def penalty(self, weights: np.ndarray) -> float:
        return float((np.maximum(self.outcome[:, UNSOLVED:], 0) @ weights[UNSOLVED:]).sum())

    def score(self, weights: np.ndarray) -> float:
        return self.cost + self.penalty(weights)

    def rank(self, weights: np.ndarray) -> tuple[float, float]:
        """Feasible plans by cost, ahead of all others by how far they are from feasible."""
        return self.penalty(weights), self.worth
