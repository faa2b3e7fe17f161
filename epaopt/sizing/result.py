"""The result of `size`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.units import HOUR
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.hammer.result import ProtectResult
from epaopt.results.water import Water, WaterResult
from epaopt.sizing.margin import demand_margin
from epaopt.sizing.problem.choices import SIZED, TWIN
from epaopt.sizing.problem.envelope import Envelope
from epaopt.sizing.problem.offers import KEEP, NO_PIPE, PARALLEL, PLACEHOLDER, RELINE
from epaopt.sizing.problem.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SizeResult(WaterResult):
    """`cost` is yearly if `annual`, else the capital. `costs` are its parts, and `station` the pumps designed.

    `demand_margin` is the share by which all demands can grow before the junctions or tanks in `binding` fail.
    `governing` has the pipes and junctions that each case governs. The `outages` that were tried come worst first.
    Where only pumps are chosen, `baseline_cost` is that of keeping them, and `payback_years` has no interest in it.
    """

    cost: float
    costs: dict[str, float]
    capital: float
    annual: bool
    diameters_mm: dict[str, float]
    actions: dict[str, str]
    demand_margin: float
    binding: list[str]
    station: dict[str, Any] | None
    governing: list[dict[str, Any]]
    outages: list[dict[str, Any]]
    protection: ProtectResult | None = None  # with surge limits: the event on this design, with its vessels
    baseline_cost: float | None = None
    payback_years: float | None = None
    _lost_service: tuple[str, ...] = ()

    @property
    def proven(self) -> bool:
        """Whether no design from the catalogue is cheaper."""
        return self.search is not None and self.search.stopped_by == "proven"

    def _figures(self) -> dict[str, Any]:
        names = (
            "cost",
            "costs",
            "capital",
            "annual",
            "proven",
            "engine",
            "diameters_mm",
            "actions",
            "demand_margin",
            "binding",
            "station",
            "water_age_h",
            "governing",
            "outages",
            "baseline_cost",
            "payback_years",
        )
        bill = self.tables["bill_of_materials"].reset_index().to_dict("records")
        surge = self.protection.to_dict() if self.protection else {}
        more = {"bill_of_materials": bill} | {key: surge[key] for key in ("vessels", "nodes") if key in surge}
        for name in sorted({"pump_options", "designs"} & self.tables.keys()):
            more[name] = self.tables[name].reset_index().to_dict("records")
        if "front" in self.tables:
            sizes = self.tables["front_diameters_mm"].to_dict("records")
            more["front"] = self.tables["front"].assign(diameters_mm=sizes).reset_index().to_dict("records")
        return {name: getattr(self, name) for name in names} | more


def design_figures(
    problem: Problem, model: Model, design: np.ndarray, head: float, envelope: Envelope
) -> dict[str, Any]:
    """A `SizeResult`'s fields, from the replay of the written file."""
    replay, life = model.replay(), problem.life
    pipes, outages = _pipes(problem, model, design, envelope), _outages(envelope)
    power = replay.power.sum(axis=1)
    peak, mean = (replay.peak_power, replay.energy.sum() / replay.hours.sum()) if replay.end else (power.sum(),) * 2
    station = _station(problem, model, head)
    capital = {"pipes": pipes.cost.sum(), "station": life.station_cost * peak + (station["price"] if station else 0)}
    costs = {part: float(life.capital_recovery * cost) for part, cost in capital.items()}
    costs["energy"] = float(life.per_mean_kw * mean)
    bill = pipes[~pipes.action.isin((KEEP, NO_PIPE))].groupby(["diameter_mm", "material", "cost_per_m"], as_index=False)
    bill = bill.agg(pipes=("cost", "size"), length_m=("length_m", "sum"), cost=("cost", "sum"))
    margin, binding = demand_margin(problem, model)
    tables = {
        "pipes": pipes,
        "bill_of_materials": bill.set_index("diameter_mm"),
        "costs": pd.DataFrame({"cost": costs}).rename_axis("part"),
        "pressures": _pressures(envelope),
    }
    if outages:
        tables["outages"] = pd.DataFrame(outages).set_index("link")
        tables["outages"]["cut_off"] = tables["outages"].cut_off.str.join(" ")
    return {
        "cost": sum(costs.values()),
        "costs": costs,
        "capital": float(sum(capital.values())),
        "annual": life.years is not None,
        "diameters_mm": pipes.diameter_mm.to_dict(),
        "actions": _actions(problem, pipes),
        "demand_margin": margin,
        "binding": binding,
        "station": station,
        "governing": _governing(problem, pipes, envelope),
        "outages": outages,
        "_water": Water(model),
        "tables": tables,
    }


