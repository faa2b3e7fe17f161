"""One function for each kind of link: the head that it loses at a flow, and the slope of that.

For a device the far end is the ground, so its "loss" is the head at its node. Flow is positive into it.
"""

import math

import numpy as np

from epaopt.base.compiled import helper
from epaopt.hammer.model import system as s
from epaopt.hammer.model.system import ATMOSPHERE, Course, Links, Nodes
from epaopt.hammer.solver.valves import moving_valve_loss, regulate, swing

_SOUND = math.sqrt(287.0 * 293.0)  # m/s: the root of R T for air at 20 °C
_CHOKED = 0.528
_FULL_LIFT = 0.1  # a relief valve is wide open at this share above its set pressure


@helper
def _rigid_column(links: Links, link: int, flow: float) -> tuple[float, float]:
    linear, power, inertance = links.data[link, s.LINEAR], links.data[link, s.POWER], links.data[link, s.INERTANCE]
    drag = links.data[link, s.FACTOR] * (abs(flow) if power == 1 else abs(flow) ** power)
    return flow * (linear + drag) + inertance * (flow - links.last_flow[link]), linear + (1 + power) * drag + inertance


@helper
def _valve(links: Links, link: int, flow: float, opening: float) -> tuple[float, float]:
    """Q = opening · Q0 · sqrt(loss / loss0). One that loses next to nothing when open loses as an orifice does."""
    narrowing = 1 / max(opening, 1e-9) ** 2
    resistance = links.data[link, s.RESISTANCE] * narrowing + links.data[link, s.EXTRA_RESISTANCE] * (narrowing - 1)
    return links.data[link, s.OFFSET] + resistance * flow * abs(flow), 2 * resistance * abs(flow)


@helper
def suter(curves: np.ndarray, curve: int, row: int, speed: float, flow: float) -> tuple[float, float]:
    """Head (row 0) or torque (row 1) as a share of the rated one, and its slope to flow: W(x) (speed² + flow²)."""
    per_radian = (curves.shape[2] - 1) / (2 * math.pi)
    place = (math.pi + math.atan2(flow, speed)) * per_radian
    at = min(max(int(place), 0), curves.shape[2] - 2)
    rise = curves[curve, row, at + 1] - curves[curve, row, at]
    value = curves[curve, row, at] + rise * (place - at)
    return value * (speed**2 + flow**2), 2 * value * flow + rise * per_radian * speed


@helper
def _pump(links: Links, link: int, flow: float, speed: float) -> tuple[float, float]:
    rated_flow, rated_head = links.data[link, s.RATED_FLOW], links.data[link, s.RATED_HEAD]
    head, slope = suter(links.curves, int(links.data[link, s.CURVE]), 0, speed, flow / rated_flow)
    return -head * rated_head - links.data[link, s.OFFSET] * speed**2, max(-slope, 0.02) * rated_head / rated_flow


@helper
def _outlet(elevation: float, coefficient: float, flow: float) -> tuple[float, float]:
    """A demand, an emitter or a burst: Q = coefficient · sqrt(pressure)."""
    resistance = 1 / max(coefficient, 1e-30) ** 2
    return elevation + resistance * flow * abs(flow), 2 * max(resistance * abs(flow), 0.01 * math.sqrt(resistance))


@helper
def _throttle(links: Links, link: int, flow: float) -> tuple[float, float]:
    resistance = links.data[link, s.INFLOW if flow > 0 else s.OUTFLOW]
    return resistance * flow * abs(flow), 2 * resistance * abs(flow)


@helper
def _air_vessel(links: Links, link: int, flow: float, step: float) -> tuple[float, float]:
    """The air is polytropic: its absolute head times volume to the exponent stays the same."""
    data = links.data
    air = links.volume[link, 0] - 0.5 * step * (flow + links.last_flow[link])
    gas = data[link, s.GAS] / air ** data[link, s.EXPONENT]
    loss, slope = _throttle(links, link, flow)
    level = data[link, s.BASE] + (data[link, s.CAPACITY] - air) / data[link, s.AREA]
    return level + gas - ATMOSPHERE + loss, 0.5 * step * (
        1 / data[link, s.AREA] + data[link, s.EXPONENT] * gas / air
    ) + slope


