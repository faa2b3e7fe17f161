"""The default search: a proof where one can be had, else rounds of passes over the looped network."""

from contextlib import closing

import numpy as np

from epaopt.engine.designs import WORST_KNOWN
from epaopt.search.budget import Budget
from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator
from epaopt.sizing.exact import search as exact
from epaopt.sizing.looped.search import merged, search_loops
from epaopt.sizing.problem.problem import Problem
from epaopt.sizing.tapering import tapered


def search(problem: Problem, budget: Budget) -> tuple[list[Candidate], float | None]:
    """The best designs found, the best first, and a lower bound if one is known."""
    with closing(Evaluator(problem, np.zeros(1, np.int8))) as evaluator:
        choices, proof = problem.choices, exact.Proof(None, complete=False)
        kept = [d for d in budget.archive.kept("designs") if d.shape == choices.largest.shape]
        todays = [choices.todays] if problem.today or choices.strengthened.any() else []
        starts = [design.clip(choices.smallest, choices.largest) for design in (*todays, choices.largest, *kept)]
        pool = judged = merged([], [_judged(problem, evaluator, design) for design in starts])
        budget.archive.offer(*pool[0].rank, pool[0].design)
        budget.start()
        if not pool[0].violation and pool[0].cost == 0:
            proof = exact.Proof(pool[0], complete=True, bound=0.0)
        elif exact.is_linear(problem):
            proof = exact.solve_tree(problem, evaluator, budget)
        if not (proof.complete and proof.best) and exact.is_small(problem, budget):
            proof = exact.enumerate_designs(problem, evaluator, budget, pool[0])
    pool = merged(pool, [proof.best] if proof.best else [])
    if proof.complete and proof.best:
        if not (problem.front or problem.fills_tanks_steadily):
            budget.stop("proven")
    elif not budget.spent:
        pool = search_loops(problem, budget, pool, hopeless=proof.complete)
    # The designs that the search began with stay, in case the second engine rejects all that it found.
    pool = [tapered(problem, pool[0]), *pool[1:], *(start for start in judged if start not in pool)]
    return pool, None if problem.fills_tanks_steadily else proof.bound


def _judged(problem: Problem, evaluator: Evaluator, design: np.ndarray) -> Candidate:
    """Where a look at every moment is slow, it is saved for a design that could be the answer."""
    if not problem.is_quick_to_judge:
        roughly = evaluator.judge(design, depth=WORST_KNOWN)
        if roughly.violation or (design == problem.choices.largest).all():
            return roughly
    return evaluator.judge(design)
