"""The compiled loop that runs pump plans in EPANET.

A plan is a uint8 array with a row for each scheduled pump and a column for each time slot. An entry
picks one of that pump's speeds; 0 is off. An outcome is a vector: the cost and the starts, then one entry for
each thing that can be wrong, positive by how wrong it is.
"""

from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel
from epaopt.base.units import DAY
from epaopt.engine import codes, native, sensors
from epaopt.engine.native import GET_LINK
from epaopt.engine.run_spec import RunSpec

# An outcome: cost; starts; hours unsolved; limit excess x hours; hours of pump faults; hours for which a guard would
# act; the excess of the lesser integrals.
# Then for each tank how far (m) its lowest level is under its floor; then how far its last level is under its
# target; then each leading integral's excess.
COST, STARTS, UNSOLVED, QUANTITIES, PUMP_FAULTS, GUARDS, SERVICE, TANKS = range(8)
_WORST_EXCESS = 10.0  # a starved junction's pressure is a meaningless number, so excess is cut off here
_NEVER = 2**60


class Log(NamedTuple):
    """What the `probes` (getter, position and property) read at each step of a run, and then each quantity.

    A step that begins less than `spacing` seconds after the last one logged takes its place.
    """

    probes: np.ndarray
    spacing: int
    times: np.ndarray
    trials: np.ndarray
    readings: np.ndarray
    rows: np.ndarray  # how many are filled


NO_LOG = Log(
    np.zeros((0, 3), np.int64),
    0,
    np.zeros(0, np.int64),
    np.zeros(0, np.int64),
    np.zeros((0, 0), np.float32),
    np.zeros(1, np.int64),
)


class Workspace(NamedTuple):
    """One open project, with the index of the first timer that plans drive, and scratch space."""

    api: np.ndarray
    first: int
    halt: np.ndarray
    due: np.ndarray  # the time at which each row's timer fires
    readings: np.ndarray
    totals: np.ndarray
    power: np.ndarray  # by demand charge: the present one, and then the peak
    log: Log


def outcome_size(spec: RunSpec) -> int:
    return TANKS + 2 * len(spec.tanks.node) + spec.integrals.leading


@helper
def period_at(spec: RunSpec, time: int) -> int:
    return (
        time + spec.timing.pattern_start
    ) // spec.timing.pattern_step - spec.timing.pattern_start // spec.timing.pattern_step


