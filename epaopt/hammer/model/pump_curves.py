"""Pumps round the whole circle of speed and flow, in Suter's form.

At speed and flow as shares of the rated ones, x = pi + atan2(flow, speed), and head is
WH(x) (speed² + flow²) times the rated head. Torque is likewise, with WB.
"""

import math
from pathlib import Path

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.engine.curves import head_at, rated_point
from epaopt.tables import Column, TableSource, read_table

ANGLES = np.linspace(0, 2 * math.pi, 705)
# A radial pump of specific speed 25 in SI (Wylie and Streeter, 1993, as tabulated in ThermoSysPro),
# at the odd multiples of pi / 44.
_RADIAL_HEAD = (
    0.643, 0.64, 0.613, 0.575, 0.533, 0.505, 0.51, 0.522, 0.559, 0.601, 0.662, 0.722, 0.782, 0.832, 0.879,
    0.93, 0.996, 1.06, 1.124, 1.204, 1.258, 1.282, 1.281, 1.225, 1.107, 0.942, 0.733, 0.5, 0.24, 0.011,
    -0.168, -0.342, -0.494, -0.62, -0.67, -0.66, -0.64, -0.57, -0.47, -0.36, -0.16, 0.13, 0.43, 0.62,
)  # fmt: skip
_RADIAL_TORQUE = (
    -0.547, -0.292, -0.105, -0.012, 0.097, 0.227, 0.371, 0.522, 0.672, 0.763, 0.837, 0.883, 0.877, 0.838, 0.758,
    0.645, 0.52, 0.408, 0.343, 0.329, 0.354, 0.405, 0.486, 0.552, 0.603, 0.617, 0.582, 0.5, 0.36, 0.214,
    0.037, -0.161, -0.314, -0.58, -0.88, -1.12, -1.37, -1.59, -1.69, -1.65, -1.52, -1.32, -1.1, -0.82,
)  # fmt: skip
_RADIAL_ANGLES = np.arange(1, 88, 2) * math.pi / 44
RADIAL = np.array([np.interp(ANGLES, _RADIAL_ANGLES, w, period=2 * math.pi) for w in (_RADIAL_HEAD, _RADIAL_TORQUE)])


def read_four_quadrant(source: TableSource) -> np.ndarray:
    """A table of x, WH and WB, or the word `radial`, which a study will have made into a path."""
    if isinstance(source, str) and Path(source).name == "radial":
        return RADIAL
    angle = Column("x", required=True, units={"": 1, "rad": 1, "deg": math.pi / 180})
    columns = [angle, Column("wh", required=True), Column("wb", required=True)]
    table = read_table(source, "four-quadrant table", columns)
    x, head, torque = np.array(sorted([row.values[name] for name in ("x", "wh", "wb")] for row in table.rows)).T
    if x[0] < -1e-3 or x[-1] > 2 * math.pi + 1e-3 or x[-1] - x[0] < 1.8 * math.pi:
        raise bad_input("does not go once round the circle", "Give x from 0 to 2 pi, or x_deg", table.name, 1)
    return np.array([np.interp(ANGLES, x, w) for w in (head, torque)])


def own_circle(curve: np.ndarray) -> np.ndarray:
    """The model's curve while the pump gives head, fading into the radial pump's as water is forced through."""
    rated_flow, rated_head = rated_point(curve)
    forwards = np.flatnonzero((math.pi - 1e-9 <= ANGLES) & (1.49 * math.pi > ANGLES))
    ratio = np.abs(np.tan(ANGLES[forwards] - math.pi))
    own = head_at(curve, ratio * rated_flow) / rated_head / (1 + ratio**2)
    known = (own >= 0) | (ratio * rated_flow <= curve[-1, 0])
    circle, locked = RADIAL.copy(), 3 * (len(ANGLES) - 1) // 4
    x, w = [*ANGLES[forwards[known]], ANGLES[locked]], [*own[known], RADIAL[0, locked]]
    circle[0, forwards[0] : locked] = np.interp(ANGLES[forwards[0] : locked], x, w)
    return circle


def estimated_inertia(power_kw: float, rpm: float) -> float:
    """Pump and motor, in kg m², from Thorley's (2004) fits. Real ones differ by a factor of two either way."""
    thousands = rpm / 1000
    return 0.03768 * (power_kw / thousands**3) ** 0.9556 + 0.0043 * (power_kw / thousands) ** 1.48
