"""Solve a moment of a run once more under a *load*: other demands, a hydrant, other tank levels, links out of service.

All loads share one project, so each change is taken back after its solution.
"""

import math

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel
from epaopt.engine import codes, moments, native
from epaopt.engine import load_spec as s
from epaopt.engine.load_spec import NONE, Findings, LoadSpec
from epaopt.engine.native import GET_LINK, GET_NODE
from epaopt.engine.recording import note_extreme

# EPANET cannot close a pipe that has a check valve, and 2.2 takes no minor loss of 0.
_BLOCKING_LOSS, _NO_LOSS = 1e11, 1e-20
_NO_PRESSURE = 0.1  # at a hydrant, which may then have no source at all


@helper
def keep_step(spec: LoadSpec, run: np.ndarray, step: int, time: int) -> None:
    """From the project that holds the run. A low pressure stresses a hydrant, and a high flow a link that is out."""
    moments.capture(run, spec.stateful, time, spec.steps.states[step])
    for load in range(spec.steps.stress.shape[1]):
        hydrant, link = spec.changes.hydrant[load], spec.changes.closed[load, 0]
        if hydrant != NONE:
            spec.steps.stress[step, load] = -native.value(run, GET_NODE, hydrant, codes.PRESSURE)
        elif link != NONE:
            spec.steps.stress[step, load] = abs(native.value(run, GET_LINK, link, codes.FLOW))


@helper
def step_at(spec: LoadSpec, time: float, steps: int) -> int:
    step = 0
    while step + 1 < steps and spec.steps.states[step + 1, moments.TIME] <= time:
        step += 1
    return step


@helper
def choose_steps(spec: LoadSpec, load: int, steps: int) -> int:
    """Of the run's `steps`, put those at which a load is solved at the start of `chosen`. Gives their number."""
    changes, chosen, stress = spec.changes, spec.steps.chosen, spec.steps.stress
    if changes.time[load] != NONE:
        chosen[0] = step_at(spec, changes.time[load], steps)
        return min(steps, 1)
    for step in range(steps):
        chosen[step] = step
    has_site = changes.hydrant[load] != NONE or changes.closed[load, 0] != NONE
    if not (stress.shape[1] and has_site) or steps <= spec.steps.most:
        return steps
    for place in range(spec.steps.most):
        for other in range(place + 1, steps):
            if stress[chosen[other], load] > stress[chosen[place], load]:
                chosen[place], chosen[other] = chosen[other], chosen[place]
    return spec.steps.most


@helper
def _set_controls(spec: LoadSpec, link: int, is_out: bool) -> None:
    """While a link is out of service, all that its controls do is close it."""
    for row in spec.layout.controls:
        if row[s.CONTROL_LINK] == link:
            setting = 0.0 if is_out else row[s.CONTROL_SETTING]
            number, kind, node = int(row[s.CONTROL_NUMBER]), int(row[s.CONTROL_KIND]), int(row[s.CONTROL_NODE])
            native.set_control(spec.api, number, kind, link, setting, node, row[s.CONTROL_LEVEL])


@helper
def _is_closed(spec: LoadSpec, load: int, link: int) -> bool:
    found = False
    for closed in spec.changes.closed[load]:
        found |= closed == link
    return found


@helper
def _start_standby(spec: LoadSpec, load: int, pump: int) -> None:
    """An idle pump of the same station takes over from one that was running."""
    api, layout = spec.api, spec.layout
    if native.value(api, GET_LINK, pump, codes.PUMP_STATE) == codes.PUMP_CLOSED:
        return
    for other in layout.pumps:
        is_idle = native.value(api, GET_LINK, other, codes.PUMP_STATE) == codes.PUMP_CLOSED
        if is_idle and layout.station[other] == layout.station[pump] and not _is_closed(spec, load, other):
            native.set_link(api, other, codes.STATUS, 1.0)
            return


@helper
def _take_out(spec: LoadSpec, load: int) -> None:
    for link in spec.changes.closed[load]:
        if link != NONE and spec.layout.kind[link] == codes.CVPIPE:
            native.set_link(spec.api, link, codes.MINORLOSS, _BLOCKING_LOSS)
        elif link != NONE:
            if spec.layout.kind[link] == codes.PUMP:
                _start_standby(spec, load, link)
            native.set_link(spec.api, link, codes.STATUS, 0.0)
            _set_controls(spec, link, True)


@helper
def _put_back(spec: LoadSpec, load: int) -> None:
    """The next restart sets the statuses."""
    for link in spec.changes.closed[load]:
        if link != NONE and spec.layout.kind[link] == codes.CVPIPE:
            native.set_link(spec.api, link, codes.MINORLOSS, max(spec.layout.minor_loss[link], _NO_LOSS))
        elif link != NONE:
            _set_controls(spec, link, False)


@helper
def _set_draw(spec: LoadSpec, load: int, share: float) -> None:
    hydrant, multiplier = spec.changes.hydrant[load], spec.demands.multiplier * spec.changes.demand_factor[load]
    if hydrant != NONE:
        draw = share * spec.changes.draw[load] / multiplier
        native.set_base_demand(spec.api, hydrant, spec.demands.draw_number[hydrant], draw)


@helper
def _set_demands(spec: LoadSpec, load: int) -> None:
    demands, factor = spec.demands, spec.changes.demand_factor[load]
    native.set_demand_multiplier(spec.api, demands.multiplier * factor)
    for at in demands.inflows:
        inflow = demands.base[at] * spec.changes.inflow_factor[load] / factor
        native.set_base_demand(spec.api, demands.node[at], demands.number[at], inflow)
    _set_draw(spec, load, 1.0)


