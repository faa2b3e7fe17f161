"""The figures and tables that go into the results of `check` and `schedule`."""

from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.units import DAY, HOUR
from epaopt.economics.prices import Prices, step_prices
from epaopt.engine import sensors
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.results.run_tables import run_tables
from epaopt.scheduling.answer.result import CheckResult
from epaopt.scheduling.problem.long_run import DAYS_A_YEAR, WEEK
from epaopt.scheduling.problem.policy import Policy, Timetable, Triggers
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.writing import time_premises
from epaopt.scheduling.simulate.saving import borrowed_value, borrowed_volumes
from epaopt.scheduling.simulate.written import COSTED, Written
from epaopt.service.audit import audit
from epaopt.service.constraint import LOWER, of_form, step_bound
from epaopt.service.cost import OwnSupply, TierPrice, total_cost
from epaopt.service.pump_audit import pump_audit


def run_figures(problem: Problem, replay: Replay, tariff: Prices | None) -> dict[str, Any]:
    """A `CheckResult`'s fields. `tariff` is for a file that does not hold the prices itself."""
    prices = step_prices(replay, tariff)
    tables = run_tables(replay, prices) | {"pressures": _pressures(replay, problem)}
    found, sources = audit(replay), _sources(replay, problem)
    tables |= {"sources": sources} if len(sources) > 1 else {}
    parts = {
        "energy_cost": float(tables["pumps"].cost.sum()) + total_cost(_on_energy(problem), replay),
        "demand_cost": float(sum(charge.cost(replay) for charge in problem.charges)),
        "start_cost": problem.start_cost * int(replay.starts[list(problem.pumps)].sum()),
        "water_cost": float(sources.cost.sum()),
        "leakage_cost": problem.bill.leaked_water * found.leakage,
        "own_cost": total_cost(problem.bill.own, replay),
    }
    return parts | {
        "cost": sum(parts.values()),
        "energy_kwh": float(replay.energy.sum()),
        "peak_kw": replay.peak_power,
        "starts": dict(zip(tables["pumps"].index, replay.starts.tolist(), strict=True)),
        "priced": problem.priced,
        "carbon_kg": _carbon(replay, problem.bill.carbon),
        "delivered_m3": float(found.delivered.sum()),
        "leakage_m3": found.leakage,
        "overflow_m3": found.overflow,
        "sources": sources,
        "pump_audit": pump_audit(replay, prices),
        "meters": _meters(replay, problem, tables["pumps"]),
        "prices": problem.bill.readings,
        "_charges": tuple(problem.charges),
        "tables": tables,
    }


def _on_energy(problem: Problem) -> list[OwnSupply | TierPrice]:
    return [term for term in problem.costs if isinstance(term, OwnSupply | TierPrice)]


