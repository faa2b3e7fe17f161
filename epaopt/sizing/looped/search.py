"""Rounds of passes, each from the best design so far or afresh."""

from dataclasses import replace
from functools import partial

import numpy as np

from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.sizing.evaluation.evaluator import Candidate
from epaopt.sizing.evaluation.shares import Sizes
from epaopt.sizing.looped.designer import Designer, Pass
from epaopt.sizing.looped.tuning import TUNING, Recipe
from epaopt.sizing.problem.problem import Problem

_LEAST_MENDING = 0.99  # the share of the violation that counts as progress


def merged(pool: list[Candidate], new: list[Candidate]) -> list[Candidate]:
    distinct = {candidate.design.tobytes(): candidate for candidate in (*pool, *new)}
    return sorted(distinct.values(), key=lambda candidate: candidate.rank)[: TUNING.kept_designs]


def _round_share(problem: Problem) -> float:
    groups = len(problem.choices.largest)
    if groups <= TUNING.few_groups and problem.is_quick_to_judge:
        return TUNING.round_for_few
    if _runs_long(problem):
        is_trimmed = problem.stores_water and problem.is_quick_to_judge
        return TUNING.round_for_many[1] if is_trimmed else TUNING.round_for_many_loads
    return float(np.clip(groups / TUNING.groups_per_budget, *TUNING.round_for_many))


def _recipe(problem: Problem, round_number: int) -> Recipe:
    network, few = problem.model.network, len(problem.choices.largest) <= TUNING.few_groups
    if few and round_number % 3 == 2:
        return TUNING.for_few_every_third
    if _runs_long(problem):
        recipe = TUNING.for_long_runs if problem.stores_water or problem.station else TUNING.for_many_loads
        return replace(recipe, temperature=TUNING.for_few.temperature) if few else recipe
    recipe = TUNING.for_few if few else TUNING.for_many
    if not few and problem.choices.strengthens:
        recipe = TUNING.for_strengthening
    is_served = network.tanks or len(network.pumps) > len(problem.station.pumps if problem.station else ())
    return replace(recipe, trim_until=TUNING.trim_when_served) if is_served else recipe


def _runs_long(problem: Problem) -> bool:
    return problem.stores_water or len(problem.loads) >= TUNING.many_loads


def search_loops(problem: Problem, budget: Budget, pool: list[Candidate], hopeless: bool) -> list[Candidate]:
    """A `hopeless` search only looks for the design that comes nearest, to say what would have to give."""
    groups = len(problem.choices.largest)
    number, improved_at = 0, 0
    share = TUNING.round_when_hopeless if hopeless else _round_share(problem)
    best_sizes: Sizes | None = None
    with open_workers(partial(Designer, problem), budget) as workers:
        workers.prepare(Designer.compile)
        while not budget.stage_over:
            tasks, recipe = [], _recipe(problem, number)
            for lane, allowance in enumerate(budget.allowances(share, TUNING.least_round_evaluations)):
                goes_on = (number > 0 or len(pool) > 1) and (number + lane) % 2 == 0
                sizes = best_sizes if goes_on and recipe.lp_until else None
                design = pool[0].design if goes_on or recipe.trim_until else None
                if problem.loads and problem.today and pool[0].violation and (number == 0 or lane % 2):
                    design = problem.choices.todays  # which keeps its tanks, and only lacks the strength
                tasks.append(Pass(sizes, design, recipe, (budget.seed, budget.evaluations, lane), allowance))
            results, before = workers.map(Designer.run, tasks), pool[0]
            budget.evaluations += sum(evaluations for _, _, evaluations in results)
            pool = merged(pool, [candidate for _, candidate, _ in results])
            budget.archive.offer(*pool[0].rank, pool[0].design)
            all_sizes = filter(None, [best_sizes, *(sizes for sizes, _, _ in results)])
            best_sizes = min(all_sizes, key=lambda sizes: sizes.cost, default=None)
            if pool[0].violation < _LEAST_MENDING * before.violation or pool[0].cost < before.cost * (1 - 1e-9):
                improved_at = budget.evaluations
            stalled = budget.evaluations > improved_at and pool[0].violation and budget.share > TUNING.hopeless_after
            if hopeless or stalled or budget.evaluations > 2 * improved_at + TUNING.patience * (groups + 10) ** 2:
                break
            number += 1
    return pool
