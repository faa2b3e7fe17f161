"""The sizing problem as a linear program in the pipes alone, for hundreds of loads at once.

Each pipe has one unknown beside its shares: how much more head it loses at a given flow than it does now. A limit that
is nearly reached is one row, from its snapshot's sensitivity. Water finds other ways round a narrower pipe, so a row
overrates the harm, and a step from sizes that hold mostly holds too.
"""

import math

import numpy as np

from epaopt.engine.design_spec import DesignSpec
from epaopt.search.linear import Resolve, Solution
from epaopt.sizing.evaluation.bundles import bundle_losses
from epaopt.sizing.evaluation.evaluator import Snapshot
from epaopt.sizing.evaluation.sensitivity import Sensitivity
from epaopt.sizing.evaluation.shares import HIGHEST_LOSS, THINNEST, USED, Freedom, SharesProgram, Sizes
from epaopt.sizing.problem.problem import Problem

_ROWS_OF_ONE, _ROWS_OF_MANY = 60, 2  # junctions, in a snapshot of a case with one load and with many
_ROUNDED_UP_FROM = 0.15  # the larger entry's share
_NEARLY = 0.5  # of a limit on velocity
_SLOWEST = 0.05  # m/s, at which a still pipe's entries are compared
_NEGLIGIBLE = 2e-3  # m, for a pipe's loss doubled
_PER_VELOCITY = 5.0  # m of pressure that weigh as much as 1 m/s


