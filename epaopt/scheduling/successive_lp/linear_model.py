"""The linear model of the plans near a given one, as a program whose variables switch pump-slots over."""

from dataclasses import dataclass

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.plans import GAUGES, GUARDS, PUMP_FAULTS, TANKS, RunSpec
from epaopt.scheduling.evaluation.switching import limit_switching
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.successive_lp.sensitivities import Margins, Sensitivities
from epaopt.scheduling.successive_lp.tuning import TUNING
from epaopt.search.linear import Program

_BROKEN_GAUGES = 8  # watched in each slot
_GAUGE_SPARE = 0.05  # m or m/s, kept clear of a gauge's limits
_GAUGE_PENALTY = 3  # times the weight, since a broken gauge is mostly broken in each pass and for a while
_CAUSES_TOGETHER = 4  # that may break a gauge between them
_GREATEST_MENDING = 10  # m; a starved junction's pressure is a meaningless number
_SPARE = 0.003  # of a tank's depth, kept clear of its end level
_FLOOR_SPARES = 5  # times that, kept clear of its floor
_IS_FULL = 1e-3  # m of headroom
# What a metre of overflow costs, as a share of a metre's penalty. It is cheap where the tank fills already; elsewhere
# a pump may come to run against a closed line.
_OVERFLOW_WHEN_FULL, _OVERFLOW = 0.002, 0.03
_LEAST_MENDED_HOURS = 0.3
_LEAST_LEVEL_EFFECT, _LEAST_GAUGE_EFFECT = 0.003, 0.01  # m; less is left out, to keep the program sparse
_GREATEST_LEVEL_EFFECT = 50
_SUBSTEPS = 16  # of a slot
_SIDE_BY_SIDE = 0.9  # the cosine between the effects of two pumps from which they count as one station
# How much a flip's neighbours in time, its being at the edge of a run, and its price count towards a look at it
_NEIGHBOUR_APPEAL, _EDGE_APPEAL, _PRICE_APPEAL = 0.05, 0.01, 1e-4


