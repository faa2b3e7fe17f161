"""How near a plan comes to each limit, cell by cell, in the worst of its passes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epaopt.engine.plans import COST, GUARDS, PUMP_FAULTS, SERVICE, TANKS, UNSOLVED
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.candidate import Candidate
from epaopt.scheduling.solvers.continuous.grid import Grid
from epaopt.scheduling.solvers.continuous.measuring.trace import Trace

EMPTY_HOUR = 0.3  # m; an empty tank falls no further, so the time that it stays so stands in for depth
STARVED_SLACK = -10.0  # m; less is a meaningless number
_GREATEST_EXCESS = 3.0  # m or m/s
_ANY_EXCESS_COUNTS = 0.1  # for so much more


class ByLimit(NamedTuple):
    """Breaches, or their prices: three by tank in m, by group of quantities in m·h, by integral, and three in hours."""

    low: np.ndarray
    high: np.ndarray
    end: np.ndarray
    quantities: np.ndarray
    integrals: np.ndarray
    faults: np.ndarray
    guards: np.ndarray
    others: np.ndarray

    def times(self, factors: "ByLimit | None", scale: float = 1.0) -> "ByLimit":
        return ByLimit(*(own * factor * scale for own, factor in zip(self, factors or [1] * len(self), strict=True)))


class Targets(NamedTuple):
    """By tank: the price of a metre under the target end level, and the metres more that any shortfall counts for.

    Without those, a plan would end a little short to save a slot's pumping.
    """

    prices: np.ndarray
    forfeit: np.ndarray

    def price_of(self, shortfall: np.ndarray) -> np.ndarray:
        return self.prices * np.where(shortfall > 0, shortfall + self.forfeit, 0)


def quantity_breach(slack: np.ndarray) -> np.ndarray:
    return np.where(slack < 0, np.minimum(-slack, _GREATEST_EXCESS) + _ANY_EXCESS_COUNTS, 0)


def least_by_group(slack: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Along the last axis, which is in the order of `group`."""
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    return np.minimum.reduceat(slack, firsts, axis=-1) if len(firsts) else slack