@helper
def slot_at(spec: RunSpec, plan: np.ndarray, time: int) -> int:
    return min((time % DAY if spec.timing.repeats else time + spec.timing.phase) // spec.timing.slot, plan.shape[1] - 1)


@helper
def _next_switch(spec: RunSpec, plan: np.ndarray, row: int, time: int) -> int:
    """The time of a pump's next control. In a plan that repeats, a pump that never switches has one a day."""
    slots, slot = plan.shape[1], slot_at(spec, plan, time)
    day_start = time - time % DAY if spec.timing.repeats else 0
    for later in range(slot + 1, slot + slots if spec.timing.repeats else slots):
        if plan[row, later % slots] != plan[row, slot]:
            return day_start + later // slots * DAY + later % slots * spec.timing.slot - spec.timing.phase
    return day_start + DAY if spec.timing.repeats else _NEVER


@helper
def move_followers(api: np.ndarray, spec: RunSpec, row: int, on: int) -> None:
    for at in range(len(spec.followers.link)):
        if spec.followers.row[at] == row:
            native.set_link(api, spec.followers.link[at], spec.followers.code[at, on], spec.followers.value[at, on])


@helper
def quantity_excess(api: np.ndarray, spec: RunSpec, quantity: int) -> float:
    """How far a watched value is outside its limits; negative inside."""
    limits, seen = spec.quantities.bounds, sensors.read_quantity(api, spec, quantity)
    return max(limits[quantity, 0] - seen, seen - limits[quantity, 1])


@helper
def has_fault(api: np.ndarray, spec: RunSpec, pump: int) -> bool:
    """One that is not allowed it."""
    fault = sensors.pump_fault(api, spec, pump)
    return fault != 0 and not (
        spec.pumps.may_block[pump] if fault == sensors.IS_BLOCKED else spec.pumps.may_overrun[pump]
    )


@helper
def pump_faults(api: np.ndarray, spec: RunSpec) -> int:
    faults = 0
    for pump in range(len(spec.pumps.link)):
        faults += has_fault(api, spec, pump)
    return faults


@helper
def weight_of(step: int) -> float:
    """The hours that a fault counts for. Even one that lasts no time must be felt."""
    return max(step, 300) / 3600


@helper
def capped(excess: float) -> float:
    return max(excess, 0.0) if excess < _WORST_EXCESS else _WORST_EXCESS


@helper
def _arm_timer(workspace: Workspace, spec: RunSpec, plan: np.ndarray, row: int, time: int) -> None:
    workspace.due[row] = time
    if time < _NEVER:
        speed = spec.rows.speeds[row, plan[row, slot_at(spec, plan, time)]]
        native.set_timer(workspace.api, workspace.first + row, spec.rows.link[row], speed, time)


@helper
def _watch_tanks(api: np.ndarray, spec: RunSpec, tolerance: float, hours: float, outcome: np.ndarray) -> None:
    tanks = len(spec.tanks.node)
    for tank in range(tanks):
        level = sensors.tank_level(api, spec, tank)
        under = spec.tanks.floor[tank] - level
        if under > 0:  # an empty tank falls no further, so the time that it stays so stands in for depth
            under = max(outcome[TANKS + tank], under) + 0.1 * hours
        outcome[TANKS + tank] = max(outcome[TANKS + tank], under)
        outcome[TANKS + tanks + tank] = spec.tanks.target[tank] - tolerance - level


@helper
def _log_step(api: np.ndarray, spec: RunSpec, log: Log, time: int) -> None:
    row = log.rows[0] - 1
    if row < 0 or time >= log.times[row] + log.spacing:
        row += 1
        if row == len(log.times):
            return
        log.times[row], log.rows[0] = time, row + 1
    log.trials[row] = native.trials(api)
    for at in range(len(log.probes)):
        log.readings[row, at] = native.value(api, log.probes[at, 0], log.probes[at, 1], log.probes[at, 2])
    for quantity in range(len(spec.quantities.bounds)):
        log.readings[row, len(log.probes) + quantity] = sensors.read_quantity(api, spec, quantity)


@helper
def _begin(workspace: Workspace, spec: RunSpec, plan: np.ndarray, outcome: np.ndarray) -> None:
    native.restart(workspace.api)
    workspace.log.rows[0] = 0
    for at in range(len(outcome)):
        outcome[at] = 0.0 if at < TANKS else -1e6
    for at in range(len(workspace.totals)):
        workspace.totals[at] = 0.0
    for row in range(len(plan)):
        _arm_timer(workspace, spec, plan, row, 0)


@helper
def add_power(spec: RunSpec, pump: int, kilowatts: float, drawn: np.ndarray) -> None:
    for charge in range(len(drawn)):
        drawn[charge] += spec.charges.pump[charge, pump] * kilowatts


@helper
def read_meters(spec: RunSpec, period: int, drawn: np.ndarray, peaks: np.ndarray) -> float:
    """Notes the peaks, and gives what surpluses save in an hour. This uses up what is `drawn`."""
    saved = 0.0
    for charge in range(len(drawn)):
        others = spec.charges.others[period, charge]
        saved += spec.charges.gain[period, charge] * min(drawn[charge], max(-others, 0.0))
        peaks[charge] = max(peaks[charge], (drawn[charge] + others) * spec.charges.period[period, charge])
        drawn[charge] = 0.0
    return saved


@helper
def charges_due(spec: RunSpec, peaks: np.ndarray) -> float:
    total = spec.charges.constant
    for charge in range(len(peaks)):
        total += spec.charges.rate[charge] * max(peaks[charge], spec.charges.floor[charge])
    return total


@helper
def close_integrals(spec: RunSpec, totals: np.ndarray, outcome: np.ndarray) -> None:
    for integral in range(min(len(totals), len(spec.integrals.sensor))):
        outcome[COST] += spec.integrals.price[integral] * totals[integral]
        excess = sensors.integral_excess(spec, integral, totals[integral])
        if integral < spec.integrals.leading:
            outcome[TANKS + 2 * len(spec.tanks.node) + integral] = max(excess, -1e6)
        else:
            outcome[SERVICE] += max(excess, 0.0)


@helper
def _run(
    workspace: Workspace, spec: RunSpec, tolerance: float, demand: np.ndarray, plan: np.ndarray, outcome: np.ndarray
) -> None:
    """Each pump has one timer control, set anew after it fires, so EPANET steps just as on the written file."""
    api, due = workspace.api, workspace.due
    _begin(workspace, spec, plan, outcome)
    time, step, drawn, peaks = 0, 0, workspace.power[0], workspace.power[1]
    for charge in range(len(peaks)):
        drawn[charge] = peaks[charge] = 0.0
    for _ in range(spec.timing.most_steps):
        for row in range(len(due)):
            if due[row] <= time:
                move_followers(api, spec, row, min(plan[row, slot_at(spec, plan, due[row])], 1))
                if row >= spec.rows.pumps:  # the toolkit's timers cannot open or close a valve, but only end a step
                    native.set_timer(api, workspace.first + row, spec.rows.link[row], 0.0, spec.timing.horizon + DAY)
        period = min(period_at(spec, time), len(demand) - 1)
        native.set_demand_multiplier(api, spec.demand_multiplier * demand[period])
        solved, balanced = native.solve(api, spec.accuracy)
        if solved < 0 or workspace.halt[0]:
            break
        for row in range(len(due)):
            if due[row] <= time:
                _arm_timer(workspace, spec, plan, row, _next_switch(spec, plan, row, time))
        rate, excess = 0.0, 0.0
        for pump in range(len(spec.pumps.link)):
            kilowatts = native.value(api, GET_LINK, spec.pumps.link[pump], codes.ENERGY)
            add_power(spec, pump, kilowatts, drawn)
            rate += kilowatts * spec.prices[period, pump]
        for quantity in range(len(spec.quantities.bounds)):
            excess = max(excess, capped(quantity_excess(api, spec, quantity) - tolerance))
        faults = pump_faults(api, spec)
        _log_step(api, spec, workspace.log, time)
        _watch_tanks(api, spec, tolerance, weight_of(step), outcome)
        sensors.read_integrals(api, spec, time, workspace.readings)
        guards = sensors.conditions_held(api, spec, time)
        step = native.advance(api)
        # The tanks have moved on and the pumps have not, which is how a control sees a level that is reached.
        guards = max(guards, sensors.conditions_held(api, spec, time + step))
        sensors.add_to_integrals(spec, workspace.readings, step, workspace.totals)
        outcome[COST] += rate * step / 3600
        outcome[UNSOLVED] += 0.0 if balanced and rate == rate else weight_of(step)
        outcome[QUANTITIES] += excess * weight_of(step)
        outcome[PUMP_FAULTS] += faults * weight_of(step)
        outcome[GUARDS] += guards * weight_of(step)
        if step <= 0:
            break
        outcome[COST] -= read_meters(spec, period, drawn, peaks) * step / 3600
        time += step
    close_integrals(spec, workspace.totals, outcome)
    if time < spec.timing.horizon or step > 0:
        outcome[UNSOLVED] += weight_of(spec.timing.horizon - time)
        outcome[COST] *= spec.timing.horizon / max(time, 1)  # a run that stops early must not look cheap
    outcome[COST] += charges_due(spec, peaks)
    for row in range(spec.rows.pumps):
        for slot in range(plan.shape[1]):
            outcome[STARTS] += plan[row, slot] > 0 and plan[row, slot - 1] == 0


@kernel
def run_plans(
    workspace: Workspace, spec: RunSpec, tolerance: float, demand: np.ndarray, plans: np.ndarray, outcomes: np.ndarray
) -> None:
    """Fill `outcomes` for a batch of plans. `demand` is a factor on all demands, by pattern period."""
    for at in range(len(plans)):
        _run(by_reference(workspace), by_reference(spec), tolerance, demand, plans[at], outcomes[at])