def _meters(replay: Replay, problem: Problem, pumps: pd.DataFrame) -> dict[str, dict[str, Any]]:
    meters = {}
    for name in dict.fromkeys([*problem.bill.meters, *(charge.meter.name for charge in problem.charges)]):
        own = problem.bill.meters.get(name, np.zeros(len(pumps), bool))
        charges = [
            {"name": one.name, "month": one.month, "peak_kw": one.peak(replay), "cost": one.cost(replay)}
            for one in problem.charges
            if one.meter.name == name
        ]
        terms = [term for term in _on_energy(problem) if term.meter.name == name]
        costs = {
            "energy_cost": float(pumps.cost[own].sum()) + total_cost(terms, replay),
            "demand_cost": float(sum(one.cost(replay) for one in problem.charges if one.meter.name == name)),
        }
        meters[name] = {
            "pumps": pumps.index[own].tolist(),
            "energy_kwh": float(pumps.energy_kwh[own].sum()),
            "peak_kw": float(replay.power[replay.hours > 0][:, own].sum(axis=1).max(initial=0)),
            **costs,
            "cost": sum(costs.values()),
            "solar_saving": 0.0 - total_cost(of_form(terms, OwnSupply), replay),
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


def guard_table(problem: Problem, policy: Policy | None) -> pd.DataFrame:
    tanks = problem.today.network.tanks
    rows = [
        (
            problem.row_ids[g.row],
            "start" if g.speed else "stop",
            tanks[g.tank].id,
            "below" if g.below else "above",
            g.level,
        )
        for g in sorted(policy.guards if policy else (), key=lambda guard: guard.row)
    ]
    return pd.DataFrame(rows, columns=["pump", "action", "tank", "when", "level_m"]).set_index("pump")


def control(policy: Policy | None) -> str | None:
    if policy is None:
        return None
    has_timetables = any(isinstance(row, Timetable) for row in policy.rows)
    return "time" if not policy.has_triggers else "mixed" if has_timetables else "level"


def long_run_figures(problem: Problem, answer: Written | None) -> dict[str, Any]:
    """Costs are None for days that EPANET does not finish."""
    if (long_run := problem.long_run) is None:
        return {"long_run": None, "week": None, "_long_runs": (), "_settled": ()}
    runs = long_run.today, answer.run(COSTED) if answer else long_run.today
    settled = tuple(map(long_run.settled_cost, runs)) if long_run.today.serves else ()
    holds = runs[1].completed and (answer is not None or not long_run.failures)

    def between(start: float, end: float) -> dict[str, Any]:
        found: dict[str, Any] = {"holds": holds}
        for prefix, run in zip(("baseline_", ""), runs, strict=True):
            energy = float(run.hours_between(start, end) @ run.power.sum(axis=1)) * DAY / (end - start)
            cost = long_run.daily_cost(run, start, end) if problem.priced else 0.0
            found[f"{prefix}cost_per_day"] = cost if run.end >= end else None
            found[f"{prefix}energy_kwh_per_day"] = energy if run.end >= end else None
        return found

    yearly = DAYS_A_YEAR * (settled[0] - settled[1]) * problem.priced if settled else None
    second_half = {
        "days": long_run.days,
        **between(long_run.duration / 2, long_run.duration),
        "saving_per_year": yearly,
    }
    return {"long_run": second_half, "week": between(0, WEEK), "_long_runs": runs, "_settled": settled}


def _carbon(replay: Replay, carbon: Prices | None) -> float | None:
    if carbon is None:
        return None
    intensity = carbon.mean(replay.time, replay.time + np.round(replay.hours * HOUR).astype(np.int64))
    return float((replay.hours @ (replay.power * np.nan_to_num(intensity))).sum())


def front_table(problem: Problem, front: list[Model]) -> dict[str, pd.DataFrame]:
    runs = [run_figures(problem, model.replay(), None) for model in front]
    rows = [(run["cost"], sum(run["starts"][pump] for pump in problem.pump_ids), run["energy_kwh"]) for run in runs]
    return {"front": pd.DataFrame(rows, columns=["cost", "starts", "energy_kwh"]).rename_axis("point")} if rows else {}


def trigger_table(problem: Problem, policy: Policy | None) -> dict[str, pd.DataFrame]:
    if not (policy and policy.has_triggers):
        return {}
    tanks, rows = problem.today.network.tanks, []
    for at, triggers in enumerate(policy.rows):
        for begin, end, levels in triggers.spans(problem.period == DAY) if isinstance(triggers, Triggers) else ():
            when = "-".join(premise.split()[-1] for premise in time_premises(problem, begin, end)) or "always"
            rows.append((problem.row_ids[at], tanks[problem.served_tank(at)].id, when, *levels))
    columns = ["pump", "tank", "band", "start_below_m", "stop_above_m"]
    return {"triggers": pd.DataFrame(rows, columns=columns).set_index("pump")}


def _pressures(replay: Replay, problem: Problem) -> pd.DataFrame:
    floors = step_bound(problem.own.constraints, sensors.PRESSURE, LOWER, len(replay.network.node_ids))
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
    if not today.serves:
        return {"borrowed_m3": borrowed, "borrowed_value": 0.0, "saving": None}
    value, total = borrowed_value(problem, replay), "cost" if before.priced else "energy_kwh"
    return {"borrowed_m3": borrowed, "borrowed_value": value, "saving": getattr(before, total) + value - after[total]}
