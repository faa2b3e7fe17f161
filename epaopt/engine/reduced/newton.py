"""The global gradient algorithm (Todini and Pilati, 1988) on a skeleton, with EPANET's rules for closing links.

Junctions come first among the nodes, in the order of their elimination. All is in SI.
"""

from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel
from epaopt.base.units import FOOT
from epaopt.engine import codes
from epaopt.engine.reduced.cholesky import Factors, factorise, substitute

# A link is SHUT by a command, and CHECKED by its own check valve, too much head, or a tank at its limit.
SHUT, CHECKED, OPEN, ACTIVE = range(4)
FULL, EMPTY = 1, -1
CLOSED_CONDUCTANCE = 1e-8 * FOOT**2  # m²/s, as in EPANET
_HELD_CONDUCTANCE = 1e7
_LEAST_GRADIENT = 1e-2  # s/m²
_HEAD_TOLERANCE, _FLOW_TOLERANCE = 1e-3, 1e-5  # m and m³/s, within which a link keeps its state
_ACCURACY = 0.01  # of the change in flows
_MOST_ITERATIONS, _MOST_VALVE_PASSES = 25, 8
_STILL_LINEAR = 0.02  # the share by which a flow may move before its head loss is computed anew
_LEAST_FLOW_RATIO = 0.3  # that an iteration leaves a constant-power pump, whose head has a pole at no flow


class Solutions(NamedTuple):
    """A row for each solution. `saturation` is FULL or EMPTY at a tank that is, and otherwise 0.

    A `setting` is a pump's speed, a pressure valve's head, an FCV's flow, a TCV's resistance, or else NaN.
    """

    head: np.ndarray
    flow: np.ndarray
    state: np.ndarray
    setting: np.ndarray
    saturation: np.ndarray


class System(NamedTuple):
    """A skeleton's laws by link, and scratch space."""

    ends: np.ndarray
    entry: np.ndarray  # in the factors; -1 where an end is a tank or a reservoir
    kind: np.ndarray
    resistance: np.ndarray
    exponent: np.ndarray
    small_flow: np.ndarray  # under which the gradient of the head loss stays as it is
    pump: np.ndarray  # the row in the next three
    lift: np.ndarray  # at even steps of flow, from none to the runout
    runout: np.ndarray
    water_power: np.ndarray  # flow times head, of a pump without a curve
    overflows: np.ndarray  # by node
    factors: Factors
    # Scratch. `offset` and `demand` make the starting solution an exact one.
    offset: np.ndarray
    demand: np.ndarray
    law: np.ndarray  # by link: a flow, and the head loss and its gradient there
    conductance: np.ndarray
    residual: np.ndarray
    change: np.ndarray


@helper
def _pump_law(system: System, pump: int, flow: float, speed: float) -> tuple[float, float]:
    if system.water_power[pump] > 0:
        lift = system.water_power[pump] * speed**3 / max(flow, 1e-7)
        return -lift, lift / max(flow, 1e-7)
    pieces = system.lift.shape[1] - 1
    width = system.runout[pump] * speed / pieces
    piece = min(max(int(flow / width), 0), pieces - 1)
    slope = speed**2 * (system.lift[pump, piece + 1] - system.lift[pump, piece]) / width
    return -(speed**2) * system.lift[pump, piece] - slope * (flow - piece * width), -slope


@helper
def _law(system: System, link: int, flow: float, setting: float) -> tuple[float, float]:
    """An open link's head loss, and its gradient."""
    if system.kind[link] == codes.PUMP:
        return _pump_law(system, system.pump[link], flow, setting)
    if system.kind[link] == codes.TCV and setting > 0:
        return setting * abs(flow) * flow, 2 * setting * max(abs(flow), system.small_flow[link])
    law, size = system.law, max(abs(flow), system.small_flow[link])
    if not abs(flow - law[link, 0]) < _STILL_LINEAR * size:
        secant = system.resistance[link] * size ** (system.exponent[link] - 1)
        law[link, 0], law[link, 1] = flow, secant * flow
        law[link, 2] = secant * system.exponent[link] if size == abs(flow) else secant
    return law[link, 1] + law[link, 2] * (flow - law[link, 0]), law[link, 2]


@helper
def _held_node(system: System, link: int) -> int:
    """The node whose head an active valve holds, or -1."""
    if system.kind[link] == codes.PRV:
        return system.ends[link, 1]
    return system.ends[link, 0] if system.kind[link] == codes.PSV else -1


@helper
def _calibrate(system: System, known: Solutions, at: int) -> None:
    for node in range(len(system.demand)):
        system.demand[node] = 0.0
    for link in range(len(system.kind)):
        start, end, flow = system.ends[link, 0], system.ends[link, 1], known.flow[at, link]
        system.demand[start] -= flow
        system.demand[end] += flow
        system.offset[link] = 0.0
        if known.state[at, link] == OPEN:
            loss = _law(system, link, flow, known.setting[at, link])[0]
            system.offset[link] = known.head[at, start] - known.head[at, end] - loss


