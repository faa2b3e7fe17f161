"""The rows of the limits on levels, quantities and integrals.

A `side` is 1 for an upper limit and -1 for a lower one.
"""

import numpy as np

from epaopt.engine import sensors
from epaopt.scheduling.solvers.continuous.linear.saturation import Saturation
from epaopt.scheduling.solvers.continuous.linear.step_program import LARGEST_MARGIN, LEAST_EFFECT, StepProgram
from epaopt.scheduling.solvers.continuous.measuring.margins import STARVED_SLACK, least_by_group
from epaopt.scheduling.solvers.continuous.measuring.reactions import thresholds

_THRESHOLD_PRICE = 2.0  # times that of a tank's floor
_QUANTITY_HOURS = 1.0  # for which a quantity counts as broken in a block
_LEAST_QUANTITY_SLOPE = 0.01  # to the levels
_STORED_CLEARANCE = 0.1  # of the greatest tolerance


def add_level_limits(frame: StepProgram, saturations: Saturation, turning_points: np.ndarray) -> None:
    """The rules' levels, the tanks' own where no spell covers those, and the thresholds of controls that do not act.

    `turning_points` are, by cell and tank, where a move could make the level turn.
    """
    margins, aim, slopes = frame.margins, frame.aim, frame.slopes
    initial = np.array([tank.initial for tank in frame.tanks])
    for side, name, limit, clearance, price, must_reach in (
        (-1, "lowest_level", margins.floor, aim.floor_clearance, aim.prices.low, initial),
        (
            1,
            "highest_level",
            margins.ceiling,
            aim.ceiling_clearance,
            aim.prices.high,
            np.maximum(initial, frame.spec.tanks.target),
        ),
    ):
        cell, tank, margin = _nearest(frame, side, limit, clearance, turning_points)
        slack_to_clear = (side * (limit[cell, tank] - must_reach[tank])).clip(0) / 2
        # Past a guard's level, a tank that is held at its limit counts as if its inlet or outlet had stayed open.
        holding, hours, turned_away = saturations.turned_away(side, cell, tank)
        rows = _level_rows(
            frame, side, cell, tank, margin - turned_away * hours, np.minimum(clearance[tank], slack_to_clear), price
        )
        frame.program.put(rows, holding, turned_away)
        for at, one in enumerate(frame.tanks):
            frame.limits[name, one.id, "m"] += rows[tank == at].tolist()

        saturation = np.array([one.maximum if side > 0 else one.minimum for one in frame.tanks])
        is_covered = (saturations.spell_at(side) >= 0) | (side * limit <= side * saturation)
        cell, tank, margin = _nearest(frame, side, np.where(is_covered, side * np.inf, saturation), 0.0, turning_points)
        _level_rows(frame, side, cell, tank, margin.clip(0), 0.0, aim.prices.high)
    for side, limit in thresholds(margins, slopes.controls, slopes.watch.reduced, slopes.solutions):
        cell, tank, margin = _nearest(frame, side, limit, aim.threshold_clearance, turning_points)
        _level_rows(
            frame, side, cell, tank, margin.clip(0), aim.threshold_clearance[tank], _THRESHOLD_PRICE * aim.prices.low
        )


