"""How the levels follow from a program's columns, and how its rows pay for a breach."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epaopt.base.units import HOUR
from epaopt.scheduling.solvers.continuous.grid import spans
from epaopt.scheduling.solvers.continuous.measuring.margins import ByLimit
from epaopt.scheduling.solvers.continuous.measuring.sensitivities import Effects, Sensitivities
from epaopt.search.linear import Program

LEAST_EFFECT = 1e-4  # m; less is left out, to keep the program sparse
LARGEST_MARGIN = 1e3
_AGES = 6  # steps of a block, after each of which it is known what is left of a change of level
_SUBSTEPS = 4  # of an age
_OVERSHOOT = 0.25  # of a breach, by which its mending aims further
_CLEARANCE_PRICE = 0.25  # of a limit's own
_UNTRUE_PRICE = 30.0  # times that of the dearest breaches
Name = tuple[str, str, str]  # of a limit: its kind, its element and its unit


@dataclass(frozen=True, eq=False)
class Aim:
    """What a step is after. Lengths are in m, and arrays by tank.

    No level changes by more than `reach`. The step keeps the clearances from the limits where that comes cheap.
    `model_error` is a price on each metre by which a move changes a level, since a part of that will be wrong.
    """

    prices: ByLimit
    target_prices: np.ndarray
    reach: np.ndarray
    floor_clearance: np.ndarray
    ceiling_clearance: np.ndarray
    end_clearance: np.ndarray
    threshold_clearance: np.ndarray  # from the level at which a control acts
    quantity_clearance: float
    integral_clearance: float
    model_error: np.ndarray
    is_fine: bool = False  # the step is short, so that it matters when in a block a full tank can refill
    keeps_margins: bool = False  # a margin that is less than its clearance need not grow


class _Causes(NamedTuple):
    """A unit of each column makes each tank `rise`, evenly from `start` to `end` within its block."""

    column: np.ndarray
    block: np.ndarray
    start: np.ndarray
    end: np.ndarray
    rise: np.ndarray


class StepProgram:
    """`levels` are the columns of the changes of level, by block and tank, at the block's end.

    All causes come first, and then the rows that read levels. `money` has the columns that change the real cost with
    their prices, `integrals` those that change the leading integrals, and `limits` the rows of each limit.
    """

    def __init__(self, slopes: Sensitivities, aim: Aim) -> None:
        self.slopes, self.aim, self.program = slopes, aim, Program()
        self.margins, self.grid, self.spec = slopes.margins, slopes.grid, slopes.spec
        self.tanks = slopes.margins.problem.stripped.network.tanks
        self.limits: dict[Name, list[int]] = defaultdict(list)
        money = self._by_block_end(slopes.of_levels.cost) / HOUR
        self.levels = self.program.columns(money, -aim.reach, aim.reach)
        self.money = [(self.levels, money)]
        totals = self._by_block_end(slopes.of_levels.rates.integrals)
        self.integrals = [(self.levels.ravel(), totals.reshape(self.levels.size, self.spec.integrals.leading))]
        block = np.repeat(np.arange(1, self.grid.blocks), len(self.tanks))
        start = self.grid.block_times[block]
        carried = np.tile(np.eye(len(self.tanks)), (self.grid.blocks - 1, 1))
        self._causes = [_Causes(self.levels[:-1].ravel(), block, start - 1, start, carried)]
        self.first_levels = self._add_first_levels() if self.margins.problem.is_cyclic else None

    def _add_first_levels(self) -> np.ndarray:
        initial, top = np.array([(tank.initial, tank.maximum) for tank in self.tanks]).reshape(-1, 2).T
        lowest = np.maximum(self.spec.tanks.floor, self.spec.tanks.empty).clip(max=initial)
        columns, first = self.program.columns(0 * initial, lowest - initial, top - initial), np.zeros(len(top), int)
        self._causes.append(_Causes(columns, first, first - 1, first, np.eye(len(top))))
        return columns

    def _by_block_end(self, rates: np.ndarray) -> np.ndarray:
        """What a level does over a block is put half on each of its ends."""
        by_block = rates.reshape(self.grid.blocks, len(self.tanks), *rates.shape[1:])
        halves = (by_block.T * np.diff(self.grid.block_times) / 2).T
        return halves + np.concatenate([halves[1:], np.zeros_like(halves[:1])])

    @cached_property
    def untrue_prices(self) -> np.ndarray:
        """By tank: of a metre by which the network does not react as it must. They are never worth paying."""
        area, prices = self.slopes.areas.mean(axis=0), self.aim.prices
        dearest_water = (np.maximum.reduce([prices.low, prices.high, prices.end]) / area).max(initial=0)
        return _UNTRUE_PRICE * (area * dearest_water + prices.faults + prices.quantities.max(initial=0))

    def add_causes(
        self, effects: Effects, span: np.ndarray, seconds: ArrayLike, prices: ArrayLike, low: ArrayLike, high: ArrayLike
    ) -> np.ndarray:
        """Columns of which a unit has its `effects` for `seconds`, spread over the `span` from a start to an end."""
        (start, end), times = span, self.grid.block_times
        seconds = np.broadcast_to(seconds, start.shape)
        money = effects.cost * seconds / HOUR
        columns = self.program.columns(money + prices, low, high)
        self.money.append((columns, money))
        self.integrals.append((columns, effects.rates.integrals * seconds[:, None]))
        first_block = self.grid.block_from(start)
        cause, block = spans(first_block, np.maximum(np.searchsorted(times[:-1], end), first_block + 1))
        begins, ends = np.maximum(start[cause], times[block]), np.minimum(end[cause], times[block + 1])
        seconds_within = seconds[cause] * (ends - begins) / (end - start)[cause]
        rise = effects.rates.inflow[cause] * seconds_within[:, None] / self.slopes.areas[block]
        self._causes.append(_Causes(columns[cause], block, begins, ends, rise))
        return columns

    def add_balances(self) -> None:
        """Each block's last levels are what its causes leave."""
        blocks, tanks = np.indices(self.levels.shape).reshape(2, -1)
        rows = self.program.rows(np.zeros(len(tanks)), 0)
        self.program.put(rows, self.levels.ravel(), -1)
        self.put_level(rows, self.grid.block_times[blocks + 1], tanks, 1)

    @cached_property
    def _aged(self) -> tuple[np.ndarray, _Causes]:
        """Each block's first cause, and the causes by block with their rises at each age. By backward Euler."""
        causes = _Causes(*(np.concatenate(part) for part in zip(*self._causes, strict=True)))
        causes = _Causes(*(values[np.argsort(causes.block, kind="stable")] for values in causes))
        tanks = len(self.tanks)
        inflow = self.slopes.of_levels.rates.inflow.reshape(self.grid.blocks, tanks, tanks)
        seconds = np.diff(self.grid.block_times) / (_AGES * _SUBSTEPS)
        system = inflow / self.slopes.areas[:, None] * seconds[:, None, None]
        ageing = np.linalg.matrix_power(np.linalg.inv(np.eye(tanks) - system), _SUBSTEPS)
        firsts = np.searchsorted(causes.block, np.arange(self.grid.blocks + 1))
        aged = np.empty((_AGES + 1, *causes.rise.shape), np.float32)
        aged[0] = causes.rise
        for block, (first, end) in enumerate(pairwise(firsts)):
            for age in range(_AGES):
                aged[age + 1, first:end] = aged[age, first:end] @ ageing[block]
        return firsts, causes._replace(rise=aged)

    def put_levels(self, rows: np.ndarray, times: np.ndarray, weights: np.ndarray, blocks: np.ndarray) -> None:
        """Add to each row the changes of all levels at its time in its block, each times its weight."""
        firsts, causes = self._aged
        row, cause = spans(firsts[blocks], firsts[blocks + 1])
        has_begun = times[row] > causes.start[cause]
        row, cause = row[has_begun], cause[has_begun]
        time, start, end = times[row], causes.start[cause], causes.end[cause]
        done = np.minimum((time - start) / np.maximum(end - start, 1e-3), 1)
        age = (time - (start + np.minimum(end, time)) / 2) / np.diff(self.grid.block_times)[blocks[row]]
        left = causes.rise[np.minimum(np.round(age * _AGES), _AGES).astype(int), cause]
        values = done * np.einsum("pt,pt->p", weights.astype(np.float32)[row], left)
        matters = np.abs(values) > LEAST_EFFECT
        self.program.put(rows[row[matters]], causes.column[cause[matters]], values[matters])

    def put_level(self, rows: np.ndarray, times: np.ndarray, tanks: np.ndarray, signs: ArrayLike) -> None:
        """The same for one tank in each row. A time between two blocks is the end of the first."""
        weights = (np.eye(len(self.tanks))[tanks].T * signs).T
        self.put_levels(rows, times, weights, np.searchsorted(self.grid.block_times[1:-1], times))

    def soft_rows(
        self,
        margin: np.ndarray,
        clearance: np.ndarray | float,
        price: np.ndarray,
        shared: np.ndarray | None = None,
        offset: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """For a change that may use up a `margin`, and pays for more. Rows with a `shared` key pay for their worst.

        A row holds the change, plus its `offset`.
        """
        if self.aim.keeps_margins:
            further = np.minimum(-margin * _OVERSHOOT, 2 * clearance)
            clearance = np.where(margin < 0, clearance + further, np.minimum(clearance, margin))
        rows = self.program.rows(-np.inf, np.minimum(margin - clearance, LARGEST_MARGIN) + offset)
        _, first, key = np.unique(rows if shared is None else shared, return_index=True, return_inverse=True)
        self.program.put(rows, self.program.columns(price[first], 0, np.inf)[key], -1)
        if np.any(clearance):
            widest = np.zeros(len(first))
            np.maximum.at(widest, key, clearance)
            is_mended = (np.bincount(key, margin < 0) > 0) & self.aim.keeps_margins
            within_clearance = self.program.columns(np.where(is_mended, 1, _CLEARANCE_PRICE) * price[first], 0, widest)
            self.program.put(rows, within_clearance[key], -1)
        return rows
