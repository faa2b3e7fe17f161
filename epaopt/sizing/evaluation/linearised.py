"""The sizing problem as a linear program around given flows.

At fixed flows, head loss is linear in the share of a pipe that each catalogue entry takes (Alperovits
and Shamir, 1977). On a tree that is exact. Where there are loops, the flows may also move a little,
at the price that the slope of each link's head loss sets.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from epaopt.engine import codes, designs
from epaopt.engine.designs import DesignSpec
from epaopt.engine.friction import flow_exponent, head_loss
from epaopt.search.linear import Program, Solution
from epaopt.sizing.evaluation.bundles import bundle_losses, equivalent_pipes
from epaopt.sizing.evaluation.evaluator import Snapshot
from epaopt.sizing.problem.problem import Problem

_SLOW = 0.25  # m/s: the speed that sets the least flow change allowed in a pipe
_STRETCH = 0.02  # m of head loss that cost as much as a metre of pressure
_LITTLE = 0.02  # of the largest flow
_AMPLE = 1e4  # times a pipe's flow
_FLOW_MARGIN = 0.01  # on a pump's least flow, for the error of the slopes
_HIGHEST_LOSS = 1e4  # m: entries that lose more than this are of no use, and would spoil the scaling


@dataclass(frozen=True, eq=False)
class Sizes:
    """A design that may lie between catalogue entries: each group's share of each entry."""

    shares: np.ndarray
    cost: float = math.inf
    flow: np.ndarray | None = None  # by sized pipe, about as it will be

    @staticmethod
    def of(design: np.ndarray, entries: int) -> "Sizes":
        return Sizes(np.eye(entries)[design])

    @property
    def position(self) -> np.ndarray:
        return self.shares @ np.arange(self.shares.shape[1])

    @property
    def rounded_up(self) -> np.ndarray:
        return np.ceil(self.position - 1e-6).astype(np.int16)


