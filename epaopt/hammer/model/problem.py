"""The surge question: a steady state, an event, and the limits to hold."""

import math
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import positive_si, to_si
from epaopt.economics.catalogue import Catalogue
from epaopt.engine.model import Model, load_model, read_document
from epaopt.engine.network import Network
from epaopt.engine.steady import SteadyState, steady_state
from epaopt.hammer.model.devices import Device, read_devices
from epaopt.hammer.model.events import Events, read_events
from epaopt.hammer.model.pump_curves import read_four_quadrant
from epaopt.hammer.model.walls import Walls, read_walls
from epaopt.hammer.options import SurgeOptions, Transient
from epaopt.inp.times import with_time
from epaopt.service.limits import Limits, read_limits
from epaopt.study.options import LimitOptions

DEFAULT_DURATION = 20.0
MOST_POINTS, MOST_UPDATES, MOST_STEPS = 1e7, 2e11, 2e7
_LONGEST_STEP, _FEWEST_POINTS, _EASY_UPDATES = 0.01, 200, 3e9


@dataclass(frozen=True, eq=False)
class Problem:
    """`vapour` is the pressure head at which water boils. `pressure_range` holds along every pipe."""

    model: Model
    state: SteadyState
    options: Transient
    events: Events
    walls: Walls
    devices: list[Device]
    four_quadrant: np.ndarray | None
    limits: Limits
    pressure_range: tuple[float, float]
    vapour: float
    duration: float
    time_step: float
    recorded_nodes: list[int]
    recorded_links: list[int]
    warnings: tuple[str, ...]

    @property
    def network(self) -> Network:
        return self.model.network


def start_time(options: Transient) -> int:
    if (start := round(to_si(options.start, "time", "h", "--start"))) < 0:
        raise bad_input(f"--start is '{options.start}'", "Give a time of zero or more into the model's run")
    return start


def open_model(options: SurgeOptions) -> Model:
    """The model, with its run cut off at the start of the event."""
    return load_model(with_time(read_document(options.model), "Duration", start_time(options)), options.engine)


def build_problem(
    model: Model, options: Transient, catalogue: tuple[Catalogue, dict[str, int]] | None = None
) -> Problem:
    network, state, faults = model.network, steady_state(model, start_time(options)), Faults()
    with faults.gather():
        events = read_events(network, state, options)
    with faults.gather():
        walls = read_walls(network, options, catalogue)
    with faults.gather():
        devices = read_devices(network, state, options)
    with faults.gather():
        four_quadrant = None if options.four_quadrant is None else read_four_quadrant(options.four_quadrant)
    with faults.gather():
        given = LimitOptions(
            min_pressure=options.min_pressure, max_pressure=options.max_pressure, limits=options.limits
        )
        limits = read_limits(network, given, network.junctions, network.pipes)
    with faults.gather():
        of_water = to_si(options.vapour_pressure, "pressure", network.units.pressure, "--vapour-pressure")
        vapour = of_water / network.units.column_gravity
        if vapour >= 0:
            raise bad_input(
                f"--vapour-pressure is '{options.vapour_pressure}'", "Give it as gauge pressure, such as -10m"
            )
    with faults.gather():
        duration = (
            DEFAULT_DURATION if options.duration is None else positive_si(options.duration, "time", "s", "--duration")
        )
    with faults.gather():
        step = None if options.time_step is None else positive_si(options.time_step, "time", "s", "--time-step")
    with faults.gather():
        every_node, every_link = np.arange(len(network.node_ids)), np.arange(len(network.link_ids))
        nodes = network.node_names("node", every_node).select(options.record, "--record") if options.record else []
        links = (
            network.link_names("link", every_link).select(options.record_links, "--record-links")
            if options.record_links
            else []
        )
    faults.raise_any()
    links = links or [*events.trips, *events.settings][:10]
    if not nodes:
        nodes = [*network.ends[links].ravel().tolist(), *events.outlets, *(device.node for device in devices)]
        nodes = [node for node in network.junctions.tolist() if node in nodes or len(every_node) <= 12]
    low, high = (
        none if value is None else network.units.parse(value, "pressure", "")
        for value, none in ((options.min_pressure, -math.inf), (options.max_pressure, math.inf))
    )
    travel = float((network.length / walls.wave_speed)[network.pipes].sum())
    notes = [] if state.balanced else ["EPANET does not balance the network at the start, so the results may drift."]
    return Problem(
        model, state, options, events, walls, devices, four_quadrant, limits, (low, high), vapour, duration,
        _time_step(step, travel, duration, events.quickest), nodes, links,
        (*model.warnings, *notes, *events.warnings, *walls.warnings, *limits.warnings),
    )  # fmt: skip


def _round_steps() -> list[float]:
    return [float(f"{digit}e{power}") for power in range(-8, 9) for digit in (1, 2, 5)]


def _time_step(given: float | None, travel: float, duration: float, quickest: float) -> float:
    """The step follows from the time that a wave takes through all pipes, never from the shortest one."""
    if given is None:
        wanted = min(_LONGEST_STEP, travel / _FEWEST_POINTS or 1, quickest / 10, duration / 100)
        wanted = max(wanted, math.sqrt(travel * duration / _EASY_UPDATES), duration / 1e6, 1e-8)
        given = max(step for step in _round_steps() if step <= wanted)
    least = max(travel / MOST_POINTS, math.sqrt(travel * duration / MOST_UPDATES), duration / MOST_STEPS)
    if given < least:
        fits = min((step for step in _round_steps() if step >= least), default=least)
        message = (
            f"a time step of {given:g} s needs {travel / given:,.0f} points "
            f"for {duration / given:,.0f} steps, which is too many"
        )
        raise bad_input(message, f"Use --time-step {fits:g}s or longer, or a shorter --duration")
    if given > duration:
        raise bad_input(f"the time step of {given:g} s is longer than the run", "Shorten it, or raise --duration")
    return given
