"""A step that keeps the limits on switching: it moves switch times by whole slots, and adds runs where it may."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.scheduling.solvers.continuous.linear.model import LinearModel
from epaopt.scheduling.solvers.continuous.linear.saturation import Saturation
from epaopt.scheduling.solvers.continuous.moves import COVER, NEW, SHIFT, Move, MoveTable, Neighbourhood, table_of
from epaopt.scheduling.solvers.continuous.tuning import PENALTIES
from epaopt.search.linear import Resolve, Solution

_WHOLE = 1e-3  # of a unit
_ROUNDED_AT_ONCE = 0.2  # of the amounts that are not whole
_WORTH_A_START = 0.25  # of the shortest run
_MOST_ROUNDS = 40


def limit_shifts(model: LinearModel, near: Neighbourhood, moves: list[Move], price: float) -> None:
    """No run or rest gets too short, unless rounding makes it so, at this `price` for a slot."""
    program, slots, sizes = model.program, near.plan.shape[1], table_of(moves).size
    shift_at = {(move.row, move.edge, move.direction): at for at, move in enumerate(moves) if move.kind == SHIFT}
    bounds: list[int] = []
    entries: list[tuple[int, int, int]] = []
    for row, edges in enumerate(near.edges):
        for begin, end in zip(edges.tolist(), np.roll(edges, -1).tolist(), strict=True):
            length, shortest = (end - begin) % slots, near.shortest(bool(near.on[row, begin]))
            cuts = [shift_at[key] for key in ((row, begin, 1), (row, end, -1)) if key in shift_at]
            additions = [shift_at[key] for key in ((row, begin, -1), (row, end, 1)) if key in shift_at]
            ways = [(length, []), (max(length - shortest, 0), additions)] if shortest > 1 else [(length, [])]
            for most, added in ways:
                if sizes[cuts].sum() > most:
                    entries += [(len(bounds), at, 1) for at in cuts] + [(len(bounds), at, -1) for at in added]
                    bounds.append(most)
    rows, columns, values = np.array(entries, np.int64).reshape(-1, 3).T
    long_enough = program.rows(-np.inf, np.array(bounds))
    program.put(long_enough[rows], model.columns[columns], values)
    program.put(long_enough, program.columns(np.full(len(bounds), price), 0, np.inf), -1)


@dataclass(eq=False)
class Dive:
    """From the linear program's solution to whole amounts, by fixing a few at a time and solving for the rest."""

    near: Neighbourhood
    moves: list[Move]
    columns: np.ndarray
    saturations: Saturation

    @cached_property
    def _table(self) -> MoveTable:
        return table_of(self.moves)

    def __call__(self, solution: Solution, resolve: Resolve) -> np.ndarray | None:
        if solution.values is None:
            return None
        solution = self._choose_new_spells(self.saturations.settled(solution, resolve, PENALTIES.most_pivots), resolve)
        amounts = np.zeros(len(self.moves))
        for _ in range(_MOST_ROUNDS):
            solution = self.saturations.settled(solution, resolve, 1)
            if solution.values is None:
                break
            amounts = solution.values[self.columns]
            open_moves = np.flatnonzero(np.abs(amounts - amounts.round()) > _WHOLE)
            if len(lesser := self._lesser_ways(amounts)):
                solution = resolve(self.columns[lesser], 0, 0)
            elif len(open_moves):
                earliest = open_moves[np.argsort(self._table.first[open_moves], kind="stable")]
                solution = self._rounded(earliest[: 1 + int(_ROUNDED_AT_ONCE * len(earliest))], amounts, resolve)
            else:
                break
        return amounts.round()

    def _choose_new_spells(self, solution: Solution, resolve: Resolve) -> Solution:
        """The longest, as far as the starts go."""
        near, new = self.near, np.flatnonzero(self._table.kind == NEW)
        covers = np.flatnonzero(self._table.kind == COVER)
        if len(covers) and solution.values is not None and near.shortest(True) + near.shortest(False) > 2:
            sizes = self._table.size[covers]  # a part of one might be too short a run
            whole = sizes * (solution.values[self.columns[covers]] > sizes / 2)
            solution = resolve(self.columns[covers], whole, whole)
        if not len(new) or solution.values is None:
            return solution
        amounts, starts_left = solution.values[self.columns[new]], near.starts_left.copy()
        switches_left = near.limits.max_switches - sum(map(len, near.edges))
        low, high = np.zeros((2, len(new)))
        for at in np.argsort(-amounts, kind="stable").tolist():
            move = self.moves[new[at]]
            shortest, key = max(near.shortest(move.entry > 0), 1), (move.row, near.days[move.first])
            if amounts[at] >= _WORTH_A_START * shortest and starts_left[key] > 0 and switches_left >= 2:
                low[at], high[at] = shortest * (shortest > 1), move.size
                starts_left[key] -= 1
                switches_left -= 2
        chosen = resolve(self.columns[new], low, high)
        return resolve(self.columns[new], 0, 0) if chosen.values is None else chosen

    def _lesser_ways(self, amounts: np.ndarray) -> np.ndarray:
        """Of each switch that is to move both ways: the moves of the way that it moves less."""
        table = self._table
        shifts = np.flatnonzero(table.kind == SHIFT)
        switch = np.unique(table.row[shifts] * self.near.plan.shape[1] + table.edge[shifts], return_inverse=True)[1]
        is_later = table.direction[shifts] > 0
        later, earlier = (np.bincount(switch, amounts[shifts] * way)[switch] for way in (is_later, ~is_later))
        return shifts[(np.minimum(later, earlier) > _WHOLE) & (is_later == (later < earlier))]

    def _rounded(self, chosen: np.ndarray, amounts: np.ndarray, resolve: Resolve) -> Solution:
        """To the nearest, or else towards more pumping or less: whichever the rest can best make up for."""
        table, columns, amounts = self._table, self.columns[chosen], amounts[chosen]
        adds = np.where(table.edge[chosen] < 0, table.direction[chosen] >= 0, True) & (table.entry[chosen] > 0)
        options = [
            amounts.round(),
            *(np.where(adds == more, np.ceil(amounts), np.floor(amounts)) for more in (True, False)),
        ]
        options = [option for at, option in enumerate(options) if at == 0 or (option != options[0]).any()]
        solutions = [resolve(columns, option, option) for option in options]
        best = min(range(len(options)), key=lambda at: solutions[at].objective)
        return solutions[best] if best == len(options) - 1 else resolve(columns, options[best], options[best])