@dataclass(frozen=True)
class Freedom:
    """How far a solution may stray: entries within `window`, and flows by the share `trust`.

    With a `penalty` for each metre, limits may be broken. `margin` tightens the pressure limits.
    `prices` multiply the groups' costs, and `entries` marks those that are open.
    If `elastic`, head losses too may be missed, at a higher penalty.
    """

    window: float = math.inf
    trust: float = 0.0
    penalty: float | None = None
    margin: float = 0.0
    integer: bool = False
    elastic: bool = False
    prices: np.ndarray | float = 1.0
    entries: np.ndarray | bool = True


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
        diameter, self._roughness[self._choices.pipes] = equivalent_pipes(self._choices, around.shares, around.flow)
        self._diameter[self._choices.pipes] = np.maximum(diameter, 1e-3)
        bundles = [bundle_losses(self._choices, snapshot.flow[self._choices.pipes]) for snapshot in snapshots]
        self._flow = np.max([np.abs(snapshot.flow[self._choices.pipes]) for snapshot in snapshots], axis=0)
        self._add_shares([losses for losses, _ in bundles])
        self._station_head = self._add_station_head()
        for snapshot, (losses, split) in zip(snapshots, bundles, strict=True):
            heads, changes, snapshot = self._add_unknowns(snapshot)
            self._add_pipes(snapshot, heads, changes, losses)
            self._add_other_links(snapshot, heads, changes)
            self._add_pressure_limits(snapshot, heads)
            if problem.cases[snapshot.case].limits_pipes:
                self._add_velocity_limits(snapshot, changes, split)
            if snapshot.case == 0:
                self._add_service(snapshot, changes)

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
        return Sizes(shares, solution.objective, self._flow), solution

    def _add_shares(self, losses: list[np.ndarray]) -> None:
        """No pipe is not a matter of degree, so a group stays absent or stays present, unless it strengthens."""
        choices, freedom, position = self._choices, self._freedom, self._around.position[:, None]
        entries = np.arange(choices.possible.shape[1])
        allowed = np.abs(entries - position) < freedom.window + 1 - 1e-6
        allowed[choices.strengthened] = True  # the best mix is of the old pipe and a large new one
        allowed &= choices.possible & freedom.entries
        for loss in losses:
            useless = (np.abs(loss) > _HIGHEST_LOSS) & ~self._loose[choices.pipes, None]
            np.logical_and.at(allowed, choices.group, ~useless)
        lost = np.flatnonzero(~allowed.any(axis=1))
        allowed[lost, choices.largest[lost]] = True
        optional = choices.group[choices.is_lead & choices.switched]
        allowed[optional] = np.where(position == 0, entries == 0, allowed & (entries > 0))[optional]
        self._shares = np.full(allowed.shape, -1)
        costs = (self._spec.group_cost * freedom.prices)[allowed]
        self._shares[allowed] = self._program.columns(costs, 0, 1, freedom.integer)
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

    def _add_unknowns(self, snapshot: Snapshot) -> tuple[np.ndarray, np.ndarray, Snapshot]:
        """Each node's head, each link's change of flow as a share of `_scale`, and the snapshot with valves shut."""
        network, program, trust = self._network, self._program, self._freedom.trust
        fixed = network.node_kind != codes.JUNCTION
        heads = program.columns(0, np.where(fixed, snapshot.head, -np.inf), np.where(fixed, snapshot.head, np.inf))
        self._scale = np.maximum(np.abs(snapshot.flow), _SLOW * math.pi / 4 * self._diameter**2) + 1e-9
        changes = np.full(len(network.link_ids), -1)
        if trust:
            free = snapshot.is_open & ~self._loose & ~np.isin(network.link_kind, (codes.FCV, codes.PSV))
            closing, shut = self._closing(snapshot), -snapshot.flow / self._scale
            low, high = np.where(closing, shut, -trust), np.where(closing, 0.0, trust)
            changes[free] = program.columns(0, low[free], high[free])
            rows = program.rows(-np.inf, shut[closing])
            program.put(rows, changes[closing], 1)
            self._soften(rows, -1, np.abs(shut[closing]))
            snapshot = replace(snapshot, is_open=snapshot.is_open & ~closing)
            balance = np.full(len(fixed), -1)
            balance[~fixed] = program.rows(np.zeros((~fixed).sum()), 0)
            program.put(balance[network.ends], changes[:, None], np.outer(self._scale / self._scale.mean(), [-1, 1]))
        return heads, changes, snapshot

    def _closing(self, snapshot: Snapshot) -> np.ndarray:
        """The check valves and PRVs that give little water, and pin the head of the junction that is worst off.

        Until such a valve shuts, no pipe raises that head, so the slopes alone would never lead there.
        """
        network, floors = self._network, self._problem.cases[snapshot.case].floors(snapshot.hydrant)
        spare = (snapshot.head - network.elevation) * network.pressure_per_head - floors
        closing = snapshot.is_open & np.isin(network.link_kind, (codes.CVPIPE, codes.PRV)) & ~self._loose
        closing &= (spare.min() < 0) & (snapshot.flow < _LITTLE * np.abs(snapshot.flow).max())
        closing &= np.abs(snapshot.head[network.ends[:, 1]] - snapshot.head[spare.argmin()]) < -spare.min() / 2
        if closing.any():
            parts = network.components(snapshot.is_open & ~closing & ~self._loose)
            closing &= np.isin(parts[network.ends], parts[network.node_kind != codes.JUNCTION]).all(axis=1)
        return closing

    def _add_pipes(self, snapshot: Snapshot, heads: np.ndarray, changes: np.ndarray, losses: np.ndarray) -> None:
        network, choices, program = self._network, self._choices, self._program
        pipes = np.flatnonzero((network.link_kind <= codes.PIPE) & snapshot.is_open & ~self._loose)
        size = self._diameter[pipes], self._roughness[pipes]
        known = np.where(np.isin(pipes, choices.pipes), 0, head_loss(network, pipes, snapshot.flow[pipes], *size))
        rows = np.full(len(network.link_ids), -1)
        rows[pipes] = program.rows(known, known)
        program.put(rows[:, None], heads[network.ends], [1, -1])
        program.put(rows[choices.pipes, None], self._shares[choices.group], -losses)
        # Near zero flow the slope vanishes, so it is taken a little way out.
        at = np.maximum(np.abs(snapshot.flow[pipes]), 0.5 * self._freedom.trust * self._scale[pipes]) + 1e-12
        slope = flow_exponent(network) * head_loss(network, pipes, at, *size) / at
        program.put(rows[pipes], changes[pipes], -slope * self._scale[pipes])
        if self._freedom.elastic:
            for sign in (1, -1):
                self._soften(rows[pipes], sign, _STRETCH)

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
        case = self._problem.cases[snapshot.case]
        low, high = (
            network.elevation + limit / network.pressure_per_head + sign * margin
            for limit, sign in ((case.floors(snapshot.hydrant), 1), (case.max_pressure, -1))
        )
        limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        rows = program.rows(np.minimum(low, high)[limited], high[limited])
        program.put(rows, heads[limited], 1)
        self._soften(rows, 1)
        self._soften(rows[np.isfinite(high[limited])], -1)
        if spec.has_classes:
            ends = spec.pipe_ends
            rows = program.rows(-np.inf, network.elevation[ends] - margin)
            program.put(rows, heads[ends], 1)
            classes = np.minimum(spec.pressure_class, _HIGHEST_LOSS) / network.pressure_per_head
            program.put(rows[:, :, None], self._shares[self._choices.group][:, None, :], -classes[:, None, :])
            self._soften(rows, -1)

    def _add_velocity_limits(self, snapshot: Snapshot, changes: np.ndarray, split: np.ndarray) -> None:
        """Each entry has a flow at which the limit is reached. A limit on head loss is one on velocity too."""
        spec, program, choices = self._spec, self._program, self._choices
        own, pipes = spec.watched_link.T
        is_sized = pipes[:, None] >= 0
        links = np.where(pipes < 0, own, choices.pipes[choices.lead[pipes]])
        area = math.pi / 4 * np.where(is_sized, choices.diameter[pipes] ** 2, self._network.diameter[own, None] ** 2)
        area /= np.where(is_sized, np.maximum(split[pipes], 1e-9), 1.0)
        for speeds, sign in ((spec.min_velocity[:, None], -1), (spec.max_velocity, 1)):
            limited = np.isfinite(speeds).all(axis=1) & (self._diameter[links] > 1e-3)
            scale, flow = self._scale[links[limited]], snapshot.flow[links[limited]]
            capacity = np.minimum(speeds[limited] * area[limited] / scale[:, None], _AMPLE)
            capacity[area[limited] == 0] = _AMPLE if sign > 0 else 0.0
            fixed = np.where(pipes[limited] < 0, capacity[:, 0], 0.0)
            rows = program.rows(-np.inf, sign * (fixed - np.abs(flow) / scale))
            program.put(rows, changes[links[limited]], sign * np.sign(flow))
            program.put(
                rows[:, None], self._shares[choices.group[pipes[limited]]], -sign * capacity * is_sized[limited]
            )
            self._soften(rows, -1, 0.1)

    def _add_service(self, snapshot: Snapshot, changes: np.ndarray) -> None:
        """Running pumps keep their least flow, and in a steady model tanks keep their inflow."""
        network, program, spec, service = self._network, self._program, self._spec, self._problem.service
        running = snapshot.is_open[spec.pump_link] & (service.off_curve_hours == 0)
        links, least = (
            spec.pump_link[running],
            service.least_flow[running] * (1 + _FLOW_MARGIN * bool(self._freedom.trust)),
        )
        rows = program.rows((least - snapshot.flow[links]) / self._scale[links], np.inf)
        program.put(rows, changes[links], 1)
        self._soften(rows, 1, 0.1)
        for node, inflow in zip(network.tank_nodes, service.least_recovery, strict=True):
            if service.steady and math.isfinite(inflow):
                links, sides = np.nonzero(network.ends == node)
                into = (2 * sides - 1) * spec.per_recovery
                shortfall = (inflow - service.tolerance / 2) * spec.per_recovery - into @ snapshot.flow[links]
                row = program.rows(shortfall + self._freedom.margin * bool(self._freedom.trust), np.inf)
                program.put(row, changes[links], into * self._scale[links])
                self._soften(row, 1)


def _pump_slope(curve: np.ndarray, flow: float, gain: float) -> float:
    """Roughly how much head a pump loses for more flow."""
    if len(curve) > 1:
        return float(np.interp(flow, (curve[1:, 0] + curve[:-1, 0]) / 2, -np.diff(curve[:, 1]) / np.diff(curve[:, 0])))
    return float(2 / 3 * curve[0, 1] * flow / curve[0, 0] ** 2) if len(curve) else abs(gain) / max(flow, 1e-6)
