"""Which event is the worst? Each pump's trip, each station's and a total power failure, at several start times."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from epaopt.base.errors import Violation, bad_input
from epaopt.base.text import listed
from epaopt.base.units import DAY, HOUR, clock
from epaopt.economics.fitting import with_datasheets
from epaopt.engine import codes
from epaopt.engine.model import Model, load_model, read_document
from epaopt.engine.recording import Extremes
from epaopt.engine.steady import SteadyState, steady_state
from epaopt.hammer.model.problem import Problem, build_problem, start_times
from epaopt.hammer.options import SurgeOptions
from epaopt.hammer.solver.duration import Ending, follow
from epaopt.hammer.solver.simulation import Extreme, Simulation
from epaopt.inp.times import with_time
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers

EACH = "each"


@dataclass(frozen=True, eq=False)
class Event:
    name: str
    start: int
    problem: Problem

    def __str__(self) -> str:
        return f"{self.name} at {clock(self.start)}"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What is kept of a run. `heads` are by node, and `rise` and `drop` the largest at any junction."""

    heads: Extremes
    rise: float
    drop: float
    duration: float
    ending: Ending
    violations: list[Violation]
    lowest: Extreme
    highest: Extreme
    seconds: float  # that it took

    @property
    def severity(self) -> tuple[float, float]:
        """How far the event is over a limit of pressure, and then how far it swings."""
        return round(max((violation.amount for violation in self.violations), default=0.0), 1), self.rise + self.drop


def read_events(options: SurgeOptions, whole_run: bool = False) -> tuple[list[Event], list[str]]:
    """The events that the options ask for, and notes on those that cannot be.

    Unless the `whole_run` is needed, their model ends with the last start.
    """
    document = with_datasheets(read_document(options.model), options.datasheets, options.engine)
    starts = start_times(options)
    each = options.trip == EACH and not any(record.tokens[0] == EACH for record in document.records("PUMPS"))
    model = load_model(document, options.engine) if each or whole_run else None
    if model is None or model.network.times.duration < max(starts):
        model = load_model(with_time(document, "Duration", max(starts)), options.engine)
    state_at = cache(partial(steady_state, model))
    trips: list[tuple[int, list[str] | None]] = [(start, None) for start in starts]
    notes: list[str] = []
    if each:
        times = starts if "start" in options.model_fields_set else _telling_times(model)
        trips, notes = _each_trip(model, times, state_at)
    elif options.trip is not None and len(starts) > 1:
        links = model.network.link_names("pump", model.network.pump_links).select(options.trip, "--trip")
        idle = [start for start in starts if not state_at(start).is_open[links].any()]
        trips = [trip for trip in trips if trip[0] not in idle] or trips
        notes = [f"No pump to trip runs at {listed([clock(start) for start in idle])}."] if idle else []
    events = []
    for start, pumps in trips:
        own = options.model_copy(update={"start": start / HOUR, "trip": pumps or options.trip})
        problem = build_problem(model, own, state=state_at(start))
        events.append(Event(describe(problem), start, problem))
        if problem.usual_step < problem.time_step and problem.events.origins(model.network):
            brief = replace(problem, duration=None, time_step=problem.usual_step)  # a long run's step misses peaks
            events.append(Event(f"{describe(problem)}, in short steps", start, brief))
    return events, notes


def describe(problem: Problem) -> str:
    network, events = problem.network, problem.events
    tripped = ", ".join(network.link_ids[link] for link in events.trips)
    is_total = len(events.trips) == problem.state.is_open[network.pump_links].sum() > 1
    parts = [f"power failure ({tripped})" if is_total else f"trip of {tripped}"] if tripped else []
    parts += [f"change of {listed([network.link_ids[link] for link in events.settings])}"] if events.settings else []
    nodes = [network.node_ids[node] for node in (*events.outlets, *events.inflows)]
    return " and ".join(parts + [f"change of demand at {listed(nodes)}"] * bool(nodes)) or "no event"


