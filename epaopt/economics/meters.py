"""What a meter sees: its pumps, and whatever else draws or makes power behind it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.replay import Replay


class Profile(NamedTuple):
    """Each value holds from so many seconds into a run. The first time is 0."""

    times: np.ndarray
    values: np.ndarray

    def at(self, time: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(self.times, time, "right") - 1]


NO_LOAD = Profile(np.zeros(1, np.int64), np.zeros(1))


class Readings(NamedTuple):
    """For pieces of a run in which nothing changes: their `times` and `hours`, and the kW of `pumps` and `others`."""

    times: np.ndarray
    hours: np.ndarray
    pumps: np.ndarray
    others: np.ndarray

    @property
    def imported(self) -> np.ndarray:
        return np.maximum(self.pumps + self.others, 0)

    @property
    def imported_anyway(self) -> np.ndarray:
        """Without the pumps."""
        return np.maximum(self.others, 0)


@dataclass(frozen=True, eq=False)
class Meter:
    """`pumps` is a mask. `others` is the kW of all else on it, which is negative where panels make more than that."""

    name: str
    pumps: np.ndarray
    others: Profile = NO_LOAD

    @property
    def is_shared(self) -> bool:
        return bool(self.others.values.any())

    def read(self, replay: Replay, hours: np.ndarray, edges: np.ndarray) -> Readings:
        """For so many `hours` of each step, cut also at these times."""
        times = np.union1d(replay.time, np.append(edges, self.others.times))
        times = times[times < replay.end]
        steps = np.searchsorted(replay.time, times, "right") - 1
        lasting = np.diff(times, append=replay.end) / HOUR * hours[steps] / replay.hours[steps]
        return Readings(times, lasting, (replay.power @ self.pumps)[steps], self.others.at(times))
