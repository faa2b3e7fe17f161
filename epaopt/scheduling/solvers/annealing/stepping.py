"""Time steps taken as EPANET takes them, with the table in place of its solver."""

import math

import numpy as np

from epaopt.base.compiled import helper
from epaopt.base.units import DAY
from epaopt.engine import plans, sensors
from epaopt.engine.plans import COST, GUARDS, PUMP_FAULTS, QUANTITIES, TANKS, UNSOLVED
from epaopt.engine.run_spec import RunSpec
from epaopt.scheduling.solvers.annealing.table import (
    ABOVE,
    CLOCKTIME,
    EMPTY,
    FAILED,
    FAULTS,
    FILLS,
    FULL,
    KEPT,
    NOW,
    STEPS,
    TIME,
    Table,
    find,
    key_of,
    level_at,
)


@helper
def _integrals_at(table: Table) -> int:
    return FILLS + 2 * len(table.rate) + len(table.controlled)


@helper
def _peaks_at(spec: RunSpec, table: Table) -> int:
    return _integrals_at(table) + spec.integrals.leading


@helper
def _look_up(spec: RunSpec, table: Table, plan: np.ndarray, time: int, state: np.ndarray) -> int:
    tanks, slot = len(table.rate), plans.slot_at(spec, plan, time)
    for tank in range(tanks):
        fill = state[FILLS + tank]
        empty = fill <= 0 and spec.tanks.floor[tank] < 0
        table.setup[tank] = FULL if fill >= 1 else EMPTY if empty else int(max(fill, 0.0) * table.bins)
    for row in range(len(plan)):
        level = int(plan[row, slot])
        while table.twin[row] >= 0 and table.setup[tanks + table.twin[row]] < level:  # which twin runs is all one
            table.setup[tanks + row] = table.setup[tanks + table.twin[row]]
            row = table.twin[row]
        table.setup[tanks + row] = level
    for link in range(len(table.controlled)):
        table.setup[tanks + len(plan) + link] = int(state[FILLS + 2 * tanks + link])
    return find(table, key_of(spec, table, table.setup, time))


@helper
def _value(table: Table, entry: int, row: int, state: np.ndarray) -> float:
    tanks = len(table.rate)
    total = float(table.entries[entry, row, tanks])
    for tank in range(tanks):
        total += table.entries[entry, row, tank] * max(state[FILLS + tank], 0.0)
    return total


@helper
def _conditions_held(spec: RunSpec, table: Table, plan: np.ndarray, entry: int, time: int, state: np.ndarray) -> float:
    """With the pumps as they are from `time` on, and the tanks as `state` has them."""
    slot, first_sensor, total = plans.slot_at(spec, plan, time), len(table.rate) + len(spec.pumps.link), 0.0
    for condition in range(len(spec.conditions.start) - 1):
        depth = math.inf
        for term in range(spec.conditions.start[condition], spec.conditions.start[condition + 1]):
            kind, at = spec.conditions.sensor[term, 0], spec.conditions.sensor[term, 1]
            if kind == sensors.SPEED:
                reading = spec.rows.speeds[at, plan[at, slot]]
            elif kind == sensors.LEVEL:
                reading = level_at(table, at, state[FILLS + at])
            elif table.term_place[term] < 0:
                reading = sensors.read_clock(spec, kind, time)
            else:
                reading = _value(table, entry, first_sensor + table.term_place[term], state)
            depth = min(depth, sensors.term_depth(spec, term, reading))
            if depth <= 0:
                break
        total += sensors.condition_weight(depth)
    return total


@helper
def _fire_controls(spec: RunSpec, table: Table, time: int, state: np.ndarray) -> None:
    for at in range(len(table.control)):
        kind, threshold = table.control[at, 0], table.control_at[at]
        if kind == TIME:
            fires = time == threshold
        elif kind == CLOCKTIME:
            fires = (time + spec.timing.start_clock) % DAY == threshold
        else:
            fires = (state[FILLS + table.control[at, 1]] - threshold) * (1 if kind == ABOVE else -1) >= 0
        if fires:
            state[FILLS + 2 * len(table.rate) + table.control[at, 2]] = table.control[at, 3]


@helper
def _until_control(spec: RunSpec, table: Table, time: int, step: int, state: np.ndarray) -> int:
    for at in range(len(table.control)):
        if state[FILLS + 2 * len(table.rate) + table.control[at, 2]] == table.control[at, 3]:
            continue
        kind, threshold, tank = table.control[at, 0], table.control_at[at], table.control[at, 1]
        if kind >= TIME:
            wait = threshold - time if kind == TIME else (threshold - time - spec.timing.start_clock) % DAY
        elif table.rate[tank] * (1 if kind == ABOVE else -1) > 0:
            wait = (threshold - state[FILLS + tank]) / table.rate[tank]
        else:
            continue
        if 0 < wait < step:
            step = int(wait) + (1 if wait > int(wait) else 0)
    return step


