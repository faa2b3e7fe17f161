"""The points inside pipes (Wylie and Streeter, 1993, chapters 3 and 8)."""

import math

import numpy as np

from epaopt.base.compiled import helper, vectorised
from epaopt.hammer.model import system
from epaopt.hammer.model.system import Grid

_LAMINAR, _TURBULENT = 2000.0, 4000.0


@vectorised
def _sweep(
    forward: np.ndarray,
    backward: np.ndarray,
    linear: np.ndarray,
    quadratic: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
) -> None:
    """Where two waves meet, H is their mean and u half their difference; both go on, less the friction."""
    for at in range(len(linear)):
        head, u = 0.5 * (forward[at] + backward[at]), 0.5 * (forward[at] - backward[at])
        drag = linear[at] + quadratic[at] * abs(u)
        loss = u * (drag if drag < 1.0 else 1.0)  # friction can stop a flow, never reverse it
        forward[at] -= loss
        backward[at] += loss
        lowest[at] = head if head < lowest[at] else lowest[at]
        highest[at] = head if head > highest[at] else highest[at]


@vectorised
def _sweep_with_cavities(
    forward: np.ndarray,
    backward: np.ndarray,
    linear: np.ndarray,
    quadratic: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    vapour: np.ndarray,
    cavity: np.ndarray,
    largest: np.ndarray,
) -> None:
    """The discrete vapour cavity model: while there is a cavity, H stays at vapour and its two sides part."""
    for at in range(len(linear)):
        head = 0.5 * (forward[at] + backward[at]) - cavity[at]
        head, cavity[at] = (head, 0.0) if head > vapour[at] else (vapour[at], vapour[at] - head)
        largest[at] = cavity[at] if cavity[at] > largest[at] else largest[at]
        entering, leaving = forward[at] - head, head - backward[at]
        drag_in, drag_out = linear[at] + quadratic[at] * abs(entering), linear[at] + quadratic[at] * abs(leaving)
        forward[at] = head + leaving * (1.0 - drag_out if drag_out < 1.0 else 0.0)
        backward[at] = head - entering * (1.0 - drag_in if drag_in < 1.0 else 0.0)
        lowest[at] = head if head < lowest[at] else lowest[at]
        highest[at] = head if head > highest[at] else highest[at]


@helper
def _sweep_with_gas(grid: Grid, forward: np.ndarray, backward: np.ndarray) -> None:
    """The discrete gas cavity model (Wylie, 1984): each point has a little free gas, which swells as H nears vapour."""
    for at in range(len(grid.linear)):
        head, gas = 0.5 * (forward[at] + backward[at]), grid.gas[at]
        if gas > 0:
            spare = head - grid.cavity[at] - grid.vapour[at]
            root = math.sqrt(spare**2 + 4 * gas)
            over_vapour = (spare + root) / 2 if spare > 0 else 2 * gas / (root - spare)
            head, grid.cavity[at] = grid.vapour[at] + over_vapour, gas / over_vapour
            if spare < 0:
                grid.largest_cavity[at] = max(grid.largest_cavity[at], grid.cavity[at])
        entering, leaving = forward[at] - head, head - backward[at]
        forward[at] = head + leaving * max(1 - grid.linear[at] - grid.quadratic[at] * abs(leaving), 0.0)
        backward[at] = head - entering * max(1 - grid.linear[at] - grid.quadratic[at] * abs(entering), 0.0)
        grid.lowest[at], grid.highest[at] = min(grid.lowest[at], head), max(grid.highest[at], head)


@helper
def darcy_factor(reynolds: float, roughness: float, formula: int) -> float:
    """Hagen-Poiseuille's when laminar, Haaland's or Colebrook and White's when turbulent, and a line between."""
    if reynolds <= _LAMINAR:
        return 64 / reynolds
    turbulent = max(reynolds, _TURBULENT)
    root = -1.8 * math.log10((roughness / 3.7) ** 1.11 + 6.9 / turbulent)
    for _ in range(2 if formula == system.COLEBROOK else 0):
        root = -2 * math.log10(roughness / 3.7 + 2.51 * root / turbulent)
    share = min(1.0, (reynolds - _LAMINAR) / (_TURBULENT - _LAMINAR))
    return share / root**2 + (1 - share) * 64 / _LAMINAR


