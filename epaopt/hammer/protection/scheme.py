"""A set of protective devices, and how an event fares with it."""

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
from epaopt.hammer.options import Flywheel, Protection
from epaopt.hammer.solver.duration import follow
from epaopt.hammer.solver.simulation import Simulation

VAPOUR_MARGIN = 0.5  # m
STEADY_MARGIN = 0.5  # m under its steady pressure, for a junction that is under its floor before the event
_PIPE_POINT = 0.1  # a pipe's many points count for less than a junction
FINER, LONGER = 0.5, 1.5  # the step and the duration of the second look, as shares of the first


@dataclass(frozen=True)
class Item:
    """`name` and `cost` are those of the table of devices, if there is one."""

    device: Given | Flywheel
    name: str = "air vessel"
    cost: float | None = None


Scheme = Sequence[Item]


@dataclass(frozen=True, eq=False)
class Trial:
    """`excess` sums the metres by which limits are broken, and `worst` is the junction nearest to the most.

    `volumes` are the most air or water in each of the scheme's devices.
    """

    excess: float
    worst: int
    volumes: list[float]
    simulation: Simulation


def equipped(problem: Problem, scheme: Scheme) -> Problem:
    devices, events = list(problem.devices), problem.events
    for item in scheme:
        if isinstance(item.device, Flywheel):
            events = with_flywheel(problem.network, events, item.device)
        else:
            devices.append(make_device(problem.network, problem.state, item.device))
    return replace(problem, devices=devices, events=events)


def try_scheme(problem: Problem, scheme: Scheme, whole: bool = False, closely: bool = False) -> Trial:
    """Unless the `whole` run is asked for, it stops once a limit is broken. `closely` is finer and longer."""
    fitted = equipped(problem, scheme)
    simulation = Simulation(replace(fitted, time_step=FINER * fitted.time_step) if closely else fitted, recording=False)
    follow(simulation, at_least=True, gives_up=lambda: not whole and _excess(simulation)[0] > 0)
    if closely and not _excess(simulation)[0]:
        simulation.run_until(LONGER * simulation.time)
    volumes = simulation.system.links.volume[simulation.assembly.device_links[len(problem.devices) :], 2]
    return Trial(*_excess(simulation), volumes.tolist(), simulation)


def _excess(simulation: Simulation) -> tuple[float, int]:
    network, total, worst, most = simulation.problem.network, 0.0, -1, 0.0
    for _, kind, elements, _, excess, where in simulation.excesses(VAPOUR_MARGIN):
        if not len(excess) or excess.max() <= 0:
            continue
        at, weight = excess.argmax(), 1.0 if kind == "Junction" else _PIPE_POINT
        total += weight * float(excess[excess > 0].sum())
        if weight * excess[at] > most:
            most, worst = weight * excess[at], int(elements[at])
            if kind == "Pipe":
                ends = network.ends[worst][:: 1 if where[at] < network.length[worst] / 2 else -1]
                worst = next((int(end) for end in ends if network.node_kind[end] == codes.JUNCTION), -1)
    return total, worst


def protectable(problem: Problem) -> Problem:
    """The problem with floors that a device can keep. Raises if no device can help."""
    network, limits = problem.network, problem.limits
    if not problem.events.origins(network):
        raise bad_input("there is no event to protect against", "Give one, such as --trip all or --close V1")
    pressure = (problem.state.head - network.elevation) * network.pressure_per_head
    if len(low := np.flatnonzero(pressure < limits.min_pressure)):
        floors = limits.min_pressure.copy()
        floors[low] = pressure[low] - STEADY_MARGIN
        note = (
            f"These junctions are under their floor before the event, and are held to their steady pressure, less "
            f"{network.units.show(STEADY_MARGIN, 'pressure')}: {listed([network.node_ids[node] for node in low], 20)}."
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


def site_flow(problem: Problem, node: int) -> float:
    """The flow that a device there may have to take over."""
    flow, events = np.abs(problem.state.flow), problem.events
    own = flow[(problem.network.ends == node).any(axis=1)].max(initial=0)
    return float(max(own, 0.05 * flow[[*events.trips, *events.settings]].max(initial=0), 1e-3))


def pressure_range(problems: Sequence[Problem], node: int) -> tuple[float, float]:
    """The least and the highest steady pressure head at a node."""
    heads = [float(problem.state.head[node] - problem.network.elevation[node]) for problem in problems]
    return min(heads), max(heads)


def absolute(pressure: float) -> float:
    return max(pressure + system.ATMOSPHERE, 1.0)


def throttle(share: float, flow: float, pressure: float) -> str | None:
    """The diameter of an orifice that loses this share of the absolute pressure at this flow."""
    return f"{math.sqrt(flow / math.sqrt(share * absolute(pressure)) / orifice(1)):.4g}m" if share else None


def refusal(problem: Problem, scheme: Scheme, summary: str, closely: bool = False) -> InfeasibleError:
    broken = try_scheme(problem, scheme, closely=closely).simulation.violations(VAPOUR_MARGIN)
    found = [replace(violation, remedy="Try other --at nodes, or loosen the limit") for violation in broken]
    return InfeasibleError(summary, found, problem.warnings)
