"""A problem as the arrays that the compiled loop takes."""

import numpy as np

from epaopt.engine import codes, sensors
from epaopt.engine import design_spec as s
from epaopt.engine.design_spec import DesignSpec
from epaopt.engine.load_spec import NONE
from epaopt.engine.replay import EMPTY_MARGIN
from epaopt.service.constraint import LOWER, UPPER, EndBound, fault_hours, of_form, step_bound
from epaopt.service.loads import LoadRuns
from epaopt.sizing.problem.problem import Problem
from epaopt.sizing.problem.service import recovery_tolerance

_PER_LEVEL = 5.0  # m of pressure that weigh as much as a metre in a tank
_PER_DEMAND = 50.0  # and as much as a flow of the whole demand
_TOLERANCE_KEPT = 0.5  # for the second engine
_HURRIED_MARGIN = 0.01  # m, since a solution then depends a little on the one before it
_NO_LINKS = np.zeros(0, np.int64)


def build_spec(problem: Problem, runs: LoadRuns) -> DesignSpec:
    network = problem.model.network
    sized = np.full(len(network.link_ids), -1)
    sized[problem.choices.pipes] = np.arange(len(problem.choices.pipes))
    per_flow = _PER_DEMAND / max(float(np.abs(network.total_demand(network.times.period_starts)).max()), 1e-3)
    return DesignSpec(
        apis=np.array([project.api for project in runs.projects]),
        duration=network.times.duration,
        most_steps=problem.most_steps,
        units=s.Units(*(float(network.units.factor(name)) for name in s.Units._fields)),
        pipes=_pipes(problem),
        bounds=_bounds(problem, sized, per_flow),
        service=_service(problem, per_flow),
        station=_station(problem),
        resilience=_resilience(problem, sized),
        loads=runs.spec,
        governing=_governing(problem, runs),
        pressure=np.zeros(len(network.node_ids)),
        figures=np.zeros(s.FIGURES),
    )


def _pipes(problem: Problem) -> s.SizedPipes:
    network, choices = problem.model.network, problem.choices
    return s.SizedPipes(
        link=choices.pipes,
        group=choices.group,
        ends=network.ends[choices.pipes],
        minor_loss=network.minor_loss[choices.pipes],
        switched=choices.switched,
        applied=np.full(len(choices.pipes), -1, np.int64),
        diameter=choices.diameter / network.units.factor("diameter"),
        roughness=choices.roughness,
        pressure_class=choices.pressure_class,
        has_classes=bool(np.isfinite(choices.pressure_class).any()),
        group_cost=choices.capital * problem.life.capital_recovery,
    )


def _bounds(problem: Problem, sized: np.ndarray, per_flow: float) -> s.Bounds:
    network, choices, cases = problem.model.network, problem.choices, problem.cases
    low, high = (np.array([getattr(case, name) for case in cases]) for name in ("min_pressure", "max_pressure"))
    low[1:] += _HURRIED_MARGIN * problem.has_heavy_loads
    watched = (np.isfinite(low) | np.isfinite(high)).any(axis=0)
    watched[network.ends[choices.pipes]] |= np.isfinite(choices.pressure_class).any()
    watched[[load.hydrant for load in problem.loads if load.hydrant != NONE]] = True
    links = problem.pipe_bounds.links(network)
    diameter, roughness = (
        np.where(sized[links, None] < 0, own[links, None], table[sized[links]])
        for own, table in ((network.diameter, choices.diameter), (network.roughness, choices.roughness))
    )
    least, most = (
        step_bound(problem.service.constraints, sensors.SUPPLY, side, len(network.reservoirs))
        for side in (LOWER, UPPER)
    )
    is_bound = np.isfinite(least) | np.isfinite(most)
    return s.Bounds(
        nodes=np.flatnonzero(watched),
        min_pressure=low,
        max_pressure=high,
        in_service=np.array([case.in_service for case in cases]),
        links=np.column_stack([links, sized[links]]),
        min_velocity=problem.pipe_bounds.min_velocity,
        max_velocity=problem.pipe_bounds.fastest(network, diameter, roughness),
        sources=network.reservoirs[is_bound],
        min_supply=least[is_bound],
        max_supply=most[is_bound],
        per_flow=per_flow,
    )


def _service(problem: Problem, per_flow: float) -> s.Service:
    network, constraints, station = problem.model.network, problem.service.constraints, problem.station
    (recovery,), count = of_form(constraints, EndBound), len(network.pumps)
    kept = np.array([not station or pump.id not in station.pumps for pump in network.pumps], bool)
    of_pumps = np.zeros((count, s.PUMP_FAULTS))
    of_pumps[:, s.BLOCKED] = fault_hours(constraints, sensors.IS_BLOCKED, count)
    of_pumps[:, s.OVERRUN] = fault_hours(constraints, sensors.IS_OVERRUN, count)
    excused = np.append(fault_hours(constraints, sensors.IS_EMPTY, len(network.tanks)), of_pumps[kept])
    trickle = np.array([pump.least_flow for pump in network.pumps], float)
    return s.Service(
        empty_level=np.array([tank.minimum + EMPTY_MARGIN for tank in network.tanks], float),
        least_recovery=recovery.bound + _TOLERANCE_KEPT * recovery_tolerance(network),
        per_recovery=_PER_LEVEL if network.times.duration else per_flow,
        pumps=network.pump_links[kept],
        least_flow=np.maximum(step_bound(constraints, sensors.DELIVERY, LOWER, count), trickle)[kept],
        trickle=trickle[kept],
        excused_hours=excused,
        faults=np.zeros((len(excused), s.SHORT + 1)),
        power_cost=np.array([problem.life.per_peak_kw, problem.life.per_mean_kw]),
    )


def _station(problem: Problem) -> s.Station:
    if (station := problem.station) is None:
        lifted = np.zeros(len(problem.model.network.node_ids), bool)
        return s.Station(s.NO_STATION, _NO_LINKS, _NO_LINKS, 1.0, lifted, 1.0, np.zeros((2, 3)))
    mode = s.HOLDS_PRESSURE if station.lifted.any() else s.HOLDS_FLOW
    return s.Station(mode, station.ends.copy(), station.links, station.flow, station.lifted, *station.head_costs())


def _resilience(problem: Problem, sized: np.ndarray) -> s.Resilience:
    network = problem.model.network
    pipes = network.pipes if problem.front == "resilience" else _NO_LINKS
    required = network.elevation + np.maximum(problem.cases[0].min_pressure, 0) / network.pressure_per_head
    return s.Resilience(
        pipes=np.column_stack([network.ends[pipes], sized[pipes]]),
        diameters=network.diameter[pipes] / network.units.factor("diameter"),
        required_head=np.where(network.node_kind == codes.JUNCTION, required, np.nan) / network.units.factor("length"),
        sizes_at=np.zeros((len(network.node_ids), 3)),
    )


def _governing(problem: Problem, runs: LoadRuns) -> s.Governing:
    """Only the loads of a case that has many are screened."""
    cases = [case for case, _ in problem.loads_by_case]
    return s.Governing(
        case=np.array([problem.cases.index(case) for case in cases], np.int64),
        residual=np.array([case.residual for case in cases], float) + _HURRIED_MARGIN * problem.has_heavy_loads,
        binds=np.array([len(case.loads) == 1 for case in cases], bool),
        worst_state=(problem.likely_worst_states if cases else runs.spec.steps.states).copy(),
    )
