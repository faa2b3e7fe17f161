"""The flow model of stations in series (Rajabpur and Afshar, 2008).

Each pump is off or has a flow within its range, which narrows as the station's flow rises. It lifts that by the
static lift plus the main's loss at the station's whole flow, at the efficiency that its curve gives for that flow.
Tanks keep a mass balance. With `as_epanet`, the lift follows the tanks' levels and the efficiency follows the speed,
as they do in EPANET. Flows are arrays by step and pump, with the pumps in the model's order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import DAY, HOUR
from epaopt.engine.curves import head_at, kilowatts, rated_point, runout, speed_for
from epaopt.engine.model import Model
from epaopt.engine.network import Network, Pump, Tank
from epaopt.stations.mains import Mains, measure_main

MARGIN = 0.005  # m kept clear of a tank's limits, at which EPANET would shut it off
_SAMPLES, _ROUNDING = 4001, 1e-9


@dataclass(frozen=True, eq=False)
class Lift:
    """A station: its pumps' columns, its tanks' (-1 for a reservoir), and the head for each total flow.

    `least` is by its pumps. `reach` is the most that each gives, by total flow and pump.
    """

    pumps: np.ndarray
    source: int
    target: int
    flow: np.ndarray
    head: np.ndarray
    least: np.ndarray
    reach: np.ndarray

    def head_for(self, total: np.ndarray) -> np.ndarray:
        return np.interp(total, self.flow, self.head)

    def most_at(self, total: np.ndarray) -> np.ndarray:
        """By its pumps, while the station gives this total. It is 0 for one that cannot give its least flow."""
        most = np.stack([np.interp(total, self.flow, own) for own in self.reach.T], axis=-1)
        return np.where(most >= self.least, most, 0.0)

    def most_of(self, chosen: list[int]) -> float:
        """What some of its pumps give when they all run, and no other does; 0 if they cannot."""
        totals = np.linspace(self.least[chosen].sum(), self.reach[0, chosen].sum(), _SAMPLES)
        most = self.most_at(totals)[:, chosen]
        return float(totals[most.all(axis=1) & (most.sum(axis=1) >= totals * (1 - _ROUNDING))].max(initial=0))

    @cached_property
    def capacity(self) -> float:
        totals = np.linspace(0, self.flow[-1], _SAMPLES)
        return float(totals[self.most_at(totals).sum(axis=1) >= totals * (1 - _ROUNDING)].max())


@dataclass(frozen=True, eq=False)
class OperatingLimits:
    """The tanks' `lowest` levels, each pump's `most_starts` in a day, and masks of pumps with the most that may run.

    `headroom` is the share of each tank's depth that stays free.
    """

    lowest: np.ndarray
    most_starts: np.ndarray
    most_running: Sequence[tuple[np.ndarray, float]] = ()
    headroom: float = 0.0

    @classmethod
    def of_the_plant(cls, network: Network) -> "OperatingLimits":
        return cls(np.array([tank.minimum for tank in network.tanks]), np.full(len(network.pumps), np.inf))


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
    limits: OperatingLimits
    as_epanet: bool = False

    @cached_property
    def seconds(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def is_daily(self) -> bool:
        """Whether the plan comes round each day."""
        return bool(self.edges[-1] == DAY and np.isfinite(self.end_level).all())

    @cached_property
    def start(self) -> np.ndarray:
        return np.array([tank.volume(tank.initial) for tank in self.model.network.tanks])

    @cached_property
    def floors(self) -> np.ndarray:
        """By tank, the level that it stays above."""
        return np.maximum(self.limits.lowest, [tank.minimum for tank in self.model.network.tanks])

    def room(self, margin: float = MARGIN) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each tank may hold after each step."""
        tanks, steps = self.model.network.tanks, len(self.seconds)
        reserves = [tank.volume(floor + margin) for tank, floor in zip(tanks, self.floors, strict=True)]
        low = np.tile(np.minimum(reserves, self.start), (steps, 1))
        tops = [tank.volume(tank.maximum - max(margin, self.limits.headroom * tank.depth)) for tank in tanks]
        high = np.tile(np.maximum(tops, self.start), (steps, 1))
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

    def rises(self, flows: np.ndarray) -> np.ndarray:
        """By step and station: how much more it lifts than at the tanks' starting levels, as the step begins."""
        ends = self.volumes(flows)
        begins = np.concatenate([np.broadcast_to(self.start, ends[..., :1, :].shape), ends[..., :-1, :]], axis=-2)
        risen = np.zeros((*begins.shape[:-1], len(self.start) + 1))  # the last is for reservoirs
        for at, tank in enumerate(self.model.network.tanks):
            risen[..., at] = np.interp(begins[..., at], tank.volumes, tank.levels) - tank.initial
        return np.stack([risen[..., lift.target] - risen[..., lift.source] for lift in self.lifts], axis=-1)

    def kilowatts_per_metre(self, pump: int, flow: np.ndarray, head: np.ndarray) -> np.ndarray:
        network = self.model.network
        own = network.pumps[pump]
        if self.as_epanet and own.has_efficiency_curve:
            flow, head = np.broadcast_arrays(flow, head)
            speed = speed_for(own.head_curve, flow.ravel(), head.ravel()).reshape(flow.shape)
            # EPANET reads the curve at the flow for full speed, and lowers that as Sarbu and Borza (1998) do.
            efficiency = 1 - (1 - np.interp(flow / speed, *own.efficiency_curve.T)) / speed**0.1
        else:
            efficiency = np.interp(flow, *own.efficiency_curve.T)
        return kilowatts(flow, 1.0) * network.specific_gravity / np.maximum(efficiency, 0.01)

    def station_power(self, lift: Lift, flows: np.ndarray, rise: np.ndarray | float) -> np.ndarray:
        """By the station's pumps."""
        head = np.maximum(lift.head_for(flows[..., lift.pumps].sum(axis=-1)) + rise, 0)
        return np.stack([head * self.kilowatts_per_metre(pump, flows[..., pump], head) for pump in lift.pumps], axis=-1)

    def power(self, flows: np.ndarray) -> np.ndarray:
        power, rises = np.zeros(flows.shape), self.rises(flows) if self.as_epanet else None
        for at, lift in enumerate(self.lifts):
            power[..., lift.pumps] = self.station_power(lift, flows, 0.0 if rises is None else rises[..., at])
        return power

    def cost(self, flows: np.ndarray) -> np.ndarray:
        return (self.power(flows) * self.price).sum(axis=-1) @ self.seconds / HOUR


