"""A run of the mass balance, from one event to the next as EPANET steps."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, helper, inlined, kernel, vectorised
from epaopt.base.units import DAY, HOUR

# An action's columns. It sets a switch at its clock time, or while two levels are past theirs within its band.
STATE, KIND, BEGIN, LENGTH, TANK, SIDE, LEVEL, SECOND_TANK, SECOND_SIDE, SECOND_LEVEL, COLUMNS = range(11)
RULE, CLOCK, CONTROL = range(3)  # kinds of action, in the order in which they are taken
NO_CAUSE = -1
_SHORTEST_STEP = 20  # s
_ROUNDING = 1e-4  # m, by which a full tank may miss a control that is set at its top


class Balance(NamedTuple):
    """A *cell* is a stretch of time with one demand. A switch without actions follows the base's `states` in it.

    The causes are the switches, of which the pumps come first, then crowding, the levels, and which tanks are full.
    The effects are the tanks' inflows, then the supplies, and then the pressures.
    """

    cell_seconds: int
    rule_step: int
    period: int
    duration: int
    start_clock: int
    rest: np.ndarray  # by cell and effect, where every cause is 0
    slopes: np.ndarray  # by cause and effect
    states: np.ndarray  # by cell and switch
    first_levels: np.ndarray
    prices: np.ndarray  # by cell and pump
    power: np.ndarray  # by pump: its kW, and their slopes to the others that run in its station and to its tank's level
    station: np.ndarray  # by pump
    served: np.ndarray  # by pump: that tank
    crowding: np.ndarray  # by station and pumps that run: the cause that the last of them sets, or NO_CAUSE
    area: np.ndarray
    limits: np.ndarray  # the lowest and the highest level of each tank


class Actions(NamedTuple):
    """Those of a switch are the `lines` from its `first` up to the next switch's."""

    lines: np.ndarray
    first: np.ndarray


class Course(NamedTuple):
    """What a run leaves: series by step, and sums. The rest is its present state."""

    time: np.ndarray
    on: np.ndarray
    level: np.ndarray
    power: np.ndarray
    supply: np.ndarray
    hours: np.ndarray  # by cause: its integral
    costs: np.ndarray  # by pump, in the second half
    starts: np.ndarray  # by pump and day, with days from the start of the run and then from midnight
    effect_range: np.ndarray  # the lowest and the highest
    level_range: np.ndarray  # the same on the first day, and after it
    middle_levels: np.ndarray
    rises: np.ndarray  # by tank: the sum of its level's
    lacking: np.ndarray  # by tank: the m that it has supplied while it was empty
    supplied: np.ndarray  # by reservoir
    causes: np.ndarray
    effects: np.ndarray
    switched: np.ndarray  # the part of the effects that comes from the switches and from crowding
    running: np.ndarray  # by station
    armed: np.ndarray  # in each switch's own lines' places: those that are due, and would change it
    armed_end: np.ndarray  # by switch
    next_band: np.ndarray  # by switch: when another line that would change it falls due


@vectorised
def _add(sums: np.ndarray, values: np.ndarray, factor: float) -> None:
    for at in range(len(sums)):
        sums[at] += factor * values[at]


@vectorised
def _sum_effects(
    effects: np.ndarray, rest: np.ndarray, switched: np.ndarray, slopes: np.ndarray, levels: np.ndarray
) -> None:
    """`slopes` are those to the levels."""
    for effect in range(len(effects)):
        effects[effect] = rest[effect] + switched[effect]
    for tank in range(len(levels)):
        level = levels[tank]
        for effect in range(len(effects)):
            effects[effect] += level * slopes[tank, effect]


@vectorised
def _widen(extremes: np.ndarray, values: np.ndarray) -> None:
    for at in range(len(values)):
        extremes[0, at] = min(extremes[0, at], values[at])
        extremes[1, at] = max(extremes[1, at], values[at])


@inlined
def _gap(lines: np.ndarray, at: int, column: int, levels: np.ndarray) -> float:
    """The metres that a level has yet to go before the action's premise on it holds."""
    tank = int(lines[at, column])
    return 0.0 if tank < 0 else lines[at, column + 1] * (lines[at, column + 2] - levels[tank]) - _ROUNDING


