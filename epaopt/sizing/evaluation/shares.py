"""What the linear programs have in common: each group's shares of its entries, and how far they may move."""

import math
from dataclasses import dataclass

import numpy as np

from epaopt.engine.design_spec import DesignSpec
from epaopt.search.linear import Program, Solution
from epaopt.sizing.evaluation.bundles import equivalent_pipes
from epaopt.sizing.evaluation.evaluator import Snapshot
from epaopt.sizing.problem.problem import Problem

HIGHEST_LOSS = 1e4  # m: entries that lose more than this are of no use, and would spoil the scaling
PUMP_FLOW_MARGIN = 0.01  # on a pump's least flow, for the error of the slopes
USED = 1e-6  # the least share that counts
THINNEST = 1e-3  # m, in place of no pipe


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
    def mixed(self) -> np.ndarray:
        """By group."""
        return self.shares.max(axis=1) < 1 - USED

    @property
    def rounded_up(self) -> np.ndarray:
        return np.ceil(self.position - USED).astype(np.int16)

    @property
    def largest_used(self) -> np.ndarray:
        return np.where(self.shares > USED, np.arange(self.shares.shape[1]), 0).max(axis=1).astype(np.int16)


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


class SharesProgram:
    """A program around some sizes. `_diameter` and `_roughness` are by link, with a bundle's in its lead."""

    def __init__(
        self, problem: Problem, spec: DesignSpec, around: Sizes, snapshots: list[Snapshot], freedom: Freedom
    ) -> None:
        self._problem, self._spec, self._around, self._freedom = problem, spec, around, freedom
        self._network, self._choices, self._program = problem.model.network, problem.choices, Program()
        self._diameter, self._roughness = self._network.diameter.copy(), self._network.roughness.copy()
        diameter, self._roughness[self._choices.pipes] = equivalent_pipes(self._choices, around.shares, around.flow)
        self._diameter[self._choices.pipes] = np.maximum(diameter, THINNEST)
        self._flow = np.max([np.abs(snapshot.flow[self._choices.pipes]) for snapshot in snapshots], axis=0)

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

    def _add_shares(self, is_useless: np.ndarray) -> None:
        """That is by pipe and entry.

        No pipe is not a matter of degree, so a group stays absent or stays present, unless it strengthens.
        """
        choices, freedom, position = self._choices, self._freedom, self._around.position[:, None]
        entries = np.arange(choices.possible.shape[1])
        allowed = np.abs(entries - position) < freedom.window + 1 - 1e-6
        allowed[choices.strengthened] = True  # the best mix is of the old pipe and a large new one
        allowed &= choices.possible & freedom.entries
        np.logical_and.at(allowed, choices.group, ~is_useless)
        lost = np.flatnonzero(~allowed.any(axis=1))
        allowed[lost, choices.largest[lost]] = True
        optional = choices.group[choices.is_lead & choices.switched]
        allowed[optional] = np.where(position == 0, entries == 0, allowed & (entries > 0))[optional]
        self._shares = np.full(allowed.shape, -1)
        costs = (self._spec.pipes.group_cost * freedom.prices)[allowed]
        self._shares[allowed] = self._program.columns(costs, 0, 1, freedom.integer)
        self._program.put(self._program.rows(np.ones(len(allowed)), 1)[:, None], self._shares, 1)

    def _soften(self, rows: np.ndarray, sign: float, scale: float | np.ndarray = 1.0) -> None:
        if self._freedom.penalty:
            self._program.put(
                rows, self._program.columns(np.full(rows.shape, self._freedom.penalty), 0, np.inf), sign * scale
            )

    def _limited_areas(self, split: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pipe with a limit on velocity: the link that has its flow, and by entry the area that this sees.

        `split` is each pipe's share of its bundle's flow.
        """
        choices, (own, pipes) = self._choices, self._spec.bounds.links.T
        is_sized = pipes[:, None] >= 0
        area = math.pi / 4 * np.where(is_sized, choices.diameter[pipes] ** 2, self._network.diameter[own, None] ** 2)
        area /= np.where(is_sized, np.maximum(split[pipes], 1e-9), 1.0)
        return np.where(pipes < 0, own, choices.pipes[choices.lead[pipes]]), area

    def _net_inflow_limits(self, snapshot: Snapshot) -> list[tuple[np.ndarray, float]]:
        """The limits on what sources give, pumps deliver and, in a steady model, tanks take in.

        Each is a weight by link, in metres for each m³/s, and how far the weighted flows are over their least.
        """
        network, bounds, service, limits = self._network, self._spec.bounds, self._spec.service, []

        def inflow(node: int) -> np.ndarray:
            return (network.ends[:, 1] == node) * 1.0 - (network.ends[:, 0] == node)

        if self._problem.cases[snapshot.case].in_service:
            for node, least, most in zip(bounds.sources, bounds.min_supply, bounds.max_supply, strict=True):
                limits += [(-inflow(node), least), (inflow(node), -most)]
        if snapshot.case == 0:
            spare = 1 + PUMP_FLOW_MARGIN * bool(self._freedom.trust)
            for link, least in zip(service.pumps, service.least_flow, strict=True):
                if snapshot.is_open[link] and snapshot.flow[link] > 0:
                    limits.append(((np.arange(len(snapshot.flow)) == link) * 1.0, spare * least))
            if not network.times.duration:
                limits += zip(map(inflow, network.tank_nodes), service.least_recovery, strict=True)
        margin = self._freedom.margin * bool(self._freedom.trust)
        return [
            (bounds.per_flow * weights, bounds.per_flow * (weights @ snapshot.flow - least) - margin)
            for weights, least in limits
            if math.isfinite(least)
        ]
