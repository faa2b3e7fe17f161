"""A step in which each pump may run for any share of each block."""

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.scheduling.solvers.continuous.linear.model import LinearModel
from epaopt.scheduling.solvers.continuous.moves import SHARE, Move, Neighbourhood, table_of

_SIDE_BY_SIDE = 0.9  # the cosine between the effects of two pumps from which they count as one station


def limit_stations(model: LinearModel, near: Neighbourhood, moves: list[Move], kind: int) -> None:
    """The effects of pumps that work side by side do not add up, so a station gains or loses one pump at most."""
    kinds, row, first, _, entry, *_ = table_of(moves)
    own, adds = kinds == kind, (entry > 0).astype(int)
    effect = np.zeros((len(near.plan), model.effects.rates.inflow.shape[1]))
    np.add.at(effect, row[own], (model.effects.rates.inflow.T * (2 * adds - 1)).T[own])
    unit = effect / np.maximum(np.linalg.norm(effect, axis=1, keepdims=True), 1e-15)
    station = ((unit @ unit.T > _SIDE_BY_SIDE) | np.eye(len(unit), dtype=bool)).argmax(axis=1)
    is_shared = np.bincount(station)[station] > 1
    own &= is_shared[row]
    block = near.grid.block_of_slot[first[own]]
    keys, at, key = np.unique(
        (station[row[own]] * 2 + adds[own]) * near.grid.blocks + block, return_index=True, return_inverse=True
    )
    rows = model.program.rows(np.zeros(len(keys)), np.diff(near.grid.block_slots)[block[at]])
    model.program.put(rows[key], model.columns[own], 1)


def limit_rises(
    model: LinearModel, near: Neighbourhood, moves: list[Move], start_prices: np.ndarray, excess_price: float
) -> np.ndarray:
    """A pump starts at least as often as its share rises. Gives the rows, by pump and day, that limit its starts."""
    program, grid, limits = model.program, near.grid, near.limits
    kinds, row, first, _, entry, *_ = table_of(moves)
    own, slots = kinds == SHARE, np.diff(grid.block_slots)
    now = np.add.reduceat(near.on.astype(float), grid.block_slots[:-1], axis=1) / slots
    rises = program.columns(np.broadcast_to(start_prices[:, None], now.shape), 0, np.inf)
    rows = program.rows(now - np.roll(now, 1, axis=1), np.inf)
    program.put(rows, rises, 1)
    block = grid.block_of_slot[first[own]]
    change = np.where(entry[own] > 0, 1, -1) / slots[block]
    program.put(rows[row[own], block], model.columns[own], -change)
    program.put(rows[row[own], (block + 1) % grid.blocks], model.columns[own], change)
    day = grid.block_times[:-1] // DAY
    daily = program.rows(np.zeros((len(now), day[-1] + 1)), min(limits.max_starts, DAY // HOUR) + 1e-6)
    program.put(daily[:, day], rises, 1)
    program.put(daily, program.columns(np.full(daily.shape, excess_price), 0, np.inf), -1)
    if limits.max_switches < rises.size:
        in_all = program.rows(0, (limits.max_switches + len(now)) / 2)
        program.put(in_all, rises, 1)
        program.put(in_all, program.columns(excess_price, 0, np.inf), -1)
    return daily


def limit_region(model: LinearModel, near: Neighbourhood, moves: list[Move], hours: float) -> None:
    """No pump changes for more than so many hours a day."""
    kinds, row, first, *_ = table_of(moves)
    own = kinds == SHARE
    rows = model.program.rows(np.zeros((len(near.plan), near.days[-1] + 1)), hours * HOUR / near.grid.slot)
    model.program.put(rows[row[own], near.days[first[own]]], model.columns[own], 1)


def whole_amounts(moves: list[Move], amounts: np.ndarray) -> np.ndarray:
    """Rounded so that each pump's running time, summed from the start, stays within half a slot."""
    whole, carried = amounts.round(), dict[int, float]()
    for at in np.flatnonzero(np.abs(amounts - whole) > 1e-6).tolist():
        move = moves[at]
        if move.kind == SHARE:
            sign = 1 if move.entry else -1
            whole[at] = np.clip(round(amounts[at] + sign * carried.get(move.row, 0.0)), 0, move.size)
            carried[move.row] = carried.get(move.row, 0.0) + sign * (amounts[at] - whole[at])
    return whole
