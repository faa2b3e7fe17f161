"""Standing policies from a planned day: its timetable, and a *corridor* of trigger levels round its tanks' levels.

In a corridor, pumps switch as the timetable does, and correct any drift.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from epaopt.scheduling.problem.guards import Guard
from epaopt.scheduling.problem.policy import Levels, Policy, Row, Timetable, Triggers
from epaopt.scheduling.solvers.feedback.seeds import steady_row
from epaopt.scheduling.solvers.feedback.space import Space


class Width(NamedTuple):
    """Shares of a tank's depth: by which it may be off its planned level as a band begins, and pass its highest."""

    at_a_switch: float
    at_the_top: float


NARROW, WIDE = Width(0.02, 0.02), Width(0.2, 0.05)
# Shares of a tank's depth
_LEAST_GAP = 0.04  # between a start and a stop
_STAGGER = 0.005  # between the pumps of a station
_UNDER_THE_PLAN, _PLANNED_RELEASE = 0.04, 0.08  # between a planned level and a guard, and from that to its release
_TOPPING_UP = 0.15  # the most by which a pump that was planned to rest refills its tank
# The shares of today's energy from which a station follows the plan, and one whose tank has to stay fuller than today
_WORTH_BANDS, _WITH_LITTLE_ROOM = 0.004, 0.015


@dataclass(frozen=True, eq=False)
class PlannedDay:
    """A `timed` policy, and the `level` of each tank at each `time` of its run."""

    space: Space
    timed: Policy
    time: np.ndarray
    level: np.ndarray

    def timetable(self) -> Policy:
        """For the stations that use much energy. Its guards act as soon as a tank leaves its planned range."""
        policy = self._policy(lambda row: self.timed.rows[row])
        return replace(policy, all_guards=tuple(map(self._fitted, policy.all_guards)))

    def _fitted(self, guard: Guard) -> Guard:
        """Those on a pump's own tank. A start comes up to the planned lowest, and a stop clears the planned highest."""
        space, row = self.space, guard.row
        if guard.release is None or guard.tank != space.problem.served_tank(row) or guard.below != (guard.speed > 0):
            return guard
        tank, planned = space.tank(row), self.level[:, guard.tank]
        stagger = _STAGGER * tank.depth * space.station_of(row).index(row)
        if guard.below:
            wanted = planned.min() - _UNDER_THE_PLAN * tank.depth - 2 * stagger
        else:
            wanted = min(planned.max() + _UNDER_THE_PLAN * tank.depth, tank.maximum - stagger)
        level = max(space.level(tank, wanted), guard.level)
        gap = min(abs(guard.release - guard.level), _PLANNED_RELEASE * tank.depth)
        return replace(guard, level=level, release=space.level(tank, level + (gap if guard.below else -gap)))

    def corridor(self, width: Width, is_for_all: bool = False) -> Policy:
        """For the stations that use much energy, unless it `is_for_all`."""
        return self._policy(partial(self._round_the_plan, width), is_for_all)

    @cached_property
    def _energy_shares(self) -> list[float]:
        """By row: its station's."""
        space = self.space
        energy = np.append(space.roles.today.energy[list(space.problem.pumps)], np.zeros(len(space.problem.valves)))
        return [energy[space.station_of(row)].sum() / (energy.sum() or 1) for row in space.rows]

    def _policy(self, planned_row: Callable[[int], Row], is_for_all: bool = False) -> Policy:
        space, rows = self.space, []
        for row, share in enumerate(self._energy_shares):
            has_little_room = space.may_trigger(row) and space.rise(row) > 0
            follows = is_for_all or share > (_WITH_LITTLE_ROOM if has_little_room else _WORTH_BANDS)
            rows.append(planned_row(row) if follows else steady_row(space, row))
        return Policy(tuple(rows), self.timed.all_guards)

    def _round_the_plan(self, width: Width, row: int) -> Row:
        space, timetable = self.space, self.timed.rows[row]
        if not (isinstance(timetable, Timetable) and space.may_trigger(row)):
            return timetable
        if space.roles.is_standby(row) and not any(timetable.values):
            return None
        level, bands = self.level[:, space.problem.served_tank(row)], []
        for begin, end, entry in timetable.spans():
            times = np.arange(begin, end + 1, np.gcd.reduce([*timetable.begins, space.problem.slot])) % timetable.period
            levels = np.interp(times, self.time, level).clip(space.lowest(row))
            bands.append((begin, (_running if entry else _resting)(space, row, levels, width)))
        return Triggers.of(bands, timetable.period)


def _running(space: Space, row: int, levels: np.ndarray, width: Width) -> Levels:
    """The pump starts as the band begins, unless its tank is well above the planned `levels`."""
    depth, least_start = space.tank(row).depth, levels[0] + NARROW.at_a_switch * space.tank(row).depth
    stop = max(levels.max() + width.at_the_top * depth, least_start + _LEAST_GAP * depth)
    return space.levels(row, min(levels[0] + width.at_a_switch * depth, stop - _LEAST_GAP * depth), stop)


def _resting(space: Space, row: int, levels: np.ndarray, width: Width) -> Levels:
    """The pump stops as the band begins, and only starts if its tank falls well under the planned `levels`."""
    depth, station = space.tank(row).depth, space.station_of(row)
    start = max(levels.min() - width.at_a_switch * depth, space.lowest(row))
    start += _STAGGER * depth * (len(station) - 1 - station.index(row))
    stop = np.clip(levels[0] - width.at_a_switch / 2 * depth, start + _LEAST_GAP * depth, start + _TOPPING_UP * depth)
    return space.levels(row, start, float(stop))
