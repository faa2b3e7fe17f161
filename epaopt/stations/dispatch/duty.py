"""One duty for a general search method (Yan and Cheng, 2010), and why one cannot be met."""

import numpy as np
import pandas as pd

from epaopt.base.errors import Violation
from epaopt.base.units import ModelUnits
from epaopt.search.budget import Budget
from epaopt.search.methods import Method
from epaopt.search.space import SearchSpace, run_method
from epaopt.stations.dispatch.pumps import Unit
from epaopt.stations.dispatch.splitting import MATCH
from epaopt.stations.sharing import spread

_MOST_RANGES, _RANGES_SHOWN = 4000, 12


class Duty:
    """A flow and a head, and what each pump can do against that head."""

    def __init__(self, units: list[Unit], flow: float, head: float) -> None:
        self.units, self.flow, self.head = units, flow, head
        self._speeds = [unit.speeds_for(head) for unit in units]
        self._curves = [unit.at(head, speeds) for unit, speeds in zip(units, self._speeds, strict=True)]
        self._able = np.array([at for at, speeds in enumerate(self._speeds) if len(speeds)], np.int64)
        self._low, self._high = (np.array([f[end] if len(f) else 0.0 for f, _ in self._curves]) for end in (0, -1))

    def _operation(self, flows: np.ndarray, on: np.ndarray) -> np.ndarray:
        """Speed, flow and power, by pump."""
        speed, power = np.zeros((2, len(self.units)))
        for at in on:
            speed[at], power[at] = (
                np.interp(flows[at], self._curves[at][0], y) for y in (self._speeds[at], self._curves[at][1])
            )
        return np.array([speed, flows, power])

    def _power(self, flows: np.ndarray, is_on: np.ndarray) -> np.ndarray:
        """By row."""
        each = (is_on[:, at] * np.interp(flows[:, at], *self._curves[at]) for at in self._able)
        return sum(each, np.zeros(len(flows)))

    def by_search(self, method: Method, budget: Budget) -> np.ndarray | None:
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
            return self._power(flows, on), per_flow * gap * (gap > MATCH * self.flow)

        def flows_of(point: np.ndarray) -> pd.Series:
            return pd.Series(decode(point)[0], names, name="flow_m3s")

        names = [unit.name for unit in self.units]
        space = SearchSpace(np.zeros(len(names)), np.ones(len(names)), False, judge, budget, names, flows_of)
        for point in run_method(method, space)[:1]:
            if not judge(point[None])[1][0]:
                flows, on = decode(point)
                return self._operation(flows, np.flatnonzero(on))
        return None

    def _ranges(self) -> list[list[float]]:
        """Of the flows that any choice of pumps gives. Where there are too many, the closest are joined."""
        ranges: list[list[float]] = []
        for low, high in zip(self._low[self._able], self._high[self._able], strict=True):
            more = sorted([[low, high], *ranges, *([least + low, most + high] for least, most in ranges)])
            ranges, near = more[:1], more[-1][1] / _MOST_RANGES * (len(more) > _MOST_RANGES)
            for least, most in more[1:]:
                if least <= ranges[-1][1] + near:
                    ranges[-1][1] = max(ranges[-1][1], most)
                else:
                    ranges.append([least, most])
        return ranges

    def out_of_reach(self, units: ModelUnits, label: str, may_throttle: bool) -> Violation:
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
        ranges = self._ranges()
        shown = (
            " to ".join(dict.fromkeys(units.show(flow, "flow") for flow in ends)) for ends in ranges[:_RANGES_SHOWN]
        )
        gap = min(max(low - self.flow, self.flow - high, 0) for low, high in ranges)
        if not gap:
            return Violation("flow", None, None, 0.0, "m3/s", f"The search did not meet {asked}", "Use --method auto")
        too_little = "That is under the pumps' least flows" if may_throttle else "Allow a valve with --throttle"
        remedy = "That takes another pump" if self.flow > ranges[-1][1] else too_little
        message = f"{asked} is out of reach: at that head the reachable range is {'; '.join(shown)}"
        return Violation("flow", None, None, gap, "m3/s", message, remedy)
