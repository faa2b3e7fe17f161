"""What a compiled run can watch.

A sensor is a kind and a position, and reads in SI. A *quantity* is a weighted sum of sensors. A *condition* is a list
of terms, each of which compares one sensor with a threshold; it holds when all of them do. An *integral* is one
sensor's sum over the run.
"""

import numpy as np

from epaopt.base.compiled import helper
from epaopt.base.units import DAY
from epaopt.engine import codes, native
from epaopt.engine.native import GET_LINK, GET_NODE
from epaopt.engine.recording import full_outflow
from epaopt.engine.run_spec import RunSpec

# Known without a solution: a tank's level, the speed of a plan's row, the time of day, and the time into the run
LEVEL, SPEED, CLOCK, ELAPSED = range(4)
# At a node or in a link. DRAWN is SUPPLY, but never negative. SETTING is in the model's units.
PRESSURE, SUPPLY, DRAWN, DEFICIT, FLOW, SETTING, VELOCITY = range(4, 11)
POWER, VOLUME = 11, 12  # a pump's kW, and what a tank holds at the end of a run
# These read 0 or 1: of a link, a tank, a pump, a pump, a junction and a pump
IS_OPEN, IS_EMPTY, IS_BLOCKED, IS_OVERRUN, IS_UNSUPPLIED, IS_RUNNING = range(13, 19)
# Only for integrals: all that the network leaks, a tank's outflow beyond what it holds, its inflow beyond its capacity
LEAKAGE, INVENTED, SPILLED = 19, 20, 21
# Only in a replay: at a node, the water's age and the model's own substance
AGE, CONCENTRATION = 22, 23
INFLOW, DELIVERY = 24, 25  # and into a tank, and through a pump while it delivers

ROUNDING_SECONDS = 2  # EPANET's steps are whole seconds, so a tank may overshoot its limits by this much flow
_LEAST_DEPTH = 0.1  # a condition that barely holds counts as one that holds by this much
_GREATEST_DEPTH = 1.0


@helper
def tank_level(api: np.ndarray, spec: RunSpec, tank: int) -> float:
    return native.value(api, GET_NODE, spec.tanks.node[tank], codes.HEAD) * spec.units.length - spec.tanks.bottom[tank]


@helper
def pump_fault(api: np.ndarray, spec: RunSpec, pump: int) -> int:
    """IS_BLOCKED, IS_OVERRUN or 0."""
    link = spec.pumps.link[pump]
    state = native.value(api, GET_LINK, link, codes.PUMP_STATE)
    if state == codes.PUMP_CLOSED or native.value(api, GET_LINK, link, codes.SETTING) == 0:
        return 0
    if state < codes.PUMP_CLOSED or native.value(api, GET_LINK, link, codes.FLOW) < spec.pumps.least_flow[pump]:
        return IS_BLOCKED
    return IS_OVERRUN if state == codes.XFLOW else 0


@helper
def _flag(holds: bool) -> float:
    return 1.0 if holds else 0.0


@helper
def row_speed(api: np.ndarray, spec: RunSpec, row: int) -> float:
    """For a valve, 1 unless it is shut. One that has closed by itself still has its setting."""
    link = spec.rows.link[row]
    setting = native.value(api, GET_LINK, link, codes.SETTING)
    if row < spec.rows.pumps:
        return setting
    is_closed = native.value(api, GET_LINK, link, codes.PUMP_STATE) == codes.PUMP_CLOSED
    return _flag(not is_closed or (setting > 0 and spec.rows.regulates[row]))


@helper
def read_clock(spec: RunSpec, kind: int, time: int) -> float:
    return float((time + spec.timing.start_clock) % DAY if kind == CLOCK else time)


