"""Designs judged by EPANET, in memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.engine import codes, designs
from epaopt.engine.designs import EVERY_MOMENT, run_designs
from epaopt.engine.load_spec import NONE
from epaopt.engine.loads import solve_in_state
from epaopt.engine.project import Project
from epaopt.engine.replay import steps
from epaopt.search.archive import Offer
from epaopt.sizing.evaluation.bundles import equivalent_pipes
from epaopt.sizing.evaluation.design_spec import build_spec
from epaopt.sizing.problem.problem import Problem

_MOST_LOADS = 4  # of those cases that have many, in one linear program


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
    """One hydraulic step of the normal run or of a `load`, in SI. A bundle's lead has all its flow.

    `low` and `high` are the heads that each node has to stay between.
    """

    case: int
    load: int
    time: int
    flow: np.ndarray
    head: np.ndarray
    is_open: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def margin(self) -> float:
        """The least head to spare over a floor."""
        return float((self.head - self.low).min())


class Evaluator:
    """One thread's projects."""

    def __init__(self, problem: Problem, halt: np.ndarray) -> None:
        self._problem, self._halt = problem, halt
        self._runs = problem.load_runs(problem.model, problem.most_steps)
        for project in self._runs.projects:
            self._hold_flow(project)
        self.spec = build_spec(problem, self._runs)
        self._at_first = self.spec.governing.binds.copy(), self.spec.governing.worst_state.copy()

    def _hold_flow(self, project: Project) -> None:
        """A station that holds its flow is that flow, taken out on one side and put in on the other.

        A full tank then spills, where EPANET would shut it and force the water on at an absurd head.
        """
        station, network = self._problem.station, self._problem.model.network
        if station and not station.lifted.any():
            for node, sign in zip(station.ends, (1, -1), strict=True):
                self._runs.add_demand(project, node, sign * station.flow)
            project.isolate(station.links)
            for node in network.tank_nodes:
                project.call("setnodevalue", node + 1, codes.CANOVERFLOW, 1.0)

    def close(self) -> None:
        self._runs.close()

    def forget(self) -> None:
        """So that what comes next does not depend on what came before."""
        self.spec.pipes.applied[:] = -1
        self.spec.governing.binds[:], self.spec.governing.worst_state[:] = self._at_first

    def run(self, batch: np.ndarray, tolerated: float = math.inf, depth: int = EVERY_MOMENT) -> np.ndarray:
        """Each design's outcome. Those cut off by a halt are infinite. A run stops at a violation over `tolerated`."""
        outcomes = np.full((len(batch), designs.OUTCOME), np.inf)
        run_designs(self.spec, np.ascontiguousarray(batch, np.int16), depth, tolerated, self._halt, outcomes)
        for project in self._runs.projects:
            project.check_calls()
        return np.where(np.isnan(outcomes), np.inf, outcomes)

    def judge(self, design: np.ndarray, tolerated: float = math.inf, depth: int = EVERY_MOMENT) -> Candidate:
        return Candidate(design.astype(np.int16), *self.run(design[None], tolerated, depth)[0, :3].tolist())

    def find_worst_moments(self, shares: np.ndarray) -> None:
        """For sizes that lie between the entries."""
        self._set_shares(shares, None)
        nearest, pipes = shares.argmax(axis=1), self.spec.pipes
        pipes.applied[:] = nearest[pipes.group]  # so that the pipes are left as they are
        self.judge(nearest)
        pipes.applied[:] = -1

    def every_snapshot(
        self, shares: np.ndarray, flows: np.ndarray | None = None, with_loads: bool = True
    ) -> Iterator[Snapshot]:
        """When each group has these shares of the entries. `flows` are the sized pipes', if they are known roughly.

        Each load comes once, in the state that was last the worst for it.
        """
        self._set_shares(shares, flows)
        self._runs.loaded.call("initH", codes.INITFLOW)
        for time, _ in steps(self._runs.run, self._problem.model.network):
            yield from self._snapshot(self._runs.run, NONE, time)
        for load, state in enumerate(self.spec.governing.worst_state) if with_loads else ():
            yield from self._snapshot(self._runs.loaded, load, solve_in_state(self.spec.loads, load, state)[0])

    def _set_shares(self, shares: np.ndarray, flows: np.ndarray | None) -> None:
        pipes, unit = self.spec.pipes, self._problem.model.network.units.factor("diameter")
        diameter, roughness = equivalent_pipes(self._problem.choices, shares, flows)
        pipes.applied[:] = -1
        present, fitted = diameter > 0, pipes.minor_loss > 0
        for project in self._runs.projects:
            for code in (codes.INITSTATUS, codes.STATUS):
                project.set_links(pipes.link[pipes.switched], code, present[pipes.switched])
            project.set_links(pipes.link[present], codes.DIAMETER, diameter[present] / unit)
            project.set_links(pipes.link, codes.ROUGHNESS, roughness)
            project.set_links(pipes.link[fitted], codes.MINORLOSS, pipes.minor_loss[fitted])

    def _snapshot(self, project: Project, load: int, time: int) -> Iterator[Snapshot]:
        """If the project holds a solution."""
        problem, network, loads = self._problem, self._problem.model.network, self.spec.loads
        nodes, links = np.arange(len(network.node_ids)), np.arange(len(network.link_ids))
        head = project.node_values(nodes, codes.HEAD) * network.units.factor("length")
        flow = project.link_values(links, codes.FLOW) * network.units.factor("flow")
        is_open, case = project.link_values(links, codes.STATUS) > 0, 0
        low, high = problem.cases[0].min_pressure, problem.cases[0].max_pressure
        if load != NONE:
            case, closed = int(self.spec.governing.case[load]), loads.changes.closed[load]
            low = np.where(loads.is_reached, problem.cases[case].floors(problem.loads[load]), -np.inf)
            high = np.where(loads.is_reached, problem.cases[case].max_pressure, np.inf)
            is_open[closed[closed != NONE]] = False
        if np.isfinite(head).all():
            low, high = (network.elevation + limit / network.pressure_per_head for limit in (low, high))
            yield Snapshot(case, load, time, flow, head, is_open, low, high)

    def snapshots(
        self, shares: np.ndarray, flows: np.ndarray | None = None, most_loads: int = _MOST_LOADS
    ) -> list[Snapshot]:
        """The steps and loads that come nearest to a limit."""
        bounds, cases = self.spec.bounds, self._problem.cases
        upper = bounds.max_pressure[0], self.spec.pipes.pressure_class, bounds.min_velocity, bounds.min_supply
        has_upper = any(np.isfinite(limit).any() for limit in upper)
        ranked: dict[tuple[int, int], tuple[float, Snapshot]] = {}
        of_many: list[tuple[float, Snapshot]] = []
        for snapshot in self.every_snapshot(shares, flows):
            margins = [snapshot.margin]
            if len(cases[snapshot.case].loads) > 1:
                of_many = sorted([*of_many, (margins[0], snapshot)], key=lambda item: item[0])[:most_loads]
                continue
            if snapshot.case == 0:  # high pressure and low velocity come with the least flow
                moved = np.abs(snapshot.flow).sum()
                margins += [-moved, moved] if has_upper else [-moved]
            for kind, margin in enumerate(margins):
                if (snapshot.case, kind) not in ranked or margin < ranked[snapshot.case, kind][0]:
                    ranked[snapshot.case, kind] = margin, snapshot
        return [*{id(snapshot): snapshot for _, snapshot in (*ranked.values(), *of_many)}.values()]


def open_evaluator(problem: Problem, halt: np.ndarray, _offer: Offer) -> Evaluator:
    return Evaluator(problem, halt)
