"""How much is left to save, and which limits cost most."""

from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.model import side_by_side
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.plans import resampled, todays_plan
from epaopt.scheduling.solvers.continuous.stepper import Optimum, relaxed_stepper
from epaopt.scheduling.solvers.continuous.tuning import RELAXATION
from epaopt.service.constraint import Constraint, Origin, StepBound, of_form

ALL = "all"
_PRICED, _TODAYS_LEVEL = (sensors.PRESSURE, sensors.LEVEL), (sensors.LEVEL, Origin.TODAY)
_DEAR = 0.02  # of the cost
_MOST_LIMITS = 5
_WORTH_TELLING = 1e-3  # of the cost, for a unit of the limit
_MOST_PENALTY = 0.2  # of the cost
_RUNS = 3  # of today's operation, which take about as long as an estimate


@dataclass(frozen=True)
class BindingLimit:
    """Easing `limit` at `element` by one `unit` saves about `saving` over the run. The unit `ALL` lifts it whole."""

    limit: str
    element: str
    unit: str
    saving: float


@dataclass(frozen=True)
class Estimate:
    """`dear_defaults` are limits that the user has not set, with the share of the cost that lifting each would save."""

    least_cost: float
    binding: list[BindingLimit]
    dear_defaults: list[tuple[Constraint, float]]

    def without_end_levels(self) -> "Estimate":
        """For a day whose end levels only stand for its repeating."""
        return replace(self, binding=[limit for limit in self.binding if limit.limit != "end_level"])


def estimating_seconds(problem: Problem) -> float:
    day = problem.day or problem
    return _RUNS * day.today.replay().seconds * (1 + len(_liftable(day)))


def least_cost(problem: Problem, plan: np.ndarray | None) -> float | None:
    found = _relaxation(problem, plan)
    return found[0] + found[1].cost_change if found else None


def estimate(
    problem: Problem, plan: np.ndarray | None, factor: float = 1.0, hours: float | None = None
) -> Estimate | None:
    """The optimum when pumps may run for any share of each block, on the linear model about a plan or today.

    It is no bound, since the model is linear and EPANET is not. Money is for a run that is `factor` times as long.
    With `hours`, no pump changes for more of a day.
    """
    if not problem.pumps:
        return None
    liftable = _liftable(problem)
    lifted = [problem.changing(methodcaller("only", partial(_differs, bound))) for bound in liftable]
    found, *others = side_by_side(problem.today, partial(_relaxation, plan=plan, hours=hours), [problem, *lifted])
    if not found:
        return None
    cost, optimum = found
    least, savings, defaults = cost + optimum.cost_change, dict(optimum.prices), []
    for bound, other in zip(liftable, others, strict=True):
        saving = least - (other[0] + other[1].cost_change) if other else 0.0
        if bound.quantity != sensors.LEVEL:  # each tank's level has its own price
            elements = (bound.element(problem.today.network, row) or "" for row in bound.rows)
            savings[bound.name, "; ".join(elements), ALL] = saving
        if bound.origin != Origin.USER and saving > _DEAR * abs(cost):
            defaults.append((bound, saving / abs(cost)))
    dearest = sorted(savings.items(), key=lambda item: -item[1])[:_MOST_LIMITS]
    limits = [BindingLimit(*name, saving * factor) for name, saving in dearest if saving > _WORTH_TELLING * abs(cost)]
    return Estimate(least * factor, limits, list(defaults))


def _liftable(problem: Problem) -> list[StepBound]:
    """The bounds that an option lifts, but for those of which the linear model prices each element."""
    bounds = (bound for bound in of_form(problem.own.constraints, StepBound) if bound.option)
    return [
        bound for bound in bounds if bound.quantity not in _PRICED or (bound.quantity, bound.origin) == _TODAYS_LEVEL
    ]


def _differs(bound: StepBound, other: Constraint) -> bool:
    """Also from the same limit in another case."""
    return (other.name, other.origin, other.option) != (bound.name, bound.origin, bound.option)


def _relaxation(problem: Problem, plan: np.ndarray | None, hours: float | None = None) -> tuple[float, Optimum] | None:
    """The plan's cost, and the optimum about it. Against today's operation, water left in a tank has its price."""
    target_levels = problem.target_levels if problem.is_cyclic else None
    if plan is None and problem.has_default_end:
        target_levels = problem.today.replay().final_level
    relaxed = replace(problem, earlier=None, target_levels=target_levels)
    stepper = relaxed_stepper(relaxed, np.zeros(1, np.int8), as_reported=True)
    try:
        if plan is None:
            at = stepper.judge(todays_plan(stepper.problem))
        else:
            at = stepper.judge(resampled(plan, problem, problem.slot, RELAXATION.slot))
        optimum = stepper.optimum(at, hours) if at.margins.completed else None
    finally:
        stepper.close()
    cost = at.margins.cost
    if optimum and problem.is_cyclic and optimum.cost_change >= 0:
        return cost, optimum  # the plan only saves by what it breaks
    if optimum is None or optimum.penalty > _MOST_PENALTY * abs(cost) or optimum.cost_change < -abs(cost):
        return None  # the linear model has left the range in which it means anything
    return cost, optimum
