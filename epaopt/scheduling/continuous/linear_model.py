"""The plans near a given one, as a linear program in the amounts of some moves.

Each block begins with a change of each tank's level, and carries that and its own moves to its end. So the program
grows in proportion to the horizon. All limits are soft.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes
from epaopt.scheduling.continuous.brims import Brims
from epaopt.scheduling.continuous.grid import spans
from epaopt.scheduling.continuous.margins import EMPTY_HOUR, ByLimit, gauge_breach, least_by_group
from epaopt.scheduling.continuous.moves import Move, table_of
from epaopt.scheduling.continuous.reactions import LONGEST_DELAY, BrimSpell, brim_spells, thresholds
from epaopt.scheduling.continuous.sensitivities import Effects, Sensitivities
from epaopt.search.linear import Program

_AGES = 6  # steps of a block, for each of which it is known what is left of a change of level
_SUBSTEPS = 4
_LEAST_EFFECT = 1e-4  # m; less is left out, to keep the program sparse
_MOST_HASTE = 0.1  # of the longest delay, by which a control that barely acts is made to act sooner
_OVERSHOOT = 0.25  # of a breach, by which its mending aims further
_CLEARANCE_PRICE = 0.25  # of a limit's own
_UNTRUE_PRICE = 30.0  # times that of the dearest breaches
_LEAST_GAUGE_HOURS = 1.0
_LARGEST_MARGIN = 1e3
_STARVED = -10.0  # m of room; less is a meaningless number
_LEAST_GAUGE_EFFECT = 0.005
Name = tuple[str, str, str]  # of a limit: its kind, its element and its unit


@dataclass(frozen=True, eq=False)
class Aim:
    """What a step is after. Lengths are in m, and by tank but for `gauge_clearance`.

    No level changes by more than `reach`. The step keeps the clearances from the limits where that comes cheap.
    `doubt` is a price on each metre by which a move changes a level, since a part of that will be wrong.
    """

    prices: ByLimit
    wish_prices: np.ndarray
    reach: np.ndarray
    floor_clearance: np.ndarray
    ceiling_clearance: np.ndarray
    end_clearance: np.ndarray
    threshold_clearance: np.ndarray  # from the level at which a control acts
    gauge_clearance: float
    account_clearance: float
    doubt: np.ndarray
    is_fine: bool = False  # the step is short, so that it matters when in a block a full tank can refill
    keeps_margins: bool = False  # a margin that is less than its clearance need not grow


class LinearModel:
    """`columns` are those of the moves, which cost `move_prices` for a unit on top of what they do."""

    def __init__(self, slopes: Sensitivities, moves: list[Move], move_prices: np.ndarray, aim: Aim) -> None:
        self.program, self.limits = Program(), defaultdict[Name, list[int]](list)
        self.money: list[tuple[np.ndarray, np.ndarray]] = []  # columns that change the real cost, and by how much
        self._slopes, self._margins, self._grid, self._aim = slopes, slopes.margins, slopes.grid, aim
        self._spec, self._network = slopes.spec, slopes.margins.problem.stripped.network
        self._causes: list[tuple[np.ndarray, ...]] = []
        self._account_terms: list[tuple[np.ndarray, np.ndarray]] = []
        reduced, tanks = slopes.watch.reduced, self._network.tanks
        edges = self._grid.fine_cells if aim.is_fine else self._grid.block_cells
        self._period_of_cell = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        self._spells = brim_spells(
            self._margins, reduced.is_held(slopes.solutions), aim.reach / 2, self._grid.nodes[edges]
        )
        self._crossings = slopes.crossings
        _, _, first, end, _, self._sizes, *_ = table_of(moves)
        self._cells, self.effects = self._grid.cell_of(np.array([first, end])), slopes.of_moves(moves)
        self._of_holding = slopes.of_brims(self._spells)
        self.columns = self._add_moves(move_prices)
        self._levels = self._add_levels()
        holding, delays = self._add_brim_moves(), self._add_delays()
        self._add_balances()
        self._add_brims(holding)
        self._add_crossings(delays)
        margins, ids = self._margins, [tank.id for tank in tanks]
        self._add_level_limits(
            -1, margins.floor, aim.floor_clearance, aim.prices.low, [("lowest_level", i, "m") for i in ids]
        )
        self._add_level_limits(
            1, margins.ceiling, aim.ceiling_clearance, aim.prices.high, [("highest_level", i, "m") for i in ids]
        )
        for side, levels in thresholds(margins, slopes.controls, reduced, slopes.solutions):
            self._add_level_limits(side, levels, aim.threshold_clearance, 2 * aim.prices.low)
        self._add_ends()
        self._add_gauges()
        self._add_accounts()
        self._add_charges()

    # Columns

    def _add_causes(
        self,
        effects: Effects,
        start: np.ndarray,
        end: np.ndarray,
        seconds: np.ndarray | float,
        prices: np.ndarray,
        low: np.ndarray | float,
        high: np.ndarray | float,
    ) -> np.ndarray:
        """A unit of each has its `effects` for `seconds`, spread from `start` to `end`."""
        seconds = np.broadcast_to(seconds, start.shape)
        block, money = np.searchsorted(self._grid.block_times[:-1], start, "right") - 1, effects.cost * seconds / HOUR
        columns = self.program.columns(money + prices, low, high)
        rise = effects.rates.inflow * seconds[:, None] / self._slopes.areas[block]
        times = self._grid.block_times
        cause, within = spans(block, np.maximum(np.searchsorted(times[:-1], end), block + 1))
        begins, ends = np.maximum(start[cause], times[within]), np.minimum(end[cause], times[within + 1])
        self._causes.append(
            (columns[cause], within, begins, ends, (rise[cause].T * (ends - begins) / (end - start)[cause]).T)
        )
        self.money.append((columns, money))
        self._account_terms.append((columns, effects.rates.accounts * seconds[:, None]))
        return columns

    def _add_moves(self, move_prices: np.ndarray) -> np.ndarray:
        """A move pays for the breaches that it makes at the present levels. One that it mends is only mended once."""
        grid, (start, end) = self._grid, self._grid.nodes[self._cells]
        block, harm, mendings = grid.block_of_cell[self._cells[0]], np.zeros(len(start)), []
        for price, now, changes in self._breaches_by_moves():
            harm += price * changes.clip(0)
            mendings.append((price, now, np.flatnonzero(changes < 0), changes[changes < 0]))
        seconds = (end - start) / self._sizes
        doubt = (np.abs(self.effects.rates.inflow) / self._slopes.areas[block]) @ self._aim.doubt * seconds
        columns = self._add_causes(
            self._with_releases(), start, end, seconds, move_prices + doubt + harm / self._sizes, 0, self._sizes
        )
        for price, now, moves, changes in mendings:
            blocks, row = np.unique(block[moves], return_inverse=True)
            rows = self.program.rows(-np.inf, np.zeros(len(blocks)))
            self.program.put(rows, self.program.columns(-price, 0, now[blocks] + np.append(now, 0)[blocks + 1]), 1)
            self.program.put(rows[row], columns[moves], changes / self._sizes[moves])
        return columns

    def _with_releases(self) -> Effects:
        """A move that frees a tank from its limit uses up time for which it was held, and in which it could refill."""
        rates, holding, period = (
            self.effects.rates,
            self._of_holding,
            self._period_of_cell[(self._cells.sum(axis=0) - 1) // 2],
        )
        inflow, accounts, cost = rates.inflow.copy(), rates.accounts.copy(), self.effects.cost.copy()
        for at, spell in enumerate(self._spells):
            if spell.held and (frees := (period == spell.period) & (rates.held[:, spell.tank] < 0)).any():
                inflow[frees] += holding.rates.inflow[at]
                accounts[frees] += holding.rates.accounts[at]
                cost[frees] += holding.cost[at]
        return Effects(replace(rates, inflow=inflow, accounts=accounts), cost, self.effects.room)

    def _breaches_by_moves(self) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """For faults, guards and each group of gauges: the price, the breach by block, and its change by move."""
        grid, slopes, prices = self._grid, self._slopes, self._aim.prices
        steps = self._margins.finest.steps_at((grid.nodes[:-1] + grid.nodes[1:]) / 2)
        hours = np.diff(grid.nodes[self._cells], axis=0)[0] / HOUR
        for price, now, change in (
            (prices.faults[0], slopes.rates.faults, self.effects.rates.faults),
            (prices.guards[0], slopes.rates.guards, self.effects.rates.guards),
        ):
            yield price, grid.by_block(np.add, now[steps] * grid.cell_hours), change * hours
        gauges, clearance = slopes.gauges, self._aim.gauge_clearance
        room, group = self._margins.room[:, gauges].clip(_STARVED), self._margins.group[gauges]
        least = grid.by_block(np.minimum, room)[grid.block_of_cell[self._cells - [[0], [1]]]].min(axis=0)
        matters = (np.minimum(self.effects.room, 0) + least < clearance) & (
            np.abs(self.effects.room) > _LEAST_GAUGE_EFFECT
        )
        for one in np.unique(group[matters.any(axis=0)]).tolist():
            own = np.flatnonzero(group == one)
            moves, changes = np.flatnonzero(matters[:, own].any(axis=1)), np.zeros(len(hours))
            at, cells = spans(*self._cells[:, moves])
            before = room[:, own].min(axis=1)
            after = (room[np.ix_(cells, own)] + self.effects.room[np.ix_(moves[at], own)]).min(axis=1)
            kept_clear = np.minimum(np.abs(before[cells]), clearance)
            change = gauge_breach(after - kept_clear) - gauge_breach(before[cells])
            changes[moves] = np.bincount(at, change * grid.cell_hours[cells])
            yield prices.gauges[one], grid.by_block(np.add, gauge_breach(before) * grid.cell_hours), changes

    def _add_levels(self) -> np.ndarray:
        """By block and tank: the change of level at its end. What a level does is put half on each end of a block."""
        slopes, grid, tanks = self._slopes.of_levels, self._grid, len(self._spec.tank_node)

        def by_end(rates: np.ndarray) -> np.ndarray:
            sums = (rates.reshape(grid.blocks, tanks, *rates.shape[1:]).T * np.diff(grid.block_times) / 2).T
            return sums + np.concatenate([sums[1:], 0 * sums[:1]])

        money = by_end(slopes.cost) / HOUR
        levels = self.program.columns(money, -self._aim.reach, self._aim.reach)
        self.money.append((levels, money))
        self._account_terms.append(
            (levels.ravel(), by_end(slopes.rates.accounts).reshape(levels.size, self._spec.leading_accounts))
        )
        block = np.repeat(np.arange(1, grid.blocks), tanks)
        start = grid.block_times[block] - 1
        self._causes.append(
            (levels[:-1].ravel(), block, start, start + 1, np.tile(np.eye(tanks), (grid.blocks - 1, 1)))
        )
        return levels

    def _add_brim_moves(self) -> np.ndarray:
        """By spell: the hours more for which the tank is held."""
        tank, side, block, _, start, end, held, *_ = np.array(self._spells, float).reshape(-1, len(BrimSpell._fields)).T
        tank, block, effects, prices = tank.astype(int), block.astype(int), self._of_holding, self._aim.prices
        self._holding_rise = (
            np.abs(effects.rates.inflow[np.arange(len(tank)), tank]) * HOUR / self._slopes.areas[block, tank]
        )
        harm = prices.faults * effects.rates.faults.clip(0) + EMPTY_HOUR * prices.low[tank] * self._is_forbidden(
            tank, side
        )
        room = self._margins.room[np.ix_(self._grid.block_cells[block], self._slopes.gauges)]
        breaches = np.where(
            held[:, None] > 0, effects.room < _STARVED, gauge_breach(room + effects.room) - gauge_breach(room)
        )
        harm += (breaches * prices.gauges[self._margins.group[self._slopes.gauges]]).max(axis=1, initial=0)
        return self._add_causes(effects, start, end, HOUR, harm, -held / HOUR, held > 0)

    @cached_property
    def _untrue(self) -> np.ndarray:
        """By tank: the price of a metre by which the network does not react as it must. It is never worth paying."""
        area = self._slopes.areas.mean(axis=0)
        prices = self._aim.prices
        dearest_water = (np.maximum.reduce(prices[:3]) / area).max(initial=0)
        return _UNTRUE_PRICE * (area * dearest_water + prices.faults + prices.gauges.max(initial=0))

    def _is_forbidden(self, tank: np.ndarray, side: np.ndarray) -> np.ndarray:
        return (side < 0) & (self._spec.tank_floor >= self._spec.tank_empty)[tank]

    def _add_delays(self) -> np.ndarray:
        """By crossing: the hours by which its controls act later."""
        time = self._margins.finest.time[[crossing.step for crossing in self._crossings]].astype(float)
        earliest = np.minimum(time, LONGEST_DELAY) / HOUR
        tank, rise = np.array([(crossing.tank, abs(crossing.rise)) for crossing in self._crossings]).reshape(-1, 2).T
        spare = self._slopes.overshoots() - self._aim.threshold_clearance[tank.astype(int)] / 2
        latest = np.clip(spare / rise / HOUR, -earliest * _MOST_HASTE, LONGEST_DELAY / HOUR)
        return self._add_causes(self._slopes.of_crossings(), time, time + 0.5, HOUR, 0 * time, -earliest, latest)

    # Rows

    @cached_property
    def _aged(self) -> tuple[np.ndarray, ...]:
        """The causes by block: each block's first, and their columns, starts, ends, and rises at each age."""
        columns, block, start, end, rise = (np.concatenate(part) for part in zip(*self._causes, strict=True))
        order, tanks = np.argsort(block, kind="stable"), rise.shape[1]
        inflow = self._slopes.of_levels.rates.inflow.reshape(self._grid.blocks, tanks, tanks)
        seconds = np.diff(self._grid.block_times) / (_AGES * _SUBSTEPS)
        system = inflow / self._slopes.areas[:, None] * seconds[:, None, None]
        ageing = np.linalg.matrix_power(np.linalg.inv(np.eye(tanks) - system), _SUBSTEPS)  # by backward Euler
        firsts = np.searchsorted(block[order], np.arange(self._grid.blocks + 1))
        aged = np.empty((_AGES + 1, len(order), tanks), np.float32)
        aged[0] = rise[order]
        for at, (first, last) in enumerate(zip(firsts[:-1], firsts[1:], strict=True)):
            for age in range(_AGES):
                aged[age + 1, first:last] = aged[age, first:last] @ ageing[at]
        return firsts, columns[order], start[order], end[order], aged

    def _put_levels(
        self, rows: np.ndarray, times: np.ndarray, weights: np.ndarray, blocks: np.ndarray | None = None
    ) -> None:
        """Add to each row the changes of the levels at its time, each times its weight."""
        firsts, columns, start, end, aged = self._aged
        block_times = self._grid.block_times
        blocks = np.searchsorted(block_times[1:-1], times) if blocks is None else blocks
        row, cause = spans(firsts[blocks], firsts[blocks + 1])
        has_begun = times[row] > start[cause]
        row, cause = row[has_begun], cause[has_begun]
        time, start, end = times[row], start[cause], np.maximum(end[cause], start[cause] + 1e-3)
        done = np.minimum((time - start) / (end - start), 1)
        age = (time - (start + np.minimum(end, time)) / 2) / np.diff(block_times)[blocks[row]]
        left = aged[np.minimum(np.round(age * _AGES), _AGES).astype(int), cause]
        values = done * np.einsum("pt,pt->p", weights.astype(np.float32)[row], left)
        matters = np.abs(values) > _LEAST_EFFECT
        self.program.put(rows[row[matters]], columns[cause[matters]], values[matters])

    def _unit_weights(self, tanks: np.ndarray, signs: np.ndarray | float) -> np.ndarray:
        return (np.eye(len(self._spec.tank_node))[tanks].T * signs).T

    def _soft_rows(
        self, margin: np.ndarray, clearance: np.ndarray | float, price: np.ndarray, shared: np.ndarray | None = None
    ) -> np.ndarray:
        """Rows for a change that may use up a `margin`, and pays for more. Those with one `shared` key pay for their worst."""
        if self._aim.keeps_margins:
            clearance = np.where(
                margin < 0, clearance + np.minimum(-margin * _OVERSHOOT, 2 * clearance), np.minimum(clearance, margin)
            )
        rows = self.program.rows(-np.inf, np.minimum(margin - clearance, _LARGEST_MARGIN))
        _, first, key = np.unique(
            np.arange(len(rows)) if shared is None else shared, return_index=True, return_inverse=True
        )
        self.program.put(rows, self.program.columns(price[first], 0, np.inf)[key], -1)
        if np.any(clearance):
            most = np.zeros(len(first))
            np.maximum.at(most, key, clearance)
            is_broken = np.bincount(key, margin < 0) * self._aim.keeps_margins > 0
            cheap = self.program.columns(np.where(is_broken, 1, _CLEARANCE_PRICE) * price[first], 0, most)
            self.program.put(rows, cheap[key], -1)
        return rows

    def _add_balances(self) -> None:
        blocks, tanks = np.indices(self._levels.shape).reshape(2, -1)
        rows = self.program.rows(np.zeros(len(tanks)), 0)
        self.program.put(rows, self._levels.ravel(), -1)
        self._put_levels(rows, self._grid.block_times[blocks + 1], self._unit_weights(tanks, 1.0))

    def _add_brims(self, holding: np.ndarray) -> None:
        """No tank passes its limits."""
        spells, prices, program = self._spells, self._aim.prices, self.program
        tank, side, _, period = np.array([spell[:4] for spell in spells], np.int64).reshape(-1, 4).T
        end, held, gap = np.array([(spell.end, spell.held, spell.gap) for spell in spells]).reshape(-1, 3).T
        rows, gaps = program.rows(gap, gap), program.columns(0 * gap, 0, np.where(held > 0, 0, np.inf))
        self._put_levels(rows, end, self._unit_weights(tank, side))
        program.put(rows, gaps, 1)
        program.put(rows, program.columns(np.tile(self._untrue[tank], (2, 1)), 0, np.inf), [[1], [-1]])
        self.brims = Brims(holding, -held / HOUR, gaps, held > 0)
        for limit_side, limits in (
            (1, [t.maximum for t in self._network.tanks]),
            (-1, [t.minimum for t in self._network.tanks]),
        ):
            levels = np.tile(np.array(limits, float), (self._period_of_cell[-1] + 1, 1))
            levels[period[side == limit_side], tank[side == limit_side]] = limit_side * np.inf
            other = self._margins.ceiling if limit_side > 0 else self._margins.floor
            levels = levels[self._period_of_cell]
            self._add_level_limits(
                limit_side,
                np.where(limit_side * other <= limit_side * levels, limit_side * np.inf, levels),
                0 * prices.high,
                prices.high,
                lenient=True,
            )

    def _add_crossings(self, delays: np.ndarray) -> None:
        """The tank is at the threshold when the control acts."""
        tank = np.array([crossing.tank for crossing in self._crossings], np.int64)
        time = self._margins.finest.time[[crossing.step for crossing in self._crossings]]
        blocks = np.searchsorted(self._grid.block_times[:-1], time, "right") - 1
        for side in (1, -1):
            rows = self._soft_rows(np.zeros(len(tank)), 0, self._untrue[tank])
            self._put_levels(rows, time, self._unit_weights(tank, side), blocks)
            self.program.put(rows, delays, [side * HOUR * crossing.rise for crossing in self._crossings])

    @cached_property
    def _is_turning_point(self) -> np.ndarray:
        """By cell and tank: whether a move that matters to the tank begins or ends at the cell's end."""
        rise = np.abs(self.effects.rates.inflow)
        move, tank = np.nonzero(rise > 0.3 * rise.max(axis=0, initial=0))
        marks = np.zeros((len(self._grid.nodes), rise.shape[1]), bool)
        marks[self._cells[:, move], tank] = True
        marks[self._grid.block_cells] = True
        return marks[1:]

    def _add_level_limits(
        self,
        side: int,
        limit: np.ndarray,
        clearance: np.ndarray,
        price: np.ndarray,
        names: list[Name] | None = None,
        lenient: bool = False,
    ) -> None:
        """`limit` is by cell and tank. A level is nearest to it where it turns now, or where a move could make it."""
        margins = self._margins
        margin = np.minimum(limit - margins.highest if side > 0 else margins.lowest - limit, _LARGEST_MARGIN)
        margin = margin.clip(0) if lenient or names is None else margin
        padded = np.pad(margin, ((1, 1), (0, 0)), constant_values=np.inf)
        turns = (margin < padded[:-2]) & (margin <= padded[2:])
        cell, tank = np.nonzero((turns | self._is_turning_point) & (margin < self._aim.reach + clearance))
        fixed = np.array([[t.initial for t in self._network.tanks], self._spec.tank_target])
        room_to_clear = (side * (limit[cell, tank] - (fixed.max(axis=0) if side > 0 else fixed[0])[tank])).clip(0) / 2
        shared = self._grid.block_of_cell[cell] * len(price) + tank
        # Past a guard's level, a tank that is held at its limit counts as if its inlet or outlet had stayed open.
        holding, held, turned_away = self._turned_away(side, cell, tank) if names else (-1, 0, 0)
        rows = self._soft_rows(
            margin[cell, tank] - turned_away * held,
            np.minimum(clearance[tank], room_to_clear if names else np.inf),
            price[tank],
            shared,
        )
        self._put_levels(rows, self._grid.nodes[cell + 1], self._unit_weights(tank, side))
        self.program.put(rows, holding, turned_away)
        for at, name in enumerate(names or ()):
            self.limits[name] += rows[tank == at].tolist()

    def _turned_away(self, side: int, cell: np.ndarray, tank: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the spell in each cell's block: its column, the hours held, and the metres that each turns away so far."""
        spell_at = np.full((self._period_of_cell[-1] + 1, self._levels.shape[1]), -1)
        for at, spell in enumerate(self._spells):
            if spell.side == side:
                spell_at[spell.period, spell.tank] = at
        at = spell_at[self._period_of_cell[cell], tank]
        start, end, held = np.array([*((s.start, s.end, s.held) for s in self._spells), (0, 1, 0)])[at].T
        done = np.clip((self._grid.nodes[cell + 1] - start) / (end - start), 0, 1)
        return np.append(self.brims.holding, -1)[at], held / HOUR, done * np.append(self._holding_rise, 0)[at]

    def _add_ends(self) -> None:
        tanks, margins = self._network.tanks, self._margins
        headroom = np.minimum([tank.maximum for tank in tanks], margins.ceiling[-1]) - self._spec.tank_target
        tolerance, area = margins.problem.rules.end_tolerance, self._slopes.areas[-1]
        clearance = np.minimum(self._aim.end_clearance + tolerance / 2, headroom.clip(0) / 2)
        if np.any(tolerance):
            short = np.array([max(trace.stored_short for trace in margins.traces) / area.sum()])
            price = (self._aim.prices.end / area).mean() * area.sum() + self._aim.prices.others / np.max(tolerance)
            self.program.put(
                self._soft_rows(-short, np.max(tolerance) / 10, price), self._levels[-1], -area / area.sum()
            )
        rows = self._soft_rows(-margins.shortfall, clearance, self._aim.prices.end)
        self.program.put(rows, self._levels[-1], -1)
        wishes = self._soft_rows(-margins.wish_shortfall, self._aim.end_clearance, self._aim.wish_prices)
        self.program.put(wishes, self._levels[-1], -1)
        for *own, tank in zip(rows.tolist(), wishes.tolist(), tanks, strict=True):
            self.limits["end_level", tank.id, "m"] += own

    def _add_gauges(self) -> None:
        """In each block, each group's tightest gauge against the levels, and against the moves that tighten it more."""
        grid, gauges, tanks = self._grid, self._slopes.gauges, len(self._spec.tank_node)
        if not len(gauges):
            return
        room, group = self._margins.room[:, gauges], self._margins.group[gauges]
        group_room = least_by_group(room, group)
        is_tightest = (room == group_room[:, np.unique(group, return_inverse=True)[1]]) & (
            room == grid.by_block(np.minimum, room)[grid.block_of_cell]
        )
        cell, gauge = np.nonzero(is_tightest & (room < self._aim.reach.max(initial=0)) & (room > _STARVED))
        _, first = np.unique(grid.block_of_cell[cell] * len(gauges) + gauge, return_index=True)
        cell, gauge = cell[first], gauge[first]
        block = grid.block_of_cell[cell]
        slopes = self._slopes.of_levels.room.reshape(grid.blocks, tanks, len(gauges))[block, :, gauge]
        is_near = (room[cell, gauge] < np.abs(slopes) @ self._aim.reach) & (np.abs(slopes).sum(axis=1) > 0.01)
        cell, gauge, block, slopes = cell[is_near], gauge[is_near], block[is_near], slopes[is_near]
        price = self._aim.prices.gauges[group[gauge]] * _LEAST_GAUGE_HOURS
        rows = self._soft_rows(
            room[cell, gauge], self._aim.gauge_clearance, price, block * len(self._aim.prices.gauges) + group[gauge]
        )
        self._put_levels(rows, grid.nodes[cell], -slopes, block)
        for row, at in zip(rows.tolist(), gauges[gauge].tolist(), strict=True):
            if at < len(self._spec.gauge_source) and self._spec.gauge_source[at, 2] == codes.PRESSURE:
                self.limits["pressure", self._network.node_ids[self._spec.gauge_source[at, 1]], "m"].append(row)

    def _add_accounts(self) -> None:
        count, traces = self._spec.leading_accounts, self._margins.traces
        unit = self._spec.account_bounds[:count, 2]
        for side in (-1, 1):
            gaps = [side * (t.run.spec.account_bounds[:count, max(side, 0)] - t.totals) / unit for t in traces]
            rows = self._soft_rows(np.min(gaps, axis=0), self._aim.account_clearance, self._aim.prices.accounts)
            for columns, totals in self._account_terms:
                self.program.put(rows, columns[:, None], side * totals / unit * (np.abs(totals / unit) > _LEAST_EFFECT))

    def _add_charges(self) -> None:
        """A move that draws more counts at its block's peak wherever it lies, and one that draws less only there."""
        grid, spec, trace = self._grid, self._spec, self._margins.finest
        steps = trace.steps_at((grid.nodes[:-1] + grid.nodes[1:]) / 2)
        for at, charge in enumerate(self._margins.problem.charges):
            drawn = (
                self._slopes.rates.power[steps] @ spec.charge_pump[at] * charge.covers(grid.nodes[:-1], grid.nodes[1:])
            )
            now, peaks = max(drawn.max(), spec.charge_floor[at]), grid.by_block(np.maximum, drawn)
            peak = self.program.columns(spec.charge_rate[at], spec.charge_floor[at] - now, np.inf)
            self.money.append((peak, spec.charge_rate[at]))
            rows = self.program.rows(
                -np.inf, np.where(charge.covers(grid.block_times[:-1], grid.block_times[1:]), now - peaks, np.inf)
            )
            self.program.put(rows, peak, -1)
            more, block = self.effects.rates.power @ spec.charge_pump[at], grid.block_of_cell[self._cells[0]]
            at_peak = np.append(0, np.cumsum(drawn >= 0.98 * peaks[grid.block_of_cell]))
            covered = np.diff(at_peak[self._cells], axis=0)[0] / np.diff(at_peak[grid.block_cells])[block]
            self.program.put(rows[block], self.columns, np.where(more > 0, more, more * covered) / self._sizes)
