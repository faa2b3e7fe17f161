"""`check` and `schedule`."""

import math

from epaopt.base.errors import InfeasibleError, Violation
from epaopt.economics.gui import gui_notes
from epaopt.engine.model import read_unmended
from epaopt.inp.document import Document
from epaopt.inp.times import own_time, with_time
from epaopt.inp.wntr_bridge import refuse_outages
from epaopt.results.water import Water
from epaopt.scheduling.answer import notes, water_notes
from epaopt.scheduling.answer.assembly import as_it_stands, schedule_result, todays_water
from epaopt.scheduling.answer.result import CheckResult, ScheduleResult
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.reading import build_problem
from epaopt.scheduling.problem.size import is_very_slow
from epaopt.scheduling.problem.standing import is_for_one_run
from epaopt.scheduling.simulate.verdict import for_today, todays_further_violations, todays_violations
from epaopt.scheduling.simulate.written import checking_seconds
from epaopt.scheduling.solvers import portfolio
from epaopt.scheduling.solvers.continuous.estimate import estimating_seconds
from epaopt.scheduling.solvers.ladder import Attempt, without_water_defaults
from epaopt.scheduling.solvers.milp.search import BOUND_MODEL
from epaopt.search.budget import SLOW_MODELS_SECONDS, Progress
from epaopt.search.interrupts import interruptible
from epaopt.service.case import first_violations
from epaopt.service.constraint import violations
from epaopt.service.engine_warnings import epanets_warnings
from epaopt.study.budgets import budget_for, resume
from epaopt.study.origin import with_origin

# The most of the time that is kept for checking a standing policy until one has been timed. Today's operation is a poor
# guide: where its rules chatter, it takes ten times as long.
_UNTIMED_CHECK = 0.15


@with_origin("check")
def run_check(options: ScheduleOptions) -> CheckResult:
    problem = build_problem(options, to_schedule=False)
    model, warnings = problem.unchanged, list(problem.warnings)
    found = for_today(problem.strict[0]).violations(model.replay())
    if problem.end and problem.has_default_end:
        warnings += [f"{short.message}." for short in problem.end.violations(model.replay())]
    if not found and "check_step" in options.model_fields_set:
        found = first_violations(model, problem.in_all_engines(map(for_today, problem.strict)))
    water = Water(model, may_go_on=not is_for_one_run(model.network, options))
    found += _water_violations(problem, water)
    warnings += [*epanets_warnings(model.replay()), *water_notes.on_dosing(problem)]
    if not problem.horizon:
        warnings.append("The model's duration is 0, so it uses no energy. Give --horizon 24h to run it for a day.")
    elif model.network.pumps and not problem.priced:
        warnings.append("Neither the model nor a tariff gives a price, so the cost is 0.")
    return as_it_stands(problem, water, found, [*warnings, *gui_notes(model, problem.priced)])


def _water_violations(problem: Problem, water: Water) -> list[Violation]:
    """A limit that is given and cannot be judged does not hold."""
    if problem.water and water.run is None:
        message = "The water's quality cannot be judged, because the model does not serve its run, or is too large"
        return [Violation(problem.water[0].name, None, None, 0.0, "", message, "Mend its other faults first")]
    return violations(water.run, problem.water) if problem.water and water.run else []


@with_origin("schedule")
def run_schedule(options: ScheduleOptions, progress: Progress | None = None) -> ScheduleResult:
    options.general_method("milp")  # a method that does not exist is refused before the model is read
    refuse_outages(options.model)
    budget, problem = budget_for(options, progress), build_problem(options, to_schedule=True)
    resume(budget, options, lambda: _as_a_checkpoint_knows_it(options, problem.horizon), _as_first_released(options))
    horizons_faults = todays_violations(problem)
    faults = horizons_faults or todays_further_violations(problem)
    if is_very_slow(problem) and options.time_limit is None and not options.max_evals:
        budget.limit_time(SLOW_MODELS_SECONDS)
    reporting_seconds = problem.today.replay().seconds
    budget.checking = min(checking_seconds(problem), _UNTIMED_CHECK * budget.seconds if problem.may_act else math.inf)
    budget.reserve = estimating_seconds(problem) + reporting_seconds
    if not faults and not problem.scenarios and not problem.long_run:
        budget.archive.found(problem.objective(problem.today.replay()))
    with interruptible(budget):
        attempt = without_water_defaults(portfolio.solve(problem, options, budget, today_holds=not faults))
    bound = attempt.found.bound
    search = budget.summary(options.method_name, bound, None if bound is None else BOUND_MODEL)
    if faults and attempt.verdict.answer is None:
        raise _infeasible(attempt, faults, search.evaluations)
    baseline = as_it_stands(problem, todays_water(problem), horizons_faults, [])
    return schedule_result(attempt, search, baseline, faults, options.pareto)


def _as_first_released(options: ScheduleOptions) -> list[ScheduleOptions]:
    """Version 0.1's defaults were in none of its fingerprints, and a program may now spell them out."""
    timed = options.model_copy(update={"control": "auto"}) if options.control == "time" else options
    has_no_reserve = all(str(level).strip(" %") in ("0", "0.0") for level in options.reserve.values())
    return [timed, timed.model_copy(update={"reserve": {}})] if has_no_reserve else [timed]


def _as_a_checkpoint_knows_it(options: ScheduleOptions, horizon: int) -> Document:
    document = read_unmended(options.model)
    return document if own_time(document, "Duration") == horizon else with_time(document, "Duration", horizon)


def _infeasible(attempt: Attempt, todays_faults: list[Violation], evaluations: int) -> InfeasibleError:
    problem, nearest = attempt.problem, attempt.verdict.nearest
    summary = notes.todays_failure(problem, todays_faults)
    summary += f" No feasible schedule was found in {evaluations:,} evaluations. The nearest breaks these limits:"
    return InfeasibleError(summary, (nearest and nearest.violations) or todays_faults, problem.warnings)
