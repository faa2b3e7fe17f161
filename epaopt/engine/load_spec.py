"""What the compiled loops need to solve loads. Values that go to EPANET are in the model's units."""

from typing import NamedTuple

import numpy as np

from epaopt.engine.moments import Stateful
from epaopt.engine.recording import Extremes

NONE = -1  # in place of a node, a link or a time
CONTROL_NUMBER, CONTROL_KIND, CONTROL_LINK, CONTROL_SETTING, CONTROL_NODE, CONTROL_LEVEL = range(6)


class Changes(NamedTuple):
    """By load."""

    demand_factor: np.ndarray
    inflow_factor: np.ndarray
    levels: np.ndarray  # by tank too; NaN for that of the run
    closed: np.ndarray  # links, and then NONE
    hydrant: np.ndarray
    draw: np.ndarray
    time: np.ndarray  # NONE for any
    may_cut_off: np.ndarray


class Demands(NamedTuple):
    """The model's. Each hydrant has one more, which draws."""

    multiplier: float
    pattern_start: int
    node: np.ndarray
    number: np.ndarray
    base: np.ndarray
    inflows: np.ndarray  # the positions of those that feed water in
    draw_number: np.ndarray  # by node


class Layout(NamedTuple):
    """The links that touch node n are `touching[first[n]:first[n + 1]]`."""

    first: np.ndarray
    touching: np.ndarray
    ends: np.ndarray
    kind: np.ndarray
    minor_loss: np.ndarray
    is_presumed_open: np.ndarray  # so that nobody behind it counts as cut off
    sources: np.ndarray
    pumps: np.ndarray
    station: np.ndarray  # by link; NONE but for pumps
    controls: np.ndarray  # those of pipes and pumps, with columns from CONTROL_NUMBER on


class Steps(NamedTuple):
    """Of the last run. A load is solved at `most` of them, which are those that put most `stress` on its site."""

    states: np.ndarray
    stress: np.ndarray  # by step and load; without columns where all steps are solved
    most: int
    chosen: np.ndarray


class LoadSpec(NamedTuple):
    """`api` is the project in which loads are solved. `is_reached` tells by node if the last one left it a source."""

    api: np.ndarray
    accuracy: float
    stateful: Stateful
    needs_restart: bool  # for each load, since it leaves its mark on tanks or links
    is_hurried: bool  # each solution but the first starts from the last one's flows, which halves its time
    changes: Changes
    demands: Demands
    layout: Layout
    steps: Steps
    is_reached: np.ndarray
    queue: np.ndarray


class Findings(NamedTuple):
    """Of one load over its moments, in SI. A node's pressure counts only while it is reached."""

    units: np.ndarray  # pressure, velocity and flow
    pressure: Extremes
    velocity: Extremes
    supply: Extremes  # by node; only those of sources are read
    overrun: np.ndarray  # by pump, its highest flow beyond the end of its curve
    cut_off_time: np.ndarray  # by node, the first
    unbalanced_time: np.ndarray
