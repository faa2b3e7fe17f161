"""The figures of a run, and the results of `check` and `schedule`."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epaopt.base.files import PathLike
from epaopt.base.units import HOUR
from epaopt.economics.charges import Charge
from epaopt.economics.prices import Prices, step_prices
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.inp.controls import read_rules
from epaopt.inp.patch import is_ours
from epaopt.report.layout import Layout
from epaopt.results.result import ModelResult
from epaopt.results.run_tables import run_tables
from epaopt.scheduling.answer.layout import check_layout, schedule_layout
from epaopt.scheduling.answer.saving import borrowed_value, borrowed_volumes
from epaopt.scheduling.answer.verdict import Written
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.week import DAYS, week_violations
from epaopt.scheduling.solvers.continuous.estimate import Estimate
from epaopt.service.audit import audit

if TYPE_CHECKING:
    from epaopt.report.charts import Chart


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CheckResult(ModelResult):
    """`cost` is for the whole run: energy, the demand charge, the cost of starts, and the water drawn from sources.

    `delivered_m3` is what the customers' demands get, and `sources` has a row for each reservoir.
    `meters` break the energy and the demand charges down.
    """

    cost: float
    energy_cost: float
    demand_cost: float
    start_cost: float
    water_cost: float
    energy_kwh: float
    peak_kw: float
    starts: dict[str, int]
    priced: bool
    carbon_kg: float | None
    delivered_m3: float
    sources: pd.DataFrame
    meters: dict[str, dict[str, Any]]
    _charges: tuple[Charge, ...]

    def _totals(self) -> dict[str, Any]:
        names = ("cost", "energy_kwh", "energy_cost", "demand_cost", "start_cost", "peak_kw", "starts", "carbon_kg")
        return {name: getattr(self, name) for name in (*names, "water_cost", "delivered_m3", "sources", "meters")}

    def _layout(self) -> Layout:
        return check_layout(self)

    def _charts(self) -> Iterable["Chart"]:
        from epaopt.results.run_charts import run_charts

        return run_charts(self)

    def _figures(self) -> dict[str, Any]:
        tables = {name: self.tables[name] for name in ("pumps", "tanks")}
        hours = self._model.network.times.duration / HOUR
        return {**self._totals(), "engine": self.engine, "horizon_h": hours, **tables}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScheduleResult(CheckResult):
    """`borrowed_m3` is how much less water the unchanged model ends with, and `borrowed_value` its worth.

    `saving` counts that worth in, and is in kWh where nothing has a price. It is None where the unchanged
    model halts or leaves demand unmet, and so is nothing to compare with.

    `week` is for a day's plan that is left to run for seven:
    whether it `holds`, and its `cost_per_day` beside today's `baseline_cost_per_day`.
    """

    baseline: CheckResult
    borrowed_m3: float
    borrowed_value: float
    saving: float | None
    kept_todays_operation: bool
    uncertainty: dict[str, float] | None
    week: dict[str, Any] | None
    guards: pd.DataFrame
    _weeks: tuple[Replay, ...]  # today's and the answer's
    _opening: str  # why today's operation is no answer
    _first_lines: tuple[str, ...]  # what got worse, or why there is no plan
    commands: pd.DataFrame
    _step: int  # between switch times
    _make_estimate: Callable[[], Estimate | None]

    def write_commands(self, path: PathLike) -> None:
        """Each scheduled pump's state at the start and each change of it, with their timestamps, as CSV."""
        self._write_table(self.commands, path, "list of commands")

    @cached_property
    def _estimate(self) -> Estimate | None:
        return self._make_estimate()

    @property
    def estimated_least_cost(self) -> float | None:
        """The cost if pumps could switch at any time and as often, on a linear model. An estimate, and no bound."""
        return self._estimate.least_cost if self._estimate and self.priced else None

    @property
    def binding_limits(self) -> list[dict[str, Any]]:
        """The limits that cost most on that model: easing `limit` at `element` by one `unit` saves about `saving`."""
        return [asdict(limit) for limit in self._estimate.binding] if self._estimate else []

    def _layout(self) -> Layout:
        return schedule_layout(self)

    def _charts(self) -> Iterable["Chart"]:
        from epaopt.scheduling.answer.charts import schedule_charts

        return schedule_charts(self)

    def _figures(self) -> dict[str, Any]:
        baseline = self.baseline._totals() | {"feasible": self.baseline.feasible}
        names = (
            "saving",
            "borrowed_m3",
            "borrowed_value",
            "kept_todays_operation",
            "week",
            "estimated_least_cost",
            "binding_limits",
        )
        extras = {
            name: self.tables[name].reset_index().to_dict("records")
            for name in ("front", "triggers")
            if name in self.tables
        }
        extras["guards"] = self.guards.reset_index().to_dict("records")
        extras |= {"uncertainty": self.uncertainty} if self.uncertainty else {}
        return super()._figures() | {"baseline": baseline} | extras | {name: getattr(self, name) for name in names}


