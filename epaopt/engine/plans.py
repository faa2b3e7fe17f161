"""The compiled loop that runs pump plans in EPANET.

A plan is a uint8 array with a row for each scheduled pump and a column for each time slot. An entry
picks one of that pump's speeds; 0 is off. Under level control the columns are trigger levels
instead. An outcome is a vector: the cost and the starts, then one entry for
each thing that can be wrong, positive by how wrong it is.
"""

from typing import NamedTuple

import numpy as np

from epaopt.compiled import by_reference, helper, kernel
from epaopt.engine import codes, native
from epaopt.engine.native import GET_LINK, GET_NODE
from epaopt.engine.switching import close_tally, note_state

# An outcome: cost; starts; hours unsolved; limit excess x hours; hours of pump faults; then for each tank
# how far (m) its lowest level is under its floor; then how far its last level is under its target.
COST, STARTS, UNSOLVED, GAUGES, PUMP_FAULTS, TANKS = range(6)
OVER_HOURS = 0.3  # of pump fault, for each switch over a limit
_WORST_EXCESS = 10.0  # a starved junction's pressure is a meaningless number, so excess is cut off here


class Rig(NamedTuple):
    """What a plan drives and what is watched meanwhile. Times are in seconds."""

    horizon: int
    slot: int
    pattern_step: int
    pattern_start: int
    most_steps: int
    accuracy: float
    demand_charge: float
    demand_multiplier: float
    length_unit: float
    prices: np.ndarray  # by pattern period from the start, and by pump
    # Every pump of the model
    pump_link: np.ndarray
    least_flow: np.ndarray  # in the model's units; negative if it may run against a closed line
    may_overrun: np.ndarray
    # The plan's rows
    driven_link: np.ndarray
    speeds: np.ndarray
    # Level control, else empty: each row's trigger levels, each rule window's band, and the limits on switching
    trigger: np.ndarray
    window_band: np.ndarray
    switch_limits: np.ndarray
    # Links that follow a pump, with the toolkit property and value for off and for on
    follower_link: np.ndarray
    follower_row: np.ndarray
    follower_code: np.ndarray
    follower_value: np.ndarray
    # Watched values: getter, position and property; then lower limit, upper limit and unit, all in SI
    gauge_source: np.ndarray
    gauge_range: np.ndarray
    # Tanks, in m
    tank_node: np.ndarray
    tank_bottom: np.ndarray
    tank_floor: np.ndarray  # negative if it may run empty
    tank_target: np.ndarray


class Bay(NamedTuple):
    """One open project, with the index of the first timer or rule that plans drive, and scratch space."""

    api: np.ndarray
    first: int
    halt: np.ndarray
    due: np.ndarray
    tally: np.ndarray


@helper
def period_at(rig: Rig, time: int) -> int:
    return (time + rig.pattern_start) // rig.pattern_step - rig.pattern_start // rig.pattern_step


@helper
def next_change(plan: np.ndarray, row: int, slot: int) -> int:
    """The first later slot in which a pump does something else, or the number of slots."""
    later = slot + 1
    while later < plan.shape[1] and plan[row, later] == plan[row, slot]:
        later += 1
    return later


@helper
def move_followers(api: np.ndarray, rig: Rig, row: int, on: int) -> None:
    for at in range(len(rig.follower_link)):
        if rig.follower_row[at] == row:
            native.set_link(api, rig.follower_link[at], rig.follower_code[at, on], rig.follower_value[at, on])


@helper
def gauge_excess(api: np.ndarray, rig: Rig, gauge: int) -> float:
    """How far a watched value is outside its limits; negative inside."""
    source, limits = rig.gauge_source, rig.gauge_range
    seen = native.value(api, source[gauge, 0], source[gauge, 1], source[gauge, 2]) * limits[gauge, 2]
    return max(limits[gauge, 0] - seen, seen - limits[gauge, 1])


@helper
def pump_faults(api: np.ndarray, rig: Rig) -> int:
    faults = 0
    for pump in range(len(rig.pump_link)):
        link = rig.pump_link[pump]
        state = native.value(api, GET_LINK, link, codes.PUMP_STATE)
        if state == codes.PUMP_CLOSED or native.value(api, GET_LINK, link, codes.SETTING) == 0:
            continue
        flow = native.value(api, GET_LINK, link, codes.FLOW) if state > codes.PUMP_CLOSED else 0.0
        if max(flow, 0.0) < rig.least_flow[pump] or (state == codes.XFLOW and not rig.may_overrun[pump]):
            faults += 1
    return faults


@helper
def weight_of(step: int) -> float:
    """The hours that a fault counts for. Even one that lasts no time must be felt."""
    return max(step, 300) / 3600


@helper
def capped(excess: float) -> float:
    return max(excess, 0.0) if excess < _WORST_EXCESS else _WORST_EXCESS


@helper
def _switch(api: np.ndarray, rig: Rig, first_timer: int, plan: np.ndarray, row: int, slot: int) -> None:
    speed = rig.speeds[row, plan[row, slot]]
    native.set_timer(api, first_timer + row, rig.driven_link[row], speed, slot * rig.slot)


