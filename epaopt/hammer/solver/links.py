"""A model's valves and pumps as the solver's links, each in balance with the steady state."""

import math
from dataclasses import dataclass, field

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import GRAVITY
from epaopt.engine import codes
from epaopt.engine.curves import rated_point
from epaopt.engine.network import Pump
from epaopt.hammer.model import system as s
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.model.pump_curves import ANGLES, estimated_inertia, own_circle

TRICKLE = 1e-7  # m³/s
ONE_WAY, EITHER_WAY = (0.0, math.inf), (-math.inf, math.inf)
_HOLDS = {codes.PRV: s.HOLDS_DOWNSTREAM, codes.PSV: s.HOLDS_UPSTREAM, codes.FCV: s.HOLDS_FLOW}
_USUAL_EFFICIENCY = 0.75
_NEAR_HEAD, _NEAR_FLOW = 0.01, 1e-3  # m, and a share: a valve that is further short of its setting is wide open


@dataclass
class Link:
    kind: int
    ends: tuple[int, int]
    data: dict[int, float] = field(default_factory=dict)
    flow: float = 0.0
    setting: float = 1.0
    bounds: tuple[float, float] = EITHER_WAY
    volume: float = 0.0


def velocity_head(diameter: float) -> float:
    """The resistance of a loss coefficient of 1."""
    return 1 / (2 * GRAVITY * (math.pi / 4 * max(diameter, 1e-4) ** 2) ** 2)


def slow_check_valve(problem: Problem, ends: tuple[int, int], diameter: float, flow: float) -> Link:
    data = {s.EXTRA_RESISTANCE: velocity_head(diameter), s.STROKE_TIME: problem.check_valve_time}
    return Link(s.CHECK_VALVE, ends, data, flow, volume=float(flow > TRICKLE))


def throttling_resistance(problem: Problem, link: int, own: float) -> float:
    """What a stroke's narrowing acts on, besides the valve's `own` resistance.

    Under the law `flow`, the valve is taken for the outlet of the line, with all the pressure across it.
    """
    network, state = problem.network, problem.state
    flow, least = state.flow[link], max(velocity_head(network.diameter[link]) - own, 0.0)
    if link not in problem.events.as_outlets or abs(flow) <= TRICKLE:
        return least
    outlet = network.ends[link, int(flow > 0)]
    return max((state.head[outlet] - network.elevation[outlet]) / flow**2, least)


def valve_link(problem: Problem, link: int) -> Link | None:
    """None for a valve that is shut and stays so. An event takes over a control valve that is open."""
    network, state = problem.network, problem.state
    (start, end), flow, kind = network.ends[link], state.flow[link], network.link_kind[link]
    drop, one = state.head[start] - state.head[end], velocity_head(network.diameter[link])
    is_open = bool(state.is_open[link]) and (abs(flow) > TRICKLE or abs(drop) < 1e-4 or kind == codes.PBV)
    is_moved, has_setting = link in problem.events.settings, state.setting[link] > 0
    if problem.regulates(link):
        return _control_valve(problem, link, is_open)
    if not is_open and not is_moved:
        return None
    resistance = one * network.minor_loss[link]
    if kind == codes.TCV:
        resistance = max(resistance, one * (state.setting[link] if is_open else _written_setting(problem, link)))
    if is_open and abs(flow) > TRICKLE:
        resistance = 0.0 if kind == codes.PBV else max(drop / (flow * abs(flow)), 0.0)
    data = {s.OFFSET: drop - resistance * flow * abs(flow) if is_open else 0.0, s.RESISTANCE: resistance}
    data[s.EXTRA_RESISTANCE] = throttling_resistance(problem, link, resistance)
    one_way = kind in (codes.PRV, codes.PSV) and flow >= 0 and (has_setting or not is_open)
    return Link(s.VALVE, (start, end), data, flow * is_open, float(is_open), ONE_WAY if one_way else EITHER_WAY)


def _written_setting(problem: Problem, link: int) -> float:
    """EPANET forgets the setting of a valve that is closed."""
    records = problem.model.document.records("VALVES")
    tokens = next(record.tokens for record in records if record.tokens[0] == problem.network.link_ids[link])
    return float(tokens[5]) if len(tokens) > 5 else 0.0