def run_figures(problem: Problem, replay: Replay, tariff: Prices | None) -> dict[str, Any]:
    """A `CheckResult`'s fields. `tariff` is for a file that does not hold the prices itself."""
    tables = run_tables(replay, step_prices(replay, tariff)) | {"pressures": _pressures(replay, problem)}
    sources = _sources(replay, problem)
    tables |= {"sources": sources} if len(sources) > 1 else {}
    parts = {
        "energy_cost": float(tables["pumps"].cost.sum()),
        "demand_cost": float(sum(charge.cost(replay) for charge in problem.charges)),
        "start_cost": problem.start_cost * int(replay.starts[list(problem.pumps)].sum()),
        "water_cost": problem.water_cost(replay),
    }
    return parts | {
        "cost": sum(parts.values()),
        "energy_kwh": float(replay.energy.sum()),
        "peak_kw": replay.peak_power,
        "starts": dict(zip(tables["pumps"].index, replay.starts.tolist(), strict=True)),
        "priced": problem.priced,
        "carbon_kg": _carbon(replay, problem.carbon),
        "delivered_m3": float(audit(replay).delivered.sum()),
        "sources": sources,
        "meters": _meters(replay, problem, tables["pumps"]),
        "_charges": problem.charges,
        "tables": tables,
    }


def _meters(replay: Replay, problem: Problem, pumps: pd.DataFrame) -> dict[str, dict[str, Any]]:
    meters = {}
    for name in dict.fromkeys([*problem.bill.meters, *(charge.meter for charge in problem.charges)]):
        own = problem.bill.meters.get(name, np.zeros(len(pumps), bool))
        charges = [
            {"name": one.name, "month": one.month, "peak_kw": one.peak(replay), "cost": one.cost(replay)}
            for one in problem.charges
            if one.meter == name
        ]
        costs = {
            "energy_cost": float(pumps.cost[own].sum()),
            "demand_cost": float(sum(one.cost(replay) for one in problem.charges if one.meter == name)),
        }
        meters[name] = {
            "pumps": pumps.index[own].tolist(),
            "energy_kwh": float(pumps.energy_kwh[own].sum()),
            "peak_kw": float(replay.power[replay.hours > 0][:, own].sum(axis=1).max(initial=0)),
            **costs,
            "cost": sum(costs.values()),
            "demand_charges": charges,
        }
    return meters


def _sources(replay: Replay, problem: Problem) -> pd.DataFrame:
    found, network = audit(replay), replay.network
    columns = {
        "supplied_m3": found.supplied,
        "drawn_m3": found.drawn,
        "taken_in_m3": found.taken_in,
        "share_pct": 100 * found.shares,
        "peak_flow_m3s": found.peak_outflow,
        "cost": found.drawn * problem.source_prices,
    }
    return pd.DataFrame(columns, pd.Index([network.node_ids[at] for at in network.reservoirs], name="reservoir"))


