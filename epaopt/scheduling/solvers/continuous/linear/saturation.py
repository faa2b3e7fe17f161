"""A tank is either held at its limit for a time or else clear of it, which a linear program cannot say.

Left to itself, the program would shut a tank that is not full, as if it had a valve. So of the time held and the gap to
the limit, one is fixed at zero, and where the other comes to zero too they change places. That is an active-set method.
"""

from dataclasses import replace

import numpy as np

from epaopt.base.units import HOUR
from epaopt.scheduling.solvers.continuous.linear.step_program import StepProgram
from epaopt.scheduling.solvers.continuous.measuring.margins import EMPTY_HOUR, STARVED_SLACK, quantity_breach
from epaopt.scheduling.solvers.continuous.measuring.reactions import saturated_spells
from epaopt.scheduling.solvers.continuous.measuring.sensitivities import Effects
from epaopt.search.linear import Resolve, Solution

_ZERO = 1e-7


class Saturation:
    """Each spell has a column of the hours more for which its tank is held, and one of its gap."""

    def __init__(self, frame: StepProgram) -> None:
        grid, slopes = frame.grid, frame.slopes
        edges = grid.fine_cells if frame.aim.is_fine else grid.block_cells
        self._frame, self._period_of_cell = frame, np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        held = slopes.watch.reduced.is_held(slopes.solutions)
        self._spells = spells = saturated_spells(frame.margins, held, frame.aim.reach / 2, grid.nodes[edges])
        self._effects = slopes.of_saturations(spells)
        self._is_held, self._never_held = spells.held > 0, -spells.held / HOUR
        span = np.array([spells.start, spells.end])
        harm = self._harm()
        self._holding = frame.add_causes(self._effects, span, HOUR, harm, self._never_held, self._is_held)
        self._gaps = frame.program.columns(np.zeros(len(spells.gap)), 0, np.where(self._is_held, 0, np.inf))
        harmful = np.flatnonzero((harm > 0) & (spells.side > 0))
        tanks, aim = spells.tank[harmful], frame.aim
        margin = np.where(self._is_held[harmful], -_ZERO, spells.gap[harmful])
        clear = frame.soft_rows(margin, aim.ceiling_clearance[tanks], aim.prices.high[tanks], offset=-margin)
        frame.program.put(clear, self._gaps[harmful], -1)

    def _harm(self) -> np.ndarray:
        """The price of the breaches in an hour of each spell."""
        frame, spells, effects = self._frame, self._spells, self._effects
        prices, quantities = frame.aim.prices, frame.slopes.quantities
        is_forbidden = (spells.side < 0) & (frame.spec.tanks.floor >= frame.spec.tanks.empty)[spells.tank]
        slack = frame.margins.slack[np.ix_(frame.grid.block_cells[spells.block], quantities)]
        if_it_were_held = quantity_breach(slack + effects.slack) - quantity_breach(slack)
        breaches = np.where(self._is_held[:, None], effects.slack < STARVED_SLACK, if_it_were_held)
        harm = (breaches * prices.quantities[frame.margins.group[quantities]]).max(axis=1, initial=0)
        return harm + prices.faults * effects.rates.faults.clip(0) + EMPTY_HOUR * prices.low[spells.tank] * is_forbidden

    def with_releases(self, effects: Effects, cells: np.ndarray) -> Effects:
        """Of moves about these cells. One that frees a tank uses up time in which that was held, and could refill."""
        rates, period = effects.rates, self._period_of_cell[cells]
        inflow, integrals, cost = rates.inflow.copy(), rates.integrals.copy(), effects.cost.copy()
        for at in np.flatnonzero(self._spells.held).tolist():
            frees = (period == self._spells.period[at]) & (rates.held[:, self._spells.tank[at]] < 0)
            inflow[frees] += self._effects.rates.inflow[at]
            integrals[frees] += self._effects.rates.integrals[at]
            cost[frees] += self._effects.cost[at]
        return Effects(replace(rates, inflow=inflow, integrals=integrals), cost, effects.slack)

    def add_rows(self) -> None:
        """At the end of each spell, the tank is its gap short of its limit."""
        frame, spells, program = self._frame, self._spells, self._frame.program
        rows = program.rows(spells.gap, spells.gap)
        frame.put_level(rows, spells.end, spells.tank, spells.side)
        program.put(rows, self._gaps, 1)
        program.put(rows, program.columns(np.tile(frame.untrue_prices[spells.tank], (2, 1)), 0, np.inf), [[1], [-1]])

    def spell_at(self, side: int) -> np.ndarray:
        """By cell and tank, or -1."""
        spells, own = self._spells, np.flatnonzero(self._spells.side == side)
        by_period = np.full((self._period_of_cell[-1] + 1, len(self._frame.tanks)), -1)
        by_period[spells.period[own], spells.tank[own]] = own
        return by_period[self._period_of_cell]

    def turned_away(self, side: int, cell: np.ndarray, tank: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the spell at each cell's end: its column, its hours, and the metres that an hour turns away so far."""
        spells, at = self._spells, self.spell_at(side)[cell, tank]
        columns, (hours, metres), own = np.full(len(at), -1), np.zeros((2, len(at))), at[at >= 0]
        done = (self._frame.grid.nodes[cell[at >= 0] + 1] - spells.start[own]) / (spells.end - spells.start)[own]
        flow = np.abs(self._effects.rates.inflow[own, spells.tank[own]])
        columns[at >= 0], hours[at >= 0] = self._holding[own], spells.held[own] / HOUR
        metres[at >= 0] = done.clip(0, 1) * flow * HOUR / self._frame.slopes.areas[spells.block[own], spells.tank[own]]
        return columns, hours, metres

    def settled(self, solution: Solution, resolve: Resolve, most_pivots: int) -> Solution:
        for _ in range(most_pivots):
            if solution.values is None:
                break
            is_corner = (solution.values[self._holding] < self._never_held + _ZERO) & (
                solution.values[self._gaps] < _ZERO
            )
            would_gain = solution.reduced_costs[np.where(self._is_held, self._gaps, self._holding)] < 0
            if not (is_corner & would_gain).any():
                break
            self._is_held = self._is_held ^ (is_corner & would_gain)
            low = np.append(self._never_held, np.zeros(len(self._gaps)))
            high = np.append(np.where(self._is_held, 1, self._never_held), np.where(self._is_held, 0, np.inf))
            solution = resolve(np.append(self._holding, self._gaps), low, high)
        return solution

    def released(self, resolve: Resolve) -> Solution:
        """With each tank that is held free to be clear of its limit too, which relaxes the problem further."""
        return resolve(self._gaps, 0, np.inf)
