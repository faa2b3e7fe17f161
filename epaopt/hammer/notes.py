"""What a surge run rests on, and what it found that is no broken limit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.base.text import listed
from epaopt.engine import codes
from epaopt.hammer.model import system
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.solver.simulation import Simulation

_LOW_INTAKE = 10.0  # m under a reservoir's surface
_NOTICEABLE = 0.01  # m
_MOST_UPDATES_TO_REFINE = 4e8


def guesses(simulation: Simulation) -> dict[str, str]:
    """By name, a note on each thing that was assumed and could change the verdict."""
    problem, network = simulation.problem, simulation.problem.network
    found: dict[str, str] = {}
    given = problem.options.model_fields_set
    if not problem.events.origins(network):
        return found
    if any(trip.inertia is None for trip in problem.events.trips.values()):
        found["inertia"] = (
            "Pump inertia is estimated, and may be off by a factor of two. Give --inertia and --rpm if known."
        )
    if problem.walls.guess:
        found["wave speed"] = problem.walls.guess
    if reservoirs := _guessed_intakes(simulation):
        found["intake level"] = (
            f"The model has no intake level for {listed(reservoirs)}, so the pipe is laid level with its other end. "
            "If it falls from the reservoir, it boils sooner: give intake_levels in a study."
        )
    strokes = problem.options.close is not None or any(stroke.law is None for stroke in problem.options.strokes)
    if strokes and "closure_law" not in given:
        found["closure law"] = (
            "The closure law is that the valve's own flow area changes linearly, so a wide valve cuts the flow only "
            "at the end of its stroke. --closure-law chooses another."
        )
    if "valve_stroke_time" not in given and any(map(problem.regulates, range(len(network.link_ids)))):
        found["valve stroke"] = (
            f"Control valves modulate, and take {problem.valve_stroke_time:g} s for a full stroke. "
            "Give --valve-stroke-time, or --valves frozen."
        )
    return found


def _guessed_intakes(simulation: Simulation) -> list[str]:
    problem, names = simulation.problem, set()
    network = problem.network
    for pipes in (simulation.assembly.elastic, simulation.assembly.rigid):
        ends = network.ends[pipes.links]
        is_deep = (network.node_kind[ends] == codes.RESERVOIR) & (
            problem.state.head[ends] - pipes.elevation > _LOW_INTAKE
        )
        names |= {network.node_ids[node] for node in ends[is_deep] if node not in problem.intakes}
    return sorted(names)


def step_sensitivity(simulation: Simulation) -> tuple[float, float] | None:
    """Where cavities form: another time step, and how much higher the highest pressure is with it."""
    problem = simulation.problem
    if not simulation.largest_cavities()[0].any() and not simulation.largest_cavities()[1].any():
        return None
    is_cheap = simulation.steps * len(simulation.system.grid.linear) < _MOST_UPDATES_TO_REFINE
    other = Simulation(replace(problem, time_step=problem.time_step * (0.5 if is_cheap else 2)), recording=False)
    other.run_until(simulation.time)
    return other.problem.time_step, _highest_pressure(other) - _highest_pressure(simulation)


def _highest_pressure(simulation: Simulation) -> float:
    points = simulation.envelopes()
    return (
        float((points["max_head_m"] - points["elevation_m"]).max(initial=0))
        * simulation.problem.network.pressure_per_head
    )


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
