"""The ways in which a step may change a plan. Each is a column of the linear model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epaopt.base.units import DAY
from epaopt.scheduling.simulate.switching import UNLIMITED, Switching, alone, count_switching, starts_of
from epaopt.scheduling.solvers.continuous.grid import Grid

# A SHIFT moves a switch time. A NEW run or rest takes a start. A SHARE is free of the limits on switching.
# A COVER turns a pump over for as long as a limit is broken, and other runs give way if it has no start left.
SHIFT, NEW, SHARE, SPEED, COVER = range(5)


class Move(NamedTuple):
    """Made in full, it gives a row's slots from `first` up to `end` the `entry`. That takes `size` whole units.

    Those are slots, or for a SPEED move steps of speed. A SHIFT goes from the switch at slot `edge`, later if its
    `direction` is 1 and earlier if that is -1.
    """

    kind: int
    row: int
    first: int
    end: int
    entry: int
    size: int
    edge: int = -1
    direction: int = 0


class MoveTable(NamedTuple):
    """The fields of some moves."""

    kind: np.ndarray
    row: np.ndarray
    first: np.ndarray
    end: np.ndarray
    entry: np.ndarray
    size: np.ndarray
    edge: np.ndarray
    direction: np.ndarray


def table_of(moves: list[Move]) -> MoveTable:
    return MoveTable(*np.array(moves, np.int64).reshape(-1, len(Move._fields)).T)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    plan: np.ndarray
    grid: Grid
    limits: Switching
    barred_starts: np.ndarray

    @cached_property
    def on(self) -> np.ndarray:
        return self.plan > 0

    @cached_property
    def edges(self) -> list[np.ndarray]:
        """By row: the slots at whose beginning it switches."""
        return [np.flatnonzero(row) for row in self.on != np.roll(self.on, 1, axis=1)]

    @cached_property
    def _is_free(self) -> np.ndarray:
        is_free = np.ones(self.plan.shape, bool)
        for row, first, end in self.limits.barred:
            is_free[row, first:end] = False
        for row, _, held, *_ in self.limits.present:
            is_free[row, :held] = False
        return is_free

    @cached_property
    def days(self) -> np.ndarray:
        """By slot."""
        return np.arange(self.plan.shape[1]) * self.grid.slot // DAY

    @cached_property
    def starts_left(self) -> np.ndarray:
        """By row and day."""
        starts = starts_of(self.plan)
        return self.limits.max_starts - np.array([np.bincount(self.days, row) for row in starts], np.int64)

    def shortest(self, on: bool) -> int:
        """The slots of the shortest run, or rest."""
        return -(-(self.limits.min_on if on else self.limits.min_off) // self.grid.slot)

    def _stretches(self) -> Iterator[tuple[int, int, int]]:
        """The row, first slot and end of each stretch of a block in which a pump is free, and does not switch."""
        begins = (self.on != np.roll(self.on, 1, axis=1)) | (self._is_free != np.roll(self._is_free, 1, axis=1))
        begins[:, self.grid.block_slots[:-1]] = True
        for row, marks in enumerate(begins):
            firsts = np.flatnonzero(marks).tolist()
            for first, end in zip(firsts, [*firsts[1:], len(marks)], strict=True):
                if self._is_free[row, first]:
                    yield row, first, end

    def _opposite(self, row: int, slot: int) -> int:
        """A pump that is started runs at its mean speed."""
        if self.on[row, slot]:
            return 0
        return self._usual_entries[row]

    @cached_property
    def _usual_entries(self) -> list[int]:
        return [
            round(row[row > 0].mean()) if row.any() else int(top)
            for row, top in zip(self.plan, self.limits.top, strict=True)
        ]

    def shares(self) -> list[Move]:
        return [
            Move(SHARE, row, first, end, self._opposite(row, first), end - first)
            for row, first, end in self._stretches()
        ]

    def new_spells(self, radius: int, random: np.random.Generator) -> list[Move]:
        """Of up to `radius` slots, somewhere in each block where a start is left, and out of the switches' reach."""
        moves, slots = [], self.plan.shape[1]
        for row, begin, stop in self._stretches():
            is_on, edges = bool(self.on[row, begin]), self.edges[row]
            size = max(min(radius, stop - begin), self.shortest(not is_on))
            first = begin + int(random.random() * max(stop - begin - size + 1, 1))
            if size <= 2 * radius and first + size <= slots and self.starts_left[row, self.days[first]] > 0:
                distance = np.minimum((first - edges) % slots, (edges - first) % slots - size).min(initial=slots)
                if (
                    distance >= min(radius, 2 * size) + self.shortest(is_on)
                    and self._is_free[row, first : first + size].all()
                    and not self.barred_starts[row, first : first + size + 1].any()
                ):
                    moves.append(Move(NEW, row, first, first + size, self._opposite(row, first), size))
        return moves

    def covers(self, first: int, end: int) -> list[Move]:
        """For each pump that does not switch between these slots, and whose runs and rests would stay long enough."""
        is_steady = (self.on[:, first:end] == self.on[:, first, None]).all(axis=1) & self._is_free[:, first:end].all(
            axis=1
        )
        lengths_alone, moves = alone(self.limits)._replace(max_starts=UNLIMITED), []
        for row in np.flatnonzero(is_steady).tolist():
            changed = self.plan[row : row + 1].copy()
            changed[0, first:end] = self._opposite(row, first)
            if not count_switching(changed, lengths_alone)[1]:
                moves.append(Move(COVER, row, first, end, self._opposite(row, first), end - first))
        return moves

    def shifts(self, radius: int) -> list[Move]:
        """By at most `radius` slots."""
        moves, slots = [], self.plan.shape[1]
        for row, edges in enumerate(self.edges):
            lengths = ((np.roll(edges, -1) - edges) % slots).tolist()
            for at, edge in enumerate(edges.tolist()):
                for direction, length in ((1, lengths[at]), (-1, lengths[at - 1])):
                    entry = int(self.plan[row, edge - 1 if direction > 0 else edge])
                    if passed := list(self._passed(row, edge, direction, min(length, radius))):
                        moves.append(
                            Move(SHIFT, row, min(passed), max(passed) + 1, entry, len(passed), edge, direction)
                        )
        return moves

    def _passed(self, row: int, edge: int, direction: int, most: int) -> Iterator[int]:
        """The slots that a switch may pass, up to where prices change. A start keeps out of a day with none left."""
        slots = self.plan.shape[1]
        for distance in range(1, most + 1):
            new_edge = (edge + direction * distance) % slots
            slot, day = (new_edge - 1) % slots if direction > 0 else new_edge, self.days[new_edge]
            lacks_start = self.on[row, edge] and day != self.days[edge] and self.starts_left[row, day] <= 0
            is_barred = self.on[row, edge] and self.barred_starts[row, new_edge]
            if lacks_start or is_barred or not self._is_free[row, slot]:
                return
            yield slot
            if self.grid.tariff_changes[new_edge]:
                return

    def speeds(self, radius: int) -> list[Move]:
        """Up and down, by at most `radius` steps."""
        moves = []
        for row, first, end in self._stretches() if self.limits.top.max() > 1 else ():
            entry = int(self.plan[row, (first + end) // 2])
            for other in (max(entry - radius, 1), min(entry + radius, int(self.limits.top[row]))) if entry else ():
                if other != entry:
                    moves.append(
                        Move(SPEED, row, first, end, other, abs(other - entry), direction=1 if other > entry else -1)
                    )
        return moves

    def after(self, moves: list[Move], amounts: np.ndarray) -> np.ndarray:
        """The plan with so many whole units of each move made."""
        plan = self.plan.copy()
        made = [(move, int(amount)) for move, amount in zip(moves, amounts, strict=True) if amount > 0]
        for move, amount in (pair for pair in made if pair[0].kind == SPEED):
            entries = plan[move.row, move.first : move.end]
            entries[:] = np.clip(entries.astype(int) + move.direction * amount, 1, self.limits.top[move.row])
        for move, amount in (pair for pair in made if pair[0].kind == SHIFT):
            first = move.first if move.direction > 0 else move.end - amount
            plan[move.row, first : first + amount] = move.entry
        stretches = [pair for pair in made if pair[0].kind in (NEW, SHARE, COVER)]
        for move, amount in sorted(stretches, key=lambda pair: pair[1] < pair[0].size):  # the whole ones first
            joins_earlier = (plan[move.row, move.first - 1] > 0) == (move.entry > 0)
            first = move.first if joins_earlier or move.kind == NEW else move.end - amount
            plan[move.row, first : first + amount] = move.entry
        return plan
