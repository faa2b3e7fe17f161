"""A trade-off between cost and carbon or water age, from searches that put ever higher prices on those."""

import numpy as np

from epaopt.search.pareto import non_dominated
from epaopt.upgrading.search.annealing import Search
from epaopt.upgrading.search.objective import Measure, Objective, measured
from epaopt.upgrading.trials.trial import Trial

_FOR_THE_CHEAPEST = 0.4  # of the budget
_WEIGHTS = (0.3, 1.0, 3.0, 10.0)  # of the measure against the cost, as the cheapest design has them


def search_front(search: Search, measure: Measure) -> None:
    search.improve(Objective(measure), _FOR_THE_CHEAPEST)
    ends = np.linspace(_FOR_THE_CHEAPEST, 1, len(_WEIGHTS) + 1)[1:]
    for weight, until in zip(_WEIGHTS, ends.tolist(), strict=True):
        cheapest = min(search.archive.accepted, key=Objective(), default=None)
        price = weight * (cheapest.cost or 1.0) / (measured(cheapest, measure) or 1.0) if cheapest else 0.0
        search.improve(Objective(measure, price), until)


def front_of(trials: list[Trial], measure: Measure) -> list[Trial]:
    """The cheapest first."""
    return [trials[at] for at in non_dominated(np.array([(one.cost, measured(one, measure)) for one in trials]))]
