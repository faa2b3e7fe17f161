"""Diameters and air vessels, chosen together."""

import heapq
import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epaopt.base.errors import InfeasibleError
from epaopt.hammer.api import protection_result
from epaopt.hammer.model import problem as hammer
from epaopt.hammer.protection.vessels import Protector, Trial
from epaopt.hammer.solver.simulation import Simulation
from epaopt.search.budget import Budget, SearchSummary
from epaopt.sizing.designs import first_that_holds, written
from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator
from epaopt.sizing.options import SurgeLimits
from epaopt.sizing.problem.problem import Problem
from epaopt.sizing.result import SizeResult


def protected_design(
    problem: Problem, limits: SurgeLimits, start: Candidate, steady: SearchSummary, budget: Budget
) -> SizeResult:
    """`start` is the best design without surge, and `steady` the search that found it."""
    with budget.interruptible():
        best = _protect_neighbours(problem, limits, start, budget)
    search = replace(
        steady,
        evaluations=steady.evaluations + budget.evaluations,
        search_seconds=steady.search_seconds + budget.elapsed,
        stopped_by=budget.summary("").stopped_by,
    )
    result = first_that_holds(problem, [best.candidate], search)
    protection = protection_result(best.problem, best.protector, best.trial, None)
    costs = result.costs | {"vessels": problem.life.capital_recovery * best.capital}
    tables = {"costs": pd.DataFrame({"cost": costs}).rename_axis("part"), "envelopes": protection.tables["envelopes"]}
    return replace(
        result,
        cost=sum(costs.values()),
        costs=costs,
        capital=result.capital + best.capital,
        protection=protection,
        tables={**result.tables, **tables},
        warnings=tuple(dict.fromkeys((*result.warnings, *protection.warnings))),
    )


@dataclass(frozen=True, eq=False)
class _Protected:
    """A design with its vessels, which cost `capital`."""

    candidate: Candidate
    problem: hammer.Problem
    protector: Protector
    trial: Trial
    capital: float


def _protect(problem: Problem, limits: SurgeLimits, candidate: Candidate, budget: Budget) -> _Protected:
    model, _, found = written(problem, candidate)
    if found:
        raise InfeasibleError("The design breaks these limits:", found)
    choices = problem.choices
    rows = choices.chosen(choices.row, candidate.design).tolist()
    entries = {name: row for name, row in zip(choices.ids, rows, strict=True) if row >= 0}
    transient = hammer.build_problem(model, limits, (choices.catalogue, entries))
    Simulation(transient, recording=False)  # compiles, on the first call
    own = Budget(0, max(budget.seconds - budget.elapsed, 5.0), None, 1)
    own.halt = budget.halt
    protector = Protector(transient, limits, own)
    try:
        trial = protector.search()
    finally:
        budget.evaluations += own.evaluations
    capital = limits.vessel_cost * trial.volume.sum() + limits.vessel_fixed_cost * np.count_nonzero(trial.volume)
    return _Protected(candidate, transient, protector, trial, float(capital))


def _protect_neighbours(problem: Problem, limits: SurgeLimits, start: Candidate, budget: Budget) -> _Protected:
    """Best first, outward from the steady optimum.

    A design that costs more bare than the best does protected is skipped.
    """
    best, least, refusal = None, math.inf, None
    queue, seen = [(0.0, 0, start)], {start.design.tobytes()}
    with closing(Evaluator(problem, np.zeros(1, np.int8))) as evaluator:
        while queue and not ((best or refusal) and budget.spent):
            *_, candidate = heapq.heappop(queue)
            if candidate.cost >= least:
                continue
            try:
                protected = _protect(problem, limits, candidate, budget)
                vessels = problem.life.capital_recovery * protected.capital
            except InfeasibleError as error:
                refusal, vessels = refusal or error, abs(start.cost)
            else:
                if candidate.cost + vessels < least:
                    best, least = protected, candidate.cost + vessels
                    budget.found(least)
            budget.report()
            for design in _neighbours(problem, candidate.design):
                if design.tobytes() not in seen and not (other := evaluator.judge(design)).violation:
                    heapq.heappush(queue, (other.cost + vessels, len(seen), other))
                seen.add(design.tobytes())
    if best is None:
        raise refusal or AssertionError
    return best


def _neighbours(problem: Problem, design: np.ndarray) -> Iterator[np.ndarray]:
    """One size up or down, in all groups or in one."""
    for groups in (slice(None), *range(len(design))):
        for way in (1, -1):
            other = design.copy()
            other[groups] += way
            yield np.clip(other, problem.choices.smallest, problem.choices.largest)
