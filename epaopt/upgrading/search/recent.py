"""The trials that a search has made lately. Where there are few choices, most of its steps lead to one of them."""

from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.trials.trial import Trial

_MOST_TRIALS, _MOST_LINKS = 256, 10_000  # in all of them, which bounds the memory


class RecentTrials:
    """Its owner keeps threads apart."""

    def __init__(self, links: int) -> None:
        self._room, self._trials = min(_MOST_TRIALS, _MOST_LINKS // links), dict[bytes, Trial]()

    def get(self, design: Design) -> Trial | None:
        return self._trials.get(_key(design))

    def keep(self, trial: Trial) -> None:
        key = _key(trial.design)
        self._trials.pop(key, None)
        self._trials[key] = trial
        if len(self._trials) > self._room:
            del self._trials[next(iter(self._trials))]

    def forget_those_that_hold(self) -> None:
        """For when a fault has come to light that they were not tried for. One that was found stays true."""
        self._trials = {key: trial for key, trial in self._trials.items() if trial.violations}


def _key(design: Design) -> bytes:
    return design.to_array().tobytes()
