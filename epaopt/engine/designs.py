"""The compiled loop that runs pipe designs in EPANET.

A design picks an entry for each group of pipes. Each case has a project of its own. The first is the model's run, and
the others are moments of it. A load is a case with one hydrant drawing, or with none.
"""

import math
from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel
from epaopt.base.units import HOUR
from epaopt.engine import codes, moments, native
from epaopt.engine.moments import Stateful
from epaopt.engine.native import GET_LINK, GET_NODE

# An outcome. The head is the pumping station's at its design flow, and the running cost is part of the cost.
COST, VIOLATION, HEAD, RUNNING, RESILIENCE, OUTCOME = range(6)
NO_STATION, HOLDS_FLOW, HOLDS_PRESSURE = range(3)
_WORST = 100.0  # m: a starved junction's pressure is a meaningless number
_UNSOLVED = 1e4
_PER_VELOCITY = 5.0  # m of pressure that weigh as much as 1 m/s
_PER_PUMP = 10.0  # and as much as a pump that gives nothing
_ANY_FAULT = 0.1
# Of each tank, and then of each pump: whether it is at fault now, for how many hours it was, and its worst shortfall
_NOW, _HOURS, _SHORT = range(3)
# Running figures of one design
_BROKEN, _NEED, _CEILING, _PEAK_KW, _MEAN_KW, _MEAN_DUTY, _RESILIENCE = range(7)


class DesignSpec(NamedTuple):
    """Values that go to EPANET are in the model's units; limits are in SI."""

    apis: np.ndarray  # by case
    duration: int
    most_steps: int
    accuracy: float
    units: np.ndarray  # pressure, velocity, length and flow
    # Cases and loads
    case_time: np.ndarray
    case_levels: np.ndarray
    case_closed: np.ndarray
    case_draw: np.ndarray  # as a base demand
    case_limits_pipes: np.ndarray
    load: np.ndarray  # its case, its hydrant, and the hydrant's demand that draws, or 0
    load_residual: np.ndarray
    binds: np.ndarray  # whether a load has broken a limit in some design
    stateful: Stateful
    states: np.ndarray  # by case
    # Sized pipes, and the entry that each has in the projects now
    pipe_link: np.ndarray
    pipe_group: np.ndarray
    pipe_ends: np.ndarray
    pipe_minor_loss: np.ndarray
    pipe_switched: np.ndarray  # whether the design opens and closes it
    applied: np.ndarray
    # By pipe and entry
    diameter: np.ndarray
    roughness: np.ndarray
    pressure_class: np.ndarray
    has_classes: bool
    group_cost: np.ndarray  # by group and entry
    # Limits. Pressures are by case and node.
    watched_node: np.ndarray
    min_pressure: np.ndarray
    max_pressure: np.ndarray
    watched_link: np.ndarray  # with the sized pipe that it is, or -1
    min_velocity: np.ndarray
    max_velocity: np.ndarray  # by watched link and entry
    # Service: by tank, by pump that keeps its curve, and by both
    empty_level: np.ndarray
    least_recovery: np.ndarray  # the level at the end or, in a steady model, the inflow
    per_recovery: float
    least_flow: np.ndarray
    excused_hours: np.ndarray
    # Pumps that keep their curves, and the cost of a kW of their peak and of their mean power
    pump_link: np.ndarray
    power_cost: np.ndarray
    # The pumping station that is designed
    station_mode: int
    station_ends: np.ndarray
    station_link: np.ndarray
    design_flow: float
    lifted: np.ndarray  # by node: whether its head moves with the station's, where the station holds pressure
    head_step: float
    head_cost: np.ndarray  # at each multiple of `head_step`: capital, and running at the design flow
    # For network resilience, else empty: every pipe's ends, its diameter, and the sized pipe that it is or -1
    all_pipes: np.ndarray
    all_diameters: np.ndarray
    required_head: np.ndarray  # by node; NaN at a source
    # Scratch
    sizes_at: np.ndarray  # by node: the sum of its pipes' diameters, the largest, and their number
    pressure: np.ndarray
    faults: np.ndarray
    figures: np.ndarray


