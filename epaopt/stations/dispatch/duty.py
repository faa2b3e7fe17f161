"""Which of a station's pumps run, and how fast, for a duty (Yan and Cheng, 2010)."""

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
_MATCH = 1e-6  # of the flow


@dataclass(frozen=True, eq=False)
class Operation:
    """By pump. `head` is the pumps' own, which is above the duty's where a valve throttles them."""

    speed: np.ndarray
    flow: np.ndarray
    power: np.ndarray
    head: float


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

    def _choices(self, among: np.ndarray) -> list[np.ndarray]:
        """Every choice of these pumps or, where those are too many, a sample of choices of all sizes."""
        if self._are_many(among):
            draws = np.random.default_rng(0).random((_SAMPLE, len(among)))
            picks = draws <= np.maximum(np.linspace(0, 1, _SAMPLE), draws.min(axis=1))[:, None]
            return [among[pick] for pick in picks]
        kinds = [self.units[at].kind for at in among]
        numbers = [kinds.index(kind) for kind in kinds]
        return [among[subset] for subset in subsets(numbers)]

    def _operation(self, flows: np.ndarray, on: np.ndarray) -> Operation:
        speed, power = np.zeros((2, len(self.units)))
        for at in on:
            speed[at], power[at] = (
                np.interp(flows[at], self._curves[at][0], y) for y in (self._speeds[at], self._curves[at][1])
            )
        return Operation(speed, flows, power, self.head)

    def exact(self) -> Operation | None:
        """Every choice of pumps, each with its best split: coarsely first, then the close ones to the last digit."""
        if self._are_many(self._able):
            message = "the station has too many different pumps to try every choice"
            raise bad_input(message, "Use --method chaos, or --pumps")
        slack = _MATCH * self.flow
        fitting = [
            on
            for on in self._choices(self._able)
            if self._low[on].sum() - slack <= self.flow <= self._high[on].sum() + slack
        ]
        coarse = [cheapest_split([self._curves[at] for at in on], self.flow, 1)[1] for on in fitting]
        best = self._operation(np.zeros(len(self.units)), np.zeros(0, np.int64)) if self.flow == 0 else None
        for on in (on for on, power in zip(fitting, coarse, strict=True) if power <= 1.02 * min(coarse) and self.flow):
            flows = np.zeros(len(self.units))
            flows[on], power = cheapest_split([self._curves[at] for at in on], self.flow)
            if best is None or power < best.power.sum():
                best = self._operation(flows, on)
        return best

    def throttled(self, on: np.ndarray, side: int) -> Operation | None:
        """These pumps at their lowest (`side` 0) or highest (1) speed, with a valve holding the flow down."""
        speed = np.zeros(len(self.units))
        speed[on] = [self.units[at].speeds[side] for at in on]

        def points(head: float) -> np.ndarray:
            return np.array(
                [unit.at(head, s) if s else (0.0, 0.0) for unit, s in zip(self.units, speed, strict=True)]
            ).T

        low = max(self.head, *(self.units[at].head[-1] * speed[at] ** 2 for at in on))
        high = min(self.units[at].head[0] * speed[at] ** 2 for at in on)
        if low > high or not points(high)[0].sum() <= self.flow <= points(low)[0].sum():
            return None
        for _ in range(36):
            low, high = (
                ((low + high) / 2, high) if points((low + high) / 2)[0].sum() > self.flow else (low, (low + high) / 2)
            )
        flow, power = points(low)
        return Operation(speed, flow, power, low)

    def best_throttled(self, side: int) -> Operation | None:
        options = (self.throttled(on, side) for on in self._choices(np.arange(len(self.units))))
        return min(filter(None, options), key=lambda operation: operation.power.sum(), default=None)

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
            power = sum(
                (on[:, at] * np.interp(flows[:, at], *self._curves[at]) for at in self._able), np.zeros(len(points))
            )
            gap = np.abs(flows.sum(axis=1) - self.flow)
            return power, per_flow * gap * (gap > _MATCH * self.flow)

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
