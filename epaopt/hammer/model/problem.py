"""The surge question: a steady state, an event, and the limits to hold."""

import math
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import positive_si, to_si
from epaopt.economics.catalogue import Catalogue
from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.engine.steady import SteadyState, steady_state
from epaopt.hammer.model.devices import Device, read_devices
from epaopt.hammer.model.events import Events, read_events, seconds
from epaopt.hammer.model.pump_curves import read_four_quadrant
from epaopt.hammer.model.rest import Rest, rest_after
from epaopt.hammer.model.travel import travel_times
from epaopt.hammer.model.walls import Walls, read_walls
from epaopt.hammer.options import Transient
from epaopt.service.limits import Limits, read_limits
from epaopt.study.options import LimitOptions

_LEAST_DURATION = 20.0  # s
_PERIODS = 1.5  # of the slowest wave, after the last change: the least that a run lasts
_USUAL_LENGTH = 2  # times that, for choosing the step
MOST_POINTS, MOST_UPDATES, MOST_STEPS = 1e7, 2e11, 2e7
_LONGEST_STEP, _FEWEST_POINTS, _EASY_UPDATES = 0.01, 200, 3e9


@dataclass(frozen=True, eq=False)
class Problem:
    """`vapour` is the pressure head at which water boils. `pressure_range` holds along every pipe.

    `duration` is None where it is left open. `first_period` is when a wave from the last change has been to the far end
    of the network and back twice. `intakes` are the elevations at which pipes join reservoirs, where they are known.
    """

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
    duration: float | None
    first_period: float
    least_duration: float
    time_step: float
    usual_step: float  # which it would have if its duration were left open
    rest: Rest
    valve_stroke_time: float
    check_valve_time: float
    intakes: dict[int, float]
    recorded_nodes: list[int]
    recorded_links: list[int]
    warnings: tuple[str, ...]

    @property
    def network(self) -> Network:
        return self.model.network

    @property
    def usual_duration(self) -> float:
        return _USUAL_LENGTH * self.least_duration

    def regulates(self, link: int) -> bool:
        """Whether a link is a control valve that follows its setting. An event takes over one that is open."""
        if self.options.valves == "frozen" or self.network.link_kind[link] not in (codes.PRV, codes.PSV, codes.FCV):
            return False
        return not self.state.is_open[link] if link in self.events.settings else bool(self.state.setting[link] > 0)


def start_times(options: Transient) -> list[int]:
    given = options.start if isinstance(options.start, list) else str(options.start).split(",")
    starts = [round(to_si(start, "time", "h", "--start")) for start in given]
    if not starts or min(starts) < 0:
        raise bad_input(f"--start is '{options.start}'", "Give times of zero or more into the model's run")
    return list(dict.fromkeys(starts))


def build_problem(
    model: Model,
    options: Transient,
    catalogue: tuple[Catalogue, dict[str, int]] | None = None,
    state: SteadyState | None = None,
) -> Problem:
    network, state, faults = model.network, state or steady_state(model, start_times(options)[0]), Faults()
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
        duration = None if options.duration is None else positive_si(options.duration, "time", "s", "--duration")
    with faults.gather():
        step = None if options.time_step is None else positive_si(options.time_step, "time", "s", "--time-step")
    with faults.gather():
        stroke_time = max(seconds(options.valve_stroke_time, "--valve-stroke-time"), 1e-9)
        check_time = seconds(options.check_valve_time, "--check-valve-time")
    with faults.gather():
        intakes = _intakes(network, state, options)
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
        nodes = [
            *network.ends[links].ravel().tolist(),
            *events.outlets,
            *events.inflows,
            *(device.node for device in devices),
        ]
        nodes = [node for node in network.junctions.tolist() if node in nodes or len(every_node) <= 12]
    low, high = (
        none if value is None else network.units.parse(value, "pressure", "")
        for value, none in ((options.min_pressure, -math.inf), (options.max_pressure, math.inf))
    )
    travel = float((network.length / walls.wave_speed)[network.pipes].sum())
    notes = [] if state.balanced else ["EPANET does not balance the network at the start, so the results may drift."]
    period = 0.0
    if origins := events.origins(network):
        times = travel_times(network, walls.wave_speed, origins)[0]
        period = 4 * float(times[np.isfinite(times)].max())
    least = max(_LEAST_DURATION, events.end + _PERIODS * period)
    usual = least * (_USUAL_LENGTH if origins else 1)
    time_step = _time_step(step, travel, duration or usual, events.quickest)
    return Problem(
        model=model,
        state=state,
        options=options,
        events=events,
        walls=walls,
        devices=devices,
        four_quadrant=four_quadrant,
        limits=limits,
        pressure_range=(low, high),
        vapour=vapour,
        duration=duration,
        first_period=events.end + period,
        least_duration=least,
        time_step=time_step,
        usual_step=_time_step(step, travel, usual, events.quickest) if (duration or 0) > usual else time_step,
        rest=rest_after(network, state, events),
        valve_stroke_time=stroke_time,
        check_valve_time=check_time,
        intakes=intakes,
        recorded_nodes=nodes,
        recorded_links=links,
        warnings=(*model.warnings, *notes, *events.warnings, *walls.warnings),
    )


def _intakes(network: Network, state: SteadyState, options: Transient) -> dict[int, float]:
    names, intakes = network.node_names("reservoir", network.reservoirs), {}
    for name, level in options.intake_levels.items():
        node = names.one(name, "intake_levels")
        intakes[node] = network.units.parse(level, "length", "intake_levels")
        if intakes[node] > state.head[node]:
            raise bad_input(f"the intake of '{name}' is above its water", "Give the pipe's elevation there")
    return intakes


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
