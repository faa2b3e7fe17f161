"""Open a document afresh, run it to its end, and keep what reports need."""

import ctypes
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes, native
from epaopt.engine.network import Network
from epaopt.engine.project import Project

EMPTY_MARGIN = 1e-3  # m above its minimum level at which a tank counts as empty
# EPANET meets a demand that has no supply by forcing it through a closed link, at an absurd pressure.
STARVED_PRESSURE = -100.0
_SPARE_STEPS = 200_000  # on top of the regular ones, before a run is taken as stuck
_MOST_STEPS = 2_000_000
_MOST_VALUES = (
    10_000_000  # in a replay's series; with its tables and both versions' runs, a result holds several copies
)
_MARKS = 4  # values of a step that belong to no element
# Power is read before the step is left, because rules switch pumps inside EN_nextH.
_PUMP_PROPERTIES = (codes.ENERGY, codes.FLOW, codes.SETTING, codes.PUMP_STATE, codes.PUMP_EFFIC, codes.HEADLOSS)


def most_steps(network: Network) -> int:
    """The regular hydraulic steps for which a replay has room."""
    values = _MARKS + len(_PUMP_PROPERTIES) * len(network.pumps) + 2 * len(network.tanks) + len(network.reservoirs)
    return min(_MOST_STEPS, _MOST_VALUES // values)


class Extremes:
    """The lowest and highest value of each element, and when they came."""

    def __init__(self, count: int) -> None:
        self.low, self.high = np.full(count, np.inf), np.full(count, -np.inf)
        self.low_time, self.high_time = np.zeros(count, np.int64), np.zeros(count, np.int64)

    def add(self, time: int, values: np.ndarray) -> None:
        self.low_time[values < self.low] = time
        self.high_time[values > self.high] = time
        np.fmin(self.low, values, out=self.low)
        np.fmax(self.high, values, out=self.high)


class Totals:
    """Sums over time for each node and link. A state lasts from the time at which it is added until the next."""

    def __init__(self, nodes: int, links: int) -> None:
        self.deficit = np.zeros(nodes)  # m³ that pressure-driven demand went without
        self.unsupplied_seconds = np.zeros(nodes)  # at a negative pressure
        self.forward, self.backward = np.zeros(links), np.zeros(links)  # m³
        self._last: tuple[int, np.ndarray, np.ndarray | float, np.ndarray] | None = None

    def add(self, time: int, pressure: np.ndarray, deficit: np.ndarray | float, flow: np.ndarray) -> None:
        if self._last:
            since, last_pressure, last_deficit, last_flow = self._last
            seconds = time - since
            self.deficit += seconds * last_deficit
            self.unsupplied_seconds += seconds * (last_pressure < 0)
            self.forward += seconds * np.fmax(last_flow, 0)
            self.backward -= seconds * np.fmin(last_flow, 0)
        self._last = time, pressure, deficit, flow


@dataclass(frozen=True, eq=False)
class Replay:
    """One run, in SI and kW. Series have a row for each hydraulic step and a column for each pump, tank or reservoir.

    Nodes and links keep only their extremes and totals, so that memory does not grow as elements times steps.
    `supplied_pressure` is a junction's lowest pressure while no empty tank starved it.
    """

    network: Network
    version: str
    seconds: float  # that the run took
    time: np.ndarray
    balanced: np.ndarray
    starved: np.ndarray
    power: np.ndarray
    flow: np.ndarray
    gain: np.ndarray
    speed: np.ndarray
    state: np.ndarray
    efficiency: np.ndarray
    level: np.ndarray
    inflow: np.ndarray  # into each tank
    supply: np.ndarray  # out of each reservoir
    demand_factor: np.ndarray
    lowest_pressure: np.ndarray
    pressure: Extremes
    velocity: Extremes
    totals: Totals
    supplied_pressure: np.ndarray
    switched_links: dict[int, np.ndarray]

    @property
    def end(self) -> int:
        return int(self.time[-1]) if len(self.time) else 0

    @property
    def completed(self) -> bool:
        return len(self.time) > 0 and self.end >= self.network.times.duration

    @property
    def sound(self) -> bool:
        """Whether the run reaches its end, balanced throughout, and no empty tank starves a junction."""
        return self.completed and bool(self.balanced.all()) and not self.starved.any()

    @cached_property
    def hours(self) -> np.ndarray:
        """How long each step lasts."""
        return np.diff(self.time, append=self.end) / HOUR

    @cached_property
    def on(self) -> np.ndarray:
        """Whether each pump is switched on, delivering or not."""
        return (self.state != codes.PUMP_CLOSED) & (self.speed > 0)

    @cached_property
    def blocked(self) -> np.ndarray:
        """Whether each pump runs against a closed line or against more head than it has."""
        least = np.array([pump.least_flow for pump in self.network.pumps])
        return self.on & ((self.state < codes.PUMP_CLOSED) | (self.flow < least))

    @cached_property
    def beyond_curve(self) -> np.ndarray:
        return self.on & (self.state == codes.XFLOW)

    @cached_property
    def empty(self) -> np.ndarray:
        return self.level <= np.array([tank.minimum for tank in self.network.tanks]) + EMPTY_MARGIN

    @cached_property
    def final_level(self) -> np.ndarray:
        return self.level[-1] if len(self.time) else np.array([tank.initial for tank in self.network.tanks])

    @cached_property
    def energy(self) -> np.ndarray:
        """kWh of each pump."""
        return self.hours @ self.power

    @cached_property
    def peak_power(self) -> float:
        return float(self.power[self.hours > 0].sum(axis=1).max(initial=0.0))

    @cached_property
    def starts(self) -> np.ndarray:
        """Off to on, for each pump. The run repeats, so the step from its end to its beginning counts."""
        on = self.on[self.hours > 0]
        return (on & ~np.roll(on, 1, axis=0)).sum(axis=0)


def steps(
    project: Project, network: Network, demand: np.ndarray | None = None, given_up_after: int | None = None
) -> Iterator[tuple[int, bool]]:
    """Run the project. While each time and its balance are yielded, the project holds that step's solution.

    `demand` is a factor on all demands, for each pattern period of the run. It is `given_up_after` so many steps.
    """
    project.call("initH", codes.INITFLOW)
    length, time = ctypes.c_long(0), 0
    regular = network.times.duration // network.times.hydraulic_step
    for _ in range(given_up_after or regular + min(_SPARE_STEPS, most_steps(network) // 2)):
        if demand is not None:
            factor = _factor_at(network, demand, np.array(time + length.value))
            project.call("setoption", codes.DEMANDMULT, float(network.demand_multiplier * factor))
        time, balanced = native.solve_step(project.api, network.accuracy)
        if time < 0:
            return
        yield time, balanced
        project.call("nextH", ctypes.byref(length))
        if length.value <= 0:
            return


def _factor_at(network: Network, demand: np.ndarray, time: np.ndarray) -> np.ndarray:
    return demand[np.searchsorted(network.times.period_starts, time, "right") - 1]


def record(
    project: Project,
    network: Network,
    switched: tuple[int, ...] = (),
    demand: np.ndarray | None = None,
    given_up_after: int | None = None,
) -> Replay:
    """Run an open project. The open or closed state of the `switched` links is kept too."""
    units, junctions, pumps = network.units, network.junctions, network.pump_links
    links, nodes = np.arange(len(network.link_ids)), np.arange(len(network.node_ids))
    stores, watched = np.concatenate([network.tank_nodes, network.reservoirs]), np.array(switched, np.int64)
    pressure, velocity, totals = Extremes(len(nodes)), Extremes(len(links)), Totals(len(nodes), len(links))
    supplied = np.full(len(junctions), np.inf)
    floor = np.array([tank.minimum + EMPTY_MARGIN for tank in network.tanks])
    factor = {name: units.factor(name) for name in ("pressure", "velocity", "length", "flow")}
    began = perf_counter()
    rows = array("d")  # of all steps, end to end
    for time, balanced in steps(project, network, demand, given_up_after):
        now = project.node_values(nodes, codes.PRESSURE) * factor["pressure"]
        pressure.add(time, now)
        velocity.add(time, project.link_values(links, codes.VELOCITY) * factor["velocity"])
        deficit = project.node_values(nodes, codes.DEMANDDEFICIT).clip(0) if network.pressure_driven else 0.0
        totals.add(time, now, deficit * factor["flow"], project.link_values(links, codes.FLOW) * factor["flow"])
        heads = project.node_values(network.tank_nodes, codes.HEAD) * factor["length"]
        level = heads - network.elevation[network.tank_nodes]
        starving = (now[junctions] < STARVED_PRESSURE) & bool((level <= floor).any())
        np.fmin(supplied, np.where(starving, np.inf, now[junctions]), out=supplied)
        lowest = now[network.customers].min(initial=np.inf)
        rows.extend((time, bool(balanced and np.isfinite(now).all()), bool(starving.any()), lowest))
        for code in _PUMP_PROPERTIES:
            rows.frombytes(project.link_values(pumps, code).tobytes())
        for values in (level, project.node_values(stores, codes.DEMAND), project.link_values(watched, codes.STATUS)):
            rows.frombytes(values.tobytes())
    widths = [_MARKS, *[len(pumps)] * len(_PUMP_PROPERTIES), len(floor), len(stores), len(watched)]
    columns = np.split(np.frombuffer(rows).reshape(-1, sum(widths)), np.cumsum(widths[:-1]), axis=1)
    marks, power, flow, speed, state, efficiency, loss, levels, inflow, status = columns
    times, balances, starved, lowest_pressure = marks.T
    inflow = np.nan_to_num(inflow) * factor["flow"]
    return Replay(
        network=network,
        version=project.version,
        seconds=perf_counter() - began,
        time=times.astype(np.int64),
        balanced=balances > 0,
        starved=starved > 0,
        power=np.nan_to_num(power),
        flow=flow * factor["flow"],
        gain=-loss * factor["length"],
        speed=speed.copy(),
        state=state.astype(np.int8),
        efficiency=efficiency.copy(),
        level=levels.copy(),
        inflow=inflow[:, : len(floor)],
        supply=-inflow[:, len(floor) :],
        demand_factor=np.ones(len(times)) if demand is None else _factor_at(network, demand, times),
        lowest_pressure=lowest_pressure.copy(),
        pressure=pressure,
        velocity=velocity,
        totals=totals,
        supplied_pressure=supplied,
        switched_links={link: status[:, column] > 0 for column, link in enumerate(switched)},
    )
