"""A saving, like for like: water that one run leaves in the tanks and the other does not has to be pumped some day."""

import numpy as np

from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.problem import Problem
from epaopt.service.audit import audit
from epaopt.service.worth import lifting_costs


def borrowed_volumes(problem: Problem, plan: Replay) -> np.ndarray:
    """By tank: the m³ that it ends with under the plan, less those that it ends with today."""
    return audit(plan).stored - audit(problem.unchanged.replay()).stored


def borrowed_value(problem: Problem, plan: Replay) -> float:
    """Each tank's water is worth what it costs today's operation to lift it there.

    A pump that today barely moves water makes that a vast figure. So where the plan lifts water into a tank with less
    energy, today's prices are paid for the plan's energy. Where today lifts none, the plan's own cost counts.
    """
    today, no_prices = problem.today.replay(), np.zeros(len(problem.source_prices))
    if not today.network.tanks:
        return 0.0
    todays_cost, plans_cost = (lifting_costs(run, problem.energy.by_pump(run), no_prices) for run in (today, plan))
    todays_energy, plans_energy = (lifting_costs(run, run.energy, no_prices) for run in (today, plan))
    todays_water, plans_water = (lifting_costs(run, 0 * run.energy, problem.source_prices) for run in (today, plan))
    fed_today, fed_by_plan = (run.hours @ np.maximum(run.inflow, 0) > 0 for run in (today, plan))
    is_leaner = fed_by_plan & (plans_energy < todays_energy)
    leaner = np.divide(plans_energy, todays_energy, out=np.ones(len(is_leaner)), where=is_leaner)
    by_plan = fed_by_plan & ~(fed_today & (todays_energy > 0))
    worth = np.where(by_plan, plans_cost + plans_water, todays_cost * leaner + todays_water)
    return float(worth @ borrowed_volumes(problem, plan))


def break_even(problem: Problem) -> float:
    """About what a plan that ends at its target levels may cost, and still save."""
    today = problem.today.replay()
    if not problem.has_default_end:
        return problem.objective(today)
    targets = (
        problem.end_levels if problem.target_levels is None else np.maximum(problem.end_levels, problem.target_levels)
    )
    levels = zip(today.network.tanks, targets, today.final_level, strict=True)
    borrowed = np.array([tank.volume(target) - tank.volume(level) for tank, target, level in levels])
    return (
        problem.objective(today) + lifting_costs(today, problem.energy.by_pump(today), problem.source_prices) @ borrowed
    )
