"""`surge` and `protect`."""

import math
import time
from dataclasses import replace
from typing import Any

from epaopt.base.compiled import compiling_time
from epaopt.hammer.figures import device_figures, surge_figures, vessel_figures
from epaopt.hammer.guesses import other_ends
from epaopt.hammer.options import SurgeOptions, Vessel
from epaopt.hammer.protection.by_cost import CostProtector
from epaopt.hammer.protection.cover import cover
from epaopt.hammer.protection.scheme import Scheme, cost_of, equipped, protectable
from epaopt.hammer.protection.trials import OutOfTimeError, Trials
from epaopt.hammer.protection.vessels import VesselProtector
from epaopt.hammer.result import ProtectResult, SurgeResult
from epaopt.hammer.screening import Event, outcome_of, read_events, screen
from epaopt.hammer.solver.duration import Ending, follow
from epaopt.hammer.solver.simulation import Simulation
from epaopt.hammer.step_check import StepCheck
from epaopt.hammer.study import study_of
from epaopt.search.budget import Progress, SearchSummary
from epaopt.search.interrupts import interruptible
from epaopt.study.budgets import budget_for, seconds_of
from epaopt.study.options import SearchOptions
from epaopt.study.origin import with_origin

_GRACE = 10.0  # s after a time limit that is given, by which the answer is to be there
# In runs of the events without devices. Those with them last longer.
_SCREENINGS_AFTER, _WORST_RUNS_AFTER, _WORST_RUNS_TO_CONFIRM = 1.5, 5, 12


@with_origin("surge")
def run_surge(options: SurgeOptions) -> SurgeResult:
    events, notes = read_events(options)
    return SurgeResult(**_figures(events, options, notes, at_least=False)[0])


@with_origin("protect")
def run_protect(options: SurgeOptions, progress: Progress | None = None) -> ProtectResult:
    search = SearchOptions(time_limit=options.time_limit, workers=options.workers)
    with compiling_time() as compiling:
        started = time.monotonic()
        budget = budget_for(search, progress)
        events, notes = read_events(options, whole_run=options.devices is not None)
        events = [replace(event, problem=protectable(event.problem)) for event in events]
    began, deadline = time.monotonic(), started + compiling() + (seconds_of(search) or math.inf) + _GRACE
    if (ranked := screen(events, options, True, (deadline - began) / (1 + _SCREENINGS_AFTER))) is None:
        raise OutOfTimeError
    events, worst_run = [event for event, _ in ranked], max(outcome.seconds for _, outcome in ranked)
    after = _SCREENINGS_AFTER * (time.monotonic() - began) * (len(events) > 1) + _WORST_RUNS_AFTER * worst_run
    budget.reserve = 2 * after + _WORST_RUNS_TO_CONFIRM * worst_run
    problems, trials = [event.problem for event in events], Trials(budget, deadline - after)
    kind = VesselProtector if options.devices is None else CostProtector
    budget.start()
    with interruptible(budget):
        scheme = cover(problems, kind(problems, options, trials), trials)
    return protection_result(events, scheme, options, budget.summary("auto"), notes)


def protection_result(
    events: list[Event], scheme: Scheme, options: SurgeOptions, search: SearchSummary | None, notes: list[str]
) -> ProtectResult:
    units = events[0].problem.network.units
    fitted = [replace(event, problem=equipped(event.problem, scheme)) for event in events]
    figures, is_cut_short = _figures(fitted, options, notes, at_least=True)
    run = {"duration": figures["duration_s"], "time_step": figures["time_step_s"]}
    return ProtectResult(
        vessels=[vessel_figures(item.device, units) for item in scheme if isinstance(item.device, Vessel)],
        protection=[device_figures(item, units) for item in scheme],
        cost=None if options.devices is None else cost_of(scheme),
        search=search,
        _study=study_of(options, scheme, run if options.duration is not None or is_cut_short else {}),
        **figures,
    )


def _figures(
    events: list[Event], options: SurgeOptions, notes: list[str], at_least: bool
) -> tuple[dict[str, Any], bool]:
    """Of all the events in order, and of the worst with its histories and its doubts. And whether any was cut short."""
    ranked = screen(events, options, at_least) if len(events) > 1 else None
    worst = ranked[0][0] if ranked else events[0]
    simulation = Simulation(worst.problem)
    with StepCheck(simulation) as check:
        ending = follow(simulation, at_least, gives_up=check.keep_up)
        ranked, ends = ranked or [(worst, outcome_of(simulation, ending))], other_ends(simulation)
        figures = surge_figures(simulation, ranked, notes, ends, check.result())
    return figures, any(outcome.ending != Ending.SETTLED for _, outcome in ranked)
