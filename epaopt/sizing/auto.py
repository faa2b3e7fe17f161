"""The default search: a proof where one can be had, else rounds of passes over the looped network."""

from contextlib import closing
from functools import partial

import numpy as np

from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.sizing import exact
from epaopt.sizing.designer import Designer, Pass
from epaopt.sizing.evaluator import Candidate, Evaluator
from epaopt.sizing.linearised import Sizes
from epaopt.sizing.problem import Problem

_FEW_GROUPS = 60  # up to here annealing alone can cross the whole space, and a pass is short
_PATIENCE = 600  # evaluations without gain, for each group squared, after which the search has converged
_HOPELESS_SHARE = 0.15  # of the budget, after which limits that the largest pipes break are given up


def search(problem: Problem, budget: Budget) -> tuple[list[Candidate], float | None]:
    """The best designs found, the best first, and a lower bound if one is known."""
    with closing(Evaluator(problem, np.zeros(1, np.int8))) as evaluator:
        choices, proof = problem.choices, exact.Proof(None, complete=False)
        kept = [d for d in budget.kept("designs") if d.shape == choices.largest.shape]
        pool = _merged(
            [], [evaluator.judge(d.clip(choices.smallest, choices.largest)) for d in (choices.largest, *kept)]
        )
        budget.offer(*pool[0].rank, pool[0].design)
        budget.start()
        if exact.is_linear(problem):
            proof = exact.solve_tree(problem, evaluator, budget)
        if not (proof.complete and proof.best) and exact.is_small(problem, budget):
            proof = exact.enumerate_designs(problem, evaluator, budget)
    pool = _merged(pool, [proof.best] if proof.best else [])
    if proof.complete and proof.best:
        if not problem.front:
            budget.stop("proven")
    elif not budget.spent:
        pool = _search_loops(problem, budget, pool, hopeless=proof.complete)
    return pool, proof.bound


def _merged(pool: list[Candidate], new: list[Candidate]) -> list[Candidate]:
    distinct = {candidate.design.tobytes(): candidate for candidate in (*pool, *new)}
    return sorted(distinct.values(), key=lambda candidate: candidate.rank)[:12]


def _search_loops(problem: Problem, budget: Budget, pool: list[Candidate], hopeless: bool) -> list[Candidate]:
    """A `hopeless` search only looks for the design that comes nearest, to say what would have to give."""
    groups = len(problem.choices.largest)
    few, number, improved_at = groups <= _FEW_GROUPS, 0, 0
    best_sizes: Sizes | None = None
    with open_workers(partial(Designer, problem), budget) as workers:
        workers.prepare(Designer.compile)
        while not budget.stage_over:
            share = 0.04 if few else float(np.clip(groups / 2000, 0.15, 0.34))
            tasks = []
            for lane, allowance in enumerate(budget.allowances(0.01 if hopeless else share, 400)):
                goes_on = (number > 0 or len(pool) > 1) and (number + lane) % 2 == 0
                if few:
                    phases, heat = ((0.0, 0.0), 0.4) if number % 3 == 2 else ((0.25, 0.35), 0.1)
                else:
                    phases, heat = (0.45, 0.85), 0.01
                sizes = best_sizes if goes_on and phases[0] else None
                design = pool[0].design if goes_on else None
                tasks.append(Pass(sizes, design, phases, heat, (budget.seed, budget.evaluations, lane), allowance))
            results, before = workers.map(Designer.run, tasks), pool[0]
            budget.evaluations += sum(evaluations for _, _, evaluations in results)
            pool = _merged(pool, [candidate for _, candidate, _ in results])
            budget.offer(*pool[0].rank, pool[0].design)
            all_sizes = filter(None, [best_sizes, *(sizes for sizes, _, _ in results)])
            best_sizes = min(all_sizes, key=lambda sizes: sizes.cost, default=None)
            if pool[0].violation < 0.99 * before.violation or pool[0].cost < before.cost * (1 - 1e-9):
                improved_at = budget.evaluations
            stalled = budget.evaluations > improved_at and pool[0].violation and budget.share > _HOPELESS_SHARE
            if hopeless or stalled or budget.evaluations > 2 * improved_at + _PATIENCE * (groups + 10) ** 2:
                break
            number += 1
    return pool