@helper
def _surge_tank(links: Links, link: int, flow: float, step: float) -> tuple[float, float]:
    water = min(links.volume[link, 0] + 0.5 * step * (flow + links.last_flow[link]), links.data[link, s.CAPACITY])
    loss, slope = _throttle(links, link, flow)
    return links.data[link, s.BASE] + water / links.data[link, s.AREA] + loss, 0.5 * step / links.data[
        link, s.AREA
    ] + slope


@helper
def _air_inflow(links: Links, link: int, pressure: float) -> float:
    """Isentropic flow through an orifice, in m³/s of free air, at a pocket `pressure` in atmospheres."""
    ratio = max(min(pressure, 1 / pressure), _CHOKED)
    flux = _SOUND * math.sqrt(7 * max(ratio**1.4286 - ratio**1.7143, 0.0))
    return links.data[link, s.INFLOW] * flux if pressure < 1 else -links.data[link, s.OUTFLOW] * flux * pressure


@helper
def _pocket_pressure(links: Links, link: int, flow: float, step: float) -> float:
    """The pocket is isothermal: pressure times volume is the free air that it holds. By bisection."""
    volume, low, high = max(links.volume[link, 0] - step * flow, 0.0), 1e-3, 1e3
    for _ in range(44):
        pressure = math.sqrt(low * high)
        if pressure * volume >= links.data[link, s.GAS] + step * _air_inflow(links, link, pressure):
            high = pressure
        else:
            low = pressure
    return high


@helper
def _air_valve(links: Links, link: int, flow: float, step: float) -> tuple[float, float]:
    nudge = 1e-6 + 1e-4 * abs(flow)
    pressure, less = _pocket_pressure(links, link, flow, step), _pocket_pressure(links, link, flow - nudge, step)
    return links.data[link, s.BASE] + ATMOSPHERE * (pressure - 1), ATMOSPHERE * (pressure - less) / nudge


@helper
def _relief_valve(links: Links, link: int, flow: float) -> tuple[float, float]:
    """It lifts in proportion to the pressure above its setting until it is a plain orifice."""
    setting, resistance = links.data[link, s.SET_HEAD], links.data[link, s.INFLOW]
    lift = _FULL_LIFT * setting / math.sqrt((1 + _FULL_LIFT) * setting / resistance)
    if resistance * flow**2 > setting + lift * flow:
        return links.data[link, s.BASE] + resistance * flow**2, 2 * resistance * flow
    return links.data[link, s.BASE] + setting + lift * flow, lift


@helper
def head_loss(links: Links, nodes: Nodes, course: Course, link: int, flow: float) -> tuple[float, float]:
    kind, node = links.kind[link], links.ends[link, 0]
    if kind == s.CAVITY:
        return nodes.vapour[node], 0.0
    if kind == s.COLUMN:
        return _rigid_column(links, link, flow)
    if kind == s.OUTLET:
        return _outlet(nodes.elevation[node], course.settings[len(links.kind) + node], flow)
    if kind == s.VALVE:
        return _valve(links, link, flow, course.settings[link])
    if kind == s.PUMP:
        return _pump(links, link, flow, course.settings[link])
    if kind in (s.CONTROL_VALVE, s.CHECK_VALVE):
        return moving_valve_loss(links, link, flow)
    if kind == s.RIM:
        return links.data[link, s.BASE], 0.0
    if kind == s.VESSEL:
        return _air_vessel(links, link, flow, course.time_step)
    if kind == s.SURGE_TANK:
        return _surge_tank(links, link, flow, course.time_step)
    if kind == s.AIR_VALVE:
        return _air_valve(links, link, flow, course.time_step)
    return _relief_valve(links, link, flow)


