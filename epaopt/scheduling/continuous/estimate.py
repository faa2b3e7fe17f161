"""How much is left to save, and which limits cost most."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.plans import COST, UNSOLVED
from epaopt.scheduling.continuous.linear_model import LinearModel, Step
from epaopt.scheduling.continuous.sensitivities import SensitivityAnalysis
from epaopt.scheduling.continuous.tuning import TUNING
from epaopt.scheduling.evaluation.candidate import Candidate
from epaopt.scheduling.evaluation.evaluator import Evaluator, passes
from epaopt.scheduling.evaluation.penalties import hourly_costs, violation_prices
from epaopt.scheduling.evaluation.switching import todays_plan
from epaopt.scheduling.problem.problem import Problem

_MOST_LIMITS = 5
_WORTH_TELLING = 1e-3  # of the cost, for a unit of the limit
_MOST_PENALTY = 0.2  # of the cost
_MOST_SECONDS = 5.0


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
    """A solution for each pump and tank in each hour."""
    today = problem.today.replay()
    causes = len(problem.pumps) + len(today.network.tanks)
    return today.seconds / max(len(today.time), 1) * causes * problem.horizon / HOUR


def estimate(problem: Problem, plan: np.ndarray | None) -> Estimate | None:
    """The optimum when pumps may run for any share of each block, on the linear model about a plan or today.

    It is no bound, since the model is linear and EPANET is not.
    None for level control and varying speeds, and where EPANET does not finish the plan's run.
    """
    if not problem.pumps or not problem.only_switches:
        return None
    plan = todays_plan(replace(problem, earlier=None)) if plan is None else plan
    halt, runs = np.zeros(1, np.int8), passes(problem)[:1]
    evaluator, analysis = Evaluator(problem, runs, halt), SensitivityAnalysis(problem, runs[0].spec, halt)
    candidate = Candidate(plan, evaluator.run_all(plan))
    evaluator.close()
    if candidate.outcome[0, UNSOLVED] > 0:
        return None
    margins, slopes = analysis.margins(plan, runs), analysis.slopes(plan, runs[0])
    if margins is None or slopes is None:
        return None
    weights = TUNING.late_penalty * violation_prices(problem, hourly_costs(problem))
    model = LinearModel(problem, runs[0].spec, analysis.blocks, candidate, margins, slopes)
    if (relaxed := model.relax(Step(weights, caution=0.0), _MOST_SECONDS)) is None:
        return None
    cost = candidate.outcome[0, COST]
    if relaxed.penalty > _MOST_PENALTY * abs(cost) or relaxed.cost_change < -abs(cost):
        return None  # the linear model has left the range in which it means anything
    limits = [
        BindingLimit(*name, saving) for name, saving in relaxed.prices.items() if saving > _WORTH_TELLING * abs(cost)
    ]
    return Estimate(float(cost + relaxed.cost_change), sorted(limits, key=lambda limit: -limit.saving)[:_MOST_LIMITS])
