"""Fires, peaks and outages, at the moments of a design's run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import clock
from epaopt.engine.load_spec import NONE
from epaopt.engine.network import Network
from epaopt.service.limits import Limits, limit_violations
from epaopt.service.loads import LoadRuns
from epaopt.upgrading.problem.problem import Problem
from epaopt.upgrading.trials.run import Run

_LINK_STEPS = 5e6  # that all the loads may take, which is about two seconds
_FEW_MOMENTS = 4


@dataclass(frozen=True, eq=False)
class Loaded:
    """Under one of the problem's loads, the `node` has least to `spare`, at this `time`."""

    load: int
    node: int
    spare: float
    time: int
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


def run_loads(problem: Problem, run: Run, loads: Sequence[int], moments: int) -> list[Loaded]:
    network, outcomes = run.model.network, []
    with load_runs(problem, run, loads, moments) as runs:
        for load, found in zip(loads, runs.findings(), strict=True):
            limits = limits_under(problem, load, network)
            violations = list(limit_violations(network, limits, found.pressure, found.velocity))
            if (time := int(found.unbalanced_time[0])) != NONE:
                message = f"The network does not balance at {clock(time)}"
                violations.append(Violation("unbalanced", None, time, 1, "steps", message, "Raise TRIALS in [OPTIONS]"))
            described = problem.loads[load][1].describe(network)
            violations = [replace(one, message=f"{one.message}, with {described}") for one in violations[:1]]
            spare = found.pressure.low - limits.min_pressure
            node = int(spare.argmin())
            outcomes.append(Loaded(load, node, float(spare[node]), int(found.pressure.low_time[node]), violations))
    return outcomes
