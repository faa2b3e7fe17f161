"""The pumps and flows that meet a duty with least power, without a valve.

By the affinity laws, a pump's point on its curve follows from its flow over the root of the head. Dynamic programming
takes the pumps one by one, over a grid of their total flow. The best choices are then balanced to the last digit.
"""

import math
from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel
from epaopt.stations.dispatch.pumps import Unit

MATCH = 1e-4  # of the flow: a duty at the edge of the pumps' reach may have been rounded
_CELLS_A_PUMP, _NEAR = 40, 3  # the grid's, and those to either side of the duty whose choices are balanced
_FINEST = 1e-6  # of the flow, that is moved between two pumps
_SHAPE, _HEAD, _POWER, _EFFICIENCY = range(4)
_LOW, _HIGH = range(2)
_LEAST_HEAD = 1e-6  # m


class _Station(NamedTuple):
    curves: np.ndarray  # by pump, what and point. The shape is flow over the root of head. NaN is no efficiency.
    speeds: np.ndarray  # by pump: the lowest and the highest
    reach: np.ndarray  # and its flows against the duty's head, or NaN
    # By the number of pumps taken, and by cell
    power: np.ndarray
    total: np.ndarray
    came_from: np.ndarray
    trial: np.ndarray  # flows by pump


def split_duties(units: list[Unit], flows: np.ndarray, heads: np.ndarray, is_hurried: bool) -> np.ndarray:
    """Speed, flow and power, by duty and pump. All are NaN for a duty that cannot be met."""
    points, cells = max(len(unit.flow) for unit in units), _CELLS_A_PUMP * len(units) // (4 if is_hurried else 1)
    curves = np.zeros((len(units), _EFFICIENCY + 1, points))
    for table, unit in zip(curves, units, strict=True):
        head = np.maximum(unit.head, _LEAST_HEAD)
        efficiency = np.full(len(head), np.nan) if unit.efficiency is None else unit.efficiency
        rows = np.array([unit.flow / np.sqrt(head), head, unit.power, efficiency])
        table[:] = np.pad(rows, ((0, 0), (0, points - len(head))), "edge")
    shape = len(units) + 1, cells + _NEAR + 1
    speeds, reach = np.array([unit.speeds for unit in units], float), np.zeros((len(units), 2))
    station = _Station(
        curves, speeds, reach, np.zeros(shape), np.zeros(shape), np.zeros(shape, int), reach[:, 0].copy()
    )
    found = np.full((3, len(flows), len(units)), np.nan)
    _split_all(station, flows, heads, found)
    return found


@helper
def _place(values: np.ndarray, wanted: float, sign: float) -> float:
    """Where values that rise, or with a `sign` of -1 fall, pass one, in points from the first."""
    low, high = 0, len(values) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sign * values[middle] < sign * wanted else (low, middle)
    span = values[high] - values[low]
    return low + (min(max((wanted - values[low]) / span, 0.0), 1.0) if span else 0.0)


@helper
def _at(values: np.ndarray, place: float) -> float:
    point = min(int(place), len(values) - 2)
    return values[point] + (place - point) * (values[point + 1] - values[point])


@helper
def _speed_and_power(station: _Station, pump: int, flow: float, head: float) -> tuple[float, float]:
    curve = station.curves[pump]
    place = _place(curve[_SHAPE], flow / math.sqrt(head), 1.0)
    speed = math.sqrt(head / _at(curve[_HEAD], place))
    speed = min(max(speed, station.speeds[pump, _LOW]), station.speeds[pump, _HIGH])
    power, full = speed**3 * _at(curve[_POWER], place), _at(curve[_EFFICIENCY], place)
    return speed, power if math.isnan(full) else power * full / max(1 - (1 - full) / speed**0.1, 0.01)


@helper
def _power(station: _Station, pump: int, flow: float, head: float) -> float:
    """Infinite out of its reach."""
    is_within = station.reach[pump, _LOW] <= flow <= station.reach[pump, _HIGH]
    return _speed_and_power(station, pump, flow, head)[1] if is_within else math.inf


@helper
def _find_reach(station: _Station, head: float) -> None:
    for pump in range(len(station.reach)):
        curve = station.curves[pump]
        at_most, at_least = head / station.speeds[pump, _LOW] ** 2, head / station.speeds[pump, _HIGH] ** 2
        is_able = at_least <= curve[_HEAD, 0] * (1 + MATCH) and at_most >= curve[_HEAD, -1] * (1 - MATCH)
        for end, rated in enumerate((at_most, at_least)):
            flow = math.sqrt(head) * _at(curve[_SHAPE], _place(curve[_HEAD], rated, -1.0))
            station.reach[pump, end] = flow if is_able else math.nan


