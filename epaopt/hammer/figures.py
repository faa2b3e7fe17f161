"""The fields of a result, from the runs."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.errors import Violation
from epaopt.base.units import ModelUnits
from epaopt.hammer.guesses import OtherEnd, guesses, with_other_ends
from epaopt.hammer.model import system
from epaopt.hammer.notes import run_notes, unsettled_note
from epaopt.hammer.options import Flywheel, Vessel
from epaopt.hammer.protection.scheme import Item
from epaopt.hammer.screening import Event, Outcome
from epaopt.hammer.solver.duration import Ending
from epaopt.hammer.solver.pipes import MOST_ADJUSTMENT
from epaopt.hammer.solver.simulation import Simulation

Ranked = list[tuple[Event, Outcome]]
# A device's sizes: each one's quantity, and its SI unit in the result's key
_SIZES = {
    "volume": ("volume", "m3"), "air_volume": ("volume", "m3"), "area": ("area", "m2"), "level": ("length", "m"),
    "inflow_diameter": ("diameter", "m"), "outflow_diameter": ("diameter", "m"), "diameter": ("diameter", "m"),
    "precharge": ("pressure", "m"), "set_pressure": ("pressure", "m"),
}  # fmt: skip


def vessel_figures(vessel: Vessel, units: ModelUnits) -> dict[str, Any]:
    figures = device_figures(Item(vessel), units)
    keys = ("node", "volume_m3", "air_volume_m3", "area_m2", "inflow_diameter_m", "outflow_diameter_m")
    return {key: figures.get(key) for key in (*keys, *["precharge_m"] * (vessel.precharge is not None))}


def device_figures(item: Item, units: ModelUnits) -> dict[str, Any]:
    device = item.device
    if isinstance(device, Flywheel):
        return {"device": item.name, "pumps": device.pumps, "inertia_kgm2": device.inertia, "cost": item.cost}
    sizes = {
        f"{name}_{unit}": units.parse(value, quantity, name)
        for name, (quantity, unit) in _SIZES.items()
        if (value := getattr(device, name, None)) is not None
    }
    return {"device": item.name, "node": device.node, **sizes, "cost": item.cost}


def surge_figures(
    simulation: Simulation,
    ranked: Ranked,
    notes: list[str],
    ends: list[OtherEnd],
    sensitivity: tuple[float, float] | None,
) -> dict[str, Any]:
    """`simulation` is the run of the first of the `ranked` events. `sensitivity` is what its `StepCheck` gave."""
    problem, network = simulation.problem, simulation.problem.network
    events, guessed = _events(ranked), with_other_ends(problem, guesses(simulation), ends)
    unsettled = [
        unsettled_note(problem, outcome.duration) for _, outcome in ranked if outcome.ending == Ending.TOO_SOON
    ][:1]
    cavity = float(max(volumes.max(initial=0) for volumes in simulation.largest_cavities()))
    notes = [*unsettled, *(note for event, _ in ranked for note in event.problem.warnings), *notes]
    notes += [*guessed.values(), *run_notes(simulation)]
    if sensitivity:
        step, change = sensitivity
        notes.append(
            f"Cavities form, of up to {network.units.show(cavity, 'volume')}, and the peaks of their collapse "
            f"are sensitive to the time step: at {step:g} s, the highest pressure is "
            f"{network.units.show(abs(change), 'pressure')} {'higher' if change > 0 else 'lower'}."
        )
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
        "violations": _violations(ranked),
        "warnings": tuple(dict.fromkeys(notes)),
        "_unsettled": tuple(unsettled),
        "duration_s": max(outcome.duration for _, outcome in ranked),
        "events": events.reset_index().to_dict("records"),
        "guesses": list(guessed),
        "other_ends": [asdict(end) for end in ends],
        "_lowest": min(outcome.lowest for _, outcome in ranked),
        "_highest": max(outcome.highest for _, outcome in ranked),
        "cavity_m3": cavity,
        "step_sensitivity_m": sensitivity[1] if sensitivity else None,
        "grid_points": len(simulation.system.grid.linear),
        "steps": simulation.steps,
        "time_step_s": problem.time_step,
        "solve_seconds": simulation.seconds,
        "vapour_m": problem.vapour,
        "grid": grid,
        "inertias_kgm2": {network.link_ids[link]: inertia for link, inertia in simulation.assembly.inertias.items()},
        "tables": {
            "nodes": _nodes(simulation, ranked),
            **({"events": events} if len(ranked) > 1 else {}),
            "pipes": pipes,
            "envelopes": pd.DataFrame(points, names),
            "history": history.set_axis(pd.Index(np.arange(len(history)) * problem.time_step, name="time_s")),
            "devices": _devices(simulation),
        },
    }


def _events(ranked: Ranked) -> pd.DataFrame:
    rows = []
    for event, outcome in ranked:
        network, heads = event.problem.network, outcome.heads
        low, high = (
            (head - network.elevation)[network.junctions] * network.pressure_per_head
            for head in (heads.low, heads.high)
        )
        rows.append(
            {
                "event": event.name,
                "start_h": event.start / 3600,
                "min_pressure_m": low.min(initial=np.inf),
                "max_pressure_m": high.max(initial=-np.inf),
                "rise_m": outcome.rise,
                "drop_m": outcome.drop,
                "duration_s": outcome.duration,
                "violations": len(outcome.violations),
            }
        )
    return pd.DataFrame(rows).set_index("event")


def _violations(ranked: Ranked) -> tuple[Violation, ...]:
    """Of several events, each element's worst for each limit."""
    if len(ranked) == 1:
        return tuple(ranked[0][1].violations)
    worst: dict[tuple[str, str | None, str], Violation] = {}
    for event, outcome in ranked:
        for violation in outcome.violations:
            key = violation.limit, violation.element, violation.message.split()[0]
            if key not in worst or violation.amount > worst[key].amount:
                worst[key] = replace(violation, message=f"{violation.message}, in the {event}")
    return tuple(worst.values())


def _nodes(simulation: Simulation, ranked: Ranked) -> pd.DataFrame:
    network, every = simulation.problem.network, np.arange(len(simulation.problem.state.head))
    low, high, low_time, high_time = (
        np.array([getattr(outcome.heads, name) for _, outcome in ranked])
        for name in ("low", "high", "low_time", "high_time")
    )
    lowest, highest = (low.argmin(axis=0), every), (high.argmax(axis=0), every)
    columns = {
        "initial_head_m": simulation.problem.state.head,
        "min_head_m": low[lowest],
        "max_head_m": high[highest],
        "min_at_s": low_time[lowest],
        "max_at_s": high_time[highest],
        "min_pressure_m": (low[lowest] - network.elevation) * network.pressure_per_head,
        "max_pressure_m": (high[highest] - network.elevation) * network.pressure_per_head,
        "cavity_m3": simulation.largest_cavities()[0],
    }
    if len(ranked) > 1:
        names = np.array([str(event) for event, _ in ranked])
        columns |= {"min_in": names[lowest[0]], "max_in": names[highest[0]]}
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
        "cavity_m3": simulation.largest_cavities()[1][links],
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