@helper
def drag_of(pipe_data: np.ndarray, pipe: int, u: float, formula: int) -> float:
    """Quasi-steady friction over a reach, divided by u."""
    speed = abs(u) + 1e-12
    if formula == system.HAZEN_WILLIAMS:
        shear = speed**0.852
    else:
        shear = speed * darcy_factor(
            speed * pipe_data[pipe, system.REYNOLDS], pipe_data[pipe, system.ROUGHNESS], formula
        )
    return pipe_data[pipe, system.SHEAR] * shear + pipe_data[pipe, system.MINOR] * speed


@helper
def _follow_flow(grid: Grid, forward: np.ndarray, backward: np.ndarray) -> None:
    for pipe in range(len(grid.admittance)):
        for at in range(grid.first[pipe] + 1, grid.first[pipe + 1] - 1):
            grid.linear[at] = drag_of(grid.pipe_data, pipe, 0.5 * (forward[at] - backward[at]), grid.friction)


@helper
def _unsteady_friction(grid: Grid, pipe: int, forward: np.ndarray, backward: np.ndarray) -> None:
    """Vitkovsky's k (dV/dt + a sign(V) |dV/dx|) / 2g (Bergant, Simpson and Vitkovsky, 2001).

    The bracket is the larger of the changes along the two characteristics, or the smaller if V < 0.
    """
    before = grid.last_u[grid.first[pipe]]
    for at in range(grid.first[pipe] + 1, grid.first[pipe + 1] - 1):
        u, after = 0.5 * (forward[at] - backward[at]), grid.last_u[at + 1]
        change = u - (min(before, after) if u + before + after > 0 else max(before, after))
        loss = 0.5 * grid.pipe_data[pipe, system.BRUNONE] * change
        forward[at] -= loss
        backward[at] += loss
        before, grid.last_u[at] = grid.last_u[at], u


@helper
def _creep(grid: Grid, pipe: int, forward: np.ndarray, backward: np.ndarray) -> None:
    """A viscoelastic wall takes up water as its Kelvin-Voigt elements stretch (Covas and others, 2005)."""
    data = grid.pipe_data
    for at in range(grid.first[pipe] + 1, grid.first[pipe + 1] - 1):
        for element in range(grid.strain.shape[1]):
            compliance, relaxed = data[pipe, system.CREEP + 2 * element], data[pipe, system.CREEP + 2 * element + 1]
            rise = 0.5 * (forward[at] + backward[at]) - grid.initial[at]
            stretch = relaxed * (compliance * rise - grid.strain[at, element]) / (1 + 0.5 * relaxed * compliance)
            grid.strain[at, element] += stretch
            forward[at] -= stretch
            backward[at] -= stretch


@helper
def advance_interior(grid: Grid, forward: np.ndarray, backward: np.ndarray) -> None:
    """One step for all points. The waves that arrive at pipes' ends are left as they are, for the nodes."""
    if grid.friction != system.STEADY:
        _follow_flow(grid, forward, backward)
    for pipe in range(0 if grid.is_plain else len(grid.admittance)):
        if grid.pipe_data[pipe, system.BRUNONE]:
            _unsteady_friction(grid, pipe, forward, backward)
        if grid.strain.shape[1] and grid.pipe_data[pipe, system.CREEP]:
            _creep(grid, pipe, forward, backward)
    if len(grid.gas):
        _sweep_with_gas(grid, forward, backward)
    elif grid.cavitation:
        _sweep_with_cavities(
            forward,
            backward,
            grid.linear,
            grid.quadratic,
            grid.lowest,
            grid.highest,
            grid.vapour,
            grid.cavity,
            grid.largest_cavity,
        )
    else:
        _sweep(forward, backward, grid.linear, grid.quadratic, grid.lowest, grid.highest)
