"""The policies that an engineer would try first: fill in the cheap hours, coast, and top up before the peak."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from epaopt.base.units import HOUR
from epaopt.scheduling.problem.policy import Levels, Policy, Row, Timetable, Triggers
from epaopt.scheduling.problem.tank_floors import OVER_THE_FLOOR
from epaopt.scheduling.solvers.feedback.space import CHEAP, DEAR, MIDDLING, TOPPING_UP, Space

# Start and stop, as shares of the depth that lies above a tank's reserve
_FILL, _HIGH, _HALF, _LOW = (0.85, 0.96), (0.6, 0.96), (0.35, 0.7), (0.06, 0.3)
_TO_THE_TOP = (0.9, 1.0)
_STAGGER = 0.04  # of that depth, between a station's pumps
_SELDOM = 0.05  # of the hours of a station's busiest pump
_OVERSHOOT = 0.04  # of a tank's depth, by which its level may pass a rule's
_CALLING = HOUR // 4


class _Shape(NamedTuple):
    """Shares by class of price, and in the last hours before the price rises. None stands for today's levels."""

    by_price: tuple[tuple[float, float] | None, ...]
    before_a_rise: tuple[float, float] | None = None


_SHAPES = (
    _Shape((_HIGH, _HALF, _LOW), _FILL),
    _Shape((_FILL, _LOW, _LOW)),
    _Shape((_FILL, _FILL, _LOW)),
    _Shape((_FILL, None, _LOW)),
    _Shape((_HIGH, _LOW, _LOW), _FILL),
    _Shape((_FILL, _HALF, _LOW)),
    _Shape((_FILL, None, None)),
    _Shape((None, None, _LOW)),
    _Shape((None, None, None)),
)
# By class of price: start and stop, as shares of the way from today's start to today's stop
_AS_TODAY, _UPPER_PART, _LOWER_PART = (0.0, 1.0), (0.8, 1.0), (0.0, 0.35)
_GENTLE_SHAPES = (
    (_UPPER_PART, _AS_TODAY, _LOWER_PART),
    (_UPPER_PART, _AS_TODAY, _AS_TODAY),
    (_AS_TODAY, _AS_TODAY, _LOWER_PART),
    (_UPPER_PART, _LOWER_PART, _LOWER_PART),
)


def seeds(space: Space) -> list[Policy]:
    """The likeliest first."""
    control, makers = space.problem.decisions.control, list[Callable[[int], Row]]()
    if control != "time":
        makers += [partial(_triggers, space, shape) for shape in _SHAPES]
    if control != "level":
        for at, dearest in enumerate((CHEAP, MIDDLING, DEAR)):
            makers.insert(2 * at + 1, partial(_timetable, space, dearest))
    policies = (Policy(tuple(map(make, space.rows)), space.problem.guards) for make in makers)
    today = [Policy((None,) * len(space.rows), space.problem.guards)] if control == "auto" else []
    return list(dict.fromkeys([*today, *policies]))


def gentle_seeds(space: Space) -> list[Policy]:
    """Each tank stays between today's levels, so its water reaches about as far as it does today."""
    shapes = _GENTLE_SHAPES if space.problem.decisions.control != "time" else ()
    return [Policy(tuple(_gentle(space, shape, row) for row in space.rows), space.problem.guards) for shape in shapes]


def _gentle(space: Space, shape: tuple[tuple[float, float], ...], row: int) -> Row:
    if not space.may_trigger(row) or space.is_valve(row) or space.roles.today.starts[space.problem.pumps[row]] < 2:
        return todays_row(space, row)
    (start, stop), prices = _todays_levels(space, row), space.price_bands[row]
    start = max(start, space.lowest(row) + _OVERSHOOT * space.tank(row).depth)
    by_price = [space.levels(row, *(start + share * (stop - start) for share in shares)) for shares in shape]
    return Triggers.of(((begin, by_price[price]) for begin, _, price in prices.spans()), prices.period)


def todays_row(space: Space, row: int) -> Row:
    """The nearest thing to today's control that the row may be."""
    problem = space.problem
    if problem.decisions.control == "auto":
        return None
    if problem.decisions.control == "level":
        return Triggers.of([(0, _todays_levels(space, row))], problem.period)
    return space.todays_timetables[row]


