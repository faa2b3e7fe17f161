"""`check` and `schedule`."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from epaopt.engine.model import Model, ModelSource
from epaopt.errors import InfeasibleError, Violation
from epaopt.files import PathLike
from epaopt.origin import with_origin
from epaopt.scheduling import front as fronts
from epaopt.scheduling import general, milp, stages
from epaopt.scheduling.feasibility import model_violations, scenario_violations, violations, without_excuses
from epaopt.scheduling.milp import BOUND_MODEL
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem import Problem
from epaopt.scheduling.reading import build_problem
from epaopt.scheduling.result import CheckResult, ScheduleResult, comparison, front_table, run_figures, trigger_table
from epaopt.search.budget import Budget, Progress
from epaopt.search.methods import Method
from epaopt.search.pareto import non_dominated
from epaopt.study import budget_for, read_options, resume

_MOST_TRYING_SECONDS = 4.0  # on further plans when the best fails its replay


def check(model: ModelSource | None = None, *, study: PathLike | None = None, **options: Any) -> CheckResult:
    """Run a model as it stands: cost, energy, tanks, pressures and faults. The options are those of `schedule`."""
    return run_check(read_options(ScheduleOptions, {"model": model, **options}, study))


def schedule(
    model: ModelSource | None = None, *, study: PathLike | None = None, progress: Progress | None = None, **options: Any
) -> ScheduleResult:
    """Find the cheapest pump schedule that holds.

    `model` is a path or a WNTR model. The options are the command line's, with underscores:
    `schedule("town.inp", tariff="tariff.csv", max_starts=3, time_limit="30s")`. `progress` is called
    with the share of the search that is done and the best cost so far.

    Raises `InputError` for bad input, and `InfeasibleError` if no schedule keeps the limits.
    """
    return run_schedule(read_options(ScheduleOptions, {"model": model, **options}, study), progress)


@with_origin("check")
def run_check(options: ScheduleOptions) -> CheckResult:
    problem = build_problem(options, to_schedule=False)
    model, rules = problem.unchanged, without_excuses(problem.rules)
    warnings, found = list(problem.warnings), violations(model.replay(), rules)
    if "end_level" not in options.model_fields_set:
        warnings += [f"{v.message}." for v in found if v.limit == "end_level"]
        found = [v for v in found if v.limit != "end_level"]
    if not found and "check_step" in options.model_fields_set:
        found = model_violations(model, rules)
    if not problem.horizon:
        warnings.append("The model's duration is 0, so it uses no energy. Give --horizon 24h to run it for a day.")
    elif model.network.pumps and not problem.priced:
        warnings.append("Neither the model nor a tariff gives a price, so the cost is 0.")
    return _as_it_stands(problem, found, warnings)


def _as_it_stands(problem: Problem, found: list[Violation], warnings: list[str]) -> CheckResult:
    figures = run_figures(problem, problem.unchanged.replay(), problem.tariff)
    return CheckResult(_model=problem.unchanged, violations=tuple(found), warnings=tuple(warnings), **figures)


@with_origin("schedule")
def run_schedule(options: ScheduleOptions, progress: Progress | None = None) -> ScheduleResult:
    method, budget = options.general_method("milp"), budget_for(options, progress)
    problem = build_problem(options, to_schedule=True)
    resume(budget, options, problem.unchanged.document.to_bytes())
    began = time.monotonic()
    todays_faults = model_violations(problem.today, problem.rules)
    run_seconds = max(
        time.monotonic() - began, problem.unchanged.replay().seconds * (4 if problem.rules.check_step else 1)
    )
    if not todays_faults and not problem.scenarios:
        budget.found(problem.objective(problem.today.replay()))
    budget.reserve = 4 * run_seconds
    if problem.scenarios:
        runs = len(problem.scenarios.design) + 2 * len(problem.scenarios.fresh)
        budget.reserve += runs * problem.unchanged.replay().seconds
    with budget.interruptible():
        found, bound = _search(problem, options, method, budget, run_seconds)
    summary = budget.summary(options.method_name, bound, None if bound is None else BOUND_MODEL)
    front = _front(problem, found.plans) if options.pareto else []
    answer = front[0] if front else _answer(problem, found.plans, todays_faults, budget)
    baseline, figures = _as_it_stands(problem, todays_faults, []), run_figures(problem, answer.replay(), None)
    figures["tables"] |= front_table(problem, front) | trigger_table(problem, answer)
    plain = (
        _answer(replace(problem, scenarios=None), found.plain, todays_faults, budget, strict=False)
        if found.plain
        else None
    )
    return ScheduleResult(
        _model=answer,
        _points=tuple(model.document for model in front),
        violations=(),
        warnings=_warnings(problem, answer),
        search=summary,
        baseline=baseline,
        kept_todays_operation=answer is problem.today,
        uncertainty=_uncertainty(problem, answer, plain),
        **figures,
        **comparison(baseline, figures, answer.replay()),
    )


def _search(
    problem: Problem, options: ScheduleOptions, method: Method | None, budget: Budget, run_seconds: float
) -> tuple[stages.Found, float | None]:
    if method:
        return stages.Found(general.search(problem, budget, method), []), None
    if options.method == "milp":
        plans, bound = milp.search(problem, budget)
        return stages.Found(plans, []), bound
    if options.pareto:
        return stages.Found(fronts.search(problem, budget, run_seconds), []), None
    return stages.search(problem, budget, run_seconds), None


def _answer(
    problem: Problem, plans: list[np.ndarray], todays_faults: list[Violation], budget: Budget, strict: bool = True
) -> Model:
    """The first plan whose written file holds when it is opened afresh, unless today's operation is as cheap."""
    todays_faults = todays_faults or _design_faults(problem, problem.today)
    nearest, deadline = None, time.monotonic() + _MOST_TRYING_SECONDS
    for plan in plans:
        model = problem.stripped.edited(problem.written(plan))
        if not todays_faults and problem.objective(model.replay()) >= problem.objective(problem.today.replay()):
            break
        if not (found := model_violations(model, problem.rules) or _design_faults(problem, model)):
            return model
        nearest = nearest or found
        if time.monotonic() > deadline:
            break
    if not todays_faults or not strict:
        return problem.today
    summary = f"No feasible schedule was found in {budget.evaluations:,} evaluations. The nearest breaks these limits:"
    raise InfeasibleError(summary, nearest or todays_faults, problem.warnings)