class Condensed(SharesProgram):
    """It takes no station that is designed. A pipe may lose the share `trust` less head than it does now."""

    def __init__(
        self, problem: Problem, spec: DesignSpec, around: Sizes, snapshots: list[Snapshot], freedom: Freedom
    ) -> None:
        super().__init__(problem, spec, around, snapshots, freedom)
        choices, program = self._choices, self._program
        flow = np.maximum(self._flow, _SLOWEST * math.pi / 4 * self._diameter[choices.pipes] ** 2)
        losses, self._split = bundle_losses(choices, flow)
        ratios = losses / (losses * around.shares[choices.group]).sum(axis=1, keepdims=True)
        # The rows would credit a pipe that is choked with raising the pressure before it without end.
        as_it_is = np.where(choices.capital[choices.group] == 0, losses, np.inf).min(axis=1, keepdims=True)
        chokes = choices.strengthened[choices.group, None] & (losses > as_it_is) & (ratios > 1)
        self._add_shares((losses > HIGHEST_LOSS) | chokes | self._is_too_weak(snapshots))
        self._leads = choices.pipes[choices.is_lead]
        self._more_loss = program.columns(0, np.full(len(self._leads), -freedom.trust), np.inf)
        rows = program.rows(np.ones(len(self._leads)), 1)
        program.put(rows, self._more_loss, -1)
        program.put(rows[:, None], self._shares[choices.group[choices.is_lead]], ratios[choices.is_lead])
        for snapshot in snapshots:
            self._add_limits(snapshot, Sensitivity(self._network, snapshot, self._diameter, self._roughness))

    def rounded(self, share: float, halt: np.ndarray) -> np.ndarray | None:
        """A design. After each solution, this `share` of the mixed groups loses one of its entries.

        Those come first that lean most clearly one way, and the others then make up for it.
        """
        columns, entries = self._shares, np.arange(self._shares.shape[1])

        def descend(solution: Solution, resolve: Resolve) -> np.ndarray | None:
            sizes = None
            while solution.values is not None:
                sizes = Sizes(np.where(columns >= 0, solution.values[columns], 0.0))
                if not len(mixed := np.flatnonzero(sizes.mixed)):
                    break
                larger = sizes.largest_used[mixed, None]
                smaller = (sizes.shares[mixed] > USED).argmax(axis=1)[:, None]
                lean = np.take_along_axis(sizes.shares[mixed], larger, axis=1)
                is_up = (lean >= _ROUNDED_UP_FROM) | self._choices.strengthened[mixed, None]  # a little does much there
                doubt = np.where(is_up, (1 - lean) / (1 - _ROUNDED_UP_FROM), lean / _ROUNDED_UP_FROM)
                lost = np.where(is_up, entries <= smaller, entries > smaller) & (columns[mixed] >= 0)
                lost[np.argsort(doubt[:, 0], kind="stable")[math.ceil(share * len(mixed)) :]] = False
                solution = resolve(columns[mixed][lost], 0, 0)
            return sizes.largest_used if sizes else None

        return self._program.dive(descend, math.inf, halt)

    def _is_too_weak(self, snapshots: list[Snapshot]) -> np.ndarray:
        """By pipe and entry, for the pressures as they are."""
        network = self._network
        pressure = (np.max([one.head for one in snapshots], axis=0) - network.elevation) * network.pressure_per_head
        return self._choices.pressure_class < pressure[self._spec.pipes.ends].max(axis=1, keepdims=True)

    def _add_limits(self, snapshot: Snapshot, sensitivity: Sensitivity) -> None:
        case, margin = self._problem.cases[snapshot.case], self._freedom.margin
        for sign, spare in ((1, snapshot.head - snapshot.low), (-1, snapshot.high - snapshot.head)):
            nodes = np.argsort(spare, kind="stable")[: _ROWS_OF_MANY if len(case.loads) > 1 else _ROWS_OF_ONE]
            if len(nodes := nodes[np.isfinite(spare[nodes])]):
                self._add_rows(snapshot, sign * sensitivity.of_heads(nodes), spare[nodes] - margin)
        if limits := self._net_inflow_limits(snapshot):
            weights, spare = map(np.array, zip(*limits, strict=True))
            self._add_rows(snapshot, sensitivity.of_flows(weights), spare)
        if case.in_service:
            self._add_velocity_limits(snapshot, sensitivity)

    def _add_rows(self, snapshot: Snapshot, gains: np.ndarray, spare: np.ndarray) -> np.ndarray:
        """What is to `spare` stays so, if it gains this much for a metre more of loss in each link."""
        start, end = self._network.ends[self._leads].T
        entries = gains[:, self._leads] * (snapshot.head[start] - snapshot.head[end]) * snapshot.is_open[self._leads]
        rows, (at, lead) = self._program.rows(-spare, np.inf), np.nonzero(np.abs(entries) > _NEGLIGIBLE)
        self._program.put(rows[at], self._more_loss[lead], entries[at, lead])
        self._soften(rows, 1)
        return rows

    def _add_velocity_limits(self, snapshot: Snapshot, sensitivity: Sensitivity) -> None:
        """As limits on flow, which each entry reaches at its own."""
        bounds, choices = self._spec.bounds, self._choices
        links, area = self._limited_areas(self._split)
        shares = np.where(bounds.links[:, 1:] >= 0, self._around.shares[choices.group[bounds.links[:, 1]]], 0.0)
        shares[bounds.links[:, 1] < 0, 0] = 1.0
        flow, present = snapshot.flow[links], (shares * area).sum(axis=1)
        is_there = (present > 0) & (self._diameter[links] > THINNEST)
        for speeds, sign in ((bounds.min_velocity[:, None], 1), (bounds.max_velocity, -1)):
            capacity = np.where(area > 0, np.nan_to_num(speeds) * area, np.abs(flow[:, None]) * (sign < 0))
            now = (shares * capacity).sum(axis=1)
            is_near = np.abs(flow) * _NEARLY < now if sign > 0 else np.abs(flow) > _NEARLY * now
            if len(near := np.flatnonzero(is_near & is_there & np.isfinite(speeds).all(axis=1))):
                scale, weights = sign * _PER_VELOCITY / present[near], np.zeros((len(near), len(snapshot.flow)))
                weights[np.arange(len(near)), links[near]] = scale * np.sign(flow[near])
                is_sized = bounds.links[near, 1] >= 0
                spare = scale * (np.abs(flow[near]) - now[near] * ~is_sized) - self._freedom.margin
                rows = self._add_rows(snapshot, sensitivity.of_flows(weights), spare)
                columns = self._shares[choices.group[bounds.links[near, 1]]]
                self._program.put(rows[:, None], columns, -(scale * is_sized)[:, None] * capacity[near])
