"""Designs judged by EPANET, in memory."""

from dataclasses import dataclass

import numpy as np

from epaopt.engine import codes, designs
from epaopt.engine.designs import DesignSpec, run_designs
from epaopt.engine.project import Project
from epaopt.engine.replay import steps
from epaopt.search.budget import Offer
from epaopt.sizing.problem.loads import open_case
from epaopt.sizing.problem.problem import Problem

_MOST_SNAPSHOTS = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    design: np.ndarray
    cost: float
    violation: float
    head: float

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible designs by cost, ahead of all others by how far they are from feasible."""
        return self.violation, self.cost


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One hydraulic step of one load case, in SI."""

    case: int
    time: int
    flow: np.ndarray
    head: np.ndarray
    is_open: np.ndarray


class Evaluator:
    """A project for each load case, for one thread."""

    def __init__(self, problem: Problem, halt: np.ndarray) -> None:
        self._problem, self._halt = problem, halt
        self._projects = [self._prepared(open_case(problem.model, draw)) for draw in problem.cases]
        self.spec = _build_spec(problem, self._projects)

    def _prepared(self, project: Project) -> Project:
        """A station that holds its flow is that flow, taken out on one side and put in on the other."""
        station, network = self._problem.station, self._problem.model.network
        if station and not station.lifted.any():
            for node, sign in zip(station.ends, (1, -1), strict=True):
                project.add_demand(node, sign * station.flow / network.units.factor("flow"))
            project.isolate(station.links)
        return project

    def close(self) -> None:
        for project in self._projects:
            project.close()

    def run(self, batch: np.ndarray) -> np.ndarray:
        """Each design's outcome. Those cut off by a halt are infinite."""
        outcomes = np.full((len(batch), designs.OUTCOME), np.inf)
        run_designs(self.spec, np.ascontiguousarray(batch, np.int16), self._halt, outcomes)
        for project in self._projects:
            project.check_calls()
        return np.where(np.isnan(outcomes), np.inf, outcomes)

    def judge(self, design: np.ndarray) -> Candidate:
        return Candidate(design.astype(np.int16), *self.run(design[None])[0, :3].tolist())

    def snapshots(self, diameter: np.ndarray, roughness: np.ndarray) -> list[Snapshot]:
        """The steps that come nearest to a limit when the sized pipes have these sizes, which may be any."""
        network, spec = self._problem.model.network, self.spec
        units, nodes, links = network.units, np.arange(len(network.node_ids)), np.arange(len(network.link_ids))
        spec.applied[:] = -1
        present, switched = diameter > 0, spec.pipe_switched
        ranked: dict[tuple[int, int], tuple[float, Snapshot]] = {}
        for case, project in enumerate(self._projects):
            project.set_links(spec.pipe_link[switched], codes.INITSTATUS, present[switched])
            project.set_links(spec.pipe_link[present], codes.DIAMETER, diameter[present] / units.factor("diameter"))
            project.set_links(spec.pipe_link, codes.ROUGHNESS, roughness)
            project.set_links(spec.pipe_link, codes.MINORLOSS, spec.pipe_minor_loss)
            for time, _ in steps(project, network):
                head = project.node_values(nodes, codes.HEAD) * units.factor("length")
                flow = project.link_values(links, codes.FLOW) * units.factor("flow")
                snapshot = Snapshot(case, time, flow, head, project.link_values(links, codes.STATUS) > 0)
                pressure = (head - network.elevation) * network.pressure_per_head
                margins = [np.min(pressure - spec.min_pressure[case])]
                if case == 0:  # high pressure and low velocity come with the least flow
                    upper = np.isfinite([*spec.max_pressure[0], *spec.pressure_class, *spec.velocity_range[:, 0]])
                    margins += [-np.abs(flow).sum(), *([np.abs(flow).sum()] if upper.any() else [])]
                for kind, margin in enumerate(margins):
                    if np.isfinite(head).all() and margin < ranked.get((case, kind), (np.inf,))[0] + (time == 0):
                        ranked[case, kind] = margin, snapshot
        normal = {id(snapshot): snapshot for (case, _), (_, snapshot) in ranked.items() if case == 0}
        draws = sorted((item for (case, _), item in ranked.items() if case), key=lambda item: item[0])
        return [*normal.values(), *(snapshot for _, snapshot in draws[:_MOST_SNAPSHOTS])]


