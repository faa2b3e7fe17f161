"""Trigger levels round those of a planned day, so that pumps switch as its timetable does, and correct any drift."""

import numpy as np

from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.policy import Levels, Policy, Row, Timetable, Triggers
from epaopt.scheduling.solvers.feedback.seeds import steady_row
from epaopt.scheduling.solvers.feedback.space import Space

# Shares of a tank's depth
_CLEAR = 0.02  # between a planned level and a trigger
_LEAST_GAP = 0.04  # between a start and a stop
_STAGGER = 0.005  # between the pumps of a station
_TOPPING_UP = 0.15  # the most by which a pump that was planned to rest refills its tank
_WORTH_BANDS = (0.005, 0.0)  # shares of the planned energy, from which a station gets a corridor


def corridors(space: Space, timed: Policy, planned: Replay) -> list[Policy]:
    """For the stations that use much energy, and for all."""
    energy = np.append(planned.energy[list(space.problem.pumps)], np.zeros(len(space.problem.valves)))
    shares = [energy[space.station_of(row)].sum() / (energy.sum() or 1) for row in space.rows]

    def corridor(least_share: float) -> Policy:
        rows = (
            _round_the_plan(space, row, timed.rows[row], planned)
            if shares[row] > least_share
            else steady_row(space, row)
            for row in space.rows
        )
        return Policy(tuple(rows), timed.all_guards)

    return list(dict.fromkeys(map(corridor, _WORTH_BANDS)))


def _round_the_plan(space: Space, row: int, timetable: Row, planned: Replay) -> Row:
    if not (isinstance(timetable, Timetable) and space.may_trigger(row)):
        return timetable
    if space.roles.is_standby(row) and not any(timetable.values):
        return None
    level, bands = planned.level[:, space.problem.served_tank(row)], []
    for begin, end, entry in timetable.spans():
        times = np.arange(begin, end + 1, np.gcd.reduce([*timetable.begins, space.problem.slot])) % timetable.period
        levels = np.interp(times, planned.time, level).clip(space.lowest(row))
        bands.append((begin, (_running if entry else _resting)(space, row, levels)))
    return Triggers.of(bands, timetable.period)


def _running(space: Space, row: int, levels: np.ndarray) -> Levels:
    """The pump starts as the band begins, unless its tank is well above the planned `levels`."""
    depth = space.tank(row).depth
    start = levels[0] + _CLEAR * depth
    return space.levels(row, start, max(levels.max() + _CLEAR * depth, start + _LEAST_GAP * depth))


def _resting(space: Space, row: int, levels: np.ndarray) -> Levels:
    """The pump stops as the band begins, and only starts if its tank falls under the planned `levels`."""
    depth = space.tank(row).depth
    start = max(levels.min() - _CLEAR * depth, space.lowest(row)) - _STAGGER * depth * space.station_of(row).index(row)
    stop = np.clip(levels[0] - _CLEAR / 2 * depth, start + _LEAST_GAP * depth, start + _TOPPING_UP * depth)
    return space.levels(row, start, float(stop))
