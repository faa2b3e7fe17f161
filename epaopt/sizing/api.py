"""`size`."""

from epaopt.base.errors import InfeasibleError, bad_input
from epaopt.search.budget import Budget, Progress, SearchSummary
from epaopt.sizing.designs import find_designs, first_that_holds, with_front
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.refit.answer import is_refit, refit_pumps
from epaopt.sizing.result import SizeResult
from epaopt.sizing.rising.answer import design_main
from epaopt.sizing.rising.from_model import with_a_break_tank
from epaopt.sizing.splitting import with_split_pipes
from epaopt.sizing.with_surge import protected_design
from epaopt.study.budgets import budget_for
from epaopt.study.origin import with_origin

_STEADY_SHARE = 0.4  # of the time, for the design without surge


@with_origin("size")
def run_size(options: SizeOptions, progress: Progress | None = None) -> SizeResult:
    budget = budget_for(options, progress)
    if options.profile is not None:
        return design_main(options, budget)
    if options.suction_level is not None or options.delivery_level is not None:
        raise bad_input("a model has its own levels", "Leave the levels out, or give --profile in its place")
    if is_refit(options):
        return refit_pumps(options, budget)
    if options.pareto and options.surge:
        raise bad_input("a front is not made with surge limits", "Ask for one or the other")
    if options.split and (options.pareto or options.surge):
        raise bad_input("pipes are not split for a front, or with surge limits", "Leave --split out")
    whole = budget.seconds
    budget.limit_time(whole * (_STEADY_SHARE if options.surge else 1))
    problem, pool, bound = find_designs(options, budget)
    if problem.front:
        return with_front(problem, pool, budget, options.method_name)
    steady = budget.summary(options.method_name, bound, None if bound is None else "the steady limits")
    try:
        result = first_that_holds(problem, pool, steady)
    except InfeasibleError as refusal:
        if problem.station is None:
            raise
        return with_a_break_tank(options, _rest(options, whole, steady, progress), refusal)
    if options.surge is None:
        return with_split_pipes(problem, options, pool[0], result) if options.split else result
    return protected_design(problem, options.surge, pool[0], steady, _rest(options, whole, steady, progress))


def _rest(options: SizeOptions, seconds: float, steady: SearchSummary, progress: Progress | None) -> Budget:
    return Budget(options.seed, max(seconds - steady.search_seconds, 1e-3), options.max_evals, 1, progress)