@dataclass(frozen=True, eq=False)
class LinearModel:
    """All limits are soft, at the prices `weights`, which `penalty_growth` has raised where a limit stays broken."""

    problem: Problem
    spec: RunSpec
    plan: np.ndarray
    margins: Margins
    slopes: Sensitivities
    weights: np.ndarray
    penalty_growth: np.ndarray

    def best_plan(self, prices: np.ndarray, region: int, seconds: float, halt: np.ndarray) -> np.ndarray:
        """`prices` are for switching over, per hour, and `region` caps how often.

        The relaxed program picks the pump-slots worth a look, and branch and bound chooses among them.
        """
        program, flips = self._program(prices, region, np.ones(self.plan.shape, bool), integer=False)
        if (relaxed := program.solve(2 * seconds).values) is None:
            return self.plan
        wanted, on = relaxed[flips], self.plan > 0
        edges = (on != np.roll(on, 1, axis=1)) | (on != np.roll(on, -1, axis=1))
        near = np.maximum(np.roll(wanted, 1, axis=1), np.roll(wanted, -1, axis=1))
        appeal = wanted + _NEIGHBOUR_APPEAL * near + _EDGE_APPEAL * edges * (wanted.max(axis=1, keepdims=True) > 0)
        appeal -= _PRICE_APPEAL * prices / prices.mean(axis=1, keepdims=True)
        free = appeal >= np.sort(appeal.ravel())[-TUNING.candidates - int((wanted > 0.5).sum()) :][0]
        program, flips = self._program(prices, region, free, integer=True)
        solution = program.solve(seconds, halt, TUNING.gap, TUNING.nodes, quick=True)
        if solution.values is None:
            return self.plan
        return ((on != (solution.values[flips] > 0.5)) * self.problem.top[:, None]).astype(np.uint8)

    def _program(self, prices: np.ndarray, region: int, free: np.ndarray, integer: bool) -> tuple[Program, np.ndarray]:
        problem, slopes, on, program = self.problem, self.slopes, self.plan > 0, Program()
        count, hours = len(self.spec.tank_node), problem.slot / HOUR
        cost, mended = slopes.cost * hours, self.margins.faults[:, list(problem.pumps)].T * on
        faults = slopes.faults[:, count:].T.clip(0) * hours - (mended > 0) * np.maximum(mended, _LEAST_MENDED_HOURS)
        penalties = self.weights[PUMP_FAULTS] * faults + self.weights[GUARDS] * slopes.guards[:, count:].T * hours
        flips = program.columns(cost[:, count:].T + penalties + prices * hours, 0, free, integer)
        # Changes of level at the end of each slot. They are causes in the next one.
        levels = program.columns(np.vstack([cost[1:, :count], np.zeros(count)]), -np.inf, np.inf)
        causes = np.hstack([np.vstack([np.full(count, -1), levels[:-1]]), np.where(free, flips, -1).T])
        self._tanks(program, levels, causes)
        self._gauges(program, causes)
        self._accounts(program, causes)
        self._stations(program, flips)
        program.put(program.rows(0, region), flips, 1)
        if problem.demand_charge:
            peak = program.rows(slopes.base_power, np.inf)
            program.put(peak, program.columns(problem.demand_charge, 0, np.inf), 1)
            program.put(peak[:, None], causes, -slopes.power)
        running, links = program.columns(np.zeros(on.shape), 0, 1), program.rows(on, on)
        program.put(links, running, 1)
        program.put(links, flips, 2 * on - 1)
        limit_switching(program, problem, running)
        return program, flips

    def _carried(self) -> np.ndarray:
        """By slot, tank and cause: the change of level that is left at the slot's end. By backward Euler."""
        slots, causes, count = self.slopes.rise.shape
        system = np.zeros((slots, causes, causes))
        system[:, :count] = self.slopes.rise.transpose(0, 2, 1) * self.problem.slot
        # A tank's own level can only slow its rise. Anything else is the noise of EPANET's solver.
        system[:, range(count), range(count)] = np.minimum(system[:, range(count), range(count)], 0)
        substep = np.linalg.inv(np.eye(causes) - system / _SUBSTEPS)
        carried = np.linalg.matrix_power(substep, _SUBSTEPS)[:, :count]
        return carried.clip(-_GREATEST_LEVEL_EFFECT, _GREATEST_LEVEL_EFFECT)

    def _tanks(self, program: Program, levels: np.ndarray, causes: np.ndarray) -> None:
        margins, carried, tanks = self.margins, self._carried(), self.problem.stripped.network.tanks
        spare = _SPARE * np.array([tank.maximum - tank.minimum for tank in tanks])
        # They count twice: at the file's own step, and at the finer one.
        per_metre, at_end = 2 * self.weights[TANKS : TANKS + 2 * len(tanks)].reshape(2, -1)
        balance = program.rows(np.zeros(levels.shape), 0)
        program.put(balance, levels, 1)
        program.put(balance[..., None], causes[:, None], -carried * (np.abs(carried) > _LEAST_LEVEL_EFFECT))
        lowest, highest = self.problem.clear_of_guards()
        headroom = np.array([tank.maximum for tank in tanks]) - margins.highest
        overflow = program.columns(np.where(headroom < _IS_FULL, _OVERFLOW_WHEN_FULL, _OVERFLOW) * per_metre, 0, np.inf)
        program.put(balance, overflow, 1)
        program.put(program.rows(-np.inf, headroom.clip(0)), levels, 1)
        guarded = np.flatnonzero(np.isfinite(highest))
        over = program.rows(-np.inf, (highest - spare - margins.highest)[:, guarded])
        program.put(over, levels[:, guarded], 1)
        program.put(over, overflow[:, guarded], 1)
        program.put(over, program.columns(np.broadcast_to(per_metre[guarded], over.shape), 0, np.inf), -1)
        under = np.maximum(self.spec.tank_floor, lowest) + _FLOOR_SPARES * spare - margins.lowest
        under[0] = np.minimum(under[0], 0)
        short = np.minimum(margins.short + spare, np.maximum(margins.short, headroom[-1].clip(0)))
        # A tank that stays short is aimed higher each time, past its top if need be.
        is_short = margins.short > 0
        growth = self.penalty_growth[TANKS + len(tanks) : TANKS + 2 * len(tanks)]
        short = np.where(is_short, margins.short + spare * (1 + 2 * np.log(growth)), short)
        for needed, columns, price in ((under, levels, per_metre), (short, levels[-1], at_end)):
            rows = program.rows(np.maximum(needed, -1e3), np.inf)
            program.put(rows, columns, 1)
            program.put(rows, program.columns(np.broadcast_to(price, rows.shape), 0, np.inf), 1)
        program.put(rows, overflow[-1], is_short)

    def _gauges(self, program: Program, causes: np.ndarray) -> None:
        """In each slot, the gauges that are broken, and those that one cause or a few would break worst."""
        price = _GAUGE_PENALTY * self.weights[GAUGES]
        for slot, (room, slopes) in enumerate(zip(self.margins.room, self.slopes.room, strict=True)):
            if not len(room):
                return
            after = room - _GAUGE_SPARE + np.minimum(slopes, 0)
            broken = [gauge for gauge in np.argsort(room)[:_BROKEN_GAUGES].tolist() if room[gauge] < 0]
            together = room + np.sort(np.minimum(slopes, 0), axis=0)[:_CAUSES_TOGETHER].sum(axis=0)
            broken += [gauge for gauge in np.argsort(together)[:_BROKEN_GAUGES].tolist() if together[gauge] < 0]
            watched = list({*broken, *after.argmin(axis=1)[after.min(axis=1) < 0].tolist()})
            needed = np.minimum(_GAUGE_SPARE - room[watched], np.where(room[watched] < 0, _GREATEST_MENDING, 0))
            rows, effect = program.rows(needed, np.inf), slopes[:, watched].T
            program.put(rows[:, None], causes[slot], effect * (np.abs(effect) > _LEAST_GAUGE_EFFECT))
            program.put(rows, program.columns(np.full(len(rows), price), 0, np.inf), 1)

    def _accounts(self, program: Program, causes: np.ndarray) -> None:
        count = self.spec.leading_accounts
        low, high, unit = self.spec.account_bounds[:count].T
        totals, prices = self.margins.totals, self.weights[len(self.weights) - count :]
        rows = program.rows((low - totals) / unit, (high - totals) / unit)
        program.put(rows, causes[..., None], self.slopes.rates * self.problem.slot / unit)
        for sign in (1, -1):
            program.put(rows, program.columns(2 * prices, 0, np.inf), sign)

    def _stations(self, program: Program, flips: np.ndarray) -> None:
        """The effects of pumps that work side by side do not add up, so one of them starts at a time, and one stops."""
        on = self.plan > 0
        effect = (self.slopes.rise[:, -len(on) :] * (1 - 2.0 * on.T[..., None])).mean(axis=0)
        unit = effect / np.maximum(np.linalg.norm(effect, axis=1, keepdims=True), 1e-15)
        station = ((unit @ unit.T > _SIDE_BY_SIDE) | np.eye(len(on), dtype=bool)).argmax(axis=1)
        for chosen in (on, ~on):
            program.put(program.rows(np.zeros(on.shape), 1)[station], flips, chosen)
