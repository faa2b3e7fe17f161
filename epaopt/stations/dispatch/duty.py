"""Which of a station's pumps run, and how fast, for a duty (Yan and Cheng, 2010)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Violation, bad_input
from epaopt.base.units import ModelUnits
from epaopt.search.budget import Budget
from epaopt.search.methods import Method
from epaopt.search.space import SearchSpace, run_method
from epaopt.stations.dispatch.pumps import Unit
from epaopt.stations.sharing import cheapest_split, spread, subset_count, subsets

_MOST_SUBSETS = 20_000
_SAMPLE = 600
_PASSES, _BISECTIONS = 6, 36
_CLOSE = 1.02  # times the least power
_MATCH = 1e-6  # of the flow


@dataclass(frozen=True, eq=False)
class Operation:
    """By pump. `head` is the pumps' own, which is above the duty's where a valve throttles them."""

    speed: np.ndarray
    flow: np.ndarray
    power: np.ndarray
    head: float


def _total_power(operation: Operation) -> float:
    return float(operation.power.sum())


def _while(has_time: Callable[[], bool], choices: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The first at least."""
    for count, choice in enumerate(choices):
        if count and not has_time():
            return
        yield choice


class Duty:
    """A flow and a head, and what each pump can do against that head."""

    def __init__(self, units: list[Unit], flow: float, head: float) -> None:
        self.units, self.flow, self.head = units, flow, head
        self._speeds = [unit.speeds_for(head) for unit in units]
        self._curves = [unit.at(head, speeds) for unit, speeds in zip(units, self._speeds, strict=True)]
        self._able = np.array([at for at, speeds in enumerate(self._speeds) if len(speeds)], np.int64)
        self._low, self._high = (np.array([f[end] if len(f) else 0.0 for f, _ in self._curves]) for end in (0, -1))

    def _are_many(self, among: np.ndarray) -> bool:
        return subset_count([self.units[at].kind for at in among]) > _MOST_SUBSETS

    def _choices(self, among: np.ndarray) -> np.ndarray:
        """A mask of the pumps for every choice of these or, where those are too many, for a sample of all sizes."""
        if self._are_many(among):
            draws = np.random.default_rng(0).random((_SAMPLE, len(among)))
            picks = [*(draws <= np.maximum(np.linspace(0, 1, _SAMPLE), draws.min(axis=1))[:, None])]
        else:
            kinds = [self.units[at].kind for at in among]
            picks = [*map(np.array, subsets([kinds.index(kind) for kind in kinds]))]
        masks = np.zeros((len(picks), len(self.units)), bool)
        for mask, pick in zip(masks, picks, strict=True):
            mask[among[pick]] = True
        return masks

    def _operation(self, flows: np.ndarray, on: np.ndarray) -> Operation:
        speed, power = np.zeros((2, len(self.units)))
        for at in on:
            speed[at], power[at] = (
                np.interp(flows[at], self._curves[at][0], y) for y in (self._speeds[at], self._curves[at][1])
            )
        return Operation(speed, flows, power, self.head)

    def exact(self, has_time: Callable[[], bool]) -> Operation | None:
        """Every choice of pumps, each with its best split: coarsely first, then the close ones to the last digit.

        The likeliest come first, and it goes on while it `has_time`.
        """
        if self._are_many(self._able):
            message = "the station has too many different pumps to try every choice"
            raise bad_input(message, "Use --method chaos, or --pumps")
        if self.flow == 0:
            return self._operation(np.zeros(len(self.units)), np.zeros(0, np.int64))
        choices, slack = self._choices(self._able), _MATCH * self.flow
        fitting = choices[(choices @ self._low - slack <= self.flow) & (self.flow <= choices @ self._high + slack)]
        evenly = spread(fitting * self._low, fitting * self._low, fitting * self._high, np.array(self.flow))
        coarse = [
            self._best_split(on, passes=1) for on in _while(has_time, fitting[self._power(evenly, fitting).argsort()])
        ]
        coarse.sort(key=_total_power)
        close = (one.speed > 0 for one in coarse if _total_power(one) <= _CLOSE * _total_power(coarse[0]))
        return min(map(self._best_split, _while(has_time, close)), key=_total_power, default=None)

    def _best_split(self, is_on: np.ndarray, passes: int = _PASSES) -> Operation:
        flows, on = np.zeros(len(self.units)), np.flatnonzero(is_on)
        flows[on], _ = cheapest_split([self._curves[at] for at in on], self.flow, passes)
        return self._operation(flows, on)

    def _power(self, flows: np.ndarray, is_on: np.ndarray) -> np.ndarray:
        """By row."""
        each = (is_on[:, at] * np.interp(flows[:, at], *self._curves[at]) for at in self._able)
        return sum(each, np.zeros(len(flows)))

    def throttled(self, side: int, on: Sequence[int] | None = None) -> Operation | None:
        """The best choice of pumps, or these, at their lowest (`side` 0) or highest (1) speed.

        A valve holds the flow down.
        """
        everyone, speeds = np.arange(len(self.units)), np.array([unit.speeds[side] for unit in self.units])
        choices = self._choices(everyone) if on is None else np.isin(everyone, on)[None]
        shut_off, run_out = (np.array([unit.head[end] for unit in self.units]) * speeds**2 for end in (0, -1))

        def points(heads: np.ndarray) -> np.ndarray:
            """Flow and power, by choice and pump."""
            each = [unit.at(heads, speed) for unit, speed in zip(self.units, speeds, strict=True)]
            return np.transpose(each, (1, 2, 0)) * choices

        low, high = (
            np.where(choices, run_out, self.head).max(axis=1).clip(self.head),
            np.where(choices, shut_off, np.inf).min(axis=1),
        )
        fits = (low <= high) & (points(high)[0].sum(axis=1) <= self.flow) & (self.flow <= points(low)[0].sum(axis=1))
        if not fits.any():
            return None
        choices, low, high = choices[fits], low[fits], high[fits]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_too_much = points(middle)[0].sum(axis=1) > self.flow
            low, high = np.where(is_too_much, middle, low), np.where(is_too_much, high, middle)
        flow, power = points(low)
        best = power.sum(axis=1).argmin()
        return Operation(speeds * choices[best], flow[best], power[best], float(low[best]))

    def by_search(self, method: Method, budget: Budget) -> Operation | None:
        """A variable for each pump: below its first third it is off, and above, that sets its flow.

        The running pumps then close the flow balance as far as they can, and the rest is penalised exactly.
        """
        per_flow = 4 * sum(power.max(initial=0) for _, power in self._curves) / max(self._high.sum(), 1e-12)

        def decode(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            on = (points > 1 / 3) & (self._high > 0)
            flows = on * (self._low + (self._high - self._low) * (1.5 * points - 0.5))
            return spread(flows, on * self._low, on * self._high, np.array(self.flow)), on

        def judge(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            flows, on = decode(points)
            gap = np.abs(flows.sum(axis=1) - self.flow)
            return self._power(flows, on), per_flow * gap * (gap > _MATCH * self.flow)

        count = len(self.units)
        for point in run_method(method, SearchSpace(np.zeros(count), np.ones(count), False, judge, budget))[:1]:
            if not judge(point[None])[1][0]:
                flows, on = decode(point)
                return self._operation(flows, np.flatnonzero(on))
        return None

    def out_of_reach(self, units: ModelUnits, label: str) -> Violation:
        asked = f"{label}{units.show(self.flow, 'flow')} at {units.show(self.head, 'length')}"
        if not len(self._able):
            top = max(unit.head[0] * unit.speeds[1] ** 2 for unit in self.units)
            message = (
                f"{asked} is out of reach: the reachable head is 0 to "
                f"{units.show(top, 'length')}, with each pump on its curve"
            )
            return Violation(
                "head", None, None, abs(self.head - top), "m", message, "That takes other pumps, or another head"
            )
        ranges: list[list[float]] = []
        for low, high in sorted((self._low[on].sum(), self._high[on].sum()) for on in self._choices(self._able)):
            if ranges and low <= ranges[-1][1]:
                ranges[-1][1] = max(ranges[-1][1], high)
            else:
                ranges.append([low, high])
        shown = (" to ".join(dict.fromkeys(units.show(flow, "flow") for flow in ends)) for ends in ranges[:12])
        gap = min(max(low - self.flow, self.flow - high, 0) for low, high in ranges)
        if not gap:
            return Violation("flow", None, None, 0.0, "m3/s", f"The search did not meet {asked}", "Use --method auto")
        remedy = "That takes another pump" if self.flow > ranges[-1][1] else "Allow a valve with --throttle"
        message = f"{asked} is out of reach: at that head the reachable range is {'; '.join(shown)}"
        return Violation("flow", None, None, gap, "m3/s", message, remedy)
