"""How time is cut up: into blocks, in which slopes count as steady, and into cells, in which limits are read."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.scheduling.problem.problem import Problem

_SAME_PRICE = 0.03
_PART = 900  # s
_LONGEST_CELL = 900  # s


@dataclass(frozen=True, eq=False)
class Grid:
    """A block is whole slots, and a slot whole cells. `nodes` are the times at which cells begin, and the last ends.

    `block_slots` has each block's first slot, and then the number of slots.
    """

    slot: int
    cells_per_slot: int
    nodes: np.ndarray
    block_slots: np.ndarray
    tariff_changes: np.ndarray  # by slot: whether prices change by much at its beginning, as they count to at the first

    @staticmethod
    def of(problem: Problem) -> "Grid":
        """A block is an hour, or half an hour where a day's prices change that often."""
        hours = np.arange(0, problem.horizon, HOUR)
        prices, later = (problem.prices_at(hours + offset) for offset in (0, HOUR // 2))
        length = HOUR // 2 if problem.horizon <= DAY and (prices != later).any() else HOUR
        block_slots = np.append(np.arange(0, problem.slots, math.ceil(length / problem.slot)), problem.slots)
        cells_per_slot = math.ceil(problem.slot / _LONGEST_CELL)
        starts = np.arange(problem.slots * cells_per_slot) * problem.slot // cells_per_slot - problem.phase
        starts[:cells_per_slot] = np.arange(cells_per_slot) * (problem.slot - problem.phase) // cells_per_slot
        nodes = np.append(starts[starts < problem.horizon], problem.horizon)
        by_slot = problem.prices_at(problem.slot_edges[:-1])
        changes = ~np.isclose(by_slot, np.roll(by_slot, 1, axis=0), rtol=_SAME_PRICE, atol=0).all(axis=1)
        changes[0] = True
        return Grid(problem.slot, cells_per_slot, nodes, block_slots, changes)

    @property
    def blocks(self) -> int:
        return len(self.block_slots) - 1

    @cached_property
    def block_cells(self) -> np.ndarray:
        """Each block's first cell, and then the number of cells."""
        return self.cell_of(self.block_slots)

    @cached_property
    def block_times(self) -> np.ndarray:
        return self.nodes[self.block_cells]

    @cached_property
    def block_of_cell(self) -> np.ndarray:
        return np.repeat(np.arange(self.blocks), np.diff(self.block_cells))

    @cached_property
    def block_of_slot(self) -> np.ndarray:
        return np.repeat(np.arange(self.blocks), np.diff(self.block_slots))

    @cached_property
    def cell_hours(self) -> np.ndarray:
        return np.diff(self.nodes) / HOUR

    @cached_property
    def fine_cells(self) -> np.ndarray:
        """As `block_cells`, for parts of blocks. The last are shortest, since nothing makes up for their errors."""
        parts = np.searchsorted(self.nodes, np.arange(0, self.nodes[-1], _PART))
        last = np.searchsorted(self.nodes, self.nodes[-1] - np.arange(0, _PART + 1, _PART // 3))
        return np.unique(np.concatenate([self.block_cells, parts, last]))

    @cached_property
    def middles(self) -> np.ndarray:
        """The time in the middle of each cell."""
        return (self.nodes[:-1] + self.nodes[1:]) // 2

    def block_from(self, times: np.ndarray) -> np.ndarray:
        """That in which each time lies, or which begins with it."""
        return np.searchsorted(self.block_times[:-1], times, "right") - 1

    def cell_of(self, slots: np.ndarray) -> np.ndarray:
        """The first of each slot, which is also the node at which the slot begins."""
        return np.minimum(slots * self.cells_per_slot, len(self.nodes) - 1)

    def by_cell(self, plan: np.ndarray) -> np.ndarray:
        """A plan's entries by cell and row."""
        return plan.T[np.arange(len(self.nodes) - 1) // self.cells_per_slot]

    def by_block(self, combine: np.ufunc, by_cell: np.ndarray) -> np.ndarray:
        return combine.reduceat(by_cell, self.block_cells[:-1], axis=0)


def spans(first: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For every whole number from each `first` up to its `end`: the position of its span, and the number."""
    owner = np.repeat(np.arange(len(first)), end - first)
    return owner, np.arange(len(owner)) + (first - np.cumsum(end - first) + (end - first))[owner]
