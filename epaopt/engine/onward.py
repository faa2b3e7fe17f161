"""Go on from moments of a run for a while, in a project that may differ from the run's, as it does in a power cut."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel
from epaopt.engine import codes, moments, native
from epaopt.engine.native import GET_NODE
from epaopt.engine.network import Network
from epaopt.engine.project import Project

_MOST_STEPS = 2000  # of one spell, by when EPANET is chattering


class Spells(NamedTuple):
    """By spell and node: the lowest pressure at a junction or level in a tank, in m, and when it first came.

    By spell: the number of steps, and whether the network balanced in all of them.
    """

    low: np.ndarray
    low_time: np.ndarray
    steps: np.ndarray
    balanced: np.ndarray


class _Setup(NamedTuple):
    accuracy: float
    hydraulic_step: int
    report_step: int
    elements: moments.Stateful
    own_levels: np.ndarray
    reading: np.ndarray  # by node: the property that is read
    unit: np.ndarray
    datum: np.ndarray


def go_on(project: Project, network: Network, elements: moments.Stateful, states: np.ndarray, seconds: int) -> Spells:
    """From each of the `states`. The project then holds the solution at the end of the last spell."""
    times, units, is_junction = network.times, network.units, network.node_kind == codes.JUNCTION
    setup = _Setup(
        accuracy=network.accuracy,
        hydraulic_step=times.hydraulic_step,
        report_step=times.report_step,
        elements=elements,
        own_levels=np.full(len(network.tanks), np.nan),
        reading=np.where(is_junction, codes.PRESSURE, codes.HEAD).astype(np.int64),
        unit=np.where(is_junction, units.factor("pressure"), units.factor("length")).astype(float),
        datum=np.where(is_junction, 0.0, network.elevation),
    )
    shape = len(states), len(network.node_ids)
    spells = Spells(
        np.full(shape, np.inf), np.zeros(shape, np.int64), np.zeros(len(states), np.int64), np.ones(len(states), bool)
    )
    project.set_time(codes.DURATION, times.duration + seconds + times.hydraulic_step)
    _run_spells(project.api, setup, np.ascontiguousarray(states), seconds, spells)
    project.check_calls()
    return spells


@helper
def _note_lows(api: np.ndarray, setup: _Setup, spells: Spells, spell: int, time: int) -> None:
    for node in range(len(setup.reading)):
        value = native.value(api, GET_NODE, node, setup.reading[node]) * setup.unit[node] - setup.datum[node]
        value = value if math.isfinite(value) else -math.inf
        if value < spells.low[spell, node]:
            spells.low[spell, node], spells.low_time[spell, node] = value, time


@helper
def _run_spell(api: np.ndarray, setup: _Setup, spells: Spells, spell: int, end: int) -> bool:
    """Whether the network balances. EPANET loses its report times when its clock is set, so they are kept here."""
    is_balanced = True
    for _ in range(_MOST_STEPS):
        time, balanced = native.solve(api, setup.accuracy)
        spells.steps[spell] += 1
        if time < 0:
            return False
        is_balanced = is_balanced and balanced
        _note_lows(api, setup, spells, spell, time)
        if time >= end:
            return is_balanced
        to_a_report = setup.report_step - time % setup.report_step
        native.set_time(api, codes.HYDSTEP, min(setup.hydraulic_step, to_a_report, end - time))
        if native.advance(api) <= 0:
            return False
    return False


@kernel
def _run_spells(api: np.ndarray, whole_setup: _Setup, states: np.ndarray, seconds: int, all_spells: Spells) -> None:
    setup, spells = by_reference(whole_setup), by_reference(all_spells)
    for spell in range(len(states)):
        start = int(states[spell, moments.TIME])
        moments.restart_from(api, setup.elements, states[spell], setup.own_levels, True)
        native.set_time(api, codes.HTIME, start)
        spells.balanced[spell] = _run_spell(api, setup, spells, spell, start + seconds)