def _pipes(problem: Problem, model: Model, design: np.ndarray, envelope: Envelope) -> pd.DataFrame:
    """The pipes that were sized, and the parallel ones that are laid. Those have the ID of their old pipe `beside`.

    A pipe's `load_case` is that in which it carries most.
    """
    choices, network, rows = problem.choices, model.network, {}
    diameters, speeds = choices.chosen(choices.diameter, design), model.replay().velocity.high
    for at, (name, entry) in enumerate(zip(choices.ids, design[choices.group], strict=True)):
        offer, is_twin = choices.offers[at][entry], choices.role[at] == TWIN
        if choices.role[at] == SIZED or (is_twin and offer.action == PARALLEL):
            link = network.link_at[name]
            rows[name] = {
                "diameter_mm": round(diameters[at] * 1000, 6),
                "material": choices.catalogue.material[offer.row]
                if offer.row >= 0
                else "lining" * (offer.action == RELINE),
                "roughness": network.roughness[link],
                "length_m": network.length[link],
                "cost_per_m": float(offer.cost_per_m),
                "cost": offer.cost_per_m * network.length[link],
                "highest_velocity_ms": speeds[link],
                "action": offer.action,
                "beside": choices.ids[choices.lead[at]] if is_twin else "",
                "load_case": envelope.fastest_in[link].describe(network),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("pipe")


def _actions(problem: Problem, pipes: pd.DataFrame) -> dict[str, str]:
    """A pipe that is left out is kept as it is, unless it carries water today."""
    network = problem.choices.network
    actions = pipes.action[pipes.beside == ""].to_dict() | dict.fromkeys(pipes.beside[pipes.beside != ""], PARALLEL)
    for name in pipes.index[pipes.action == NO_PIPE]:
        link = network.link_at[name]
        actions[name] = "close" if network.starts_open[link] and network.diameter[link] >= PLACEHOLDER else KEEP
    return actions


def _pressures(envelope: Envelope) -> pd.DataFrame:
    """Each junction in the load that leaves it the least to spare."""
    network, nodes = envelope.network, envelope.network.junctions
    columns = {
        "lowest_m": envelope.lowest[nodes],
        "floor_m": envelope.floor[nodes],
        "highest_m": envelope.highest[nodes],
        "load_case": [envelope.tightest_in[node].describe(network) for node in nodes],
    }
    table = pd.DataFrame(columns, pd.Index([network.node_ids[node] for node in nodes], name="junction"))
    return table.iloc[np.argsort((envelope.lowest - envelope.floor)[nodes], kind="stable")]


def _governing(problem: Problem, pipes: pd.DataFrame, envelope: Envelope) -> list[dict[str, Any]]:
    network, spare, rows = envelope.network, envelope.lowest - envelope.floor, []
    for case in problem.cases:
        nodes = [node for node in network.junctions if envelope.tightest_in[node].case is case]
        tightest = min(nodes, key=spare.__getitem__, default=None)
        rows.append(
            {
                "case": case.name,
                "pipes": [name for name in pipes.index if envelope.fastest_in[network.link_at[name]].case is case],
                "junctions": [network.node_ids[node] for node in nodes],
                "tightest": None if tightest is None else network.node_ids[tightest],
                "load_case": None if tightest is None else envelope.tightest_in[tightest].describe(network),
            }
        )
    return rows


def _outages(envelope: Envelope) -> list[dict[str, Any]]:
    ids = envelope.network.node_ids
    return [
        {
            "link": one.link,
            "junction": ids[one.junction] if np.isfinite(one.pressure) else None,
            "lowest_m": one.pressure,
            "time_h": one.time / HOUR,
            "cut_off": [ids[node] for node in one.cut_off],
            "cut_off_demand_m3s": one.cut_off_demand,
        }
        for one in sorted(envelope.outages, key=lambda one: one.spare)
    ]


def _station(problem: Problem, model: Model, head: float) -> dict[str, Any] | None:
    if problem.station is None:
        return None
    replay, chosen, standbys = model.replay(), problem.station.select(head), problem.station.standbys
    ends = model.network.ends[model.network.pump_links]
    pumps = (ends == ends[[pump.id for pump in model.network.pumps].index(problem.station.pumps[0])]).all(axis=1)
    return {
        "model": chosen.model.name if chosen and chosen.model else None,
        "trim": chosen.trim if chosen else 1.0,
        "price": problem.station.price(chosen.model, chosen.count) if chosen else 0.0,
        "stages": len(problem.station.stages),
        "standby": standbys,
    } | station_figures(replay, pumps)


def station_figures(replay: Replay, pumps: np.ndarray) -> dict[str, Any]:
    """Of the pumps that are marked, at their highest flow."""
    step = replay.flow[:, pumps].sum(axis=1).argmax()
    running = np.flatnonzero(pumps & replay.on[step])
    return {
        "count": len(running),
        "flow_m3s": float(replay.flow[step, running].sum()),
        "head_m": float(replay.gain[step, running].max(initial=0)),
        "efficiency_pct": float(100 * replay.efficiency[step, running].max(initial=0)),
        "power_kw": float(replay.power[step, running].sum()),
    }
