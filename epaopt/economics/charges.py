"""Demand charges: a price for the highest power that a meter draws within a window of time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epaopt.base.units import HOUR
from epaopt.economics.meters import Meter
from epaopt.economics.tiers import Tiers
from epaopt.economics.wall_clock import MINUTE, Month, WallClock, month_name
from epaopt.engine.replay import Replay

_FOR_EVER = 2**60
USUAL_LOOKBACK = 11  # months


class Line(NamedTuple):
    """A charge as `per_kw` times the peak, or its floor if that is higher, and a `constant`."""

    per_kw: float
    constant: float


@dataclass(frozen=True, eq=False)
class Charge:
    """`tiers` price the peak of a billing period of so many `seconds`, which has the `billed` part of a run.

    `spans` are the seconds into the run at which the window opens and closes. A run bears its share of the period,
    as if all of that were like it. But where the `peak_so_far` is known, what a run adds to it is due in full;
    or shared by so many `runs` like it, if they follow within the period.
    By a ratchet, no less is billed than the `least` kW, nor than a `ratchet` share of the peaks of `earlier` months.
    """

    meter: Meter
    name: str
    tiers: Tiers
    spans: np.ndarray
    billed: tuple[int, int]
    seconds: int
    month: str | None = None  # None for a charge on the run's own peak
    peak_so_far: float | None = None
    runs: int = 1
    least: float = 0.0
    ratchet: float = 0.0
    earlier: tuple["Charge", ...] = ()

    @property
    def key(self) -> str:
        return _key(self.meter, self.name, self.month)

    def covers(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Whether the window is open at any time in each span."""
        following = np.searchsorted(self.spans[:, 1], start, "right")
        return (np.append(self.spans[:, 0], _FOR_EVER)[following] < end) & (start < end)

    def share(self, duration: int) -> float:
        """Of the period, in a run."""
        return max(min(self.billed[1], duration) - self.billed[0], 0) / self.seconds

    @cached_property
    def _peak_anyway(self) -> float:
        """Without the pumps."""
        times, loads = self.meter.others
        return float(loads[self.covers(times, np.append(times[1:], _FOR_EVER))].max(initial=self.peak_so_far or 0.0))

    @cached_property
    def floor(self) -> float:
        """The kW up to which the pumps add nothing to it."""
        return self.billed_kw(lambda _: 0.0)

    def reached(self, replay: Replay, hours: np.ndarray | None = None) -> float:
        """The meter's peak in the window, in the steps that have `hours`."""
        hours = replay.hours if hours is None else hours
        if self.meter.is_shared:
            readings = self.meter.read(replay, hours, self.spans.ravel())
            times, hours, drawn = readings.times, readings.hours, readings.imported
            within = self.covers(times, times + 1)
        else:
            drawn = replay.power @ self.meter.pumps
            within = self.covers(replay.time, replay.time + np.round(replay.hours * HOUR))
        return float(drawn[within & (hours > 0)].max(initial=self._peak_anyway))

    def billed_kw(self, reached: Callable[["Charge"], float]) -> float:
        own, *earlier = (max(reached(one), one._peak_anyway) for one in (self, *self.earlier))
        return max(own, self.least, self.ratchet * max(earlier, default=0.0))

    def peak(self, replay: Replay, hours: np.ndarray | None = None) -> float:
        """That which is billed."""
        return self.billed_kw(lambda charge: charge.reached(replay, hours))

    def due(self, peak: float, share: float) -> float:
        """On a meter that the pumps share, without what would be due anyway."""
        on_the_floor = self.tiers.total(self.floor)
        added = self._part_of_a_rise(share) * (self.tiers.total(peak) - on_the_floor)
        return added if self.meter.is_shared else added + share * on_the_floor

    def _part_of_a_rise(self, share: float) -> float:
        return share if self.peak_so_far is None else (share > 0) / self.runs

    def cost(self, replay: Replay, hours: np.ndarray | None = None) -> float:
        """For so many `hours` of each step, which bear their share on their own peak."""
        billed = replay.hours_between(self.billed[0], min(self.billed[1], replay.network.times.duration))
        hours = billed if hours is None else np.minimum(hours, billed)
        with_earlier_months = hours + replay.hours_between(0, self.billed[0])  # for a ratchet
        return self.due(self.peak(replay, with_earlier_months), hours.sum() * HOUR / self.seconds)

    def near(self, today: Replay, duration: int) -> Line:
        """For runs of this duration. It is exact for those whose peak is in today's tier."""
        share, peak = self.share(duration), self.peak(today)
        per_kw = self._part_of_a_rise(share) * self.tiers.marginal(peak)
        return Line(per_kw, self.due(peak, share) - per_kw * peak)


