"""A cascade as `schedule` sees it: the long run that a plan has to pass, and the search that serves where none does."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine import sensors
from epaopt.engine.model import Model
from epaopt.report.layout import money
from epaopt.scheduling.answer.result import ScheduleResult
from epaopt.scheduling.api import run_schedule
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.reading import build_problem
from epaopt.scheduling.simulate.written import COSTED, Written
from epaopt.search.budget import Budget
from epaopt.service.constraint import StepBound, of_form
from epaopt.service.switching import StartLimit
from epaopt.stations.cascade.flow_model import MARGIN, Cascade, OperatingLimits
from epaopt.stations.cascade.options import CascadeOptions
from epaopt.stations.cascade.search import shortfalls

_SHARED = {"engine", "reserve", "max_starts", "max_age", "seed", "max_evals", "workers"}
_LEAST_SECONDS = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class _WrittenElsewhere(Written):
    given: Model

    @cached_property
    def model(self) -> Model:
        return self.given


@dataclass(frozen=True, eq=False)
class LongRunVerdict:
    faults: list[Violation]
    remark: str


def _schedule_options(model: Model, options: CascadeOptions, **more: Any) -> ScheduleOptions:
    """The `model` holds the prices already."""
    given = options.model_dump(include=_SHARED, exclude_unset=True)
    return ScheduleOptions(model=model.document, variable_speed=options.driven_ids, **given, **more)


def standing_problem(cascade: Cascade, options: CascadeOptions) -> Problem | None:
    """None unless the plan comes round each day, and today's operation can be left running too."""
    if not cascade.is_daily:
        return None
    problem = build_problem(_schedule_options(cascade.model, options), to_schedule=True)
    return problem if problem.long_run else None


def strictest_first(cascade: Cascade, problem: Problem, headroom: float) -> list[Cascade]:
    """With those of the long run's limits that the flow model can state, if they leave water enough; and without.

    `headroom` is for a second try, which has no need of the latter.
    """
    assert problem.long_run is not None
    constraints = problem.long_run.requirement.constraints
    most_starts = np.full(len(cascade.least), np.inf)
    for limit in of_form(constraints, StartLimit):
        most_starts[list(limit.pumps)] = limit.most
    stations = [
        (bound.weights[row], bound.bound[row])
        for bound in of_form(constraints, StepBound)
        if bound.quantity == sensors.IS_RUNNING and bound.weights is not None
        for row in bound.rows
    ]
    bare = replace(cascade, model=problem.base)
    limited = replace(bare, limits=OperatingLimits(problem.safe_levels, most_starts, stations, headroom))
    return [limited] * (not shortfalls(limited, MARGIN)) + [bare] * (not headroom)


def left_running(problem: Problem, plan: Model) -> LongRunVerdict:
    long_run = problem.long_run
    assert long_run is not None
    written = _WrittenElsewhere(problem, problem.policy(np.zeros(problem.shape, np.int64)), given=plan)
    remark = f"The plan replaces the pumps' controls, repeats each day, and holds for {long_run.days} days."
    if problem.priced and long_run.today.serves:
        planned, today = (money(long_run.daily_cost(run)) for run in (written.run(COSTED), long_run.today))
        remark += f" A day then costs {planned}, against {today} today."
    return LongRunVerdict(written.violations, remark)


def scheduled(model: Model, options: CascadeOptions, budget: Budget, start: Model | None = None) -> ScheduleResult:
    """By the search of `schedule`, in what is left of the budget."""
    more: dict[str, Any] = {"warm_start": start.document} if start else {}
    more |= {name: getattr(options, name) for name in ("horizon", "end_level") if name in options.model_fields_set}
    if np.isfinite(budget.seconds):
        more["time_limit"] = max(budget.seconds - budget.elapsed, _LEAST_SECONDS)
    return run_schedule(_schedule_options(model, options, **more), budget.progress)
