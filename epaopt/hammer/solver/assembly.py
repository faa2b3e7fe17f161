"""From a problem to the solver's arrays, in a state that is an equilibrium of the solver's own equations."""

import math

import numpy as np

from epaopt.base.units import GRAVITY
from epaopt.engine import codes
from epaopt.engine.network import Pump, Tank
from epaopt.hammer.model import system as s
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.model.pump_curves import ANGLES
from epaopt.hammer.model.system import Course, Links, Nodes, System
from epaopt.hammer.solver.clusters import plan_clusters
from epaopt.hammer.solver.links import (
    EITHER_WAY,
    ONE_WAY,
    TRICKLE,
    Link,
    pump_link,
    slow_check_valve,
    throttling_resistance,
    valve_link,
)
from epaopt.hammer.solver.pipes import NEVER, Pipes, boiling_head, build_grid

_USUAL_BORE = 0.2  # m, of a check valve that no pipe joins
_LEAST_PRESSURE = 0.5  # m. A demand with less is no orifice, and stays as it is.
_LEAST_STORAGE = 1e-10  # m²: keeps a node without pipes defined when its links shut


class Assembly:
    """`system` is ready to run. `link_of`, `device_links` and `rims` say where links, devices and overflows went."""

    def __init__(self, problem: Problem) -> None:
        self.problem, network = problem, problem.network
        self.inertias: dict[int, float] = {}
        self._head, self._elevation = problem.state.head.tolist(), network.elevation.tolist()
        self._links: list[Link] = []
        self._curves = [np.zeros((2, len(ANGLES)))]
        self._ground = self._add_node(0.0, 0.0)
        self.link_of: dict[int, int] = {}
        self._driven: dict[int, int] = {}
        pipes = self._lay_pipes()
        self.elastic, self.rigid = pipes.where(pipes.reaches > 0), pipes.where(pipes.reaches == 0)
        self._add_columns()
        for link in np.flatnonzero(network.link_kind > codes.PUMP).tolist():
            if valve := valve_link(problem, link):
                self._add(link, valve)
        for pump in network.pumps:
            self._add_pump(pump)
        self.device_links = []
        for device in problem.devices:
            self.device_links.append(len(self._links))
            ends = device.node, self._ground
            self._links.append(Link(device.kind, ends, device.data, bounds=device.bounds, volume=device.volume))
        self.rims: dict[int, int] = {}
        self._add_rims()
        self.system = self._finish()

    def _add_node(self, head: float, elevation: float) -> int:
        self._head.append(head)
        self._elevation.append(elevation)
        return len(self._head) - 1

    def _add(self, link: int, made: Link) -> None:
        self.link_of[link] = self._driven[link] = len(self._links)
        self._links.append(made)

    def _lay_pipes(self) -> Pipes:
        network, state, moved = self.problem.network, self.problem.state, self.problem.events.settings
        checked = network.link_kind == codes.CVPIPE
        # A check valve that is closed against no head is shut by a full or empty tank, and stays so.
        held = state.head[network.ends[:, 0]] <= state.head[network.ends[:, 1]]
        at_tank = state.shut_by_tank & ~checked & (network.node_kind[network.ends] == codes.TANK).any(axis=1)
        gated = (checked & (state.is_open | held)) | at_tank | np.isin(np.arange(len(checked)), list(moved))
        links = network.pipes[(state.is_open | gated)[network.pipes]]
        ends, elevation = network.ends[links], self._end_elevations(links)
        for at in np.flatnonzero(gated[links]).tolist():
            self._add_gate(int(links[at]), ends[at], elevation[at], bool(at_tank[links[at]]))
        return Pipes(self.problem, links, ends, np.array(self._head)[ends], elevation)

    def _end_elevations(self, links: np.ndarray) -> np.ndarray:
        """A reservoir has no floor in EPANET. By default a pipe leaves it level, and enters at its surface."""
        network, state = self.problem.network, self.problem.state
        ends = network.ends[links]
        is_reservoir = network.node_kind[ends] == codes.RESERVOIR
        elevation = np.where(is_reservoir, state.head[ends], network.elevation[ends])
        leaves = is_reservoir & (state.flow[links, None] * [1, -1] >= 0)
        elevation = np.where(leaves, elevation.min(axis=1, keepdims=True), elevation)
        for node, level in self.problem.intakes.items():
            elevation[ends == node] = level
        return elevation

    def _add_gate(self, link: int, ends: np.ndarray, elevation: np.ndarray, at_tank: bool) -> None:
        """Put a valve at one of a pipe's `ends`, which then is a node of its own.

        A check valve sits at the start, and a valve that an event moves at the downstream end. A full tank that has
        shut its pipe still supplies through it, and an empty one still fills.
        """
        problem, network, state = self.problem, self.problem.network, self.problem.state
        checked, is_open, flow = network.link_kind[link] == codes.CVPIPE, bool(state.is_open[link]), state.flow[link]
        is_moved = link in problem.events.settings
        side = 0 if checked or flow < 0 else 1
        if at_tank and not is_moved:
            side = int(network.node_kind[ends[1]] == codes.TANK)
        outer = int(ends[side])
        inner = ends[side] = self._add_node(self._head[outer if is_open else ends[1 - side]], elevation[side])
        way = (inner, outer) if side else (outer, inner)
        if checked and problem.check_valve_time and not is_moved:
            self._add(link, slow_check_valve(problem, way, network.diameter[link], flow))
            return
        bounds = ONE_WAY if checked else EITHER_WAY
        if at_tank and not is_moved:
            way, bounds = (inner, outer) if self._head[inner] < self._head[outer] else (outer, inner), ONE_WAY
        data = {s.EXTRA_RESISTANCE: throttling_resistance(problem, link, 0.0)}
        self._add(link, Link(s.VALVE, way, data, flow, float(is_open or bounds == ONE_WAY), bounds))

    def _add_columns(self) -> None:
        pipes = self.rigid
        inertance = pipes.length / (GRAVITY * pipes.area * self.problem.time_step)
        for link, (start, end), flow, *data in zip(
            pipes.links, pipes.ends, pipes.flow, *pipes.column_law, inertance, strict=True
        ):
            self.link_of[link] = len(self._links)
            self._links.append(Link(s.COLUMN, (start, end), dict(enumerate(data)), flow))

    def _add_pump(self, pump: Pump) -> None:
        """A pump is its own check valve, unless that takes time to shut."""
        if (made := pump_link(self.problem, pump, len(self._curves))) is None:
            return
        link, circle, inertia = made
        self._curves.append(circle)
        self._add(pump.link, link)
        if inertia is not None:
            self.inertias[pump.link] = inertia
        stops = pump.link in self.problem.events.trips or pump.link in self.problem.events.settings
        if self.problem.check_valve_time and stops and link.flow > TRICKLE and link.bounds != EITHER_WAY:
            network, (start, end) = self.problem.network, link.ends
            inner = self._add_node(self._head[end], self._elevation[end])
            mains = network.diameter[(network.ends == end).any(axis=1)]
            self._links.append(slow_check_valve(self.problem, (inner, end), mains.max() or _USUAL_BORE, link.flow))
            link.ends, link.bounds = (start, inner), EITHER_WAY

    def _add_rims(self) -> None:
        for tank in self._moving_tanks:
            self.rims[tank.node] = len(self._links)
            rim = max(self._elevation[tank.node] + tank.maximum, self._head[tank.node])
            self._links.append(Link(s.RIM, (tank.node, self._ground), {s.BASE: rim}, bounds=ONE_WAY))

    @property
    def _moving_tanks(self) -> list[Tank]:
        """With no event, the tanks' slow filling is the extended run's business, and they stand still here."""
        network = self.problem.network
        return [tank for tank in network.tanks if tank.maximum > tank.minimum and self.problem.events.origins(network)]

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
        # What the steady flows leave at a node is its demand.
        demand = np.zeros(len(head))
        np.add.at(demand, self.elastic.ends, np.outer(self.elastic.flow, [-1, 1]))
        for link in self._links:
            demand[list(link.ends)] += [-link.flow, link.flow]
        for tank in self._moving_tanks:  # under its floor, air takes the water's place as a cavity does
            demand[tank.node], vapour[tank.node] = 0.0, min(elevation[tank.node] + tank.minimum, head[tank.node])
        is_orifice = (kind == codes.JUNCTION) & (demand > TRICKLE) & (head - elevation > _LEAST_PRESSURE)
        outlet = np.where(is_orifice, demand, 0) / np.sqrt(np.maximum(head - elevation, _LEAST_PRESSURE))
        joined = np.isin(np.arange(len(head)), [link.ends for link in self._links])
        for node in np.flatnonzero(joined & free).tolist():
            if is_orifice[node] or node in problem.events.outlets:
                self._links.append(
                    Link(s.OUTLET, (node, self._ground), flow=demand[node] * is_orifice[node], bounds=(0, math.inf))
                )
            if vapour[node] > NEVER:
                self._links.append(Link(s.CAVITY, (node, self._ground)))
        clusters, order = plan_clusters(np.array([link.ends for link in self._links], np.int64).reshape(-1, 2), free)
        links, place = [self._links[at] for at in order], np.argsort(order).tolist()
        self.link_of = {link: place[at] for link, at in self.link_of.items()}
        self.device_links = [place[at] for at in self.device_links]
        self.rims = {node: place[at] for node, at in self.rims.items()}
        storage = self._storage()
        conductance = storage.copy()
        np.add.at(conductance, grid.end_node, grid.admittance[:, None])
        zeros = np.zeros(len(head))
        extremes = np.column_stack([head, zeros, head, zeros, zeros])
        nodes = Nodes(
            head, elevation, vapour, conductance, storage, zeros, zeros.copy(), np.flatnonzero(free & ~joined), extremes
        )
        drives = [(place[self._driven[link]], knots) for link, knots in problem.events.settings.items()]
        for node, knots in problem.events.outlets.items():
            drives.append((len(links) + node, [(time, max(outlet[node] + added, 0.0)) for time, added in knots]))
        for node, knots in problem.events.inflows.items():
            drives.append((len(links) + len(head) + node, [(time, demand[node] + added) for time, added in knots]))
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


def _link_arrays(links: list[Link], curves: np.ndarray) -> Links:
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
