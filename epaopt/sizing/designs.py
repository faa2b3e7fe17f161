"""From options to designs, and from a design to a result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.errors import InfeasibleError, Violation, bad_input
from epaopt.engine import codes
from epaopt.engine.model import Model, read_unmended
from epaopt.inp.document import Document
from epaopt.inp.links import without_zero_diameters
from epaopt.search.budget import Budget, SearchSummary
from epaopt.search.interrupts import interruptible
from epaopt.sizing.evaluation.evaluator import Candidate
from epaopt.sizing.losses import lost_service
from epaopt.sizing.notes import design_notes
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.choices import BESIDE
from epaopt.sizing.problem.problem import Problem, build_problem
from epaopt.sizing.problem.verdict import Verdict, judge_file
from epaopt.sizing.result import SizeResult, design_figures
from epaopt.study.budgets import resume

_RUNS_AFTER = 20  # that follow the search: to check the file, and for its demand margin
_LOOKS_AFTER = 3  # at all its loads
_CHEAPEST_SHARE = 0.2  # of the budget, for the cheap end of a front
_NEARLY = 0.05  # a violation in the search that the written file may not have
_WORK_A_SECOND = 1e6  # solutions times links


@dataclass(frozen=True, eq=False)
class Built:
    """A design's file, with its station's head."""

    model: Model
    head: float
    verdict: Verdict


def find_designs(options: SizeOptions, budget: Budget) -> tuple[Problem, list[Candidate], float | None]:
    """The problem, its best designs in order, and a lower bound if one is known."""
    from epaopt.sizing import strategy
    from epaopt.sizing.general import search as general

    method = options.general_method("milp")
    problem = build_problem(options)
    if shortfalls := _beyond_reach(problem):
        raise InfeasibleError("Even the largest pipes cannot meet these limits:", shortfalls, problem.warnings)
    resume(budget, options, lambda: without_zero_diameters(read_unmended(options.model))[0])
    budget.reserve = _RUNS_AFTER * problem.reference.seconds + _LOOKS_AFTER * _seconds_for_loads(problem)
    budget.begin("designs", _CHEAPEST_SHARE if problem.front else 1.0)
    if method and problem.front:
        raise bad_input("a front has one method", "Use --method auto")
    with interruptible(budget):
        pool, bound = (general.search(problem, budget, method), None) if method else strategy.search(problem, budget)
    return problem, pool, bound


def _seconds_for_loads(problem: Problem) -> float:
    return (problem.solutions - len(problem.reference.time)) * len(problem.model.network.link_ids) / _WORK_A_SECOND


def first_that_holds(problem: Problem, pool: list[Candidate], search: SearchSummary) -> SizeResult:
    """The result for the first design whose written file keeps the limits."""
    nearest: list[Violation] = []
    for candidate in pool:
        if nearest and candidate.violation > _NEARLY:
            continue
        built = written(problem, candidate)
        model, found, envelope = built.model, built.verdict.violations, built.verdict.envelope
        if not found:
            if nearest and search.stopped_by == "proven":
                search = replace(search, stopped_by="converged")
            lost = tuple(lost_service(problem, model, envelope))
            warnings = (*lost, *problem.warnings, *design_notes(problem, model, candidate.design))
            figures = design_figures(problem, model, candidate.design, built.head, envelope)
            return SizeResult(
                _model=model, violations=(), warnings=warnings, search=search, _lost_service=lost, **figures
            )
        nearest = nearest or found
    hint = " A longer --time-limit may find one." * (search.stopped_by == "time_limit")
    summary = f"No design was found that keeps the limits.{hint} The nearest breaks these:"
    raise InfeasibleError(summary, nearest, (*_summit_advice(problem), *problem.warnings))


def _summit_advice(problem: Problem) -> Iterator[str]:
    network, station = problem.model.network, problem.station
    if station is None or station.lifted.any() or network.tanks:
        return
    parts = network.components(network.link_kind != codes.PUMP)
    main = np.flatnonzero(parts == parts[station.ends[1]])
    top = main[network.elevation[main].argmax()]
    if network.node_kind[top] == codes.JUNCTION:
        yield (
            f"Junction {network.node_ids[top]} lies above the outlet. Pump to a break-pressure tank there, and let the "
            "water fall the rest of the way: `size --profile` designs that."
        )


def with_front(problem: Problem, pool: list[Candidate], budget: Budget, method: str) -> SizeResult:
    """The result for the cheapest design, with the front as a table, and a file for each of its points."""
    from epaopt.sizing.front import search as front

    budget.begin("last", same_question=True)
    with interruptible(budget):
        designs, outcomes = front.search(problem, budget, [candidate.design for candidate in pool[:4]])
    points = [Candidate(design, *outcome[:3].tolist()) for design, outcome in zip(designs, outcomes, strict=True)]
    result = first_that_holds(problem, sorted([*points, *pool], key=lambda point: point.rank), budget.summary(method))
    first, second = front.objectives(problem, outcomes).T
    columns = {"resilience": -second} if problem.front == "resilience" else {"capital": first, "running_cost": second}
    table = pd.DataFrame({"cost": [point.cost for point in points], **columns}).rename_axis("point")
    choices = problem.choices
    diameters = np.round([1000 * choices.chosen(choices.diameter, design) for design in designs], 6)
    sizes = pd.DataFrame(diameters.reshape(len(designs), len(choices.ids)), table.index, choices.ids).loc[
        :, choices.role != BESIDE
    ]
    return replace(
        result, tables={**result.tables, "front": table, "front_diameters_mm": sizes}, _points=_Files(problem, points)
    )


class _Files(Sequence[Document]):
    """Made when asked for, since a front has hundreds of points."""

    def __init__(self, problem: Problem, points: list[Candidate]) -> None:
        self._problem, self._points = problem, points

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, at: Any) -> Any:
        point = self._points[at]
        return (
            written(self._problem, point).model.document
            if self._problem.station
            else self._problem.choices.written(point.design)
        )


def _beyond_reach(problem: Problem) -> list[Violation]:
    """The pressures that the largest pipes fall short of, if no other design can do better.

    On a tree they are the best there is. In a loop a large pipe can draw water away from a high junction, so there
    only a head above the highest source is sure to be out of reach. Behind a well, a narrow pipe raises the pressure.
    """
    from epaopt.sizing.exact.search import is_linear

    network = problem.model.network
    if problem.station or any(demand.base < 0 for demand in network.demands):
        return []
    if not is_linear(problem):
        heads = network.elevation + problem.model.replay().pressure.high / network.pressure_per_head
        heads[network.tank_nodes] = [network.elevation[tank.node] + tank.maximum for tank in network.tanks]
        needed = network.elevation + problem.cases[0].min_pressure / network.pressure_per_head
        if network.pumps or needed.max() <= heads[network.node_kind != codes.JUNCTION].max():
            return []
    found = judge_file(problem, problem.model, problem.choices.largest).violations
    return [violation for violation in found if violation.limit == "min_pressure"]


def written(problem: Problem, candidate: Candidate) -> Built:
    """A station that holds pressure gets more head while its real curve falls short."""
    head, station = candidate.head, problem.station
    for _ in range(8):
        model = problem.built(candidate.design, head)
        verdict = judge_file(problem, model, candidate.design)
        found = verdict.violations
        lifted = [
            v
            for v in found
            if v.limit == "min_pressure" and station and station.lifted[model.network.node_at[v.element or ""]]
        ]
        if not lifted or len(lifted) < len(found):
            break
        head += max(v.amount for v in lifted) + 1e-3
    else:
        return Built(model, head, verdict)
    if station and not station.select(head):
        message = f"No pump in the catalogue gives {model.network.units.show(head, 'length')} at the design flow"
        found.append(Violation("pump_catalogue", None, None, head, "m", message, "Add a model, or raise --max-pumps"))
    return Built(model, head, verdict)
