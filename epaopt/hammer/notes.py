"""What a surge run found that is no broken limit."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.text import listed
from epaopt.hammer.model import system
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.solver.simulation import Simulation

_NOTICEABLE = 0.01  # m


def unsettled_note(problem: Problem, duration: float) -> str:
    remedy = "Leave --duration out, or lengthen it" if problem.duration else "Give a longer --duration to see more"
    return f"The run ends too soon, at {duration:.4g} s: the worst may be still to come. {remedy}."


def run_notes(simulation: Simulation) -> Iterator[str]:
    problem, network = simulation.problem, simulation.problem.network
    steady_pressure = (problem.state.head - network.elevation) * network.pressure_per_head
    boiling = network.junctions[steady_pressure[network.junctions] <= problem.vapour]
    if len(boiling):
        yield (
            f"{len(boiling):,} junction(s), such as {network.node_ids[boiling[0]]}, are below "
            "vapour pressure in steady flow already. No cavity is modelled there."
        )
    yield from _under_the_atmosphere(simulation)
    yield from _tank_notes(simulation)
    yield from _stopped_pumps(simulation)
    rigid, elastic = (kind.length.sum() for kind in (simulation.assembly.rigid, simulation.assembly.elastic))
    if rigid > 0.05 * (rigid + elastic):
        yield f"{rigid / (rigid + elastic):.0%} of the pipe length is rigid at this step. Shorten --time-step."
    if unconverged := int(simulation.system.course.unconverged[0]):
        yield f"Valves, pumps or devices did not settle in {unconverged:,} step(s). Check with a shorter --time-step."


def _under_the_atmosphere(simulation: Simulation) -> Iterator[str]:
    network, points = simulation.problem.network, simulation.envelopes()
    lowest = (points["min_head_m"] - points["elevation_m"]) * network.pressure_per_head
    sucks = (lowest < -_NOTICEABLE) & (points["initial_head_m"] >= points["elevation_m"])
    if sucks.any():
        pipes = dict.fromkeys(points["link"][sucks][np.argsort(lowest[sucks], kind="stable")])
        yield (
            f"Pressure falls under the atmosphere's, to {network.units.show(lowest[sucks].min(), 'pressure')}, in "
            f"{listed([network.link_ids[pipe] for pipe in pipes])}. Groundwater can be drawn in there."
        )


def _tank_notes(simulation: Simulation) -> Iterator[str]:
    network, drained = simulation.problem.network, simulation.node_cavities()
    for tank in network.tanks:
        if drained[tank.node] > 0:
            volume = network.units.show(drained[tank.node], "volume")
            yield f"Tank {tank.id} runs empty, and {volume} of air follow the water into its pipes."
        rim = simulation.assembly.rims.get(tank.node)
        if rim is not None and (spilt := simulation.system.links.volume[rim, 0]):
            yield f"Tank {tank.id} reaches its rim, and overflows by {network.units.show(spilt, 'volume')}."


def _stopped_pumps(simulation: Simulation) -> Iterator[str]:
    links, network = simulation.system.links, simulation.problem.network
    for pump, inertia in simulation.assembly.inertias.items():
        if not inertia and (push := links.data[simulation.assembly.link_of[pump], system.PUSH]) > _NOTICEABLE:
            yield (
                f"With no inertia, pump {network.link_ids[pump]} is taken to block the flow, against up to "
                f"{network.units.show(push, 'length')} from its suction side. A real one lets water through, "
                "and the surge is then far smaller: give its --inertia."
            )
