"""The compiled loop that runs pump plans in EPANET.

A plan is a uint8 array with a row for each scheduled pump and a column for each time slot. An entry
picks one of that pump's speeds; 0 is off. Under level control the columns are trigger levels
instead. An outcome is a vector: the cost and the starts, then one entry for
each thing that can be wrong, positive by how wrong it is.
"""

from typing import NamedTuple

import numpy as np

from epaopt.compiled import by_reference, helper, kernel
from epaopt.engine import codes, native, sensors
from epaopt.engine.native import GET_LINK
from epaopt.engine.switching import close_tally, note_state
from epaopt.units import DAY

# An outcome: cost; starts; hours unsolved; limit excess x hours; hours of pump faults; hours for which a guard would
# act; the excess of the lesser accounts; how badly the plan fails when it is repeated, which the caller fills in.
# Then for each tank how far (m) its lowest level is under its floor; then how far its last level is under its
# target; then each leading account's excess.
COST, STARTS, UNSOLVED, GAUGES, PUMP_FAULTS, GUARDS, SERVICE, WEEK, TANKS = range(9)
OVER_HOURS = 0.3  # of pump fault, for each switch over a limit
_WORST_EXCESS = 10.0  # a starved junction's pressure is a meaningless number, so excess is cut off here
_NEVER = 2**60


class Rig(NamedTuple):
    """What a plan drives and what is watched meanwhile. Times are in seconds."""

    horizon: int
    slot: int
    repeats: bool  # the plan is a day's, and begins again each day
    start_clock: int
    pattern_step: int
    pattern_start: int
    most_steps: int
    accuracy: float
    demand_charge: float
    demand_multiplier: float
    length_unit: float
    pressure_unit: float
    flow_unit: float
    prices: np.ndarray  # by pattern period from the start, and by pump
    # Every pump of the model. Where a fault is allowed, an account limits its hours.
    pump_link: np.ndarray
    least_flow: np.ndarray  # in the model's units
    may_block: np.ndarray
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
    # Conditions under which a guard would act: the first term of each and the end of the last, then by term its
    # sensor, and its threshold and direction
    condition_start: np.ndarray
    term_sensor: np.ndarray
    term_test: np.ndarray
    # Accounts: sensor; lower bound, upper bound and unit; price. The leading ones each have a place in an outcome.
    account_sensor: np.ndarray
    account_bounds: np.ndarray
    account_price: np.ndarray
    leading_accounts: int
    # Tanks, in m and m³
    tank_node: np.ndarray
    tank_bottom: np.ndarray
    tank_empty: np.ndarray
    tank_capacity: np.ndarray
    tank_floor: np.ndarray  # negative if it may run empty
    tank_target: np.ndarray


class Bay(NamedTuple):
    """One open project, with the index of the first timer or rule that plans drive, and scratch space."""

    api: np.ndarray
    first: int
    halt: np.ndarray
    due: np.ndarray  # the time at which each row's timer fires
    tally: np.ndarray
    readings: np.ndarray
    totals: np.ndarray


def outcome_size(rig: Rig) -> int:
    return TANKS + 2 * len(rig.tank_node) + rig.leading_accounts


@helper
def period_at(rig: Rig, time: int) -> int:
    return (time + rig.pattern_start) // rig.pattern_step - rig.pattern_start // rig.pattern_step


