"""Among designs of equal cost, the one that narrows downstream."""

from collections import defaultdict
from contextlib import closing

import numpy as np

from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator
from epaopt.sizing.evaluation.shares import Sizes
from epaopt.sizing.problem.problem import Problem

_MOST_WORK = 3e6  # swaps times links times solutions: about a second


def tapered(problem: Problem, best: Candidate) -> Candidate:
    """Swap the sizes of a pipe and a wider one that it feeds, wherever that costs the same and holds."""
    if best.violation:
        return best
    choices, network = problem.choices, problem.model.network
    if not (tries := int(_MOST_WORK / problem.solutions / len(network.link_ids))):
        return best
    with closing(Evaluator(problem, np.zeros(1, np.int8))) as evaluator:
        pairs = _feeding_pairs(problem, evaluator, best.design)
        tried: set[bytes] = set()
        while len(tried) < tries:
            swaps = (_swapped(problem, best.design, *pair) for pair in pairs)
            if (design := next((one for one in swaps if one is not None and one.tobytes() not in tried), None)) is None:
                break
            tried.add(design.tobytes())
            trial = evaluator.judge(design.clip(choices.smallest, choices.largest), 0.0)
            if not trial.violation and trial.cost <= best.cost * (1 + 1e-12):
                best = trial
    return best


def _feeding_pairs(problem: Problem, evaluator: Evaluator, design: np.ndarray) -> list[tuple[int, int]]:
    """Sized pipes of equal length, of which the first feeds the second in the normal run."""
    choices, flow = problem.choices, np.zeros(len(problem.choices.pipes))
    for snapshot in evaluator.every_snapshot(Sizes.of(design, choices.capital.shape[1]).shares, with_loads=False):
        flow += snapshot.flow[choices.pipes]
    ends, length = choices.network.ends[choices.pipes], choices.network.length[choices.pipes]
    upstream, downstream = np.where(flow[:, None] >= 0, ends, ends[:, ::-1]).T
    leaving = defaultdict(list)
    for pipe in np.flatnonzero(flow).tolist():
        leaving[upstream[pipe], length[pipe]].append(pipe)
    return [(pipe, fed) for pipe in np.flatnonzero(flow).tolist() for fed in leaving[downstream[pipe], length[pipe]]]


def _swapped(problem: Problem, design: np.ndarray, pipe: int, fed: int) -> np.ndarray | None:
    choices = problem.choices
    groups = choices.group[[pipe, fed]]
    if choices.diameter[pipe, design[groups[0]]] >= choices.diameter[fed, design[groups[1]]]:
        return None
    if choices.strengthened[groups].any() or choices.offers[pipe] != choices.offers[fed]:
        return None
    swapped = design.copy()
    swapped[groups] = design[groups[::-1]]
    return swapped
