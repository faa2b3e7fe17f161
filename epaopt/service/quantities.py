"""The quantities that a constraint can bound, read from a replay. They are named by `sensors`, and are in SI and kW."""

from typing import NamedTuple

import numpy as np

from epaopt.base.units import HOUR, clock, span
from epaopt.engine import sensors
from epaopt.engine.network import Network
from epaopt.engine.recording import Extremes
from epaopt.engine.replay import Replay
from epaopt.service.audit import imbalances


class Dimension(NamedTuple):
    """`scale` is an excess that matters about as much as a metre does."""

    name: str
    unit: str
    scale: float = 1.0

    def show(self, network: Network, value: float) -> str:
        if self == HOURS:
            return span(value * HOUR)
        if self == CONCENTRATION and network.substance:
            return network.substance.show(value)
        if self in (POWER, AGE):
            return f"{value:,.{2 if self == POWER else 1}f} {self.unit}"
        return f"{value:g}" if self == COUNT else network.units.show(value, self.name)


LENGTH, PRESSURE, VELOCITY = Dimension("length", "m"), Dimension("pressure", "m"), Dimension("velocity", "m/s")
FLOW, VOLUME = Dimension("flow", "m3/s", 1e-3), Dimension("volume", "m3")
POWER, COUNT, HOURS = Dimension("power", "kW"), Dimension("count", "pumps"), Dimension("time", "h")
AGE, CONCENTRATION = Dimension("age", "h"), Dimension("concentration", "")
FAULTS = (sensors.IS_EMPTY, sensors.IS_BLOCKED, sensors.IS_OVERRUN, sensors.IS_UNSUPPLIED)
DIMENSIONS = {
    sensors.LEVEL: LENGTH,
    sensors.VOLUME: VOLUME,
    sensors.PRESSURE: PRESSURE,
    sensors.VELOCITY: VELOCITY,
    **dict.fromkeys((sensors.SUPPLY, sensors.INFLOW, sensors.DELIVERY), FLOW),
    sensors.POWER: POWER,
    sensors.IS_RUNNING: COUNT,
    sensors.AGE: AGE,
    sensors.CONCENTRATION: CONCENTRATION,
    **dict.fromkeys(FAULTS, HOURS),
}
_OF_TANKS = (sensors.LEVEL, sensors.VOLUME, sensors.INFLOW, sensors.IS_EMPTY, sensors.INVENTED, sensors.SPILLED)
_OF_PUMPS = (sensors.POWER, sensors.DELIVERY, sensors.IS_RUNNING, sensors.IS_BLOCKED, sensors.IS_OVERRUN)
_OF_RESERVOIRS = (sensors.SUPPLY, sensors.DRAWN)


def element_id(network: Network, quantity: int, at: int) -> str:
    """A quantity has a value for each tank, pump, reservoir, link or node."""
    if quantity in _OF_TANKS:
        return network.tanks[at].id
    if quantity in _OF_PUMPS:
        return network.pumps[at].id
    if quantity == sensors.VELOCITY:
        return network.link_ids[at]
    return network.node_ids[sensor_position(network, quantity, at)]


def sensor_position(network: Network, quantity: int, at: int) -> int:
    return int(network.reservoirs[at]) if quantity in _OF_RESERVOIRS else at


def kept_extremes(replay: Replay, quantity: int) -> Extremes | None:
    """For the quantities of which a replay has no series."""
    return {sensors.PRESSURE: replay.pressure, sensors.VELOCITY: replay.velocity}.get(quantity)


def series(replay: Replay, quantity: int) -> np.ndarray:
    """By step and element."""
    if quantity == sensors.DRAWN:
        return np.maximum(replay.supply, 0)
    if quantity == sensors.LEAKAGE:
        return replay.leakage[:, None]
    if quantity == sensors.DELIVERY:
        return np.where(replay.on & ~replay.blocked, replay.flow, np.inf)
    if quantity == sensors.VOLUME:
        tanks = zip(replay.level.T, replay.network.tanks, strict=True)
        volumes = [np.interp(level, tank.levels, tank.volumes) for level, tank in tanks]
        return np.reshape(volumes, replay.level.shape[::-1]).T
    names = {
        sensors.LEVEL: "level",
        sensors.SUPPLY: "supply",
        sensors.INFLOW: "inflow",
        sensors.POWER: "power",
        sensors.IS_RUNNING: "on",
        sensors.IS_EMPTY: "empty",
        sensors.IS_BLOCKED: "blocked",
        sensors.IS_OVERRUN: "beyond_curve",
    }
    return getattr(replay, names[quantity])


def total(replay: Replay, quantity: int) -> np.ndarray:
    """By element, over the run: hours of a fault, or else m³."""
    match quantity:
        case sensors.DEFICIT:
            return replay.totals.deficit
        case sensors.IS_UNSUPPLIED:
            return replay.totals.unsupplied_seconds / HOUR
        case sensors.INVENTED | sensors.SPILLED:
            return imbalances(replay)[quantity - sensors.INVENTED]
    return replay.hours @ series(replay, quantity) * (1 if quantity in FAULTS else HOUR)


def episode(replay: Replay, when: np.ndarray) -> tuple[int, float, str]:
    """The first of the steps that `when` marks, their hours, and both in words."""
    first, hours = int(replay.time[when.argmax()]), float(replay.hours[when].sum())
    return first, hours, f"from {clock(first)}, for {span(hours * HOUR)} in all" if hours else f"at {clock(first)}"