def _nearest(
    frame: StepProgram, side: int, limit: np.ndarray, clearance: np.ndarray | float, turning_points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells and tanks, with their margins, where a level turns or could turn within reach of its limit."""
    levels = frame.margins.highest if side > 0 else frame.margins.lowest
    margin = np.minimum(side * (limit - levels), LARGEST_MARGIN)
    padded = np.pad(margin, ((1, 1), (0, 0)), constant_values=np.inf)
    turns = (margin < padded[:-2]) & (margin <= padded[2:])
    cell, tank = np.nonzero((turns | turning_points) & (margin < frame.aim.reach + clearance))
    return cell, tank, margin[cell, tank]


def _level_rows(
    frame: StepProgram,
    side: int,
    cell: np.ndarray,
    tank: np.ndarray,
    margin: np.ndarray,
    clearance: np.ndarray | float,
    prices: np.ndarray,
) -> np.ndarray:
    rows = frame.soft_rows(margin, clearance, prices[tank], shared=frame.grid.block_of_cell[cell] * len(prices) + tank)
    frame.put_level(rows, frame.grid.nodes[cell + 1], tank, side)
    return rows


def add_end_levels(frame: StepProgram) -> None:
    """Those of the rules, the targets, and the water in all tanks together where single ones have a tolerance."""
    margins, aim, program, last_levels = frame.margins, frame.aim, frame.program, frame.levels[-1]
    tolerance, area = margins.problem.end.tolerance if margins.problem.end else 0.0, frame.slopes.areas[-1]
    if np.any(tolerance):
        short = np.array([max(trace.stored_short for trace in margins.traces) / area.sum()])
        price = (aim.prices.end / area).mean() * area.sum() + aim.prices.others / np.max(tolerance)
        stored = frame.soft_rows(-short, _STORED_CLEARANCE * np.max(tolerance), price)
        program.put(stored, last_levels, -area / area.sum())
    headroom = np.minimum([tank.maximum for tank in frame.tanks], margins.ceiling[-1]) - frame.spec.tanks.target
    clearance = np.minimum(aim.end_clearance + tolerance / 2, headroom.clip(0) / 2)
    rules = frame.soft_rows(-margins.shortfall, clearance, aim.prices.end)
    program.put(rules, last_levels, -1)
    targets = program.rows(np.maximum(margins.target_shortfall + aim.end_clearance / 2, -LARGEST_MARGIN), np.inf)
    unmet = program.columns(aim.target_prices, 0, np.inf)
    program.put(targets, [last_levels, unmet], 1)
    if frame.first_levels is not None:
        program.put(targets, frame.first_levels, -1)
    frame.money.append((unmet, aim.target_prices))
    for *rows, tank in zip(rules.tolist(), targets.tolist(), frame.tanks, strict=True):
        frame.limits["end_level", tank.id, "m"] += rows


def add_quantities(frame: StepProgram) -> None:
    """In each block, each group's tightest quantities against the levels.

    What a move itself does to them is its harm.
    """
    grid, aim, quantities = frame.grid, frame.aim, frame.slopes.quantities
    if not len(quantities):
        return
    slack, group = frame.margins.slack[:, quantities], frame.margins.group[quantities]
    is_tightest = slack == least_by_group(slack, group)[:, np.unique(group, return_inverse=True)[1]]
    is_tightest &= slack == grid.by_block(np.minimum, slack)[grid.block_of_cell]
    cell, quantity = np.nonzero(is_tightest & (slack > STARVED_SLACK))
    _, first = np.unique(grid.block_of_cell[cell] * len(quantities) + quantity, return_index=True)
    cell, quantity, block = cell[first], quantity[first], grid.block_of_cell[cell[first]]
    slopes = frame.slopes.of_levels.slack.reshape(grid.blocks, len(frame.tanks), len(quantities))[block, :, quantity]
    is_near = (slack[cell, quantity] < np.abs(slopes) @ aim.reach) & (
        np.abs(slopes).sum(axis=1) > _LEAST_QUANTITY_SLOPE
    )
    cell, quantity, block = cell[is_near], quantity[is_near], block[is_near]
    prices, shared = (
        _QUANTITY_HOURS * aim.prices.quantities[group[quantity]],
        block * len(aim.prices.quantities) + group[quantity],
    )
    rows = frame.soft_rows(slack[cell, quantity], aim.quantity_clearance, prices, shared)
    frame.put_levels(rows, grid.nodes[cell], -slopes[is_near], block)
    sources = frame.spec.quantities.sensor[frame.spec.quantities.start[:-1]]
    node_ids = frame.margins.problem.stripped.network.node_ids
    for row, at in zip(rows.tolist(), quantities[quantity].tolist(), strict=True):
        if at < len(sources) and sources[at, 0] == sensors.PRESSURE:
            frame.limits["pressure", node_ids[sources[at, 1]], "m"].append(row)


def add_integrals(frame: StepProgram) -> None:
    count = frame.spec.integrals.leading
    unit = frame.spec.integrals.bounds[:count, 2]
    for side, bound in ((-1, 0), (1, 1)):
        gaps = [
            side * (one.run.spec.integrals.bounds[:count, bound] - one.totals) / unit for one in frame.margins.traces
        ]
        rows = frame.soft_rows(np.min(gaps, axis=0), frame.aim.integral_clearance, frame.aim.prices.integrals)
        for columns, totals in frame.integrals:
            frame.program.put(rows, columns[:, None], side * totals / unit * (np.abs(totals / unit) > LEAST_EFFECT))
