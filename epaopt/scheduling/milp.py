"""Branch and bound on the tanks' mass balance (Akbari and Bannazadeh), with flows and powers from EPANET.

Pumps of one pressure zone affect each other, so each combination of them has its own snapshot. The
zones' effects add up. Tank levels do not affect flows in this model, which is why EPANET has the last word.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from epaopt.engine import codes, native
from epaopt.engine.plans import Rig
from epaopt.engine.project import Project
from epaopt.engine.snapshots import Watched
from epaopt.scheduling.annealer import COLD, TABLE_MEGABYTES, Annealer, Run
from epaopt.scheduling.evaluator import holds
from epaopt.scheduling.moves import switching_of, todays_plan
from epaopt.scheduling.problem import Problem
from epaopt.scheduling.rig import build_rig
from epaopt.scheduling.scales import hourly_costs, violation_prices
from epaopt.scheduling.zones import pressure_zones
from epaopt.search.budget import Allowance, Budget
from epaopt.search.cluster import open_workers
from epaopt.search.linear import Program
from epaopt.service.standard import NEVER
from epaopt.units import DAY, HOUR

BOUND_MODEL = "the mass-balance model, with flows and powers as EPANET gives them at mid tank levels"
_LARGEST_GROUP = 5
_GAP = 2e-4


@dataclass(frozen=True, eq=False)
class _Effects:
    """By slot and combination of a group's pumps: m³ into each tank, what each leading account gains, cost, kW, and
    whether it is free of faults.
    """

    rows: np.ndarray
    combinations: np.ndarray
    volume: np.ndarray
    accounts: np.ndarray
    cost: np.ndarray
    power: np.ndarray
    allowed: np.ndarray


def _snapshot(project: Project, problem: Problem, rig: Rig, time: int, on: np.ndarray) -> np.ndarray:
    """Inflow to each tank and each leading account's sensor; then power, cost per hour, and the number of faults."""
    network = problem.stripped.network
    project.call("initH", codes.INITFLOW)
    project.set_time(codes.HTIME, time)
    project.set_links(rig.driven_link, codes.STATUS, on)
    project.set_links(rig.driven_link, codes.SETTING, on * rig.speeds[:, -1])
    for link, row, code, value in zip(
        rig.follower_link, rig.follower_row, rig.follower_code, rig.follower_value, strict=True
    ):
        project.set_links(np.array([link]), code[on[row]], value[[on[row]]])
    native.solve_step(project.api, rig.accuracy)
    inflow = project.node_values(rig.tank_node, codes.DEMAND) * network.units.factor("flow")
    power, watched = project.link_values(rig.pump_link, codes.ENERGY), Watched(project.api, rig, time)
    cost = power @ problem.objective_prices(np.array([time]))[0]
    cost += HOUR * watched.rates @ rig.account_price[: rig.leading_accounts]
    beyond_sources = (watched.room[rig.gauge_source[:, 2] == codes.DEMAND] < 0).sum()
    faults = watched.faults[list(problem.pumps)] @ on + watched.conditions + beyond_sources
    return np.array([*inflow, *watched.rates, power.sum(), cost, faults])


