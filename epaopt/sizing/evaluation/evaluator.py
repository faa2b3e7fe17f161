"""Designs judged by EPANET, in memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.engine import codes, designs
from epaopt.engine.designs import run_designs
from epaopt.engine.project import Project
from epaopt.search.archive import Offer
from epaopt.sizing.evaluation.bundles import equivalent_pipes
from epaopt.sizing.evaluation.design_spec import always_binding, build_spec
from epaopt.sizing.problem.case_runs import CaseRuns
from epaopt.sizing.problem.cases import NO_HYDRANT
from epaopt.sizing.problem.problem import Problem

_MOST_DRAWS = 4  # in one linear program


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
    """One hydraulic step of one load, in SI. A bundle's lead has all its flow."""

    case: int
    hydrant: int
    time: int
    flow: np.ndarray
    head: np.ndarray
    is_open: np.ndarray


class Evaluator:
    """A project for each case, for one thread."""

    def __init__(self, problem: Problem, halt: np.ndarray) -> None:
        self._problem, self._halt = problem, halt
        self._runs = CaseRuns(problem.model, problem.cases)
        for project in self._runs.projects:
            self._hold_flow(project)
        self.spec = build_spec(problem, self._runs)

    def _hold_flow(self, project: Project) -> None:
        """A station that holds its flow is that flow, taken out on one side and put in on the other.

        A full tank then spills, where EPANET would shut it and force the water on at an absurd head.
        """
        station, network = self._problem.station, self._problem.model.network
        if station and not station.lifted.any():
            for node, sign in zip(station.ends, (1, -1), strict=True):
                project.add_demand(node, sign * station.flow / network.units.factor("flow"))
            project.isolate(station.links)
            for node in network.tank_nodes:
                project.call("setnodevalue", node + 1, codes.CANOVERFLOW, 1.0)

    def close(self) -> None:
        self._runs.close()

    def forget(self) -> None:
        """So that what comes next does not depend on what came before."""
        self.spec.applied[:] = -1
        self.spec.binds[:] = always_binding(self._problem)

    def run(self, batch: np.ndarray, tolerated: float = math.inf) -> np.ndarray:
        """Each design's outcome. Those cut off by a halt are infinite. A run stops at a violation over `tolerated`."""
        outcomes = np.full((len(batch), designs.OUTCOME), np.inf)
        run_designs(self.spec, np.ascontiguousarray(batch, np.int16), tolerated, self._halt, outcomes)
        for project in self._runs.projects:
            project.check_calls()
        return np.where(np.isnan(outcomes), np.inf, outcomes)

    def judge(self, design: np.ndarray, tolerated: float = math.inf) -> Candidate:
        return Candidate(design.astype(np.int16), *self.run(design[None], tolerated)[0, :3].tolist())

    def every_snapshot(self, shares: np.ndarray, flows: np.ndarray | None = None) -> Iterator[Snapshot]:
        """When each group has these shares of the entries. `flows` are the sized pipes', if they are known roughly."""
        network, spec = self._problem.model.network, self.spec
        units, nodes, links = network.units, np.arange(len(network.node_ids)), np.arange(len(network.link_ids))
        diameter, roughness = equivalent_pipes(self._problem.choices, shares, flows)
        spec.applied[:] = -1
        present, switched, fitted = diameter > 0, spec.pipe_switched, spec.pipe_minor_loss > 0
        for project in self._runs.projects:
            project.set_links(spec.pipe_link[switched], codes.INITSTATUS, present[switched])
            project.set_links(spec.pipe_link[present], codes.DIAMETER, diameter[present] / units.factor("diameter"))
            project.set_links(spec.pipe_link, codes.ROUGHNESS, roughness)
            project.set_links(spec.pipe_link[fitted], codes.MINORLOSS, spec.pipe_minor_loss[fitted])
        for case, hydrant, time, _ in self._runs.solutions():
            project = self._runs.projects[case]
            head = project.node_values(nodes, codes.HEAD) * units.factor("length")
            flow = project.link_values(links, codes.FLOW) * units.factor("flow")
            if np.isfinite(head).all():
                yield Snapshot(case, hydrant, time, flow, head, project.link_values(links, codes.STATUS) > 0)

    def snapshots(self, shares: np.ndarray, flows: np.ndarray | None = None) -> list[Snapshot]:
        """The steps and loads that come nearest to a limit."""
        network, spec = self._problem.model.network, self.spec
        has_upper = any(
            np.isfinite(limit).any() for limit in (spec.max_pressure[0], spec.pressure_class, spec.min_velocity)
        )
        ranked: dict[tuple[int, int], tuple[float, Snapshot]] = {}
        draws: list[tuple[float, Snapshot]] = []
        for snapshot in self.every_snapshot(shares, flows):
            pressure = (snapshot.head - network.elevation) * network.pressure_per_head
            margins = [np.min(pressure - self._problem.cases[snapshot.case].floors(snapshot.hydrant))]
            if snapshot.hydrant != NO_HYDRANT:
                draws = sorted([*draws, (margins[0], snapshot)], key=lambda item: item[0])[:_MOST_DRAWS]
                continue
            if snapshot.case == 0:  # high pressure and low velocity come with the least flow
                moved = np.abs(snapshot.flow).sum()
                margins += [-moved, moved] if has_upper else [-moved]
            for kind, margin in enumerate(margins):
                if (snapshot.case, kind) not in ranked or margin < ranked[snapshot.case, kind][0]:
                    ranked[snapshot.case, kind] = margin, snapshot
        return [*{id(snapshot): snapshot for _, snapshot in (*ranked.values(), *draws)}.values()]


def open_evaluator(problem: Problem, halt: np.ndarray, _offer: Offer) -> Evaluator:
    return Evaluator(problem, halt)
