"""The compiled loop that runs pipe designs in EPANET.

A design picks a catalogue entry for each group of pipes. Each load case has a project of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from epaopt.compiled import by_reference, helper, kernel
from epaopt.engine import codes, native
from epaopt.engine.native import GET_LINK, GET_NODE

# An outcome. The head is the pumping station's at its design flow, and the running cost is part of the cost.
COST, VIOLATION, HEAD, RUNNING, RESILIENCE, OUTCOME = range(6)
NO_STATION, HOLDS_FLOW, HOLDS_PRESSURE = range(3)
_WORST = 100.0  # m: a starved junction's pressure is a meaningless number
_UNSOLVED = 1e4
_PER_VELOCITY = 5.0  # m of pressure that weigh as much as 1 m/s
# Running figures of one design
_BROKEN, _NEED, _CEILING, _PEAK_KW, _MEAN_KW, _MEAN_DUTY, _RESILIENCE = range(7)


class Bench(NamedTuple):
    """Values that go to EPANET are in the model's units; limits are in SI."""

    apis: np.ndarray  # by load case
    durations: np.ndarray
    most_steps: int
    accuracy: float
    units: np.ndarray  # pressure, velocity, length and flow
    # Sized pipes, and the entry that each has in the projects now
    pipe_link: np.ndarray
    pipe_group: np.ndarray
    pipe_ends: np.ndarray
    pipe_roughness: np.ndarray  # its own, where the catalogue gives none
    pipe_minor_loss: np.ndarray
    pipe_switched: np.ndarray  # whether the design opens and closes it
    applied: np.ndarray
    # The catalogue
    diameter: np.ndarray
    roughness: np.ndarray
    pressure_class: np.ndarray
    group_cost: np.ndarray  # by group and entry
    # Limits. Pressures are by load case and node.
    watched_node: np.ndarray
    min_pressure: np.ndarray
    max_pressure: np.ndarray
    watched_link: np.ndarray  # with the sized pipe that it is, or -1
    velocity_range: np.ndarray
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
    figures: np.ndarray


@helper
def _apply(bench: Bench, design: np.ndarray) -> None:
    for pipe in range(len(bench.pipe_link)):
        entry, before, link = design[bench.pipe_group[pipe]], bench.applied[pipe], bench.pipe_link[pipe]
        if entry == before:
            continue
        bench.applied[pipe] = entry
        present = 1.0 if bench.diameter[entry] > 0 else 0.0
        for case in range(len(bench.apis)):
            api = bench.apis[case]
            if bench.pipe_switched[pipe]:
                native.set_link(api, link, codes.INITSTATUS, present)
                native.set_link(api, link, codes.STATUS, present)
            if present:
                native.set_link(api, link, codes.DIAMETER, bench.diameter[entry])
                if before < 0 or bench.roughness[entry] != bench.roughness[before] or bench.pipe_switched[pipe]:
                    roughness = bench.roughness[entry] or bench.pipe_roughness[pipe]
                    native.set_link(api, link, codes.ROUGHNESS, roughness)
                if bench.pipe_minor_loss[pipe]:  # EPANET rescales it, and the rounding errors would pile up
                    native.set_link(api, link, codes.MINORLOSS, bench.pipe_minor_loss[pipe])


@helper
def _bound(bench: Bench, node: int, low: float, high: float, gain: float, shape: float) -> None:
    """Judge a node's pressure. Where the station's head is still open, its limits bound that head."""
    figures, pressure = bench.figures, bench.pressure[node]
    if bench.lifted[node]:
        figures[_NEED] = max(figures[_NEED], (gain + low - pressure) / shape)
        figures[_CEILING] = min(figures[_CEILING], (gain + high - pressure) / shape)
    elif not low <= pressure <= high:
        excess = max(low - pressure, pressure - high)
        figures[_BROKEN] += excess if excess < _WORST else _WORST


@helper
def _judge_step(bench: Bench, case: int) -> tuple[float, float]:
    """Gives the kW of the pumps that keep their curves, and the station's power as a share of its design power."""
    api, gain, shape, duty = bench.apis[case], 0.0, 1.0, 1.0
    if bench.station_mode != NO_STATION:
        gain = native.value(api, GET_NODE, bench.station_ends[1], codes.HEAD)
        gain = (gain - native.value(api, GET_NODE, bench.station_ends[0], codes.HEAD)) * bench.units[2]
    if bench.station_mode == HOLDS_FLOW and case == 0:
        bench.figures[_NEED] = max(bench.figures[_NEED], gain)
    elif bench.station_mode == HOLDS_PRESSURE:
        share = 0.0
        for link in bench.station_link:
            share += native.value(api, GET_LINK, link, codes.FLOW) * bench.units[3] / bench.design_flow
        shape = max((4 - share * share) / 3, 0.05)  # EPANET's curve through one point
        duty = share * shape
    for node in bench.watched_node:
        bench.pressure[node] = native.value(api, GET_NODE, node, codes.PRESSURE) * bench.units[0]
        _bound(bench, node, bench.min_pressure[case, node], bench.max_pressure[case, node], gain, shape)
    for pipe in range(len(bench.pipe_link)):
        limit = bench.pressure_class[bench.applied[pipe]]
        for end in range(2 if limit < math.inf else 0):
            _bound(bench, bench.pipe_ends[pipe, end], -math.inf, limit, gain, shape)
    power = 0.0
    if case == 0:
        for at in range(len(bench.watched_link)):
            pipe = bench.watched_link[at, 1]
            if pipe < 0 or bench.diameter[bench.applied[pipe]] > 0:
                speed = native.value(api, GET_LINK, bench.watched_link[at, 0], codes.VELOCITY) * bench.units[1]
                excess = max(bench.velocity_range[at, 0] - speed, speed - bench.velocity_range[at, 1])
                bench.figures[_BROKEN] += min(_PER_VELOCITY * max(excess, 0.0), _WORST)
        for link in bench.pump_link:
            power += native.value(api, GET_LINK, link, codes.ENERGY)
    return power, duty