def _design_faults(problem: Problem, model: Model) -> list[Violation]:
    if problem.scenarios is None:
        return []
    scenarios = problem.scenarios.design
    for demand, found in zip(scenarios, scenario_violations(model, problem.rules, scenarios), strict=True):
        if found:
            return [replace(v, message=f"{v.message}, with {demand.mean():.0%} of the demand") for v in found]
    return []


def _uncertainty(problem: Problem, answer: Model, plain: Model | None) -> dict[str, float] | None:
    """Measured on the written files, in scenarios that the search never saw."""
    if problem.scenarios is None:
        return None
    figures: dict[str, float] = {"design_scenarios": len(problem.scenarios.design)}
    fresh = problem.scenarios.fresh
    for name, model in (("", answer), ("plain_", plain or problem.today)):
        failures = sum(map(bool, scenario_violations(model, problem.rules, fresh)))
        figures |= {f"{name}failure_rate": failures / len(fresh), f"{name}cost": problem.objective(model.replay())}
    return figures | {"fresh_scenarios": len(fresh)}


def _front(problem: Problem, plans: list[np.ndarray]) -> list[Model]:
    """The written files that hold, and that none beats in both cost and starts; the cheapest first."""
    models = [problem.today, *(problem.stripped.edited(problem.written(plan)) for plan in plans)]
    models = [model for model in models if not model_violations(model, problem.rules)]
    figures = [(problem.objective(m.replay()), m.replay().starts[list(problem.pumps)].sum()) for m in models]
    return [models[at] for at in non_dominated(np.array(figures).reshape(-1, 2))]


def _warnings(problem: Problem, answer: Model) -> tuple[str, ...]:
    notes, today = list(problem.warnings), problem.unchanged.replay()
    if not problem.priced:
        notes.append("Neither the model nor a tariff gives a price, so the schedule uses the fewest kWh.")
    if answer.network.times.pattern_step != today.network.times.pattern_step:
        notes.append(
            "The tariff's times fall between the model's pattern steps, so its patterns have a finer step now."
        )
    if answer is problem.today:
        notes.append("No schedule beats today's operation, so the pumps keep their controls.")
    else:
        notes += [f"Link {f.link} is switched with pump {f.pump}, and follows it." for f in problem.followers]
        speeds = zip(problem.pump_ids, np.where(problem.top == 1, problem.speeds[:, 1], 1), strict=True)
        notes += [
            f"Pump {pump} runs at a relative speed of {speed:g}, as today." for pump, speed in speeds if speed != 1
        ]
    if today.starved.any() or not today.completed:
        notes.append("The unchanged model halts or leaves demand unmet, so its cost is nothing to compare with.")
    excused = violations(answer.replay(), without_excuses(problem.rules))
    return (*notes, *(f"{v.message}; the unchanged model has this fault too." for v in excused[:20]))