def _key(meter: Meter, name: str, month: str | None) -> str:
    return f"{meter.name}: {name}, {month}"


def on_the_runs_peak(meter: Meter, per_kw: float, horizon: int) -> Charge:
    always = (0, _FOR_EVER)
    return Charge(meter, "peak of the run", Tiers((per_kw,)), np.array([always]), always, max(horizon, 1))


@dataclass(frozen=True)
class Ratchet:
    """By month, the `shares` of the highest peak that are billed at least, among so many `months` before it.

    Only the months of the year that are `counted` set that peak.
    """

    shares: tuple[float, ...] = (0.0,) * 12
    months: int = USUAL_LOOKBACK
    counted: tuple[bool, ...] = (True,) * 12

    def looked_back(self, month: int) -> list[str]:
        return [month_name(one) for one in range(month - self.months, month) if self.counted[one % 12]]


@dataclass(frozen=True, eq=False)
class MonthlyRate:
    """It `is_open` by month, weekday and minute. One that `is_daily` is due for each day of the month."""

    name: str
    tiers: Tiers
    is_open: np.ndarray
    is_daily: bool = False
    ratchet: Ratchet = field(default_factory=Ratchet)
    peak_so_far: float | None = None


@dataclass(frozen=True)
class Past:
    """The peak `so_far` in the `first_month`, the highest `before` it, and by their keys the `peaks` known since.

    So many `runs` that are alike are left in each charge's month, where that is more than one.
    """

    first_month: int
    so_far: float | None
    before: float
    peaks: Mapping[str, float]
    runs: Mapping[str, int]


def monthly_charges(meter: Meter, rates: Sequence[MonthlyRate], clock: WallClock, past: Past) -> list[Charge]:
    """For each rate, one for each month in which the run is in its window. Rates with one name share a ratchet."""
    windows = [
        (month, spans, rate) for rate in rates if any(rate.tiers.rates) for month, spans in _windows(rate, clock)
    ]
    charges: list[Charge] = []
    for month, spans, rate in sorted(windows, key=lambda window: window[0].number):
        share, looked_back = rate.ratchet.shares[month.number % 12], rate.ratchet.looked_back(month.number)
        keys = {_key(meter, rate.name, name) for name in looked_back if share}
        known = [past.peaks.get(key, 0.0) for key in keys]
        known += [past.before] * (month.number - rate.ratchet.months < past.first_month)
        so_far = past.so_far if rate.peak_so_far is None else rate.peak_so_far
        so_far = so_far if month.number == past.first_month else None
        charge = Charge(
            meter=meter,
            name=rate.name,
            tiers=rate.tiers.scaled(month.days if rate.is_daily else 1),
            spans=spans,
            billed=(month.begin, month.end),
            seconds=month.seconds,
            month=month.name,
            peak_so_far=past.peaks.get(key := _key(meter, rate.name, month.name), so_far),
            runs=past.runs.get(key, 1),
            least=share * max(known, default=0.0),
            ratchet=share,
            earlier=tuple(one for one in charges if one.key in keys),
        )
        charges.append(charge)
    return charges


def _windows(rate: MonthlyRate, clock: WallClock) -> Iterator[tuple[Month, np.ndarray]]:
    marks = clock.marks(MINUTE)
    is_open, times = rate.is_open[clock.places_in_the_year(marks)], np.append(marks, clock.duration)
    for month in clock.months():
        first, end = np.searchsorted(marks, [month.begin, month.end])
        if len(edges := np.flatnonzero(np.diff(is_open[first:end], prepend=False, append=False))):
            yield month, times[first + edges].reshape(-1, 2)
