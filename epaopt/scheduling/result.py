"""The figures of a run, and the results of `check` and `schedule`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epaopt.economics.prices import Prices, step_prices
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.inp.controls import read_rules
from epaopt.inp.patch import is_ours
from epaopt.results import ModelResult
from epaopt.run_tables import run_tables
from epaopt.scheduling.problem import Problem
from epaopt.units import HOUR


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CheckResult(ModelResult):
    """`cost` is for the whole run: energy, plus the demand charge, plus the cost of starts."""

    cost: float
    energy_cost: float
    demand_cost: float
    start_cost: float
    energy_kwh: float
    peak_kw: float
    starts: dict[str, int]
    priced: bool
    carbon_kg: float | None

    def _totals(self) -> dict[str, Any]:
        names = ("cost", "energy_kwh", "energy_cost", "demand_cost", "start_cost", "peak_kw", "starts", "carbon_kg")
        return {name: getattr(self, name) for name in names}

    def _figures(self) -> dict[str, Any]:
        tables = {name: self.tables[name] for name in ("pumps", "tanks")}
        hours = self._model.network.times.duration / HOUR
        return {**self._totals(), "engine": self.engine, "horizon_h": hours, **tables}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScheduleResult(CheckResult):
    """`borrowed_m3` is how much less water the unchanged model ends with, and `borrowed_value` its worth.

    `saving` counts that worth in, and is in kWh where nothing has a price. It is None where the unchanged
    model halts or leaves demand unmet, and so is nothing to compare with.
    """

    baseline: CheckResult
    borrowed_m3: float
    borrowed_value: float
    saving: float | None
    kept_todays_operation: bool
    uncertainty: dict[str, float] | None

    def _figures(self) -> dict[str, Any]:
        baseline = self.baseline._totals() | {"feasible": self.baseline.feasible}
        names = ("saving", "borrowed_m3", "borrowed_value", "kept_todays_operation")
        extras = {
            name: self.tables[name].reset_index().to_dict("records")
            for name in ("front", "triggers")
            if name in self.tables
        }
        extras |= {"uncertainty": self.uncertainty} if self.uncertainty else {}
        return super()._figures() | {"baseline": baseline} | extras | {name: getattr(self, name) for name in names}


def run_figures(problem: Problem, replay: Replay, tariff: Prices | None) -> dict[str, Any]:
    """A `CheckResult`'s fields. `tariff` is for a file that does not hold the prices itself."""
    tables = run_tables(replay, step_prices(replay, tariff)) | {"pressures": _pressures(replay, problem)}
    parts = {
        "energy_cost": float(tables["pumps"].cost.sum()),
        "demand_cost": problem.demand_charge * replay.peak_power,
        "start_cost": problem.start_cost * int(replay.starts[list(problem.pumps)].sum()),
    }
    return parts | {
        "cost": sum(parts.values()),
        "energy_kwh": float(replay.energy.sum()),
        "peak_kw": replay.peak_power,
        "starts": dict(zip(tables["pumps"].index, replay.starts.tolist(), strict=True)),
        "priced": problem.priced,
        "carbon_kg": _carbon(replay, problem.carbon),
        "tables": tables,
    }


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


def comparison(before: CheckResult, after: dict[str, Any], replay: Replay) -> dict[str, Any]:
    """The like-for-like fields of a `ScheduleResult`. Stored water is worth what a m³ supplied costs today."""
    today, key = before._model.replay(), "energy_cost" if before.priced else "energy_kwh"
    borrowed = _stored(replay) - _stored(today)
    if not today.completed or today.starved.any():
        return {"borrowed_m3": borrowed, "borrowed_value": 0.0, "saving": None}
    spent, supplied = (
        (getattr(before, key), _supplied(today)) if getattr(before, key) else (after[key], _supplied(replay))
    )
    value = borrowed * spent / supplied if supplied > 0 else 0.0
    total = "cost" if before.priced else key
    return {"borrowed_m3": borrowed, "borrowed_value": value, "saving": getattr(before, total) + value - after[total]}


def _stored(replay: Replay) -> float:
    tanks = zip(replay.network.tanks, replay.final_level, strict=True)
    return float(sum(tank.volume(level) - tank.volume(tank.initial) for tank, level in tanks))


def _supplied(replay: Replay) -> float:
    """m³ taken from the sources: the net demand, and what the tanks gained."""
    return HOUR * float(replay.hours @ replay.network.total_demand(replay.time)) + _stored(replay)
