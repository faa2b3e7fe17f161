"""Valves that move by themselves: control valves, and check valves that take time to shut.

Such a valve's opening is kept as its link's volume. It loses what it does wide open, and an orifice's loss besides.
"""

import math

from epaopt.base.compiled import helper
from epaopt.hammer.model import system as s
from epaopt.hammer.model.system import Links, Nodes

HEAD_DEADBAND, FLOW_DEADBAND = 5e-3, 1e-3  # m, and a share of the setting
_RELAXATION = 0.5


@helper
def moving_valve_loss(links: Links, link: int, flow: float) -> tuple[float, float]:
    opening = 1.0 if links.kind[link] == s.CHECK_VALVE and flow >= 0 else max(links.volume[link, 0], 1e-9)
    resistance = links.data[link, s.RESISTANCE] + links.data[link, s.EXTRA_RESISTANCE] * (1 / opening**2 - 1)
    return links.data[link, s.OFFSET] + resistance * flow * abs(flow), 2 * resistance * abs(flow)


@helper
def _missing_flow(links: Links, nodes: Nodes, link: int) -> float:
    """How much more a control valve would have to pass to meet its setting, by the pipes' impedance."""
    data = links.data
    if data[link, s.HOLDS] == s.HOLDS_FLOW:
        missing = data[link, s.TARGET] - links.flow[link]
        return missing if abs(missing) > FLOW_DEADBAND * data[link, s.TARGET] else 0.0
    if data[link, s.HOLDS] == s.HOLDS_DOWNSTREAM:
        error = data[link, s.TARGET] - nodes.head[links.ends[link, 1]]
    else:
        error = nodes.head[links.ends[link, 0]] - data[link, s.TARGET]
    return error * data[link, s.ADMITTANCE] if abs(error) > HEAD_DEADBAND else 0.0


@helper
def regulate(links: Links, nodes: Nodes, link: int, widest: float, step: float) -> None:
    """Move towards the opening that meets the setting, no faster than the valve's stroke allows."""
    data, opening = links.data, links.volume[link, 0]
    change, wanted = _RELAXATION * _missing_flow(links, nodes, link), opening
    flow = links.flow[link] + change
    drop = nodes.head[links.ends[link, 0]] - nodes.head[links.ends[link, 1]] - change * data[link, s.IMPEDANCE]
    if change and flow > 0:
        throttling = (drop - data[link, s.OFFSET]) / flow**2 - data[link, s.RESISTANCE]
        wanted = 1 / math.sqrt(1 + max(throttling, 0.0) / data[link, s.EXTRA_RESISTANCE])
        wanted = max(wanted, opening) if change > 0 else min(wanted, opening)
    elif change:
        wanted = 1.0 if change > 0 else 0.0
    reach = step / data[link, s.STROKE_TIME]
    opening = links.volume[link, 0] = min(max(wanted, opening - reach), opening + reach, widest)
    links.bounds[link, 1] = math.inf if opening > 0 else 0.0
    links.bounds[link, 0] = -links.bounds[link, 1] if links.bounds[link, 2] else 0.0


@helper
def swing(links: Links, link: int, step: float) -> None:
    """A check valve shuts while the flow runs back, which it then stops all the harder. Forward flow opens it."""
    if links.flow[link] > 0:
        links.volume[link, 0] = 1.0
    elif links.flow[link] < 0:
        links.volume[link, 0] = max(links.volume[link, 0] - step / links.data[link, s.STROKE_TIME], 0.0)
    links.bounds[link, 0] = -math.inf if links.volume[link, 0] > 0 else 0.0
