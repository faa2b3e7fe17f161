"""`check` and `schedule`."""

import time
from typing import Any

from epaopt.engine.model import Model, ModelSource
from epaopt.errors import InfeasibleError, Violation
from epaopt.files import PathLike
from epaopt.scheduling.feasibility import model_violations, violations, without_excuses
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem import Problem, build_problem
from epaopt.scheduling.result import CheckResult, ScheduleResult, comparison, run_figures
from epaopt.search.budget import Budget, Progress
from epaopt.study import budget_for, read_options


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


def run_schedule(options: ScheduleOptions, progress: Progress | None = None) -> ScheduleResult:
    from epaopt.scheduling import auto, general, milp

    method = options.general_method("milp")
    budget = budget_for(options, progress)
    problem = build_problem(options, to_schedule=True)
    began = time.monotonic()
    todays_faults = model_violations(problem.today, problem.rules)
    if not todays_faults:
        budget.found(problem.objective(problem.today.replay()))
    reserve, bound = 4 * (time.monotonic() - began), None
    with budget.interruptible():
        if method:
            plans = general.search(problem, budget, method, reserve)
        elif options.method == "milp":
            plans, bound = milp.search(problem, budget, reserve)
        else:
            plans = [candidate.plan for candidate in auto.search(problem, budget, reserve)]
    summary = budget.summary(options.method_name, bound, None if bound is None else milp.BOUND_MODEL)
    answer = _answer(problem, plans, todays_faults, budget)
    baseline = _as_it_stands(problem, todays_faults, [])
    figures = run_figures(problem, answer.replay(), None)
    return ScheduleResult(
        _model=answer,
        violations=(),
        warnings=_warnings(problem, answer),
        search=summary,
        baseline=baseline,
        kept_todays_operation=answer is problem.today,
        **figures,
        **comparison(baseline, figures, answer.replay()),
    )


def _answer(problem: Problem, plans: list[Any], todays_faults: list[Violation], budget: Budget) -> Model:
    """The first plan whose written file holds when it is opened afresh, unless today's operation is as cheap."""
    nearest = None
    for plan in plans:
        model = problem.stripped.edited(problem.written(plan))
        if not todays_faults and problem.objective(model.replay()) >= problem.objective(problem.today.replay()):
            break
        if not (found := model_violations(model, problem.rules)):
            return model
        nearest = nearest or found
    if not todays_faults:
        return problem.today
    summary = f"No feasible schedule was found in {budget.evaluations:,} evaluations. The nearest breaks these limits:"
    raise InfeasibleError(summary, nearest or todays_faults, problem.warnings)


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
        notes += [f"Link {f.link} is switched with pump {f.pump}, and follows its schedule." for f in problem.followers]
        speeds = zip(problem.pump_ids, problem.speeds[:, -1], strict=True)
        notes += [
            f"Pump {pump} runs at a relative speed of {speed:g}, as today." for pump, speed in speeds if speed != 1
        ]
    if today.starved.any() or not today.completed:
        notes.append("The unchanged model halts or leaves demand unmet, so its cost is nothing to compare with.")
    excused = violations(answer.replay(), without_excuses(problem.rules))
    return (*notes, *(f"{v.message}; the unchanged model has this fault too." for v in excused[:20]))