@helper
def _take(station: _Station, pump: int, flow: float, power: float, step: float, worth: float) -> None:
    """From each cell, with this flow more. Totals within a cell are compared at the `worth` of a unit of flow."""
    cells = station.power.shape[1]
    for cell in range(cells):
        total = station.total[pump, cell] + flow
        to = int(total / step + 0.5)
        if station.power[pump, cell] == math.inf or to >= cells:
            continue
        more = station.power[pump, cell] + power
        if more - worth * total < station.power[pump + 1, to] - worth * station.total[pump + 1, to]:
            station.power[pump + 1, to], station.total[pump + 1, to] = more, total
            station.came_from[pump + 1, to] = cell


@helper
def _fill(station: _Station, flow: float, head: float, step: float) -> None:
    worth = math.inf
    for pump in range(len(station.reach)):
        most = station.reach[pump, _HIGH]
        if most > 0:
            worth = min(worth, _power(station, pump, most, head) / most)
    worth = worth if worth < math.inf else 0.0
    for taken in range(len(station.power)):
        for cell in range(station.power.shape[1]):
            station.power[taken, cell], station.total[taken, cell] = math.inf, 0.0
    station.power[0, 0] = 0.0
    for pump in range(len(station.reach)):
        _take(station, pump, 0.0, 0.0, step, worth)
        low, high = station.reach[pump, _LOW], min(station.reach[pump, _HIGH], flow * (1 + MATCH))
        count = math.ceil((high - low) / step) if low <= high else -1
        for at in range(count + 1):
            own = min(low + (high - low) * at / max(count, 1), high)
            if own > 0:
                _take(station, pump, own, _power(station, pump, own, head), step, worth)


@helper
def _close_gap(station: _Station, gap: float, flow: float) -> bool:
    """Each pump that runs takes its share of the room that there is. Gives whether that is enough."""
    trial, end, room = station.trial, _HIGH if gap > 0 else _LOW, 0.0
    for pump in range(len(trial)):
        room += abs(station.reach[pump, end] - trial[pump]) if trial[pump] else 0.0
    for pump in range(len(trial) if room else 0):
        if trial[pump]:
            moved = trial[pump] + (station.reach[pump, end] - trial[pump]) * min(abs(gap) / room, 1.0)
            trial[pump] = min(max(moved, station.reach[pump, _LOW]), station.reach[pump, _HIGH])
    return abs(gap) <= room + MATCH * flow


@helper
def _balance(station: _Station, head: float, step: float, finest: float) -> float:
    """Move flow from the pump where it costs most to that where it costs least, in ever smaller steps. Gives the kW."""
    trial = station.trial
    while step > finest:
        giver, taker, saved, spent = -1, -1, -math.inf, math.inf
        for pump in range(len(trial)):
            if trial[pump] > step:
                change = _power(station, pump, trial[pump], head) - _power(station, pump, trial[pump] - step, head)
                giver, saved = (pump, change) if change > saved else (giver, saved)
        for pump in range(len(trial)):
            if trial[pump] and pump != giver:
                change = _power(station, pump, trial[pump] + step, head) - _power(station, pump, trial[pump], head)
                taker, spent = (pump, change) if change < spent else (taker, spent)
        if spent < saved - 1e-12:
            trial[giver] -= step
            trial[taker] += step
        else:
            step /= 4
    power = 0.0
    for pump in range(len(trial)):
        power += _power(station, pump, trial[pump], head) if trial[pump] else 0.0
    return power


@helper
def _trace_back(station: _Station, cell: int) -> int:
    """Put a cell's flows in `trial`. Gives a number for the pumps that run."""
    running = 0
    for pump in range(len(station.trial) - 1, -1, -1):
        before = station.came_from[pump + 1, cell]
        own = station.total[pump + 1, cell] - station.total[pump, before]
        station.trial[pump] = min(max(own, station.reach[pump, _LOW]), station.reach[pump, _HIGH]) if own else 0.0
        running, cell = 2 * running + (own > 0), before
    return running


@kernel
def _split_all(whole_station: _Station, flows: np.ndarray, heads: np.ndarray, found: np.ndarray) -> None:
    station = by_reference(whole_station)
    pumps, cells = len(station.trial), station.power.shape[1] - _NEAR - 1
    for duty in range(len(flows)):
        flow, head, least, last_running = flows[duty], heads[duty], math.inf, 0
        _find_reach(station, head)
        _fill(station, flow, head, flow / cells)
        for cell in range(cells - _NEAR, cells + _NEAR + 1):
            running = _trace_back(station, cell) if station.power[pumps, cell] < math.inf else last_running
            if running == last_running:
                continue
            last_running = running
            if not _close_gap(station, flow - station.total[pumps, cell], flow):
                continue
            power = _balance(station, head, flow / cells, _FINEST * flow)
            if power < least:
                least = power
                for pump in range(pumps):
                    own = found[1, duty, pump] = station.trial[pump]
                    speed, kw = _speed_and_power(station, pump, own, head) if own else (0.0, 0.0)
                    found[0, duty, pump], found[2, duty, pump] = speed, kw