@helper
def _linearise(system: System, now: Solutions, at: int) -> None:
    """Factorise, and note the flow by which each link is off its law."""
    factors, junctions = system.factors, len(system.factors.diagonal)
    for entry in range(len(factors.lower)):
        factors.lower[entry] = 0.0
    for node in range(junctions):
        factors.diagonal[node] = 0.0
    for link in range(len(system.kind)):
        start, end, flow = system.ends[link, 0], system.ends[link, 1], now.flow[at, link]
        drop = now.head[at, start] - now.head[at, end]
        conductance, residual = CLOSED_CONDUCTANCE, CLOSED_CONDUCTANCE * drop - flow
        if now.state[at, link] == OPEN:
            loss, gradient = _law(system, link, flow, now.setting[at, link])
            conductance = 1 / max(gradient, _LEAST_GRADIENT)
            residual = conductance * (drop - loss - system.offset[link])
        elif now.state[at, link] == ACTIVE and system.kind[link] == codes.FCV:
            residual = now.setting[at, link] - flow
        elif now.state[at, link] == ACTIVE:
            factors.diagonal[_held_node(system, link)] += _HELD_CONDUCTANCE
            residual = 0.0
        system.conductance[link], system.residual[link] = conductance, residual
        if start < junctions:
            factors.diagonal[start] += conductance
        if end < junctions:
            factors.diagonal[end] += conductance
        if system.entry[link] >= 0:
            factors.lower[system.entry[link]] -= conductance
    factorise(factors, CLOSED_CONDUCTANCE)


@helper
def _find_surplus(system: System, flow: np.ndarray) -> None:
    """Into `change`: what flows into each node, less what leaves it, once the residuals are added."""
    for node in range(len(system.change)):
        system.change[node] = -system.demand[node]
    for link in range(len(flow)):
        system.change[system.ends[link, 0]] -= flow[link] + system.residual[link]
        system.change[system.ends[link, 1]] += flow[link] + system.residual[link]


@helper
def _correct(system: System, head: np.ndarray, flow: np.ndarray) -> float:
    """Solve for the surplus in `change`, and move the heads and flows. Gives the sum of the flows' changes."""
    junctions, change, moved = len(system.factors.diagonal), system.change, 0.0
    substitute(system.factors, change)
    for node in range(len(head)):
        change[node] = change[node] if node < junctions else 0.0
        head[node] += change[node]
    for link in range(len(flow)):
        drop = change[system.ends[link, 0]] - change[system.ends[link, 1]]
        step = system.residual[link] + system.conductance[link] * drop
        flow[link] += step
        system.residual[link] = 0.0
        moved += abs(step)
    return moved


@helper
def _balance_valves(system: System, state: np.ndarray, flow: np.ndarray) -> float:
    """An active pressure valve passes what its held node is short of. Its other end learns of that in the next pass."""
    moved = 0.0
    _find_surplus(system, flow)
    for link in range(len(flow)):
        node = _held_node(system, link)
        if state[link] == ACTIVE and node >= 0:
            flow[link] += -system.change[node] if system.kind[link] == codes.PRV else system.change[node]
            moved += abs(system.change[node])
    return moved


@helper
def _may_flow(system: System, now: Solutions, at: int, source: int, sink: int) -> bool:
    return now.saturation[at, source] != EMPTY and (now.saturation[at, sink] != FULL or system.overflows[sink])


@helper
def _valve_excess(system: System, now: Solutions, at: int, link: int) -> float:
    """How far a regulating valve is past its setting, on the side on which it throttles. NaN for any other link."""
    kind, setting = system.kind[link], now.setting[at, link]
    if kind == codes.PRV:
        return now.head[at, system.ends[link, 1]] - setting
    if kind == codes.PSV:
        return setting - now.head[at, system.ends[link, 0]]
    return (now.flow[at, link] - setting) * _HEAD_TOLERANCE / _FLOW_TOLERANCE if kind == codes.FCV else np.nan


