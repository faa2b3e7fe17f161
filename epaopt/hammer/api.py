"""`surge` and `protect`."""

from dataclasses import replace

from epaopt.hammer.figures import device_figures, surge_figures, vessel_figures
from epaopt.hammer.options import SurgeOptions, Vessel
from epaopt.hammer.protection.by_cost import CostProtector
from epaopt.hammer.protection.cover import Protector, cover
from epaopt.hammer.protection.scheme import Scheme, equipped, protectable
from epaopt.hammer.protection.vessels import VesselProtector
from epaopt.hammer.result import ProtectResult, SurgeResult
from epaopt.hammer.screening import Event, Outcome, outcome_of, read_events, screen
from epaopt.hammer.solver.duration import follow
from epaopt.hammer.solver.simulation import Simulation
from epaopt.search.budget import Progress, SearchSummary
from epaopt.search.interrupts import interruptible
from epaopt.study.budgets import budget_for
from epaopt.study.options import SearchOptions
from epaopt.study.origin import with_origin


@with_origin("surge")
def run_surge(options: SurgeOptions) -> SurgeResult:
    events, notes = read_events(options)
    return SurgeResult(**surge_figures(*_run(events, options, at_least=False), notes))


@with_origin("protect")
def run_protect(options: SurgeOptions, progress: Progress | None = None) -> ProtectResult:
    budget = budget_for(SearchOptions(time_limit=options.time_limit, workers=options.workers), progress)
    events, notes = read_events(options)
    events = [replace(event, problem=protectable(event.problem)) for event in events]
    kind = VesselProtector if options.devices is None else CostProtector
    protector: Protector = kind([event.problem for event in events], options, budget)
    if len(events) > 1:
        events = [event for event, _ in screen(events, options)]
    budget.start()
    with interruptible(budget):
        scheme = cover([event.problem for event in events], protector, budget)
    return protection_result(events, scheme, options, budget.summary("auto"), notes)


def protection_result(
    events: list[Event], scheme: Scheme, options: SurgeOptions, search: SearchSummary | None, notes: list[str]
) -> ProtectResult:
    units = events[0].problem.network.units
    fitted = [replace(event, problem=equipped(event.problem, scheme)) for event in events]
    return ProtectResult(
        vessels=[vessel_figures(item.device, units) for item in scheme if isinstance(item.device, Vessel)],
        protection=[device_figures(item, units) for item in scheme],
        cost=None if options.devices is None else sum(item.cost or 0.0 for item in scheme),
        search=search,
        **surge_figures(*_run(fitted, options, at_least=True), notes),
    )


def _run(events: list[Event], options: SurgeOptions, at_least: bool) -> tuple[Simulation, list[tuple[Event, Outcome]]]:
    """The worst event with its histories, and all of them in order."""
    ranked = screen(events, options, at_least) if len(events) > 1 else []
    worst = ranked[0][0] if ranked else events[0]
    simulation = Simulation(worst.problem)
    settled = follow(simulation, at_least)
    return simulation, ranked or [(worst, outcome_of(simulation, settled))]
