"""A set of protective devices, and where they may stand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import InfeasibleError, bad_input
from epaopt.base.text import listed
from epaopt.engine import codes
from epaopt.hammer.model import system
from epaopt.hammer.model.devices import Given, make_device
from epaopt.hammer.model.events import orifice, with_flywheel
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.model.travel import travel_times
from epaopt.hammer.options import Flywheel, Protection
from epaopt.hammer.solver.simulation import Simulation

STEADY_MARGIN = 0.5  # m under its steady pressure, for a junction that is under its floor before the event
_MOST_SINKING = 2.0  # m, by which such a junction may be lower at rest
_BESIDE = 0.1  # of the time that a wave takes from the event


@dataclass(frozen=True)
class Item:
    """`name` and `cost` are those of the table of devices, if there is one."""

    device: Given | Flywheel
    name: str = "air vessel"
    cost: float | None = None


Scheme = Sequence[Item]


def cost_of(scheme: Scheme) -> float:
    return sum(item.cost or 0.0 for item in scheme)


def equipped(problem: Problem, scheme: Scheme) -> Problem:
    devices, events = list(problem.devices), problem.events
    for item in scheme:
        if isinstance(item.device, Flywheel):
            events = with_flywheel(problem.network, events, item.device)
        else:
            devices.append(make_device(problem.network, problem.state, item.device))
    return replace(problem, devices=devices, events=events)


def protectable(problem: Problem) -> Problem:
    """The problem with floors that a device can keep. Raises if no device can help."""
    network, limits = problem.network, problem.limits
    if not problem.events.origins(network):
        raise bad_input("there is no event to protect against", "Give one, such as --trip all or --close V1")
    pressure = (problem.state.head - network.elevation) * network.pressure_per_head
    if len(low := np.flatnonzero(pressure < limits.min_pressure)):
        floors = limits.min_pressure.copy()
        sinking = np.clip(problem.state.head - problem.rest.lowest_source(), 0, _MOST_SINKING)
        floors[low] = (pressure - sinking)[low] - STEADY_MARGIN
        note = (
            f"These junctions are under their floor before the event, and are held to their steady pressure before or "
            f"after it, less {network.units.show(STEADY_MARGIN, 'pressure')}: "
            f"{listed([network.node_ids[node] for node in low], 20)}."
        )
        problem = replace(problem, limits=replace(limits, min_pressure=floors), warnings=(*problem.warnings, note))
    if at_rest := Simulation(problem, recording=False).violations():
        found = [replace(violation, remedy="Loosen the limit") for violation in at_rest]
        raise InfeasibleError(
            "These limits are broken before the event, so no device can keep them:", found, problem.warnings
        )
    return problem


def given_sites(problem: Problem, options: Protection) -> list[int] | None:
    network = problem.network
    return None if options.at is None else network.node_names("junction", network.junctions).select(options.at, "--at")


def sites_beside(problem: Problem, both_sides: bool = False) -> list[int]:
    """After each tripped or started pump, before each moving valve, and at each change of demand."""
    network, state, events = problem.network, problem.state, problem.events
    moved = [*events.trips, *events.settings]
    sides = [int((network.link_kind[link] <= codes.PUMP) == (state.flow[link] >= 0)) for link in moved]
    nodes = network.ends[moved].ravel() if both_sides else network.ends[moved, sides]
    return np.intersect1d([*nodes, *events.outlets, *events.inflows], network.junctions).astype(int).tolist()


def sites_in_the_line(problem: Problem) -> list[int]:
    """All junctions but those right beside open water, which holds their pressure as no device can."""
    network, speed = problem.network, problem.walls.wave_speed
    moved = problem.events.origins(network)
    open_water = np.setdiff1d(np.flatnonzero(network.node_kind != codes.JUNCTION), moved)
    to_water = travel_times(network, speed, open_water)[0] if len(open_water) else np.inf
    return np.intersect1d(
        np.flatnonzero(to_water > _BESIDE * travel_times(network, speed, moved)[0]), network.junctions
    ).tolist()


def site_flow(problem: Problem, node: int) -> float:
    """The flow that a device there may have to take over."""
    flow, events = np.abs(problem.state.flow), problem.events
    own = flow[(problem.network.ends == node).any(axis=1)].max(initial=0)
    return float(max(own, 0.05 * flow[[*events.trips, *events.settings]].max(initial=0), 1e-3))


def pressure_range(problems: Sequence[Problem], node: int) -> tuple[float, float]:
    """The least and the highest steady pressure head at a node."""
    heads = [float(problem.state.head[node] - problem.network.elevation[node]) for problem in problems]
    return min(heads), max(heads)


def normal_range(problems: Sequence[Problem], node: int) -> tuple[float, float]:
    """As `pressure_range`, at any hour of the model's run too, and when the line has come to rest after an event."""
    network, run = problems[0].network, problems[0].model.replay()
    at_rest = max(problem.rest.static_head()[node] for problem in problems) - network.elevation[node]
    least, most = pressure_range(problems, node)
    low, high = (
        float(pressure[node]) / network.pressure_per_head for pressure in (run.pressure.low, run.pressure.high)
    )
    return min(least, low), max(most, high, at_rest)


def absolute(pressure: float) -> float:
    return max(pressure + system.ATMOSPHERE, 1.0)


def throttle(share: float, flow: float, pressure: float) -> str | None:
    """The diameter of an orifice that loses this share of the absolute pressure at this flow."""
    return f"{math.sqrt(flow / math.sqrt(share * absolute(pressure)) / orifice(1)):.4g}m" if share else None
