"""The best plan of a task, and when a plan gets the dearer checks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epaopt.scheduling.simulate.candidate import Candidate
from epaopt.scheduling.simulate.evaluator import holds
from epaopt.scheduling.solvers.continuous.tuning import ROUNDS
from epaopt.search.allowance import Meter
from epaopt.search.archive import Offer


@dataclass(eq=False)
class Incumbent:
    """The first plan that holds is checked at once. Later ones wait for some steps, since a better may well follow.

    Only one under `to_beat` is worth that, which takes about `check_seconds`. `clock` is that of the whole search.
    """

    confirm: Callable[[Candidate], Candidate]
    offer: Offer
    weights: np.ndarray
    clock: Meter
    to_beat: float
    check_seconds: float
    step_seconds: float = 0.0
    _best: Candidate | None = None
    _waiting: Candidate | None = None
    _since_check: int = 0

    @property
    def seconds_left(self) -> float:
        """With a plan in hand, a better one is of no use unless it can be checked."""
        return self.clock.seconds_left - (self.check_seconds if self.to_beat < np.inf else 0)

    @property
    def solving_seconds(self) -> float:
        """For one linear program. One that is hard to round must not use up the search."""
        share = ROUNDS.solving_share * self.clock.allowance.seconds
        most = float(np.clip(share, ROUNDS.ample_solve, ROUNDS.longest_solve))
        return self.clock.solving_seconds(min(most, self.seconds_left))

    @property
    def is_late(self) -> bool:
        return self.step_seconds > self.seconds_left

    def add(self, candidate: Candidate) -> bool:
        """False if the dearer checks refuse it."""
        self._since_check += 1
        if not holds(candidate.outcome):
            self._keep(candidate)
        elif candidate.worth < (self._waiting.worth if self._waiting else self.to_beat):
            self._waiting = candidate
            if self.to_beat == np.inf or self._since_check >= ROUNDS.steps_between_checks:
                return self._check(candidate)
        return True

    def best(self) -> Candidate | None:
        if self._waiting:
            self._check(self._waiting)
        return self._best

    def _check(self, candidate: Candidate) -> bool:
        """A first plan for which there is no time left goes unchecked. The written file is checked in any case."""
        is_last_chance = self.to_beat == np.inf and self.clock.seconds_left < self.check_seconds
        checked = candidate if is_last_chance else self.confirm(candidate)
        self._waiting, self._since_check = None, 0
        self._keep(checked)
        return holds(checked.outcome)

    def _keep(self, candidate: Candidate) -> None:
        """A run that was halted says nothing."""
        if self.clock.halt[0] or (self._best and self._best.rank(self.weights) <= candidate.rank(self.weights)):
            return
        self._best = candidate
        self.to_beat = min(self.to_beat, candidate.worth) if holds(candidate.outcome) else self.to_beat
        self.offer(candidate.penalty(self.weights), candidate.cost, candidate.plan, candidate.shortfall_cost)