@helper
def _apply(spec: DesignSpec, design: np.ndarray) -> None:
    for pipe in range(len(spec.pipe_link)):
        entry, before, link = design[spec.pipe_group[pipe]], spec.applied[pipe], spec.pipe_link[pipe]
        if entry == before:
            continue
        spec.applied[pipe] = entry
        present = 1.0 if spec.diameter[pipe, entry] > 0 else 0.0
        for case in range(len(spec.apis)):
            api = spec.apis[case]
            if spec.pipe_switched[pipe]:
                native.set_link(api, link, codes.INITSTATUS, present)
                native.set_link(api, link, codes.STATUS, present)
            if present:
                native.set_link(api, link, codes.DIAMETER, spec.diameter[pipe, entry])
                roughness = spec.roughness[pipe, entry]
                if before < 0 or roughness != spec.roughness[pipe, before] or spec.pipe_switched[pipe]:
                    native.set_link(api, link, codes.ROUGHNESS, roughness)
                if spec.pipe_minor_loss[pipe]:  # EPANET rescales it, and the rounding errors would pile up
                    native.set_link(api, link, codes.MINORLOSS, spec.pipe_minor_loss[pipe])


@helper
def _bound(spec: DesignSpec, node: int, low: float, high: float, gain: float, shape: float) -> None:
    """Judge a node's pressure. Where the station's head is still open, its limits bound that head."""
    figures, pressure = spec.figures, spec.pressure[node]
    if spec.lifted[node]:
        figures[_NEED] = max(figures[_NEED], (gain + low - pressure) / shape)
        figures[_CEILING] = min(figures[_CEILING], (gain + high - pressure) / shape)
    elif not low <= pressure <= high:
        excess = max(low - pressure, pressure - high)
        figures[_BROKEN] += excess if excess < _WORST else _WORST


@helper
def _judge_step(spec: DesignSpec, case: int) -> float:
    """Gives the station's power as a share of its design power."""
    api, gain, shape, duty = spec.apis[case], 0.0, 1.0, 1.0
    if spec.station_mode != NO_STATION:
        gain = native.value(api, GET_NODE, spec.station_ends[1], codes.HEAD)
        gain = (gain - native.value(api, GET_NODE, spec.station_ends[0], codes.HEAD)) * spec.units[2]
    if spec.station_mode == HOLDS_FLOW and case == 0:
        spec.figures[_NEED] = max(spec.figures[_NEED], gain)
    elif spec.station_mode == HOLDS_PRESSURE:
        share = 0.0
        for link in spec.station_link:
            share += native.value(api, GET_LINK, link, codes.FLOW) * spec.units[3] / spec.design_flow
        shape = max((4 - share * share) / 3, 0.05)  # EPANET's curve through one point
        duty = share * shape
    for node in spec.watched_node:
        spec.pressure[node] = native.value(api, GET_NODE, node, codes.PRESSURE) * spec.units[0]
        _bound(spec, node, spec.min_pressure[case, node], spec.max_pressure[case, node], gain, shape)
    for pipe in range(len(spec.pipe_link) if spec.has_classes else 0):
        limit = spec.pressure_class[pipe, spec.applied[pipe]]
        for end in range(2 if limit < math.inf else 0):
            _bound(spec, spec.pipe_ends[pipe, end], -math.inf, limit, gain, shape)
    for at in range(len(spec.watched_link) if spec.case_limits_pipes[case] else 0):
        pipe = spec.watched_link[at, 1]
        entry = 0 if pipe < 0 else spec.applied[pipe]
        if pipe < 0 or spec.diameter[pipe, entry] > 0:
            speed = native.value(api, GET_LINK, spec.watched_link[at, 0], codes.VELOCITY) * spec.units[1]
            excess = max(spec.min_velocity[at] - speed, speed - spec.max_velocity[at, entry])
            spec.figures[_BROKEN] += min(_PER_VELOCITY * max(excess, 0.0), _WORST)
    return duty


