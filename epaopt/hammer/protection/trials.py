"""An event run with a scheme, within the time that there is."""

import math
import time
from dataclasses import dataclass, replace

from epaopt.base.errors import InfeasibleError
from epaopt.engine import codes
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.protection.scheme import Scheme, equipped
from epaopt.hammer.solver.duration import follow
from epaopt.hammer.solver.simulation import Simulation
from epaopt.search.budget import Budget

VAPOUR_MARGIN = 0.5  # m
FINER, LONGER = 0.5, 1.5  # the step and the duration of the second look, as shares of the first
_PIPE_POINT = 0.1  # a pipe's many points count for less than a junction
_LOOKS_WHEN_LONGER = 4


class OutOfTimeError(InfeasibleError):
    def __init__(self) -> None:
        summary = "The time ran out before any protection was found that holds in all the events."
        super().__init__(f"{summary} Give a longer --time-limit or none, or fewer events.", ())


@dataclass(frozen=True, eq=False)
class Trial:
    """`excess` sums the metres by which limits are broken, and `worst` is the junction nearest to the most.

    `volumes` are the most air or water in each of the scheme's devices.
    """

    excess: float
    worst: int
    volumes: list[float]
    simulation: Simulation


@dataclass(frozen=True)
class Trials:
    """The `budget` bounds the work of making a scheme cheaper. At the `deadline` of the clock, all work ends."""

    budget: Budget
    deadline: float = math.inf

    def run(self, problem: Problem, scheme: Scheme, whole: bool = False, closely: bool = False) -> Trial:
        """Unless the `whole` run is asked for, it stops once a limit is broken. `closely` is finer and longer."""
        self.budget.evaluations += 1
        fitted = equipped(problem, scheme)
        simulation = Simulation(replace(fitted, time_step=FINER * fitted.time_step) if closely else fitted, False)

        def gives_up() -> bool:
            if time.monotonic() > self.deadline:
                raise OutOfTimeError
            return not whole and _excess(simulation)[0] > 0

        follow(simulation, at_least=True, gives_up=gives_up)
        settled = simulation.time
        for look in range(1, _LOOKS_WHEN_LONGER + 1) if closely else ():
            if not gives_up():
                simulation.run_until(settled * (1 + (LONGER - 1) * look / _LOOKS_WHEN_LONGER))
        volumes = simulation.system.links.volume[simulation.assembly.device_links[len(problem.devices) :], 2]
        return Trial(*_excess(simulation), volumes.tolist(), simulation)

    def refusal(self, problem: Problem, scheme: Scheme, summary: str, closely: bool = False) -> InfeasibleError:
        broken = self.run(problem, scheme, closely=closely).simulation.violations(VAPOUR_MARGIN)
        found = [replace(violation, remedy="Try other --at nodes, or loosen the limit") for violation in broken]
        return InfeasibleError(summary, found, problem.warnings)


def _excess(simulation: Simulation) -> tuple[float, int]:
    network, total, worst, most = simulation.problem.network, 0.0, -1, 0.0
    for _, kind, elements, _, excess, where in (*simulation.excesses(VAPOUR_MARGIN), *simulation.excesses_at_rest()):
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
