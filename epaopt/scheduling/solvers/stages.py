"""Hard problems are reached through easier ones, each starting from the last one's answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.plans import UNSOLVED
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import is_continuous, is_fine, is_large
from epaopt.scheduling.simulate.evaluator import Evaluator, passes
from epaopt.scheduling.simulate.penalties import hourly_costs, violation_prices
from epaopt.scheduling.simulate.switching import sound_plans
from epaopt.scheduling.solvers.annealing import search as annealing
from epaopt.scheduling.solvers.annealing.spares import SpareEntries
from epaopt.scheduling.solvers.continuous import search as continuous
from epaopt.scheduling.solvers.level_control import search as level_control
from epaopt.search.budget import Budget

_COARSE_SHARE, _PLAIN_SHARE = 0.3, 0.25
_COARSER, _COARSE_SLOTS = 6, (600, 1800)  # times a fine step, and the least and most seconds that this may come to
_ANNEALED_SHARE, _SHIFTED_SHARE = 0.45, 0.6  # of the budget, at which these stages end
_ADDED_SCENARIOS = 2  # at a time
_SCENARIO_STAGES = (0.5, 0.7, 0.85, 1.0)  # the shares of the budget at which they end


@dataclass(frozen=True, eq=False)
class Found:
    """`plain` are the best plans for the demand as modelled, where `plans` are made for scenarios too.

    `bound` is a cost that no plan can beat, on the method's own model.
    """

    plans: list[np.ndarray]
    plain: Sequence[np.ndarray] = ()
    bound: float | None = None


def search(problem: Problem, budget: Budget, run_seconds: float, until: float = 1.0) -> Found:
    if problem.scenarios is None:
        return Found(_refined(problem, budget, run_seconds, "plans", until))
    plain = _refined(replace(problem, scenarios=None), budget, run_seconds, "plain", _PLAIN_SHARE * until)
    plans, active = plain, ()
    # The search only ever sees the scenarios that an earlier answer failed worst.
    for end in _SCENARIO_STAGES:
        if budget.given_up:
            break
        failures = scenario_penalties(problem, plans[:1], problem.scenarios.design, budget.halt).sum(axis=0)
        worst = [at for at in np.argsort(-failures).tolist() if failures[at] > 0 and at not in active]
        added = worst if active else range(len(failures))  # the first two are the steady extremes
        active = (*active, *added[:_ADDED_SCENARIOS])
        budget.begin("plans", end * until)
        method = continuous if is_continuous(problem) else annealing
        plans = method.search(
            replace(problem, active=active), budget, run_seconds, [*budget.kept("plans")[:1], *plans[:1]]
        )
    return Found(plans, plain)


def _refined(problem: Problem, budget: Budget, run_seconds: float, name: str, until: float) -> list[np.ndarray]:
    """A small model with a fine step is annealed at a coarser one, shifted in continuous time, and annealed again."""
    starts = sound_plans(problem, budget.kept(name))
    if is_continuous(problem):
        budget.begin(name, until, same_question=bool(starts))
        return continuous.search(problem, budget, run_seconds, starts)
    if problem.triggers and is_large(problem):
        budget.begin(name, until)
        return level_control.search(problem, budget, run_seconds, starts)
    spares = SpareEntries()
    if not is_fine(problem):
        return _annealed(problem, budget, run_seconds, name, until, spares)
    if not starts:
        stride = _stride(problem, int(np.clip(_COARSER * problem.slot, *_COARSE_SLOTS)))
        coarse = replace(problem, slot=stride * problem.slot)
        plans = _annealed(
            coarse, budget, run_seconds, f"annealed {name}", _ANNEALED_SHARE * until, spares, first_slot=coarse.slot
        )
        budget.begin(f"shifted {name}", _SHIFTED_SHARE * until, same_question=True)
        starts = [*budget.kept(f"shifted {name}")[:1], *(_spread(problem, plan, stride) for plan in plans[:2])]
        starts = continuous.search(problem, budget, run_seconds, starts)
    budget.begin(name, until, same_question=True)
    return annealing.search(problem, budget, run_seconds, starts, spares)


def _annealed(
    problem: Problem,
    budget: Budget,
    run_seconds: float,
    name: str,
    until: float,
    spares: SpareEntries,
    first_slot: int = HOUR,
) -> list[np.ndarray]:
    """First in longer slots and at one speed. That answer stays in the running, so more freedom never does worse."""
    stride = 1 if problem.triggers else _stride(problem, first_slot)
    starts = sound_plans(problem, budget.kept(name))
    if not starts and (stride > 1 or problem.top.max() > 1):
        coarse = replace(problem, slot=stride * problem.slot, speeds=problem.speeds[:, [0, -1]])
        if not (plans := sound_plans(coarse, budget.kept(name))):  # an earlier attempt may have left some
            budget.begin(f"coarse {name}", _COARSE_SHARE * until)
            plans = annealing.search(coarse, budget, run_seconds, budget.kept(f"coarse {name}"), spares)
        starts = [_spread(problem, plan, stride) for plan in plans]
    budget.begin(name, until, same_question=bool(starts))
    return annealing.search(problem, budget, run_seconds, starts, spares)


def _stride(problem: Problem, seconds: int) -> int:
    """The slots in a coarser step of about so many seconds, on whose edges outages begin and end."""
    edges = [edge for _, *span in problem.rules.runs.outages for edge in span]
    strides = range(max(1, seconds // problem.slot), 1, -1)
    return next((stride for stride in strides if not any(edge % (stride * problem.slot) for edge in edges)), 1)


def _spread(problem: Problem, coarse: np.ndarray, stride: int) -> np.ndarray:
    return (np.repeat(coarse, stride, axis=1)[:, : problem.slots] * problem.top[:, None]).astype(np.uint8)


def scenario_penalties(
    problem: Problem, plans: list[np.ndarray], scenarios: np.ndarray, halt: np.ndarray
) -> np.ndarray:
    """By plan and scenario: how badly the plan breaks the limits in EPANET, at the model's own step."""
    prices = violation_prices(problem, hourly_costs(problem))[UNSOLVED:]
    evaluator = Evaluator(problem, passes(problem), halt)
    batch = np.array(plans, np.uint8).reshape(-1, *problem.shape)
    outcomes = [evaluator.run_pass(batch, evaluator.passes[0]._replace(demand=factors)) for factors in scenarios]
    evaluator.close()
    return (np.maximum(np.array(outcomes)[:, :, UNSOLVED:], 0) @ prices).T
