"""How far the solution that a project holds is from a design's limits, in metres of pressure or their like."""

import math

import numpy as np

from epaopt.base.compiled import helper
from epaopt.engine import codes, native
from epaopt.engine import design_spec as s
from epaopt.engine.design_spec import DesignSpec
from epaopt.engine.native import GET_LINK, GET_NODE

_WORST = 100.0  # m: a starved junction's pressure is a meaningless number
_PER_VELOCITY = 5.0  # m of pressure that weigh as much as 1 m/s
_PER_PUMP = 10.0  # and as much as a pump that gives nothing
_ANY_FAULT = 0.1


@helper
def _bound(spec: DesignSpec, node: int, low: float, high: float, gain: float, shape: float) -> None:
    """Judge a node's pressure. Where the station's head is still open, its limits bound that head."""
    figures, pressure = spec.figures, spec.pressure[node]
    if not spec.loads.is_reached[node]:
        return
    figures[s.MARGIN] = min(figures[s.MARGIN], pressure - low, high - pressure)
    if spec.station.lifted[node]:
        figures[s.NEED] = max(figures[s.NEED], (gain + low - pressure) / shape)
        figures[s.CEILING] = min(figures[s.CEILING], (gain + high - pressure) / shape)
    elif not low <= pressure <= high:
        excess = max(low - pressure, pressure - high)
        figures[s.BROKEN] += excess if excess < _WORST else _WORST


@helper
def _judge_flows(spec: DesignSpec, api: np.ndarray) -> None:
    bounds, pipes = spec.bounds, spec.pipes
    for at in range(len(bounds.links)):
        pipe = bounds.links[at, 1]
        entry = 0 if pipe < 0 else pipes.applied[pipe]
        if pipe < 0 or pipes.diameter[pipe, entry] > 0:
            speed = native.value(api, GET_LINK, bounds.links[at, 0], codes.VELOCITY) * spec.units.velocity
            excess = max(bounds.min_velocity[at] - speed, speed - bounds.max_velocity[at, entry])
            spec.figures[s.BROKEN] += min(_PER_VELOCITY * max(excess, 0.0), _WORST)
    for at in range(len(bounds.sources)):
        supply = -native.value(api, GET_NODE, bounds.sources[at], codes.DEMAND) * spec.units.flow
        excess = max(bounds.min_supply[at] - supply, supply - bounds.max_supply[at])
        spec.figures[s.BROKEN] += min(bounds.per_flow * max(excess, 0.0), _WORST)


@helper
def judge_step(spec: DesignSpec, api: np.ndarray, case: int) -> float:
    """Gives the station's power as a share of its design power."""
    station, bounds, pipes, gain, shape, duty = spec.station, spec.bounds, spec.pipes, 0.0, 1.0, 1.0
    if station.mode != s.NO_STATION:
        gain = native.value(api, GET_NODE, station.ends[1], codes.HEAD)
        gain = (gain - native.value(api, GET_NODE, station.ends[0], codes.HEAD)) * spec.units.length
    if station.mode == s.HOLDS_FLOW and case == 0:
        spec.figures[s.NEED] = max(spec.figures[s.NEED], gain)
    elif station.mode == s.HOLDS_PRESSURE:
        share = 0.0
        for link in station.links:
            share += native.value(api, GET_LINK, link, codes.FLOW) * spec.units.flow / station.design_flow
        shape = max((4 - share * share) / 3, 0.05)  # EPANET's curve through one point
        duty = share * shape
    spec.figures[s.MARGIN] = math.inf
    for node in bounds.nodes:
        spec.pressure[node] = native.value(api, GET_NODE, node, codes.PRESSURE) * spec.units.pressure
        _bound(spec, node, bounds.min_pressure[case, node], bounds.max_pressure[case, node], gain, shape)
    for pipe in range(len(pipes.link) if pipes.has_classes else 0):
        limit = pipes.pressure_class[pipe, pipes.applied[pipe]]
        for end in range(2 if limit < math.inf else 0):
            _bound(spec, pipes.ends[pipe, end], -math.inf, limit, gain, shape)
    if bounds.in_service[case]:
        _judge_flows(spec, api)
    return duty


@helper
def watch_service(spec: DesignSpec) -> float:
    """Note the faults of tanks and pumps in the normal run. Gives the kW of the pumps that keep their curves."""
    api, service, units, tanks, power = spec.apis[0], spec.service, spec.units, spec.loads.stateful, 0.0
    faults = service.faults
    for tank in range(len(service.empty_level)):
        node = tanks.tank_node[tank]
        level = (native.value(api, GET_NODE, node, codes.HEAD) - tanks.tank_shape[tank, 0]) * units.length
        recovery = level if spec.duration else native.value(api, GET_NODE, node, codes.DEMAND) * units.flow
        faults[tank, s.NOW] = level <= service.empty_level[tank]
        faults[tank, s.SHORT] = service.least_recovery[tank] - recovery  # that of the last step counts
    for pump in range(len(service.pumps)):
        link, at = service.pumps[pump], len(service.empty_level) + s.PUMP_FAULTS * pump
        state, flow = native.value(api, GET_LINK, link, codes.PUMP_STATE), native.value(api, GET_LINK, link, codes.FLOW)
        is_on = state != codes.PUMP_CLOSED and native.value(api, GET_LINK, link, codes.SETTING) > 0
        is_blocked = is_on and (state < codes.PUMP_CLOSED or flow * units.flow < service.trickle[pump])
        short = 1 - flow * units.flow / service.least_flow[pump] if is_on and not is_blocked else 0.0
        faults[at + s.THROTTLED, s.NOW] = short > 0
        faults[at + s.THROTTLED, s.SHORT] = max(faults[at + s.THROTTLED, s.SHORT], short)
        faults[at + s.BLOCKED, s.NOW], faults[at + s.BLOCKED, s.SHORT] = is_blocked, 1.0
        faults[at + s.OVERRUN, s.NOW] = is_on and state == codes.XFLOW
        power += native.value(api, GET_LINK, link, codes.ENERGY) if is_on else 0.0
    return power


@helper
def lost_service(spec: DesignSpec, ended: bool) -> float:
    """By how much tanks and pumps have broken their limits so far."""
    service, tanks, broken = spec.service, len(spec.service.empty_level), 0.0
    for at in range(len(service.faults)):
        over, short = service.faults[at, s.HOURS] - service.excused_hours[at], service.faults[at, s.SHORT]
        if over > 0:
            broken += _ANY_FAULT + over + (_PER_PUMP * short if at >= tanks else 0.0)
        if at < tanks and ended:
            broken += min(service.per_recovery * max(short, 0.0), _WORST)
    return broken
