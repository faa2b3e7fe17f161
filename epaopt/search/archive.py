"""What a search has found so far: the best points of each stage, and the history of the best cost."""

import math
import threading
from collections.abc import Callable
from typing import Protocol

import numpy as np

_KEPT = 4

Points = dict[str, list[np.ndarray]]  # by stage, the best first


class Offer(Protocol):
    """Takes note of a point. Among points that keep the limits, its `surcharge` counts beside its cost."""

    def __call__(self, violation: float, cost: float, point: np.ndarray, surcharge: float = 0.0, /) -> None: ...


class Archive:
    """`history` is (seconds, cost), by the `clock`, and `convergence` is (evaluations, cost), by the `counter`.

    `best` is the violation and the cost of this attempt's best point.
    `resumed` are the points of a checkpoint.
    """

    def __init__(self, clock: Callable[[], float], counter: Callable[[], int]) -> None:
        self.history: list[tuple[float, float]] = []
        self.convergence: list[tuple[int, float]] = []
        self._counter = counter
        self.best: tuple[float, float] | None = None
        self.resumed: Points = {}
        self._clock, self._lock, self._stage = clock, threading.Lock(), ""
        self._offers: list[tuple[float, float, np.ndarray]] = []
        self._kept: dict[str, Callable[[], list[np.ndarray]]] = {}

    def begin(self, stage: str | None = None) -> None:
        """Without a stage, a new attempt at the last one."""
        self._stage, self._offers = stage or self._stage, []
        self.best = self.best if stage else None

    @property
    def points(self) -> Points:
        return {stage: self.kept(stage) for stage in {*self.resumed, *list(self._kept)}}

    def kept(self, stage: str) -> list[np.ndarray]:
        """The best points of a stage, from this run or else from the checkpoint."""
        return self._kept[stage]() if stage in self._kept else self.resumed.get(stage, [])

    def keep(self, stage: str, points: Callable[[], list[np.ndarray]]) -> None:
        self._kept[stage] = points

    def offer(self, violation: float, cost: float, point: np.ndarray, surcharge: float = 0.0) -> None:
        """Note a point of the present stage. Any thread may call this."""
        if violation <= 0:
            self.found(cost)
        with self._lock:
            self.best = min((violation, cost), self.best or (math.inf, math.inf))
            others = (offer for offer in self._offers if not np.array_equal(offer[2], point))
            self._offers = sorted([*others, (violation, cost + surcharge, point)], key=lambda offer: offer[:2])[:_KEPT]
            stage, points = self._stage, [offer[2] for offer in self._offers]
            self.keep(stage, lambda: [*points, *self.resumed.get(stage, [])[:1]])

    def found(self, cost: float) -> None:
        """Note a feasible answer. Any thread may call this."""
        with self._lock:
            if not self.history or cost < self.history[-1][1]:
                self.history.append((self._clock(), float(cost)))
                self.convergence.append((self._counter(), float(cost)))
