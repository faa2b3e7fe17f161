"""What a design owes its tanks and pumps, measured on the model as it stands."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import HOUR, clock
from epaopt.engine.curves import rated_point
from epaopt.engine.replay import Replay

LEAST_PUMP_SHARE = 0.7  # of the lowest flow at which a pump runs today
LEVEL_TOLERANCE = 0.01  # m
_FLOW_TOLERANCE = 1e-3  # of the total demand
_LEAST_FLOW = 1e-5  # m³/s
_HOURS_TOLERANCE = 0.02
_INSTANT = 1 / HOUR  # what a step without length counts as


@dataclass(frozen=True, eq=False)
class Service:
    """By tank: the least level at the end or, in a steady model, the least inflow; and the hours that it may be empty.

    By pump that keeps its curve: the least flow while it runs, and the hours for which it may be under that or beyond
    the end of its curve.
    """

    steady: bool
    least_recovery: np.ndarray
    tolerance: float  # on that
    empty_hours: np.ndarray
    pumps: list[str]
    least_flow: np.ndarray
    off_curve_hours: np.ndarray

    def violations(self, replay: Replay, with_recovery: bool = True) -> Iterator[Violation]:
        network, hours = replay.network, _hours(replay)
        if with_recovery and replay.completed:
            yield from self.recovery_violations(replay)
        for at in np.flatnonzero(hours @ replay.empty > self.empty_hours):
            name, first = network.tanks[at].id, int(replay.time[replay.empty[:, at].argmax()])
            message, remedy = f"Tank {name} is empty from {clock(first)}", "It needs more inflow"
            yield Violation("tank_empty", name, first, float(hours @ replay.empty[:, at]), "h", message, remedy)
        off_curve = _off_curve(replay, self.pumps, self.least_flow)
        for at in np.flatnonzero(hours @ off_curve > self.off_curve_hours):
            name, step = self.pumps[at], off_curve[:, at].argmax()
            flow, first = replay.flow[step, _columns(replay, [name])[0]], int(replay.time[step])
            low = flow < self.least_flow[at]
            where = (
                f"under its least of {network.units.show(self.least_flow[at], 'flow')}" if low else "beyond its curve"
            )
            message = f"Pump {name} gives {network.units.show(flow, 'flow')} at {clock(first)}, {where}"
            limit, remedy = (
                "pump_flow" if low else "pump_beyond_curve",
                "Leave its main out of --pipes, or design it with --pumps",
            )
            yield Violation(limit, name, first, float(hours @ off_curve[:, at]), "h", message, remedy)

    def recovery_violations(self, replay: Replay) -> Iterator[Violation]:
        has, show = recovery(replay), replay.network.units.show
        for at in np.flatnonzero(has < self.least_recovery - self.tolerance):
            name, least = replay.network.tanks[at].id, self.least_recovery[at]
            message = f"Tank {name} ends at {show(has[at], 'length')}, where it should reach {show(least, 'length')}"
            if self.steady:
                message = (
                    f"Tank {name} has a net inflow of {show(has[at], 'flow')}, where the least is {show(least, 'flow')}"
                )
            amount, unit = float(least - has[at]), "m3/s" if self.steady else "m"
            yield Violation("end_level", name, replay.end, amount, unit, message, "--end-level free lifts this limit")


def recovery(replay: Replay) -> np.ndarray:
    return replay.final_level if replay.network.times.duration else replay.inflow[0]


def service_of(reference: Replay, is_today: bool, end_level: str | None, designed: list[str]) -> Service:
    """The `reference` is today's run or, where the model does not work as it stands, that with the largest pipes."""
    network, hours = reference.network, _hours(reference)
    steady, tanks = not network.times.duration, network.tanks
    start = np.array([0.0 if steady else tank.initial for tank in tanks])
    ends = recovery(reference) if len(reference.time) else start
    least = {None: np.minimum(start, ends), "start": start, "as-is": ends, "free": np.full(len(tanks), -np.inf)}
    pumps = [pump for pump in network.pumps if pump.id not in designed]
    names = [pump.id for pump in pumps]
    columns = _columns(reference, names)
    delivering = (reference.on & ~reference.blocked)[:, columns]
    lowest = np.where(delivering, reference.flow[:, columns], np.inf).min(axis=0, initial=np.inf)
    rated = np.array([rated_point(pump.head_curve)[0] if len(pump.head_curve) else np.inf for pump in pumps])
    lowest = np.where(np.isinf(lowest), 0.0, lowest if is_today else np.minimum(lowest, rated))
    least_flow = np.maximum(LEAST_PUMP_SHARE * lowest, [pump.least_flow for pump in pumps])

    def excused(faults: np.ndarray) -> np.ndarray:
        return hours @ faults + _HOURS_TOLERANCE * faults.any(axis=0)

    demand = abs(float(network.total_demand(np.zeros(1, np.int64))[0]))
    return Service(
        steady=steady,
        least_recovery=least[end_level],
        tolerance=_FLOW_TOLERANCE * demand + _LEAST_FLOW if steady else LEVEL_TOLERANCE,
        empty_hours=excused(reference.empty),
        pumps=names,
        least_flow=least_flow,
        off_curve_hours=excused(_off_curve(reference, names, least_flow)),
    )


def _hours(replay: Replay) -> np.ndarray:
    return np.maximum(replay.hours, _INSTANT)


def _columns(replay: Replay, pumps: list[str]) -> np.ndarray:
    column = {pump.id: at for at, pump in enumerate(replay.network.pumps)}
    return np.array([column[name] for name in pumps], np.int64)


def _off_curve(replay: Replay, pumps: list[str], least_flow: np.ndarray) -> np.ndarray:
    columns = _columns(replay, pumps)
    return replay.on[:, columns] & ((replay.flow[:, columns] < least_flow) | replay.beyond_curve[:, columns])