def steady_row(space: Space, row: int) -> Row:
    """Today's control, unless that takes a junction down to its floor.

    Then the pumps that work keep the tank fuller, and the next in line stands by just over the floor. The busiest tops
    the tank up as power gets cheap, to keep a daily cycle.
    """
    if not space.may_trigger(row) or space.is_valve(row) or not (rise := space.rise(row)):
        return todays_row(space, row)
    hours, (lead, *others) = space.roles.hours, space.station_of(row)
    seldom = [one for one in others if hours[one] <= _SELDOM * hours[lead]]
    if row in seldom[:1] and not space.roles.is_standby(row):
        levels = space.levels(row, space.lowest(row) - OVER_THE_FLOOR / 3, space.lowest(row) + OVER_THE_FLOOR)
        return Triggers.of([(0, levels)], space.problem.period)
    if row in seldom or not hours[row]:
        return todays_row(space, row)
    start, stop = np.add(_todays_levels(space, row), rise)
    if row != lead:
        return Triggers.of([(0, space.levels(row, start, stop))], space.problem.period)
    stop, prices = max(stop, _levels(space, row, _TO_THE_TOP).stop), space.price_bands[row]
    begin = next(begin for begin, _, price in prices.spans() if price == CHEAP)
    triggers = Triggers.of([(0, space.levels(row, start, stop))], space.problem.period)
    return triggers.painted(begin, begin + _CALLING, space.levels(row, stop, stop))


def _timetable(space: Space, dearest: int, row: int) -> Row:
    """It runs up to this class of price, and leaves the rest to its guards."""
    problem = space.problem
    if not any(guard.row == row and not guard.below for guard in problem.guards) or space.is_valve(row):
        return todays_row(space, row)
    is_used = space.roles.hours[row] > 0
    times = [max(time, 0) for time in range(-problem.phase, problem.period, problem.slot)]
    runs = (is_used and space.price_bands[row].at(time + problem.slot // 2) <= dearest for time in times)
    return Timetable.of(
        ((time, int(on * problem.top[row])) for time, on in zip(times, runs, strict=True)), problem.period
    )


def _triggers(space: Space, shape: _Shape, row: int) -> Row:
    if not space.may_trigger(row) or (not space.is_valve(row) and space.roles.is_standby(row)):
        return todays_row(space, row)
    if _takes_the_base_load(space, row):
        on_top = Triggers.of([(0, _levels(space, row, _TO_THE_TOP))], space.problem.period)
        return on_top if row in space.roles.watching else todays_row(space, row)
    prices, levels = space.price_bands[row], partial(_levels, space, row)
    triggers = Triggers.of(
        ((begin, levels(shape.by_price[price])) for begin, _, price in prices.spans()), prices.period
    )
    for begin, end, price in prices.spans() if shape.before_a_rise else ():
        if prices.at(end) > price:
            triggers = triggers.painted(max(end - TOPPING_UP, begin), end, levels(shape.before_a_rise))
    return triggers


def _takes_the_base_load(space: Space, row: int) -> bool:
    """Whether it never stops today, while another pump of its station comes and goes."""
    if space.is_valve(row):
        return False
    station = space.station_of(row)
    is_on = space.roles.today.on[:, [space.problem.pumps[one] for one in station]]
    return bool(is_on[:, station.index(row)].all() and (is_on.any(axis=0) & ~is_on.all(axis=0)).any())


def _levels(space: Space, row: int, shares: tuple[float, float] | None) -> Levels:
    """A station's busier pumps start first, and stop last."""
    if shares is None:
        return space.levels(row, *np.add(_todays_levels(space, row), space.rise(row)))
    station = space.station_of(row)
    duty = [other for other in station if other == row or not space.roles.is_standby(other)]
    busier = duty.index(row)
    start, stop = shares if shares != _LOW else np.add(shares, _STAGGER * (len(duty) - 1))
    lowest, highest = space.lowest(row), space.tank(row).maximum
    start, stop = (lowest + (share - _STAGGER * busier) * (highest - lowest) for share in (start, stop))
    return space.levels(row, start, stop)


def _todays_levels(space: Space, row: int) -> Levels:
    """Where the pump starts and stops in today's run. One that never switches gets levels that keep it as it is."""
    if space.is_valve(row):
        actions = space.problem.valves[row - len(space.problem.pumps)].level_actions
        return space.levels(row, *sorted(action.level for action in actions))
    today, tank = space.roles.today, space.tank(row)
    on, level = today.on[:, space.problem.pumps[row]], today.level[:, space.roles.served[row]]
    starts, stops = (level[1:][(on[1:] == state) & (on[:-1] != state)] for state in (True, False))
    if not (len(starts) and len(stops)):
        shares = _FILL if on.any() else (0.0, _LOW[1])
        return space.levels(row, *map(tank.level_at, shares))
    return space.levels(row, float(np.median(starts)), float(np.median(stops)))
