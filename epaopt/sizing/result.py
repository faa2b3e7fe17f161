"""The result of `size`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epaopt.engine.model import Model
from epaopt.hammer.result import ProtectResult
from epaopt.report.layout import Layout
from epaopt.results.result import ModelResult
from epaopt.sizing.layout import size_layout
from epaopt.sizing.problem.loads import replay_case
from epaopt.sizing.problem.problem import Problem

if TYPE_CHECKING:
    from epaopt.report.charts import Chart


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SizeResult(ModelResult):
    """`cost` is yearly if `annual`, else the capital. `costs` are its parts, and `station` the pumps designed."""

    cost: float
    costs: dict[str, float]
    capital: float
    annual: bool
    diameters_mm: dict[str, float]
    station: dict[str, Any] | None
    protection: ProtectResult | None = None  # with surge limits: the event on this design, with its vessels

    @property
    def proven(self) -> bool:
        """Whether no design from the catalogue is cheaper."""
        return self.search is not None and self.search.stopped_by == "proven"

    def _layout(self) -> Layout:
        return size_layout(self)

    def _charts(self) -> Iterable["Chart"]:
        from epaopt.sizing.charts import design_charts

        return design_charts(self)

    def _figures(self) -> dict[str, Any]:
        names = ("cost", "costs", "capital", "annual", "proven", "engine", "diameters_mm", "station")
        bill = self.tables["bill_of_materials"].reset_index().to_dict("records")
        surge = self.protection.to_dict() if self.protection else {}
        more = {"bill_of_materials": bill} | {key: surge[key] for key in ("vessels", "nodes") if key in surge}
        if "front" in self.tables:
            sizes = self.tables["front_diameters_mm"].to_dict("records")
            more["front"] = self.tables["front"].assign(diameters_mm=sizes).reset_index().to_dict("records")
        return {name: getattr(self, name) for name in names} | more


def design_figures(problem: Problem, model: Model, design: np.ndarray, head: float) -> dict[str, Any]:
    """A `SizeResult`'s fields, from the replay of the written file."""
    replay, life = model.replay(), problem.life
    pipes = _pipes(problem, model, design)
    power = replay.power.sum(axis=1)
    peak, mean = (replay.peak_power, replay.energy.sum() / replay.hours.sum()) if replay.end else (power.sum(),) * 2
    station = _station(problem, model, head)
    capital = {"pipes": pipes.cost.sum(), "station": life.station_cost * peak + (station["price"] if station else 0)}
    costs = {part: float(life.capital_recovery * cost) for part, cost in capital.items()}
    costs["energy"] = float(life.per_mean_kw * mean)
    bill = pipes[pipes.diameter_mm > 0].groupby(["diameter_mm", "material", "cost_per_m"], as_index=False)
    bill = bill.agg(pipes=("cost", "size"), length_m=("length_m", "sum"), cost=("cost", "sum"))
    return {
        "cost": sum(costs.values()),
        "costs": costs,
        "capital": float(sum(capital.values())),
        "annual": life.years is not None,
        "diameters_mm": pipes.diameter_mm.to_dict(),
        "station": station,
        "tables": {
            "pipes": pipes,
            "bill_of_materials": bill.set_index("diameter_mm"),
            "costs": pd.DataFrame({"cost": costs}).rename_axis("part"),
            "pressures": _pressures(problem, model),
        },
    }


def _pipes(problem: Problem, model: Model, design: np.ndarray) -> pd.DataFrame:
    choices, network = problem.choices, model.network
    links, entries = [network.link_at[name] for name in choices.ids], design[choices.group]
    columns = {
        "diameter_mm": np.round(choices.catalogue.diameter[entries] * 1000, 6),
        "material": [choices.catalogue.material[entry] for entry in entries],
        "roughness": network.roughness[links],
        "length_m": network.length[links],
        "cost_per_m": choices.catalogue.cost_per_m[entries],
        "cost": choices.catalogue.cost_per_m[entries] * network.length[links],
        "highest_velocity_ms": model.replay().velocity.high[links],
    }
    return pd.DataFrame(columns, pd.Index(choices.ids, name="pipe"))


def _pressures(problem: Problem, model: Model) -> pd.DataFrame:
    """Each junction in the load case that leaves it the least to spare."""
    network, nodes = model.network, model.network.junctions
    runs = [replay_case(model, draw).pressure for draw in problem.cases]
    lows = np.array([run.low[nodes] for run in runs])
    floors = np.array([problem.case_limits(draw).min_pressure[nodes] for draw in problem.cases])
    worst, every = (lows - floors).argmin(axis=0), np.arange(len(nodes))
    columns = {
        "lowest_m": lows[worst, every],
        "floor_m": floors[worst, every],
        "highest_m": np.max([run.high[nodes] for run in runs], axis=0),
        "load_case": [draw.describe(network) if (draw := problem.cases[case]) else "normal" for case in worst],
    }
    table = pd.DataFrame(columns, pd.Index([network.node_ids[node] for node in nodes], name="junction"))
    return table.iloc[np.argsort(columns["lowest_m"] - columns["floor_m"], kind="stable")]


def _station(problem: Problem, model: Model, head: float) -> dict[str, Any] | None:
    if problem.station is None:
        return None
    replay, chosen = model.replay(), problem.station.select(head)
    pumps = (model.network.ends[model.network.pump_links] == problem.station.ends).all(axis=1)
    step = replay.flow[:, pumps].sum(axis=1).argmax()
    running = np.flatnonzero(pumps & replay.on[step])
    return {
        "model": chosen.model.name if chosen and chosen.model else None,
        "count": len(running),
        "trim": chosen.trim if chosen else 1.0,
        "price": chosen.count * chosen.model.cost if chosen and chosen.model else 0.0,
        "flow_m3s": float(replay.flow[step, running].sum()),
        "head_m": float(replay.gain[step, running].max(initial=0)),
        "efficiency_pct": float(100 * replay.efficiency[step, running].max(initial=0)),
        "power_kw": float(replay.power[step, running].sum()),
    }