@helper
def _step_length(spec: RunSpec, table: Table, plan: np.ndarray, time: int, step: int, state: np.ndarray) -> int:
    """As EPANET chooses it: up to the next pattern period, report, switch, control, or full or empty tank."""
    report, pattern = (
        max(table.report_step, step),
        max(spec.timing.pattern_step, step),
    )  # a rough step strides over finer ones
    step = min(
        step,
        spec.timing.horizon - time,
        report - time % report,
        ((time + spec.timing.pattern_start) // pattern + 1) * pattern - time,
    )
    slot = (time + spec.timing.phase) // spec.timing.slot
    later = slot + 1
    while later * spec.timing.slot - spec.timing.phase < time + step:
        for row in range(len(plan)):
            if plan[row, later] != plan[row, slot]:
                step = later * spec.timing.slot - spec.timing.phase - time
        later += 1
    for tank in range(len(table.rate)):
        fill, rate = state[FILLS + tank], table.rate[tank]
        if (fill < 1 < fill + rate * step) or (fill + rate * step < 0 < fill and spec.tanks.floor[tank] < 0):
            step = max(1, int(((1.0 if rate > 0 else 0.0) - fill) / rate + 0.5))
    return _until_control(spec, table, time, step, state)


@helper
def take_step(
    spec: RunSpec, table: Table, plan: np.ndarray, regular: int, tolerance: float, demand: np.ndarray, state: np.ndarray
) -> int:
    """Gives the step's length: 0 at the end of the run, and -1 if the table lacks the entry for it."""
    tanks, pumps, time = len(table.rate), len(spec.pumps.link), int(state[NOW])
    period = plans.period_at(spec, time)
    table.demand[0] = demand[period]
    _fire_controls(spec, table, time, state)
    entry = _look_up(spec, table, plan, time, state)
    if entry < 0:
        return -1
    for tank in range(tanks):
        table.rate[tank] = _value(table, entry, tank, state)
    rate, excess, first_quantity = 0.0, 0.0, tanks + pumps + len(table.sensor)
    is_charged = len(table.drawn) > 0 and time < spec.timing.horizon
    for pump in range(pumps):
        if table.entries[entry, tanks + pump, tanks] != 0:
            kilowatts = _value(table, entry, tanks + pump, state)
            if is_charged:
                plans.add_power(spec, pump, kilowatts, table.drawn)
            rate += kilowatts * spec.prices[period, pump]
    for quantity in range(table.notes[entry, KEPT]):
        excess = max(excess, plans.capped(_value(table, entry, first_quantity + quantity, state) - tolerance))
    step = _step_length(spec, table, plan, time, regular, state)
    hours = plans.weight_of(step)
    state[COST] += rate * step / 3600
    state[QUANTITIES] += excess * hours
    state[PUMP_FAULTS] += table.notes[entry, FAULTS] * hours
    state[UNSOLVED] += table.notes[entry, FAILED] * hours
    if is_charged:
        state[COST] -= plans.read_meters(spec, period, table.drawn, state[_peaks_at(spec, table) :]) * step / 3600
    for integral in range(spec.integrals.leading):
        state[_integrals_at(table) + integral] += _value(table, entry, tanks + pumps + integral, state) * step
    is_guarded = len(spec.conditions.sensor) > 0
    guards = _conditions_held(spec, table, plan, entry, time, state) if is_guarded else 0.0
    for tank in range(tanks):
        fill = state[FILLS + tank] + table.rate[tank] * step
        if fill + table.rate[tank] >= 1:  # full within a second counts as full
            fill = 1.0
        elif fill + table.rate[tank] <= 0 and spec.tanks.floor[tank] < 0:
            fill = 0.0
        # A tank that may not empty goes on below 0, which tells the search how much water is missing.
        state[FILLS + tank] = fill if fill > -1e3 else -1e3
        state[FILLS + tanks + tank] = min(state[FILLS + tanks + tank], state[FILLS + tank])
    if is_guarded:
        state[GUARDS] += max(guards, _conditions_held(spec, table, plan, entry, time, state)) * hours
    state[NOW] += step
    state[STEPS] += 1
    return step


@helper
def conclude(spec: RunSpec, table: Table, tolerance: float, state: np.ndarray, outcome: np.ndarray) -> None:
    tanks = len(table.rate)
    for at in range(TANKS):
        outcome[at] = state[at]
    plans.close_integrals(spec, state[_integrals_at(table) : _peaks_at(spec, table)], outcome)
    if state[NOW] < spec.timing.horizon:
        outcome[UNSOLVED] += plans.weight_of(spec.timing.horizon - int(state[NOW]))
        outcome[COST] *= spec.timing.horizon / max(state[NOW], 1.0)
    outcome[COST] += plans.charges_due(spec, state[_peaks_at(spec, table) :])
    for tank in range(tanks):
        outcome[TANKS + tank] = spec.tanks.floor[tank] - level_at(table, tank, state[FILLS + tanks + tank])
        outcome[TANKS + tanks + tank] = spec.tanks.target[tank] - tolerance - level_at(table, tank, state[FILLS + tank])
