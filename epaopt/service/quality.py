"""Bounds on the water's age and on a model's own substance, and those that today's operation sets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine import sensors
from epaopt.engine.quality import Readings
from epaopt.engine.recording import Extremes
from epaopt.engine.replay import Replay
from epaopt.service.constraint import LOWER, UPPER, Bound, Breach, Origin

USUAL_AGE, OLDER = 72.0, 1.2  # h; or so many times today's
_WIDER, _WIDER_BY_TOP = 0.1, 0.05  # shares of today's range of a chemical, and of its top
_NOTABLE_AGE, _NOTABLE_SHARE = 24.0, 0.1  # an excess in hours, or as a share of the highest bound on a substance
_LEAST_SEVERITY, _SEVERITY_PER_NOTABLE = 0.03, 0.15


@dataclass(frozen=True, eq=False, kw_only=True)
class QualityBound(Bound):
    """By node. It holds throughout a run that has its quality; or if it `is_settled`, in the second half."""

    is_settled: bool = False

    def readings(self, replay: Replay) -> Readings | None:
        if replay.quality is None:
            return None
        return replay.quality.age if self.quantity == sensors.AGE else replay.quality.substance

    def worst(self, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
        """By node: its value, and when that came."""
        seen = readings.settled if self.is_settled else readings.whole
        return (seen.high, seen.high_time) if self.side == UPPER else (seen.low, seen.low_time)

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        if readings := self.readings(replay):
            values, times = self.worst(readings)
            for row, excess in self._worst_first(values, 0.0):
                found = self._violation(Breach(replay.network, row, float(values[row]), excess, int(times[row])))
                substance = replay.network.substance
                yield replace(found, unit=found.unit or (substance.unit if substance else ""))

    def broken_at(self, replay: Replay) -> np.ndarray:
        """The nodes."""
        readings = self.readings(replay)
        return np.flatnonzero(self._excess(self.worst(readings)[0]) > self._allowed(0.0) if readings else [])

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        """Every node counts, so that a search is rewarded for each that it mends."""
        if (readings := self.readings(replay)) is None:
            return 0.0
        excess = self._excess(self.worst(readings)[0])
        if not len(excess := excess[excess > self._allowed(0.0)]):
            return 0.0
        highest = np.abs(self.bound[np.isfinite(self.bound)]).max()
        notable = _NOTABLE_AGE if self.quantity == sensors.AGE else _NOTABLE_SHARE * (highest or 1.0)
        return _LEAST_SEVERITY + _SEVERITY_PER_NOTABLE * float(np.log1p(excess.sum() / notable))


def age_bound(today: Replay, most: float | None) -> QualityBound:
    """At each customer and in each tank: the hours that are given, or else those that today's operation sets.

    Water that only grows older is oldest on the last day of each run, and so is compared on the same day.
    """
    network = today.network
    bound, nodes = np.full(len(network.node_ids), np.inf), network.customers_and_tanks
    if most is not None:
        bound[nodes] = most
    elif today.quality:
        bound[nodes] = np.maximum(USUAL_AGE, OLDER * today.quality.age.whole.high[nodes])
    return QualityBound(
        name="max_age",
        origin=Origin.TODAY if most is None else Origin.USER,
        option="--max-age",
        quantity=sensors.AGE,
        side=UPPER,
        bound=bound,
        sentence="The water at {element} is {value} old at {time}; the limit is {bound}",
        remedy="Raise --max-age, or give --max-age off",
    )


def usual_range(today: Replay, seen: Extremes) -> dict[int, np.ndarray]:
    """By side and node: what a customer gets of a chemical today, and a little more or less. A trace has none."""
    network, substance = today.network, today.network.substance
    bounds = {side: np.full(len(network.node_ids), side * np.inf) for side in (LOWER, UPPER)}
    if substance and not substance.is_trace:
        low, high = seen.low[network.customers], seen.high[network.customers]
        widening = np.maximum(_WIDER * (high - low), _WIDER_BY_TOP * high).clip(substance.tolerance)
        bounds[LOWER][network.customers], bounds[UPPER][network.customers] = low - widening, high + widening
    return bounds


def substance_bound(name: str, side: int, bound: np.ndarray, origin: Origin, is_settled: bool) -> QualityBound:
    name, word = name.replace("{", "{{").replace("}", "}}"), "most" if side == UPPER else "least"
    return QualityBound(
        name="max_quality" if side == UPPER else "min_quality",
        origin=origin,
        option="[[quality]] in a study",
        quantity=sensors.CONCENTRATION,
        side=side,
        bound=bound,
        is_settled=is_settled,
        sentence=f"{name[:1].upper()}{name[1:]} at {{element}} is {{value}} at {{time}}; the {word} is {{bound}}",
        remedy="Give it other limits under [[quality]] in a study",
    )
