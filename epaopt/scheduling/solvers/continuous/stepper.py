"""One step from a plan: its sensitivities, a linear program, and the plan that the solution stands for."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.plans import GUARDS, PUMP_FAULTS, QUANTITIES, TANKS, UNSOLVED
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.evaluator import Pass, passes
from epaopt.scheduling.simulate.penalties import hourly_costs, violation_prices
from epaopt.scheduling.simulate.switching import switching_of, within_limits
from epaopt.scheduling.solvers.continuous.grid import Grid
from epaopt.scheduling.solvers.continuous.linear import relaxation
from epaopt.scheduling.solvers.continuous.linear.model import LinearModel
from epaopt.scheduling.solvers.continuous.linear.step_program import Aim, Name
from epaopt.scheduling.solvers.continuous.linear.switch_times import Dive, limit_shifts
from epaopt.scheduling.solvers.continuous.measuring.limit_readings import LimitReadings
from epaopt.scheduling.solvers.continuous.measuring.margins import ByLimit, Margins, Targets
from epaopt.scheduling.solvers.continuous.measuring.reactions import level_controls
from epaopt.scheduling.solvers.continuous.measuring.sensitivities import Sensitivities
from epaopt.scheduling.solvers.continuous.measuring.trace import Tracer
from epaopt.scheduling.solvers.continuous.moves import COVER, NEW, SHARE, SPEED, Move, Neighbourhood, table_of
from epaopt.scheduling.solvers.continuous.runs import with_fewer_runs
from epaopt.scheduling.solvers.continuous.starts import RiskyStarts
from epaopt.scheduling.solvers.continuous.tuning import (
    NO_CLEARANCES,
    PENALTIES,
    RELAXATION,
    ROUNDS,
    SHIFTING,
    Clearances,
)
from epaopt.search.linear import Resolve, Solution
from epaopt.service.worth import lifting_costs

_LEAST_DEPTH = 0.1  # m
_TOO_SHORT_HOURS = 10  # of all pumps: the price of a slot by which rounding leaves a run too short


class Optimum(NamedTuple):
    """Of the relaxation. `prices` are what easing each limit by a unit would save."""

    cost_change: float
    penalty: float
    prices: dict[Name, float]


class RelaxedStep(NamedTuple):
    """Only a day that repeats may begin at other levels."""

    plan: np.ndarray
    first_level_changes: np.ndarray


class Stepper:
    """For plans that are to hold in some `passes`. The `prices` of breaches are about what mending them costs."""

    def __init__(
        self, problem: Problem, runs: list[Pass], halt: np.ndarray, threads: ThreadPoolExecutor | None = None
    ) -> None:
        self.problem, self.passes, self.grid = problem, runs, Grid.of(problem)
        self._halt = halt
        self.limits, self.hourly = switching_of(problem), hourly_costs(problem)
        self.risky = self._untried = RiskyStarts.of(problem)
        self._controls, self._watch = level_controls(problem), LimitReadings(problem, runs[0].spec)
        self._tracer = Tracer(problem, runs, self._watch.reduced, halt, threads)
        today, tanks = problem.today.replay(), problem.today.network.tanks
        self._depth = np.array([max(tank.depth, _LEAST_DEPTH) for tank in tanks])
        areas = np.array([tank.area(tank.initial) for tank in tanks])
        self._slot_rise = np.abs(today.inflow).max(axis=0, initial=0) * min(problem.slot, RELAXATION.slot) / areas
        self._is_standby = np.append((today.hours @ today.on)[list(problem.pumps)], [1] * len(problem.valves)) == 0
        by_cell = problem.prices_at(self.grid.middles)
        self._energy_prices = np.vstack([0 * by_cell[0], np.cumsum(by_cell, axis=0)])
        weights = violation_prices(problem, self.hourly)
        per_metre, _, per_integral = np.split(weights[TANKS:], [len(tanks), 2 * len(tanks)])
        lifting = lifting_costs(today, problem.energy.by_pump(today), problem.source_prices) * (
            areas * (np.array([t.volumes[-1] for t in tanks]) > 0)
        )
        self._water_prices = np.minimum(lifting, PENALTIES.dearest_water * per_metre)
        per_metre = np.clip(lifting, per_metre, PENALTIES.dearest_water * per_metre)
        by_group, by_hour = (
            np.full(self._watch.groups, weights[QUANTITIES]),
            weights[[PUMP_FAULTS, GUARDS, UNSOLVED], None],
        )
        slots = max(problem.slot / RELAXATION.slot, 1)
        self.targets = Targets(PENALTIES.target_price * np.sqrt(slots) * per_metre, self._slot_rise * slots)
        self.prices = ByLimit(per_metre, per_metre, per_metre, by_group, per_integral, *by_hour)

    def close(self) -> None:
        self._tracer.close()

    def compile(self) -> None:
        self._tracer.compile()
        self._watch.reduced.compile()

    def resume(self, risky: RiskyStarts | None) -> None:
        """Forget all that runs have shown, but for this."""
        self.risky = risky or self._untried

    def judge(self, plan: np.ndarray) -> Sensitivities:
        """Run a plan in EPANET. Its sensitivities are worked out when they are asked for."""
        margins = Margins(self.problem, self.grid, self._watch.group, self.targets, plan, self._tracer.traces(plan))
        for trace in margins.traces if margins.completed else ():
            self.risky = self.risky.after(plan, trace)
        return Sensitivities(self._watch, self.passes[0].spec, margins, self._energy_prices, self._controls)

    def aim(
        self,
        prices: ByLimit,
        reach: float,
        clear: Clearances,
        model_error: float,
        growth: ByLimit | None = None,
        clearance_factor: float = 1.0,
    ) -> Aim:
        """`reach` is a share of each tank's depth. The clearances grow with the prices' `growth`."""
        low, high, end = (clearance_factor + np.log(values) for values in growth[:3]) if growth else (1, 1, 1)
        error = clear.slot_rise * self._slot_rise
        return Aim(
            prices=prices,
            target_prices=self.targets.prices,
            reach=np.maximum(reach * self._depth, 2 * self._slot_rise * max(self.grid.slot / RELAXATION.slot, 1)),
            floor_clearance=clear.floor * self._depth + error * low,
            ceiling_clearance=(clear.ceiling * self._depth + error) * high,
            end_clearance=(clear.end * self._depth + error * SHIFTING.end_error) * end,
            threshold_clearance=clear.threshold * reach * self._depth,
            quantity_clearance=clear.quantity * clearance_factor,
            integral_clearance=clear.integral * clearance_factor,
            model_error=model_error * np.sqrt(self.prices.end * SHIFTING.penalty * np.maximum.reduce(prices[:3])),
        )

    def relaxed_aim(self, hours: float, growth: ByLimit | None = None) -> Aim:
        """For a step on the relaxation, with a trust region of so many hours."""
        reach = RELAXATION.reach * np.sqrt(hours / RELAXATION.first_region)
        return self.aim(
            self.prices.times(growth, RELAXATION.penalty), reach, RELAXATION.clearances, RELAXATION.model_error
        )

    def tidied(self, plan: np.ndarray) -> np.ndarray:
        return within_limits(self.risky.avoided(with_fewer_runs(plan, self.limits)), self.limits)

    def relaxed(
        self, at: Sensitivities, aim: Aim, hours: float, random: np.random.Generator, seconds: float
    ) -> RelaxedStep | None:
        """A step of at most so many `hours` a day for each pump, to a plan that may switch too often."""
        near = self._neighbourhood(at)
        moves = near.shares() + near.speeds(max(round(hours), 1))
        if not (moves and at.margins.completed):
            return None
        model = LinearModel(at, moves, self._move_prices(moves, RELAXATION.change_price, random), aim)
        relaxation.limit_region(model, near, moves, hours)
        self._limit_switching(model, near, moves, RELAXATION.start_price)
        solution = model.program.dive(
            lambda first, resolve: model.saturations.settled(first, resolve, PENALTIES.most_pivots), seconds, self._halt
        )
        if solution.values is None:
            return None
        plan = near.after(moves, relaxation.whole_amounts(moves, solution.values[model.columns]))
        return RelaxedStep(self.risky.avoided(plan), solution.values[model.first_levels])

    def optimum(self, at: Sensitivities, hours: float | None = None) -> Optimum | None:
        """With no clearance from the limits, and no limit on the step but for so many `hours` a day for each pump.

        Tanks that the plan fills are also tried clear of their tops, unless steps on a day that repeats have done that.
        """
        near = self._neighbourhood(at)
        if not (moves := near.shares() + near.speeds(RELAXATION.estimated_speed_steps)):
            return None
        aim = self.aim(self.prices.times(None, RELAXATION.estimating_penalty), 1.0, NO_CLEARANCES, 0.0)
        target_prices = self.targets.prices if self.problem.is_cyclic else self._water_prices
        model = LinearModel(at, moves, np.zeros(len(moves)), replace(aim, target_prices=target_prices))
        self._limit_switching(model, near, moves, 0.0)
        if hours is not None:
            relaxation.limit_region(model, near, moves, hours)

        def solve_both_ways(first: Solution, resolve: Resolve) -> tuple[Solution, Solution]:
            settled = model.saturations.settled(first, resolve, PENALTIES.most_pivots)
            return settled, settled if self.problem.is_cyclic else model.saturations.released(resolve)

        solution, released = model.program.dive(solve_both_ways, ROUNDS.longest_solve, self._halt)
        if solution.duals is None:
            return None
        prices = {name: float(np.abs(solution.duals[rows]).sum()) for name, rows in model.limits.items()}
        penalty = solution.objective - model.cost_change(solution)
        return Optimum(min(model.cost_change(solution), model.cost_change(released)), penalty, prices)

    def shifted(
        self, at: Sensitivities, aim: Aim, radius: int, change_price: float, random: np.random.Generator, seconds: float
    ) -> np.ndarray | None:
        """A step that moves switch times by at most `radius` slots, each for the `change_price`."""
        near = self._neighbourhood(at)
        moves = near.shifts(radius) + near.speeds(
            1 + int(SHIFTING.speed_steps_per_hour * radius * self.grid.slot / HOUR)
        )
        moves += self._some_new_spells(near, radius, random)
        moves += [
            move
            for stretch in at.margins.broken_stretches[: SHIFTING.covered_stretches]
            for move in near.covers(*stretch)
        ]
        if not moves:
            return None
        table, start_prices = table_of(moves), self.problem.start_cost + SHIFTING.new_spell_price * self.hourly
        has_start = near.starts_left[table.row, near.days[table.first]] > 0
        starts = np.select(
            [table.kind == NEW, table.kind == COVER], [1, np.where(has_start, 1, SHIFTING.no_start_left)], 0
        )
        prices = self._move_prices(moves, change_price, random) + starts * start_prices[table.row] / table.size
        model = LinearModel(at, moves, prices, aim)
        limit_shifts(model, near, moves, _TOO_SHORT_HOURS * float(aim.prices.guards[0]))
        relaxation.limit_stations(model, near, moves, NEW)
        amounts = model.program.dive(Dive(near, moves, model.columns, model.saturations), seconds, self._halt)
        return None if amounts is None else self.tidied(near.after(moves, amounts))

    def _neighbourhood(self, at: Sensitivities) -> Neighbourhood:
        return Neighbourhood(at.margins.plan, self.grid, self.limits, self.risky.barred(at.margins.plan))

    def _some_new_spells(self, near: Neighbourhood, radius: int, random: np.random.Generator) -> list[Move]:
        """Each costs a solution, and few are taken."""
        moves = near.new_spells(radius, random)
        return [move for move in moves if random.random() * len(moves) < SHIFTING.new_spells_tried]

    def _move_prices(self, moves: list[Move], per_hour: float, random: np.random.Generator) -> np.ndarray:
        """For a unit of each. Their noise sends descents different ways."""
        table = table_of(moves)
        noise = 1 + PENALTIES.price_noise * random.uniform(-1, 1, len(moves))
        standby = (
            PENALTIES.standby_price
            * self._is_standby[table.row]
            * np.where(table.entry > 0, 1, -1)
            * (table.kind != SPEED)
        )
        hours = (table.end - table.first) * self.grid.slot / HOUR / table.size
        return (per_hour * noise + standby) * self.hourly[table.row] * hours

    def _limit_switching(self, model: LinearModel, near: Neighbourhood, moves: list[Move], start_price: float) -> None:
        relaxation.limit_stations(model, near, moves, SHARE)
        start_prices = self.problem.start_cost + start_price * self.hourly
        daily = relaxation.limit_rises(model, near, moves, start_prices, self.hourly.mean())
        model.limits.update(
            {
                ("max_starts", pump, "start"): rows
                for pump, rows in zip(self.problem.row_ids, daily.tolist(), strict=True)
            }
        )


def relaxed_stepper(
    problem: Problem, halt: np.ndarray, threads: ThreadPoolExecutor | None = None, as_reported: bool = False
) -> Stepper:
    """For plans in the relaxation's slots, judged in one pass.

    Its hydraulic step is as short, so that a full tank is not shut for long, unless costs have to be `as_reported`.
    """
    problem = problem.with_slot(RELAXATION.slot)
    own, *others = passes(problem)
    fine = others[0] if problem.check_step else own
    spec = fine.spec._replace(
        timing=fine.spec.timing._replace(most_steps=fine.spec.timing.most_steps + 4 * problem.slots)
    )
    run = own if as_reported else fine._replace(spec=spec, step=min(fine.step, problem.slot))
    return Stepper(problem, [run], halt, threads)
