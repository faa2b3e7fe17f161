"""`surge` and `protect`."""

from typing import Any

from epaopt.engine.model import ModelSource
from epaopt.files import PathLike
from epaopt.hammer.options import SurgeOptions
from epaopt.hammer.problem import Problem, build_problem, open_model
from epaopt.hammer.protection import Protector, Trial
from epaopt.hammer.result import ProtectResult, SurgeResult, surge_figures, vessel_figures
from epaopt.hammer.simulation import Simulation
from epaopt.origin import with_origin
from epaopt.search.budget import Progress, SearchSummary
from epaopt.study import SearchOptions, budget_for, read_options


def surge(model: ModelSource | None = None, *, study: PathLike | None = None, **options: Any) -> SurgeResult:
    """Simulate water hammer, starting from EPANET's steady state.

    The options are the command line's and the study's, with underscores:
    `surge("main.inp", trip="all", inertia=0, wave_speed="1000m/s", duration="60s")`.
    """
    return run_surge(read_options(SurgeOptions, {"model": model, **options}, study))


def protect(
    model: ModelSource | None = None, *, study: PathLike | None = None, progress: Progress | None = None, **options: Any
) -> ProtectResult:
    """Size the smallest air vessels that keep an event within limits. The options are `surge`'s, and `at`.

    Raises `InfeasibleError` if no vessel at those nodes does.
    """
    return run_protect(read_options(SurgeOptions, {"model": model, **options}, study), progress)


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
