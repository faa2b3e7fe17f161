"""Open a document afresh, run it to its end, and keep what reports need."""

import ctypes
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes, native, recording
from epaopt.engine.network import Network
from epaopt.engine.project import Project
from epaopt.engine.recording import Extremes, Totals

EMPTY_MARGIN = 1e-3  # m above its minimum level at which a tank counts as empty
NO_HALT = np.zeros(1, np.int8)
_SPARE_STEPS = 200_000  # on top of the regular ones, before a run is taken as stuck
_MOST_STEPS = 2_000_000
_MOST_VALUES = 10_000_000  # in a replay's series, of which a result holds several copies
_STEPS_AT_ONCE = 512  # between which Python sees a signal
_PUMP_PROPERTIES = (codes.ENERGY, codes.FLOW, codes.SETTING, codes.PUMP_STATE, codes.PUMP_EFFIC, codes.HEADLOSS)


def most_steps(network: Network) -> int:
    """The regular hydraulic steps for which a replay has room."""
    values = len(_PUMP_PROPERTIES) * len(network.pumps) + 2 * len(network.tanks) + len(network.reservoirs)
    return min(_MOST_STEPS, _MOST_VALUES // (recording.FIRST_PROBE + values))


@dataclass(frozen=True, eq=False)
class Replay:
    """One run, in SI and kW. Series have a row for each hydraulic step and a column for each pump, tank or reservoir.

    Nodes and links keep only their extremes and totals, so that memory does not grow as elements times steps.
    `supplied_pressure` is a node's lowest pressure while no empty tank starved it.
    """

    network: Network
    version: str
    seconds: float  # that the run took
    most_trials: int  # that a step took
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
    watched_pressure: np.ndarray

    @property
    def end(self) -> int:
        return int(self.time[-1]) if len(self.time) else 0

    @property
    def completed(self) -> bool:
        return len(self.time) > 0 and self.end >= self.network.times.duration

    @property
    def serves(self) -> bool:
        """Whether the run reaches its end, and no empty tank starves a junction. Only then does its cost compare."""
        return self.completed and not self.starved.any()

    @property
    def sound(self) -> bool:
        """Whether it serves, and is balanced throughout."""
        return self.serves and bool(self.balanced.all())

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
    def is_start(self) -> np.ndarray:
        """Whether each pump goes from off to on. The run repeats, so the step from its end to its beginning counts."""
        lasting, is_start = self.hours > 0, np.zeros_like(self.on)
        is_start[lasting] = self.on[lasting] & ~np.roll(self.on[lasting], 1, axis=0)
        return is_start

    @cached_property
    def starts(self) -> np.ndarray:
        return self.is_start.sum(axis=0)

    def hours_between(self, start: float, end: float) -> np.ndarray:
        """How long each step lasts between two times."""
        return np.diff(np.append(self.time, self.end).clip(start, end)) / HOUR

    def stored_at(self, time: float) -> np.ndarray:
        """The m³ in each tank."""
        step = float(np.interp(time, self.time, np.arange(len(self.time))))
        before, after = self.level[math.floor(step)], self.level[math.ceil(step)]
        levels = (before + (after - before) * (step % 1)).tolist()
        return np.array([tank.volume(level) for tank, level in zip(self.network.tanks, levels, strict=True)])


def _step_limit(network: Network) -> int:
    return network.times.duration // network.times.hydraulic_step + min(_SPARE_STEPS, most_steps(network) // 2)


def steps(project: Project, network: Network) -> Iterator[tuple[int, bool]]:
    """Run the project. While each time and its balance are yielded, the project holds that step's solution."""
    project.call("initH", codes.INITFLOW)
    length = ctypes.c_long(0)
    for _ in range(_step_limit(network)):
        time, balanced = native.solve_step(project.api, network.accuracy)
        if time < 0:
            return
        yield time, balanced
        project.call("nextH", ctypes.byref(length))
        if length.value <= 0:
            return


def record(
    project: Project,
    network: Network,
    switched: tuple[int, ...] = (),
    demand: np.ndarray | None = None,
    given_up_after: int | None = None,
    halt: np.ndarray = NO_HALT,
    watched: tuple[int, ...] = (),
) -> Replay:
    """Run an open project. It also keeps the states of the `switched` links, and the `watched` nodes' pressures.

    `demand` is a factor on all demands, for each pattern period. The run is `given_up_after` so many steps.
    """
    groups = [(native.GET_LINK, network.pump_links, code) for code in _PUMP_PROPERTIES]
    groups += [(native.GET_NODE, network.tank_nodes, code) for code in (codes.HEAD, codes.DEMAND)]
    groups += [(native.GET_NODE, network.reservoirs, codes.DEMAND), (native.GET_LINK, np.array(switched), codes.STATUS)]
    groups.append((native.GET_NODE, np.array(watched), codes.PRESSURE))
    probes = [(getter, position, code) for getter, positions, code in groups for position in positions.tolist()]
    began, setup, kept = perf_counter(), _setup(network, probes, demand), _empty_recording(network, halt)
    rows = _recorded_rows(project, setup, kept, given_up_after or _step_limit(network))
    edges = np.cumsum([len(positions) for _, positions, _ in groups[:-1]])
    power, flow, speed, state, efficiency, loss, head, inflow, intake, status, pressure = np.split(
        rows[:, recording.FIRST_PROBE :], edges, axis=1
    )
    time, length = rows[:, recording.TIME].astype(np.int64), network.units.factor("length")
    return Replay(
        network=network,
        version=project.version,
        seconds=perf_counter() - began,
        most_trials=int(kept.most_trials[0]),
        time=time,
        balanced=rows[:, recording.BALANCED] > 0,
        starved=rows[:, recording.STARVED] > 0,
        power=np.nan_to_num(power),
        flow=flow * setup.flow_unit,
        gain=-loss * length,
        speed=speed.copy(),
        state=state.astype(np.int8),
        efficiency=efficiency.copy(),
        level=head * length - network.elevation[network.tank_nodes],
        inflow=np.nan_to_num(inflow) * setup.flow_unit,
        supply=-np.nan_to_num(intake) * setup.flow_unit,
        demand_factor=np.ones(len(time))
        if demand is None
        else demand[np.searchsorted(setup.periods, time, "right") - 1],
        lowest_pressure=rows[:, recording.LOWEST_PRESSURE].copy(),
        pressure=kept.pressure,
        velocity=kept.velocity,
        totals=kept.totals,
        supplied_pressure=kept.supplied_pressure,
        switched_links={link: status[:, column] > 0 for column, link in enumerate(switched)},
        watched_pressure=np.nan_to_num(pressure) * setup.pressure_unit,
    )


def _setup(network: Network, probes: list[tuple[int, int, int]], demand: np.ndarray | None) -> recording.Setup:
    units, is_customer = network.units, np.zeros(len(network.node_ids), bool)
    is_customer[network.customers] = True
    empty = np.array([network.elevation[tank.node] + tank.minimum + EMPTY_MARGIN for tank in network.tanks], float)
    return recording.Setup(
        accuracy=network.accuracy,
        pressure_unit=float(units.factor("pressure")),
        velocity_unit=float(units.factor("velocity")),
        flow_unit=float(units.factor("flow")),
        pressure_driven=bool(network.pressure_driven),
        is_customer=is_customer,
        tank_node=network.tank_nodes,
        empty_head=empty / units.factor("length"),
        probes=np.array(probes, np.int64).reshape(-1, 3),
        periods=np.zeros(0, np.int64) if demand is None else network.times.period_starts,
        multipliers=np.zeros(0) if demand is None else network.demand_multiplier * demand,
    )


def _empty_recording(network: Network, halt: np.ndarray) -> recording.Recording:
    nodes, links = len(network.node_ids), len(network.link_ids)
    totals, rates = (Totals(*np.zeros((2, nodes)), *np.zeros((2, links))) for _ in range(2))
    time, trials = np.zeros((2, 1), np.int64)
    return recording.Recording(
        Extremes.empty(nodes), Extremes.empty(links), totals, np.full(nodes, np.inf), rates, time, trials, halt
    )


def _recorded_rows(project: Project, setup: recording.Setup, kept: recording.Recording, most: int) -> np.ndarray:
    project.call("initH", codes.INITFLOW)
    parts, has_ended = list[np.ndarray](), False
    while not has_ended and (left := most - len(parts) * _STEPS_AT_ONCE) > 0:
        rows = np.empty((min(left, _STEPS_AT_ONCE), recording.FIRST_PROBE + len(setup.probes)))
        filled, has_ended = recording.record_steps(project.api, setup, kept, rows)
        parts.append(rows[:filled])
    project.check_calls()
    return np.concatenate(parts)