@helper
def _next_state(system: System, now: Solutions, at: int, link: int) -> int:
    start, end, kind = system.ends[link, 0], system.ends[link, 1], system.kind[link]
    state, flow, drop = now.state[at, link], now.flow[at, link], now.head[at, start] - now.head[at, end]
    excess = _valve_excess(system, now, at, link)
    is_one_way = kind in (codes.CVPIPE, codes.PUMP) or (kind != codes.FCV and excess == excess)
    forward, backward = (
        _may_flow(system, now, at, start, end),
        _may_flow(system, now, at, end, start) and not is_one_way,
    )
    if state == CHECKED:
        drop -= _law(system, link, 0.0, now.setting[at, link])[0] if kind == codes.PUMP else 0.0
        if forward and drop > _HEAD_TOLERANCE and not (is_one_way and excess > -_HEAD_TOLERANCE):
            return ACTIVE if is_one_way and drop + excess > 0 else OPEN
        return OPEN if backward and drop < -_HEAD_TOLERANCE else CHECKED
    if (flow > _FLOW_TOLERANCE and not forward) or (flow < -_FLOW_TOLERANCE and not backward):
        return CHECKED
    if state == ACTIVE:
        return OPEN if drop < _law(system, link, flow, np.nan)[0] - _HEAD_TOLERANCE else ACTIVE
    return ACTIVE if excess > _HEAD_TOLERANCE else OPEN


@helper
def _guess_flow(system: System, now: Solutions, at: int, link: int) -> None:
    """For a link that has just opened. Newton's method is slow to come down from the guess that no flow gives."""
    drop = now.head[at, system.ends[link, 0]] - now.head[at, system.ends[link, 1]]
    if system.kind[link] == codes.PUMP:
        now.flow[at, link] = system.runout[system.pump[link]] * now.setting[at, link] / 2
    elif now.state[at, link] == OPEN:
        now.flow[at, link] = np.sign(drop) * system.small_flow[link] / _STILL_LINEAR


@helper
def _update_states(system: System, now: Solutions, at: int) -> bool:
    has_changed = False
    for link in range(len(system.kind)):
        state, is_inner_pipe = now.state[at, link], system.kind[link] == codes.PIPE and system.entry[link] >= 0
        if state != SHUT and not is_inner_pipe:
            now.state[at, link] = _next_state(system, now, at, link)
            has_changed = has_changed or now.state[at, link] != state
            if state == CHECKED and now.state[at, link] != CHECKED:
                _guess_flow(system, now, at, link)
    return has_changed


@helper
def _iterate(system: System, now: Solutions, at: int) -> float:
    head, flow, state = now.head[at], now.flow[at], now.state[at]
    _linearise(system, now, at)
    _find_surplus(system, flow)
    for link in range(len(flow)):
        node = _held_node(system, link)
        if state[link] == ACTIVE and node >= 0:
            system.change[node] += _HELD_CONDUCTANCE * (now.setting[at, link] - head[node])
        if system.kind[link] == codes.PUMP:
            system.law[link, 0] = flow[link]
    moved = _correct(system, head, flow) + _balance_valves(system, state, flow)
    for link in range(len(flow)):
        if system.kind[link] == codes.PUMP and state[link] == OPEN and system.water_power[system.pump[link]] > 0:
            flow[link] = max(flow[link], _LEAST_FLOW_RATIO * system.law[link, 0])
    return moved


@kernel
def settle(whole_system: System, known_solutions: Solutions, origins: np.ndarray, changed: Solutions) -> None:
    """Solve `changed` in place.

    Each is the known solution at `origins`, but for some states, settings or saturations.
    """
    system, known, now = by_reference(whole_system), by_reference(known_solutions), by_reference(changed)
    for link in range(len(system.kind)):
        system.law[link, 0] = np.nan
    for at in range(len(origins)):
        origin = origins[at]
        if at == 0 or origin != origins[at - 1]:
            _calibrate(system, known, origin)
        for link in range(len(system.kind)):
            if known.state[origin, link] == SHUT and now.state[at, link] != SHUT:
                _guess_flow(system, now, at, link)
        for _ in range(_MOST_ITERATIONS):
            moved, departure = _iterate(system, now, at), 0.0
            for link in range(len(system.kind)):
                departure += abs(now.flow[at, link] - known.flow[origin, link])
            if not _update_states(system, now, at) and moved <= _ACCURACY * departure + _FLOW_TOLERANCE:
                break


@kernel
def differentiate(
    whole_system: System, known_solutions: Solutions, stores: np.ndarray, heads: np.ndarray, flows: np.ndarray
) -> None:
    """Add to `heads` and `flows`, by solution and store, their slopes to that store's head, from one factorisation."""
    system, known = by_reference(whole_system), by_reference(known_solutions)
    for link in range(len(system.kind)):
        system.law[link, 0] = np.nan
    for node in range(len(system.demand)):
        system.demand[node] = 0.0
    for at in range(len(heads)):
        _linearise(system, known, at)
        for column in range(len(stores)):
            head, flow = heads[at, column], flows[at, column]
            head[stores[column]] = 1.0
            for link in range(len(flow)):
                drop = head[system.ends[link, 0]] - head[system.ends[link, 1]]
                system.residual[link] = system.conductance[link] * drop
            for _ in range(_MOST_VALVE_PASSES):
                _find_surplus(system, flow)
                _correct(system, head, flow)
                if _balance_valves(system, known.state[at], flow) < 1e-2 * _FLOW_TOLERANCE:
                    break
