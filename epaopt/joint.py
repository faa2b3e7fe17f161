"""`size`, which with surge limits chooses the diameters and the air vessels together."""

import heapq
import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epaopt.engine.model import ModelSource
from epaopt.errors import InfeasibleError, bad_input
from epaopt.files import PathLike
from epaopt.hammer import problem as hammer
from epaopt.hammer.api import protection_result
from epaopt.hammer.options import Protection
from epaopt.hammer.protection import Protector, Trial
from epaopt.hammer.simulation import Simulation
from epaopt.origin import with_origin
from epaopt.search.budget import Budget, Progress
from epaopt.sizing.api import find_designs, first_that_holds, with_front, written
from epaopt.sizing.evaluator import Candidate, Evaluator
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem import Problem
from epaopt.sizing.result import SizeResult
from epaopt.study import Money, budget_for, read_options

_STEADY_SHARE = 0.4  # of the time, for the design without surge


class SurgeLimits(Protection):
    """A vessel costs `vessel_cost` for each m³, and `vessel_fixed_cost` for being there."""

    vessel_cost: Money
    vessel_fixed_cost: Money = 0.0


class JointOptions(SizeOptions):
    surge: SurgeLimits | None = None


def size(
    model: ModelSource | None = None,
    *,
    study: PathLike | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> SizeResult:
    """Pick the cheapest catalogue diameters that keep the limits.

    `model` is a path or a WNTR model. The options are the command line's, with underscores:
    `size("town.inp", catalogue="pipes.csv", min_pressure="30m")`.

    Raises `InputError` for bad input, and `InfeasibleError` if no design keeps the limits.
    """
    return run_size(read_options(JointOptions, {"model": model, **options}, study), progress)


@with_origin("size")
def run_size(options: JointOptions, progress: Progress | None = None) -> SizeResult:
    budget = budget_for(options, progress)
    if options.pareto and options.surge:
        raise bad_input("a front is not made with surge limits", "Ask for one or the other")
    whole = budget.seconds
    budget.seconds *= _STEADY_SHARE if options.surge else 1
    problem, pool, bound = find_designs(options, budget)
    if problem.front:
        return with_front(problem, pool, budget, options.method_name)
    steady = budget.summary(options.method_name, bound, None if bound is None else "the steady limits")
    result = first_that_holds(problem, pool, steady)
    if options.surge is None:
        return result
    budget = Budget(options.seed, max(whole - steady.search_seconds, 1e-3), options.max_evals, 1, progress)
    with budget.interruptible():
        best = _protect_neighbours(problem, options.surge, pool[0], budget)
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
    entries = dict(zip(choices.ids, candidate.design[choices.group].tolist(), strict=True))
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
