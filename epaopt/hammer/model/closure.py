"""Closure laws: a valve's flow area, as a share of the full one, against its position."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from epaopt.base.errors import bad_input

Knots = list[tuple[float, float]]
_PIECES = 40  # of a stroke along a curved law


def _lens(shift: np.ndarray) -> np.ndarray:
    """The share of a circle that an equal one covers, when their centres are this share of a diameter apart."""
    return 2 / math.pi * (np.arccos(shift) - shift * np.sqrt(1 - shift**2))


# From each valve's geometry. A globe valve's area is the curtain under its plug, which grows with the lift.
_AREAS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gate": lambda position: 1 - _lens(position),
    "ball": lambda position: _lens(1 - position),
    "butterfly": lambda position: 1 - np.cos(math.pi / 2 * position),
}


def areas_along(course: Knots, law: str | Sequence[tuple[float, float]]) -> Knots:
    """A course of positions as one of flow areas. A `law` that is no name is a table of positions and areas."""
    if isinstance(law, str) and law not in _AREAS:
        return course
    fine = np.vstack([np.linspace(start, end, _PIECES + 1) for start, end in pairwise(course)])
    times, positions = fine[:, 0], fine[:, 1].clip(0, 1)
    areas = _AREAS[law](positions) if isinstance(law, str) else np.interp(positions, *_table(law))
    return list(zip(times.tolist(), areas.round(12).tolist(), strict=True))


def _table(law: Sequence[tuple[float, float]]) -> np.ndarray:
    table = np.array(sorted(law), float).reshape(-1, 2)
    if len(table) < 2 or tuple(table[0]) != (0, 0) or tuple(table[-1]) != (1, 1) or (np.diff(table[:, 1]) < 0).any():
        raise bad_input("a closure law is not (position, area)", "Give rising pairs from [0, 0] to [1, 1]")
    return table.T