@helper
def _watch_tanks(api: np.ndarray, rig: Rig, slack: float, hours: float, outcome: np.ndarray) -> None:
    tanks = len(rig.tank_node)
    for tank in range(tanks):
        head = native.value(api, GET_NODE, rig.tank_node[tank], codes.HEAD) * rig.length_unit
        level = head - rig.tank_bottom[tank]
        under = rig.tank_floor[tank] - level
        if under > 0:  # an empty tank falls no further, so the time that it stays so stands in for depth
            under = max(outcome[TANKS + tank], under) + 0.1 * hours
        outcome[TANKS + tank] = max(outcome[TANKS + tank], under)
        outcome[TANKS + tanks + tank] = rig.tank_target[tank] - slack - level


@helper
def _set_triggers(api: np.ndarray, rig: Rig, rule: int, plan: np.ndarray) -> None:
    for row in range(len(plan)):
        on = plan[row, plan.shape[1] - 1]
        native.set_link(api, rig.driven_link[row], codes.INITSTATUS, float(on))
        native.set_link(api, rig.driven_link[row], codes.INITSETTING, rig.speeds[row, on])
        for band in rig.window_band:
            native.set_first_premise(api, rule, rig.trigger[row, plan[row, 2 * band]])
            native.set_first_premise(api, rule + 1, rig.trigger[row, plan[row, 2 * band + 1]])
            rule += 2


@helper
def _rearm_timers(api: np.ndarray, rig: Rig, first_timer: int, plan: np.ndarray, due: np.ndarray, time: int) -> None:
    for row in range(len(due)):
        if due[row] < plan.shape[1] and due[row] * rig.slot <= time:
            due[row] = next_change(plan, row, due[row])
            if due[row] < plan.shape[1]:
                _switch(api, rig, first_timer, plan, row, due[row])


@helper
def _run(bay: Bay, rig: Rig, slack: float, demand: np.ndarray, plan: np.ndarray, outcome: np.ndarray) -> None:
    """Each pump has one timer control, set anew after it fires, so EPANET steps just as on the written file."""
    api, due, by_level = bay.api, bay.due, len(rig.trigger) > 0
    if by_level:
        _set_triggers(api, rig, bay.first, plan)
    native.restart(api)
    for at in range(len(outcome)):
        outcome[at] = 0.0 if at < TANKS else -1e6
    for at in range(len(bay.tally)):
        bay.tally[at] = 0.0
    for row in range(len(due)):
        due[row] = plan.shape[1] if by_level else 0
        if by_level:
            move_followers(api, rig, row, plan[row, plan.shape[1] - 1])
        else:
            _switch(api, rig, bay.first, plan, row, 0)
    time, step, peak = 0, 0, 0.0
    for _ in range(rig.most_steps):
        for row in range(len(due)):
            if due[row] < plan.shape[1] and due[row] * rig.slot <= time:
                move_followers(api, rig, row, min(plan[row, due[row]], 1))
        period = min(period_at(rig, time), len(demand) - 1)
        native.set_demand_multiplier(api, rig.demand_multiplier * demand[period])
        solved, balanced = native.solve(api, rig.accuracy)
        if solved < 0 or bay.halt[0]:
            break
        _rearm_timers(api, rig, bay.first, plan, due, time)
        for row in range(len(due) if time < rig.horizon else 0):
            on = native.value(api, GET_LINK, rig.driven_link[row], codes.SETTING) > 0
            note_state(rig.switch_limits, bay.tally, row, on, time)
        power, rate, excess = 0.0, 0.0, 0.0
        for pump in range(len(rig.pump_link)):
            kilowatts = native.value(api, GET_LINK, rig.pump_link[pump], codes.ENERGY)
            power += kilowatts
            rate += kilowatts * rig.prices[period, pump]
        for gauge in range(len(rig.gauge_source)):
            excess = max(excess, capped(gauge_excess(api, rig, gauge) - slack))
        faults = pump_faults(api, rig)
        _watch_tanks(api, rig, slack, weight_of(step), outcome)
        step = native.advance(api)
        outcome[COST] += rate * step / 3600
        outcome[UNSOLVED] += 0.0 if balanced and rate == rate else weight_of(step)
        outcome[GAUGES] += excess * weight_of(step)
        outcome[PUMP_FAULTS] += faults * weight_of(step)
        if step <= 0:
            break
        peak = max(peak, power)
        time += step
    if time < rig.horizon or step > 0:
        outcome[UNSOLVED] += weight_of(rig.horizon - time)
        outcome[COST] *= rig.horizon / max(time, 1)  # a run that stops early must not look cheap
    outcome[COST] += peak * rig.demand_charge
    outcome[STARTS], over = close_tally(rig.switch_limits, bay.tally, rig.horizon)
    outcome[PUMP_FAULTS] += OVER_HOURS * over if by_level else 0.0  # a timed plan's are counted before it is run


@kernel
def run_plans(bay: Bay, rig: Rig, slack: float, demand: np.ndarray, plans: np.ndarray, outcomes: np.ndarray) -> None:
    """Fill `outcomes` for a batch of plans. `demand` is a factor on all demands, by pattern period."""
    for at in range(len(plans)):
        _run(by_reference(bay), by_reference(rig), slack, demand, plans[at], outcomes[at])
