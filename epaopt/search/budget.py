"""How long a search may go on, and what it has found so far."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

DEFAULT_SECONDS = 60.0
# Reading and compiling before a search may take this long before they are taken out of its time.
_GRACE_SECONDS = 6.0
# A search that has to be repeatable cannot ask how many workers there are, so it always splits this way.
_REPEATABLE_LANES = 4

Progress = Callable[[float, float | None], None]


@dataclass(frozen=True)
class SearchSummary:
    """`history` is (seconds, best cost). `bound` is a cost that no answer to `bound_model` can beat."""

    method: str
    seed: int
    evaluations: int
    search_seconds: float
    stopped_by: str
    history: tuple[tuple[float, float], ...] = ()
    bound: float | None = None
    bound_model: str | None = None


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

    def affords(self, evaluations: float) -> bool:
        return self.share < 1 and self.evaluations + evaluations <= (self.allowance.evaluations or math.inf)

    @property
    def share(self) -> float:
        """How much of the allowance is used, from 0 to 1."""
        left = self.seconds_left
        if self.halt[0] or left <= 0:
            return 1.0
        if self.allowance.evaluations is None:
            return 1 - left / self.allowance.seconds
        return min(1.0, math.ceil(self.evaluations) / max(self.allowance.evaluations, 1e-9))


class Budget:
    """The whole search's account. `halt` is a flag that compiled loops poll."""

    def __init__(
        self,
        seed: int,
        seconds: float | None,
        evaluations: int | None,
        workers: int | None,
        progress: Progress | None = None,
    ) -> None:
        self.seed, self.max_evaluations = seed, evaluations
        self.seconds = seconds or (math.inf if evaluations else DEFAULT_SECONDS)
        self.workers = workers or _cores()
        self.lanes = _REPEATABLE_LANES if evaluations else self.workers
        self.halt = np.zeros(1, np.int8)
        self.evaluations = 0
        self.history: list[tuple[float, float]] = []
        self._reason: str | None = None
        self._progress, self._lock = progress, threading.Lock()
        self._started = time.monotonic()

    def start(self, reserve: float = 0.0) -> None:
        """Start the clock. Slow preparation, and a slow finish of `reserve` seconds, shorten the search."""
        now = time.monotonic()
        late = max(0.0, now - self._started + reserve - _GRACE_SECONDS)
        self.seconds, self._started = (max(self.seconds - late, min(self.seconds / 4, 2.0), self.seconds / 10), now)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def share(self) -> float:
        """How much is spent, from 0 to 1: of the evaluations where they are limited, else of the time."""
        return min(
            1.0, self.evaluations / self.max_evaluations if self.max_evaluations else self.elapsed / self.seconds
        )

    @property
    def spent(self) -> bool:
        if self.elapsed >= self.seconds:
            self.stop("time_limit")
        elif self.max_evaluations and self.evaluations >= self.max_evaluations:
            self.stop("max_evals")
        return bool(self.halt[0])

    def stop(self, reason: str) -> None:
        self._reason = self._reason or reason
        self.halt[0] = 1

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Inside, Ctrl-C halts the search in place of raising, so that what it has found is handed in."""
        ours = threading.current_thread() is threading.main_thread()
        ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if ours:
            signal.signal(signal.SIGINT, lambda *_: self.stop("interrupted"))
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def allowances(self, share: float, least_evaluations: int = 1) -> list[Allowance]:
        """One allowance for each lane, together `share` of the whole budget or what is left of it."""
        left = self.seconds - self.elapsed
        if not self.max_evaluations:
            seconds = share * self.seconds
            return [Allowance(left if left < 1.4 * seconds else seconds, None)] * self.lanes
        rest = self.max_evaluations - self.evaluations
        total = min(rest, max(round(share * self.max_evaluations), least_evaluations * self.lanes))
        counts = (total // self.lanes + (lane < total % self.lanes) for lane in range(self.lanes))
        return [Allowance(left, count) for count in counts if count]

    def found(self, cost: float) -> None:
        """Note a feasible answer. Any thread may call this."""
        with self._lock:
            if not self.history or cost < self.history[-1][1]:
                self.history.append((self.elapsed, float(cost)))

    def report(self) -> None:
        if self._progress:
            share = max(self.share, min(1.0, self.elapsed / self.seconds))
            self._progress(share, self.history[-1][1] if self.history else None)

    def summary(self, method: str, bound: float | None = None, bound_model: str | None = None) -> SearchSummary:
        return SearchSummary(
            method, self.seed, self.evaluations, self.elapsed, self._reason or "converged", tuple(self.history),
            bound, bound_model,
        )  # fmt: skip


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
