"""The flow model of stations in series (Rajabpur and Afshar, 2008).

Each pump is off or has a flow within its range. It lifts that by the static lift plus the main's
loss at the station's whole flow, at the efficiency that its curve gives for that flow. Tanks keep a
mass balance. Flows are arrays by step and pump, with the pumps in the model's order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.engine.curves import head_at, kilowatts, rated_point, runout
from epaopt.engine.model import Model
from epaopt.errors import bad_input
from epaopt.stations.layout import Layout, Station, measure_main
from epaopt.units import HOUR

MARGIN = 0.005  # m kept clear of a tank's limits, at which EPANET would shut it off


@dataclass(frozen=True, eq=False)
class Lift:
    """A station: its pumps' columns, its tanks' (-1 for a reservoir), and the head for each total flow."""

    pumps: np.ndarray
    source: int
    target: int
    flow: np.ndarray
    head: np.ndarray


@dataclass(frozen=True, eq=False)
class Cascade:
    """`edges` are the steps' times. `price` is by step and pump, and `draw` by step and tank, in m³."""

    model: Model
    lifts: list[Lift]
    edges: np.ndarray
    price: np.ndarray
    draw: np.ndarray
    least: np.ndarray
    most: np.ndarray
    end_level: np.ndarray

    @cached_property
    def seconds(self) -> np.ndarray:
        return np.diff(self.edges)

    @cached_property
    def start(self) -> np.ndarray:
        return np.array([tank.volume(tank.initial) for tank in self.model.network.tanks])

    def room(self, margin: float = MARGIN) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each tank may hold after each step."""
        tanks, steps = self.model.network.tanks, len(self.seconds)
        low = np.tile(np.minimum([tank.volume(tank.minimum + margin) for tank in tanks], self.start), (steps, 1))
        high = np.tile(np.maximum([tank.volume(tank.maximum - margin) for tank in tanks], self.start), (steps, 1))
        low[-1] = np.maximum(low[-1], [tank.volume(level) for tank, level in zip(tanks, self.end_level, strict=True)])
        return low, high

    @cached_property
    def incidence(self) -> np.ndarray:
        """By pump and tank: 1 into it, -1 out of it."""
        matrix = np.zeros((len(self.least), len(self.start) + 1))
        for lift in self.lifts:
            matrix[lift.pumps, lift.source], matrix[lift.pumps, lift.target] = -1, 1
        return matrix[:, :-1]

    def volumes(self, flows: np.ndarray) -> np.ndarray:
        return self.start + np.cumsum(flows * self.seconds[:, None] @ self.incidence - self.draw, axis=-2)

    def kilowatts_per_metre(self, pump: int, flow: np.ndarray) -> np.ndarray:
        network = self.model.network
        efficiency = np.maximum(np.interp(flow, *network.pumps[pump].efficiency_curve.T), 0.01)
        return kilowatts(flow, 1.0) * network.specific_gravity / efficiency

    def power(self, flows: np.ndarray) -> np.ndarray:
        power = np.zeros(flows.shape)
        for lift in self.lifts:
            head = np.maximum(np.interp(flows[..., lift.pumps].sum(axis=-1), lift.flow, lift.head), 0)
            for pump in lift.pumps:
                power[..., pump] = head * self.kilowatts_per_metre(pump, flows[..., pump])
        return power

    def cost(self, flows: np.ndarray) -> np.ndarray:
        return (self.power(flows) * self.price).sum(axis=-1) @ self.seconds / HOUR


def measure_lifts(
    model: Model, layout: Layout, least: float | None, most: float | None
) -> tuple[list[Lift], np.ndarray, np.ndarray]:
    """The stations, and each pump's range of flow: as given, or its efficiency curve's, within what its head allows."""
    network = model.network
    ranges, lifts = np.zeros((len(network.pumps), 2)), []
    tank_at = {tank.node: at for at, tank in enumerate(network.tanks)}
    for station in layout.stations:
        columns = np.array([network.pumps.index(pump) for pump in station.pumps])
        for column, pump in zip(columns, station.pumps, strict=True):
            useful = pump.efficiency_curve[pump.efficiency_curve[:, 1] > 0, 0]
            own = (useful[0], useful[-1]) if len(useful) > 2 else (0.0, runout(pump.head_curve))
            ranges[column] = least or own[0] or 0.25 * rated_point(pump.head_curve)[0], most or own[1]
        flow = np.linspace(0, ranges[columns, 1].sum(), 161)
        lift = Lift(
            columns,
            tank_at.get(station.source, -1),
            tank_at.get(station.target, -1),
            flow,
            measure_main(model, station, flow)[0],
        )
        ranges[columns, 1] *= _reachable_share(model, station, lift, ranges[columns, 1])
        if (ranges[columns, 1] < ranges[columns, 0]).any():
            names = ", ".join(pump.id for pump in station.pumps)
            raise bad_input(
                f"pumps {names} cannot lift even their least flow", "Lower --min-flow, or mend their curves"
            )
        lifts.append(lift)
    return lifts, ranges[:, 0], ranges[:, 1]


def _reachable_share(model: Model, station: Station, lift: Lift, most: np.ndarray) -> float:
    """How much of their top flows the pumps give together at full speed, with the tanks at their worst."""
    tanks, shares = model.network.tanks, np.linspace(0, 1, 1001)
    swing = sum(
        abs(getattr(tanks[at], limit) - tanks[at].initial)
        for at, limit in ((lift.source, "minimum"), (lift.target, "maximum"))
        if at >= 0
    )
    needed = np.interp(shares * most.sum(), lift.flow, lift.head) + swing
    able = [head_at(pump.head_curve, shares * flow) >= needed for pump, flow in zip(station.pumps, most, strict=True)]
    return float(shares[np.all(able, axis=0)].max(initial=0))