@helper
def _watch_service(spec: DesignSpec) -> float:
    """Note the faults of tanks and pumps in the normal run. Gives the kW of the pumps that keep their curves."""
    api, faults, tanks, power = spec.apis[0], spec.faults, len(spec.empty_level), 0.0
    for tank in range(tanks):
        node = spec.stateful.tank_node[tank]
        level = (native.value(api, GET_NODE, node, codes.HEAD) - spec.stateful.tank_shape[tank, 0]) * spec.units[2]
        recovery = level if spec.duration else native.value(api, GET_NODE, node, codes.DEMAND) * spec.units[3]
        faults[tank, _NOW] = level <= spec.empty_level[tank]
        faults[tank, _SHORT] = spec.least_recovery[tank] - recovery  # that of the last step counts
    for pump in range(len(spec.pump_link)):
        link, at = spec.pump_link[pump], tanks + pump
        state = native.value(api, GET_LINK, link, codes.PUMP_STATE)
        faults[at, _NOW] = 0.0
        if state != codes.PUMP_CLOSED and native.value(api, GET_LINK, link, codes.SETTING) > 0:
            short = 1 - native.value(api, GET_LINK, link, codes.FLOW) * spec.units[3] / spec.least_flow[pump]
            faults[at, _NOW] = short > 0 or state == codes.XFLOW
            faults[at, _SHORT] = max(faults[at, _SHORT], short)
            power += native.value(api, GET_LINK, link, codes.ENERGY)
    return power


@helper
def _lost_service(spec: DesignSpec, ended: bool) -> float:
    """By how much tanks and pumps have broken their limits so far."""
    faults, tanks, broken = spec.faults, len(spec.empty_level), 0.0
    for at in range(len(faults)):
        over = faults[at, _HOURS] - spec.excused_hours[at]
        if over > 0:
            broken += _ANY_FAULT + over + (_PER_PUMP * faults[at, _SHORT] if at >= tanks else 0.0)
        if at < tanks and ended:
            broken += min(spec.per_recovery * max(faults[at, _SHORT], 0.0), _WORST)
    return broken


@helper
def _resilience(spec: DesignSpec, pumped: float) -> float:
    """Prasad and Park (2004): the power to spare at the demands, weighted by how alike a junction's pipes are."""
    api, sizes = spec.apis[0], spec.sizes_at
    for node in range(len(sizes)):
        sizes[node, 0] = sizes[node, 1] = sizes[node, 2] = 0.0
    for pipe in range(len(spec.all_pipes)):
        sized = spec.all_pipes[pipe, 2]
        diameter = spec.all_diameters[pipe] if sized < 0 else spec.diameter[sized, spec.applied[sized]]
        for end in range(2 if diameter else 0):
            node = spec.all_pipes[pipe, end]
            sizes[node, 0], sizes[node, 1], sizes[node, 2] = (
                sizes[node, 0] + diameter,
                max(sizes[node, 1], diameter),
                sizes[node, 2] + 1,
            )
    spare, available = 0.0, pumped
    for node in range(len(sizes)):
        flow, head = native.value(api, GET_NODE, node, codes.DEMAND), native.value(api, GET_NODE, node, codes.HEAD)
        required = head if math.isnan(spec.required_head[node]) else spec.required_head[node]
        spare += (
            flow * (head - required) * (sizes[node, 0] / (sizes[node, 1] * sizes[node, 2]) if sizes[node, 2] else 1.0)
        )
        available -= flow * required
    return spare / available


@helper
def _pumped_power(spec: DesignSpec) -> float:
    """Flow times head, in the model's units."""
    total = 0.0
    for links in (spec.pump_link, spec.station_link):
        for link in links:
            flow = native.value(spec.apis[0], GET_LINK, link, codes.FLOW)
            total -= flow * native.value(spec.apis[0], GET_LINK, link, codes.HEADLOSS)
    return total


@helper
def pipe_cost(spec: DesignSpec, design: np.ndarray) -> float:
    total = 0.0
    for group in range(len(design)):
        total += spec.group_cost[group, design[group]]
    return total


@helper
def _run_normal(spec: DesignSpec, afresh: bool, tolerated: float) -> None:
    api, figures, duration, time = spec.apis[0], spec.figures, spec.duration, 0
    for at in range(len(spec.faults)):
        spec.faults[at, _HOURS] = spec.faults[at, _SHORT] = 0.0
    if afresh or duration:
        native.restart(api)
    for _ in range(spec.most_steps):
        solved, balanced = native.solve(api, spec.accuracy)
        if solved < 0 or not balanced:
            native.restart(api)  # such flows are no start for the next design
            break
        duty, power = _judge_step(spec, 0), _watch_service(spec)
        for case in range(1, len(spec.apis)):
            if time <= spec.case_time[case]:
                moments.capture(api, spec.stateful, spec.states[case])
        if len(spec.all_pipes):
            figures[_RESILIENCE] = min(figures[_RESILIENCE], _resilience(spec, _pumped_power(spec)))
        step = native.advance(api) if duration else 0
        if step or not duration:
            figures[_PEAK_KW] = max(figures[_PEAK_KW], power)
            figures[_MEAN_KW] += power * (step / duration if duration else 1.0)
            figures[_MEAN_DUTY] += duty * (step / duration if duration else 1.0)
        for at in range(len(spec.faults)):
            spec.faults[at, _HOURS] += spec.faults[at, _NOW] * max(step, 1) / HOUR
        time += step
        if step <= 0 and time < duration:
            break
        lost = _lost_service(spec, step <= 0)
        if step <= 0 or figures[_BROKEN] + lost > tolerated:
            figures[_BROKEN] += lost
            return
    figures[_BROKEN] += _UNSOLVED


