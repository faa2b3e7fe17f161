"""Pump curves as EPANET reads them. A curve is rows of (flow, head), in SI."""

import math

import numpy as np

from epaopt.base.units import FOOT

_KW_PER_FLOW_AND_HEAD = 0.7457 / 8.814 / FOOT**4  # EPANET's, for m³/s and m: 9.802


def kilowatts(flow: np.ndarray | float, head: np.ndarray | float) -> np.ndarray:
    """The power that water takes up."""
    return _KW_PER_FLOW_AND_HEAD * np.multiply(flow, head)


def rated_point(curve: np.ndarray) -> tuple[float, float]:
    """The point of a head curve that stands for the pump: its only one, or where it does the most work."""
    flow, head = curve[1] if len(curve) == 3 and curve[0, 0] == 0 else curve[curve.prod(axis=1).argmax()]
    return float(flow), float(head)


def exponent(curve: np.ndarray) -> float:
    """Of the power law through a curve's one point or three; 1 for straight lines."""
    if len(curve) == 3 and curve[0, 0] == 0:
        (_, h0), (q1, h1), (q2, h2) = curve
        return math.log((h0 - h2) / (h0 - h1)) / math.log(q2 / q1)
    return 2.0 if len(curve) == 1 else 1.0


def head_at(curve: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """As EPANET reads a curve: a power law through one point or three, else straight lines, extended."""
    if len(curve) == 1:
        return curve[0, 1] * (4 - (flow / curve[0, 0]) ** 2) / 3
    (q0, h0), (q1, h1) = curve[:2]
    if len(curve) == 3 and q0 == 0:
        return h0 - (h0 - h1) * (flow / q1) ** exponent(curve)
    at = np.clip(np.searchsorted(curve[:, 0], flow) - 1, 0, len(curve) - 2)
    return curve[at, 1] + (flow - curve[at, 0]) * (np.diff(curve[:, 1]) / np.diff(curve[:, 0]))[at]


def runout(curve: np.ndarray) -> float:
    """The flow at which a curve ends."""
    if len(curve) == 3 and curve[0, 0] == 0:
        (_, h0), (q1, h1), (q2, h2) = curve
        return q1 * (h0 / (h0 - h1)) ** (math.log(q2 / q1) / math.log((h0 - h2) / (h0 - h1)))
    return float(curve[-1, 0] * (2 if len(curve) == 1 else 1))


def speed_for(curve: np.ndarray, flow: np.ndarray, head: np.ndarray) -> np.ndarray:
    """The relative speed at which a pump gives each flow and head, by the affinity laws and bisection."""
    low, high = np.full(len(flow), 1e-3), np.full(len(flow), 4.0)
    for _ in range(40):
        speed = (low + high) / 2
        enough = speed**2 * head_at(curve, flow / speed) >= head
        low, high = np.where(enough, low, speed), np.where(enough, speed, high)
    return high


def head_slope(curve: np.ndarray, flow: float, gain: float) -> float:
    """Roughly how much head a pump loses for more flow. One without a curve keeps its power."""
    if len(curve) > 1:
        return float(np.interp(flow, (curve[1:, 0] + curve[:-1, 0]) / 2, -np.diff(curve[:, 1]) / np.diff(curve[:, 0])))
    return float(2 / 3 * curve[0, 1] * flow / curve[0, 0] ** 2) if len(curve) else abs(gain) / max(flow, 1e-6)