def guard_table(problem: Problem) -> pd.DataFrame:
    tanks = problem.today.network.tanks
    rows = [
        (
            problem.row_ids[g.row],
            "start" if g.speed else "stop",
            tanks[g.tank].id,
            "below" if g.below else "above",
            g.level,
        )
        for g in sorted(problem.guards, key=lambda guard: guard.row)
    ]
    return pd.DataFrame(rows, columns=["pump", "action", "tank", "when", "level_m"]).set_index("pump")


def week_figures(problem: Problem, answer: Written | None) -> dict[str, Any]:
    """Costs are None for a week that EPANET does not finish."""
    if problem.week is None:
        return {"week": None, "_weeks": ()}
    model = answer.over_a_week if answer and answer.over_a_week else problem.week.today
    today, plan = problem.week.today.replay(), model.replay()
    week: dict[str, Any] = {"holds": plan.completed and not week_violations(problem.week, model)}
    for prefix, run in (("", plan), ("baseline_", today)):
        cost = problem.daily_objective(run) if problem.priced else 0.0
        week[f"{prefix}cost_per_day"] = cost if run.completed else None
        week[f"{prefix}energy_kwh_per_day"] = float(run.energy.sum()) / DAYS if run.completed else None
    return {"week": week, "_weeks": (today, plan)}


def _carbon(replay: Replay, carbon: Prices | None) -> float | None:
    if carbon is None:
        return None
    intensity = carbon.mean(replay.time, replay.time + np.round(replay.hours * HOUR).astype(np.int64))
    return float((replay.hours @ (replay.power * np.nan_to_num(intensity))).sum())


def front_table(problem: Problem, front: list[Model]) -> dict[str, pd.DataFrame]:
    runs = [run_figures(problem, model.replay(), None) for model in front]
    rows = [(run["cost"], sum(run["starts"][pump] for pump in problem.pump_ids), run["energy_kwh"]) for run in runs]
    return {"front": pd.DataFrame(rows, columns=["cost", "starts", "energy_kwh"]).rename_axis("point")} if rows else {}


def trigger_table(problem: Problem, answer: Model) -> dict[str, pd.DataFrame]:
    """Read back from the written rules, which come in pairs of start and stop."""
    if not problem.triggers or answer is problem.today:
        return {}
    rules = [
        rule
        for rule in read_rules(answer.document)
        if rule.then[0].link in problem.pump_ids and is_ours(rule.records[0].text)
    ]
    unit, rows = answer.network.units.factor("length"), []
    for start, stop in zip(rules[::2], rules[1::2], strict=True):
        when = "-".join(premise.tokens[-1] for premise in start.premises[1:]) or "always"
        levels = (float(rule.premises[0].tokens[-1]) * unit for rule in (start, stop))
        rows.append((start.then[0].link, start.premises[0].tokens[2], when, *levels))
    return {
        "triggers": pd.DataFrame(rows, columns=["pump", "tank", "band", "start_below_m", "stop_above_m"]).set_index(
            "pump"
        )
    }


def _pressures(replay: Replay, problem: Problem) -> pd.DataFrame:
    floors = problem.rules.limits.min_pressure
    nodes = np.flatnonzero(np.isfinite(floors))
    nodes = nodes[np.argsort(replay.pressure.low[nodes], kind="stable")]
    columns = {
        "lowest_m": replay.pressure.low[nodes],
        "lowest_at_h": replay.pressure.low_time[nodes] / HOUR,
        "highest_m": replay.pressure.high[nodes],
        "floor_m": floors[nodes],
    }
    return pd.DataFrame(columns, pd.Index([replay.network.node_ids[at] for at in nodes], name="junction"))


def comparison(problem: Problem, before: CheckResult, after: dict[str, Any], replay: Replay) -> dict[str, Any]:
    """The like-for-like fields of a `ScheduleResult`."""
    today, borrowed = problem.unchanged.replay(), float(borrowed_volumes(problem, replay).sum())
    if not today.completed or today.starved.any():
        return {"borrowed_m3": borrowed, "borrowed_value": 0.0, "saving": None}
    value, total = borrowed_value(problem, replay), "cost" if before.priced else "energy_kwh"
    return {"borrowed_m3": borrowed, "borrowed_value": value, "saving": getattr(before, total) + value - after[total]}
