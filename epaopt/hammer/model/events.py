"""What happens, and when."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from epaopt.base.errors import Faults, InputError, bad_input
from epaopt.base.units import GRAVITY, Quantity, to_si
from epaopt.engine import codes
from epaopt.engine.network import Network
from epaopt.engine.steady import SteadyState
from epaopt.hammer.model.closure import Knots, areas_along
from epaopt.hammer.options import DemandChange, Flywheel, Stroke, Transient, Trip

_NO_DEMAND = 1e-6  # m³/s
DISCHARGE_COEFFICIENT = 0.6  # of every sharp-edged orifice


@dataclass(frozen=True)
class PumpTrip:
    """`inertia` is None where it is to be estimated."""

    time: float
    inertia: float | None
    rpm: float
    flywheel: float = 0.0


@dataclass(frozen=True)
class Events:
    """By link: trips, and the course of speeds and openings. `as_outlets` are the valves under the law `flow`.

    By node: the course of the added outlet coefficient, or where water is fed in, of the added demand.
    """

    trips: dict[int, PumpTrip] = field(default_factory=dict)
    settings: dict[int, Knots] = field(default_factory=dict)
    outlets: dict[int, Knots] = field(default_factory=dict)
    inflows: dict[int, Knots] = field(default_factory=dict)
    as_outlets: set[int] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    @property
    def quickest(self) -> float:
        """The shortest time that any gradual change takes."""
        spans = (knots[-1][0] - knots[0][0] for knots in self._courses)
        return min((span for span in spans if span > 0), default=math.inf)

    @property
    def end(self) -> float:
        """When the last change is made."""
        return max([0.0, *(knots[-1][0] for knots in self._courses), *(trip.time for trip in self.trips.values())])

    @property
    def _courses(self) -> list[Knots]:
        return [*self.settings.values(), *self.outlets.values(), *self.inflows.values()]

    def origins(self, network: Network) -> list[int]:
        """The nodes at which waves begin."""
        return [*network.ends[[*self.trips, *self.settings]].ravel().tolist(), *self.outlets, *self.inflows]


def orifice(diameter: float) -> float:
    """Flow through a hole for each root of a metre of head."""
    return DISCHARGE_COEFFICIENT * math.pi / 4 * diameter**2 * math.sqrt(2 * GRAVITY)


def junction_at(network: Network, name: str, option: str) -> int:
    return network.node_names("junction", network.junctions).one(name, option)


def _not_negative(value: Quantity, kind: str, unit: str, option: str) -> float:
    if (number := to_si(value, kind, unit, option)) < 0:
        raise bad_input(f"{option} is '{value}'", "Give zero or more")
    return number


def seconds(value: Quantity, option: str) -> float:
    return _not_negative(value, "time", "s", option)


def read_events(network: Network, state: SteadyState, options: Transient) -> Events:
    events, faults = Events(), Faults()
    pumps = network.link_names("pump", network.pump_links)
    for trip in [*([Trip(pumps=options.trip)] if options.trip is not None else []), *options.trips]:
        with faults.gather():
            given = options.inertia if trip.inertia is None else trip.inertia
            inertia = None if given is None else _not_negative(given, "inertia", "kgm2", "--inertia")
            links = pumps.select(trip.pumps, "--trip")
            running = [link for link in links if state.is_open[link]]
            if not running:
                raise bad_input("no pump to trip is running at the start", "Name another, or choose another --start")
            events.trips.update(
                dict.fromkeys(running, PumpTrip(seconds(trip.at, "trips.at"), inertia, trip.rpm or options.rpm))
            )
            if idle := [network.link_ids[link] for link in links if link not in running]:
                events.warnings.append(f"Not running at the start, and so not tripped: {', '.join(idle)}.")
    for start in options.starts:
        with faults.gather():
            begin = seconds(start.at, "starts.at")
            for link in pumps.select(start.pumps, "starts.pumps"):
                if state.is_open[link] and not (link in events.trips and events.trips[link].time <= begin):
                    remedy = "Trip it before that, or choose another --start"
                    raise bad_input(f"pump '{network.link_ids[link]}' is running already", remedy)
                events.settings[link] = [(begin, 0.0), (begin + seconds(start.time, "starts.time"), 1.0)]
    for ramp in options.ramps:
        with faults.gather():
            begin = seconds(ramp.at, "ramps.at")
            for link in pumps.select(ramp.pumps, "ramps.pumps"):
                knots = events.settings.setdefault(link, [])
                if not (knots or state.is_open[link]) or (knots and knots[-1][0] > begin):
                    message = f"pump '{network.link_ids[link]}' is not running steadily when its ramp begins"
                    raise bad_input(message, "Start it first, and list its ramps in order")
                knots += [
                    (begin, knots[-1][1] if knots else 1.0),
                    (begin + seconds(ramp.time, "ramps.time"), ramp.speed),
                ]
    for stroke in [*([Stroke(links=options.close)] if options.close is not None else []), *options.strokes]:
        with faults.gather():
            _add_stroke(network, state, stroke, options, events)
    for change in options.demands:
        with faults.gather():
            _add_demand_change(network, state, change, events)
    for flywheel in options.flywheels:
        with faults.gather():
            events = with_flywheel(network, events, flywheel)
    faults.raise_any()
    return events


def with_flywheel(network: Network, events: Events, flywheel: Flywheel) -> Events:
    links = network.link_names("pump", network.pump_links).select(flywheel.pumps, "flywheels.pumps")
    inertia = _not_negative(flywheel.inertia, "inertia", "kgm2", "flywheels.inertia")
    heavier = {
        link: replace(trip, flywheel=trip.flywheel + inertia) for link, trip in events.trips.items() if link in links
    }
    return replace(events, trips=events.trips | heavier)


def _add_stroke(network: Network, state: SteadyState, stroke: Stroke, options: Transient, events: Events) -> None:
    """`all` and globs mean valves. A pipe that is named gets a valve at its downstream end."""
    valves = np.flatnonzero(network.link_kind > codes.PUMP)
    try:
        links = network.link_names("valve", valves).select(stroke.links, "--close")
    except InputError:
        if stroke.links == "all":
            raise
        links = network.link_names("valve or pipe", np.union1d(valves, network.pipes)).select(stroke.links, "--close")
    begin = seconds(stroke.at, "strokes.at")
    time = seconds(options.closure_time if stroke.time is None else stroke.time, "--closure-time")
    course = [(begin + after, opening) for after, opening in stroke.curve or [(time, stroke.opening)]]
    if any(opening > 1 for _, opening in course) or course != sorted(course, key=lambda knot: knot[0]):
        raise bad_input("a stroke's curve is not (seconds, opening)", "Give rising times, and openings from 0 to 1")
    for link in links:
        knots = events.settings.setdefault(link, [])
        if knots and knots[-1][0] > begin:
            raise bad_input(
                f"two strokes of '{network.link_ids[link]}' overlap", "List them in order, one after the other"
            )
        law = stroke.law or options.closure_law
        knots += areas_along(
            [(begin, _position(knots[-1][1], law) if knots else float(state.is_open[link])), *course], law
        )
        events.as_outlets.update([link] * (law == "flow"))
        if len({opening for _, opening in knots}) == 1:
            events.warnings.append(f"{network.link_ids[link]} is {'open' if knots[0][1] else 'closed'} already.")


def _position(area: float, law: str | list[tuple[float, float]]) -> float:
    positions, areas = np.array(areas_along([(0.0, 0.0), (1.0, 1.0)], law)).T
    return float(np.interp(area, areas, positions))


def _add_demand_change(network: Network, state: SteadyState, change: DemandChange, events: Events) -> None:
    node = junction_at(network, change.node, "demands")
    pressure = state.head[node] - network.elevation[node]
    courses, flow = events.outlets, network.units.parse(change.flow or 0.0, "flow", "demands.flow")
    demand = state.flow @ ((network.ends[:, 1] == node) * 1.0 - (network.ends[:, 0] == node))
    feeds = demand < -_NO_DEMAND or node in events.inflows or (demand < _NO_DEMAND and flow < 0 and node not in courses)
    if change.flow is not None and change.diameter is None and feeds:
        courses, added = events.inflows, flow
    elif change.diameter is not None and change.flow is None:
        added = orifice(network.units.positive(change.diameter, "diameter", "demands.diameter"))
    elif change.flow is not None and change.diameter is None and pressure > 0:
        added = flow / math.sqrt(pressure)
    else:
        remedy = "Give it either a flow, at a junction that has pressure, or the diameter of a burst"
        raise bad_input(f"the demand change at '{change.node}' is unclear", remedy)
    knots, begin = courses.setdefault(node, []), seconds(change.at, "demands.at")
    if knots and knots[-1][0] > begin:
        raise bad_input(f"two demand changes at '{change.node}' overlap", "List them in order, one after the other")
    before = knots[-1][1] if knots else 0.0
    knots += [(begin, before), (begin + seconds(change.time, "demands.time"), before + added)]
