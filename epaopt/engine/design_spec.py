"""What the compiled loop needs to run pipe designs. Values that go to EPANET are in the model's units; limits in SI."""

from typing import NamedTuple

import numpy as np

from epaopt.engine.load_spec import LoadSpec

NO_STATION, HOLDS_FLOW, HOLDS_PRESSURE = range(3)
# Running figures of one design. MARGIN is the least pressure to spare in the last solution.
BROKEN, MARGIN, NEED, CEILING, PEAK_KW, MEAN_KW, MEAN_DUTY, LEAST_RESILIENCE, FIGURES = range(9)
# The faults of a pump
THROTTLED, BLOCKED, OVERRUN, PUMP_FAULTS = range(4)
# Of a fault: whether it is there now, for how many hours it was, and its shortfall
NOW, HOURS, SHORT = range(3)


class Units(NamedTuple):
    pressure: float
    velocity: float
    length: float
    flow: float


class SizedPipes(NamedTuple):
    link: np.ndarray
    group: np.ndarray
    ends: np.ndarray
    minor_loss: np.ndarray
    switched: np.ndarray  # whether the design opens and closes it
    applied: np.ndarray  # the entry that it has in the projects now
    # By pipe and entry
    diameter: np.ndarray
    roughness: np.ndarray
    pressure_class: np.ndarray
    has_classes: bool
    group_cost: np.ndarray  # by group and entry


class Bounds(NamedTuple):
    """Pressures are by case and node. Velocities and supplies are bound in the cases that are `in_service`."""

    nodes: np.ndarray  # those that have any
    min_pressure: np.ndarray
    max_pressure: np.ndarray
    in_service: np.ndarray
    links: np.ndarray  # each with the sized pipe that it is, or -1
    min_velocity: np.ndarray
    max_velocity: np.ndarray  # by such a link and entry
    sources: np.ndarray
    min_supply: np.ndarray
    max_supply: np.ndarray
    per_flow: float  # the m of pressure that weigh as much as a m³/s


class Service(NamedTuple):
    """Of the tanks, and of the pumps that keep their curves. Faults are one for each tank, then those of each pump."""

    empty_level: np.ndarray
    least_recovery: np.ndarray  # the level at the end or, in a steady model, the inflow
    per_recovery: float
    pumps: np.ndarray
    least_flow: np.ndarray
    trickle: np.ndarray  # under which a pump is blocked
    excused_hours: np.ndarray
    faults: np.ndarray
    power_cost: np.ndarray  # of a kW of the pumps' peak, and of their mean power


class Station(NamedTuple):
    """The one that is designed."""

    mode: int
    ends: np.ndarray
    links: np.ndarray
    design_flow: float
    lifted: np.ndarray  # by node: whether its head moves with the station's, where the station holds pressure
    head_step: float
    head_cost: np.ndarray  # at each multiple of `head_step`: capital, and running at the design flow


class Resilience(NamedTuple):
    """There are no `pipes` unless it is asked for."""

    pipes: np.ndarray  # every pipe's ends, and the sized pipe that it is or -1
    diameters: np.ndarray
    required_head: np.ndarray  # by node; NaN at a source
    sizes_at: np.ndarray  # by node: the sum of its pipes' diameters, the largest, and their number


class Governing(NamedTuple):
    """By load: its case, the floor at its hydrant, and what earlier designs have shown of it."""

    case: np.ndarray
    residual: np.ndarray
    binds: np.ndarray  # whether it has broken a limit
    worst_state: np.ndarray


class DesignSpec(NamedTuple):
    apis: np.ndarray  # of the run's project, and then of that for the loads, if there are any
    duration: int
    most_steps: int
    units: Units
    pipes: SizedPipes
    bounds: Bounds
    service: Service
    station: Station
    resilience: Resilience
    loads: LoadSpec
    governing: Governing
    pressure: np.ndarray
    figures: np.ndarray
