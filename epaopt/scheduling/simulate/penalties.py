"""The sizes of things in a problem, for temperatures and penalties."""

import numpy as np

from epaopt.base.units import DAY, GRAVITY, HOUR
from epaopt.engine.plans import GUARDS, PUMP_FAULTS, QUANTITIES, SERVICE, TANKS, UNSOLVED
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.run_spec import leading_sensors

# What a unit of each kind of violation costs at first, in hours of running all pumps
_HOURS_OF_PUMPING = {UNSOLVED: 4, QUANTITIES: 0.1, PUMP_FAULTS: 0.3, GUARDS: 1, SERVICE: 1}
_VALVE_SHARE = 0.3  # of a pump
_INTEGRAL_HOURS = 0.5
_PUMPING_HOURS = 12  # in a day
_LEAST_TANK_SHARE = 0.01  # of a day's demand
_USUAL_EFFICIENCY, _USUAL_KW, _USUAL_RUN_HOURS = 0.75, 10.0, 8  # for a pump that today's run says nothing of


def hourly_costs(problem: Problem) -> np.ndarray:
    """Roughly what each scheduled pump costs to run for an hour, and then what an hour of each valve matters."""
    replay, network = problem.unchanged.replay(), problem.unchanged.network
    prices = np.abs(problem.prices_at(np.arange(0, problem.horizon, max(problem.horizon // 200, 1)))).mean(axis=0)
    costs = []
    for at in problem.pumps:
        curve, seen = network.pumps[at].head_curve, replay.power[replay.on[:, at] & ~replay.starved, at]
        rated = GRAVITY * curve.prod(axis=1).max() / _USUAL_EFFICIENCY if len(curve) else _USUAL_KW
        power = float(np.median(seen)) if seen.any() else rated
        lines = zip(problem.charges, problem.charge_lines, strict=True)
        per_kw = sum(line.per_kw for charge, line in lines if charge.meter.pumps[at] and charge.peak_so_far is None)
        peak_price = per_kw * HOUR / problem.horizon
        costs.append(power * (prices[at] + peak_price) + problem.start_cost / _USUAL_RUN_HOURS)
    costs += [_VALVE_SHARE * np.mean(costs)] * len(problem.valves)
    return np.maximum(costs, 1e-3 * max(costs) or 1.0)


def violation_prices(problem: Problem, hourly: np.ndarray) -> np.ndarray:
    """Starting prices of violations. A tank's metre is priced by its share of a day's pumping."""
    network = problem.unchanged.network
    depth = np.array([max(tank.depth, 0.1) for tank in network.tanks])
    volume = np.array([tank.volumes[-1] for tank in network.tanks])
    day = max(DAY * sum(max(demand.base, 0) for demand in network.demands), volume.sum() / 4, 1e-9)
    per_metre = _PUMPING_HOURS * hourly.sum() * np.maximum(volume / day, _LEAST_TANK_SHARE) / depth
    per_integral = np.full(len(leading_sensors(problem)), _INTEGRAL_HOURS * hourly.sum())
    weights = np.concatenate([np.zeros(TANKS), per_metre, per_metre, per_integral])
    for kind, hours in _HOURS_OF_PUMPING.items():
        weights[kind] = hours * hourly.sum()
    return weights
