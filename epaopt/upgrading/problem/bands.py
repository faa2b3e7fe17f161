"""The bands of a tariff, in which a pump has trigger levels of its own, and the conditions that say so in a rule."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from epaopt.base.units import DAY, HOUR, clock
from epaopt.economics.prices import model_prices
from epaopt.engine.network import Network
from epaopt.inp.premises import Clause, Premise
from epaopt.scheduling.problem.policy import Bands

CHEAP, MIDDLING, TOPPING_UP, DEAR = CLASSES = range(4)
CLASS_NAMES = ("cheap", "middling", "before the peak", "dear")
_TOPPING_UP = 3 * HOUR  # the last of the middling hours before dear ones
_PRICE_SHARES = (0.2, 0.7)  # of the range of many prices, at which they become middling and dear
_MOST_KINDS_OF_DAY = 4


@dataclass(frozen=True, eq=False)
class Calendar:
    """The classes by the clock, for each day from the midnight before the run. Later days are like the commonest."""

    days: tuple[Bands[int], ...]
    start_clock: int

    @cached_property
    def _usual(self) -> Bands[int]:
        return max(self.days, key=self.days.count)

    @cached_property
    def classes(self) -> list[int]:
        return sorted({value for day in self.days for value in day.values})

    @property
    def has_kinds_of_day(self) -> bool:
        return len(set(self.days)) > 1

    def class_at(self, time: int) -> int:
        day, time_of_day = divmod(max(time, 0) + self.start_clock, DAY)
        return (self.days[day] if day < len(self.days) else self._usual).at(time_of_day)

    @cached_property
    def conditions(self) -> list[tuple[int, list[Clause]]]:
        """A class, and when it holds. At any time, one of them does."""
        return [
            (value, [*_between(begin, end), *self._on_days_like(day)])
            for day in dict.fromkeys(self.days)
            for begin, end, value in day.spans()
        ]

    def _on_days_like(self, kind: Bands[int]) -> list[Clause]:
        """A clause for each spell of other days."""
        clauses, first = list[Clause](), 0
        for is_like, spell in groupby(day == kind for day in (*self.days, self._usual)):
            after = first + len(list(spell))
            edges = [("<", first)] * (first > 0) + [(">=", after)] * (after <= len(self.days))
            if not is_like:
                clauses.append(tuple(_time("TIME", sign, day * DAY - self.start_clock) for sign, day in edges))
            first = after
        return clauses


def _time(variable: str, relation: str, seconds: int) -> Premise:
    return Premise("SYSTEM", None, variable, relation, (clock(seconds),))


def _between(begin: int, end: int) -> list[Clause]:
    """By the clock. The end may lie in the next day."""
    opens, closes = _time("CLOCKTIME", ">=", begin), _time("CLOCKTIME", "<", end % DAY)
    if end > DAY:
        return [(opens, closes)]
    return [(edge,) for edge, is_inside in ((opens, begin > 0), (closes, end < DAY)) if is_inside]


def read_calendar(network: Network, pumps: list[int], duration: int) -> Calendar:
    """By the mean price that these pumps pay. Where the days are all different, it goes by the mean day."""
    start_clock = network.times.start_clock
    step = math.gcd(network.times.pattern_step, network.times.pattern_start, start_clock, HOUR)
    times = np.arange(0, math.ceil((start_clock + duration) / DAY) * DAY, step)
    prices = model_prices(network, times - start_clock)[:, pumps].sum(axis=1).reshape(-1, DAY // step)
    days = _classed(prices, step)
    if len(set(days)) > _MOST_KINDS_OF_DAY:
        days = _classed(prices.mean(axis=0, keepdims=True), step)
    return Calendar(tuple(days), start_clock)


def _classed(prices: np.ndarray, step: int) -> list[Bands[int]]:
    """`prices` are by day and step."""
    distinct = np.unique(prices)
    thresholds = distinct[0] + np.ptp(distinct) * np.array(_PRICE_SHARES)
    thresholds = distinct[:2] if len(distinct) == len(_PRICE_SHARES) + 1 else thresholds
    classes = np.array([CHEAP, MIDDLING, DEAR])[(prices[..., None] > thresholds).sum(axis=-1)]
    is_dear_soon = np.any(
        [np.roll(classes == DEAR, -ahead, axis=1) for ahead in range(_TOPPING_UP // step + 1)], axis=0
    )
    classes[(classes == MIDDLING) & is_dear_soon] = TOPPING_UP
    return [Bands.of(zip(range(0, DAY, step), day, strict=True), DAY) for day in classes.tolist()]