def _measure(problem: Problem, rig: Rig, budget: Budget) -> list[_Effects]:
    """The first group carries all that happens with the other groups as they run today; the others, their changes."""
    network, today = problem.stripped.network, todays_plan(problem).clip(0, 1).astype(np.int64)
    zone = pressure_zones(network)[network.ends[rig.driven_link, 1]]
    groups = [
        rows
        for z in np.unique(zone)
        for rows in np.split(np.flatnonzero(zone == z), range(_LARGEST_GROUP, (zone == z).sum(), _LARGEST_GROUP))
    ]
    edges = np.union1d(
        np.arange(0, problem.horizon, problem.slot), np.minimum(network.times.period_starts, problem.horizon - 1)
    )
    edges = edges[(edges < problem.horizon - 1) | (edges == 0)]
    effects: list[_Effects] = []
    with problem.stripped.open() as project:
        for tank in network.tanks:
            middle = (tank.minimum + tank.maximum) / 2 / network.units.factor("length")
            project.call("setnodevalue", tank.node + 1, codes.TANKLEVEL, middle)
        for rows in groups:
            combinations = np.array(list(product((0, 1), repeat=len(rows))))
            totals, peaks = np.zeros(
                (2, problem.slots, len(combinations), len(network.tanks) + rig.leading_accounts + 3)
            )
            for time, length in zip(edges.tolist(), np.diff(edges, append=problem.horizon), strict=True):
                if budget.spent:
                    return []
                slot = time // problem.slot
                on = np.tile(today[:, slot], (len(combinations), 1))
                on[:, rows] = combinations
                seen = np.array([_snapshot(project, problem, rig, time, row) for row in on])
                if effects:
                    seen -= _snapshot(project, problem, rig, time, today[:, slot])
                totals[slot] += seen * length
                peaks[slot] = np.maximum(peaks[slot], seen) if time % problem.slot else seen
            allowed = peaks[..., -1] <= peaks[..., -1].min(axis=1, keepdims=True)
            volume, accounts = np.split(totals[..., :-3], [len(network.tanks)], axis=2)
            cost, power = totals[..., -2] / HOUR, peaks[..., -3]
            effects.append(_Effects(rows, combinations, volume, accounts, cost, power, allowed))
    return effects


def _program(
    problem: Problem, rig: Rig, effects: list[_Effects], lowest: np.ndarray, highest: np.ndarray
) -> tuple[Program, np.ndarray]:
    """The tanks also stay between these levels."""
    program, tanks = Program(), problem.stripped.network.tanks
    on = program.columns(np.zeros((len(problem.pumps), problem.slots)), 0, 1, integer=True)
    floors = np.maximum(rig.tank_floor, lowest)
    low = np.tile([tank.volume(floor) for tank, floor in zip(tanks, floors, strict=True)], (problem.slots, 1))
    low[-1] = np.maximum(low[-1], [tank.volume(level) for tank, level in zip(tanks, rig.tank_target, strict=True)])
    stored = program.columns(0, low, [tank.volume(top) for tank, top in zip(tanks, highest, strict=True)])
    start = np.zeros(low.shape)
    start[0] = [tank.volume(tank.initial) for tank in tanks]
    balance = program.rows(start, start)
    program.put(balance, stored, 1)
    program.put(balance[1:], stored[:-1], -1)
    # A tank that fills with every pump off shuts its own inlet, and one that may empty shuts its outlet.
    by_gravity = np.sum([group.volume[:, 0] for group in effects], axis=0) > 0
    program.put(balance[by_gravity], program.columns(np.zeros(by_gravity.sum()), 0, np.inf), 1)
    excused = balance[:, problem.rules.standard.empty_hours != NEVER]
    program.put(excused, program.columns(np.zeros(excused.shape), 0, np.inf), -1)
    peak = program.rows(np.zeros(problem.slots), np.inf)
    program.put(peak, program.columns(problem.demand_charge, 0, np.inf), 1)
    least, most, unit = rig.account_bounds[: rig.leading_accounts].T
    accounts = program.rows(least / unit, most / unit)
    for group in effects:
        shares = program.columns(group.cost, 0, group.allowed)
        program.put(accounts, shares[:, :, None], group.accounts / unit)
        program.put(program.rows(np.ones(problem.slots), 1)[:, None], shares, 1)
        program.put(balance[:, None, :], shares[:, :, None], -group.volume)
        program.put(peak[:, None], shares, -group.power)
        ties = program.rows(np.zeros((len(group.rows), problem.slots)), 0)
        program.put(ties, on[group.rows], -1)
        program.put(ties[:, :, None], shares[None], group.combinations.T[:, None, :])
    limit_switching(program, problem, on)
    return program, on


