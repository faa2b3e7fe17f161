"""How long a search may go on, in all and in each of its attempts and stages."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from epaopt.search.allowance import Allowance
from epaopt.search.archive import Archive
from epaopt.search.checkpoint import Checkpoint, Saved

DEFAULT_SECONDS = 60.0
SLOW_MODELS_SECONDS = 120.0
# Reading and compiling before a search may take this long before they are taken out of its time.
GRACE_SECONDS = 8.0
# A search that has to be repeatable cannot ask how many workers there are, so it always splits this way.
_REPEATABLE_LANES = 4

_SAVE_SECONDS = 2.0
_CLUSTER_ROUND_SECONDS = 7.0  # a cluster's workers only tell what they found when a round ends
_FINAL_REASONS = ("interrupted", "workers_lost")  # others end only a part of the budget
_SHARE_TOLERANCE = 1e-3
_LEAST_PATIENCE = 0.05

Progress = Callable[[float, float | None], None]


@dataclass(frozen=True)
class SearchSummary:
    """`history` is (seconds, best cost), and `convergence` is (evaluations, best cost).

    `bound` is a cost that no answer to `bound_model` can beat.
    """

    method: str
    seed: int
    evaluations: int
    search_seconds: float
    stopped_by: str
    history: tuple[tuple[float, float], ...] = ()
    bound: float | None = None
    bound_model: str | None = None
    convergence: tuple[tuple[int, float], ...] = ()


class Budget:
    """`halt` is a flag that compiled loops poll."""

    def __init__(
        self,
        seed: int,
        seconds: float | None,
        evaluations: int | None,
        workers: int | None,
        progress: Progress | None = None,
        cluster: str | None = None,
    ) -> None:
        self.seed, self._all_evaluations, self._part = seed, evaluations, 1.0
        self._all_seconds = seconds or (math.inf if evaluations else DEFAULT_SECONDS)
        self.workers = workers or _cores()
        self.cluster, self.cluster_has_served = cluster, False
        self.halt = np.zeros(1, np.int8)
        self.evaluations = 0
        self.reserve, self.checking = 0.0, 0.0  # seconds that the caller needs after the search, and for a last check
        self.archive = Archive(lambda: self.elapsed, lambda: self.evaluations)
        self._reason: str | None = None
        self._parts_reason: str | None = None
        self.progress = progress
        self._started, self._running = time.monotonic(), False
        self._until, self._grace = 1.0, 0.0
        self._attempt_began, self._give_up_at, self._attempts = 0.0, math.inf, 0
        self._to_beat = math.inf
        self._checkpoint: Checkpoint | None = None
        self._resumed_seconds, self._saved_at = 0.0, 0.0

    @property
    def seconds(self) -> float:
        return self._part * self._all_seconds

    @property
    def max_evaluations(self) -> int | None:
        return self._all_evaluations and math.ceil(self._part * self._all_evaluations)

    def limit_time(self, seconds: float) -> None:
        self._all_seconds = seconds

    @contextmanager
    def part(self, share: float) -> Iterator[None]:
        """Inside, the budget is this share of itself."""
        self._part = share
        yield
        self._part = 1.0
        if not self.is_interrupted:
            self._parts_reason, self._reason, self.halt[0] = self._reason, None, 0

    def resume(self, checkpoint: Checkpoint) -> None:
        """Go on from this file if it exists, with what is left of the budget, and save to it every few seconds."""
        self._checkpoint, saved = checkpoint, checkpoint.load()
        self._resumed_seconds, self.evaluations, self.archive.resumed = saved.seconds, saved.evaluations, saved.points

    def save(self) -> None:
        if self._checkpoint:
            self._checkpoint.save(Saved(self.elapsed, self.evaluations, self.archive.points))
            self._saved_at = time.monotonic()

    def attempt(self, give_up_after: float = math.inf, to_beat: float = math.inf) -> None:
        """Begin on a question with what is left of the budget.

        After the share `give_up_after` of that, it is given up unless a feasible point costs less than `to_beat`.
        """
        self._attempt_began = self.share if self._attempts else 0.0
        self._attempts += 1
        self._give_up_at = self._attempt_began + give_up_after * max(1 - self._attempt_began, _SHARE_TOLERANCE)
        self._to_beat = to_beat
        self.archive.begin()

    def postpone_giving_up(self, share_of_rest: float) -> None:
        """For a method whose first point comes late, and still needs work."""
        self._give_up_at = max(self._give_up_at, self.share + share_of_rest * (1 - self.share))

    @property
    def all_infeasible(self) -> bool:
        """Whether this attempt has judged points, and none of them keeps the limits."""
        return self.archive.best is not None and self.archive.best[0] > 0

    @property
    def _succeeds(self) -> bool:
        return self.archive.best is not None and self.archive.best < (0.0, self._to_beat)

    @property
    def given_up(self) -> bool:
        is_late = self.share >= self._give_up_at - _SHARE_TOLERANCE
        return is_late and self.archive.best is not None and not self._succeeds

    @property
    def patience(self) -> float:
        """The share of the budget that may be spent before it is time to think of giving up."""
        return 1.0 if self._succeeds else min(max(self._give_up_at - self.share, _LEAST_PATIENCE), 1.0)

    def begin(self, stage: str, until: float = 1.0, same_question: bool = False) -> None:
        """A stage ends when the share `until` of the attempt is spent. A new question's costs start a new history."""
        self.archive.begin(stage)
        self._until = 1.0 if until == 1 else self._attempt_began + until * (1 - self._attempt_began)
        if self._running and not same_question:
            self.archive.history, self.archive.convergence = [], []

    def start(self) -> None:
        """Start the clock. Slow preparation, and a slow finish, shorten the search."""
        if not self._running:
            now = time.monotonic()
            late = now - self._started + self.reserve + self.checking - GRACE_SECONDS
            late, self._grace = max(late, 0.0), max(-late, 0.0)
            seconds = self._all_seconds
            self._all_seconds = max(seconds - late, min(seconds / 4, 2.0), seconds / 10)
            self.archive.history = [(self._resumed_seconds, cost) for _, cost in self.archive.history[-1:]]
            del self.archive.convergence[:-1]
            self._started, self._running = now - self._resumed_seconds, True

    def keep_back(self, seconds: float) -> None:
        """A check has taken this long. What neither `checking` nor the grace covers shortens the search."""
        more = max(seconds - self.checking, 0.0)
        excused = min(more, self._grace)
        self.checking, self._grace = self.checking + more, self._grace - excused
        self._all_seconds = max(self._all_seconds - (more - excused), min(self.elapsed, self._all_seconds))

    def excuse(self, seconds: float) -> None:
        """Take preparation that came after the start off the clock, as far as the grace lasts."""
        seconds = min(seconds, self._grace)
        self._started, self._grace = self._started + seconds, self._grace - seconds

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

    @property
    def stage_over(self) -> bool:
        return self.spent or self.given_up or (self._until < 1 and self.share >= self._until - _SHARE_TOLERANCE)

    @property
    def stage_share(self) -> float:
        return self.share / self._until

    @property
    def is_interrupted(self) -> bool:
        """Whether it was ended from outside, and not by being spent."""
        return self._reason in _FINAL_REASONS

    def stop(self, reason: str) -> None:
        if self._reason is None or (self._part < 1 and reason in _FINAL_REASONS):
            self._reason = reason
        self.halt[0] = 1

    def lose_cluster(self) -> None:
        self.cluster = None
        self.stop("workers_lost")

    def allowances(self, share: float, least_evaluations: int = 1, divisible: bool = True) -> list[Allowance]:
        """One allowance for each lane, together `share` of the whole budget or what is left of it.

        Work that is `divisible` may get less, so that a checkpoint keeps up with a cluster.
        """
        left = self.seconds - self.elapsed
        if not self.max_evaluations:
            seconds, left = share * self.seconds, left - (1 - self._until) * self.seconds
            seconds = (
                min(seconds, _CLUSTER_ROUND_SECONDS) if divisible and self.cluster and self._checkpoint else seconds
            )
            return [Allowance(left if left < 1.4 * seconds else seconds, None)] * self.workers
        rest, lanes = math.ceil(self._until * self.max_evaluations) - self.evaluations, _REPEATABLE_LANES
        total = min(rest, max(round(share * self.max_evaluations), least_evaluations * lanes))
        counts = (total // lanes + (lane < total % lanes) for lane in range(lanes))
        return [Allowance(left, count) for count in counts if count > 0]

    def report(self) -> None:
        """Call this often. It halts the search when the time is up, shows progress, and saves the checkpoint."""
        if time.monotonic() > self._saved_at + _SAVE_SECONDS:
            self.save()
        if not self.spent and self.progress:
            share = self._part * max(self.share, min(1.0, self.elapsed / self.seconds))
            self.progress(share, self.archive.history[-1][1] if self.archive.history else None)

    def summary(self, method: str, bound: float | None = None, bound_model: str | None = None) -> SearchSummary:
        self.save()
        reason, history = self._reason or self._parts_reason or "converged", tuple(self.archive.history)
        figures = self.evaluations, self.elapsed, reason, history, bound, bound_model
        return SearchSummary(method, self.seed, *figures, tuple(self.archive.convergence))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
