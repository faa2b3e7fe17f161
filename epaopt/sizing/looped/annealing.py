"""Simulated annealing on diameters, with EPANET as the judge of every move."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel
from epaopt.engine.design_spec import DesignSpec
from epaopt.engine.designs import BINDING, COST, VIOLATION, assess, pipe_cost
from epaopt.search.random import below, uniform

CURRENT, TRIAL, BEST = range(3)
# The chances in a move
_SMALLER, _ANY_SIZE, _LAST_CHANGE, _NEIGHBOUR_NEXT, _OTHER_WAY, _SKIP_SAME_COST = 0.6, 0.12, 0.45, 0.5, 0.7, 0.8
# These keep the walk on the edge of feasibility, outside it about two thirds of the time.
_PENALTY_RISE, _PENALTY_FALL = 1.001, 0.998
_MOVES_PER_EVALUATION = 50  # at most; a move that costs too much is dropped without a run


class WalkState(NamedTuple):
    designs: np.ndarray  # current, trial, best
    outcomes: np.ndarray
    smallest: np.ndarray
    largest: np.ndarray
    touching: np.ndarray  # for each group, some groups that share a node with it
    weight: np.ndarray  # the price of a metre of violation, which the walk adjusts, and the least that it may be
    depth: int  # to which a new best design's loads are looked at
    random: np.ndarray
    halt: np.ndarray


@helper
def _mutate(walker: WalkState) -> None:
    """Change a group by a size, then perhaps others: mostly near it, and mostly the other way."""
    design, random = walker.designs[TRIAL], walker.random
    group, way = below(random, len(design)), -1 if uniform(random) < _SMALLER else 1
    while True:
        entries = walker.largest[group] + 1
        entry = below(random, entries) if uniform(random) < _ANY_SIZE else design[group] + way
        design[group] = min(max(entry, walker.smallest[group]), entries - 1)
        if uniform(random) < _LAST_CHANGE:
            return
        near = uniform(random) < _NEIGHBOUR_NEXT
        group = walker.touching[group, below(random, walker.touching.shape[1])] if near else below(random, len(design))
        way = -way if uniform(random) < _OTHER_WAY else way


@helper
def _copy(walker: WalkState, source: int, target: int) -> None:
    for group in range(walker.designs.shape[1]):
        walker.designs[target, group] = walker.designs[source, group]
    for at in range(walker.outcomes.shape[1]):
        walker.outcomes[target, at] = walker.outcomes[source, at]


@kernel
def anneal(whole_spec: DesignSpec, whole_walker: WalkState, temperature: float, evaluations: int) -> int:
    """Walk on from the current design for about `evaluations` runs of EPANET. Gives the number made."""
    spec, walker = by_reference(whole_spec), by_reference(whole_walker)
    outcomes, trial, made = walker.outcomes, walker.designs[TRIAL], 0
    for _ in range(_MOVES_PER_EVALUATION * evaluations):
        if made >= evaluations or walker.halt[0]:
            break
        _copy(walker, CURRENT, TRIAL)
        _mutate(walker)
        threshold = outcomes[CURRENT, COST] + walker.weight[0] * outcomes[CURRENT, VIOLATION]
        threshold -= temperature * math.log(uniform(walker.random))
        cost = pipe_cost(spec, trial)
        if cost > threshold or (
            cost == pipe_cost(spec, walker.designs[CURRENT]) and uniform(walker.random) < _SKIP_SAME_COST
        ):
            continue
        tolerated = max((threshold - cost) / walker.weight[0], outcomes[BEST, VIOLATION]) * (1 + 1e-9)
        for afresh in range(2):  # a new best is run again as its file would be
            assess(spec, trial, walker.depth if afresh else BINDING, tolerated, outcomes[TRIAL])
            made += 1
            gain = outcomes[BEST, VIOLATION] - outcomes[TRIAL, VIOLATION]
            if not (gain > 0 or (gain == 0 and outcomes[TRIAL, COST] < outcomes[BEST, COST])):
                break
            if afresh:
                _copy(walker, TRIAL, BEST)
        if outcomes[TRIAL, COST] + walker.weight[0] * outcomes[TRIAL, VIOLATION] <= threshold:
            _copy(walker, TRIAL, CURRENT)
        change = _PENALTY_RISE if outcomes[CURRENT, VIOLATION] > 0 else _PENALTY_FALL
        walker.weight[0] = min(max(walker.weight[0] * change, walker.weight[1]), 1e9 * walker.weight[1])
    return made