@helper
def _run_down(links: Links, course: Course, link: int, time: float) -> None:
    """After a trip the water's torque slows the rotor: I dω/dt = -T. With no inertia the flow just stops."""
    data, speed = links.data, course.settings[link]
    if data[link, s.SLOWING] == math.inf:
        course.settings[link], links.bounds[link, 0], links.bounds[link, 1] = 0.0, 0.0, 0.0
        return
    rate = data[link, s.SLOWING] * min(course.time_step, time - data[link, s.TRIP_TIME])
    flow = links.flow[link] / data[link, s.RATED_FLOW]
    torque = suter(links.curves, int(data[link, s.CURVE]), 1, speed, flow)[0]
    speed -= rate * torque / (1 + rate * max(abs(speed), abs(flow)))  # damped, for rotors that stop within a step
    course.settings[link] = max(speed, 0.0) if links.bounds[link, 0] == 0 else speed


@helper
def _take_up(links: Links, course: Course, link: int) -> None:
    """A rotor that still turns at its restart keeps that speed, which is its volume, until the motor's ramp passes."""
    if course.settings[link] < links.volume[link, 0]:
        course.settings[link] = links.volume[link, 0]
    elif course.settings[link] > links.volume[link, 0]:
        links.volume[link, 0] = 0.0


@helper
def begin_step(links: Links, nodes: Nodes, course: Course, link: int, time: float) -> None:
    """Set the bounds on a link's flow for this step."""
    kind, node, step, volume = links.kind[link], links.ends[link, 0], course.time_step, links.volume[link, 0]
    bounds, last = links.bounds, links.flow[link]
    links.last_flow[link] = last
    if kind in (s.CAVITY, s.AIR_VALVE):
        bounds[link, 1] = volume / step
    elif kind == s.OUTLET:
        bounds[link, 1] = math.inf if course.settings[len(links.kind) + node] > 0 else 0.0
    elif kind == s.VALVE:
        bounds[link, 1] = math.inf if course.settings[link] > 0 else 0.0
        bounds[link, 0] = -bounds[link, 1] if bounds[link, 2] else 0.0
    elif kind == s.PUMP and links.data[link, s.TRIP_TIME] < time < links.data[link, s.RESTART_TIME]:
        _run_down(links, course, link, time)
        links.volume[link, 0] = course.settings[link]
        push = nodes.head[node] - nodes.head[links.ends[link, 1]]
        links.data[link, s.PUSH] = max(links.data[link, s.PUSH], push)
    elif kind == s.CONTROL_VALVE:
        regulate(links, nodes, link, course.settings[link], step)
    elif kind == s.CHECK_VALVE:
        swing(links, link, step)
    elif kind == s.PUMP:
        _take_up(links, course, link)
        bounds[link, 1] = math.inf if course.settings[link] > 0 else 0.0
    elif kind == s.VESSEL:  # it gives no more water than it has, and takes less than would squeeze out all the air
        bounds[link, 0] = min(2 * (volume - links.data[link, s.CAPACITY]) / step - last, 0.0)
        bounds[link, 1] = 1.8 * volume / step - last
    elif kind == s.SURGE_TANK:
        bounds[link, 0] = min(-2 * volume / step - last, 0.0)
    links.flow[link] = min(max(last, bounds[link, 0]), bounds[link, 1])


@helper
def end_step(links: Links, course: Course, link: int, time: float) -> None:
    """Book the water that went into a device."""
    kind, step, flow, volume = links.kind[link], course.time_step, links.flow[link], links.volume
    if kind == s.AIR_VALVE and (flow < 0 or volume[link, 0] > 0):
        links.data[link, s.GAS] = _pocket_pressure(links, link, flow, step) * max(volume[link, 0] - step * flow, 0.0)
    if kind in (s.CAVITY, s.AIR_VALVE):
        volume[link, 0] = 0.0 if flow >= links.bounds[link, 1] else volume[link, 0] - step * flow
    elif kind in (s.RELIEF_VALVE, s.RIM):
        volume[link, 0] += step * flow
    else:
        taken = 0.5 * step * (flow + links.last_flow[link])
        volume[link, 0] += -taken if kind == s.VESSEL else taken
        volume[link, 0] = min(max(volume[link, 0], 0.0), links.data[link, s.CAPACITY])
    if volume[link, 0] < volume[link, 1]:
        volume[link, 1], volume[link, 3] = volume[link, 0], time
    if volume[link, 0] > volume[link, 2]:
        volume[link, 2], volume[link, 4] = volume[link, 0], time