@helper
def _is_due(lines: np.ndarray, at: int, time: int, period: int) -> bool:
    into = (time - int(lines[at, BEGIN])) % period
    return into == 0 if lines[at, KIND] == CLOCK else into < lines[at, LENGTH]


@helper
def _set_cause(balance: Balance, course: Course, cause: int, state: float) -> None:
    _add(course.switched, balance.slopes[cause], state - course.causes[cause])
    course.causes[cause] = state


@helper
def _switch(balance: Balance, course: Course, switch: int, state: float, time: int) -> None:
    _set_cause(balance, course, switch, state)
    if switch >= len(balance.station):
        return
    station, starts = balance.station[switch], state > 0
    crowd = balance.crowding[station, course.running[station] + starts]
    course.running[station] += 1 if starts else -1
    if crowd != NO_CAUSE:
        _set_cause(balance, course, crowd, state)
    if starts and time > 0:
        course.starts[0, switch, time // DAY] += 1
        course.starts[1, switch, (time + balance.start_clock) // DAY] += 1


@helper
def _decide(balance: Balance, actions: Actions, course: Course, switch: int, time: int, levels: np.ndarray) -> None:
    """Take a switch's actions in turn, and note those that could change it next."""
    lines, first, end, period = actions.lines, actions.first[switch], actions.first[switch + 1], balance.period
    cell = min(time // balance.cell_seconds, len(balance.states) - 1)
    state = course.causes[switch] if first < end and time > 0 else balance.states[cell, switch]
    for at in range(first, end):
        is_past = _gap(lines, at, TANK, levels) <= 0 and _gap(lines, at, SECOND_TANK, levels) <= 0
        state = lines[at, STATE] if is_past and _is_due(lines, at, time, period) else state
    if state != course.causes[switch]:
        _switch(balance, course, switch, state, time)
    armed_end, next_band = first, time + period if first < end else (cell + 1) * balance.cell_seconds
    for at in range(first, end):
        if lines[at, STATE] != state:
            next_band = min(next_band, time + period - (time - int(lines[at, BEGIN])) % period)
            if lines[at, KIND] != CLOCK and _is_due(lines, at, time, period):
                course.armed[armed_end] = at
                armed_end += 1
    course.armed_end[switch], course.next_band[switch] = armed_end, next_band


@helper
def _act(balance: Balance, actions: Actions, course: Course, time: int, levels: np.ndarray) -> None:
    lines, first, armed, armed_end = actions.lines, actions.first, course.armed, course.armed_end
    for switch in range(len(armed_end)):
        is_called = time >= course.next_band[switch]
        for place in range(first[switch], armed_end[switch]):
            at = armed[place]
            is_called |= _gap(lines, at, TANK, levels) <= 0 and _gap(lines, at, SECOND_TANK, levels) <= 0
        if is_called:
            _decide(balance, actions, course, switch, time, levels)


@helper
def _find_effects(balance: Balance, course: Course, cell: int, levels: np.ndarray) -> None:
    """A tank at its top counts as full while it would gain."""
    tanks, causes, effects = len(levels), course.causes, course.effects
    first_level, first_full = len(causes) - 2 * tanks, len(causes) - tanks
    _sum_effects(effects, balance.rest[cell], course.switched, balance.slopes[first_level:first_full], levels)
    for tank in range(tanks):
        causes[first_full + tank] = levels[tank] >= balance.limits[1, tank] and effects[tank] > 0
        if causes[first_full + tank]:
            _add(effects, balance.slopes[first_full + tank], 1.0)


@helper
def _step_seconds(balance: Balance, actions: Actions, course: Course, time: int, levels: np.ndarray) -> int:
    """Until the cell or the first half ends, a band begins, or a level reaches that of an action."""
    lines, first, armed, armed_end = actions.lines, actions.first, course.armed, course.armed_end
    area, limits, next_band, inflows = balance.area, balance.limits, course.next_band, course.effects
    middle = balance.duration // 2
    end = min(time - time % balance.cell_seconds + balance.cell_seconds, middle if time < middle else balance.duration)
    for switch in range(len(armed_end)):
        end = min(end, next_band[switch])
        for place in range(first[switch], armed_end[switch]):
            at = armed[place]
            tank, side = int(lines[at, TANK]), lines[at, SIDE]
            volume, flow = _gap(lines, at, TANK, levels) * area[tank], side * inflows[tank]
            if 0 < volume < flow * (end - time) and levels[tank] != limits[int(side > 0), tank]:
                grid = balance.rule_step if lines[at, KIND] == RULE else 1
                end = min(end, max(math.ceil((time + volume / flow) / grid) * grid, time + _SHORTEST_STEP))
    return end - time


@helper
def _record(balance: Balance, course: Course, step: int, time: int, levels: np.ndarray) -> None:
    course.time[step], tanks = time, len(levels)
    causes, running, laws, on, power = course.causes, course.running, balance.power, course.on[step], course.power[step]
    for pump in range(len(on)):
        on[pump], power[pump] = causes[pump], 0.0
        if causes[pump]:
            others = running[balance.station[pump]] - 1
            power[pump] = laws[pump, 0] + laws[pump, 1] * others + laws[pump, 2] * levels[balance.served[pump]]
    for tank in range(tanks):
        course.level[step, tank] = levels[tank]
    for source in range(course.supply.shape[1]):
        course.supply[step, source] = course.effects[tanks + source]
    _widen(course.effect_range, course.effects)
    _widen(course.level_range[int(time > DAY)], levels)


@helper
def _advance(balance: Balance, course: Course, step: int, cell: int, seconds: int, levels: np.ndarray) -> None:
    _add(course.hours, course.causes, seconds / HOUR)
    costs, power, prices = course.costs, course.power[step], balance.prices[cell]
    for pump in range(len(costs) if course.time[step] >= balance.duration // 2 else 0):
        costs[pump] += power[pump] * prices[pump] * seconds / HOUR
    inflows, area, limits = course.effects, balance.area, balance.limits
    for tank in range(len(levels)):
        unbounded = levels[tank] + inflows[tank] * seconds / area[tank]
        level = min(max(unbounded, limits[0, tank]), limits[1, tank])
        course.lacking[tank] += max(level - unbounded, 0.0)
        course.rises[tank] += max(level - levels[tank], 0.0)
        levels[tank] = level
    _add(course.supplied, course.supply[step], seconds)


@helper
def _clear(values: np.ndarray, value: float) -> None:
    for at in range(values.size):
        values.flat[at] = value


@kernel
def run_balance(whole_balance: Balance, all_actions: Actions, whole_course: Course) -> int:
    """Gives the steps. The run ends early if the course's series are full."""
    balance, actions, course = by_reference(whole_balance), by_reference(all_actions), by_reference(whole_course)
    for sums in (
        course.hours,
        course.costs,
        course.causes,
        course.switched,
        course.rises,
        course.lacking,
        course.supplied,
    ):
        _clear(sums, 0.0)
    for counts in (course.running, course.armed_end, course.next_band):
        _clear(counts, 0.0)
    _clear(course.starts, 0.0)
    for extremes in (course.effect_range, course.level_range[0], course.level_range[1]):
        _clear(extremes[0], math.inf)
        _clear(extremes[1], -math.inf)
    tanks, time = len(balance.area), 0
    levels = course.causes[len(course.causes) - 2 * tanks : len(course.causes) - tanks]
    _add(levels, balance.first_levels, 1.0)
    for step in range(len(course.time)):
        cell = min(time // balance.cell_seconds, len(balance.rest) - 1)
        _act(balance, actions, course, time, levels)
        _find_effects(balance, course, cell, levels)
        _record(balance, course, step, time, levels)
        for tank in range(tanks if time == balance.duration // 2 else 0):
            course.middle_levels[tank] = levels[tank]
        if time >= balance.duration:
            return step + 1
        seconds = _step_seconds(balance, actions, course, time, levels)
        _advance(balance, course, step, cell, seconds, levels)
        time += seconds
    return len(course.time)
