"""Rounds of descents: from given plans, from the best so far, and afresh from today's operation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.candidate import Candidate
from epaopt.scheduling.simulate.evaluator import holds
from epaopt.scheduling.simulate.penalties import hourly_costs, violation_prices
from epaopt.scheduling.simulate.plans import plan_of, resampled, sound_plans, todays_plan
from epaopt.scheduling.solvers.continuous.descender import Descender, Task
from epaopt.scheduling.solvers.continuous.descent import Descent
from epaopt.scheduling.solvers.continuous.estimate import least_cost
from epaopt.scheduling.solvers.continuous.tuning import RELAXATION, ROUNDS, SHIFTING
from epaopt.scheduling.solvers.solver import Found
from epaopt.search.allowance import Allowance
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers

_RELAXED = "relaxed"  # the stage under which a budget keeps the relaxation's plan
_KEPT_PLANS = 4
_DESCENTS_PER_TASK = 12


def relax(problem: Problem, budget: Budget) -> tuple[np.ndarray, np.ndarray] | None:
    """The relaxation's plan, and by how much each tank ends under its target there. `solve` goes on from that plan."""
    kept = _kept_relaxation(problem, budget)
    with open_workers(partial(Descender, problem, False), budget) as workers:
        workers.prepare(Descender.compile)
        budget.start()
        steps = 0 if kept else _relaxed_steps(problem, budget)
        descent = Descent(kept[0] if kept else _todays(problem), RELAXATION.first_region, steps)
        evaluations_left = budget.max_evaluations and budget.max_evaluations - budget.evaluations
        allowance = Allowance(RELAXATION.longest_relaxation * (budget.seconds - budget.elapsed), evaluations_left)
        results = workers.map(Descender.relax, [Task([descent], (budget.seed,), allowance, allowance.seconds)])
    if not results or budget.halt[0]:
        return None
    ((relaxed, shortfall, evaluations),) = results
    budget.evaluations += 0 if kept else evaluations
    budget.archive.keep(_RELAXED, lambda: [relaxed.plan])
    return relaxed.plan, shortfall


def solve(problem: Problem, starts: Sequence[Policy], budget: Budget) -> Found:
    weights, given = violation_prices(problem, hourly_costs(problem)), [plan_of(problem, start) for start in starts]
    random = np.random.default_rng([budget.seed, budget.evaluations])
    is_slow = bool(budget.max_evaluations) or steps_afforded(problem, budget) < ROUNDS.steps_for_two_lanes
    two_threads = is_slow and budget.workers > 1 and not budget.cluster
    check_seconds = problem.run_seconds / 2
    pool: list[Candidate] = []
    with open_workers(partial(Descender, problem, two_threads), budget) as workers:
        workers.prepare(Descender.compile)
        budget.start()
        steps, fruitless_rounds = _relaxed_steps(problem, budget), 0
        queue = _first_descents(problem, budget, given, steps)
        while not budget.stage_over and fruitless_rounds < ROUNDS.fruitless_rounds:
            allowances, tasks = _allowances(budget, is_slow), []
            to_beat = pool[0].worth if pool and holds(pool[0].outcome) else math.inf
            for lane, allowance in enumerate(allowances):
                fresh = [_restart(problem, pool, given, steps, random) for _ in range(_DESCENTS_PER_TASK)]
                descents, seeds = [*queue[lane :: len(allowances)], *fresh], (budget.seed, budget.evaluations, lane)
                tasks.append(Task(descents, seeds, allowance, budget.seconds - budget.elapsed, to_beat, check_seconds))
            reports = workers.map(Descender.descend, tasks)
            budget.evaluations += sum(report.evaluations for report in reports)
            queue, before = [report.unfinished for report in reports if report.unfinished], pool[:1]
            pool += [report.best for report in reports if report.best]
            pool = sorted(pool, key=lambda candidate: candidate.rank(weights))[:_KEPT_PLANS]
            for candidate in pool[:1]:
                budget.archive.offer(
                    candidate.penalty(weights), candidate.cost, candidate.plan, candidate.shortfall_cost
                )
            if any(report.is_late for report in reports):
                budget.stop("time_limit")
            fruitless_rounds = fruitless_rounds + 1 if pool[:1] == before else 0
            if not fruitless_rounds and not budget.stage_over and _is_closed(problem, pool[0]):
                break
    return Found.of(problem, [*(candidate.plan for candidate in pool), *given[:1]])


def _first_descents(problem: Problem, budget: Budget, starts: list[np.ndarray], steps: int) -> list[Descent]:
    if starts:
        return [Descent(start, SHIFTING.polishing_radius, clearance_factor=1.0) for start in starts]
    if kept := _kept_relaxation(problem, budget):
        return [Descent(kept[0], 0.0, relaxed_steps=0)]
    return [Descent(_todays(problem), RELAXATION.first_region, steps)]


def _allowances(budget: Budget, is_slow: bool) -> list[Allowance]:
    """Where steps are few, a descent has two workers' time. A search that has to be repeatable has one lane."""
    share = min(budget.patience, 1.0 if is_slow else ROUNDS.round_share)
    allowances = budget.allowances(share, ROUNDS.least_round_steps)
    if budget.max_evaluations:
        return [replace(first, evaluations=sum(one.evaluations or 0 for one in allowances)) for first in allowances[:1]]
    return allowances[: max(len(allowances) // 2, 1)] if is_slow and not budget.cluster else allowances


def _is_closed(problem: Problem, best: Candidate) -> bool:
    """Whether the relaxation has next to nothing left to save."""
    found = least_cost(problem, best.plan) if holds(best.outcome) else None
    return found is not None and abs(best.cost - found) <= ROUNDS.closed_gap * abs(best.cost)


def _todays(problem: Problem) -> np.ndarray:
    return todays_plan(problem.with_slot(RELAXATION.slot))


def _kept_relaxation(problem: Problem, budget: Budget) -> list[np.ndarray]:
    return sound_plans(problem.with_slot(RELAXATION.slot), budget.archive.kept(_RELAXED))[:1]


def _restart(
    problem: Problem, pool: list[Candidate], starts: list[np.ndarray], steps: int, random: np.random.Generator
) -> Descent:
    """On the relaxation, with a trust region of any size: from the best plan, or from today's operation."""
    known = [candidate.plan for candidate in pool[:1]] or starts[:1]
    keeps_crossings = random.random() < ROUNDS.conservatism
    if known and random.random() < ROUNDS.elitism:
        plan = resampled(known[0], problem, problem.slot, RELAXATION.slot)
        return Descent(
            plan,
            RELAXATION.least_region * ROUNDS.warm_spread ** random.random(),
            steps,
            keeps_crossings=keeps_crossings,
        )
    return Descent(
        _todays(problem),
        RELAXATION.first_region * ROUNDS.fresh_spread ** -random.random(),
        steps,
        keeps_crossings=keeps_crossings,
    )


def steps_afforded(problem: Problem, budget: Budget) -> float:
    """By the whole budget, roughly."""
    return budget.max_evaluations or budget.seconds / max(problem.run_seconds, 1e-3)


def _relaxed_steps(problem: Problem, budget: Budget) -> int:
    return int(np.clip(RELAXATION.share * steps_afforded(problem, budget), *RELAXATION.steps))
