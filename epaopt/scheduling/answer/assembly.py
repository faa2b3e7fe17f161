"""A result, put together from a search's last attempt."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine.model import Model
from epaopt.results.water import Water
from epaopt.scheduling.answer import figures, notes, water_notes
from epaopt.scheduling.answer.changes import service_changes
from epaopt.scheduling.answer.commands import command_table
from epaopt.scheduling.answer.result import CheckResult, ScheduleResult
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.plans import plan_of
from epaopt.scheduling.simulate.verdict import for_today, judge
from epaopt.scheduling.simulate.written import Written
from epaopt.scheduling.solvers.continuous.estimate import Estimate, estimate
from epaopt.scheduling.solvers.continuous.outlook import Outlook
from epaopt.scheduling.solvers.continuous.tuning import RELAXATION
from epaopt.scheduling.solvers.ladder import Attempt
from epaopt.search.budget import SearchSummary
from epaopt.search.pareto import non_dominated
from epaopt.service.engine_warnings import epanets_warnings


def as_it_stands(problem: Problem, water: Water, found: Sequence[Violation], warnings: Sequence[str]) -> CheckResult:
    model = problem.unchanged
    run = figures.run_figures(problem, model.replay(), problem.bill.tariff)
    return CheckResult(_model=model, _water=water, violations=tuple(found), warnings=tuple(warnings), **run)


def todays_water(problem: Problem) -> Water:
    """Over the run in which a plan's is judged."""
    return Water(problem.today, may_go_on=False, known=problem.long_run.today if problem.long_run else None)


def _plans_water(answer: Written, model: Model) -> Water:
    return Water(model, may_go_on=False, known=answer.with_quality if answer.problem.long_run else None)


def schedule_result(
    attempt: Attempt, search: SearchSummary, baseline: CheckResult, todays_faults: Sequence[Violation], has_front: bool
) -> ScheduleResult:
    problem, front = attempt.problem, _front(attempt) if has_front else []
    answer = front[0] if front else attempt.verdict.answer
    policy = answer.as_written if answer else None
    model = problem.base.edited(answer.document) if answer else problem.today
    points = [point.model if point else problem.today for point in front]
    run = figures.run_figures(problem, model.replay(), None)
    water = _plans_water(answer, model) if answer else baseline._water
    run["tables"] |= figures.front_table(problem, points) | figures.trigger_table(problem, policy)
    price_of_quality = [*water_notes.price_of_quality(attempt, answer)]
    opening, remarks = notes.on_today(problem, todays_faults)
    if answer:
        changes = [*price_of_quality, *water_notes.changes(answer), *service_changes(answer)]
        remarks += [notes.too_short_note(problem, search)] if notes.is_too_short(problem, search) else []
        remarks += [notes.more_trials_note(problem)] if answer.needs_more_trials else []
        remarks += notes.plan_notes(problem, answer.policy, model)
        remarks += notes.on_staggering(answer)
    else:
        changes = [*price_of_quality, notes.why_no_plan(attempt, search)]
        remarks.append("No schedule beats today's operation, so the pumps keep their controls.")
    remarks += [*water_notes.on_dosing(problem), *epanets_warnings(water.known or model.replay())]
    return ScheduleResult(
        _model=model,
        _water=water,
        _judged_water=water_notes.judged(problem),
        _is_held_back=bool(price_of_quality),
        _points=tuple(point.document for point in points),
        violations=(),
        warnings=(*opening, *changes, *notes.general_notes(problem, model, policy), *remarks),
        _opening="".join(opening),
        _first_lines=tuple(changes),
        commands=command_table(problem, model.replay(), policy),
        _rows=dict(zip(problem.row_ids, policy.rows, strict=True)) if policy else {},
        _step=problem.slot,
        _make_estimate=partial(_estimate, problem, answer, attempt.outlook),
        search=search,
        baseline=baseline,
        kept_todays_operation=answer is None,
        control=figures.control(policy),
        uncertainty=_uncertainty(attempt, model, baseline.feasible),
        guards=figures.guard_table(problem, policy),
        **figures.long_run_figures(problem, answer),
        **run,
        **figures.comparison(problem, baseline, run, model.replay()),
    )


def _estimate(problem: Problem, answer: Written | None, outlook: Outlook | None) -> Estimate | None:
    """Where an option asks for the first day as planned, it is that day's, about the answer if that is a timetable."""
    if problem.may_act:
        return (outlook or Outlook(problem)).estimate
    day = (problem.day or problem).with_slot(RELAXATION.slot)
    plan = plan_of(day, answer.policy) if answer and answer.policy.is_timed else None
    found = estimate(day, plan, problem.horizon / day.horizon)
    return found.without_end_levels() if found and not problem.end else found


def _uncertainty(attempt: Attempt, answer: Model, today_holds: bool) -> dict[str, float] | None:
    """Measured on the written files, in scenarios that the search never saw."""
    problem = attempt.problem
    if problem.scenarios is None:
        return None
    nominal = replace(problem, scenarios=None)
    plain = judge([Written(nominal, policy) for policy in attempt.found.plain], today_holds).answer
    found: dict[str, float] = {"design_scenarios": len(problem.scenarios.design)}
    for name, model in (("", answer), ("plain_", plain.model if plain else problem.today)):
        guarded = problem.own.plus(problem.forbidden(problem.guards, range(len(problem.speeds))))
        fresh = problem.in_scenarios(for_today(problem.own) if model is problem.today else guarded, fresh=True)
        failures = sum(bool(one.violations(one.case.run(model))) for one in fresh)
        found |= {f"{name}failure_rate": failures / len(fresh), f"{name}cost": problem.objective(model.replay())}
    return found | {"fresh_scenarios": len(problem.scenarios.fresh)}


def _front(attempt: Attempt) -> list[Written | None]:
    """The files that hold, and that none beats in both cost and starts; the cheapest first. None stands for today's.

    Today's operation has no place beside plans that leave more in the tanks than it does.
    """
    problem, today = attempt.problem, attempt.problem.today.replay()
    points: list[Written | None] = [one for one in attempt.found.written(problem) if not one.violations]
    is_comparable = problem.end is None or not problem.end.is_broken(today).any()
    if attempt.today_holds and (is_comparable or attempt.verdict.answer is None):
        points.insert(0, None)
    replays = [(point.model if point else problem.today).replay() for point in points]
    scores = [(problem.objective(replay), replay.starts[list(problem.pumps)].sum()) for replay in replays]
    return [points[at] for at in non_dominated(np.array(scores).reshape(-1, 2))]
