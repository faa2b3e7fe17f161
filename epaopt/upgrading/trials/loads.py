"""Fires, peaks and outages, at the moments of a design's run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine.network import Network
from epaopt.service.limits import Limits
from epaopt.service.loads import LoadRuns
from epaopt.service.verdict import load_violations
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.problem.problem import Problem
from epaopt.upgrading.trials.run import Run

_LINK_STEPS = 5e6  # that all the loads may take, which is about two seconds
_FEW_MOMENTS = 4


@dataclass(frozen=True, eq=False)
class Loaded:
    """Under one of the problem's loads, the `node` has least to `spare`, at this `time`. `highest` is by node."""

    load: int
    node: int
    spare: float
    time: int
    highest: np.ndarray
    violations: list[Violation]


def moments_of_each_load(problem: Problem) -> int:
    """At which a load with a hydrant or a closed link is solved: those that stress it most."""
    return max(int(_LINK_STEPS / (len(problem.loads) or 1) / len(problem.base.network.link_ids)), _FEW_MOMENTS)


def limits_under(problem: Problem, load: int, network: Network) -> Limits:
    case, one = problem.loads[load]
    return problem.service.limits(network, case.floors(one), case.max_pressure, case.in_service)


def load_runs(problem: Problem, run: Run, loads: Sequence[int], moments: int) -> LoadRuns:
    """To leave out a pipe that could be laid is no excuse for cutting customers off."""
    pipes = problem.offers.pipes
    optional = {pipes.ids[at] for at in np.flatnonzero(pipes.is_optional)}
    return LoadRuns(run.model, [problem.loads[at][1] for at in loads], len(run.replay.time), moments, optional)


def run_loads(problem: Problem, run: Run, design: Design, loads: Sequence[int], moments: int) -> list[Loaded]:
    """But for the outages of links that the `design` does not have."""
    network, outcomes = run.model.network, []
    loads = [at for at in loads if all(link in network.link_at for link in problem.loads[at][1].closed)]
    with load_runs(problem, run, loads, moments) as runs:
        for at, found in zip(loads, runs.findings(), strict=True):
            (case, load), limits = problem.loads[at], limits_under(problem, at, network)
            broken = chain(
                load_violations(network, found, limits, problem.service.on_sources if case.in_service else ()),
                problem.offers.pipes.class_violations(design.pipes, network, found.pressure.high),
            )
            worst = [replace(one, message=f"{one.message}, with {load.describe(network)}") for one in islice(broken, 1)]
            spare = found.pressure.low - limits.min_pressure
            node = int(spare.argmin())
            time = int(found.pressure.low_time[node])
            outcomes.append(Loaded(at, node, float(spare[node]), time, found.pressure.high, worst))
    return outcomes
