"""The sizing problem as a linear program around given flows.

At fixed flows, head loss is linear in the share of a pipe that each catalogue entry takes (Alperovits
and Shamir, 1977). On a tree that is exact. Where there are loops, the flows may also move a little,
at the price that the slope of each link's head loss sets.
"""

import math
from dataclasses import replace

import numpy as np

from epaopt.engine import codes, design_spec
from epaopt.engine.curves import head_slope
from epaopt.engine.design_spec import DesignSpec
from epaopt.engine.friction import flow_exponent, head_loss
from epaopt.sizing.evaluation.bundles import bundle_losses
from epaopt.sizing.evaluation.evaluator import Snapshot
from epaopt.sizing.evaluation.sensitivity import THROTTLING
from epaopt.sizing.evaluation.shares import HIGHEST_LOSS, THINNEST, Freedom, SharesProgram, Sizes
from epaopt.sizing.problem.problem import Problem

_SLOW = 0.25  # m/s: the speed that sets the least flow change allowed in a pipe
_STRETCH = 0.02  # m of head loss that cost as much as a metre of pressure
_LITTLE = 0.02  # of the largest flow
_AMPLE = 1e4  # times a pipe's flow


class Linearised(SharesProgram):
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
        super().__init__(problem, spec, around, snapshots, freedom)
        self._loose = np.zeros(len(self._network.link_ids), bool) if loose is None else loose
        bundles = [bundle_losses(self._choices, snapshot.flow[self._choices.pipes]) for snapshot in snapshots]
        highest = np.max([np.abs(losses) for losses, _ in bundles], axis=0)
        self._add_shares((highest > HIGHEST_LOSS) & ~self._loose[self._choices.pipes, None])
        self._station_head = self._add_station_head()
        for snapshot, (losses, split) in zip(snapshots, bundles, strict=True):
            heads, changes, snapshot = self._add_unknowns(snapshot)
            self._add_pipes(snapshot, heads, changes, losses)
            self._add_other_links(snapshot, heads, changes)
            self._add_pressure_limits(snapshot, heads)
            if problem.cases[snapshot.case].in_service:
                self._add_velocity_limits(snapshot, changes, split)
            for weights, spare in self._net_inflow_limits(snapshot):
                row = self._program.rows(-spare, np.inf)
                self._program.put(row, changes, weights * self._scale)
                self._soften(row, 1)

    def _add_station_head(self) -> np.ndarray | None:
        spec = self._spec
        if spec.station.mode == design_spec.NO_STATION:
            return None
        possible = np.flatnonzero(spec.station.head_cost[:, 2] == 0)
        slope = spec.station.head_cost[possible[-1], :2].sum() / (possible[-1] * spec.station.head_step)
        return self._program.columns(slope, possible[0] * spec.station.head_step, possible[-1] * spec.station.head_step)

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
        network, spare = self._network, snapshot.head - snapshot.low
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
            if link in spec.station.links:
                continue
            kind, (start, end), flow = network.link_kind[link], network.ends[link], snapshot.flow[link]
            drop = snapshot.head[start] - snapshot.head[end]
            if kind in (codes.PRV, codes.PSV, codes.FCV) and drop > THROTTLING:  # it takes what head is spare
                program.put(program.rows(0, np.inf), heads[[start, end]], [1, -1])
                if kind == codes.PRV:
                    program.put(program.rows(-np.inf, snapshot.head[end]), heads[end], 1)
                continue
            slope = (
                head_slope(curves[int(link)], flow, -drop) if kind == codes.PUMP else 2 * abs(drop) / self._scale[link]
            )
            program.put(
                program.rows(drop, drop), [*heads[[start, end]], changes[link]], [1, -1, -slope * self._scale[link]]
            )
        if self._station_head is not None:
            share = snapshot.flow[spec.station.links].sum() / spec.station.design_flow
            holds_flow = spec.station.mode == design_spec.HOLDS_FLOW
            shape = 1.0 if holds_flow else max((4 - share**2) / 3, 0.05)
            if not holds_flow or snapshot.case == 0:
                row = program.rows(-np.inf if holds_flow else 0, 0)
                program.put(row, [*heads[spec.station.ends], self._station_head], [-1, 1, -shape])

    def _add_pressure_limits(self, snapshot: Snapshot, heads: np.ndarray) -> None:
        network, program, spec, margin = self._network, self._program, self._spec, self._freedom.margin
        low, high = snapshot.low + margin, snapshot.high - margin
        limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        rows = program.rows(np.minimum(low, high)[limited], high[limited])
        program.put(rows, heads[limited], 1)
        self._soften(rows, 1)
        self._soften(rows[np.isfinite(high[limited])], -1)
        if spec.pipes.has_classes:
            ends = spec.pipes.ends
            rows = program.rows(-np.inf, network.elevation[ends] - margin)
            program.put(rows, heads[ends], 1)
            classes = np.minimum(spec.pipes.pressure_class, HIGHEST_LOSS) / network.pressure_per_head
            program.put(rows[:, :, None], self._shares[self._choices.group][:, None, :], -classes[:, None, :])
            self._soften(rows, -1)

    def _add_velocity_limits(self, snapshot: Snapshot, changes: np.ndarray, split: np.ndarray) -> None:
        """Each entry has a flow at which the limit is reached. A limit on head loss is one on velocity too."""
        spec, program, choices = self._spec, self._program, self._choices
        (links, area), pipes = self._limited_areas(split), spec.bounds.links[:, 1]
        is_sized = pipes[:, None] >= 0
        for speeds, sign in ((spec.bounds.min_velocity[:, None], -1), (spec.bounds.max_velocity, 1)):
            limited = np.isfinite(speeds).all(axis=1) & (self._diameter[links] > THINNEST)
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
