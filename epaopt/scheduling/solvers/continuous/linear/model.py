"""The whole program, and the moves' own columns in it."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.units import HOUR
from epaopt.scheduling.solvers.continuous.grid import spans
from epaopt.scheduling.solvers.continuous.linear import limits
from epaopt.scheduling.solvers.continuous.linear.crossings import Delays
from epaopt.scheduling.solvers.continuous.linear.saturation import Saturation
from epaopt.scheduling.solvers.continuous.linear.step_program import Aim, StepProgram
from epaopt.scheduling.solvers.continuous.measuring.margins import STARVED_SLACK, quantity_breach
from epaopt.scheduling.solvers.continuous.measuring.sensitivities import Sensitivities
from epaopt.scheduling.solvers.continuous.moves import Move, table_of
from epaopt.search.linear import Solution

_LEAST_QUANTITY_EFFECT = 0.005  # m or m/s
_MATTERS = 0.3  # of the most that any move does to a tank
_AT_PEAK = 0.98  # of a block's greatest power


class LinearModel:
    """`columns` are those of the moves, which cost `move_prices` for a unit on top of what they do.

    `first_levels` are those of the changes in the levels at which a day that repeats begins.
    """

    def __init__(self, slopes: Sensitivities, moves: list[Move], move_prices: np.ndarray, aim: Aim) -> None:
        self._frame = frame = StepProgram(slopes, aim)
        self.program, self.limits, self.effects = frame.program, frame.limits, slopes.of_moves(moves)
        self.first_levels = np.zeros(0, int) if frame.first_levels is None else frame.first_levels
        table, self._grid = table_of(moves), frame.grid
        self._sizes, self._cells = table.size, self._grid.cell_of(np.array([table.first, table.end]))
        self._block = self._grid.block_of_cell[self._cells[0]]
        self._steps = slopes.margins.finest.steps_at(self._grid.middles)  # by cell
        self.saturations, delays = Saturation(frame), Delays(frame)
        self.columns = self._add_moves(move_prices)
        frame.add_balances()
        self.saturations.add_rows()
        delays.add_rows()
        limits.add_level_limits(frame, self.saturations, self._turning_points())
        limits.add_end_levels(frame)
        limits.add_quantities(frame)
        limits.add_integrals(frame)
        self._add_charges()

    def cost_change(self, solution: Solution) -> float:
        """In real money."""
        values = solution.values
        return np.inf if values is None else sum(float((values[at] * money).sum()) for at, money in self._frame.money)

    def _add_moves(self, move_prices: np.ndarray) -> np.ndarray:
        """A move pays for the breaches that it makes at the present levels. A breach is only mended once."""
        frame, span, breaches = self._frame, self._grid.nodes[self._cells], list(self._breaches())
        seconds = (span[1] - span[0]) / self._sizes
        harm = sum(price * changes.clip(0) for price, _, changes in breaches) / self._sizes
        model_error = (
            (np.abs(self.effects.rates.inflow) / frame.slopes.areas[self._block]) @ frame.aim.model_error * seconds
        )
        effects = self.saturations.with_releases(self.effects, (self._cells.sum(axis=0) - 1) // 2)
        columns = frame.add_causes(effects, span, seconds, move_prices + model_error + harm, 0, self._sizes)
        for price, by_cell, changes in breaches:
            menders, by_block = (
                np.flatnonzero(changes < 0),
                self._grid.by_block(np.add, by_cell * self._grid.cell_hours),
            )
            blocks, row = np.unique(self._block[menders], return_inverse=True)
            within_reach = by_block[blocks] + np.append(by_block, 0)[blocks + 1]
            rows = self.program.rows(-np.inf, np.zeros(len(blocks)))
            self.program.put(rows, self.program.columns(-price, 0, within_reach), 1)
            self.program.put(rows[row], columns[menders], changes[menders] / self._sizes[menders])
        return columns

    def _breaches(self) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """For faults, guards and each group of quantities: the price, the breach by cell, and its change by move."""
        frame, grid = self._frame, self._grid
        now, change, prices = frame.slopes.rates[self._steps], self.effects.rates, frame.aim.prices
        hours = np.diff(grid.nodes[self._cells], axis=0)[0] / HOUR
        yield prices.faults[0], now.faults, change.faults * hours
        yield prices.guards[0], now.guards, change.guards * hours
        quantities, clearance, effect = frame.slopes.quantities, frame.aim.quantity_clearance, self.effects.slack
        slack, group = frame.margins.slack[:, quantities].clip(STARVED_SLACK), frame.margins.group[quantities]
        first_and_last = grid.block_of_cell[np.array([self._cells[0], self._cells[1] - 1])]
        least = grid.by_block(np.minimum, slack)[first_and_last].min(axis=0)
        matters = (np.minimum(effect, 0) + least < clearance) & (np.abs(effect) > _LEAST_QUANTITY_EFFECT)
        for one in np.unique(group[matters.any(axis=0)]).tolist():
            own = np.flatnonzero(group == one)
            moves, changes = np.flatnonzero(matters[:, own].any(axis=1)), np.zeros(len(hours))
            at, cells = spans(*self._cells[:, moves])
            before = slack[:, own].min(axis=1)
            after = (slack[np.ix_(cells, own)] + effect[np.ix_(moves[at], own)]).min(axis=1)
            kept_clear = np.minimum(np.abs(before[cells]), clearance)
            by_cell = quantity_breach(after - kept_clear) - quantity_breach(before[cells])
            changes[moves] = np.bincount(at, by_cell * grid.cell_hours[cells])
            yield prices.quantities[one], quantity_breach(before), changes

    def _turning_points(self) -> np.ndarray:
        """By cell and tank: whether the cell's end is a block's, or that of a move which matters to the tank."""
        rise = np.abs(self.effects.rates.inflow)
        move, tank = np.nonzero(rise > _MATTERS * rise.max(axis=0, initial=0))
        marks = np.zeros((len(self._grid.nodes), rise.shape[1]), bool)
        marks[self._cells[:, move], tank] = True
        marks[self._grid.block_cells] = True
        return marks[1:]

    def _add_charges(self) -> None:
        """A move that draws more counts at its block's peak wherever it lies, and one that draws less only there."""
        frame, grid, spec = self._frame, self._grid, self._frame.spec
        for at, charge in enumerate(frame.margins.problem.charges):
            drawn = frame.slopes.rates.power[self._steps] @ spec.charges.pump[at]
            drawn += charge.meter.others.at(grid.middles)
            drawn = drawn.clip(0) * charge.covers(grid.nodes[:-1], grid.nodes[1:])
            now, peaks = max(drawn.max(), spec.charges.floor[at]), grid.by_block(np.maximum, drawn)
            peak = self.program.columns(spec.charges.rate[at], spec.charges.floor[at] - now, np.inf)
            frame.money.append((peak, spec.charges.rate[at]))
            is_charged = charge.covers(grid.block_times[:-1], grid.block_times[1:])
            rows = self.program.rows(-np.inf, np.where(is_charged, now - peaks, np.inf))
            self.program.put(rows, peak, -1)
            more = self.effects.rates.power @ spec.charges.pump[at]
            at_peak = np.append(0, np.cumsum(drawn >= _AT_PEAK * peaks[grid.block_of_cell]))
            covered = np.diff(at_peak[self._cells], axis=0)[0] / np.diff(at_peak[grid.block_cells])[self._block]
            self.program.put(rows[self._block], self.columns, np.where(more > 0, more, more * covered) / self._sizes)