@helper
def read_sensor(api: np.ndarray, spec: RunSpec, kind: int, at: int, time: int) -> float:
    if kind in (LEVEL, IS_EMPTY):
        level = tank_level(api, spec, at)
        return level if kind == LEVEL else _flag(level <= spec.tanks.empty[at])
    if kind in (CLOCK, ELAPSED):
        return read_clock(spec, kind, time)
    if kind in (IS_BLOCKED, IS_OVERRUN):
        return _flag(pump_fault(api, spec, at) == kind)
    if kind in (PRESSURE, IS_UNSUPPLIED):
        pressure = native.value(api, GET_NODE, at, codes.PRESSURE) * spec.units.pressure
        return pressure if kind == PRESSURE else _flag(pressure < 0)
    if kind in (SPEED, SETTING):
        return row_speed(api, spec, at) if kind == SPEED else native.value(api, GET_LINK, at, codes.SETTING)
    if kind in (IS_OPEN, IS_RUNNING):
        return _flag(native.value(api, GET_LINK, at if kind == IS_OPEN else spec.pumps.link[at], codes.STATUS) > 0)
    if kind == POWER:
        return native.value(api, GET_LINK, spec.pumps.link[at], codes.ENERGY)
    if kind == VELOCITY:
        return native.value(api, GET_LINK, at, codes.VELOCITY) * spec.units.velocity
    if kind == FLOW:
        return abs(native.value(api, GET_LINK, at, codes.FLOW)) * spec.units.flow
    if kind == DEFICIT:
        return max(native.value(api, GET_NODE, at, codes.DEMANDDEFICIT), 0.0) * spec.units.flow
    if kind == LEAKAGE:
        start, step = spec.timing.pattern_start, spec.timing.pattern_step
        period = min((start + time) // step - start // step, len(spec.leaks.demand) - 1)
        return full_outflow(api, spec.leaks.node) * spec.units.flow - spec.leaks.demand[period]
    outflow = (
        -native.value(api, GET_NODE, spec.tanks.node[at] if kind >= INVENTED else at, codes.DEMAND) * spec.units.flow
    )
    if kind == SPILLED:
        return -outflow
    return max(outflow, 0.0) if kind == DRAWN else outflow


@helper
def read_quantity(api: np.ndarray, spec: RunSpec, quantity: int) -> float:
    start, sensor, weight = spec.quantities.start, spec.quantities.sensor, spec.quantities.weight
    if sensor[start[quantity], 0] == PRESSURE and start[quantity + 1] == start[quantity] + 1:  # nearly all are
        return (
            native.value(api, GET_NODE, sensor[start[quantity], 1], codes.PRESSURE)
            * spec.units.pressure
            * weight[start[quantity]]
        )
    total = 0.0
    for term in range(start[quantity], start[quantity + 1]):
        total += weight[term] * read_sensor(api, spec, sensor[term, 0], sensor[term, 1], 0)
    return total


@helper
def term_depth(spec: RunSpec, term: int, reading: float) -> float:
    """How far past its threshold a term's reading is. The term holds if that is positive."""
    return (reading - spec.conditions.test[term, 0]) * spec.conditions.test[term, 1]


@helper
def condition_weight(depth: float) -> float:
    """What a condition counts for, given the least depth of its terms."""
    return min(depth, _GREATEST_DEPTH) + _LEAST_DEPTH if depth > 0 else 0.0


@helper
def conditions_held(api: np.ndarray, spec: RunSpec, time: int) -> float:
    total = 0.0
    for condition in range(len(spec.conditions.start) - 1):
        depth = _GREATEST_DEPTH
        for term in range(spec.conditions.start[condition], spec.conditions.start[condition + 1]):
            reading = read_sensor(api, spec, spec.conditions.sensor[term, 0], spec.conditions.sensor[term, 1], time)
            depth = min(depth, term_depth(spec, term, reading))
            if depth <= 0:
                break
        total += condition_weight(depth)
    return total


@helper
def read_integrals(api: np.ndarray, spec: RunSpec, time: int, readings: np.ndarray) -> None:
    """For each integral: its sensor's reading, and for a tank's balance the volume that may pass uncounted."""
    for integral in range(len(spec.integrals.sensor)):
        kind, at = spec.integrals.sensor[integral, 0], spec.integrals.sensor[integral, 1]
        readings[integral, 0] = read_sensor(api, spec, kind, at, time)
        if kind >= INVENTED:
            held = native.value(api, GET_NODE, spec.tanks.node[at], codes.TANKVOLUME)
            held = (held - native.value(api, GET_NODE, spec.tanks.node[at], codes.MINVOLUME)) * spec.units.length**3
            readings[integral, 1] = max(held if kind == INVENTED else spec.tanks.capacity[at] - held, 0.0)


@helper
def add_to_integrals(spec: RunSpec, readings: np.ndarray, seconds: int, totals: np.ndarray) -> None:
    for integral in range(len(spec.integrals.sensor)):
        if spec.integrals.sensor[integral, 0] >= INVENTED:
            passed = readings[integral, 0] * max(seconds - ROUNDING_SECONDS, 0)
            totals[integral] += max(passed - readings[integral, 1], 0.0)
        else:
            totals[integral] += readings[integral, 0] * seconds


@helper
def integral_excess(spec: RunSpec, integral: int, total: float) -> float:
    """How far an integral is outside its bounds, in its own unit; negative inside."""
    bounds = spec.integrals.bounds
    return max(bounds[integral, 0] - total, total - bounds[integral, 1]) / bounds[integral, 2]
