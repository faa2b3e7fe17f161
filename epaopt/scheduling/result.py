"""The figures of a run, and the results of `check` and `schedule`."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from epaopt.economics.prices import Prices, step_prices
from epaopt.engine.replay import Replay
from epaopt.results import ModelResult
from epaopt.scheduling.problem import Problem
from epaopt.units import HOUR, clock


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

    def _totals(self) -> dict[str, Any]:
        names = ("cost", "energy_kwh", "energy_cost", "demand_cost", "start_cost", "peak_kw", "starts")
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

    def _figures(self) -> dict[str, Any]:
        baseline = self.baseline._totals() | {"feasible": self.baseline.feasible}
        names = ("saving", "borrowed_m3", "borrowed_value", "kept_todays_operation")
        return super()._figures() | {"baseline": baseline} | {name: getattr(self, name) for name in names}


def run_figures(problem: Problem, replay: Replay, tariff: Prices | None) -> dict[str, Any]:
    """A `CheckResult`'s fields. `tariff` is for a file that does not hold the prices itself."""
    prices = step_prices(replay, tariff)
    costs = replay.hours @ (replay.power * prices)
    parts = {
        "energy_cost": float(costs.sum()),
        "demand_cost": problem.demand_charge * replay.peak_power,
        "start_cost": problem.start_cost * int(replay.starts[list(problem.pumps)].sum()),
    }
    tables = {
        "pumps": _pumps(replay, costs),
        "tanks": _tanks(replay),
        "pressures": _pressures(replay, problem),
        "schedule": _runs(replay),
        "series": _series(replay, prices),
    }
    return parts | {
        "cost": sum(parts.values()),
        "energy_kwh": float(replay.energy.sum()),
        "peak_kw": replay.peak_power,
        "starts": dict(zip(tables["pumps"].index, replay.starts.tolist(), strict=True)),
        "priced": problem.priced,
        "tables": tables,
    }


def _pumps(replay: Replay, costs: np.ndarray) -> pd.DataFrame:
    volume = HOUR * replay.hours @ (np.maximum(replay.flow, 0) * replay.on)
    delivering = replay.hours @ (replay.efficiency > 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {
            "hours": replay.hours @ replay.on,
            "starts": replay.starts,
            "volume_m3": volume,
            "energy_kwh": replay.energy,
            "kwh_per_m3": replay.energy / volume,
            "efficiency_pct": 100 * replay.hours @ replay.efficiency / delivering,
            "peak_kw": replay.power[replay.hours > 0].max(axis=0, initial=0.0),
            "cost": costs,
        }
    return pd.DataFrame(columns, pd.Index([pump.id for pump in replay.network.pumps], name="pump"))


def _tanks(replay: Replay) -> pd.DataFrame:
    tanks = replay.network.tanks
    start = [tank.initial for tank in tanks]
    levels = np.vstack([start, replay.level])
    columns = {
        "start_m": start,
        "lowest_m": levels.min(axis=0),
        "highest_m": levels.max(axis=0),
        "end_m": replay.final_level,
        "minimum_m": [tank.minimum for tank in tanks],
        "maximum_m": [tank.maximum for tank in tanks],
    }
    return pd.DataFrame(columns, pd.Index([tank.id for tank in tanks], name="tank"))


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


def _runs(replay: Replay) -> pd.DataFrame:
    """A row for each spell in which a pump runs at one speed."""
    network, lasting = replay.network, replay.hours > 0
    times, rows = [*replay.time[lasting].tolist(), replay.end], []
    for pump, speeds in zip(network.pumps, (replay.speed * replay.on)[lasting].T, strict=True):
        edges = np.flatnonzero(np.diff(speeds, prepend=0, append=0))
        for first, after in pairwise(edges):
            if speeds[first]:
                clocks = (clock((times[at] + network.times.start_clock) % (24 * HOUR)) for at in (first, after))
                rows.append((pump.id, times[first] / HOUR, times[after] / HOUR, *clocks, speeds[first]))
    return pd.DataFrame(rows, columns=["pump", "from_h", "to_h", "from_clock", "to_clock", "speed"]).set_index("pump")


def _series(replay: Replay, prices: np.ndarray) -> pd.DataFrame:
    columns = {"lowest_pressure_m": replay.lowest_pressure}
    columns |= {f"{tank.id} level_m": replay.level[:, at] for at, tank in enumerate(replay.network.tanks)}
    for name, values in (("flow_m3s", replay.flow), ("power_kw", replay.power), ("price", prices)):
        columns |= {f"{pump.id} {name}": values[:, at] for at, pump in enumerate(replay.network.pumps)}
    return pd.DataFrame(columns, pd.Index(replay.time / HOUR, name="time_h"))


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
