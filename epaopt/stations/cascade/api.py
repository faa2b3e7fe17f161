"""`cascade`: plan the flows, find the speeds that give them in EPANET, and report from the written file."""

import os
import shlex
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from epaopt.base.errors import InfeasibleError, Violation, bad_input
from epaopt.base.settings import (
    LIMITS,
    PRICES,
    RUN,
    option,
)
from epaopt.base.units import DAY, HOUR, whole_seconds
from epaopt.economics.gui import gui_notes, step_notes
from epaopt.economics.prices import model_prices, step_prices, write_prices
from epaopt.economics.rates import first_date, open_tariff, place_of, wall_clock
from epaopt.economics.tiers import Usage
from epaopt.engine.model import load_model, read_document
from epaopt.inp.wntr_bridge import refuse_outages
from epaopt.results.result import ModelResult
from epaopt.results.run_tables import run_tables
from epaopt.search.budget import Progress
from epaopt.search.interrupts import interruptible
from epaopt.service.constraint import violations
from epaopt.stations.cascade.checks import left_running, lost_service, plan_constraints, standbys_in_use
from epaopt.stations.cascade.flow_model import Cascade, measure_lifts
from epaopt.stations.cascade.search import by_milp, by_search, shortfalls
from epaopt.stations.cascade.writing import written
from epaopt.stations.mains import read_mains
from epaopt.study.budgets import budget_for
from epaopt.study.options import Options, SearchOptions, TariffOptions
from epaopt.study.origin import with_origin
from epaopt.study.values import Quantity

_MOST_STEPS = 2000
_DEARER_THAN_TODAY = (
    "In EPANET the unchanged model costs less than this plan. See with `epaopt check` whether it keeps the limits."
)
_WHY_COSTS_DIFFER = (
    "EPANET's cost differs from the flow model's, which the plan minimises: EPANET reads the efficiency curve "
    "at the flow divided by the speed, and lifts to the tanks' changing levels. --cost-model epanet minimises EPANET's."
)


