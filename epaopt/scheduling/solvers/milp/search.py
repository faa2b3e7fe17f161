"""The mixed-integer program, and the repair of its plan where EPANET disagrees."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from epaopt.engine.run_spec import RunSpec
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.evaluator import holds
from epaopt.scheduling.simulate.penalties import hourly_costs, violation_prices
from epaopt.scheduling.simulate.plans import todays_plan
from epaopt.scheduling.simulate.run_spec import build_spec
from epaopt.scheduling.simulate.switching import limit_switching
from epaopt.scheduling.solvers.annealing.annealer import Annealer, Run
from epaopt.scheduling.solvers.annealing.tuning import TUNING
from epaopt.scheduling.solvers.milp.effects import Effects, measure_effects
from epaopt.scheduling.solvers.solver import Found
from epaopt.search.allowance import Allowance
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.search.linear import Program
from epaopt.service.constraint import of_form
from epaopt.service.cost import OwnSupply

BOUND_MODEL = "the mass-balance model, with flows and powers as EPANET gives them at mid tank levels"
_GAP = 2e-4
_BOUND_SHARE, _PLAN_SHARE = 0.2, 0.5  # of the time that is left, for the two programs
_REPAIR_SHARE = 0.6  # of what the programs leave, before an easier question is put
_REPAIR_ROUND = 0.08  # of the budget
_REPAIR_HEAT_STEP = 0.1  # by which each round of repair starts hotter than the last


def _program(
    problem: Problem, spec: RunSpec, effects: list[Effects], lowest: np.ndarray, highest: np.ndarray
) -> tuple[Program, np.ndarray]:
    """The tanks also stay between these levels."""
    program, tanks = Program(), problem.stripped.network.tanks
    on = program.columns(np.zeros((len(problem.pumps), problem.slots)), 0, 1, integer=True)
    floors = np.maximum(spec.tanks.floor, lowest)
    low = np.tile([tank.volume(floor) for tank, floor in zip(tanks, floors, strict=True)], (problem.slots, 1))
    low[-1] = np.maximum(low[-1], [tank.volume(level) for tank, level in zip(tanks, spec.tanks.target, strict=True)])
    stored = program.columns(0, low, [tank.volume(top) for tank, top in zip(tanks, highest, strict=True)])
    start = np.zeros(low.shape)
    start[0] = [tank.volume(tank.initial) for tank in tanks]
    balance = program.rows(start, start)
    program.put(balance, stored, 1)
    program.put(balance[1:], stored[:-1], -1)
    # A tank that fills with every pump off shuts its own inlet, and one that may empty shuts its outlet.
    by_gravity = np.sum([group.volume[:, 0] for group in effects], axis=0) > 0
    program.put(balance[by_gravity], program.columns(np.zeros(by_gravity.sum()), 0, np.inf), 1)
    excused = balance[:, spec.tanks.floor < spec.tanks.empty]
    program.put(excused, program.columns(np.zeros(excused.shape), 0, np.inf), -1)
    times, charged = problem.slot_edges, slice(len(problem.charges))
    others = [one.meter.others.at(times[:-1]) * one.covers(times[:-1], times[1:]) for one in problem.charges]
    peaks = program.rows(np.reshape(others, (-1, problem.slots)), np.inf)
    program.put(peaks, program.columns(spec.charges.rate[charged], spec.charges.floor[charged], np.inf)[:, None], 1)
    least, most, unit = spec.integrals.bounds[: spec.integrals.leading].T
    integrals = program.rows(least / unit, most / unit)
    for group in effects:
        shares = program.columns(group.cost, 0, group.allowed)
        program.put(integrals, shares[:, :, None], group.integrals / unit)
        program.put(program.rows(np.ones(problem.slots), 1)[:, None], shares, 1)
        program.put(balance[:, None, :], shares[:, :, None], -group.volume)
        for charge, peak in zip(problem.charges, peaks, strict=True):  # a group on two meters is shared out by pumps
            metered = group.combinations @ charge.meter.pumps[np.array(problem.pumps)[group.rows]] + 1e-9
            share = metered / (group.combinations.sum(axis=1) + 1e-9) * charge.covers(times[:-1], times[1:])[:, None]
            program.put(peak[:, None], shares, -group.power * share)
        links = program.rows(np.zeros((len(group.rows), problem.slots)), 0)
        program.put(links, on[group.rows], -1)
        program.put(links[:, :, None], shares[None], group.combinations.T[:, None, :])
    limit_switching(program, problem, on)
    return program, on


def _clear_of_guards(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """By tank: the levels between which no guard or cut-out acts, whatever the pumps do."""
    lowest, highest = np.full((2, len(problem.today.network.tanks)), [[-np.inf], [np.inf]])
    for term in filter(None, (condition.level for condition in problem.conditions)):
        if term.weight < 0:
            lowest[term.position] = max(lowest[term.position], term.threshold)
        else:
            highest[term.position] = min(highest[term.position], term.threshold)
    return lowest, highest


def _branch_and_bound(problem: Problem, spec: RunSpec, budget: Budget) -> tuple[np.ndarray, float | None, bool]:
    """A plan, the bound, and whether the plan attains it.

    A guard only acts on a pump that is in the wrong state, so keeping the tanks clear of guards rules out some sound
    plans. The plan comes from a program that does so, and the bound from one that does not.
    """
    plan, solutions = todays_plan(problem), []
    unguarded = np.full(len(spec.tanks.node), -np.inf), np.full(len(spec.tanks.node), np.inf)
    clear = _clear_of_guards(problem)
    is_guarded = np.isfinite(clear).any()
    turns = [(unguarded, _BOUND_SHARE), (clear, _PLAN_SHARE)] if is_guarded else [(unguarded, _PLAN_SHARE)]
    effects = measure_effects(problem, spec, budget)
    for levels, share_of_time in turns if effects else ():
        program, on = _program(problem, spec, effects, *levels)
        seconds = share_of_time * (budget.seconds - budget.elapsed)
        solution = program.solve(seconds, budget.halt, _GAP, budget.max_evaluations).checked()
        if solution.values is not None:
            plan = (solution.values[on].round() * problem.top[:, None]).astype(np.uint8)
        solutions.append(solution)
    if not solutions or solutions[0].values is None:
        return plan, None, False
    first, last = solutions[0], solutions[-1]
    if of_form(problem.costs, OwnSupply):  # its prices are then those of a usual load
        return plan, None, False
    bound = None if first.bound is None else first.bound + spec.charges.constant
    return plan, bound, first.optimal and last.objective <= first.objective + _GAP * abs(first.objective)


def solve(problem: Problem, starts: Sequence[Policy], budget: Budget) -> Found:
    """It needs no start. A plan that fails in EPANET is repaired by annealing from it."""
    spec, hourly = build_spec(problem, problem.own), hourly_costs(problem)
    prices = violation_prices(problem, hourly)
    with open_workers(partial(Annealer, problem, TUNING.table_megabytes), budget) as workers:
        workers.prepare(Annealer.compile)
        budget.start()
        budget.begin("plans", same_question=True)
        plan, bound, proven = _branch_and_bound(problem, spec, budget)
        budget.postpone_giving_up(_REPAIR_SHARE)
        runs = [Run(plan, 1.0, 1.0, prices, (budget.seed,), Allowance(budget.seconds, 1))]
        best, number = None, 0
        # A repaired plan is no longer the program's best, so the annealing goes on to the end.
        while not budget.stage_over and not (number == 1 and best and holds(best.outcome)):
            results = workers.map(Annealer.anneal, runs)
            budget.evaluations += sum(evaluations for _, evaluations in results)
            best = min(filter(None, [best, *(c for c, _ in results)]), key=lambda c: c.rank(prices), default=None)
            number += 1
            hot = hourly.mean() * min(_REPAIR_HEAT_STEP * number, TUNING.restart_temperature)
            cold = TUNING.final_temperature * hourly.mean()
            runs = [
                Run(best or plan, hot, cold, prices, (budget.seed, number, lane), share)
                for lane, share in enumerate(budget.allowances(_REPAIR_ROUND, TUNING.least_round_evaluations))
            ]
        if proven and number == 1 and problem.top.max() == 1:
            budget.stop("proven")
    return Found.of(problem, [best.plan if best else plan], bound if problem.top.max() == 1 else None)