def limit_switching(program: Program, problem: Problem, on: np.ndarray) -> None:
    runs, slots = problem.rules.runs, np.arange(problem.slots)
    starts, stops = (program.columns(np.full(on.shape, cost), 0, 1) for cost in (problem.start_cost, 0))
    change = program.rows(np.zeros(on.shape), 0)
    for columns, sign in ((on, 1), (np.roll(on, 1, axis=1), -1), (starts, -1), (stops, 1)):
        program.put(change, columns, sign)
    for row, first, end in switching_of(problem).barred:
        program.put(program.rows(0, 0), on[row, first:end], 1)
    if runs.max_starts is not None:
        day = slots * problem.slot // DAY
        program.put(program.rows(np.zeros((len(on), day[-1] + 1)), runs.max_starts)[:, day], starts, 1)
    if runs.max_switches is not None:
        program.put(program.rows(0, runs.max_switches), np.stack([starts[:, 1:], stops[:, 1:]]), 1)
    for switches, least, sign in ((starts, runs.min_on, -1), (stops, runs.min_off, 1)):
        if least > problem.slot:  # a switch within the last so many slots still binds
            rows = program.rows(np.full(on.shape, -np.inf), max(sign, 0))
            program.put(rows, on, sign)
            for back in range(min(-(-least // problem.slot), problem.slots)):
                program.put(rows, np.roll(switches, back, axis=1), 1)


def _branch_and_bound(problem: Problem, rig: Rig, budget: Budget) -> tuple[np.ndarray, float | None, bool]:
    """A plan, the bound, and whether the plan attains it.

    A guard only acts on a pump that is in the wrong state, so keeping the tanks clear of guards rules out some sound
    plans. The plan comes from a program that does so, and the bound from one that does not.
    """
    plan, solutions = todays_plan(problem), []
    unguarded = np.full(len(rig.tank_node), -np.inf), np.full(len(rig.tank_node), np.inf)
    is_guarded = np.isfinite(problem.clear_of_guards()).any()
    turns = [(unguarded, 0.2), (problem.clear_of_guards(), 0.5)] if is_guarded else [(unguarded, 0.5)]
    effects = _measure(problem, rig, budget)
    for levels, share_of_time in turns if effects else ():
        program, on = _program(problem, rig, effects, *levels)
        seconds = share_of_time * (budget.seconds - budget.elapsed)
        solution = program.solve(seconds, budget.halt, _GAP, budget.max_evaluations).checked()
        if solution.values is not None:
            plan = (solution.values[on].round() * problem.top[:, None]).astype(np.uint8)
        solutions.append(solution)
    if not solutions or solutions[0].values is None:
        return plan, None, False
    first, last = solutions[0], solutions[-1]
    return plan, first.bound, first.optimal and last.objective <= first.objective + _GAP * abs(first.objective)


def search(problem: Problem, budget: Budget) -> tuple[list[np.ndarray], float | None]:
    """Plans, the best first, and the bound. A plan that fails in EPANET is repaired by annealing from it."""
    rig, hourly = build_rig(problem), hourly_costs(problem)
    prices = violation_prices(problem, hourly)
    with open_workers(partial(Annealer, problem, TABLE_MEGABYTES), budget) as workers:
        workers.prepare(Annealer.compile)
        budget.start()
        budget.begin("plans", same_question=True)
        plan, bound, proven = _branch_and_bound(problem, rig, budget)
        runs = [Run(plan, 1.0, 1.0, prices, (budget.seed,), Allowance(budget.seconds, 1))]
        best, number = None, 0
        while not budget.stage_over and not (best and holds(best.outcome)):
            results = workers.map(Annealer.anneal, runs)
            budget.evaluations += sum(evaluations for _, evaluations in results)
            best = min(filter(None, [best, *(c for c, _ in results)]), key=lambda c: c.rank(prices), default=None)
            number += 1
            hot = hourly.mean() * min(0.1 * number, 0.4)
            runs = [
                Run(
                    best or plan,
                    hot,
                    COLD * hourly.mean(),
                    prices,
                    (budget.seed, number, lane),
                    share,
                )
                for lane, share in enumerate(budget.allowances(0.08, 20))
            ]
        if proven and number == 1 and problem.top.max() == 1:
            budget.stop("proven")
    return [best.plan if best else plan], bound if problem.top.max() == 1 else None
