"""Run an open project as it stands, and keep a replay of it."""

from collections.abc import Sequence
from copy import deepcopy
from time import perf_counter

import numpy as np

from epaopt.engine import codes, native, recording
from epaopt.engine.network import Network
from epaopt.engine.project import Project
from epaopt.engine.recording import Extremes, Totals
from epaopt.engine.replay import EMPTY_MARGIN, NO_HALT, PUMP_PROPERTIES, Replay, step_limit

_STEPS_AT_ONCE = 512  # between which Python sees a signal
_UNLIMITED = np.iinfo(np.int64).max


class Recorder:
    """It also keeps the states of the `switched` links, the `watched` nodes' pressures, and `more_probes`.

    `demand` is a factor on all demands, for each pattern period. The run is given up after the `most_unbalanced` steps.
    """

    def __init__(
        self,
        project: Project,
        network: Network,
        switched: tuple[int, ...] = (),
        watched: tuple[int, ...] = (),
        demand: np.ndarray | None = None,
        most_unbalanced: int | None = None,
        halt: np.ndarray = NO_HALT,
        more_probes: Sequence[tuple[int, int, int]] = (),
    ) -> None:
        groups = [(native.GET_LINK, network.pump_links, code) for code in PUMP_PROPERTIES]
        groups += [(native.GET_NODE, network.tank_nodes, code) for code in (codes.HEAD, codes.DEMAND)]
        groups.append((native.GET_NODE, network.reservoirs, codes.DEMAND))
        groups.append((native.GET_LINK, np.array(switched), codes.STATUS))
        groups.append((native.GET_NODE, np.array(watched), codes.PRESSURE))
        probes = [(getter, position, code) for getter, positions, code in groups for position in positions.tolist()]
        probes += more_probes
        self._project, self._switched, self._demand = project, switched, demand
        self._group_edges = np.cumsum([len(positions) for _, positions, _ in groups])
        self._setup, self._kept = _setup(network, probes, demand), _empty_recording(network, halt)
        self._kept.unbalanced_left[0] = _UNLIMITED if most_unbalanced is None else most_unbalanced
        self._rows, self._seconds = np.empty((0, recording.FIRST_PROBE + len(probes))), 0.0
        self._has_ended = False
        project.call("initH", codes.SAVE_AND_INIT if project.saves_hydraulics else codes.INITFLOW)

    def run(self, network: Network, given_up_after: int | None = None) -> Replay:
        """From the start to the `network`'s duration, or for so many steps. A longer one may follow, and goes on."""
        began, duration, parts = perf_counter(), network.times.duration, [self._rows]
        left, is_there = (given_up_after or step_limit(network)) - len(self._rows), False
        while left > 0 and not (self._has_ended or is_there):
            rows = np.empty((min(left, _STEPS_AT_ONCE), self._rows.shape[1]))
            filled, self._has_ended = recording.record_steps(self._project.api, self._setup, self._kept, duration, rows)
            parts.append(rows[:filled])
            left, is_there = left - filled, filled > 0 and rows[filled - 1, recording.TIME] >= duration
        self._project.check_calls()
        self._rows, self._seconds = np.concatenate(parts), self._seconds + perf_counter() - began
        return self._replay(network)

    @property
    def more_readings(self) -> np.ndarray:
        """By step, those of the `more_probes`, in the model's units."""
        return self._rows[:, recording.FIRST_PROBE + self._group_edges[-1] :]

    def _replay(self, network: Network) -> Replay:
        rows, setup, demand = self._rows, self._setup, self._demand
        kept = self._kept if self._has_ended else deepcopy(self._kept)
        power, flow, speed, state, efficiency, loss, head, inflow, intake, status, pressure, _ = np.split(
            rows[:, recording.FIRST_PROBE :], self._group_edges, axis=1
        )
        time, length = rows[:, recording.TIME].astype(np.int64), network.units.factor("length")
        periods = np.searchsorted(setup.periods, time, "right") - 1
        demand_factor = np.ones(len(time)) if demand is None else demand[periods]
        return Replay(
            network=network,
            version=self._project.version,
            seconds=self._seconds,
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
            leakage=rows[:, recording.OUTFLOW] - demand_factor * network.total_demand(time, network.leaking),
            demand_factor=demand_factor,
            lowest_pressure=rows[:, recording.LOWEST_PRESSURE].copy(),
            pressure=kept.pressure,
            velocity=kept.velocity,
            totals=kept.totals,
            supplied_pressure=kept.supplied_pressure,
            switched_links={link: status[:, column] > 0 for column, link in enumerate(self._switched)},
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
        leaking=network.leaking,
        regulating=np.flatnonzero(np.isin(network.link_kind, (codes.PRV, codes.PSV, codes.FCV))),
        tank_node=network.tank_nodes,
        empty_head=empty / units.factor("length"),
        probes=np.array(probes, np.int64).reshape(-1, 3),
        periods=np.zeros(0, np.int64) if demand is None else network.times.period_starts,
        multipliers=np.zeros(0) if demand is None else network.demand_multiplier * demand,
    )


def _empty_recording(network: Network, halt: np.ndarray) -> recording.Recording:
    nodes, links = len(network.node_ids), len(network.link_ids)
    totals, rates = (Totals(*np.zeros((2, nodes)), *np.zeros((3, links))) for _ in range(2))
    time, seconds, trials, unbalanced = np.zeros((4, 1), np.int64)
    extremes = Extremes.empty(nodes), Extremes.empty(links)
    return recording.Recording(
        *extremes, totals, np.full(nodes, np.inf), rates, time, seconds, trials, unbalanced, halt
    )
