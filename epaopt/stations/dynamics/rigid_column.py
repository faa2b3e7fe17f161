"""A pumped main as a rigid column of water that feeds a tank (Veysi and Shemshadi, 2008).

dQ/dt = (H_pump(Q / N) - static lift - level - loss(Q)) / inertance
dlevel/dt = (Q - demand) / area
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from epaopt.base.units import HOUR
from epaopt.engine.curves import kilowatts
from epaopt.engine.network import Tank

_STIFF = 2e4  # runs longer than this many time constants are too stiff for an explicit method
_START, _STOP, _VALVE_SHUTS = range(3)  # events
_FAR = 1e9  # m: a level that is never reached


class Switch(NamedTuple):
    """The tank levels at which a pump starts and stops, and whether it runs at first."""

    start: float
    stop: float
    is_on: bool


@dataclass(frozen=True, eq=False)
class Main:
    """`pump` is one pump's head for its flow. The loss is `resistance` Q ** `exponent`, and `inertance` L / (g A)."""

    pump: Polynomial
    efficiency: np.ndarray
    static_lift: float
    resistance: float
    exponent: float
    inertance: float
    tank: Tank
    switch_levels: tuple[float, float]

    def together(self, pumps: int) -> list[Switch]:
        return [Switch(*self.switch_levels, self.tank.initial < self.switch_levels[1])] * pumps

    def surplus(self, flow: float, level: float, pumps: int) -> float:
        """The head that is left to speed the column up. With no pump running, water is drawn through the station."""
        c = self.pump.coef
        gain = c[0] + flow / pumps * (c[1] + c[2] * flow / pumps) if pumps else 0.0
        return gain - self.static_lift - level - self.resistance * abs(flow) ** self.exponent

    def duty(self, pumps: int, level: float) -> float:
        """The settled flow; 0 if the pumps cannot lift."""
        flows = np.geomspace(1e-7, 1e4, 400)
        rising = [at for at, flow in enumerate(flows) if self.surplus(flow, level, pumps) > 0]
        gaps = [at for at in rising if at + 1 not in rising and at + 1 < len(flows)]
        return brentq(self.surplus, flows[gaps[0]], flows[gaps[0] + 1], (level, pumps), 1e-14) if gaps else 0.0

    def linearised(self, pumps: int, level: float) -> tuple[np.ndarray, np.ndarray]:
        """A and B at the duty point, for the states flow and level, and the inputs demand and static lift."""
        flow = self.duty(pumps, level)
        slope = self.pump.deriv()(flow / pumps) / pumps - self.exponent * self.resistance * flow ** (self.exponent - 1)
        column, surface = 1 / self.inertance, 1 / self.tank.area(level)
        return np.array([[slope * column, -column], [surface, 0]]), np.array([[0, -column], [-surface, 0]])

    def power(self, flow: float, pumps: int) -> tuple[float, float]:
        """Hydraulic and electric kW."""
        if not pumps or flow <= 0:
            return 0.0, 0.0
        c, each = self.pump.coef, flow / pumps
        hydraulic = float(kilowatts(flow, max(c[0] + each * (c[1] + c[2] * each), 0.0)))
        return hydraulic, hydraulic / max(float(np.interp(each, *self.efficiency.T)), 0.01)

    def simulate(
        self, switches: Sequence[Switch], edges: np.ndarray, demand: np.ndarray, flow: float, explicit: bool
    ) -> np.ndarray:
        """Rows of time, pumps running, demand, flow, level, m³ pumped, hydraulic kWh and electric kWh.

        The demand is constant between `edges`. Each pump stops and starts at its own levels, a check valve keeps the
        flow from reversing, and an empty tank passes on only what comes in.
        """
        start, stop, is_on = map(np.array, zip(*switches, strict=True))
        rate = abs(self.linearised(len(switches), self.tank.initial)[0][0, 0])
        method = "RK45" if explicit and rate * edges[-1] < _STIFF else "LSODA"
        state, rows = np.array([flow, self.tank.initial, 0, 0, 0], float), []
        for time, end, draw in zip(edges, edges[1:], demand, strict=False):
            while time < end:
                running, band = int(is_on.sum()), (start[~is_on].max(initial=-np.inf), stop[is_on].min(initial=np.inf))
                times, states, event = self._stretch(state, time, end, running, band, draw, method)
                rows += [(t, running, draw, max(y[0], 0), *y[1:]) for t, y in zip(times, states.T, strict=True)]
                time, state = times[-1], states[:, -1].copy()
                state[0] = max(state[0], 0) if event != _VALVE_SHUTS else 0
                is_on = (is_on & ((event != _STOP) | (stop > band[1]))) | ((event == _START) & (start >= band[0]))
        return np.array(rows)

    def _stretch(
        self,
        state: np.ndarray,
        time: float,
        end: float,
        running: int,
        band: tuple[float, float],
        draw: float,
        method: str,
    ) -> tuple[np.ndarray, np.ndarray, int | None]:
        """Up to `end`, or until the level leaves the `band` or the check valve shuts."""
        shut = not running and state[0] <= 0 and self.surplus(0.0, state[1], 0) <= 0

        def rates(_time: float, y: np.ndarray) -> list[float]:
            flow, push = max(y[0], 0.0), 0.0 if shut else self.surplus(max(y[0], 0.0), y[1], running) / self.inertance
            rise = (flow - draw) / self.tank.area(y[1])
            rise *= min(1.0, 100 * max(y[1] - self.tank.minimum if rise < 0 else self.tank.maximum + 0.01 - y[1], 0.0))
            hydraulic, electric = self.power(flow, running)
            return [push if y[0] > 0 or push > 0 or not running else 0.0, rise, flow, hydraulic / HOUR, electric / HOUR]

        events = [_Event(1, max(band[0], -_FAR), -1), _Event(1, min(band[1], _FAR), 1)]
        events += [] if shut or running else [_Event(0, 0.0, -1)]
        solution = solve_ivp(rates, (time, end), state, method, events=events, rtol=1e-6, atol=1e-9)
        if not solution.success:
            return np.array([time, end]), np.column_stack([state, state * np.nan]), None
        return solution.t, solution.y, next((at for at, hit in enumerate(solution.t_events) if len(hit)), None)


@dataclass(frozen=True)
class _Event:
    """A state crosses a value, upward or downward."""

    state: int
    value: float
    direction: int
    terminal: bool = True

    def __call__(self, _time: float, y: np.ndarray) -> float:
        return y[self.state] - self.value