@helper
def _run_load(spec: DesignSpec, load: int, afresh: bool) -> None:
    case, hydrant, demand = spec.load[load, 0], spec.load[load, 1], spec.load[load, 2]
    api, before, floor = spec.apis[case], spec.figures[_BROKEN], spec.min_pressure[case, hydrant]
    if afresh or spec.duration or spec.case_closed.shape[1] or len(spec.empty_level):
        moments.restart_from(api, spec.stateful, spec.states[case], spec.case_levels[case], spec.case_closed[case])
    if demand:
        native.set_base_demand(api, hydrant, demand, spec.case_draw[case])
        spec.min_pressure[case, hydrant] = spec.load_residual[load]
    if native.solve(api, spec.accuracy)[1]:
        _judge_step(spec, case)
    else:
        native.restart(api)
        spec.figures[_BROKEN] += _UNSOLVED
    if demand:
        native.set_base_demand(api, hydrant, demand, 0.0)
        spec.min_pressure[case, hydrant] = floor
    if spec.figures[_BROKEN] > before:
        spec.binds[load] = True


@helper
def assess(spec: DesignSpec, design: np.ndarray, afresh: bool, tolerated: float, outcome: np.ndarray) -> None:
    """Once the violation is over `tolerated`, the rest is not run.

    Unless `afresh`, only the loads that have bound some design are run, and a steady case starts from the last
    design's flows: that is faster, and off by a millimetre or so.
    """
    _apply(spec, design)
    figures = spec.figures
    for at in range(len(figures)):
        figures[at] = math.inf if at in (_CEILING, _RESILIENCE) else 0.0
    _run_normal(spec, afresh, tolerated)
    for load in range(1, len(spec.load)):
        if spec.binds[load] and figures[_BROKEN] <= tolerated:
            _run_load(spec, load, afresh)
    for load in range(1, len(spec.load) if afresh else 0):
        if not spec.binds[load] and figures[_BROKEN] <= tolerated:
            _run_load(spec, load, afresh)
    cost, running = (
        pipe_cost(spec, design) + figures[_PEAK_KW] * spec.power_cost[0],
        figures[_MEAN_KW] * spec.power_cost[1],
    )
    if spec.station_mode != NO_STATION:
        last = len(spec.head_cost) - 1
        place = figures[_NEED] / spec.head_step
        at = min(int(min(place, last)), last - 1)
        low, high, share = spec.head_cost[at], spec.head_cost[at + 1], place - at
        cost += low[0] + (high[0] - low[0]) * share
        running += (low[1] + (high[1] - low[1]) * share) * figures[_MEAN_DUTY]
        beyond = max(figures[_NEED] - figures[_CEILING], 0.0) + max(place - last, 0.0) * spec.head_step
        figures[_BROKEN] += min(beyond, _UNSOLVED) + max(spec.head_cost[at, 2], spec.head_cost[at + 1, 2])
    outcome[COST], outcome[VIOLATION], outcome[HEAD] = cost + running, figures[_BROKEN], figures[_NEED]
    outcome[RUNNING], outcome[RESILIENCE] = running, figures[_RESILIENCE]


@kernel
def run_designs(
    spec: DesignSpec, designs: np.ndarray, tolerated: float, halt: np.ndarray, outcomes: np.ndarray
) -> None:
    """Fill `outcomes` for a batch of designs, each run afresh, as its file would be."""
    for at in range(len(designs)):
        if not halt[0]:
            assess(by_reference(spec), designs[at], True, tolerated, outcomes[at])