def _control_valve(problem: Problem, link: int, is_open: bool) -> Link:
    network, state, is_moved = problem.network, problem.state, link in problem.events.settings
    (start, end), holds, one = (
        network.ends[link],
        _HOLDS[network.link_kind[link]],
        velocity_head(network.diameter[link]),
    )
    flow, drop, wide_open = (
        state.flow[link] * is_open,
        state.head[start] - state.head[end],
        one * network.minor_loss[link],
    )
    setting = state.setting[link] if state.setting[link] > 0 else _written_setting(problem, link)
    if holds == s.HOLDS_FLOW:
        target = setting * network.units.factor("flow")
        now, sign, tolerance = flow, 1, _NEAR_FLOW * target
    else:
        node, sign = (end, 1) if holds == s.HOLDS_DOWNSTREAM else (start, -1)
        target = network.elevation[node] + setting * network.units.factor("pressure") / network.pressure_per_head
        now, tolerance = state.head[node], _NEAR_HEAD
    wants_more = sign * (target - now) > 0
    is_wide_open = is_open and sign * (target - now) > tolerance
    opening, offset = float(is_open), 0.0
    if flow > TRICKLE and drop > wide_open * flow**2 and not is_wide_open:
        opening = 1 / math.sqrt(1 + (drop / flow**2 - wide_open) / one)
    elif is_open:
        offset = drop - wide_open * flow * abs(flow)
    if wants_more and not is_open and drop <= 0 and holds != s.HOLDS_FLOW:
        opening = 1.0  # only the head behind it holds the flow back
    if not is_moved and (opening < 1 if wants_more else opening > 0):
        target = now  # EPANET meets a setting only to its tolerance
    admittances = [_admittances(problem, node, link) for node in (start, end)]
    data = {
        s.OFFSET: offset,
        s.RESISTANCE: wide_open,
        s.EXTRA_RESISTANCE: one,
        s.STROKE_TIME: problem.valve_stroke_time,
        s.HOLDS: holds,
        s.TARGET: target,
        s.ADMITTANCE: admittances[holds == s.HOLDS_DOWNSTREAM][0],
        s.IMPEDANCE: sum(1 / most for _, most in admittances),
    }
    one_way = holds != s.HOLDS_FLOW and flow >= 0
    return Link(
        s.CONTROL_VALVE, (start, end), data, flow, float(not is_moved), ONE_WAY if one_way else EITHER_WAY, opening
    )


def _admittances(problem: Problem, node: int, valve: int) -> tuple[float, float]:
    """The least and the most flow that it takes to move a node's head by a metre within a step.

    A short pipe gives way more than its impedance says, by as much as what lies behind it allows.
    """
    network = problem.network
    pipes = network.pipes[(network.ends[network.pipes] == node).any(axis=1)]
    if not len(pipes) or network.node_kind[node] != codes.JUNCTION:
        return GRAVITY * math.pi / 4 * network.diameter[valve] ** 2 / problem.walls.wave_speed[valve], math.inf
    weight, speed = GRAVITY * math.pi / 4 * network.diameter[pipes] ** 2, problem.walls.wave_speed[pipes]
    return float((weight / speed).sum()), float(
        (weight / np.minimum(speed, network.length[pipes] / problem.time_step)).sum()
    )


def pump_link(problem: Problem, pump: Pump, curve_number: int) -> tuple[Link, np.ndarray, float | None] | None:
    """The link, its curves round the circle, and its inertia if it trips. None for a pump that never runs."""
    link, state = pump.link, problem.state
    (start, end), trip = problem.network.ends[link], problem.events.trips.get(link)
    running, flow, gain = bool(state.is_open[link]), state.flow[link], state.head[end] - state.head[start]
    if not running and link not in problem.events.settings:
        return None
    speed = state.setting[link] if running else pump.initial_speed or 1.0
    curve = pump.head_curve * [speed, speed**2]
    if not len(curve):  # a constant-power pump has no curve, so it gets the usual one through its duty
        if not running:
            raise bad_input(f"pump '{pump.id}' has no curve to start on", "Give it a HEAD curve in place of POWER")
        curve = np.array([[max(flow, 1e-4), max(gain, 0.1)]])
    reverses = trip is not None and problem.four_quadrant is not None
    circle = problem.four_quadrant if reverses and problem.four_quadrant is not None else own_circle(curve)
    rated_flow, rated_head = (flow, gain) if reverses and flow > TRICKLE and gain > 0 else rated_point(curve)
    share, inertia = flow / rated_flow, None
    head, torque = (np.interp(math.pi + math.atan(share), ANGLES, w) * (1 + share**2) for w in circle)
    data = {s.RATED_FLOW: rated_flow, s.RATED_HEAD: rated_head, s.CURVE: curve_number, s.TRIP_TIME: math.inf}
    data[s.OFFSET] = gain - head * rated_head if running else 0.0  # what the table's straight lines miss
    if trip:
        rated_power = GRAVITY * rated_flow * rated_head / _USUAL_EFFICIENCY
        power = state.power[link] / torque if 0.3 < share < 1.5 and state.power[link] > 0 else rated_power
        inertia = trip.flywheel + (estimated_inertia(power, trip.rpm) if trip.inertia is None else trip.inertia)
        spin = trip.rpm * speed * math.pi / 30
        starts = [time for time, speed in problem.events.settings.get(link, [])[:1] if speed == 0]
        data[s.RESTART_TIME] = min(starts, default=math.inf)
        data |= {s.TRIP_TIME: trip.time, s.SLOWING: 1000 * power / (inertia * spin**2) if inertia else math.inf}
    bounds = EITHER_WAY if reverses else (min(flow, 0.0), math.inf)
    return Link(s.PUMP, (start, end), data, flow, float(running), bounds), circle, inertia