@helper
def _passes(spec: LoadSpec, load: int, link: int, node: int) -> bool:
    """Whether water gets through a link from this end."""
    layout = spec.layout
    if _is_closed(spec, load, link) or (layout.kind[link] == codes.PUMP and node != layout.ends[link, 0]):
        return False
    is_sustaining = layout.kind[link] == codes.PSV and native.value(spec.api, GET_LINK, link, codes.SETTING) > 0
    if is_sustaining and node == layout.ends[link, 0]:  # more head behind it would open it
        return True
    return layout.is_presumed_open[link] or native.value(spec.api, GET_LINK, link, codes.STATUS) > 0


@helper
def _find_reached(spec: LoadSpec, load: int) -> bool:
    """Search breadth first from the sources. Gives whether all nodes are reached."""
    layout, is_reached, queue = spec.layout, spec.is_reached, spec.queue
    for node in range(len(is_reached)):
        is_reached[node] = False
    done, found = 0, 0
    for node in layout.sources:
        is_reached[node], queue[found] = True, node
        found += 1
    while done < found:
        node = queue[done]
        done += 1
        for link in layout.touching[layout.first[node] : layout.first[node + 1]]:
            other = layout.ends[link, 0] + layout.ends[link, 1] - node
            if not is_reached[other] and _passes(spec, load, link, node):
                is_reached[other], queue[found] = True, other
                found += 1
    return found == len(is_reached)


@helper
def _scale_unreached(spec: LoadSpec, share: float) -> None:
    demands = spec.demands
    for at in range(len(demands.node)):
        if not spec.is_reached[demands.node[at]]:
            native.set_base_demand(spec.api, demands.node[at], demands.number[at], share * demands.base[at])


@helper
def solve_load(spec: LoadSpec, load: int, state: np.ndarray, afresh: bool) -> tuple[int, bool]:
    """Gives the time, and whether the network balances. The project then holds the solution.

    EPANET would force a demand that is cut off through a closed link. Where that is allowed, the demand stops.
    """
    api, changes, hydrant = spec.api, spec.changes, spec.changes.hydrant[load]
    time = int(state[moments.TIME]) if changes.time[load] == NONE else changes.time[load]
    native.set_time(api, codes.PATTERNSTART, spec.demands.pattern_start + time)
    _set_demands(spec, load)
    for node in range(len(spec.is_reached)):
        spec.is_reached[node] = True
    balanced, afresh = False, afresh and not spec.is_hurried
    for is_second_try in range(2):
        if afresh or spec.needs_restart or is_second_try:
            moments.restart_from(api, spec.stateful, state, changes.levels[load], afresh)
            _take_out(spec, load)
        balanced = native.solve(api, spec.accuracy)[1]
        if is_second_try:
            _scale_unreached(spec, 1.0)
            break
        is_dry = hydrant != NONE and native.value(api, GET_NODE, hydrant, codes.PRESSURE) < _NO_PRESSURE
        if not (changes.may_cut_off[load] and (is_dry or changes.closed[load, 0] != NONE)) or _find_reached(spec, load):
            break
        _scale_unreached(spec, 0.0)
        _set_draw(spec, load, 1.0 if spec.is_reached[hydrant] else 0.0)
    _set_draw(spec, load, 0.0)
    _put_back(spec, load)
    if not balanced:
        native.restart(api)  # such flows are no start for the next load
    return time, balanced


@kernel
def solve_in_state(whole_spec: LoadSpec, load: int, state: np.ndarray) -> tuple[int, bool]:
    """`solve_load`, for Python."""
    return solve_load(by_reference(whole_spec), load, state, True)


@kernel
def keep_run(whole_spec: LoadSpec, run: np.ndarray, most_steps: int) -> int:
    """Run a project, and keep its steps. Gives their number."""
    spec = by_reference(whole_spec)
    native.restart(spec.api)
    native.restart(run)
    for step in range(most_steps):
        time = native.solve(run, spec.accuracy)[0]
        if time < 0:
            return step
        keep_step(spec, run, step, time)
        if native.advance(run) <= 0:
            return step + 1
    return most_steps


@kernel
def survey(whole_spec: LoadSpec, load: int, steps: int, whole_findings: Findings) -> None:
    """Solve a load at its moments among the `steps` that are kept."""
    spec, findings = by_reference(whole_spec), by_reference(whole_findings)
    api, layout, units = spec.api, spec.layout, findings.units
    for at in range(choose_steps(spec, load, steps)):
        time, balanced = solve_load(spec, load, spec.steps.states[spec.steps.chosen[at]], True)
        if not balanced:
            findings.unbalanced_time[0] = time
            continue
        for node in range(len(spec.is_reached)):
            if spec.is_reached[node]:
                pressure = native.value(api, GET_NODE, node, codes.PRESSURE) * units[0]
                note_extreme(findings.pressure, node, pressure if math.isfinite(pressure) else -math.inf, time)
            elif findings.cut_off_time[node] == NONE:
                findings.cut_off_time[node] = time
        for link in range(len(layout.kind)):
            note_extreme(findings.velocity, link, native.value(api, GET_LINK, link, codes.VELOCITY) * units[1], time)
        for node in layout.sources:
            note_extreme(findings.supply, node, -native.value(api, GET_NODE, node, codes.DEMAND) * units[2], time)
        for pump in range(len(layout.pumps)):
            if native.value(api, GET_LINK, layout.pumps[pump], codes.PUMP_STATE) == codes.XFLOW:
                flow = native.value(api, GET_LINK, layout.pumps[pump], codes.FLOW) * units[2]
                findings.overrun[pump] = max(findings.overrun[pump], flow)
