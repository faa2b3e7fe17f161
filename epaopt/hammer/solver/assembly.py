"""From a problem to the solver's arrays, in a state that is an equilibrium of the solver's own equations."""

import math
from dataclasses import dataclass, field

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import GRAVITY
from epaopt.engine import codes
from epaopt.engine.curves import rated_point
from epaopt.engine.network import Pump
from epaopt.hammer.model import system as s
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.model.pump_curves import ANGLES, estimated_inertia, own_circle
from epaopt.hammer.model.system import Course, Links, Nodes, System
from epaopt.hammer.solver.clusters import plan_clusters
from epaopt.hammer.solver.pipes import NEVER, Pipes, boiling_head, build_grid

_TRICKLE = 1e-7  # m³/s
_LEAST_PRESSURE = 0.5  # m. A demand with less is no orifice, and stays as it is.
_LEAST_STORAGE = 1e-10  # m²: keeps a node without pipes defined when its links shut


@dataclass
class _Link:
    kind: int
    ends: tuple[int, int]
    data: dict[int, float] = field(default_factory=dict)
    flow: float = 0.0
    setting: float = 1.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    volume: float = 0.0


class Assembly:
    """`system` is ready to run. `link_of` and `device_links` say where the model's links and the devices went."""

    def __init__(self, problem: Problem) -> None:
        self.problem, network = problem, problem.network
        self.inertias: dict[int, float] = {}
        self._head, self._elevation = problem.state.head.tolist(), network.elevation.tolist()
        self._links: list[_Link] = []
        self._curves = [np.zeros((2, len(ANGLES)))]
        self._ground = self._add_node(0.0, 0.0)
        self.link_of: dict[int, int] = {}
        self._driven: dict[int, int] = {}
        pipes = self._lay_pipes()
        self.elastic, self.rigid = pipes.where(pipes.reaches > 0), pipes.where(pipes.reaches == 0)
        self._add_columns()
        for link in np.flatnonzero(network.link_kind > codes.PUMP).tolist():
            self._add_valve(link)
        for pump in network.pumps:
            self._add_pump(pump)
        self.device_links = []
        for device in problem.devices:
            bounds = (0.0 if device.kind == s.RELIEF_VALVE else -math.inf, math.inf)
            self.device_links.append(len(self._links))
            self._links.append(
                _Link(device.kind, (device.node, self._ground), device.data, bounds=bounds, volume=device.volume)
            )
        self.system = self._finish()

    def _add_node(self, head: float, elevation: float) -> int:
        self._head.append(head)
        self._elevation.append(elevation)
        return len(self._head) - 1

    def _add(self, link: int, made: _Link) -> None:
        self.link_of[link] = self._driven[link] = len(self._links)
        self._links.append(made)

    def _lay_pipes(self) -> Pipes:
        """A check valve sits at its pipe's start, and a valve that an event moves at its downstream end."""
        network, state, moved = self.problem.network, self.problem.state, self.problem.events.settings
        checked = network.link_kind == codes.CVPIPE
        # A check valve that is closed against no head is shut by a full or empty tank, and stays so.
        held = state.head[network.ends[:, 0]] <= state.head[network.ends[:, 1]]
        in_play = state.is_open | (checked & held) | np.isin(np.arange(len(checked)), list(moved))
        links = network.pipes[in_play[network.pipes]]
        ends, elevation = network.ends[links], network.elevation[network.ends[links]]
        # A reservoir has no floor in EPANET. A pipe leaves it level, and enters it at its surface.
        surface = np.minimum(state.head[ends], np.where(network.node_kind[ends] == codes.RESERVOIR, np.inf, elevation))
        leaves = (network.node_kind[ends] == codes.RESERVOIR) & (state.flow[links, None] * [1, -1] >= 0)
        elevation = np.where(network.node_kind[ends] == codes.RESERVOIR, surface, elevation)
        elevation = np.where(leaves, elevation.min(axis=1, keepdims=True), elevation)
        for at in np.flatnonzero(checked[links] | np.isin(links, list(moved))).tolist():
            link = int(links[at])
            side = 0 if checked[link] or state.flow[link] < 0 else 1
            outer, is_open = int(ends[at, side]), bool(state.is_open[link])
            inner = ends[at, side] = self._add_node(
                self._head[outer if is_open else ends[at, 1 - side]], elevation[at, side]
            )
            gate = _Link(s.VALVE, (inner, outer) if side else (outer, inner), flow=state.flow[link])
            gate.data = {s.EXTRA_RESISTANCE: _velocity_head(network.diameter[link])}
            gate.setting, gate.bounds = float(is_open or checked[link]), (0.0 if checked[link] else -math.inf, math.inf)
            self._add(link, gate)
        return Pipes(self.problem, links, ends, np.array(self._head)[ends], elevation)

    def _add_columns(self) -> None:
        pipes = self.rigid
        inertance = pipes.length / (GRAVITY * pipes.area * self.problem.time_step)
        for link, (start, end), flow, *data in zip(
            pipes.links, pipes.ends, pipes.flow, *pipes.column_law, inertance, strict=True
        ):
            self.link_of[link] = len(self._links)
            self._links.append(_Link(s.COLUMN, (start, end), dict(enumerate(data)), flow))

    def _add_valve(self, link: int) -> None:
        """A control valve keeps the opening that it has: its pilot is slow beside a wave."""
        network, state = self.problem.network, self.problem.state
        (start, end), flow, kind = network.ends[link], state.flow[link], network.link_kind[link]
        drop, one = state.head[start] - state.head[end], _velocity_head(network.diameter[link])
        is_open = state.is_open[link] and (abs(flow) > _TRICKLE or abs(drop) < 1e-4 or kind == codes.PBV)
        if not is_open and link not in self.problem.events.settings:
            return
        resistance = one * network.minor_loss[link]
        if kind == codes.TCV:  # EPANET forgets the setting of one that is closed
            resistance = max(resistance, one * (state.setting[link] if is_open else self._written_setting(link)))
        if is_open and abs(flow) > _TRICKLE:
            resistance = 0.0 if kind == codes.PBV else max(drop / (flow * abs(flow)), 0.0)
        data = {s.OFFSET: drop - resistance * flow * abs(flow) if is_open else 0.0, s.RESISTANCE: resistance}
        data[s.EXTRA_RESISTANCE] = max(one - resistance, 0.0)
        outlet = end if flow > 0 else start
        if abs(flow) > _TRICKLE and network.node_kind[outlet] == codes.JUNCTION and (network.ends == outlet).sum() == 1:
            # It feeds nothing but a demand, so it is that demand's orifice.
            data[s.EXTRA_RESISTANCE] = max(
                (state.head[outlet] - network.elevation[outlet]) / flow**2, one - resistance, 0.0
            )
        one_way = (
            kind in (codes.PRV, codes.PSV) and flow >= 0 and drop > 1e-3 + one * network.minor_loss[link] * flow**2
        )
        self._add(
            link,
            _Link(
                s.VALVE, (start, end), data, flow * is_open, float(is_open), (0.0 if one_way else -math.inf, math.inf)
            ),
        )

    def _written_setting(self, link: int) -> float:
        records = self.problem.model.document.records("VALVES")
        tokens = next(record.tokens for record in records if record.tokens[0] == self.problem.network.link_ids[link])
        return float(tokens[5]) if len(tokens) > 5 else 0.0

    def _add_pump(self, pump: Pump) -> None:
        problem, link = self.problem, pump.link
        state, (start, end), trip = problem.state, problem.network.ends[link], problem.events.trips.get(link)
        running, flow, gain = bool(state.is_open[link]), state.flow[link], state.head[end] - state.head[start]
        if not running and link not in problem.events.settings:
            return
        speed = state.setting[link] if running else pump.initial_speed or 1.0
        curve = pump.head_curve * [speed, speed**2]
        if not len(curve):  # a constant-power pump has no curve, so it gets the usual one through its duty
            if not running:
                raise bad_input(f"pump '{pump.id}' has no curve to start on", "Give it a HEAD curve in place of POWER")
            curve = np.array([[max(flow, 1e-4), max(gain, 0.1)]])
        reverses = trip is not None and problem.four_quadrant is not None
        circle = problem.four_quadrant if reverses and problem.four_quadrant is not None else own_circle(curve)
        rated_flow, rated_head = (flow, gain) if reverses and flow > _TRICKLE and gain > 0 else rated_point(curve)
        share = flow / rated_flow
        head, torque = (np.interp(math.pi + math.atan(share), ANGLES, w) * (1 + share**2) for w in circle)
        data = {s.RATED_FLOW: rated_flow, s.RATED_HEAD: rated_head, s.CURVE: len(self._curves), s.TRIP_TIME: math.inf}
        data[s.OFFSET] = gain - head * rated_head if running else 0.0  # what the table's straight lines miss
        if trip:
            rated_power = GRAVITY * rated_flow * rated_head / 0.75
            power = state.power[link] / torque if 0.3 < share < 1.5 and state.power[link] > 0 else rated_power
            inertia = self.inertias[link] = estimated_inertia(power, trip.rpm) if trip.inertia is None else trip.inertia
            spin = trip.rpm * speed * math.pi / 30
            data |= {s.TRIP_TIME: trip.time, s.SLOWING: 1000 * power / (inertia * spin**2) if inertia else math.inf}
        self._curves.append(circle)
        bounds = (-math.inf if reverses else min(flow, 0.0), math.inf)
        self._add(link, _Link(s.PUMP, (start, end), data, flow, float(running), bounds))

    def _storage(self) -> np.ndarray:
        """A tank's surface, and the give of the rigid columns' water and walls."""
        network, rigid = self.problem.network, self.rigid
        storage = np.full(len(self._head), _LEAST_STORAGE)
        np.add.at(storage, rigid.ends, (GRAVITY * rigid.area * rigid.length / rigid.wave_speed**2 / 2)[:, None])
        for tank in network.tanks:
            storage[tank.node] += tank.area(self._head[tank.node] - self._elevation[tank.node])
        return storage / self.problem.time_step

    def _finish(self) -> System:
        problem, network, grid = self.problem, self.problem.network, build_grid(self.elastic)
        head, elevation = np.array(self._head), np.array(self._elevation)
        kind = np.full(len(head), codes.JUNCTION)
        kind[: self._ground + 1] = [*network.node_kind, codes.RESERVOIR]
        free, vapour = (
            kind != codes.RESERVOIR,
            np.where(kind == codes.JUNCTION, boiling_head(problem, head, elevation), NEVER),
        )
        # What the steady flows leave at a node is its demand. At a tank it is the slow filling, which is
        # the extended run's business, so only a change of inflow moves the level here.
        demand = np.zeros(len(head))
        np.add.at(demand, self.elastic.ends, np.outer(self.elastic.flow, [-1, 1]))
        for link in self._links:
            demand[list(link.ends)] += [-link.flow, link.flow]
        is_orifice = (kind == codes.JUNCTION) & (demand > _TRICKLE) & (head - elevation > _LEAST_PRESSURE)
        outlet = np.where(is_orifice, demand, 0) / np.sqrt(np.maximum(head - elevation, _LEAST_PRESSURE))
        joined = np.isin(np.arange(len(head)), [link.ends for link in self._links])
        for node in np.flatnonzero(joined & free).tolist():
            if is_orifice[node] or node in problem.events.outlets:
                self._links.append(
                    _Link(s.OUTLET, (node, self._ground), flow=demand[node] * is_orifice[node], bounds=(0, math.inf))
                )
            if vapour[node] > NEVER:
                self._links.append(_Link(s.CAVITY, (node, self._ground)))
        clusters, order = plan_clusters(np.array([link.ends for link in self._links], np.int64).reshape(-1, 2), free)
        links, place = [self._links[at] for at in order], np.argsort(order).tolist()
        self.link_of = {link: place[at] for link, at in self.link_of.items()}
        self.device_links = [place[at] for at in self.device_links]
        storage = self._storage()
        conductance = storage.copy()
        np.add.at(conductance, grid.end_node, grid.admittance[:, None])
        zeros = np.zeros(len(head))
        extremes = np.column_stack([head, zeros, head, zeros])
        nodes = Nodes(
            head, elevation, vapour, conductance, storage, zeros, zeros.copy(), np.flatnonzero(free & ~joined), extremes
        )
        drives = [(place[self._driven[link]], knots) for link, knots in problem.events.settings.items()]
        for node, knots in problem.events.outlets.items():
            drives.append((len(links) + node, [(time, max(outlet[node] + added, 0.0)) for time, added in knots]))
        last = np.cumsum([len(knots) for _, knots in drives])
        course = Course(
            time_step=problem.time_step,
            settings=np.concatenate([[link.setting for link in links], outlet, np.where(is_orifice, 0, demand)]),
            drive=np.array(
                [(at, end - len(knots), end) for (at, knots), end in zip(drives, last, strict=True)], np.int64
            ).reshape(-1, 3),
            knots=np.array([knot for _, knots in drives for knot in knots], float).reshape(-1, 2),
            probe=np.zeros((0, 2), np.int64),
            unconverged=np.zeros(1, np.int64),
        )
        return System(grid, nodes, _link_arrays(links, np.array(self._curves)), clusters, course)


def _velocity_head(diameter: float) -> float:
    """The resistance of a loss coefficient of 1."""
    return 1 / (2 * GRAVITY * (math.pi / 4 * max(diameter, 1e-4) ** 2) ** 2)


def _link_arrays(links: list[_Link], curves: np.ndarray) -> Links:
    def table(rows: list[list[float]], width: int) -> np.ndarray:
        return np.array(rows, float).reshape(-1, width)

    flow = np.array([link.flow for link in links], float)
    return Links(
        kind=np.array([link.kind for link in links], np.int64),
        ends=np.array([link.ends for link in links], np.int64).reshape(-1, 2),
        data=table([[link.data.get(at, 0.0) for at in range(s.DATA_COLUMNS)] for link in links], s.DATA_COLUMNS),
        flow=flow,
        last_flow=flow.copy(),
        bounds=table([[*link.bounds, link.bounds[0] < 0] for link in links], 3),
        volume=table([[link.volume] * 3 + [0, 0] for link in links], 5),
        curves=curves,
        conductance=np.zeros(len(links)),
        residual=np.zeros(len(links)),
    )
