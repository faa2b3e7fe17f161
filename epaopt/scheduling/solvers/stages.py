"""Hard problems are reached through easier ones, each starting from the last one's answer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.plans import UNSOLVED
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import is_continuous, is_fine
from epaopt.scheduling.simulate.evaluator import Evaluator, passes
from epaopt.scheduling.simulate.penalties import hourly_costs, violation_prices
from epaopt.scheduling.simulate.plans import plan_of
from epaopt.scheduling.solvers.annealing import search as annealing
from epaopt.scheduling.solvers.annealing.spares import SpareEntries
from epaopt.scheduling.solvers.continuous import search as continuous
from epaopt.scheduling.solvers.solver import Found, kept_policies
from epaopt.search.budget import Budget
from epaopt.service.constraint import of_form
from epaopt.service.switching import Outage

_COARSE_SHARE, _PLAIN_SHARE = 0.3, 0.25
_COARSER, _COARSE_SLOTS = 6, (600, 1800)  # times a fine step, and the least and most seconds that this may come to
_ANNEALED_SHARE, _SHIFTED_SHARE = 0.45, 0.6  # of the budget, at which these stages end
_ADDED_SCENARIOS = 2  # at a time
_SCENARIO_STAGES = (0.5, 0.7, 0.85, 1.0)  # the shares of the budget at which they end


def solve(problem: Problem, starts: Sequence[Policy], budget: Budget, until: float = 1.0) -> Found:
    """A timetable for one horizon, by annealing and by descent, within the share `until` of the budget."""
    if problem.scenarios is None:
        return Found(_refined(problem, starts, budget, "plans", until))
    plain = _refined(replace(problem, scenarios=None), starts, budget, "plain", _PLAIN_SHARE * until)
    policies, active = plain, ()
    # The search only ever sees the scenarios that an earlier answer failed worst.
    for end in _SCENARIO_STAGES:
        if budget.given_up:
            break
        failures = _scenario_penalties(problem, policies[:1], problem.scenarios.design, budget.halt).sum(axis=0)
        worst = [at for at in np.argsort(-failures).tolist() if failures[at] > 0 and at not in active]
        added = worst if active else range(len(failures))  # the first two are the steady extremes
        active = (*active, *added[:_ADDED_SCENARIOS])
        budget.begin("plans", end * until)
        method = continuous if is_continuous(problem) else annealing
        starts = [*kept_policies(problem, budget, "plans")[:1], *policies[:1]]
        policies = method.solve(replace(problem, active=active), starts, budget).policies
    return Found(policies, plain)


def _refined(problem: Problem, starts: Sequence[Policy], budget: Budget, name: str, until: float) -> list[Policy]:
    """A small model with a fine step is annealed at a coarser one, shifted in continuous time, and annealed again."""
    starts = [*kept_policies(problem, budget, name), *starts]
    if is_continuous(problem):
        budget.begin(name, until, same_question=bool(starts))
        return continuous.solve(problem, starts, budget).policies
    spares = SpareEntries()
    if not is_fine(problem):
        return _annealed(problem, starts, budget, name, until, spares)
    if not starts:
        coarse = _coarser(problem, int(np.clip(_COARSER * problem.slot, *_COARSE_SLOTS)))
        annealed = kept_policies(coarse, budget, stage := f"annealed {name}")
        annealed = _annealed(coarse, annealed, budget, stage, _ANNEALED_SHARE * until, spares, first_slot=coarse.slot)
        budget.begin(stage := f"shifted {name}", _SHIFTED_SHARE * until, same_question=True)
        starts = continuous.solve(problem, [*kept_policies(problem, budget, stage)[:1], *annealed[:2]], budget).policies
    budget.begin(name, until, same_question=True)
    return annealing.solve(problem, starts, budget, spares).policies


def _annealed(
    problem: Problem,
    starts: Sequence[Policy],
    budget: Budget,
    name: str,
    until: float,
    spares: SpareEntries,
    first_slot: int = HOUR,
) -> list[Policy]:
    """First in longer slots and at one speed. That answer stays in the running, so more freedom never does worse."""
    coarse = _coarser(problem, first_slot)
    if not starts and (coarse.slot > problem.slot or problem.top.max() > 1):
        coarse = replace(coarse, decisions=replace(coarse.decisions, speeds=problem.speeds[:, [0, -1]]))
        if not (found := kept_policies(coarse, budget, name)):  # an earlier attempt may have left some
            budget.begin(stage := f"coarse {name}", _COARSE_SHARE * until)
            found = annealing.solve(coarse, kept_policies(coarse, budget, stage), budget, spares).policies
        starts = [_at_top_speed(problem, policy) for policy in found]
    budget.begin(name, until, same_question=bool(starts))
    return annealing.solve(problem, starts, budget, spares).policies


def _coarser(problem: Problem, seconds: int) -> Problem:
    """With a step of about so many seconds, on whose edges outages begin and end."""
    edges = [edge for outage in of_form(problem.own.constraints, Outage) for edge in (outage.start, outage.end)]
    slots = range(seconds // problem.slot * problem.slot, problem.slot, -problem.slot)
    return problem.with_slot(next((slot for slot in slots if not any(edge % slot for edge in edges)), problem.slot))


def _at_top_speed(problem: Problem, policy: Policy) -> Policy:
    return problem.policy((plan_of(problem, policy) > 0) * problem.top[:, None])


def _scenario_penalties(
    problem: Problem, policies: list[Policy], scenarios: np.ndarray, halt: np.ndarray
) -> np.ndarray:
    """By policy and scenario: how badly it breaks the limits in EPANET, at the model's own step."""
    prices = violation_prices(problem, hourly_costs(problem))[UNSOLVED:]
    evaluator = Evaluator(problem, passes(problem), halt)
    batch = np.array([plan_of(problem, policy) for policy in policies], np.uint8).reshape(-1, *problem.shape)
    outcomes = [evaluator.run_pass(batch, evaluator.passes[0]._replace(demand=factors)) for factors in scenarios]
    evaluator.close()
    return (np.maximum(np.array(outcomes)[:, :, UNSOLVED:], 0) @ prices).T