@helper
def slot_at(rig: Rig, plan: np.ndarray, time: int) -> int:
    return min((time % DAY if rig.repeats else time) // rig.slot, plan.shape[1] - 1)


@helper
def _next_switch(rig: Rig, plan: np.ndarray, row: int, time: int) -> int:
    """The time of a pump's next control. In a plan that repeats, a pump that never switches has one a day."""
    slots, slot = plan.shape[1], slot_at(rig, plan, time)
    day_start = time - time % DAY if rig.repeats else 0
    for later in range(slot + 1, slot + slots if rig.repeats else slots):
        if plan[row, later % slots] != plan[row, slot]:
            return day_start + later // slots * DAY + later % slots * rig.slot
    return day_start + DAY if rig.repeats else _NEVER


@helper
def _next_change(rig: Rig, plan: np.ndarray, row: int, time: int, speed: float) -> int:
    """As `_next_switch`. EPANET does not stop for a control that a guard has forestalled, so that is passed over."""
    due = _next_switch(rig, plan, row, time)
    if due < _NEVER and rig.speeds[row, plan[row, slot_at(rig, plan, due)]] == speed:
        return _next_switch(rig, plan, row, due)
    return due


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
def has_fault(api: np.ndarray, rig: Rig, pump: int) -> bool:
    """One that is not allowed it."""
    fault = sensors.pump_fault(api, rig, pump)
    return fault != 0 and not (rig.may_block[pump] if fault == sensors.IS_BLOCKED else rig.may_overrun[pump])


@helper
def pump_faults(api: np.ndarray, rig: Rig) -> int:
    faults = 0
    for pump in range(len(rig.pump_link)):
        faults += has_fault(api, rig, pump)
    return faults


@helper
def weight_of(step: int) -> float:
    """The hours that a fault counts for. Even one that lasts no time must be felt."""
    return max(step, 300) / 3600


@helper
def capped(excess: float) -> float:
    return max(excess, 0.0) if excess < _WORST_EXCESS else _WORST_EXCESS


@helper
def _arm_timer(bay: Bay, rig: Rig, plan: np.ndarray, row: int, time: int) -> None:
    bay.due[row] = time
    if time < _NEVER:
        speed = rig.speeds[row, plan[row, slot_at(rig, plan, time)]]
        native.set_timer(bay.api, bay.first + row, rig.driven_link[row], speed, time)


@helper
def _watch_tanks(api: np.ndarray, rig: Rig, slack: float, hours: float, outcome: np.ndarray) -> None:
    tanks = len(rig.tank_node)
    for tank in range(tanks):
        level = sensors.tank_level(api, rig, tank)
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
def _begin(bay: Bay, rig: Rig, plan: np.ndarray, outcome: np.ndarray) -> None:
    by_level = len(rig.trigger) > 0
    if by_level:
        _set_triggers(bay.api, rig, bay.first, plan)
    native.restart(bay.api)
    for at in range(len(outcome)):
        outcome[at] = 0.0 if at < TANKS else -1e6
    for at in range(len(bay.tally)):
        bay.tally[at] = 0.0
    for at in range(len(bay.totals)):
        bay.totals[at] = 0.0
    for row in range(len(plan)):
        _arm_timer(bay, rig, plan, row, _NEVER if by_level else 0)
        if by_level:
            move_followers(bay.api, rig, row, plan[row, plan.shape[1] - 1])


@helper
def close_accounts(rig: Rig, totals: np.ndarray, outcome: np.ndarray) -> None:
    for account in range(min(len(totals), len(rig.account_sensor))):
        outcome[COST] += rig.account_price[account] * totals[account]
        excess = sensors.account_excess(rig, account, totals[account])
        if account < rig.leading_accounts:
            outcome[TANKS + 2 * len(rig.tank_node) + account] = max(excess, -1e6)
        else:
            outcome[SERVICE] += max(excess, 0.0)


@helper
def _run(bay: Bay, rig: Rig, slack: float, demand: np.ndarray, plan: np.ndarray, outcome: np.ndarray) -> None:
    """Each pump has one timer control, set anew after it fires, so EPANET steps just as on the written file."""
    api, due, guards_act = bay.api, bay.due, rig.repeats and rig.horizon > DAY
    _begin(bay, rig, plan, outcome)
    time, step, peak = 0, 0, 0.0
    for _ in range(rig.most_steps):
        for row in range(len(due)):
            if due[row] <= time:
                move_followers(api, rig, row, min(plan[row, slot_at(rig, plan, due[row])], 1))
        period = min(period_at(rig, time), len(demand) - 1)
        native.set_demand_multiplier(api, rig.demand_multiplier * demand[period])
        solved, balanced = native.solve(api, rig.accuracy)
        if solved < 0 or bay.halt[0]:
            break
        for row in range(len(due)):
            speed = native.value(api, GET_LINK, rig.driven_link[row], codes.SETTING)
            if due[row] <= time or guards_act:
                _arm_timer(bay, rig, plan, row, _next_change(rig, plan, row, time, speed))
            if time < rig.horizon:
                note_state(rig.switch_limits, bay.tally, row, speed > 0, time)
        power, rate, excess = 0.0, 0.0, 0.0
        for pump in range(len(rig.pump_link)):
            kilowatts = native.value(api, GET_LINK, rig.pump_link[pump], codes.ENERGY)
            power += kilowatts
            rate += kilowatts * rig.prices[period, pump]
        for gauge in range(len(rig.gauge_source)):
            excess = max(excess, capped(gauge_excess(api, rig, gauge) - slack))
        faults = pump_faults(api, rig)
        _watch_tanks(api, rig, slack, weight_of(step), outcome)
        sensors.read_accounts(api, rig, time, bay.readings)
        guards = sensors.conditions_held(api, rig, time)
        step = native.advance(api)
        # The tanks have moved on and the pumps have not, which is how a control sees a level that is reached.
        guards = max(guards, sensors.conditions_held(api, rig, time + step))
        sensors.add_to_accounts(rig, bay.readings, step, bay.totals)
        outcome[COST] += rate * step / 3600
        outcome[UNSOLVED] += 0.0 if balanced and rate == rate else weight_of(step)
        outcome[GAUGES] += excess * weight_of(step)
        outcome[PUMP_FAULTS] += faults * weight_of(step)
        outcome[GUARDS] += guards * weight_of(step)
        if step <= 0:
            break
        peak = max(peak, power)
        time += step
    close_accounts(rig, bay.totals, outcome)
    if time < rig.horizon or step > 0:
        outcome[UNSOLVED] += weight_of(rig.horizon - time)
        outcome[COST] *= rig.horizon / max(time, 1)  # a run that stops early must not look cheap
    outcome[COST] += peak * rig.demand_charge
    outcome[STARTS], over = close_tally(rig.switch_limits, bay.tally, rig.horizon)
    if len(rig.trigger):  # a timed plan's are counted before it is run
        outcome[PUMP_FAULTS] += OVER_HOURS * over


@kernel
def run_plans(bay: Bay, rig: Rig, slack: float, demand: np.ndarray, plans: np.ndarray, outcomes: np.ndarray) -> None:
    """Fill `outcomes` for a batch of plans. `demand` is a factor on all demands, by pattern period."""
    for at in range(len(plans)):
        _run(by_reference(bay), by_reference(rig), slack, demand, plans[at], outcomes[at])