def measure_lifts(
    model: Model, mains: Mains, least: Sequence[float | None], most: float | None
) -> tuple[list[Lift], np.ndarray, np.ndarray]:
    """The stations, and each pump's range of flow: as given, or its efficiency curve's, as far as its head allows."""
    network = model.network
    ranges, lifts = np.zeros((len(network.pumps), 2)), []
    tank_at = {tank.node: at for at, tank in enumerate(network.tanks)}
    for station in mains.stations:
        columns = np.array([network.pumps.index(pump) for pump in station.pumps])
        for column, pump in zip(columns, station.pumps, strict=True):
            useful = pump.efficiency_curve[pump.efficiency_curve[:, 1] > 0, 0]
            own = (useful[0], useful[-1]) if len(useful) > 2 else (0.0, runout(pump.head_curve))
            ranges[column] = least[column] or own[0] or 0.25 * rated_point(pump.head_curve)[0], most or own[1]
        flow = np.linspace(0, ranges[columns, 1].sum(), 161)
        source, target = (tank_at.get(node, -1) for node in (station.source, station.target))
        head = measure_main(model, station, flow)[0]
        needed = head + _swing(network.tanks, source, target)
        tops = zip(station.pumps, ranges[columns, 1], strict=True)
        reach = np.column_stack([_reach(pump, top, needed) for pump, top in tops])
        lift = Lift(columns, source, target, flow, head, ranges[columns, 0], reach)
        ranges[columns, 1] = [lift.most_of([at]) for at in range(len(columns))]
        if not ranges[columns, 1].any():
            names = ", ".join(pump.id for pump in station.pumps)
            raise bad_input(
                f"pumps {names} cannot lift even their least flow", "Lower --min-flow, or mend their curves"
            )
        lifts.append(lift)
    return lifts, ranges[:, 0], ranges[:, 1]


def _swing(tanks: Sequence[Tank], source: int, target: int) -> float:
    """By how much a lift is higher with its tanks at their worst than at their starting levels."""
    fall = tanks[source].initial - tanks[source].minimum if source >= 0 else 0.0
    rise = tanks[target].maximum - tanks[target].initial if target >= 0 else 0.0
    return fall + rise


def _reach(pump: Pump, top: float, heads: np.ndarray) -> np.ndarray:
    """Its flow against each head at full speed, up to `top`."""
    flows = np.linspace(top, 0, _SAMPLES)
    return np.interp(heads, head_at(pump.head_curve, flows), flows)