def open_evaluator(problem: Problem, halt: np.ndarray, _offer: Offer) -> Evaluator:
    return Evaluator(problem, halt)


def _build_spec(problem: Problem, projects: list[Project]) -> DesignSpec:
    network, choices, station, life = problem.model.network, problem.choices, problem.station, problem.life
    units, catalogue, times = network.units, choices.catalogue, network.times
    limits = [problem.case_limits(draw) for draw in problem.cases]
    low, high = np.array([[case.min_pressure, case.max_pressure] for case in limits]).transpose(1, 0, 2).copy()
    watched = (np.isfinite(low) | np.isfinite(high)).any(axis=0)
    watched[network.ends[choices.pipes]] |= np.isfinite(catalogue.pressure_class).any()
    speeds = np.column_stack([problem.limits.min_velocity, problem.limits.max_velocity])
    links = np.flatnonzero(np.isfinite(speeds).any(axis=1))
    sized = np.full(len(network.link_ids), -1)
    sized[choices.pipes] = np.arange(len(choices.pipes))
    head_step, head_cost = station.head_costs() if station else (1.0, np.zeros((2, 3)))
    none = np.zeros(0, np.int64)
    every = network.pipes if problem.front == "resilience" else none
    required = network.elevation + np.maximum(low[0], 0) / network.pressure_per_head
    mode = designs.HOLDS_PRESSURE if station and station.lifted.any() else designs.HOLDS_FLOW
    return DesignSpec(
        apis=np.array([project.api for project in projects]),
        durations=np.array([times.duration, *(0 for _ in problem.draws)], np.int64),
        most_steps=20 * (times.duration // times.hydraulic_step) + 4 * len(problem.model.replay().time) + 1,
        accuracy=network.accuracy,
        units=np.array([units.factor(name) for name in ("pressure", "velocity", "length", "flow")], float),
        pipe_link=choices.pipes,
        pipe_group=choices.group,
        pipe_ends=network.ends[choices.pipes],
        pipe_roughness=choices.network.roughness[choices.pipes],
        pipe_minor_loss=network.minor_loss[choices.pipes],
        pipe_switched=choices.switched,
        applied=np.full(len(choices.pipes), -1, np.int64),
        diameter=catalogue.diameter / units.factor("diameter"),
        roughness=catalogue.roughness,
        pressure_class=catalogue.pressure_class,
        group_cost=choices.capital * life.capital_recovery,
        watched_node=np.flatnonzero(watched),
        min_pressure=low,
        max_pressure=high,
        watched_link=np.column_stack([links, sized[links]]),
        velocity_range=speeds[links],
        pump_link=np.setdiff1d(network.pump_links, station.links if station else none),
        power_cost=np.array([life.per_peak_kw, life.per_mean_kw]),
        station_mode=mode if station else designs.NO_STATION,
        station_ends=station.ends.copy() if station else none,
        station_link=station.links if station else none,
        design_flow=station.flow if station else 1.0,
        lifted=station.lifted if station else np.zeros(len(network.node_ids), bool),
        head_step=head_step,
        head_cost=head_cost,
        all_pipes=np.column_stack([network.ends[every], sized[every]]),
        all_diameters=network.diameter[every] / units.factor("diameter"),
        required_head=np.where(network.node_kind == codes.JUNCTION, required, np.nan) / units.factor("length"),
        sizes_at=np.zeros((len(network.node_ids), 3)),
        pressure=np.zeros(len(network.node_ids)),
        figures=np.zeros(7),
    )
