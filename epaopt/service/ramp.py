"""A bound on how fast a flow changes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import HOUR
from epaopt.engine.replay import Replay
from epaopt.service import quantities
from epaopt.service.constraint import UPPER, Bound, Breach

_SEVERITY, _SEVERITY_PER_BOUND = 0.05, 0.1  # at the least, and for excesses as shares of the bound
_LEAST_FLOW = 1e-3  # m³/s


@dataclass(frozen=True, eq=False, kw_only=True)
class RampBound(Bound):
    """On the difference between any two values that are less than an hour apart."""

    side: int = UPPER

    def _changes(self, replay: Replay) -> np.ndarray:
        """By step and row: the greatest since an hour before."""
        values = quantities.series(replay, self.quantity)
        steps, changes = np.arange(len(values)), np.zeros(values.shape)
        first = (np.searchsorted(replay.time, replay.time - HOUR, "right") - 1).clip(0)
        for back in range(1, int((steps - first).max(initial=0)) + 1):
            np.maximum(changes, np.abs(values - values[np.maximum(steps - back, first)]), out=changes)
        return changes

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        changes = self._changes(replay)
        for row, excess in self._worst_first(changes.max(axis=0, initial=0.0), tolerance):
            step = changes[:, row].argmax()
            yield self._violation(Breach(replay.network, row, changes[step, row], excess, int(replay.time[step])))

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        excess = self._excess(self._changes(replay))
        shares = np.where(excess > self._allowed(tolerance), excess, 0.0) / self.bound.clip(_LEAST_FLOW)
        return _SEVERITY + _SEVERITY_PER_BOUND * float(np.log1p(shares.sum())) if shares.any() else 0.0
