"""How much is left to save, and which limits cost most."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.switching import todays_plan
from epaopt.scheduling.solvers.continuous.runs import resampled
from epaopt.scheduling.solvers.continuous.stepper import relaxed_stepper
from epaopt.scheduling.solvers.continuous.tuning import TUNING

_MOST_LIMITS = 5
_WORTH_TELLING = 1e-3  # of the cost, for a unit of the limit
_MOST_PENALTY = 0.2  # of the cost
_RUNS = 3  # of today's operation, which take about as long as an estimate


@dataclass(frozen=True)
class BindingLimit:
    """Easing `limit` at `element` by one `unit` saves about `saving` over the run."""

    limit: str
    element: str
    unit: str
    saving: float


@dataclass(frozen=True)
class Estimate:
    least_cost: float
    binding: list[BindingLimit]


def estimating_seconds(problem: Problem) -> float:
    return _RUNS * problem.today.replay().seconds


def estimate(problem: Problem, plan: np.ndarray | None) -> Estimate | None:
    """The optimum when pumps may run for any share of each block, on the linear model about a plan or today.

    It is no bound, since the model is linear and EPANET is not. Against today's operation it is like for like:
    water that today's run leaves in a tank has its price.
    None for level control, and where EPANET does not finish the plan's run.
    """
    if not problem.pumps or problem.triggers:
        return None
    is_priced = plan is None and problem.has_default_end
    wished_end = problem.today.replay().final_level if is_priced else None
    stepper = relaxed_stepper(
        replace(problem, earlier=None, wished_end=wished_end), np.zeros(1, np.int8), as_reported=True
    )
    try:
        plan = (
            todays_plan(stepper.problem)
            if plan is None
            else resampled(plan, problem.slot, TUNING.relaxed_slot, problem.horizon)
        )
        at = stepper.judge(plan)
        optimum = stepper.optimum(at) if at.margins.completed else None
    finally:
        stepper.close()
    cost = at.margins.cost
    if optimum is None or optimum.penalty > _MOST_PENALTY * abs(cost) or optimum.cost_change < -abs(cost):
        return None  # the linear model has left the range in which it means anything
    limits = [
        BindingLimit(*name, saving) for name, saving in optimum.prices.items() if saving > _WORTH_TELLING * abs(cost)
    ]
    return Estimate(cost + optimum.cost_change, sorted(limits, key=lambda limit: -limit.saving)[:_MOST_LIMITS])
