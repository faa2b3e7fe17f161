"""`surge` and `protect`."""

from epaopt.hammer.model.problem import Problem, build_problem, open_model
from epaopt.hammer.options import SurgeOptions
from epaopt.hammer.protection.vessels import Protector, Trial
from epaopt.hammer.result import ProtectResult, SurgeResult, surge_figures, vessel_figures
from epaopt.hammer.solver.simulation import Simulation
from epaopt.search.budget import Progress, SearchSummary
from epaopt.study.budgets import budget_for
from epaopt.study.options import SearchOptions
from epaopt.study.origin import with_origin


@with_origin("surge")
def run_surge(options: SurgeOptions) -> SurgeResult:
    problem = build_problem(open_model(options), options)
    return SurgeResult(**surge_figures(Simulation(problem).run_until(problem.duration)))


@with_origin("protect")
def run_protect(options: SurgeOptions, progress: Progress | None = None) -> ProtectResult:
    budget = budget_for(SearchOptions(time_limit=options.time_limit), progress)
    problem = build_problem(open_model(options), options)
    protector = Protector(problem, options, budget)
    Simulation(problem, recording=False)  # compiles
    budget.start()
    with budget.interruptible():
        trial = protector.search()
    return protection_result(problem, protector, trial, budget.summary("auto"))


def protection_result(
    problem: Problem, protector: Protector, trial: Trial, search: SearchSummary | None
) -> ProtectResult:
    vessels = [vessel_figures(vessel, problem.network.units) for vessel in protector.vessels(trial)]
    return ProtectResult(vessels=vessels, search=search, **surge_figures(protector.simulate(trial, recording=True)))
