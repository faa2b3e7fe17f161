"""The results of `surge` and `protect`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epaopt.base.units import ModelUnits
from epaopt.hammer.layout import protect_layout, surge_layout
from epaopt.hammer.model import system
from epaopt.hammer.options import Vessel
from epaopt.hammer.solver.pipes import MOST_ADJUSTMENT
from epaopt.hammer.solver.simulation import Simulation
from epaopt.report.layout import Layout
from epaopt.results.result import ModelResult

if TYPE_CHECKING:
    from epaopt.report.charts import Chart


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurgeResult(ModelResult):
    """`grid` says how the pipes were fitted to the time step, and `vapour_m` is the pressure at which water boils."""

    grid_points: int
    steps: int
    time_step_s: float
    solve_seconds: float
    vapour_m: float
    grid: dict[str, float]
    inertias_kgm2: dict[str, float]

    @property
    def nodes(self) -> pd.DataFrame:
        return self.tables["nodes"]

    def _layout(self) -> Layout:
        return surge_layout(self)

    def _charts(self) -> Iterable["Chart"]:
        from epaopt.hammer.charts import surge_charts

        return surge_charts(self)

    def _figures(self) -> dict[str, Any]:
        names = ("grid_points", "steps", "time_step_s", "solve_seconds", "engine", "grid", "inertias_kgm2", "nodes")
        return {name: getattr(self, name) for name in names} | {"devices": self.tables["devices"]}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProtectResult(SurgeResult):
    """`vessels` are those that were sized. The figures are those of the event with them."""

    vessels: list[dict[str, Any]]

    def _layout(self) -> Layout:
        return protect_layout(self)

    def _figures(self) -> dict[str, Any]:
        return {"vessels": self.vessels, **super()._figures()}


def vessel_figures(vessel: Vessel, units: ModelUnits) -> dict[str, Any]:
    quantities = {"volume_m3": "volume", "air_volume_m3": "volume", "area_m2": "area"}
    quantities |= {"inflow_diameter_m": "diameter", "outflow_diameter_m": "diameter"}
    given = {key: getattr(vessel, key.rpartition("_")[0]) for key in quantities}
    return {"node": vessel.node} | {
        key: value and units.parse(value, quantities[key], key) for key, value in given.items()
    }


def surge_figures(simulation: Simulation) -> dict[str, Any]:
    problem, network = simulation.problem, simulation.problem.network
    pipes, points = _pipes(simulation), simulation.envelopes()
    adjustment = (pipes.used_wave_speed_ms / pipes.wave_speed_ms - 1).abs().to_numpy()
    grid = {
        "elastic_pipes": len(simulation.assembly.elastic.links),
        "rigid_columns": len(simulation.assembly.rigid.links),
        "largest_wave_speed_adjustment": float(adjustment.max(initial=0)),
        "pipes_at_adjustment_bound": int((adjustment > MOST_ADJUSTMENT - 1e-9).sum()),
    }
    history = pd.DataFrame(simulation.history, columns=simulation.columns)
    names = pd.CategoricalIndex(pd.Categorical.from_codes(points.pop("link"), network.link_ids), name="pipe")
    return {
        "_model": problem.model,
        "violations": tuple(simulation.violations()),
        "warnings": _warnings(simulation),
        "grid_points": len(simulation.system.grid.linear),
        "steps": simulation.steps,
        "time_step_s": problem.time_step,
        "solve_seconds": simulation.seconds,
        "vapour_m": problem.vapour,
        "grid": grid,
        "inertias_kgm2": {network.link_ids[link]: inertia for link, inertia in simulation.assembly.inertias.items()},
        "tables": {
            "nodes": _nodes(simulation),
            "pipes": pipes,
            "envelopes": pd.DataFrame(points, names),
            "history": history.set_axis(pd.Index(np.arange(len(history)) * problem.time_step, name="time_s")),
            "devices": _devices(simulation),
        },
    }


def _nodes(simulation: Simulation) -> pd.DataFrame:
    network, heads = simulation.problem.network, simulation.node_heads()
    columns = {
        "initial_head_m": simulation.problem.state.head,
        "min_head_m": heads.low,
        "max_head_m": heads.high,
        "min_at_s": heads.low_time,
        "max_at_s": heads.high_time,
        "min_pressure_m": (heads.low - network.elevation) * network.pressure_per_head,
        "max_pressure_m": (heads.high - network.elevation) * network.pressure_per_head,
    }
    return pd.DataFrame(columns, pd.Index(network.node_ids, name="node"))


def _pipes(simulation: Simulation) -> pd.DataFrame:
    problem, kinds = simulation.problem, (simulation.assembly.elastic, simulation.assembly.rigid)
    links, reaches, speed = (
        np.concatenate([getattr(kind, name) for kind in kinds]) for name in ("links", "reaches", "wave_speed")
    )
    columns = {
        "length_m": problem.network.length[links],
        "reaches": reaches,
        "wave_speed_ms": problem.walls.wave_speed[links],
        "used_wave_speed_ms": speed,
        "travel_time_error_s": reaches * problem.time_step
        - problem.network.length[links] / problem.walls.wave_speed[links],
        "pressure_class_m": np.minimum(problem.walls.pressure_class[links], problem.pressure_range[1]),
    }
    return pd.DataFrame(columns, pd.Index([problem.network.link_ids[link] for link in links], name="pipe"))


def _devices(simulation: Simulation) -> pd.DataFrame:
    """Volumes are of air in a vessel or air valve, of water in a surge tank, and of what a relief valve lets out."""
    rows = []
    for device, link in zip(simulation.problem.devices, simulation.assembly.device_links, strict=True):
        volumes = np.array([device.volume, *simulation.system.links.volume[link, 1:3]])
        water = device.data[system.CAPACITY] - volumes if device.kind == system.VESSEL else volumes
        levels = (
            water / device.data[system.AREA]
            if device.kind in (system.VESSEL, system.SURGE_TANK)
            else np.full(3, np.nan)
        )
        rows.append([*volumes, levels[0], levels.min(), levels.max()])
    columns = [f"{which}_{what}" for what in ("volume_m3", "level_m") for which in ("initial", "min", "max")]
    return pd.DataFrame(rows, pd.Index(simulation.device_names, name="device"), columns)


def _warnings(simulation: Simulation) -> tuple[str, ...]:
    problem, network, notes = simulation.problem, simulation.problem.network, []
    steady_pressure = (problem.state.head - network.elevation) * network.pressure_per_head
    boiling = network.junctions[steady_pressure[network.junctions] <= problem.vapour]
    if len(boiling):
        notes.append(
            f"{len(boiling):,} junction(s), such as {network.node_ids[boiling[0]]}, are below "
            "vapour pressure in steady flow already. No cavity is modelled there."
        )
    if any(trip.inertia is None for trip in problem.events.trips.values()):
        notes.append("Pump inertia is estimated, and may be off by a factor of two. Give --inertia and --rpm if known.")
    rigid, elastic = (kind.length.sum() for kind in (simulation.assembly.rigid, simulation.assembly.elastic))
    if rigid > 0.05 * (rigid + elastic):
        notes.append(f"{rigid / (rigid + elastic):.0%} of the pipe length is rigid at this step. Shorten --time-step.")
    if unconverged := int(simulation.system.course.unconverged[0]):
        notes.append(
            "Valves, pumps or devices did not settle within a step "
            f"{unconverged:,} time(s). Check with a shorter --time-step."
        )
    return (*problem.warnings, *notes)
