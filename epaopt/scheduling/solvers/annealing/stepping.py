"""Time steps taken as EPANET takes them, with the table in place of its solver."""

import math

import numpy as np

from epaopt.base.compiled import helper
from epaopt.base.units import DAY
from epaopt.engine import plans, sensors
from epaopt.engine.plans import COST, GAUGES, GUARDS, PUMP_FAULTS, STARTS, TANKS, UNSOLVED, RunSpec
from epaopt.engine.switching import IS_ON, TALLY, close_tally, note_state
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
def _accounts_at(table: Table) -> int:
    return FILLS + 2 * len(table.rate) + len(table.controlled)


@helper
def _peaks_at(spec: RunSpec, table: Table) -> int:
    return _accounts_at(table) + spec.leading_accounts


@helper
def _tally_at(spec: RunSpec, table: Table) -> int:
    return _peaks_at(spec, table) + len(spec.charge_rate)


@helper
def _window_at(table: Table, time: int) -> int:
    at = len(table.band_edge) - 1
    while table.band_edge[at] > time:
        at -= 1
    return at


@helper
def _fire_triggers(spec: RunSpec, table: Table, plan: np.ndarray, time: int, state: np.ndarray) -> None:
    tally, column = state[_tally_at(spec, table) :], 2 * table.band[_window_at(table, time)]
    for row in range(len(plan) if time < spec.horizon else 0):
        fill, on = state[FILLS + table.served[row]], tally[row * TALLY + IS_ON] > 0
        on = (
            fill < table.trigger_fill[row, plan[row, column + 1]]
            if on
            else fill <= table.trigger_fill[row, plan[row, column]]
        )
        note_state(spec.switch_limits, tally, row, on if time else plan[row, plan.shape[1] - 1] > 0, time)


@helper
def _until_trigger(
    spec: RunSpec, table: Table, plan: np.ndarray, time: int, step: int, rule_step: int, state: np.ndarray
) -> int:
    """EPANET looks at its rules at multiples of the rule step."""
    window, wait = _window_at(table, time), float(step)
    if window + 1 < len(table.band_edge):
        wait = min(wait, table.band_edge[window + 1] - time)
    for row in range(len(plan)):
        on, tank = int(state[_tally_at(spec, table) + row * TALLY + IS_ON]), table.served[row]
        gap = (table.trigger_fill[row, plan[row, 2 * table.band[window] + on]] - state[FILLS + tank]) * (2 * on - 1)
        rate = table.rate[tank] * (2 * on - 1)
        if gap <= 0 or gap < rate * wait:
            wait = gap / rate if gap > 0 else 1.0
    return min(step, math.ceil((time + wait) / rule_step) * rule_step - time)


@helper
def _entry_of(spec: RunSpec, table: Table, plan: np.ndarray, row: int, slot: int, state: np.ndarray) -> int:
    """What a pump does now, as a plan's entry."""
    return int(state[_tally_at(spec, table) + row * TALLY + IS_ON]) if len(table.served) else int(plan[row, slot])


