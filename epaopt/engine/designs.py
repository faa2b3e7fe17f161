"""The compiled loop that runs pipe designs in EPANET.

A design picks an entry for each group of pipes. It is judged on the model's run, and then on the loads.
"""

import math

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel
from epaopt.base.units import HOUR
from epaopt.engine import codes, loads, moments, native
from epaopt.engine import design_spec as s
from epaopt.engine.design_limits import judge_step, lost_service, watch_service
from epaopt.engine.design_spec import DesignSpec
from epaopt.engine.load_spec import NONE
from epaopt.engine.resilience import resilience

# An outcome. The head is the pumping station's at its design flow, and the running cost is part of the cost.
COST, VIOLATION, HEAD, RUNNING, RESILIENCE, OUTCOME = range(6)
# How closely the loads are looked at. Short of EVERY_MOMENT, each is solved in the state that was worst for it the
# last time. With BINDING, only those are that have broken a limit in some design, and a steady solution starts from
# the last design's flows: that is faster, and off by a millimetre or so.
BINDING, WORST_KNOWN, EVERY_MOMENT = range(3)
_UNSOLVED = 1e4


@helper
def _apply(spec: DesignSpec, design: np.ndarray) -> None:
    pipes = spec.pipes
    for pipe in range(len(pipes.link)):
        entry, before, link = design[pipes.group[pipe]], pipes.applied[pipe], pipes.link[pipe]
        if entry == before:
            continue
        pipes.applied[pipe] = entry
        present = 1.0 if pipes.diameter[pipe, entry] > 0 else 0.0
        for api in spec.apis:
            if pipes.switched[pipe]:
                native.set_link(api, link, codes.INITSTATUS, present)
                native.set_link(api, link, codes.STATUS, present)
            if present:
                native.set_link(api, link, codes.DIAMETER, pipes.diameter[pipe, entry])
                roughness = pipes.roughness[pipe, entry]
                if before < 0 or roughness != pipes.roughness[pipe, before] or pipes.switched[pipe]:
                    native.set_link(api, link, codes.ROUGHNESS, roughness)
                if pipes.minor_loss[pipe]:  # EPANET rescales it, and the rounding errors would pile up
                    native.set_link(api, link, codes.MINORLOSS, pipes.minor_loss[pipe])


@helper
def pipe_cost(spec: DesignSpec, design: np.ndarray) -> float:
    total = 0.0
    for group in range(len(design)):
        total += spec.pipes.group_cost[group, design[group]]
    return total


@helper
def _run_normal(spec: DesignSpec, depth: int, tolerated: float) -> int:
    """Gives the number of steps that were solved."""
    api, figures, faults, duration, time = spec.apis[0], spec.figures, spec.service.faults, spec.duration, 0
    for at in range(len(faults)):
        faults[at, s.HOURS] = faults[at, s.SHORT] = 0.0
    for node in range(len(spec.loads.is_reached) if len(spec.apis) > 1 else 0):
        spec.loads.is_reached[node] = True
    if depth != BINDING or duration:
        native.restart(api)
    steps = 0
    while steps < spec.most_steps:
        solved, balanced = native.solve(api, spec.loads.accuracy)
        if solved < 0 or not balanced:
            native.restart(api)  # such flows are no start for the next design
            break
        duty, power = judge_step(spec, api, 0), watch_service(spec)
        if depth == EVERY_MOMENT and len(spec.apis) > 1:
            loads.keep_step(spec.loads, api, steps, time)
        if len(spec.resilience.pipes):
            figures[s.LEAST_RESILIENCE] = min(figures[s.LEAST_RESILIENCE], resilience(spec))
        steps += 1
        seconds = native.advance(api) if duration else 0
        if seconds or not duration:
            figures[s.PEAK_KW] = max(figures[s.PEAK_KW], power)
            figures[s.MEAN_KW] += power * (seconds / duration if duration else 1.0)
            figures[s.MEAN_DUTY] += duty * (seconds / duration if duration else 1.0)
        for at in range(len(faults)):
            faults[at, s.HOURS] += faults[at, s.NOW] * max(seconds, 1) / HOUR
        time += seconds
        if seconds <= 0 and time < duration:
            break
        lost = lost_service(spec, seconds <= 0)
        if seconds <= 0 or figures[s.BROKEN] + lost > tolerated:
            figures[s.BROKEN] += lost
            return steps
    figures[s.BROKEN] += _UNSOLVED
    return steps


