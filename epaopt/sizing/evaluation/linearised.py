"""The sizing problem as a linear program around given flows.

At fixed flows, head loss is linear in the share of a pipe that each catalogue entry takes (Alperovits
and Shamir, 1977). On a tree that is exact. Where there are loops, the flows may also move a little,
at the price that the slope of each link's head loss sets.
"""

import math
from dataclasses import dataclass

import numpy as np

from epaopt.engine import codes, designs
from epaopt.engine.designs import DesignSpec
from epaopt.engine.friction import flow_exponent, head_loss
from epaopt.search.linear import Program, Solution
from epaopt.sizing.evaluation.evaluator import Snapshot
from epaopt.sizing.problem.problem import Problem

_SLOW = 0.25  # m/s: the speed that sets the least flow change allowed in a pipe
_HIGHEST_LOSS = 1e4  # m: entries that lose more than this are of no use, and would spoil the scaling


@dataclass(frozen=True, eq=False)
class Sizes:
    """A design that may lie between catalogue entries: each group's share of each entry."""

    shares: np.ndarray
    cost: float = math.inf

    @staticmethod
    def of(design: np.ndarray, entries: int) -> "Sizes":
        return Sizes(np.eye(entries)[design])

    @property
    def position(self) -> np.ndarray:
        return self.shares @ np.arange(self.shares.shape[1])

    @property
    def rounded_up(self) -> np.ndarray:
        return np.ceil(self.position - 1e-6).astype(np.int16)


