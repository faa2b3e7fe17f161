"""What the file of a design breaks, in stock EPANET."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.engine.recording import Extremes
from epaopt.service.constraint import TOLERANCE, Solved
from epaopt.service.limits import Limits, limit_violations
from epaopt.sizing.problem.case_runs import CaseRuns
from epaopt.sizing.problem.cases import NO_HYDRANT, Case
from epaopt.sizing.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class LoadRun:
    """The normal run, or another case with one of its hydrants drawing."""

    case: Case
    hydrant: int
    balanced: bool
    pressure: Extremes
    velocity: Extremes


def load_runs(problem: Problem, model: Model) -> Iterator[LoadRun]:
    network, replay = model.network, model.replay()
    yield LoadRun(problem.cases[0], NO_HYDRANT, True, replay.pressure, replay.velocity)
    if len(problem.cases) == 1:
        return
    nodes, links = np.arange(len(network.node_ids)), np.arange(len(network.link_ids))
    with CaseRuns(model, problem.cases) as runs:
        for case, hydrant, time, balanced in runs.solutions():
            if case:
                project, pressure, velocity = (
                    runs.projects[case],
                    Extremes.empty(len(nodes)),
                    Extremes.empty(len(links)),
                )
                pressure.add(time, project.node_values(nodes, codes.PRESSURE) * network.units.factor("pressure"))
                velocity.add(time, project.link_values(links, codes.VELOCITY) * network.units.factor("velocity"))
                yield LoadRun(problem.cases[case], hydrant, balanced, pressure, velocity)


def violations(problem: Problem, model: Model, design: np.ndarray) -> list[Violation]:
    """In any case, in the model's engine or else in the second one. Of many hydrants, each tells its worst."""
    network, choices, replay = model.network, problem.choices, model.replay()
    absent = {
        name for name, size in zip(choices.ids, choices.chosen(choices.diameter, design), strict=True) if not size
    }
    velocity_limits = problem.pipe_bounds.velocity_limits(network, absent)
    found = [*Solved().violations(replay), *problem.service.violations(replay, not problem.fills_tanks_steadily)]
    for run in load_runs(problem, model):
        here = [*_limit_violations(problem, network, run, velocity_limits), *_class_violations(problem, design, run)]
        if run.case is not problem.cases[0]:
            load = run.case.describe(network, run.hydrant)
            here = [replace(one, message=f"{one.message}, with {load}") for one in here]
        found += here[:1] if len(run.case.hydrants) > 1 else here
    if not found and model.second_engine:
        return violations(problem, model.engines[-1], design)
    return found


def _limit_violations(
    problem: Problem, network: Network, run: LoadRun, velocity_limits: tuple[np.ndarray, np.ndarray]
) -> Iterator[Violation]:
    if not run.balanced:
        yield Violation(
            "unbalanced", None, run.case.time, 1, "steps", "The network does not balance", "Raise TRIALS in [OPTIONS]"
        )
    free = np.full(len(network.link_ids), np.inf)
    slow, fast = velocity_limits if run.case.limits_pipes else (-free, free)
    limits = Limits(run.case.floors(run.hydrant), run.case.max_pressure, slow, fast)
    yield from limit_violations(network, limits, run.pressure, run.velocity)
    if run.case.limits_pipes:
        yield from problem.pipe_bounds.gradient_violations(network, run.velocity)


def _class_violations(problem: Problem, design: np.ndarray, run: LoadRun) -> Iterator[Violation]:
    choices = problem.choices
    highest = run.pressure.high[choices.network.ends[choices.pipes]].max(axis=1)
    over = highest - choices.chosen(choices.pressure_class, design)
    for at in np.flatnonzero(over > TOLERANCE):
        name, excess = choices.ids[at], choices.network.units.show(over[at], "pressure")
        message = f"Pipe {name} holds {excess} more than its pressure class"
        yield Violation("pressure_class", name, None, over[at], "m", message, "Add a stronger pipe")