@helper
def _excess_in(spec: DesignSpec, load: int, state: np.ndarray, afresh: bool) -> float:
    if not loads.solve_load(spec.loads, load, state, afresh)[1]:
        return _UNSOLVED
    case, hydrant, floors = spec.governing.case[load], spec.loads.changes.hydrant[load], spec.bounds.min_pressure
    before, floor = spec.figures[s.BROKEN], floors[case, hydrant]
    spec.figures[s.BROKEN] = 0.0
    if hydrant != NONE:
        floors[case, hydrant] = spec.governing.residual[load]
    judge_step(spec, spec.loads.api, case)
    excess, spec.figures[s.BROKEN], floors[case, hydrant] = spec.figures[s.BROKEN], before, floor
    return excess


@helper
def _worst_excess(spec: DesignSpec, load: int, steps: int, tolerated: float, remembers: bool) -> float:
    """Over a load's moments, beginning at the time that was worst before."""
    kept, worst_state = spec.loads.steps, spec.governing.worst_state[load]
    count, worst, least_margin = loads.choose_steps(spec.loads, load, steps), 0.0, math.inf
    first = loads.step_at(spec.loads, worst_state[moments.TIME], steps) if count == steps else 0
    for turn in range(count):
        state = kept.states[kept.chosen[(first + turn) % count]]
        excess = _excess_in(spec, load, state, True)
        if excess > worst or (worst == 0 and spec.figures[s.MARGIN] < least_margin):
            worst, least_margin = excess, spec.figures[s.MARGIN]
            for at in range(len(state) if remembers else 0):
                worst_state[at] = state[at]
        if worst > tolerated:
            break
    return worst


@helper
def _run_loads(spec: DesignSpec, depth: int, steps: int, tolerated: float) -> None:
    """Those that bind come first. The states of a run that fails its tanks say nothing of a good design's."""
    figures, binds = spec.figures, spec.governing.binds
    remembers = figures[s.BROKEN] == 0 or len(spec.service.empty_level) == 0
    if spec.loads.is_hurried and depth != BINDING:
        native.restart(spec.loads.api)
    for is_second_round in range(1 if depth == BINDING else 2):
        for load in range(len(binds)):
            if binds[load] == bool(is_second_round) or figures[s.BROKEN] > tolerated:
                continue
            if depth == EVERY_MOMENT:
                excess = _worst_excess(spec, load, steps, tolerated - figures[s.BROKEN], remembers)
            else:
                excess = _excess_in(spec, load, spec.governing.worst_state[load], depth != BINDING)
            figures[s.BROKEN] += excess
            binds[load] |= excess > 0


@helper
def assess(spec: DesignSpec, design: np.ndarray, depth: int, tolerated: float, outcome: np.ndarray) -> None:
    """Once the violation is over `tolerated`, the rest is not run."""
    _apply(spec, design)
    figures, station = spec.figures, spec.station
    for at in range(len(figures)):
        figures[at] = math.inf if at in (s.CEILING, s.LEAST_RESILIENCE) else 0.0
    _run_loads(spec, depth, _run_normal(spec, depth, tolerated), tolerated)
    cost = pipe_cost(spec, design) + figures[s.PEAK_KW] * spec.service.power_cost[0]
    running, need = figures[s.MEAN_KW] * spec.service.power_cost[1], figures[s.NEED]
    if station.mode != s.NO_STATION:
        last, place = len(station.head_cost) - 1, need / station.head_step
        at = min(int(min(place, last)), last - 1)
        low, high, share = station.head_cost[at], station.head_cost[at + 1], place - at
        cost += low[0] + (high[0] - low[0]) * share
        running += (low[1] + (high[1] - low[1]) * share) * figures[s.MEAN_DUTY]
        beyond = max(need - figures[s.CEILING], 0.0) + max(place - last, 0.0) * station.head_step
        figures[s.BROKEN] += min(beyond, _UNSOLVED) + max(low[2], high[2])
    outcome[COST], outcome[VIOLATION], outcome[HEAD] = cost + running, figures[s.BROKEN], need
    outcome[RUNNING], outcome[RESILIENCE] = running, figures[s.LEAST_RESILIENCE]


@kernel
def run_designs(
    spec: DesignSpec, designs: np.ndarray, depth: int, tolerated: float, halt: np.ndarray, outcomes: np.ndarray
) -> None:
    """Fill `outcomes` for a batch of designs."""
    for at in range(len(designs)):
        if not halt[0]:
            assess(by_reference(spec), designs[at], depth, tolerated, outcomes[at])
