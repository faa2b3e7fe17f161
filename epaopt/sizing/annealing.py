"""Simulated annealing on diameters, with EPANET as the judge of every move."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.compiled import by_reference, helper, kernel
from epaopt.engine.designs import COST, VIOLATION, Bench, assess, pipe_cost
from epaopt.search.random import below, uniform

CURRENT, TRIAL, BEST = range(3)


class Chain(NamedTuple):
    designs: np.ndarray  # current, trial, best
    outcomes: np.ndarray
    smallest: np.ndarray
    touching: np.ndarray  # for each group, some groups that share a node with it
    weight: np.ndarray  # the price of a metre of violation, which the walk adjusts, and the least that it may be
    random: np.ndarray
    halt: np.ndarray


@helper
def _mutate(chain: Chain, entries: int) -> None:
    """Change a group by a size, then perhaps others: mostly near it, and mostly the other way."""
    design, random = chain.designs[TRIAL], chain.random
    group, way = below(random, len(design)), -1 if uniform(random) < 0.6 else 1
    while True:
        entry = below(random, entries) if uniform(random) < 0.12 else design[group] + way
        design[group] = min(max(entry, chain.smallest[group]), entries - 1)
        if uniform(random) < 0.45:
            return
        near = uniform(random) < 0.5
        group = chain.touching[group, below(random, chain.touching.shape[1])] if near else below(random, len(design))
        way = -way if uniform(random) < 0.7 else way


@helper
def _copy(chain: Chain, source: int, target: int) -> None:
    for group in range(chain.designs.shape[1]):
        chain.designs[target, group] = chain.designs[source, group]
    for at in range(chain.outcomes.shape[1]):
        chain.outcomes[target, at] = chain.outcomes[source, at]


@kernel
def anneal(whole_bench: Bench, whole_chain: Chain, temperature: float, evaluations: int) -> int:
    """Walk on from the current design for about `evaluations` runs of EPANET. Gives the number made."""
    bench, chain = by_reference(whole_bench), by_reference(whole_chain)
    outcomes, trial, made = chain.outcomes, chain.designs[TRIAL], 0
    for _ in range(50 * evaluations):
        if made >= evaluations or chain.halt[0]:
            break
        _copy(chain, CURRENT, TRIAL)
        _mutate(chain, len(bench.diameter))
        threshold = outcomes[CURRENT, COST] + chain.weight[0] * outcomes[CURRENT, VIOLATION]
        threshold -= temperature * math.log(uniform(chain.random))
        cost = pipe_cost(bench, trial)
        if cost > threshold or (cost == pipe_cost(bench, chain.designs[CURRENT]) and uniform(chain.random) < 0.8):
            continue
        for afresh in range(2):  # a new best is run again as its file would be
            assess(bench, trial, afresh > 0, outcomes[TRIAL])
            made += 1
            gain = outcomes[BEST, VIOLATION] - outcomes[TRIAL, VIOLATION]
            if not (gain > 0 or (gain == 0 and outcomes[TRIAL, COST] < outcomes[BEST, COST])):
                break
            if afresh:
                _copy(chain, TRIAL, BEST)
        if outcomes[TRIAL, COST] + chain.weight[0] * outcomes[TRIAL, VIOLATION] <= threshold:
            _copy(chain, TRIAL, CURRENT)
        # The walk is kept on the edge of feasibility, outside it about two thirds of the time.
        change = 1.001 if outcomes[CURRENT, VIOLATION] > 0 else 0.998
        chain.weight[0] = min(max(chain.weight[0] * change, chain.weight[1]), 1e9 * chain.weight[1])
    return made
