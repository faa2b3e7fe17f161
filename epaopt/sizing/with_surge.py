"""Diameters and air vessels, chosen together."""

import heapq
import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epaopt.base.errors import InfeasibleError, bad_input
from epaopt.hammer.api import protection_result
from epaopt.hammer.model import problem as hammer
from epaopt.hammer.options import SurgeOptions, Vessel
from epaopt.hammer.protection.cover import cover
from epaopt.hammer.protection.scheme import Scheme, protectable
from epaopt.hammer.protection.trials import Trials
from epaopt.hammer.protection.vessels import VesselProtector
from epaopt.hammer.screening import EACH, Event, describe
from epaopt.search.budget import Budget, SearchSummary
from epaopt.search.interrupts import interruptible
from epaopt.sizing.designs import first_that_holds, written
from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator
from epaopt.sizing.options import SurgeLimits
from epaopt.sizing.problem.problem import Problem
from epaopt.sizing.result import SizeResult


def protected_design(
    problem: Problem, limits: SurgeLimits, start: Candidate, steady: SearchSummary, budget: Budget
) -> SizeResult:
    """`start` is the best design without surge, and `steady` the search that found it."""
    if limits.trip == EACH or len(hammer.start_times(limits)) > 1 or limits.devices is not None:
        remedy = "Name the worst event, and then run `protect` on the design"
        raise bad_input("a design is made for one event, and with air vessels", remedy)
    with interruptible(budget):
        best = _protect_neighbours(problem, limits, start, budget)
    search = replace(
        steady,
        evaluations=steady.evaluations + budget.evaluations,
        search_seconds=steady.search_seconds + budget.elapsed,
        stopped_by=budget.summary("").stopped_by,
    )
    result = first_that_holds(problem, [best.candidate], search)
    event = Event(describe(best.problem), hammer.start_times(limits)[0], best.problem)
    protection = protection_result([event], best.scheme, SurgeOptions(), None, [])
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
    scheme: Scheme
    capital: float


def _protect(problem: Problem, limits: SurgeLimits, candidate: Candidate, budget: Budget) -> _Protected:
    built = written(problem, candidate)
    model = built.model
    if found := built.verdict.violations:
        raise InfeasibleError("The design breaks these limits:", found)
    choices = problem.choices
    rows = choices.chosen(choices.row, candidate.design).tolist()
    entries = {name: row for name, row in zip(choices.ids, rows, strict=True) if row >= 0}
    transient = protectable(hammer.build_problem(model, limits, (choices.catalogue, entries)))
    own = Budget(0, max(budget.seconds - budget.elapsed, 5.0), None, 1)
    own.halt = budget.halt
    try:
        scheme = cover([transient], VesselProtector([transient], limits, Trials(own)), Trials(own))
    finally:
        budget.evaluations += own.evaluations
    vessels = [item.device for item in scheme if isinstance(item.device, Vessel)]
    volume = sum(model.network.units.parse(vessel.volume, "volume", "") for vessel in vessels)
    return _Protected(
        candidate, transient, scheme, limits.vessel_cost * volume + limits.vessel_fixed_cost * len(vessels)
    )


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
                    budget.archive.found(least)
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