class CascadeOptions(Options, SearchOptions, TariffOptions):
    horizon: Quantity | None = option(
        None, RUN, "TIME", "Length of the run, such as 24h. Default: the model's duration."
    )
    step: Quantity = option("1h", RUN, "TIME", "Flows change at multiples of this.")
    min_flow: Quantity | None = option(
        None, LIMITS, "Q", "Of a running pump. Default: where its efficiency curve starts."
    )
    max_flow: Quantity | None = option(None, LIMITS, "Q", "Of a pump. Default: where its efficiency curve ends.")
    end_level: Literal["start", "free"] = option("start", LIMITS, "start|free", "The least that tanks end at.")
    cost_model: Literal["flow", "epanet"] = option(
        "flow", PRICES, "flow|epanet", "The cost to minimise: the flow model's, or EPANET's own."
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CascadeResult(ModelResult):
    """`cost` is that of the `cost_model` which was minimised.

    `epanet_cost` and `energy_kwh` are EPANET's on the written file, and `baseline_cost` on the unchanged model.
    """

    cost: float
    epanet_cost: float
    energy_kwh: float
    priced: bool
    cost_model: str
    _first_lines: tuple[str, ...]
    baseline_cost: float
    _baseline: ModelResult

    def _figures(self) -> dict[str, Any]:
        figures = {
            name: getattr(self, name)
            for name in ("cost", "epanet_cost", "baseline_cost", "energy_kwh", "engine", "cost_model")
        }
        return figures | {"flows_m3s": self.tables["flows"].to_dict("list"), "tanks": self.tables["tanks"]}


@with_origin("cascade")
def run_cascade(options: CascadeOptions, progress: Progress | None = None) -> CascadeResult:
    refuse_outages(options.model)
    method, budget = options.general_method("milp"), budget_for(options, progress)
    problem, priced, warnings = _build(options)
    if lacking := shortfalls(problem):
        raise InfeasibleError("No plan keeps the tanks within their limits.", lacking, warnings)
    budget.start()
    with interruptible(budget):
        flows, bound = (by_search(problem, method, budget), None) if method else by_milp(problem, budget)
    if flows is None:
        message = "There is water enough, but no plan was found that moves it within the pumps' ranges of flow"
        raise InfeasibleError(
            "No plan was found.",
            [Violation("min_flow", None, None, 0.0, "m3/s", message, "Lower --min-flow, or shorten --step")],
            warnings,
        )
    cost = float(problem.cost(flows))
    budget.archive.found(cost)
    bound = None if bound is None or not priced else min(bound, cost)
    search = budget.summary(options.method_name, bound, None if bound is None else "the flow model")
    model, speeds = written(problem, flows)
    replay = model.replay()
    if found := violations(replay, plan_constraints(problem)):
        raise InfeasibleError("The plan does not hold in EPANET.", found, warnings)
    planned, today = (run_tables(run, step_prices(run)) for run in (replay, problem.model.replay()))
    epanet_cost, baseline_cost = (float(tables["pumps"].cost.sum()) for tables in (planned, today))
    ids = [pump.id for pump in model.network.pumps]
    if problem.as_epanet:
        cost = epanet_cost
    if priced and abs(epanet_cost - cost) > 0.02 * abs(cost):
        warnings += (_WHY_COSTS_DIFFER,)
    if baseline_cost < epanet_cost:
        warnings += (_DEARER_THAN_TODAY,)
    cautions, notes = left_running(problem, model)
    first_lines = (*lost_service(problem.model.replay(), replay), *standbys_in_use(problem, flows), *cautions)
    index = pd.Index(problem.edges[:-1] / HOUR, name="time_h")
    return CascadeResult(
        _model=model,
        violations=(),
        warnings=(*first_lines, *warnings, *notes, *gui_notes(model, priced)),
        _first_lines=first_lines,
        cost_model=options.cost_model,
        search=search,
        tables={
            "flows": pd.DataFrame(flows, index, ids),
            "speeds": pd.DataFrame(speeds, index, ids),
            **planned,
        },
        cost=cost * priced,
        epanet_cost=epanet_cost,
        energy_kwh=float(replay.energy.sum()),
        priced=priced,
        baseline_cost=baseline_cost,
        _baseline=ModelResult(_model=problem.model, violations=(), warnings=(), tables=today),
    )


def _schedule_command(options: CascadeOptions) -> str:
    """For a layout that is no cascade."""
    words = ["epaopt", "schedule", options.model if isinstance(options.model, str | os.PathLike) else "MODEL.inp"]
    for tariff in options.tariff if isinstance(options.tariff, list) else [options.tariff]:
        words += ["--tariff", str(tariff)] if isinstance(tariff, str | os.PathLike | float) else []
    return f"This takes any model: `{shlex.join(map(str, words))} --variable-speed all`"


def _build(options: CascadeOptions) -> tuple[Cascade, bool, tuple[str, ...]]:
    horizon = None if options.horizon is None else whole_seconds(options.horizon, "--horizon")
    step = whole_seconds(options.step, "--step")
    model = load_model(read_document(options.model), options.engine, horizon, DAY)
    warnings, duration = list(model.warnings), model.network.times.duration
    if duration > _MOST_STEPS * step:
        raise bad_input(f"the plan would have over {_MOST_STEPS:,} steps", "Shorten --horizon, or lengthen --step")
    if given := open_tariff(options.tariff, options.selection()):
        date = options.start_date or first_date(given.series, model.network.times.start_clock)
        wall, today = wall_clock(model.network, date, place_of(given.series, options.timezone)), model.replay()
        tariff, notes = given.during(model.network, wall, Usage.of(today.hours, today.power.sum(axis=1)), bool(date))
        notes += ["Demand charges are left out here."] * any(rate.demand for rate in given.rates)
        unpriced, model = model, model.repriced(write_prices(model, tariff, None))
        warnings += [*notes, *step_notes(unpriced.network, model.network)]
    mains, network = (
        read_mains(model, "a set of stations in series", _schedule_command(options)),
        model.network,
    )
    if not network.tanks:
        raise bad_input("has no tank, so there is nothing to plan", "Use `epaopt dispatch`", model.document.name)
    least, most = (
        None if flow is None else network.units.positive(flow, "flow", flag)
        for flow, flag in ((options.min_flow, "--min-flow"), (options.max_flow, "--max-flow"))
    )
    lifts, least_flows, most_flows = measure_lifts(model, mains, least, most)
    edges = np.append(np.arange(0, duration, step), duration)
    fine = np.union1d(edges, network.times.period_starts)

    def totals(rates: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rates * np.diff(fine)[:, None], np.searchsorted(fine, edges[:-1]))

    price = totals(model_prices(network, fine[:-1])) / np.diff(edges)[:, None]
    if not (priced := bool(price.any())):
        warnings.append("Neither the model nor a tariff gives a price, so the plan uses the fewest kWh.")
    draw = totals(np.array([mains.draw(tank.node, fine[:-1]) for tank in network.tanks]).T)
    ends = np.array([tank.initial if options.end_level == "start" else -np.inf for tank in network.tanks])
    return (
        Cascade(
            model,
            lifts,
            edges,
            price if priced else price + 1,
            draw,
            least_flows,
            most_flows,
            ends,
            options.cost_model == "epanet",
        ),
        priced,
        tuple(warnings),
    )
