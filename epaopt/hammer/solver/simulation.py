"""A transient run, and the limits that it breaks."""

import math
import time
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epaopt.base.errors import EpaoptError, Violation, bad_input
from epaopt.engine import codes
from epaopt.engine.recording import Extremes
from epaopt.hammer.model import system as s
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.solver.assembly import Assembly
from epaopt.hammer.solver.time_loop import run_steps
from epaopt.service.constraint import TOLERANCE

_GAS_NEAR_VAPOUR = 0.05  # m: a gas cavity swells, and never quite gets there
_NOTICEABLE = 0.01  # m
_POINTS_A_NODE = 20  # that take as long to update
_MOST_RECORDED = 5e7
_UPDATES_PER_CALL = 2e7  # between which Ctrl-C gets its turn


class Extreme(NamedTuple):
    pressure: float
    place: str  # such as "at J1" or "inside P2"


class Simulation:
    """`history` has a row for each step, from the initial state on, and a column for each of `columns`."""

    def __init__(self, problem: Problem, recording: bool = True) -> None:
        self.problem, self.assembly = problem, Assembly(problem)
        probes = dict(self._probes()) if recording else {}
        self.columns = list(probes)
        course = self.assembly.system.course._replace(probe=np.array([*probes.values()], np.int64).reshape(-1, 2))
        self.system = self.assembly.system._replace(course=course)
        self.steps, self.seconds = 0, 0.0
        self._parts = [np.empty((1, len(probes)))]
        run_steps(*self.system, 0, self._parts[0])

    def _probes(self) -> Iterator[tuple[str, tuple[int, int]]]:
        problem, network, assembly = self.problem, self.problem.network, self.assembly
        for node in problem.recorded_nodes:
            yield f"{network.node_ids[node]} head_m", (s.HEAD_PROBE, node)
        elastic = {link: at for at, link in enumerate(assembly.elastic.links.tolist())}
        for link in (link for link in problem.recorded_links if link in elastic or link in assembly.link_of):
            probe = (
                (s.FLOW_PROBE, assembly.link_of[link]) if link in assembly.link_of else (s.PIPE_PROBE, elastic[link])
            )
            yield f"{network.link_ids[link]} flow_m3s", probe
            if network.link_kind[link] == codes.PUMP:
                yield f"{network.link_ids[link]} speed", (s.SPEED_PROBE, probe[1])
        for name, link in zip(self.device_names, assembly.device_links, strict=True):
            yield f"{name} flow_m3s", (s.FLOW_PROBE, link)
            yield f"{name} volume_m3", (s.VOLUME_PROBE, link)

    @cached_property
    def device_names(self) -> list[str]:
        names = [f"{d.name} at {self.problem.network.node_ids[d.node]}" for d in self.problem.devices]
        return [
            name + (f" ({names[:at].count(name) + 1})" if name in names[:at] else "") for at, name in enumerate(names)
        ]

    @property
    def time(self) -> float:
        return self.steps * self.problem.time_step

    @property
    def work(self) -> int:
        """Of one step, in updates of a point."""
        return len(self.system.grid.linear) + _POINTS_A_NODE * len(self.system.nodes.head)

    @property
    def history(self) -> np.ndarray:
        return np.concatenate(self._parts)

    def run_until(self, end: float) -> "Simulation":
        last = math.ceil(end / self.problem.time_step - 1e-6)
        if last * len(self.columns) > _MOST_RECORDED:
            message = f"{len(self.columns):,} histories of {last:,} steps are too much to record"
            raise bad_input(message, f"Record at most {int(_MOST_RECORDED / last):,}, or lengthen --time-step")
        began = time.perf_counter()
        while self.steps < last:
            count = min(last - self.steps, int(_UPDATES_PER_CALL / self.work) + 1)
            self._parts.append(np.empty((count, len(self.columns))))
            run_steps(*self.system, self.steps + 1, self._parts[-1])
            self.steps += count
        self.seconds += time.perf_counter() - began
        if not np.isfinite(self.system.nodes.head).all():
            raise EpaoptError("The transient did not stay finite. Try a shorter --time-step.")
        return self

    def node_heads(self) -> Extremes:
        low, low_time, high, high_time = self.system.nodes.extremes[: len(self.problem.state.head), :4].T
        return Extremes(low, high, low_time, high_time)

    def node_cavities(self) -> np.ndarray:
        """The largest at each of the solver's nodes, in m³."""
        links, volumes = self.system.links, self.system.nodes.extremes[:, 4].copy()
        volumes[links.ends[links.kind == s.CAVITY, 0]] = links.volume[links.kind == s.CAVITY, 2]
        return volumes

    def largest_cavities(self) -> tuple[np.ndarray, np.ndarray]:
        """By node of the model, and by link: the sum of the largest that each point of a pipe has had."""
        network, grid, at_nodes = self.problem.network, self.system.grid, self.node_cavities()
        in_pipes = np.zeros(len(network.link_ids))
        if len(grid.admittance):
            inside = (
                np.add.reduceat(grid.largest_cavity, grid.first[:-1]) * grid.admittance * 2 * self.problem.time_step
            )
            at_valves = np.where(grid.end_node < len(network.node_ids), 0, at_nodes[grid.end_node]).sum(axis=1)
            in_pipes[self.assembly.elastic.links] = inside + at_valves
        return at_nodes[: len(network.node_ids)] * (network.node_kind == codes.JUNCTION), in_pipes

    def envelopes(self) -> dict[str, np.ndarray]:
        """At every point of every pipe in play. A rigid column has its two ends."""
        grid, extremes, elastic, rigid = (
            self.system.grid,
            self.system.nodes.extremes,
            self.assembly.elastic,
            self.assembly.rigid,
        )
        lowest, highest = grid.lowest.copy(), grid.highest.copy()
        ends = np.column_stack([grid.first[:-1], grid.first[1:] - 1])
        lowest[ends], highest[ends] = extremes[elastic.ends, 0], extremes[elastic.ends, 2]
        spans = [np.outer(pipes.length, [0, 1]) for pipes in (elastic, rigid)]
        parts = {
            "link": (elastic.at_points(elastic.links), np.repeat(rigid.links, 2)),
            "distance_m": (elastic.at_points(spans[0]), spans[1]),
            "elevation_m": (elastic.at_points(elastic.elevation), rigid.elevation),
            "initial_head_m": (grid.initial, rigid.head),
            "min_head_m": (lowest, extremes[rigid.ends, 0]),
            "max_head_m": (highest, extremes[rigid.ends, 2]),
        }
        return {name: np.concatenate([inside, short.ravel()]) for name, (inside, short) in parts.items()}

    def extreme_pressures(self) -> tuple[Extreme, Extreme]:
        """The lowest and the highest. That a pipe has no pressure where it joins a reservoir does not count."""
        network, heads, points = self.problem.network, self.node_heads(), self.envelopes()
        nodes = network.junctions if len(network.junctions) else np.arange(len(network.node_ids))
        first = (points["initial_head_m"] - points["elevation_m"]) * network.pressure_per_head
        found = []
        for sign, head, name in ((-1, heads.low, "min_head_m"), (1, heads.high, "max_head_m")):
            at_nodes = sign * (head - network.elevation)[nodes] * network.pressure_per_head
            inside = sign * (points[name] - points["elevation_m"]) * network.pressure_per_head
            is_news = (inside > sign * first + _NOTICEABLE) & (
                (inside > _NOTICEABLE) | (sign * first <= at_nodes.max())
            )
            if (inside := np.where(is_news, inside, -np.inf)).max(initial=-np.inf) > at_nodes.max() + _NOTICEABLE:
                found.append(
                    Extreme(sign * inside.max(), f"inside {network.link_ids[points['link'][inside.argmax()]]}")
                )
            else:
                found.append(Extreme(sign * at_nodes.max(), f"at {network.node_ids[nodes[at_nodes.argmax()]]}"))
        return found[0], found[1]

    @cached_property
    def rest_heads(self) -> np.ndarray:
        """By node, the most that it can have once the line is at rest."""
        problem = self.problem
        heads = problem.rest.most_head([device.node for device in problem.devices if device.kind == s.AIR_VALVE])
        return heads if problem.events.origins(problem.network) else np.full(len(heads), np.inf)

    def excesses_at_rest(self) -> Iterator[tuple[str, str, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """As `excesses`, but with no time."""
        problem, network, nodes = self.problem, self.problem.network, self.problem.network.junctions
        most, first = (
            (head - network.elevation)[nodes] * network.pressure_per_head
            for head in (self.rest_heads, problem.state.head)
        )
        boiling = np.where(first > problem.vapour, problem.vapour, -np.inf)
        for limit, floor in (("vapour_pressure", boiling), ("min_pressure", problem.limits.min_pressure[nodes])):
            yield limit, "Junction", nodes, most, floor - most, np.full(len(nodes), np.inf)

    def violations_at_rest(self) -> Iterator[Violation]:
        network = self.problem.network
        for limit, _, nodes, most, excess, _ in self.excesses_at_rest():
            for at in sorted(np.flatnonzero(excess > TOLERANCE), key=lambda at: -excess[at]):
                name, (has, by) = (
                    network.node_ids[nodes[at]],
                    (network.units.show(v[at], "pressure") for v in (most, excess)),
                )
                what = "so the water boils" if limit == "vapour_pressure" else f"{by} under its min pressure"
                message = f"Once the line is at rest, junction {name} has at most {has}, {what}"
                remedy = "No vessel can keep that. It needs an air valve, a higher outlet or a lower limit"
                yield Violation(limit, name, None, float(excess[at]), "m", message, remedy)

    def excesses(
        self, vapour_margin: float = 0.0
    ) -> Iterator[tuple[str, str, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """For each limit, at junctions and in pipes: the elements, their pressures, the excess, when or where."""
        problem, network, points, heads = self.problem, self.problem.network, self.envelopes(), self.node_heads()
        gravity, nodes, (least, most) = network.pressure_per_head, network.junctions, problem.pressure_range
        nearness = _GAS_NEAR_VAPOUR if len(self.system.grid.gas) else 2 * TOLERANCE  # reaching it is enough
        boiling = problem.vapour + vapour_margin + nearness
        low, high, first = (
            (head - network.elevation)[nodes] * gravity for head in (heads.low, heads.high, problem.state.head)
        )
        sound = first > boiling  # the model's own faults are warned of apart
        yield "vapour_pressure", "Junction", nodes, low, (boiling - low) * sound, heads.low_time[nodes]
        yield "min_pressure", "Junction", nodes, low, problem.limits.min_pressure[nodes] - low, heads.low_time[nodes]
        yield "max_pressure", "Junction", nodes, high, high - problem.limits.max_pressure[nodes], heads.high_time[nodes]
        links, where = points["link"], points["distance_m"]
        low, high, first = (
            (points[f"{name}_head_m"] - points["elevation_m"]) * gravity for name in ("min", "max", "initial")
        )
        yield "vapour_pressure", "Pipe", links, low, (boiling - low) * (first > boiling), where
        # A pipe cannot be held to more pressure than it has in steady flow, as where it enters a reservoir.
        yield "min_pressure", "Pipe", links, low, np.where(first > least + 1, least - low, -np.inf), where
        yield "max_pressure", "Pipe", links, high, high - most, where
        yield "pressure_class", "Pipe", links, high, high - problem.walls.pressure_class[links], where

    def violations(self, vapour_margin: float = 0.0) -> list[Violation]:
        network, found = self.problem.network, list(self.device_violations())
        for limit, kind, elements, pressure, excess, place in self.excesses(vapour_margin):
            broken = np.flatnonzero(excess > TOLERANCE)
            broken = broken[np.argsort(-excess[broken], kind="stable")]
            for at in broken[np.sort(np.unique(elements[broken], return_index=True)[1])]:
                name = (network.node_ids if kind == "Junction" else network.link_ids)[elements[at]]
                where = (
                    f"at {place[at]:.3g} s"
                    if kind == "Junction"
                    else f"{network.units.show(place[at], 'length')} along"
                )
                has, by = (network.units.show(value[at], "pressure") for value in (pressure, excess))
                side = "under" if limit == "min_pressure" else "over"
                what = (
                    "so the water boils" if limit == "vapour_pressure" else f"{by} {side} its {limit.replace('_', ' ')}"
                )
                when = float(place[at]) if kind == "Junction" else None
                message = f"{kind} {name} reaches {has} {where}, {what}"
                found.append(
                    Violation(limit, name, when, float(excess[at]), "m", message, "Slow the event, or add protection")
                )
        return found + list(self.violations_at_rest()) * (self.steps > 0)

    def device_violations(self) -> Iterator[Violation]:
        for device, name, link in zip(self.problem.devices, self.device_names, self.assembly.device_links, strict=True):
            _, least, most, least_at, most_at = self.system.links.volume[link]
            full, node = most >= device.data.get(s.CAPACITY, math.inf), self.problem.network.node_ids[device.node]
            dry, when = (
                (full, most_at) if device.kind == s.VESSEL else (device.kind == s.SURGE_TANK and least <= 0, least_at)
            )
            if dry and not device.may_empty:
                yield Violation("runs_dry", node, when, 0.0, "m3", f"The {name} runs dry at {when:.3g} s", "Enlarge it")
            if full and device.kind == s.SURGE_TANK:
                yield Violation(
                    "overflows", node, most_at, 0.0, "m3", f"The {name} overflows at {most_at:.3g} s", "Raise it"
                )
