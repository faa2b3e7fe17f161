"""Demand charges: a price for the highest power that some pumps draw within a window of time."""

import calendar
import datetime
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.engine.replay import Replay

_MINUTE = 60


@dataclass(frozen=True, eq=False)
class Charge:
    """`per_kw` is for this run. It is due on the peak, or on `peak_so_far` if that is higher.

    `pumps` is a mask, and `spans` are the seconds into the run at which the window opens and closes.
    """

    meter: str
    name: str
    per_kw: float
    pumps: np.ndarray
    spans: np.ndarray
    peak_so_far: float = 0.0
    month: str | None = None  # None for a charge on the run's own peak

    @property
    def key(self) -> str:
        return f"{self.meter}: {self.name}, {self.month}"

    def covers(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Whether the window is open at any time in each span."""
        return (np.minimum(end[:, None], self.spans[:, 1]) > np.maximum(start[:, None], self.spans[:, 0])).sum(
            axis=1
        ) > 0

    def peak(self, replay: Replay, steps: np.ndarray | bool = True) -> float:
        within = self.covers(replay.time, replay.time + np.round(replay.hours * HOUR)) & steps
        return max(float(replay.power[within][:, self.pumps].sum(axis=1).max(initial=0.0)), self.peak_so_far)

    def cost(self, replay: Replay) -> float:
        return self.per_kw * self.peak(replay)


def on_the_runs_peak(meter: str, per_kw: float, pumps: int) -> Charge:
    return Charge(meter, "peak of the run", per_kw, np.ones(pumps, bool), np.array([[0, 2**60]]))


@dataclass(frozen=True)
class MonthlyRate:
    """`is_open` says for a clock time whether it counts."""

    name: str
    per_kw: float
    is_open: Callable[[datetime.datetime], bool]
    peak_so_far: float | None = None


def monthly_charges(
    meter: str, pumps: np.ndarray, rate: MonthlyRate, start: datetime.datetime, duration: int, peak_so_far: float
) -> Iterator[Charge]:
    """One for each month that the run is in, for the run's share of that month."""
    marks = np.unique(np.append(np.arange(-start.second % _MINUTE, duration, _MINUTE), 0))
    clocks = [start + datetime.timedelta(seconds=seconds) for seconds in marks.tolist()]
    months, is_open = (
        np.array([f"{clock:%Y-%m}" for clock in clocks]),
        np.array([rate.is_open(clock) for clock in clocks]),
    )
    ends = np.append(marks[1:], duration)
    for at, month in enumerate(np.unique(months).tolist()):
        share = (ends - marks)[months == month].sum() / (calendar.monthrange(*map(int, month.split("-")))[1] * DAY)
        edges = np.flatnonzero(np.diff(is_open & (months == month), prepend=False, append=False)).reshape(-1, 2)
        so_far = 0.0 if at else peak_so_far if rate.peak_so_far is None else rate.peak_so_far
        if rate.per_kw and len(edges):
            yield Charge(meter, rate.name, rate.per_kw * share, pumps, np.append(marks, duration)[edges], so_far, month)
