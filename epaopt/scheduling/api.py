"""`check` and `schedule`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from epaopt.base.errors import InfeasibleError, Violation
from epaopt.economics.gui import gui_notes
from epaopt.engine.model import Model, read_unmended
from epaopt.inp.document import Document
from epaopt.inp.times import own_time, with_time
from epaopt.scheduling.answer import notes
from epaopt.scheduling.answer.changes import service_changes
from epaopt.scheduling.answer.commands import command_table
from epaopt.scheduling.answer.result import (
    CheckResult,
    ScheduleResult,
    comparison,
    front_table,
    guard_table,
    run_figures,
    trigger_table,
    week_figures,
)
from epaopt.scheduling.answer.verdict import Verdict, Written, design_violations, judge_plans, todays_violations
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.reading import build_problem
from epaopt.scheduling.problem.rules import (
    model_violations,
    runs_to_check,
    scenario_violations,
    violations,
    without_excuses,
)
from epaopt.scheduling.problem.size import is_continuous
from epaopt.scheduling.solvers import stages
from epaopt.scheduling.solvers.continuous.estimate import estimate, estimating_seconds
from epaopt.scheduling.solvers.front import search as fronts
from epaopt.scheduling.solvers.general import search as general
from epaopt.scheduling.solvers.ladder import Attempt, attempt_from_relaxation, attempt_in_turn
from epaopt.scheduling.solvers.milp import search as milp
from epaopt.scheduling.solvers.milp.search import BOUND_MODEL
from epaopt.search.budget import Budget, Progress
from epaopt.search.pareto import non_dominated
from epaopt.service.limits import TOLERANCE
from epaopt.study.budgets import budget_for, resume
from epaopt.study.origin import with_origin

_FINISH_MARGIN = 1.5  # a plan's file may take this much longer to check than today's did


@with_origin("check")
def run_check(options: ScheduleOptions) -> CheckResult:
    problem = build_problem(options, to_schedule=False)
    model, warnings = problem.unchanged, list(problem.warnings)
    rules = without_excuses(problem.todays_rules, model.replay())
    found = violations(model.replay(), rules)
    if problem.has_default_end:
        warnings += [f"{v.message}." for v in violations(model.replay(), problem.rules) if v.limit == "end_level"]
    if not found and "check_step" in options.model_fields_set:
        found = model_violations(model, rules)
    if not problem.horizon:
        warnings.append("The model's duration is 0, so it uses no energy. Give --horizon 24h to run it for a day.")
    elif model.network.pumps and not problem.priced:
        warnings.append("Neither the model nor a tariff gives a price, so the cost is 0.")
    return _as_it_stands(problem, found, [*warnings, *gui_notes(model, problem.priced)])


def _as_it_stands(problem: Problem, found: list[Violation], warnings: list[str]) -> CheckResult:
    figures = run_figures(problem, problem.unchanged.replay(), problem.tariff)
    return CheckResult(_model=problem.unchanged, violations=tuple(found), warnings=tuple(warnings), **figures)


@with_origin("schedule")
def run_schedule(options: ScheduleOptions, progress: Progress | None = None) -> ScheduleResult:
    options.general_method("milp")  # a method that does not exist is refused before the model is read
    budget, asked = budget_for(options, progress), build_problem(options, to_schedule=True)
    resume(budget, options, lambda: _as_a_checkpoint_knows_it(options, asked.horizon))
    nominal_faults = todays_violations(asked)
    todays_faults = nominal_faults or design_violations(asked, asked.today, asked.todays_rules)
    _refuse_the_impossible(asked)
    with budget.interruptible():
        attempt = _attempt(asked, options, budget, today_holds=not todays_faults)
    problem, found, answer = attempt.problem, attempt.found, attempt.verdict.answer
    summary = budget.summary(options.method_name, found.bound, None if found.bound is None else BOUND_MODEL)
    front = _front(problem, found.plans, not todays_faults, answer) if options.pareto else []
    answer = front[0] if front else answer
    if answer is None and todays_faults:
        raise _infeasible(attempt, todays_faults, summary.evaluations)

    model = answer.model if answer else problem.today
    baseline, figures = _as_it_stands(problem, nominal_faults, []), run_figures(problem, model.replay(), None)
    points = [point.model if point else problem.today for point in front]
    figures["tables"] |= front_table(problem, points) | trigger_table(problem, model)
    failure = [notes.todays_failure(problem, todays_faults)] if todays_faults else []
    opening, plan_notes = ([], failure) if problem.today.replay().sound else (failure, [])
    changes = service_changes(answer) if answer else []
    if answer is None:
        changes.append(notes.why_no_plan(problem, attempt.verdict.nearest, summary))
        plan_notes.append("No schedule beats today's operation, so the pumps keep their controls.")
    else:
        plan_notes += [notes.too_short_note(problem, summary)] if notes.is_too_short(problem, summary) else []
        plan_notes += notes.plan_notes(problem, answer.plan, is_refined=problem.slot != asked.slot)
    return ScheduleResult(
        _model=model,
        _points=tuple(point.document for point in points),
        violations=(),
        warnings=(*opening, *changes, *notes.general_notes(problem, model), *plan_notes),
        _opening="".join(opening),
        _first_lines=tuple(changes),
        commands=command_table(problem, model.replay(), answer.plan if answer else None),
        _step=problem.slot,
        _make_estimate=partial(estimate, problem, answer.plan if answer else None),
        search=summary,
        baseline=baseline,
        kept_todays_operation=answer is None,
        uncertainty=_uncertainty(problem, model, found.plain, not nominal_faults),
        guards=guard_table(problem if answer else replace(problem, guards=())),
        **week_figures(problem, answer),
        **figures,
        **comparison(problem, baseline, figures, model.replay()),
    )


def _as_a_checkpoint_knows_it(options: ScheduleOptions, horizon: int) -> Document:
    document = read_unmended(options.model)
    return document if own_time(document, "Duration") == horizon else with_time(document, "Duration", horizon)


def _refuse_the_impossible(problem: Problem) -> None:
    """No plan changes where a tank starts."""
    network, found = problem.today.network, []
    for tank, reserve in zip(network.tanks, problem.rules.reserve, strict=True):
        if (short := reserve - tank.initial) > TOLERANCE:
            has, wanted = (network.units.show(level, "length") for level in (tank.initial, reserve))
            message = f"Tank {tank.id} starts at {has}, under its reserve level of {wanted}"
            remedy = "Lower --reserve, or give this tank its own under `reserve` in a study"
            found.append(Violation("reserve", tank.id, 0, float(short), "m", message, remedy))
    if found:
        raise InfeasibleError("No schedule can keep the reserve:", found, problem.warnings)


def _attempt(problem: Problem, options: ScheduleOptions, budget: Budget, today_holds: bool) -> Attempt:
    if not problem.pumps:
        budget.start()
        return Attempt(problem, stages.Found([]), Verdict(None, None))
    run_seconds = sum(engine.replay(step).seconds for engine, step in runs_to_check(problem.today, problem.rules))
    budget.reserve = _FINISH_MARGIN * _checking_seconds(problem, run_seconds) + estimating_seconds(problem)
    if today_holds and not problem.scenarios:
        budget.found(problem.objective(problem.today.replay()))

    def search(problem: Problem) -> stages.Found:
        if method := options.general_method("milp"):
            return stages.Found(general.search(problem, budget, method))
        if options.method == "milp":
            plans, bound = milp.search(problem, budget)
            return stages.Found(plans, bound=bound)
        if options.pareto:
            cheapest = stages.search(problem, budget, run_seconds, until=fronts.CHEAPEST_SHARE).plans
            return stages.Found(fronts.search(problem, budget, run_seconds, cheapest))
        return stages.search(problem, budget, run_seconds)

    may_refine = "step" not in options.model_fields_set
    if is_continuous(problem) and options.method == "auto" and not options.pareto:
        return attempt_from_relaxation(problem, budget, search, today_holds, may_refine, run_seconds)
    return attempt_in_turn(problem, budget, search, today_holds, may_refine)


def _checking_seconds(problem: Problem, run_seconds: float) -> float:
    """About how long the last check of a plan takes. All but its first run go side by side."""
    own = problem.today.replay().seconds
    weeks = [engine.replay().seconds for engine in problem.week.today.engines] if problem.week else []
    scenarios = len(problem.scenarios.design) + 2 * len(problem.scenarios.fresh) if problem.scenarios else 0
    return own + (run_seconds + sum(weeks)) / 2 + scenarios * own


def _infeasible(attempt: Attempt, todays_faults: list[Violation], evaluations: int) -> InfeasibleError:
    problem, nearest = attempt.problem, attempt.verdict.nearest
    summary = notes.todays_failure(problem, todays_faults)
    summary += f" No feasible schedule was found in {evaluations:,} evaluations. The nearest breaks these limits:"
    return InfeasibleError(summary, (nearest and nearest.violations) or todays_faults, problem.warnings)


def _uncertainty(
    problem: Problem, answer: Model, plain_plans: Sequence[np.ndarray], today_holds: bool
) -> dict[str, float] | None:
    """Measured on the written files, in scenarios that the search never saw."""
    if problem.scenarios is None:
        return None
    plain = judge_plans(replace(problem, scenarios=None), plain_plans, today_holds, all_infeasible=False).answer
    figures: dict[str, float] = {"design_scenarios": len(problem.scenarios.design)}
    fresh = problem.scenarios.fresh
    for name, model in (("", answer), ("plain_", plain.model if plain else problem.today)):
        rules = problem.todays_rules if model is problem.today else problem.rules
        failures = sum(map(bool, scenario_violations(model, rules, fresh)))
        figures |= {f"{name}failure_rate": failures / len(fresh), f"{name}cost": problem.objective(model.replay())}
    return figures | {"fresh_scenarios": len(fresh)}


def _front(
    problem: Problem, plans: Sequence[np.ndarray], today_holds: bool, answer: Written | None
) -> list[Written | None]:
    """The files that hold, and that none beats in both cost and starts; the cheapest first. None stands for today's.

    Today's operation has no place beside plans that leave more in the tanks than it does.
    """
    points: list[Written | None] = [one for plan in plans if not (one := Written(problem, plan)).violations]
    is_comparable = (problem.today.replay().final_level >= problem.rules.end_level - TOLERANCE).all()
    if today_holds and (is_comparable or answer is None):
        points.insert(0, None)
    replays = [(point.model if point else problem.today).replay() for point in points]
    figures = [(problem.objective(replay), replay.starts[list(problem.pumps)].sum()) for replay in replays]
    return [points[at] for at in non_dominated(np.array(figures).reshape(-1, 2))]