@dataclass(frozen=True, eq=False)
class Margins:
    """Levels are by cell and tank: those at the cell's end, or further out within it. `group` is by quantity."""

    problem: Problem
    grid: Grid
    group: np.ndarray
    targets: Targets
    plan: np.ndarray
    traces: list[Trace]

    @cached_property
    def candidate(self) -> Candidate:
        shortfall_cost = float(self.targets.price_of(self.target_shortfall).sum())
        return Candidate(self.plan, np.array([trace.outcome for trace in self.traces]), shortfall_cost=shortfall_cost)

    @property
    def cost(self) -> float:
        return float(self.traces[0].outcome[COST])

    @property
    def completed(self) -> bool:
        return all(trace.completed for trace in self.traces)

    @property
    def finest(self) -> Trace:
        return min(self.traces, key=lambda trace: trace.run.step)

    @cached_property
    def lowest(self) -> np.ndarray:
        return self._extreme(np.minimum)

    @cached_property
    def highest(self) -> np.ndarray:
        return self._extreme(np.maximum)

    def _extreme(self, pick: np.ufunc) -> np.ndarray:
        nodes, extremes = self.grid.nodes, []
        for trace in self.traces:
            times = np.union1d(nodes[1:], trace.time[(trace.time > 0) & (trace.time < nodes[-1])])
            levels = np.array([np.interp(times, trace.time, level) for level in trace.level.T]).reshape(-1, len(times))
            extremes.append(pick.reduceat(levels.T, np.searchsorted(times, nodes[:-1], "right"), axis=0))
        return pick.reduce(extremes)

    @cached_property
    def slack(self) -> np.ndarray:
        """By cell and quantity."""
        starts, slacks = self.grid.nodes[:-1], []
        for trace in self.traces:
            begun_within = np.minimum.reduceat(trace.slack, trace.steps_at(starts), axis=0)
            last = np.append(trace.steps_at(starts[1:] - 1), len(trace.time) - 1)
            slacks.append(np.minimum(begun_within, trace.slack[last]))
        return np.minimum.reduce(slacks)

    @cached_property
    def group_slack(self) -> np.ndarray:
        order = np.argsort(self.group, kind="stable")
        return least_by_group(self.slack[:, order], self.group[order])

    @cached_property
    def _guard_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """A guard binds where it would switch a pump, and also where a small change of the plan would let it."""
        on, grid = self.grid.by_cell(self.plan > 0), self.grid
        floor, ceiling = np.full(self.lowest.shape, -np.inf), np.full(self.lowest.shape, np.inf)
        next_on = np.vstack([on[1:], on[:1] if self.problem.repeats else on[-1:]])
        for condition in self.problem.conditions:
            if not (term := condition.level):
                continue
            stops, row, tank = condition.stops, condition.row, term.position
            is_exposed = (on[:, row] == stops) | (next_on[:, row] == stops)
            if term.weight < 0:
                binds = is_exposed | (self.lowest[:, tank] >= term.threshold)
                floor[binds, tank] = np.maximum(floor[binds, tank], term.threshold)
            else:
                is_near = grid.by_block(np.logical_or, is_exposed)[grid.block_of_cell]
                binds = is_exposed | (is_near & (self.highest[:, tank] <= term.threshold))
                ceiling[binds, tank] = np.minimum(ceiling[binds, tank], term.threshold)
        return floor, ceiling

    @cached_property
    def floor(self) -> np.ndarray:
        return np.maximum(self._guard_levels[0], np.max([trace.run.spec.tanks.floor for trace in self.traces], axis=0))

    @property
    def ceiling(self) -> np.ndarray:
        return self._guard_levels[1]

    @cached_property
    def shortfall(self) -> np.ndarray:
        """Of each tank's last level."""
        tanks = self.lowest.shape[1]
        return self.candidate.outcome[:, TANKS + tanks : TANKS + 2 * tanks].max(axis=0)

    @cached_property
    def target_shortfall(self) -> np.ndarray:
        """Of each tank's last level, against its target."""
        tanks, target = len(self.targets.prices), self.problem.target_levels
        last_levels = [
            one.run.spec.tanks.target - one.outcome[TANKS + tanks : TANKS + 2 * tanks] for one in self.traces
        ]
        return np.full(tanks, -np.inf) if target is None else target - np.min(last_levels, axis=0)

    @cached_property
    def broken_stretches(self) -> list[tuple[int, int]]:
        """The first and end slots of each time for which a quantity or a level is past a limit, the longest first."""
        is_broken = np.hstack([self.group_slack < 0, self.highest > self.ceiling, self.lowest < self.floor])
        turns = np.diff(is_broken.T.astype(np.int8), prepend=0, append=0)
        first, end = (np.nonzero(turns == turn)[1] / self.grid.cells_per_slot for turn in (1, -1))
        stretches = {*zip(np.floor(first).astype(int).tolist(), np.ceil(end).astype(int).tolist(), strict=True)}
        return sorted(stretches, key=lambda stretch: (stretch[0] - stretch[1], stretch))

    @cached_property
    def breaches(self) -> ByLimit:
        grid, outcome = self.grid, self.candidate.outcome.clip(0)
        spec = self.traces[0].run.spec
        is_empty = (self.lowest <= spec.tanks.empty) & (spec.tanks.floor >= spec.tanks.empty)
        return ByLimit(
            low=grid.by_block(np.maximum, (self.floor - self.lowest).clip(0)).sum(axis=0)
            + EMPTY_HOUR * grid.cell_hours @ is_empty,
            high=grid.by_block(np.maximum, (self.highest - self.ceiling).clip(0)).sum(axis=0),
            end=self.shortfall.clip(0),
            quantities=grid.cell_hours @ quantity_breach(self.group_slack),
            integrals=outcome[:, TANKS + 2 * len(self.shortfall) :].max(axis=0),
            faults=outcome[:, PUMP_FAULTS].max(keepdims=True),
            guards=outcome[:, GUARDS].max(keepdims=True),
            others=(outcome[:, UNSOLVED] + outcome[:, SERVICE]).max(keepdims=True),
        )

    def penalty(self, prices: ByLimit) -> float:
        return float(sum(part.sum() for part in self.breaches.times(prices))) if self.completed else np.inf

    def merit(self, prices: ByLimit) -> float:
        return self.candidate.worth + self.penalty(prices)
