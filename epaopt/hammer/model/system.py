"""The flat arrays that the solver works on.

Pipes long enough for a reach or more are *elastic*: their points lie end to end in one array. All
else that carries flow is a *link* with a head loss and bounds on its flow: short pipes, valves, pumps,
and devices, which join a node to the ground. Nodes that links join form a *cluster*, solved together.
"""

from typing import NamedTuple

import numpy as np

ATMOSPHERE = 10.33  # m of water
SPARE = 512  # steps for which the characteristics can slide along their arrays before they are moved back

# Kinds of link, and the columns of `Links.data` for each
COLUMN, VALVE, CONTROL_VALVE, CHECK_VALVE, PUMP, OUTLET = range(6)
CAVITY, VESSEL, SURGE_TANK, AIR_VALVE, RELIEF_VALVE, RIM = range(6, 12)  # these keep account of a volume
LINEAR, FACTOR, POWER, INERTANCE = range(4)  # column
OFFSET, RESISTANCE, EXTRA_RESISTANCE = range(3)  # valve; a pump has OFFSET too
STROKE_TIME, HOLDS, TARGET, ADMITTANCE, IMPEDANCE = range(3, 8)  # control valve; a check valve has the first
HOLDS_DOWNSTREAM, HOLDS_UPSTREAM, HOLDS_FLOW = range(3)
# Pump. PUSH is the most head that it has blocked.
RATED_FLOW, RATED_HEAD, SLOWING, TRIP_TIME, CURVE, PUSH, RESTART_TIME = range(1, 8)
BASE, AREA, INFLOW, OUTFLOW, CAPACITY, GAS, EXPONENT = range(7)  # devices; for an air valve GAS is its air
SET_HEAD = AREA  # relief valve
DATA_COLUMNS = 8

STEADY, HAZEN_WILLIAMS, COLEBROOK, HAALAND = range(4)  # how a point's friction follows its flow
# Columns of `Grid.pipe_data`
SHEAR, MINOR, REYNOLDS, ROUGHNESS, BRUNONE, CREEP = range(6)


class Grid(NamedTuple):
    """Elastic pipes. Flow is kept as `u` = B Q, in metres, where B = a / (g A) is the pipe's impedance.

    A point holds H + u of the wave that runs forward and H - u of the one that runs back. Each wave
    keeps its place in its array, and the points slide along instead.
    """

    forward: np.ndarray
    backward: np.ndarray
    linear: np.ndarray  # friction over a reach is u (linear + quadratic |u|); 0 at a pipe's ends
    quadratic: np.ndarray
    vapour: np.ndarray  # the head at which water boils
    cavity: np.ndarray  # a cavity's volume, times B / (2 dt)
    largest_cavity: np.ndarray
    gas: np.ndarray  # a point's cavity times its head over vapour; empty for the vapour model
    lowest: np.ndarray
    highest: np.ndarray
    initial: np.ndarray
    last_u: np.ndarray
    strain: np.ndarray  # by point and Kelvin-Voigt element, as head
    first: np.ndarray  # each pipe's first point, and one past the last pipe's last
    pipe_data: np.ndarray  # from CREEP on, pairs of compliance and the share relaxed in a step
    end_node: np.ndarray  # by pipe: start, end
    admittance: np.ndarray
    entering_u: np.ndarray  # by pipe, at its start
    end_friction: np.ndarray  # by pipe: linear, quadratic
    friction: int
    is_plain: bool  # without unsteady friction and creep
    cavitation: bool


class Nodes(NamedTuple):
    """Continuity at a node is `conductance` H = `supply` - what leaves through its outlet and its links."""

    head: np.ndarray
    elevation: np.ndarray
    vapour: np.ndarray
    conductance: np.ndarray
    storage: np.ndarray  # area over the time step
    supply: np.ndarray
    cavity: np.ndarray  # m³
    lone: np.ndarray  # those that no link touches
    extremes: np.ndarray  # lowest head, its time, highest head, its time, largest cavity


class Links(NamedTuple):
    kind: np.ndarray
    ends: np.ndarray
    data: np.ndarray
    flow: np.ndarray
    last_flow: np.ndarray
    bounds: np.ndarray  # least and most flow, and for a valve whether it passes flow backwards
    volume: np.ndarray  # of the air in a vessel or air valve, or the water in a tank: now, least, most, and their times
    curves: np.ndarray  # by curve: head and torque, round Suter's circle
    conductance: np.ndarray
    residual: np.ndarray


class Clusters(NamedTuple):
    """Rows are the clusters' nodes in the order of elimination. An entry is a row's tie to a later row."""

    first_row: np.ndarray
    first_link: np.ndarray
    row_node: np.ndarray
    link_place: np.ndarray  # the rows of its ends and its entry, or -1
    first_entry: np.ndarray
    entry_row: np.ndarray
    first_update: np.ndarray
    update: np.ndarray  # target entry, and the two entries whose product it loses
    diagonal: np.ndarray
    entries: np.ndarray
    right: np.ndarray


class Course(NamedTuple):
    """What events move, and what is recorded.

    `settings` holds each link's opening or speed, then each node's outlet coefficient, then each node's
    fixed demand. A drive moves one of them along straight lines through its knots.
    """

    time_step: float
    settings: np.ndarray
    drive: np.ndarray  # setting, first knot, one past the last
    knots: np.ndarray
    probe: np.ndarray  # kind and index
    unconverged: np.ndarray


HEAD_PROBE, PIPE_PROBE, FLOW_PROBE, VOLUME_PROBE, SPEED_PROBE = range(5)


class System(NamedTuple):
    grid: Grid
    nodes: Nodes
    links: Links
    clusters: Clusters
    course: Course
