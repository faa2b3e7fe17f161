"""What each combination of a group of pumps does in each slot, from EPANET's snapshots."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes, native, sensors
from epaopt.engine.project import Project
from epaopt.engine.run_spec import RunSpec
from epaopt.engine.snapshots import Watched
from epaopt.engine.zones import pressure_zones
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.plans import todays_plan
from epaopt.search.budget import Budget

_LARGEST_GROUP = 5


@dataclass(frozen=True, eq=False)
class Effects:
    """By slot and combination of a group's pumps: m³ into each tank, what each leading integral gains, cost, kW, and
    whether it is free of faults.
    """

    rows: np.ndarray
    combinations: np.ndarray
    volume: np.ndarray
    integrals: np.ndarray
    cost: np.ndarray
    power: np.ndarray
    allowed: np.ndarray


def _snapshot(project: Project, problem: Problem, spec: RunSpec, time: int, on: np.ndarray) -> np.ndarray:
    """Inflow to each tank and each leading integral's sensor; then power, cost per hour, and the number of faults."""
    network = problem.stripped.network
    project.call("initH", codes.INITFLOW)
    project.set_time(codes.HTIME, time)
    project.set_links(spec.rows.link, codes.STATUS, on)
    project.set_links(spec.rows.link, codes.SETTING, on * spec.rows.speeds[:, -1])
    for link, row, code, value in zip(*spec.followers, strict=True):
        project.set_links(np.array([link]), code[on[row]], value[[on[row]]])
    native.solve_step(project.api, spec.accuracy)
    inflow = project.node_values(spec.tanks.node, codes.DEMAND) * network.units.factor("flow")
    power, watched = project.link_values(spec.pumps.link, codes.ENERGY), Watched(project.api, spec, time)
    cost = power @ problem.prices_at(np.array([time]))[0]
    cost += HOUR * watched.rates @ spec.integrals.price[: spec.integrals.leading]
    # A pressure moves with the tanks' levels, which are not known here, so it is left to the repair.
    kind = spec.quantities.sensor[spec.quantities.start[:-1], 0]
    beyond_bounds = ((watched.slack < 0) & ~np.isin(kind, (sensors.PRESSURE, sensors.VELOCITY))).sum()
    faults = watched.faults[list(problem.pumps)] @ on + watched.conditions + beyond_bounds
    return np.array([*inflow, *watched.rates, power.sum(), cost, faults])


def measure_effects(problem: Problem, spec: RunSpec, budget: Budget) -> list[Effects]:
    """The first group carries all that happens with the other groups as they run today; the others, their changes."""
    network, today = problem.stripped.network, todays_plan(problem).clip(0, 1).astype(np.int64)
    zone = pressure_zones(network)[network.ends[spec.rows.link, 1]]
    groups = [
        rows
        for z in np.unique(zone)
        for rows in np.split(np.flatnonzero(zone == z), range(_LARGEST_GROUP, (zone == z).sum(), _LARGEST_GROUP))
    ]
    edges = np.union1d(problem.slot_edges, np.minimum(network.times.period_starts, problem.horizon - 1))
    edges = edges[(edges < problem.horizon - 1) | (edges == 0)]
    effects: list[Effects] = []
    with problem.stripped.open() as project:
        for tank in network.tanks:
            middle = (tank.minimum + tank.maximum) / 2 / network.units.factor("length")
            project.call("setnodevalue", tank.node + 1, codes.TANKLEVEL, middle)
        for rows in groups:
            combinations = np.array(list(product((0, 1), repeat=len(rows))))
            totals, peaks = np.zeros(
                (2, problem.slots, len(combinations), len(network.tanks) + spec.integrals.leading + 3)
            )
            for time, length in zip(edges.tolist(), np.diff(edges, append=problem.horizon), strict=True):
                if budget.spent:
                    return []
                slot = (time + problem.phase) // problem.slot
                on = np.tile(today[:, slot], (len(combinations), 1))
                on[:, rows] = combinations
                seen = np.array([_snapshot(project, problem, spec, time, row) for row in on])
                if effects:
                    seen -= _snapshot(project, problem, spec, time, today[:, slot])
                totals[slot] += seen * length
                peaks[slot] = np.maximum(peaks[slot], seen) if time > problem.slot_edges[slot] else seen
            allowed = peaks[..., -1] <= peaks[..., -1].min(axis=1, keepdims=True)
            volume, integrals = np.split(totals[..., :-3], [len(network.tanks)], axis=2)
            cost, power = totals[..., -2] / HOUR, peaks[..., -3]
            effects.append(Effects(rows, combinations, volume, integrals, cost, power, allowed))
    return effects
