"""`cascade`: plan the flows, find the speeds that give them in EPANET, and report from the written file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epaopt.base.errors import InfeasibleError, Violation, bad_input
from epaopt.base.text import listed
from epaopt.base.units import HOUR, clock
from epaopt.economics.gui import gui_notes
from epaopt.economics.prices import step_prices
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.inp.wntr_bridge import refuse_outages
from epaopt.results.result import ModelResult
from epaopt.results.run_tables import run_tables
from epaopt.scheduling.answer.result import ScheduleResult
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.verdict import todays_further_violations, todays_violations
from epaopt.search.budget import Budget, Progress, SearchSummary
from epaopt.search.interrupts import interruptible
from epaopt.stations.cascade.checks import lost_service
from epaopt.stations.cascade.flow_model import Cascade
from epaopt.stations.cascade.options import CascadeOptions
from epaopt.stations.cascade.plans import Plan, first_plan
from epaopt.stations.cascade.reading import Line, flow_model_of, read_line
from epaopt.stations.cascade.result import CascadeResult
from epaopt.stations.cascade.search import shortfalls
from epaopt.stations.cascade.standing import LongRunVerdict, left_running, scheduled, standing_problem, strictest_first
from epaopt.study.budgets import budget_for
from epaopt.study.origin import with_origin

# The share of the budget by which each try ends, and the share of each tank's depth that it leaves free. A guard that
# starts a pump overfills the plan, and without room for that the tanks may swing between their guards for good.
_TRIES, _ONE_TRY = ((0.3, 0.0), (0.7, 0.12)), ((1.0, 0.0),)
_NOTABLE_DIFFERENCE = 0.02  # of the cost
_UNPRICED = "Neither the model nor a tariff gives a price, so the plan uses the fewest kWh."
_DEARER_THAN_TODAY = (
    "In EPANET the unchanged model costs less than this plan. See with `epaopt check` whether it keeps the limits."
)
_WHY_COSTS_DIFFER = (
    "EPANET's cost differs from the flow model's, which the plan minimises: EPANET reads the efficiency curve "
    "at the flow divided by the speed, and lifts to the tanks' changing levels. --cost-model epanet minimises EPANET's."
)
_MORE_TIME = "The time ran out, so give a longer --time-limit"
_NO_FLOWS = Violation(
    "min_flow", None, None, 0.0, "m3/s",
    "There is water enough, but no plan was found that moves it within the pumps' ranges of flow",
    "Lower --min-flow, or shorten --step",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class _Answer:
    """`flows` and `speeds` are by step and pump. There is a `flow_cost` if that is what was minimised."""

    model: Model
    flows: np.ndarray
    speeds: np.ndarray
    flow_cost: float | None
    search: SearchSummary | None
    first_lines: tuple[str, ...]
    notes: tuple[str, ...]


@with_origin("cascade")
def run_cascade(options: CascadeOptions, progress: Progress | None = None) -> CascadeResult:
    refuse_outages(options.model)
    options.general_method("milp")  # a method that does not exist is refused before the model is read
    budget, line = budget_for(options, progress), read_line(options)
    if not (beyond := line.beyond_the_flow_model):
        return _result(line, _planned(line, options, budget))
    if flags := options.of_the_flow_model:
        raise bad_input(f"{listed(flags)} cannot be had with {beyond}", "Leave that out", line.model.document.name)
    return _result(line, _from_schedule(line, scheduled(line.model, options, budget), f"The line has {beyond}"))


def _planned(line: Line, options: CascadeOptions, budget: Budget) -> _Answer:
    """In the flow model; or else by `schedule`'s search, if that gives no plan which can be left running."""
    cascade = flow_model_of(line, options)
    if lacking := shortfalls(cascade):
        raise InfeasibleError("No plan keeps the tanks within their limits.", lacking, line.notes)
    problem = standing_problem(cascade, options)
    today_holds = problem is not None and not (todays_violations(problem) or todays_further_violations(problem))
    has_fallback = today_holds and not options.of_the_flow_model
    budget.start()
    with interruptible(budget):
        plan, verdict = _best_try(cascade, problem, _TRIES if has_fallback else _ONE_TRY, options, budget)
    has_fallback &= not budget.is_interrupted
    if plan is None or plan.broken:
        if has_fallback:
            return _from_schedule(
                line, scheduled(line.model, options, budget), "The flow model gave no plan that holds"
            )
        if plan is None:
            fault = replace(_NO_FLOWS, remedy=_MORE_TIME) if budget.spent else _NO_FLOWS
            raise InfeasibleError("No plan was found.", [fault], line.notes)
        raise InfeasibleError("The plan does not hold in EPANET.", plan.broken, line.notes)
    if verdict and verdict.faults and has_fallback:
        mended = scheduled(line.model, options, budget, start=plan.model)
        if not mended.kept_todays_operation:
            return _from_schedule(line, mended, f"The flow model's plan does not hold ({verdict.faults[0].message})")
    return _from_the_flow_model(line, plan, verdict, _summary(line, plan, options, budget))


