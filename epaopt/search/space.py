"""What a general search method sees of a problem: a box of variables, and a score for any batch of points."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from epaopt.search.budget import Budget

_KEPT = 8
_STAGE = "points"
# For a batch of points: each one's cost, and by how much it breaks the limits, priced as a cost.
Judge = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class BudgetSpentError(Exception):
    """Ends a search method from inside `SearchSpace.evaluate`."""


class SearchSpace:
    """A search method is any function that takes one of these and calls `evaluate` until it is done.

    Variables lie between `lower` and `upper`, and those marked `integer` are rounded. Draw random
    numbers from `random`. The best point is remembered, so a method returns nothing, and when the
    budget is spent `evaluate` ends it by an exception that it should let pass.
    `names` say what each variable is. `evaluate` multiplies penalties by `penalty_weight`, which a method may change.
    """

    def __init__(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        integer: bool | np.ndarray,
        judge: Judge,
        budget: Budget,
        names: Sequence[str] = (),
        decoder: Callable[[np.ndarray], Any] = np.array,
    ) -> None:
        self.lower, self.upper = np.array(lower, float), np.array(upper, float)
        self.integer = np.broadcast_to(integer, self.lower.shape)
        self.random = np.random.default_rng(budget.seed)
        self.names = list(names) or [f"x{at}" for at in range(len(self.lower))]
        self.penalty_weight = 1.0
        self._judge, self._budget, self._decoder = judge, budget, decoder
        self._best: list[tuple[float, float, bytes]] = []

    @property
    def best(self) -> np.ndarray | None:
        """The best point so far, as shares of each variable's range. After a checkpoint there is one from the start."""
        if not self._best:
            return None
        width = np.maximum(self.upper - self.lower + self.integer, 1e-300)
        return (np.frombuffer(self._best[0][2]) - self.lower + 0.5 * self.integer) / width

    def _recall(self) -> None:
        points = [point for point in self._budget.archive.kept(_STAGE) if point.shape == self.lower.shape]
        self._budget.begin(_STAGE, same_question=True)
        self._best = [
            (0.0, float(at), point.tobytes()) for at, point in enumerate(points)
        ]  # if there is no time to judge
        if points and not self._budget.spent:
            self._best = []
            self.evaluate(np.array(points))

    @property
    def progress(self) -> float:
        """The share of the budget that is spent."""
        return self._budget.share

    def from_unit(self, shares: np.ndarray) -> np.ndarray:
        """Points from shares of each variable's range. Each integer value gets an equal part."""
        points = self.lower + shares * (self.upper - self.lower + self.integer)
        return np.minimum(np.where(self.integer, np.floor(points), points), self.upper)

    def decode(self, point: np.ndarray) -> Any:
        """What a row stands for: a table of speeds or flows by time and pump, or a series of diameters or flows."""
        return self._decoder(self._admitted(point)[0])

    def _admitted(self, points: np.ndarray) -> np.ndarray:
        points = np.clip(np.atleast_2d(points), self.lower, self.upper)
        return np.where(self.integer, np.round(points), points)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """The cost plus penalties of each row. Lower is better, and all are finite."""
        budget = self._budget
        if budget.spent:
            raise BudgetSpentError
        affordable = self._admitted(points)[: (budget.max_evaluations or 2**62) - budget.evaluations]
        cost, penalty = (np.nan_to_num(part, nan=1e30, posinf=1e30) for part in self._judge(affordable))
        if not budget.halt[0]:  # a batch that was cut off holds no sound figures
            budget.evaluations += len(affordable)
            new = ((penalty[at], cost[at], affordable[at].tobytes()) for at in np.lexsort((cost, penalty))[:_KEPT])
            self._best = sorted({*self._best, *new})[:_KEPT]
            budget.archive.offer(*self._best[0][:2], np.frombuffer(self._best[0][2]))
            budget.report()
        if budget.spent or budget.given_up:
            raise BudgetSpentError
        return cost + self.penalty_weight * penalty


def run_method(method: Callable[[SearchSpace], object], space: SearchSpace) -> list[np.ndarray]:
    """The best points that the method came upon: feasible ones by cost, then the others by how far they are off."""
    with suppress(BudgetSpentError):
        space._recall()
        method(space)
    return [np.frombuffer(point) for *_, point in space._best]
