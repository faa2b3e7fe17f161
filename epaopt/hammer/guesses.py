"""What a surge run assumes, and what it gives with the other end of each guess's usual range."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.text import listed
from epaopt.engine import codes
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.solver.simulation import Simulation

_LOW_INTAKE = 10.0  # m under a reservoir's surface
_SLOW_CHECK_VALVE = 0.5  # s: a swing check
_FAST_WAVE, _SLOW_WAVE = 1300.0, 400.0  # m/s: in steel, and in plastic
_EASY_WORK, _COARSEST = 2e7, 5  # updates in a run, and the most by which a longer one's step is multiplied


@dataclass(frozen=True)
class OtherEnd:
    """The pressures if a `guess` had this `value`. Those that are not `exact` come from two runs at a longer step."""

    guess: str
    value: str
    min_pressure_m: float
    max_pressure_m: float
    feasible: bool
    exact: bool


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
    if _has_ideal_check_valves(problem):
        found["check valves"] = (
            "Check valves are taken to shut the instant that the flow turns. Give --check-valve-time if known."
        )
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


def other_ends(simulation: Simulation) -> list[OtherEnd]:
    """The harsher ends where the limits hold, and else the milder."""
    holds = not simulation.violations()
    if not (variants := list(_variants(simulation, holds))):
        return []
    coarser = min(math.ceil(math.sqrt(simulation.steps * simulation.work / _EASY_WORK)), _COARSEST)

    def run(problem: Problem) -> Simulation:
        return Simulation(replace(problem, time_step=coarser * problem.time_step), False).run_until(simulation.time)

    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(run, [problem for *_, problem in variants] + [simulation.problem] * (coarser > 1)))
    base, own, ends = runs[-1] if coarser > 1 else simulation, _range(simulation), []
    is_telling = holds != bool(base.violations())
    for (guess, value, problem), other in zip(variants, runs, strict=False):
        low, high = (_range(other) + own - _range(base)).tolist()
        feasible = not other.violations() if is_telling else holds
        ends.append(OtherEnd(guess, value, max(low, min(problem.vapour, own[0])), high, feasible, coarser == 1))
    return ends


def _range(simulation: Simulation) -> np.ndarray:
    return np.array([extreme.pressure for extreme in simulation.extreme_pressures()])


def _variants(simulation: Simulation, is_harsher: bool) -> Iterator[tuple[str, str, Problem]]:
    problem, events = simulation.problem, simulation.problem.events
    if estimated := {link: trip for link, trip in events.trips.items() if trip.inertia is None}:
        factor = 0.5 if is_harsher else 2.0
        scaled = {
            link: replace(trip, inertia=factor * (simulation.assembly.inertias[link] - trip.flywheel))
            for link, trip in estimated.items()
        }
        value = "half the estimate" if is_harsher else "twice the estimate"
        yield "inertia", value, replace(problem, events=replace(events, trips=events.trips | scaled))
    if problem.walls.guess and events.origins(problem.network):
        speed = _FAST_WAVE if is_harsher else _SLOW_WAVE
        walls = replace(problem.walls, wave_speed=np.where(problem.walls.is_guessed, speed, problem.walls.wave_speed))
        yield "wave speed", f"{speed:,.0f} m/s", replace(problem, walls=walls)
    if _has_ideal_check_valves(problem):
        yield "check valves", f"{_SLOW_CHECK_VALVE:g} s", replace(problem, check_valve_time=_SLOW_CHECK_VALVE)


def _has_ideal_check_valves(problem: Problem) -> bool:
    """Without inertia, the flow is said to stop at once."""
    runs_down = any(trip.inertia != 0 or trip.flywheel for trip in problem.events.trips.values())
    return runs_down and problem.four_quadrant is None and "check_valve_time" not in problem.options.model_fields_set


def with_other_ends(problem: Problem, notes: dict[str, str], ends: list[OtherEnd]) -> dict[str, str]:
    show, notes = problem.network.units.show, dict(notes)
    for end in ends:
        span = f"{show(end.min_pressure_m, 'pressure')} to {show(end.max_pressure_m, 'pressure')}"
        notes[end.guess] += f" With {end.value}, pressure ranges from {'about ' * (not end.exact)}{span}."
    return notes