def _telling_times(model: Model) -> list[int]:
    """The start, and the first day's least and highest demand."""
    times = model.network.times.period_starts
    demand = model.network.total_demand(times[times < DAY])
    return sorted({0, int(times[demand.argmin()]), int(times[demand.argmax()])})


def _each_trip(
    model: Model, starts: list[int], state_at: Callable[[int], SteadyState]
) -> tuple[list[tuple[int, list[str] | None]], list[str]]:
    """A pump that runs at none of the start times is tried when it gives most."""
    network, replay = model.network, model.replay()
    trips: list[tuple[int, list[str] | None]] = []
    for start in starts:
        running = network.pump_links[state_at(start).is_open[network.pump_links]]
        trips += [(start, list(pumps)) for pumps in dict.fromkeys(_sets_of(model, running))]
    tried, idle = {pump for _, pumps in trips for pump in pumps or ()}, []
    for at, pump in enumerate(network.pumps):
        delivers = np.where(replay.on[:, at] & ~replay.blocked[:, at], replay.flow[:, at], 0)
        if pump.id not in tried and delivers.any():
            time = int(replay.time[delivers.argmax()])
            if state_at(time).is_open[pump.link]:
                trips.append((time, [pump.id]))
                continue
        idle += [pump.id] * (pump.id not in tried)
    if not trips:
        raise bad_input("no pump runs, so none can trip", "Name another event, such as --close", model.document.name)
    return trips, [f"These pumps never run in the model, and are not tried: {listed(idle, len(idle))}."] * bool(idle)


def _sets_of(model: Model, running: np.ndarray) -> Iterator[tuple[str, ...]]:
    """Each pump, each station, each well field, and all.

    A station's pumps draw from one part of the network, and deliver to one. A well field's deliver to one, and draw
    from parts that have a reservoir and no customer.
    """
    network, stations, fields = model.network, defaultdict(list), defaultdict[int, list[int]](list)
    parts = network.components(network.link_kind != codes.PUMP)
    wells = np.setdiff1d(parts[network.reservoirs], parts[network.customers])
    for link in running:
        suction, discharge = parts[network.ends[link]]
        stations[suction, discharge].append(link)
        fields[discharge] += [link] * bool(suction in wells)
    for links in filter(len, [*running[:, None], *stations.values(), *fields.values(), running]):
        yield tuple(network.link_ids[link] for link in links)


def outcome_of(simulation: Simulation, ending: Ending) -> Outcome:
    heads, junctions, steady = (
        simulation.node_heads(),
        simulation.problem.network.junctions,
        simulation.problem.state.head,
    )
    rise, drop = (float(change[junctions].max(initial=0)) for change in (heads.high - steady, steady - heads.low))
    violations, extremes = simulation.violations(), simulation.extreme_pressures()
    return Outcome(heads, rise, drop, simulation.time, ending, violations, *extremes, simulation.seconds)


class _Runner:
    def __init__(self, at_least: bool, halt: np.ndarray, _offer: object) -> None:
        self._at_least, self._halt = at_least, halt

    def run(self, problem: Problem) -> Outcome:
        simulation = Simulation(problem, recording=False)
        return outcome_of(simulation, follow(simulation, self._at_least, lambda: self._halt[0]))

    def close(self) -> None:
        """It holds nothing."""


def screen(
    events: list[Event], options: SurgeOptions, at_least: bool = False, seconds: float = np.inf
) -> list[tuple[Event, Outcome]] | None:
    """On all cores or on the cluster. The worst comes first. None if that takes longer than `seconds`."""
    budget = Budget(0, max(seconds, 1e-3), None, options.workers, None, options.cluster)
    with open_workers(partial(_Runner, at_least), budget) as workers:
        outcomes = workers.map(_Runner.run, [event.problem for event in events])
    if budget.summary("").stopped_by == "time_limit":
        return None
    if len(outcomes) < len(events):
        raise bad_input("the cluster was lost before all events had run", "Start it again, or leave --cluster out")
    return sorted(zip(events, outcomes, strict=True), key=lambda pair: pair[1].severity, reverse=True)
