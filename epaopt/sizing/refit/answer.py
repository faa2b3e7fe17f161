"""From options to the result of a refit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.errors import InfeasibleError, bad_input
from epaopt.base.text import listed
from epaopt.economics.life_cycle import LifeCycle
from epaopt.economics.prices import step_prices
from epaopt.economics.pump_catalogue import read_pump_catalogue
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.search.budget import Budget
from epaopt.search.interrupts import interruptible
from epaopt.sizing.losses import lost_service
from epaopt.sizing.options import PipeSet, SizeOptions
from epaopt.sizing.problem.problem import Problem, build_problem
from epaopt.sizing.refit.measures import DRIVE, DRIVE_EFFICIENCY, DRIVE_SHARE, KEEP, TRIM_SHARE
from epaopt.sizing.refit.search import Refit, kept, mean_power, refits_of, stations_of
from epaopt.sizing.result import SizeResult, design_figures, station_figures

_USUAL_YEARS = 15
_NOTABLE_FALL = 1.0  # m
_NOT_FOR_A_REFIT = ("pareto", "surge", "split", "design_flow", "efficiency", "station_cost", "standby", "checkpoint")


def is_refit(options: SizeOptions) -> bool:
    return options.pump_catalogue is not None and options.catalogue is None and not options.pipe_sets


def refit_pumps(options: SizeOptions, budget: Budget) -> SizeResult:
    problem, models = _problem(options), read_pump_catalogue(options.pump_catalogue)
    if unpriced := [model.name for model in models if not model.cost]:
        message = f"these models of the pump catalogue have no price: {listed(unpriced)}"
        raise bad_input(message, "Give each a cost, to set against the energy that it saves")
    if not (stations := stations_of(problem.model, options)):
        raise bad_input("has no pump that runs", "Give --catalogue to design a station", problem.model.document.name)
    budget.start()
    best = today = kept(problem, problem.model, stations[0], 0.0)
    rows, chosen = [], []
    with interruptible(budget):
        for pumps in stations:
            base = replace(best, measure=replace(today.measure, pumps=pumps))
            refits = refits_of(problem, base, models, options, budget)
            rows += [_row(problem, base, refit) for refit in refits if not refit.verdict.violations]
            chosen.append(best := refits[0])
            if not best.verdict.violations:
                budget.archive.found(best.cost)
    if best.verdict.violations:
        summary = "No pump was found that keeps the limits. Today's break these:"
        raise InfeasibleError(summary, best.verdict.violations, problem.warnings)
    changes = [refit for refit in chosen if refit.measure.action != KEEP]
    lost = (*lost_service(problem, best.model, best.verdict.envelope), *_cautions(today, best, changes))
    figures = design_figures(problem, best.model, problem.choices.largest, 0.0, best.verdict.envelope)
    figures["costs"]["station"] = problem.life.capital_recovery * best.capital
    figures["tables"]["costs"] = pd.DataFrame({"cost": figures["costs"]}).rename_axis("part")
    figures["tables"]["pump_options"] = pd.DataFrame(rows).set_index("pumps")
    figures |= {"cost": best.cost, "capital": best.capital, "station": _station(best.model, (changes or chosen)[0])}
    return SizeResult(
        _model=best.model,
        violations=(),
        warnings=(*lost, *problem.warnings, *_assumptions(options, problem.life)),
        search=budget.summary(options.method_name),
        _lost_service=lost,
        baseline_cost=today.cost,
        payback_years=_payback(problem, today, best),
        **figures,
    )


def _problem(options: SizeOptions) -> Problem:
    """That of a design in which every pipe is kept, and no station is designed for one duty."""
    if unused := [name for name in _NOT_FOR_A_REFIT if getattr(options, name)] + ["method"] * (
        options.method != "auto"
    ):
        raise bad_input(
            f"'{unused[0]}' does not apply where only pumps are chosen", "Leave it out, or give --catalogue"
        )
    keeps = {"pipe_sets": [PipeSet(pipes="all", actions=["keep"])], "pump_catalogue": None, "pumps": None}
    problem = build_problem(options.model_copy(update=keeps | {"energy_price": 0.0}))
    if not (price := options.energy_price or _mean_price(problem.model.replay())):
        raise bad_input("a kWh has no price to set against that of a pump", "Give one with --energy-price")
    return replace(problem, life=replace(problem.life, years=options.years or _USUAL_YEARS, energy_price=price))


def _mean_price(run: Replay) -> float:
    energy = run.power * (run.hours[:, None] if run.end else 1.0)
    return float((energy * step_prices(run)).sum() / energy.sum()) if energy.any() else 0.0


def _payback(problem: Problem, before: Refit, after: Refit) -> float | None:
    """In years, without interest."""
    saved = mean_power(before.model.replay()) + before.owed_kw - mean_power(after.model.replay()) - after.owed_kw
    yearly = saved * problem.life.hours * problem.life.energy_price
    return (after.capital - before.capital) / yearly if yearly > 0 else None


def _row(problem: Problem, base: Refit, refit: Refit) -> dict[str, Any]:
    measure = refit.measure
    return {
        "pumps": " ".join(base.model.network.pumps[at].id for at in measure.pumps),
        "action": measure.action,
        "model": measure.model.name if measure.model else "",
        "trim": measure.trim,
        "price": measure.price,
        "cost": refit.cost,
        "payback_years": _payback(problem, base, refit) or np.nan,
    }


def _station(model: Model, refit: Refit) -> dict[str, Any]:
    measure = refit.measure
    chosen = {"model": measure.model.name if measure.model else None, "trim": measure.trim, "price": measure.price}
    pumps = np.isin(np.arange(len(model.network.pumps)), measure.pumps)
    return chosen | station_figures(model.replay(), pumps) | {"action": measure.action}


def _cautions(today: Refit, best: Refit, changes: list[Refit]) -> Iterator[str]:
    network, customers = best.model.network, best.model.network.customers
    before, after = (refit.model.replay().pressure.low[customers] for refit in (today, best))
    if len(falling := np.flatnonzero(before - after > _NOTABLE_FALL)):
        at, show = falling[after[falling].argmin()], network.units.show
        yield (
            f"Pressures fall: the lowest at {network.node_ids[customers[at]]} is {show(after[at], 'pressure')}, "
            f"against {show(before[at], 'pressure')} today. --min-pressure holds more."
        )
    if driven := [network.pumps[at].id for one in changes if one.measure.action == DRIVE for at in one.measure.pumps]:
        yield f"The speed pattern of {listed(driven)} stands for a drive that holds the pressure, which takes a sensor."


def _assumptions(options: SizeOptions, life: LifeCycle) -> Iterator[str]:
    if options.years is None:
        yield f"No life is given, so it is {_USUAL_YEARS} years."
    if not options.energy_price:
        yield f"No --energy-price is given, so a kWh costs the model's mean of {life.energy_price:.4g}."
    if options.trim_cost is None:
        yield f"No --trim-cost is given, so it is {TRIM_SHARE:.0%} of the price of a like pump in the catalogue."
    if options.drive_cost is None:
        yield (
            f"No --drive-cost is given, so it is {DRIVE_SHARE:.0%} of the price of a like pump. "
            f"A drive loses {1 - DRIVE_EFFICIENCY:.0%}."
        )
