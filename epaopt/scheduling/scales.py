"""The sizes of things in a problem, for temperatures and penalties."""

import numpy as np

from epaopt.engine.plans import GAUGES, PUMP_FAULTS, TANKS, UNSOLVED
from epaopt.scheduling.problem import Problem
from epaopt.units import DAY, GRAVITY, HOUR


def hourly_costs(problem: Problem) -> np.ndarray:
    """Roughly what each scheduled pump costs to run for an hour."""
    replay, network = problem.unchanged.replay(), problem.unchanged.network
    prices = np.abs(problem.objective_prices(np.arange(0, problem.horizon, max(problem.horizon // 200, 1)))).mean(
        axis=0
    )
    costs = []
    for at in problem.pumps:
        curve, seen = network.pumps[at].head_curve, replay.power[replay.on[:, at] & ~replay.starved, at]
        rated = GRAVITY * curve.prod(axis=1).max() / 0.75 if len(curve) else 10.0
        power = float(np.median(seen)) if seen.any() else rated
        costs.append(power * (prices[at] + problem.demand_charge * HOUR / problem.horizon) + problem.start_cost / 8)
    return np.maximum(costs, 1e-3 * max(costs) or 1.0)


def violation_prices(problem: Problem, hourly: np.ndarray) -> np.ndarray:
    """Starting prices of violations. A tank's metre is priced by its share of a day's pumping."""
    network = problem.unchanged.network
    depth = np.array([max(tank.maximum - tank.minimum, 0.1) for tank in network.tanks])
    volume = np.array([tank.volumes[-1] for tank in network.tanks])
    day = max(DAY * sum(max(demand.base, 0) for demand in network.demands), volume.sum() / 4, 1e-9)
    per_metre = 12 * hourly.sum() * np.maximum(volume / day, 0.01) / depth
    weights = np.concatenate([np.zeros(TANKS), per_metre, per_metre])
    weights[[UNSOLVED, GAUGES, PUMP_FAULTS]] = hourly.sum() * np.array([4, 0.1, 0.3])
    return weights