@helper
def _look_up(spec: RunSpec, table: Table, plan: np.ndarray, time: int, state: np.ndarray) -> int:
    tanks, slot = len(table.rate), plans.slot_at(spec, plan, time)
    for tank in range(tanks):
        fill = state[FILLS + tank]
        empty = fill <= 0 and spec.tank_floor[tank] < 0
        table.setup[tank] = FULL if fill >= 1 else EMPTY if empty else int(max(fill, 0.0) * table.bins)
    for row in range(len(plan)):
        level = _entry_of(spec, table, plan, row, slot, state)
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
    slot, first_sensor, total = plans.slot_at(spec, plan, time), len(table.rate) + len(spec.pump_link), 0.0
    for condition in range(len(spec.condition_start) - 1):
        depth = math.inf
        for term in range(spec.condition_start[condition], spec.condition_start[condition + 1]):
            kind, at = spec.term_sensor[term, 0], spec.term_sensor[term, 1]
            if kind == sensors.SPEED:
                reading = spec.speeds[at, _entry_of(spec, table, plan, at, slot, state)]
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
            fires = (time + spec.start_clock) % DAY == threshold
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
            wait = threshold - time if kind == TIME else (threshold - time - spec.start_clock) % DAY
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
    rule_step = min(table.rule_step, max(step // 10, 1))
    report, pattern = max(table.report_step, step), max(spec.pattern_step, step)  # a rough step strides over finer ones
    step = min(
        step, spec.horizon - time, report - time % report, ((time + spec.pattern_start) // pattern + 1) * pattern - time
    )
    if len(table.served):
        step = _until_trigger(spec, table, plan, time, step, rule_step, state)
    slot = time // spec.slot
    later = slot + 1
    while later * spec.slot < time + step and not len(table.served):
        for row in range(len(plan)):
            if plan[row, later] != plan[row, slot]:
                step = later * spec.slot - time
        later += 1
    for tank in range(len(table.rate)):
        fill, rate = state[FILLS + tank], table.rate[tank]
        if (fill < 1 < fill + rate * step) or (fill + rate * step < 0 < fill and spec.tank_floor[tank] < 0):
            step = max(1, int(((1.0 if rate > 0 else 0.0) - fill) / rate + 0.5))
    return _until_control(spec, table, time, step, state)


@helper
def take_step(
    spec: RunSpec, table: Table, plan: np.ndarray, regular: int, slack: float, demand: np.ndarray, state: np.ndarray
) -> int:
    """Gives the step's length: 0 at the end of the run, and -1 if the table lacks the entry for it."""
    tanks, pumps, time = len(table.rate), len(spec.pump_link), int(state[NOW])
    period = plans.period_at(spec, time)
    table.demand[0] = demand[period]
    _fire_controls(spec, table, time, state)
    if len(table.served):
        _fire_triggers(spec, table, plan, time, state)
    entry = _look_up(spec, table, plan, time, state)
    if entry < 0:
        return -1
    for tank in range(tanks):
        table.rate[tank] = _value(table, entry, tank, state)
    rate, excess, first_gauge = 0.0, 0.0, tanks + pumps + len(table.sensor)
    is_charged = len(table.drawn) > 0 and time < spec.horizon
    for pump in range(pumps):
        if table.entries[entry, tanks + pump, tanks] != 0:
            kilowatts = _value(table, entry, tanks + pump, state)
            if is_charged:
                plans.add_power(spec, pump, kilowatts, table.drawn)
            rate += kilowatts * spec.prices[period, pump]
    for gauge in range(table.notes[entry, KEPT]):
        excess = max(excess, plans.capped(_value(table, entry, first_gauge + gauge, state) - slack))
    step = _step_length(spec, table, plan, time, regular, state)
    hours = plans.weight_of(step)
    state[COST] += rate * step / 3600
    state[GAUGES] += excess * hours
    state[PUMP_FAULTS] += table.notes[entry, FAULTS] * hours
    state[UNSOLVED] += table.notes[entry, FAILED] * hours
    if is_charged:
        plans.note_peaks(spec, period, table.drawn, state[_peaks_at(spec, table) :])
    for account in range(spec.leading_accounts):
        state[_accounts_at(table) + account] += _value(table, entry, tanks + pumps + account, state) * step
    is_guarded = len(spec.term_sensor) > 0
    guards = _conditions_held(spec, table, plan, entry, time, state) if is_guarded else 0.0
    for tank in range(tanks):
        fill = state[FILLS + tank] + table.rate[tank] * step
        if fill + table.rate[tank] >= 1:  # full within a second counts as full
            fill = 1.0
        elif fill + table.rate[tank] <= 0 and spec.tank_floor[tank] < 0:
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
def conclude(spec: RunSpec, table: Table, slack: float, state: np.ndarray, outcome: np.ndarray) -> None:
    tanks = len(table.rate)
    for at in range(TANKS):
        outcome[at] = state[at]
    plans.close_accounts(spec, state[_accounts_at(table) : _peaks_at(spec, table)], outcome)
    if state[NOW] < spec.horizon:
        outcome[UNSOLVED] += plans.weight_of(spec.horizon - int(state[NOW]))
        outcome[COST] *= spec.horizon / max(state[NOW], 1.0)
    outcome[STARTS], over = close_tally(spec.switch_limits, state[_tally_at(spec, table) :], spec.horizon)
    outcome[PUMP_FAULTS] += plans.OVER_HOURS * over
    outcome[COST] += plans.charges_due(spec, state[_peaks_at(spec, table) : _tally_at(spec, table)])
    for tank in range(tanks):
        outcome[TANKS + tank] = spec.tank_floor[tank] - level_at(table, tank, state[FILLS + tanks + tank])
        outcome[TANKS + tanks + tank] = spec.tank_target[tank] - slack - level_at(table, tank, state[FILLS + tank])