def _best_try(
    cascade: Cascade,
    problem: Problem | None,
    tries: Sequence[tuple[float, float]],
    options: CascadeOptions,
    budget: Budget,
) -> tuple[Plan | None, LongRunVerdict | None]:
    """The first that can be left running, or else the first of all."""
    outcomes = []
    for share, headroom in tries:
        with budget.part(share):
            plan = first_plan(strictest_first(cascade, problem, headroom) if problem else [cascade], options, budget)
        verdict = left_running(problem, plan.model) if problem and plan and not plan.broken else None
        if verdict and not verdict.faults:
            return plan, verdict
        outcomes.append((plan, verdict))
        if budget.is_interrupted or plan is None:
            break
    return outcomes[0]


def _summary(line: Line, plan: Plan, options: CascadeOptions, budget: Budget) -> SearchSummary:
    budget.archive.found(plan.cost)
    if plan.bound is None or not line.priced:
        return budget.summary(options.method_name)
    return budget.summary(options.method_name, min(plan.bound, plan.cost), "the flow model")


def _from_the_flow_model(line: Line, plan: Plan, verdict: LongRunVerdict | None, search: SearchSummary) -> _Answer:
    notes = gui_notes(plan.model, line.priced)
    if verdict is None:
        ending = f"The plan replaces the pumps' controls, ends at {clock(line.edges[-1])}, and cannot be left running."
        first_lines = (*lost_service(line.model.replay(), plan.model.replay()), ending)
    else:
        first_lines = tuple(f"The plan cannot be left running: {fault.message}." for fault in verdict.faults[:1])
    remarks = [verdict.remark] if verdict and not verdict.faults else []
    cost = None if plan.cascade.as_epanet else plan.cost
    return _Answer(plan.model, plan.flows, plan.speeds, cost, search, first_lines, (*remarks, *notes))


def _from_schedule(line: Line, result: ScheduleResult, why: str) -> _Answer:
    replay, first_lines = result._model.replay(), tuple(filter(None, (result._opening, *result._first_lines)))
    notes = [f"{why}, so the plan is from the search of `schedule`."]
    if result.long_run and result.long_run["holds"]:
        notes.append(f"It holds when left to run for {result.long_run['days']} days.")
    notes += [note for note in result.warnings if note not in (*first_lines, *line.notes)]
    flows, running, speeds = (_step_means(replay, line, one) for one in (replay.flow, replay.on, replay.speed))
    speeds = np.divide(speeds, running, out=np.zeros(speeds.shape), where=running > 0)
    return _Answer(result._model, flows, speeds, None, result.search, first_lines, tuple(notes))


def _step_means(replay: Replay, line: Line, by_pump: np.ndarray) -> np.ndarray:
    """Of what the pumps have while they run."""
    hours = np.array([replay.hours_between(*step) for step in zip(line.edges[:-1], line.edges[1:], strict=True)])
    return hours @ (by_pump * replay.on) * HOUR / np.diff(line.edges)[:, None]


def _result(line: Line, answer: _Answer) -> CascadeResult:
    replay = answer.model.replay()
    planned, today = (run_tables(run, step_prices(run)) for run in (replay, line.model.replay()))
    epanet_cost, baseline_cost = (float(tables["pumps"].cost.sum()) for tables in (planned, today))
    cost = epanet_cost if answer.flow_cost is None else answer.flow_cost * line.priced
    remarks = [_UNPRICED] * (not line.priced)
    remarks += [_WHY_COSTS_DIFFER] * (abs(epanet_cost - cost) > _NOTABLE_DIFFERENCE * abs(cost))
    remarks += [_DEARER_THAN_TODAY] * (baseline_cost < epanet_cost)
    index, ids = pd.Index(line.edges[:-1] / HOUR, name="time_h"), [pump.id for pump in replay.network.pumps]
    steps = {"flows": pd.DataFrame(answer.flows, index, ids), "speeds": pd.DataFrame(answer.speeds, index, ids)}
    return CascadeResult(
        _model=answer.model,
        violations=(),
        warnings=(*answer.first_lines, *line.notes, *remarks, *answer.notes),
        _first_lines=answer.first_lines,
        cost_model="epanet" if answer.flow_cost is None else "flow",
        search=answer.search,
        tables=steps | planned,
        cost=cost,
        epanet_cost=epanet_cost,
        energy_kwh=float(replay.energy.sum()),
        priced=line.priced,
        baseline_cost=baseline_cost,
        _baseline=ModelResult(_model=line.model, violations=(), warnings=(), tables=today),
    )