@helper
def _resilience(bench: Bench, pumped: float) -> float:
    """Prasad and Park (2004): the power to spare at the demands, weighted by how alike a junction's pipes are."""
    api, sizes = bench.apis[0], bench.sizes_at
    for node in range(len(sizes)):
        sizes[node, 0] = sizes[node, 1] = sizes[node, 2] = 0.0
    for pipe in range(len(bench.all_pipes)):
        sized = bench.all_pipes[pipe, 2]
        diameter = bench.all_diameters[pipe] if sized < 0 else bench.diameter[bench.applied[sized]]
        for end in range(2 if diameter else 0):
            node = bench.all_pipes[pipe, end]
            sizes[node, 0], sizes[node, 1], sizes[node, 2] = (
                sizes[node, 0] + diameter,
                max(sizes[node, 1], diameter),
                sizes[node, 2] + 1,
            )
    spare, available = 0.0, pumped
    for node in range(len(sizes)):
        flow, head = native.value(api, GET_NODE, node, codes.DEMAND), native.value(api, GET_NODE, node, codes.HEAD)
        required = head if math.isnan(bench.required_head[node]) else bench.required_head[node]
        spare += (
            flow * (head - required) * (sizes[node, 0] / (sizes[node, 1] * sizes[node, 2]) if sizes[node, 2] else 1.0)
        )
        available -= flow * required
    return spare / available


@helper
def _pumped_power(bench: Bench) -> float:
    """Flow times head, in the model's units."""
    total = 0.0
    for links in (bench.pump_link, bench.station_link):
        for link in links:
            flow = native.value(bench.apis[0], GET_LINK, link, codes.FLOW)
            total -= flow * native.value(bench.apis[0], GET_LINK, link, codes.HEADLOSS)
    return total


@helper
def pipe_cost(bench: Bench, design: np.ndarray) -> float:
    total = 0.0
    for group in range(len(design)):
        total += bench.group_cost[group, design[group]]
    return total


@helper
def assess(bench: Bench, design: np.ndarray, afresh: bool, outcome: np.ndarray) -> None:
    """Unless `afresh`, a steady case starts from the last design's flows: faster, and off by a millimetre or so."""
    _apply(bench, design)
    figures = bench.figures
    for at in range(len(figures)):
        figures[at] = math.inf if at in (_CEILING, _RESILIENCE) else 0.0
    for case in range(len(bench.apis)):
        api, duration, time = bench.apis[case], bench.durations[case], 0
        if afresh or duration:
            native.restart(api)
        for _ in range(bench.most_steps):
            solved, balanced = native.solve(api, bench.accuracy)
            if solved < 0 or not balanced:
                native.restart(api)  # such flows are no start for the next design
                time = -1
                break
            power, duty = _judge_step(bench, case)
            if case == 0 and len(bench.all_pipes):
                figures[_RESILIENCE] = min(figures[_RESILIENCE], _resilience(bench, _pumped_power(bench)))
            step = native.advance(api) if duration else 0
            if case == 0 and (step or not duration):
                figures[_PEAK_KW] = max(figures[_PEAK_KW], power)
                figures[_MEAN_KW] += power * (step / duration if duration else 1.0)
                figures[_MEAN_DUTY] += duty * (step / duration if duration else 1.0)
            time += step
            if step <= 0:
                break
        figures[_BROKEN] += _UNSOLVED if time < duration else 0.0
    cost, running = (
        pipe_cost(bench, design) + figures[_PEAK_KW] * bench.power_cost[0],
        figures[_MEAN_KW] * bench.power_cost[1],
    )
    if bench.station_mode != NO_STATION:
        last = len(bench.head_cost) - 1
        place = figures[_NEED] / bench.head_step
        at = min(int(min(place, last)), last - 1)
        low, high, share = bench.head_cost[at], bench.head_cost[at + 1], place - at
        cost += low[0] + (high[0] - low[0]) * share
        running += (low[1] + (high[1] - low[1]) * share) * figures[_MEAN_DUTY]
        beyond = max(figures[_NEED] - figures[_CEILING], 0.0) + max(place - last, 0.0) * bench.head_step
        figures[_BROKEN] += min(beyond, _UNSOLVED) + max(bench.head_cost[at, 2], bench.head_cost[at + 1, 2])
    outcome[COST], outcome[VIOLATION], outcome[HEAD] = cost + running, figures[_BROKEN], figures[_NEED]
    outcome[RUNNING], outcome[RESILIENCE] = running, figures[_RESILIENCE]


@kernel
def run_designs(bench: Bench, designs: np.ndarray, halt: np.ndarray, outcomes: np.ndarray) -> None:
    """Fill `outcomes` for a batch of designs, each run afresh, as its file would be."""
    for at in range(len(designs)):
        if not halt[0]:
            assess(by_reference(bench), designs[at], True, outcomes[at])
