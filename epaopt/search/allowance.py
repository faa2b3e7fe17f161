"""One task's share of a budget, and its count of what it has spent."""

import math
import time
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Allowance:
    """One task's share. With `evaluations` set, the clock only ever cuts the task short."""

    seconds: float
    evaluations: int | None


@dataclass
class Meter:
    """A task's count of what it has spent."""

    allowance: Allowance
    halt: np.ndarray
    evaluations: float = 0.0
    _started: float = field(default_factory=time.monotonic)

    @property
    def seconds_left(self) -> float:
        return self.allowance.seconds - (time.monotonic() - self._started)

    def solving_seconds(self, most: float) -> float:
        """For one linear program. A search that has no time limit must not read the clock."""
        return math.inf if math.isinf(self.allowance.seconds) else most

    def spend(self, evaluations: int) -> None:
        """As far as the allowance goes."""
        self.evaluations = min(self.evaluations + evaluations, self.allowance.evaluations or math.inf)

    def affords(self, evaluations: float) -> bool:
        return self.share < 1 and self.evaluations + evaluations <= (self.allowance.evaluations or math.inf)

    @property
    def progress(self) -> float:
        """As `share`, or that of the time if more of it is used. For work that has to be wound up in time."""
        if (share := self.share) >= 1 or math.isinf(self.allowance.seconds):
            return share
        return max(share, 1 - self.seconds_left / self.allowance.seconds)

    @property
    def share(self) -> float:
        """How much of the allowance is used, from 0 to 1."""
        left = self.seconds_left
        if self.halt[0] or left <= 0:
            return 1.0
        if self.allowance.evaluations is None:
            return 1 - left / self.allowance.seconds
        return min(1.0, math.ceil(self.evaluations) / max(self.allowance.evaluations, 1e-9))
