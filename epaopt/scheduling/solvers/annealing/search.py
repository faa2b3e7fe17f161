"""Rounds of annealing runs, some from scratch and some from the best plans so far."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from epaopt.base.units import HOUR
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.candidate import Candidate
from epaopt.scheduling.simulate.evaluator import holds
from epaopt.scheduling.simulate.penalties import hourly_costs, violation_prices
from epaopt.scheduling.simulate.plans import plan_of, todays_plan
from epaopt.scheduling.solvers.annealing.annealer import Annealer, Run
from epaopt.scheduling.solvers.annealing.spares import SpareEntries
from epaopt.scheduling.solvers.annealing.tuning import TUNING
from epaopt.scheduling.solvers.solver import Found
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers

_ALL_TABLES_MEGABYTES = 520.0
_TANKS_PER_TABLE = 6  # a model with more gets a larger one
_LONGEST_FIRST_ROUND = 0.5  # of the budget, however slow the model
_ROUND_CHANGE = (0.2, 3)  # the least and the most that a round's length is multiplied by
_LEAST_GAIN, _LEAST_MENDING = 1e-5, 0.99  # shares of the cost and of the penalty that count as progress


def solve(problem: Problem, starts: Sequence[Policy], budget: Budget, spares: SpareEntries | None = None) -> Found:
    """With no `starts`, it starts from today's operation."""
    hourly, choices = hourly_costs(problem), _choices(problem)
    weights = violation_prices(problem, hourly)
    slot_hours = problem.slot / HOUR
    unit_temperature = hourly.mean() * max(slot_hours, math.sqrt(slot_hours))
    given = [plan_of(problem, start) for start in starts]
    random = np.random.default_rng([budget.seed, budget.evaluations])
    pool: list[Candidate] = []
    wanted_megabytes = TUNING.table_megabytes * max(1, len(problem.today.network.tanks) / _TANKS_PER_TABLE)
    megabytes = min(wanted_megabytes, _ALL_TABLES_MEGABYTES / budget.workers)
    with open_workers(partial(Annealer, problem, megabytes, spares=spares), budget) as workers:
        workers.prepare(Annealer.compile)
        budget.start()
        shortest = _shortest_round(budget, problem.run_seconds)
        share = max(TUNING.first_round, shortest)
        first = improved_at = budget.evaluations
        number, can_cool = 0, False
        while not budget.stage_over:
            runs = []
            allowances = budget.allowances(min(share, budget.patience), TUNING.least_round_evaluations)
            for lane, allowance in enumerate(allowances):
                start = _start(problem, pool, given, lane, random)
                if can_cool and (number + lane) % 2 and budget.stage_share < TUNING.last_restart:
                    hot = TUNING.restart_temperature
                else:
                    hot = TUNING.warm_temperature * TUNING.warm_spread ** random.random()
                temperatures = unit_temperature * hot, TUNING.final_temperature * unit_temperature
                runs.append(Run(start, *temperatures, weights, (budget.seed, budget.evaluations, lane), allowance))
            results = workers.map(Annealer.anneal, runs)
            spent = sum(evaluations for _, evaluations in results)
            before, pool = pool[:1], _merged(pool, [candidate for candidate, _ in results if candidate], weights)
            budget.evaluations += spent
            for candidate in pool[:1]:
                budget.archive.offer(*candidate.rank(weights), candidate.plan)
            if not before or _gain(before[0], pool[0], weights):
                improved_at = budget.evaluations
            elif budget.evaluations - first > 2 * (improved_at - first) + TUNING.patience * choices**2:
                break
            number += 1
            growth = TUNING.round_growth ** min(number, TUNING.growing_rounds)
            wanted = TUNING.evaluations_per_choice * choices * growth * len(runs)
            can_cool = 2 * spent >= TUNING.evaluations_per_choice * choices * len(runs)
            share *= float(np.clip(wanted / max(spent, 1), *_ROUND_CHANGE))
            share = max(min(share, TUNING.longest_round), shortest)
    return Found.of(problem, [*(candidate.plan for candidate in pool), *given[:2]])


def _choices(problem: Problem) -> int:
    """The size of the problem. A speed counts as three choices, and an hour as at most two."""
    per_column = 3 if problem.top.max() > 1 else 1
    return len(problem.pumps) * min(problem.shape[1] * per_column, 2 * math.ceil(problem.horizon / HOUR))


def _shortest_round(budget: Budget, run_seconds: float) -> float:
    """As a share of the budget."""
    if budget.max_evaluations:
        return 0.0
    return min(TUNING.least_round_runs * run_seconds / budget.seconds, _LONGEST_FIRST_ROUND)


def _start(
    problem: Problem, pool: list[Candidate], given: Sequence[np.ndarray], lane: int, random: np.random.Generator
) -> Candidate | np.ndarray:
    if pool:
        return pool[int(random.random() ** TUNING.elitism * len(pool))]
    return given[lane % 2 % len(given)] if given else todays_plan(problem)


def _merged(pool: list[Candidate], new: list[Candidate], weights: np.ndarray) -> list[Candidate]:
    """The best few. Plans of one cost are mostly the same plan on other pumps, so one of them is kept."""
    ranked = sorted([*new, *pool], key=lambda candidate: candidate.rank(weights))
    distinct = {f"{c.penalty(weights):.5g} {c.cost:.6g}": c for c in reversed(ranked)}
    return sorted(distinct.values(), key=lambda candidate: candidate.rank(weights))[: TUNING.kept_plans]


def _gain(old: Candidate, new: Candidate, weights: np.ndarray) -> bool:
    if not holds(old.outcome):
        return new.penalty(weights) < _LEAST_MENDING * old.penalty(weights)
    return new.cost < old.cost - _LEAST_GAIN * abs(old.cost)
