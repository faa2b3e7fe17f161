"""The wall clock through a run. A run lasts its real hours, and tariffs go by the clock on the wall."""

import calendar
import datetime
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epaopt.base.units import DAY
from epaopt.economics.periods import Periods

MINUTE = 60
_THURSDAY = 3  # of day 0 in NumPy


class Month(NamedTuple):
    """It lasts `seconds` in all, and has the part of a run from `begin` to `end`. `number` counts from year 0."""

    number: int
    begin: int
    end: int
    seconds: int

    @property
    def name(self) -> str:
        return month_name(self.number)

    @property
    def days(self) -> int:
        return round(self.seconds / DAY)


def month_number(date: datetime.date) -> int:
    return 12 * date.year + date.month - 1


def month_name(number: int) -> str:
    return f"{number // 12}-{number % 12 + 1:02d}"


def zone_clock(zone: datetime.tzinfo) -> Periods:
    no_rows = np.zeros(0, np.int64)
    return Periods(no_rows, no_rows, zone, no_rows)


@dataclass(frozen=True, eq=False)
class WallClock:
    """It shows `start` as the run begins. From each of the `changes` into the run, it is `ahead` of the run's time."""

    start: datetime.datetime
    duration: int
    changes: np.ndarray
    ahead: np.ndarray

    @staticmethod
    def of(start: datetime.datetime, duration: int, place: Periods | None) -> "WallClock":
        """Without a `place`, the clocks never change."""

        def ahead(time: int) -> int:
            shown = place.clock(begin + time).replace(tzinfo=None) if place else start + datetime.timedelta(0, time)
            return round((shown - start).total_seconds()) - time

        def has_changed(time: int) -> bool:
            return ahead(time) != ahead(changes[-1])

        begin, changes = place.instant(start) if place else 0, [0]
        for day in range(0, duration, DAY):
            if has_changed((times := range(day, min(day + DAY, duration)))[-1]):
                changes.append(day + bisect_left(times, True, key=has_changed))
        return WallClock(start, duration, np.array(changes), np.array([*map(ahead, changes)]))

    def shown(self, times: np.ndarray) -> np.ndarray:
        """At these times into the run: the seconds since its start, by the wall clock."""
        return times + self.ahead[np.searchsorted(self.changes, times, "right") - 1]

    def when_it_shows(self, shown: np.ndarray) -> np.ndarray:
        """The times into the run at which it reaches any of these, and those at which it is set."""
        times = np.unique(np.append(shown[:, None] - self.ahead, self.changes))
        times = times[times >= 0]
        return times[np.isin(self.shown(times), shown) | np.isin(times, self.changes)]

    def marks(self, step: int) -> np.ndarray:
        """The start, and each time in the run at which it shows a multiple of the step."""
        since_midnight = (self.start - datetime.datetime.combine(self.start, datetime.time())).seconds
        return np.arange(-(since_midnight % step), max(self.duration, 1), step).clip(0)

    def at(self, time: int) -> datetime.datetime:
        return self.start + datetime.timedelta(seconds=int(self.shown(np.array(time))))

    def places_in_the_year(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The month, the weekday and the minute of the day, each from 0."""
        clocks = self._clocks(times)
        seconds = clocks.astype(np.int64)
        return clocks.astype("M8[M]").astype(np.int64) % 12, (seconds // DAY + _THURSDAY) % 7, seconds % DAY // MINUTE

    def months(self) -> Iterator[Month]:
        marks = self.marks(MINUTE)
        numbers, firsts = np.unique(self._clocks(marks).astype("M8[M]").astype(np.int64), return_index=True)
        edges = np.append(marks[firsts], self.duration)
        skipped = np.diff(self.shown(edges) - edges)
        for at, number in enumerate((numbers + month_number(datetime.date(1970, 1, 1))).tolist()):
            seconds = calendar.monthrange(number // 12, number % 12 + 1)[1] * DAY - int(skipped[at])
            yield Month(number, int(edges[at]), int(edges[at + 1]), seconds)

    def _clocks(self, times: np.ndarray) -> np.ndarray:
        return np.datetime64(self.start, "s") + self.shown(times).astype("m8[s]")