def equivalent_pipes(problem: Problem, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
    """For each sized pipe, the diameter and roughness that lose as much head as its shares do."""
    choices, network = problem.choices, problem.model.network
    shares, catalogue = sizes.shares[choices.group], choices.catalogue
    main = shares.argmax(axis=1)
    diameters, roughnesses = np.maximum(catalogue.diameter, 1e-3), _roughness(problem)
    flow = math.pi / 4 * diameters[main, None] ** 2  # at 1 m/s
    losses = head_loss(network, choices.pipes[:, None], flow, diameters, roughnesses)
    ratio = losses[np.arange(len(main)), main] / (shares * losses).sum(axis=1)
    exponent = {codes.HAZEN_WILLIAMS: 4.871, codes.DARCY_WEISBACH: 4.9}.get(network.headloss_formula, 5.333)
    return catalogue.diameter[main] * ratio ** (1 / exponent), roughnesses[np.arange(len(main)), main]


def _roughness(problem: Problem) -> np.ndarray:
    """By sized pipe and entry."""
    choices = problem.choices
    return np.where(
        choices.catalogue.roughness > 0, choices.catalogue.roughness, choices.network.roughness[choices.pipes, None]
    )


@dataclass(frozen=True)
class Freedom:
    """How far a solution may stray: entries within `window`, and flows by the share `trust`.

    With a `penalty` for each metre, limits may be broken. `margin` tightens the pressure limits.
    """

    window: float = math.inf
    trust: float = 0.0
    penalty: float | None = None
    margin: float = 0.0
    integer: bool = False


class Linearised:
    """`loose` marks links whose head loss is left open, as for the small pipes that close a tree's loops."""

    def __init__(
        self,
        problem: Problem,
        spec: DesignSpec,
        around: Sizes,
        snapshots: list[Snapshot],
        freedom: Freedom,
        loose: np.ndarray | None = None,
    ) -> None:
        self._problem, self._spec, self._around, self._freedom = problem, spec, around, freedom
        self._network, self._choices, self._program = problem.model.network, problem.choices, Program()
        self._loose = np.zeros(len(self._network.link_ids), bool) if loose is None else loose
        self._diameter, self._roughness = self._network.diameter.copy(), self._network.roughness.copy()
        diameter, self._roughness[self._choices.pipes] = equivalent_pipes(problem, around)
        self._diameter[self._choices.pipes] = np.maximum(diameter, 1e-3)
        self._add_shares(snapshots)
        self._station_head = self._add_station_head()
        for snapshot in snapshots:
            heads, changes = self._add_unknowns(snapshot)
            self._add_pipes(snapshot, heads, changes)
            self._add_other_links(snapshot, heads, changes)
            self._add_pressure_limits(snapshot, heads)
            if snapshot.case == 0:
                self._add_velocity_limits(snapshot, changes)

    def solve(
        self, seconds: float, halt: np.ndarray, gap: float = 1e-7, nodes: int | None = None
    ) -> tuple[Sizes | None, Solution]:
        used = self._shares >= 0
        is_design = self._freedom.integer and np.isin(self._around.shares, (0, 1)).all() and self._freedom.penalty
        start = (self._shares[used], self._around.shares[used]) if is_design else None
        solution = self._program.solve(seconds, halt, gap, nodes, start)
        if solution.values is None:
            return None, solution
        shares = np.where(used, solution.values[self._shares], 0.0).round(0 if self._freedom.integer else 9).clip(0, 1)
        return Sizes(shares, solution.objective), solution

    def _losses(self, snapshot: Snapshot) -> np.ndarray:
        """By sized pipe and entry."""
        pipes, diameters = self._choices.pipes[:, None], np.maximum(self._choices.catalogue.diameter, 1e-3)
        return head_loss(self._network, pipes, snapshot.flow[pipes], diameters, _roughness(self._problem))

    def _add_shares(self, snapshots: list[Snapshot]) -> None:
        """No pipe is not a matter of degree, so a group stays absent or stays present."""
        choices, position = self._choices, self._around.position[:, None]
        entries = np.arange(len(choices.catalogue.diameter))
        allowed = np.abs(entries - position) < self._freedom.window + 1 - 1e-6
        for snapshot in snapshots:
            useless = (np.abs(self._losses(snapshot)) > _HIGHEST_LOSS) & ~self._loose[choices.pipes, None]
            np.logical_and.at(allowed, choices.group, ~useless)
        allowed[~allowed.any(axis=1), -1] = True
        if choices.catalogue.diameter[0] == 0:
            allowed = np.where(position == 0, entries == 0, allowed & (entries > 0))
        self._shares = np.full(allowed.shape, -1)
        self._shares[allowed] = self._program.columns(self._spec.group_cost[allowed], 0, 1, self._freedom.integer)
        self._program.put(self._program.rows(np.ones(len(allowed)), 1)[:, None], self._shares, 1)

    def _add_station_head(self) -> np.ndarray | None:
        spec = self._spec
        if spec.station_mode == designs.NO_STATION:
            return None
        possible = np.flatnonzero(spec.head_cost[:, 2] == 0)
        slope = spec.head_cost[possible[-1], :2].sum() / (possible[-1] * spec.head_step)
        return self._program.columns(slope, possible[0] * spec.head_step, possible[-1] * spec.head_step)

    def _soften(self, rows: np.ndarray, sign: float, scale: float | np.ndarray = 1.0) -> None:
        if self._freedom.penalty:
            self._program.put(
                rows, self._program.columns(np.full(rows.shape, self._freedom.penalty), 0, np.inf), sign * scale
            )

    def _add_unknowns(self, snapshot: Snapshot) -> tuple[np.ndarray, np.ndarray]:
        """Each node's head, and each link's change of flow as a share of `_scale`."""
        network, program, trust = self._network, self._program, self._freedom.trust
        fixed = network.node_kind != codes.JUNCTION
        heads = program.columns(0, np.where(fixed, snapshot.head, -np.inf), np.where(fixed, snapshot.head, np.inf))
        self._scale = np.maximum(np.abs(snapshot.flow), _SLOW * math.pi / 4 * self._diameter**2) + 1e-9
        changes = np.full(len(network.link_ids), -1)
        if trust:
            free = snapshot.is_open & ~self._loose & ~np.isin(network.link_kind, (codes.FCV, codes.PSV))
            changes[free] = program.columns(np.zeros(free.sum()), -trust, trust)
            balance = np.full(len(fixed), -1)
            balance[~fixed] = program.rows(np.zeros((~fixed).sum()), 0)
            program.put(balance[network.ends], changes[:, None], np.outer(self._scale / self._scale.mean(), [-1, 1]))
        return heads, changes

    def _add_pipes(self, snapshot: Snapshot, heads: np.ndarray, changes: np.ndarray) -> None:
        network, choices, program = self._network, self._choices, self._program
        pipes = np.flatnonzero((network.link_kind <= codes.PIPE) & snapshot.is_open & ~self._loose)
        size = self._diameter[pipes], self._roughness[pipes]
        known = np.where(np.isin(pipes, choices.pipes), 0, head_loss(network, pipes, snapshot.flow[pipes], *size))
        rows = np.full(len(network.link_ids), -1)
        rows[pipes] = program.rows(known, known)
        program.put(rows[:, None], heads[network.ends], [1, -1])
        program.put(rows[choices.pipes, None], self._shares[choices.group], -self._losses(snapshot))
        # Near zero flow the slope vanishes, so it is taken a little way out.
        at = np.maximum(np.abs(snapshot.flow[pipes]), 0.5 * self._freedom.trust * self._scale[pipes]) + 1e-12
        slope = flow_exponent(network) * head_loss(network, pipes, at, *size) / at
        program.put(rows[pipes], changes[pipes], -slope * self._scale[pipes])

    def _add_other_links(self, snapshot: Snapshot, heads: np.ndarray, changes: np.ndarray) -> None:
        network, program, spec = self._network, self._program, self._spec
        curves = {pump.link: pump.head_curve for pump in network.pumps}
        for link in np.flatnonzero((network.link_kind > codes.PIPE) & snapshot.is_open):
            if link in spec.station_link:
                continue
            kind, (start, end), flow = network.link_kind[link], network.ends[link], snapshot.flow[link]
            drop = snapshot.head[start] - snapshot.head[end]
            if kind in (codes.PRV, codes.PSV, codes.FCV) and drop > 0.05:  # active, so it takes what head is spare
                program.put(program.rows(0, np.inf), heads[[start, end]], [1, -1])
                if kind == codes.PRV:
                    program.put(program.rows(-np.inf, snapshot.head[end]), heads[end], 1)
                continue
            slope = (
                _pump_slope(curves[int(link)], flow, -drop) if kind == codes.PUMP else 2 * abs(drop) / self._scale[link]
            )
            program.put(
                program.rows(drop, drop), [*heads[[start, end]], changes[link]], [1, -1, -slope * self._scale[link]]
            )
        if self._station_head is not None:
            share = snapshot.flow[spec.station_link].sum() / spec.design_flow
            holds_flow = spec.station_mode == designs.HOLDS_FLOW
            shape = 1.0 if holds_flow else max((4 - share**2) / 3, 0.05)
            if not holds_flow or snapshot.case == 0:
                row = program.rows(-np.inf if holds_flow else 0, 0)
                program.put(row, [*heads[spec.station_ends], self._station_head], [-1, 1, -shape])

    def _add_pressure_limits(self, snapshot: Snapshot, heads: np.ndarray) -> None:
        network, program, spec, margin = self._network, self._program, self._spec, self._freedom.margin
        low, high = (
            network.elevation + limit[snapshot.case] / network.pressure_per_head + sign * margin
            for limit, sign in ((spec.min_pressure, 1), (spec.max_pressure, -1))
        )
        limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        rows = program.rows(np.minimum(low, high)[limited], high[limited])
        program.put(rows, heads[limited], 1)
        self._soften(rows, 1)
        self._soften(rows[np.isfinite(high[limited])], -1)
        if np.isfinite(spec.pressure_class).any():
            ends = spec.pipe_ends
            rows = program.rows(-np.inf, network.elevation[ends] - margin)
            program.put(rows, heads[ends], 1)
            classes = np.minimum(spec.pressure_class, _HIGHEST_LOSS) / network.pressure_per_head
            program.put(rows[:, :, None], self._shares[self._choices.group][:, None, :], -classes)
            self._soften(rows, -1)

    def _add_velocity_limits(self, snapshot: Snapshot, changes: np.ndarray) -> None:
        spec, program, choices = self._spec, self._program, self._choices
        area = math.pi / 4 * choices.catalogue.diameter**2
        for side, sign in ((0, -1), (1, 1)):
            limited = np.isfinite(spec.velocity_range[:, side]) & (self._diameter[spec.watched_link[:, 0]] > 1e-3)
            links, pipes = spec.watched_link[limited].T
            speed, scale, flow = spec.velocity_range[limited, side], self._scale[links], snapshot.flow[links]
            rows = program.rows(-np.inf, -sign * np.abs(flow) / scale)
            program.put(rows, changes[links], sign * np.sign(flow))
            program.put(rows[:, None], self._shares[choices.group[pipes]], -sign * np.outer(speed / scale, area))
            self._soften(rows, -1, 0.1)


def _pump_slope(curve: np.ndarray, flow: float, gain: float) -> float:
    """Roughly how much head a pump loses for more flow."""
    if len(curve) > 1:
        return float(np.interp(flow, (curve[1:, 0] + curve[:-1, 0]) / 2, -np.diff(curve[:, 1]) / np.diff(curve[:, 0])))
    return float(2 / 3 * curve[0, 1] * flow / curve[0, 0] ** 2) if len(curve) else abs(gain) / max(flow, 1e-6)
