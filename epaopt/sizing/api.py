"""From options to designs, and from a design to a result."""

from dataclasses import replace

import numpy as np

from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.errors import InfeasibleError, Violation
from epaopt.search.budget import Budget, SearchSummary
from epaopt.sizing.evaluator import Candidate
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem import Problem, build_problem
from epaopt.sizing.result import SizeResult, design_figures


def find_designs(options: SizeOptions, budget: Budget) -> tuple[Problem, list[Candidate], float | None]:
    """The problem, its best designs in order, and a lower bound if one is known."""
    from epaopt.sizing import auto, general

    method = options.general_method("milp")
    problem = build_problem(options)
    if shortfalls := _beyond_reach(problem):
        raise InfeasibleError("Even the largest pipes cannot meet these limits:", shortfalls, problem.warnings)
    with budget.interruptible():
        pool, bound = (general.search(problem, budget, method), None) if method else auto.search(problem, budget)
    return problem, pool, bound


def first_that_holds(problem: Problem, pool: list[Candidate], search: SearchSummary) -> SizeResult:
    """The result for the first design whose written file keeps the limits."""
    nearest: list[Violation] = []
    for candidate in pool:
        model, head, found = written(problem, candidate)
        if not found:
            if nearest and search.stopped_by == "proven":
                search = replace(search, stopped_by="converged")
            warnings = (*problem.warnings, *_drained_tanks(model))
            figures = design_figures(problem, model, candidate.design, head)
            return SizeResult(_model=model, violations=(), warnings=warnings, search=search, **figures)
        nearest = nearest or found
    summary = "No design was found that keeps the limits. The nearest breaks these:"
    raise InfeasibleError(summary, nearest, problem.warnings)


def _beyond_reach(problem: Problem) -> list[Violation]:
    """The pressures that the largest pipes fall short of, if no other design can do better.

    With one source they are the best there is. With several, large pipes also let a high source drain
    into a low one, so only a head above the highest source is sure to be out of reach.
    """
    network = problem.model.network
    if problem.station:
        return []
    short = [v for v in problem.violations(problem.model, problem.choices.largest) if v.limit == "min_pressure"]
    sources = np.flatnonzero(network.node_kind != codes.JUNCTION)
    if len(sources) == 1:
        return short
    highest = (network.elevation + problem.model.replay().pressure.high / network.specific_gravity)[sources].max()
    needed = network.elevation + problem.limits.min_pressure / network.specific_gravity
    return short if needed.max() > highest and not network.pumps else []


def written(problem: Problem, candidate: Candidate) -> tuple[Model, float, list[Violation]]:
    """A design's file. A station that holds pressure gets more head while its real curve falls short."""
    head, station = candidate.head, problem.station
    for _ in range(8):
        model = problem.built(candidate.design, head)
        found = problem.violations(model, candidate.design)
        lifted = [
            v
            for v in found
            if v.limit == "min_pressure" and station and station.lifted[model.network.node_at[v.element or ""]]
        ]
        if not lifted or len(lifted) < len(found):
            break
        head += max(v.amount for v in lifted) + 1e-3
    else:
        return model, head, found
    if station and not station.select(head):
        message = f"No pump in the catalogue gives {model.network.units.show(head, 'length')} at the design flow"
        found.append(Violation("pump_catalogue", None, None, head, "m", message, "Add a model, or raise --max-pumps"))
    return model, head, found


def _drained_tanks(model: Model) -> list[str]:
    network = model.network
    drops = ((tank, tank.initial - end) for tank, end in zip(network.tanks, model.replay().final_level, strict=True))
    return [
        f"Tank {tank.id} ends {network.units.show(drop, 'length')} lower than it starts."
        for tank, drop in drops
        if drop > 0.01
    ]
