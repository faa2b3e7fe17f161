"""How much more demand a design takes before it fails."""

import math

import numpy as np

from epaopt.engine.model import Model
from epaopt.engine.recorder import Recorder
from epaopt.service.constraint import TOLERANCE
from epaopt.sizing.problem.problem import Problem

MOST_MARGIN = 10.0
_HALVINGS, _HALVINGS_WHEN_LARGE = 14, 7
_LARGE = 50_000  # links times steps
_MOST_BINDING = 5


def demand_margin(problem: Problem, model: Model) -> tuple[float, list[str]]:
    """The share by which all demands can grow in the normal run, and the junctions or tanks that fail beyond it.

    The search halves an interval of a scale that is finest near 0, where an optimised design has its margin.
    """
    network, replay = model.network, model.replay()
    floors = problem.cases[0].min_pressure
    periods, ever_empty = len(network.times.period_starts), replay.empty.any(axis=0)

    def margin(position: float) -> float:
        return math.expm1(position**2 * math.log1p(MOST_MARGIN))

    holds, fails, binding = 0.0, 1.0, []
    with model.open() as project:
        for _ in range(_HALVINGS_WHEN_LARGE if len(network.link_ids) * len(replay.time) > _LARGE else _HALVINGS):
            trial = (holds + fails) / 2
            demand = np.full(periods, 1 + margin(trial))
            run = Recorder(project, network, demand=demand).run(network, given_up_after=4 * len(replay.time) + 50)
            spare = run.pressure.low - floors
            failed = [network.tanks[at].id for at in np.flatnonzero(run.empty.any(axis=0) & ~ever_empty)]
            failed += [network.node_ids[at] for at in np.argsort(spare)[:_MOST_BINDING] if spare[at] < -TOLERANCE]
            if failed or not run.completed:
                fails, binding = trial, failed
            else:
                holds = trial
    return (MOST_MARGIN if fails == 1 else margin(holds)), binding
