"""A problem as the arrays that the compiled loop takes."""

import numpy as np

from epaopt.engine import codes, designs
from epaopt.engine.designs import DesignSpec
from epaopt.engine.replay import EMPTY_MARGIN
from epaopt.sizing.problem.case_runs import CaseRuns
from epaopt.sizing.problem.cases import NO_HYDRANT
from epaopt.sizing.problem.problem import Problem

_PER_LEVEL = 5.0  # m of pressure that weigh as much as a metre in a tank
_PER_DEMAND = 50.0  # and as much as a flow of the whole demand
_TOLERANCE_USED = 0.5  # the rest is for the second engine


def always_binding(problem: Problem) -> np.ndarray:
    """By load. Only the hydrants of a case that has many are screened."""
    return np.array([len(case.hydrants) == 1 for case in problem.cases for _ in case.hydrants])


def build_spec(problem: Problem, runs: CaseRuns) -> DesignSpec:
    network, choices, station, life = problem.model.network, problem.choices, problem.station, problem.life
    units, times, cases, service = network.units, network.times, problem.cases, problem.service
    low, high = (np.array([getattr(case, name) for case in cases]) for name in ("min_pressure", "max_pressure"))
    watched = (np.isfinite(low) | np.isfinite(high)).any(axis=0)
    watched[network.ends[choices.pipes]] |= np.isfinite(choices.pressure_class).any()
    watched[runs.loads[runs.loads[:, 1] != NO_HYDRANT, 1]] = True
    sized = np.full(len(network.link_ids), -1)
    sized[choices.pipes] = np.arange(len(choices.pipes))
    links = problem.pipe_bounds.links(network)
    diameter, roughness = (
        np.where(sized[links, None] < 0, own[links, None], table[sized[links]])
        for own, table in ((network.diameter, choices.diameter), (network.roughness, choices.roughness))
    )
    head_step, head_cost = station.head_costs() if station else (1.0, np.zeros((2, 3)))
    none = np.zeros(0, np.int64)
    every = network.pipes if problem.front == "resilience" else none
    required = network.elevation + np.maximum(low[0], 0) / network.pressure_per_head
    mode = designs.HOLDS_PRESSURE if station and station.lifted.any() else designs.HOLDS_FLOW
    demand = max(float(np.abs(network.total_demand(times.period_starts)).max()), 1e-3)
    return DesignSpec(
        apis=np.array([project.api for project in runs.projects]),
        duration=times.duration,
        most_steps=4 * (times.duration // times.hydraulic_step)
        + 4 * len((problem.today or problem.model.replay()).time)
        + 1,
        accuracy=network.accuracy,
        units=np.array([units.factor(name) for name in ("pressure", "velocity", "length", "flow")], float),
        case_time=np.array([case.time for case in cases], np.int64),
        case_levels=runs.levels,
        case_closed=runs.closed,
        case_draw=runs.base_draws,
        case_limits_pipes=np.array([case.limits_pipes for case in cases]),
        load=runs.loads,
        load_residual=np.array([cases[at].residual[node] if node != NO_HYDRANT else 0.0 for at, node, _ in runs.loads]),
        binds=always_binding(problem),
        stateful=runs.elements,
        states=runs.states,
        pipe_link=choices.pipes,
        pipe_group=choices.group,
        pipe_ends=network.ends[choices.pipes],
        pipe_minor_loss=network.minor_loss[choices.pipes],
        pipe_switched=choices.switched,
        applied=np.full(len(choices.pipes), -1, np.int64),
        diameter=choices.diameter / units.factor("diameter"),
        roughness=choices.roughness,
        pressure_class=choices.pressure_class,
        has_classes=bool(np.isfinite(choices.pressure_class).any()),
        group_cost=choices.capital * life.capital_recovery,
        watched_node=np.flatnonzero(watched),
        min_pressure=low,
        max_pressure=high,
        watched_link=np.column_stack([links, sized[links]]),
        min_velocity=problem.pipe_bounds.min_velocity,
        max_velocity=problem.pipe_bounds.fastest(network, diameter, roughness),
        empty_level=np.array([tank.minimum + EMPTY_MARGIN for tank in network.tanks], float),
        least_recovery=service.least_recovery - _TOLERANCE_USED * service.tolerance,
        per_recovery=_PER_DEMAND / demand if service.steady else _PER_LEVEL,
        least_flow=service.least_flow,
        excused_hours=np.concatenate([service.empty_hours, service.off_curve_hours]),
        pump_link=np.array([network.link_at[name] for name in service.pumps], np.int64),
        power_cost=np.array([life.per_peak_kw, life.per_mean_kw]),
        station_mode=mode if station else designs.NO_STATION,
        station_ends=station.ends.copy() if station else none,
        station_link=station.links if station else none,
        design_flow=station.flow if station else 1.0,
        lifted=station.lifted if station else np.zeros(len(network.node_ids), bool),
        head_step=head_step,
        head_cost=head_cost,
        all_pipes=np.column_stack([network.ends[every], sized[every]]),
        all_diameters=network.diameter[every] / units.factor("diameter"),
        required_head=np.where(network.node_kind == codes.JUNCTION, required, np.nan) / units.factor("length"),
        sizes_at=np.zeros((len(network.node_ids), 3)),
        pressure=np.zeros(len(network.node_ids)),
        faults=np.zeros((len(network.tanks) + len(service.pumps), 3)),
        figures=np.zeros(7),
    )
