"""The plans near a given one, as a linear program in the slots of running that are added to a block, or taken."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.engine import codes, native
from epaopt.engine.plans import GAUGES, GUARDS, PUMP_FAULTS, TANKS, RunSpec
from epaopt.scheduling.continuous.runs import Blocks
from epaopt.scheduling.continuous.sensitivities import Margins, Sensitivities
from epaopt.scheduling.evaluation.candidate import Candidate
from epaopt.scheduling.evaluation.switching import switching_of
from epaopt.scheduling.problem.problem import Problem
from epaopt.search.linear import Program

_WAYS = np.array([1, -1])[:, None, None]  # adding running time, and taking it
_TIGHT_GAUGES = 4  # watched in each block
_TIGHT = 1.5  # m of room, under which a tank's level may break a gauge
_GAUGE_SPARE = 0.03  # m or m/s
_GREATEST_EXCESS = 10  # m; a starved junction's pressure is a meaningless number
_SPARE = 0.003  # of a tank's depth, kept clear of its end level and its top
_FLOOR_SPARES = 5  # times that, kept clear of its floor
_IS_FULL = 1e-3  # m of headroom
# What a metre of overflow costs, as a share of a metre's penalty. It is cheap where the tank fills already; elsewhere
# a pump may come to run against a closed line.
_OVERFLOW_WHEN_FULL, _OVERFLOW = 0.002, 0.03
_LEAST_LEVEL_EFFECT, _LEAST_GAUGE_EFFECT = 0.001, 0.01  # m; less is left out, to keep the program sparse
_GREATEST_LEVEL_EFFECT = 50
_WHOLE, _ROUNDED_UP = 0.02, 0.8  # of a slot
_SUBSTEPS = 16  # of a block
_SIDE_BY_SIDE = 0.9  # the cosine between the effects of two pumps from which they count as one station
Name = tuple[str, str, str]  # of a limit: its kind, its element and its unit


@dataclass(frozen=True, eq=False)
class Step:
    """What a step may do. All limits are soft, at the prices `weights`.

    `prices` are by way, pump and block, for each hour that changes, and `region` caps the slots that do.
    `caution` multiplies the clearances in tanks, and `aim` those over each end level.
    """

    weights: np.ndarray
    prices: np.ndarray | float = 0.0
    region: float = np.inf
    switch_prices: np.ndarray | float = 0.0
    caution: float = 1.0
    aim: np.ndarray | float = 1.0


@dataclass(frozen=True, eq=False)
class Relaxed:
    """`changes` are slots by pump and block. `prices` are what easing each limit by a unit would save."""

    changes: np.ndarray
    cost_change: float
    penalty: float
    prices: dict[Name, float]


@dataclass(eq=False)
class _Built:
    program: Program
    changes: np.ndarray
    costs: list[tuple[np.ndarray, np.ndarray | float]] = field(default_factory=list)  # columns that are real money
    limits: dict[Name, list[int]] = field(default_factory=lambda: defaultdict(list))


@dataclass(frozen=True, eq=False)
class LinearModel:
    problem: Problem
    spec: RunSpec
    blocks: Blocks
    at: Candidate
    margins: Margins
    slopes: Sensitivities

    def relax(self, step: Step, seconds: float, settled: np.ndarray | None = None) -> Relaxed | None:
        """`settled` are changes by pump and block that are fixed, and NaN where they are open."""
        low, high = np.zeros(self._room_to_change.shape), self._room_to_change
        if settled is not None:
            fixed = (_WAYS * settled).clip(0)
            low, high = np.nan_to_num(fixed), np.where(np.isnan(fixed), high, fixed)
        built = self._build(step, low, high)
        solution = built.program.solve(seconds)
        if solution.values is None or solution.duals is None:
            return None
        cost = sum(float((solution.values[columns] * prices).sum()) for columns, prices in built.costs)
        prices = {name: float(np.abs(solution.duals[rows]).sum()) for name, rows in built.limits.items()}
        changes = (solution.values[built.changes] * _WAYS).sum(axis=0)
        return Relaxed(changes, cost - self._charges_now, solution.objective - cost, prices)

    def rounded(self, step: Step, relaxed: Relaxed, passes: int, seconds: float) -> np.ndarray:
        """Whole slots by pump and block. Each pass rounds the earlier fractions, and lets the rest make up for that.

        What is left at last is rounded up, since a tank that ends a little high breaks no limit.
        """
        changes, settled = relaxed.changes, np.full(relaxed.changes.shape, np.nan)
        for _ in range(passes):
            blocks, pumps = np.nonzero(np.abs(changes - changes.round()).T > _WHOLE)
            if not len(blocks):
                break
            earlier = pumps[: (len(blocks) + 1) // 2], blocks[: (len(blocks) + 1) // 2]
            settled[earlier] = changes[earlier].round()
            changes = again.changes if (again := self.relax(step, seconds, settled)) else changes
        running_total = np.floor(np.cumsum(changes, axis=1) + (_ROUNDED_UP if passes else 0.5))
        return np.diff(running_total, axis=1, prepend=0).astype(np.int64)

    @cached_property
    def _room_to_change(self) -> np.ndarray:
        on, usable = self.at.plan > 0, np.ones(self.at.plan.shape, bool)
        for row, first, end in switching_of(self.problem).barred:
            usable[row, first:end] = False
        return np.array([self.blocks.count(~on & usable), self.blocks.count(on)], float)

    @property
    def _tanks(self) -> int:
        return len(self.spec.tank_node)

    @property
    def _charges_now(self) -> float:
        return float(self.spec.charge_rate @ np.maximum(self.margins.peaks.max(axis=0), self.spec.charge_floor))

    def _of_running(self, slope: np.ndarray) -> np.ndarray:
        """By block and pump: what running does, against resting. `slope` is by block and cause."""
        signs = 1 - 2.0 * self.slopes.on.T
        return slope[:, self._tanks :] * signs.reshape(signs.shape + (1,) * (slope.ndim - 2))

    def _build(self, step: Step, low: np.ndarray, high: np.ndarray) -> _Built:
        program, slopes, count = Program(), self.slopes, self._tanks
        slot_hours, hours = self.problem.slot / HOUR, np.diff(self.blocks.times) / HOUR
        money = _WAYS * self._of_running(slopes.cost).T * slot_hours
        changes = program.columns(money + slot_hours * (step.prices + self._harm(step.weights)), low, high)
        # The change in each pump's share of each block, and in each level at its end, which is a cause in the next one
        shares = program.columns(np.zeros(changes.shape[1:]), -1, 1)
        ties = program.rows(np.zeros(shares.shape), 0)
        program.put(ties, shares, self.blocks.slots)
        program.put(ties, changes, -_WAYS)
        level_costs = np.vstack([slopes.cost[1:, :count] * hours[1:, None], np.zeros(count)])
        levels = program.columns(level_costs, -np.inf, np.inf)
        causes = np.hstack([np.vstack([np.full(count, -1), levels[:-1]]), shares.T])
        built = _Built(program, changes, [(changes, money), (levels, level_costs)])
        self._add_tanks(built, step, levels, causes)
        self._add_gauges(built, step, causes[:, :count])
        self._add_accounts(built, step, causes)
        self._add_stations(built)
        self._add_switching(built, step, shares)
        program.put(program.rows(0, max(step.region, low.sum()) + 0.5 * np.count_nonzero(low)), changes, 1)
        self._add_charges(built, shares)
        return built

    def _harm(self, weights: np.ndarray) -> np.ndarray:
        """By way, pump and block: the penalty for an hour of a change, for the limits that it breaks or mends."""
        margins, slopes = self.margins, self.slopes
        own_faults = margins.faults[:, list(self.problem.pumps)].T > 0
        faults = (_WAYS * self._of_running(slopes.faults).T).clip(0) - (_WAYS < 0) * own_faults
        harm = weights[PUMP_FAULTS] * faults + weights[GUARDS] * _WAYS * self._of_running(slopes.guards).T
        return harm + weights[GAUGES] * self._gauge_harm

    @cached_property
    def _gauge_harm(self) -> np.ndarray:
        harm, signs = np.zeros(self._room_to_change.shape), 1 - 2 * self.slopes.on.T.astype(np.float32)
        for block, room in enumerate(self.margins.room if self.margins.room.size else ()):
            effect = self.slopes.room[block, self._tanks :] * signs[block, :, None]
            effect = effect * (np.abs(effect) > _LEAST_GAUGE_EFFECT)
            now = np.clip(-room, 0, _GREATEST_EXCESS)
            for way, sign in enumerate((1, -1)):
                change = np.clip(-room - sign * effect, 0, _GREATEST_EXCESS) - now
                worse, better = change.max(axis=1), change.min(axis=1)
                harm[way, :, block] = worse + (worse > 0) + better - 0.3 * (better < 0)
        return harm

    @cached_property
    def _carried(self) -> np.ndarray:
        """By block, tank and cause: the change of level that is left at the block's end. By backward Euler."""
        rise, count = self.slopes.rise, self._tanks
        rise = np.concatenate([rise[:, :count], self._of_running(rise)], axis=1)
        system = np.zeros((len(rise), rise.shape[1], rise.shape[1]))
        system[:, :count] = rise.transpose(0, 2, 1) * np.diff(self.blocks.times)[:, None, None]
        # A tank's own level can only slow its rise. Anything else is the noise of EPANET's solver.
        system[:, range(count), range(count)] = np.minimum(system[:, range(count), range(count)], 0)
        substep = np.linalg.inv(np.eye(rise.shape[1]) - system / _SUBSTEPS)
        carried = np.linalg.matrix_power(substep, _SUBSTEPS)[:, :count].clip(
            -_GREATEST_LEVEL_EFFECT, _GREATEST_LEVEL_EFFECT
        )
        return carried * (np.abs(carried) > _LEAST_LEVEL_EFFECT)

    def _add_tanks(self, built: _Built, step: Step, levels: np.ndarray, causes: np.ndarray) -> None:
        program, margins, count, tanks = built.program, self.margins, self._tanks, self.problem.stripped.network.tanks
        spare = _SPARE * step.caution * np.array([tank.maximum - tank.minimum for tank in tanks])
        # They count twice: at the file's own step, and at the finer one.
        per_metre, at_end = 2 * step.weights[TANKS : TANKS + 2 * count].reshape(2, -1)
        balance = program.rows(np.zeros(levels.shape), 0)
        program.put(balance, levels, 1)
        program.put(balance[..., None], causes[:, None], -self._carried)
        lowest, highest = self.problem.clear_of_guards()
        headroom = np.array([tank.maximum for tank in tanks]) - margins.highest
        overflow = program.columns(np.where(headroom < _IS_FULL, _OVERFLOW_WHEN_FULL, _OVERFLOW) * per_metre, 0, np.inf)
        program.put(balance, overflow, 1)
        program.put(program.rows(-np.inf, headroom.clip(0)), levels, 1)
        guarded = np.flatnonzero(np.isfinite(highest))
        top = np.maximum(highest - spare * step.aim, (highest + self.spec.tank_target) / 2)
        over = program.rows(-np.inf, (top - margins.highest)[:, guarded])
        program.put(over, levels[:, guarded], 1)
        program.put(over, overflow[:, guarded], 1)
        program.put(over, program.columns(np.broadcast_to(per_metre[guarded], over.shape), 0, np.inf), -1)
        under = np.maximum(self.spec.tank_floor, lowest) + _FLOOR_SPARES * spare - margins.lowest
        under[0] = np.minimum(under[0], 0)
        # A tank that stays short is aimed higher each time, past its top if need be.
        short = self.at.outcome[:, TANKS + count : TANKS + 2 * count].max(axis=0)
        is_short = short > 0
        short = np.where(is_short, short + spare * step.aim, np.minimum(short + spare, headroom[-1].clip(0)))
        for name, needed, columns, price in (
            ("lowest_level", under, levels, per_metre),
            ("end_level", short, levels[-1], at_end),
        ):
            rows = program.rows(np.maximum(needed, -1e3), np.inf)
            program.put(rows, columns, 1)
            program.put(rows, program.columns(np.broadcast_to(price, rows.shape), 0, np.inf), 1)
            for at, tank in enumerate(tanks):
                built.limits[name, tank.id, "m"] += rows[..., at].ravel().tolist()
        program.put(rows, overflow[-1], is_short)

    def _add_gauges(self, built: _Built, step: Step, levels: np.ndarray) -> None:
        """In each block, the tightest gauges against the levels. What a pump does to them is in its `_harm`."""
        program, network = built.program, self.problem.stripped.network
        for block, (room, slopes) in enumerate(zip(self.margins.room, self.slopes.room[:, : self._tanks], strict=True)):
            tight = np.flatnonzero(room < _TIGHT)
            tight = tight[np.abs(slopes[:, tight]).max(axis=0, initial=0) > _LEAST_GAUGE_EFFECT]
            tight = tight[np.argsort(room[tight])]
            tight = (
                tight[np.sort(np.unique(np.abs(slopes[:, tight]).argmax(axis=0), return_index=True)[1])]
                if len(tight)
                else tight
            )
            tight = tight[: _TIGHT_GAUGES * (1 + self._tanks // 8)]
            rows, effect = (
                program.rows(np.minimum(_GAUGE_SPARE * step.caution - room[tight], _TIGHT), np.inf),
                slopes[:, tight].T,
            )
            program.put(rows[:, None], levels[block], effect * (np.abs(effect) > _LEAST_GAUGE_EFFECT))
            program.put(rows, program.columns(np.full(len(rows), step.weights[GAUGES]), 0, np.inf), 1)
            for row, (getter, at, code) in zip(rows.tolist(), self.spec.gauge_source[tight], strict=True):
                if getter == native.GET_NODE and code == codes.PRESSURE:
                    built.limits["pressure", network.node_ids[at], "m"].append(row)

    def _add_accounts(self, built: _Built, step: Step, causes: np.ndarray) -> None:
        program, count = built.program, self.spec.leading_accounts
        low, high, unit = self.spec.account_bounds[:count].T
        totals, prices = self.margins.totals, step.weights[len(step.weights) - count :]
        spare = np.minimum(_SPARE * step.caution, (high - low) / unit / 2)
        rows = program.rows((low - totals) / unit + spare, (high - totals) / unit - spare)
        rates = np.concatenate([self.slopes.rates[:, : self._tanks], self._of_running(self.slopes.rates)], axis=1)
        program.put(rows, causes[..., None], rates * np.diff(self.blocks.times)[:, None, None] / unit)
        for sign in (1, -1):
            program.put(rows, program.columns(2 * prices, 0, np.inf), sign)

    def _add_stations(self, built: _Built) -> None:
        """The effects of pumps that work side by side do not add up, so a station gains or loses one pump at most."""
        effect = self._of_running(self.slopes.rise).mean(axis=0)
        unit = effect / np.maximum(np.linalg.norm(effect, axis=1, keepdims=True), 1e-15)
        station = ((unit @ unit.T > _SIDE_BY_SIDE) | np.eye(len(unit), dtype=bool)).argmax(axis=1)
        rows = built.program.rows(np.zeros(built.changes.shape), self.blocks.slots)
        built.program.put(rows[:, station], built.changes, 1)

    def _add_switching(self, built: _Built, step: Step, shares: np.ndarray) -> None:
        """A pump starts at least as often as its share rises."""
        program, problem, runs = built.program, self.problem, self.problem.rules.runs
        now = self._room_to_change[1] / self.blocks.slots
        rises = program.columns(np.broadcast_to(problem.start_cost + step.switch_prices, now.shape), 0, 1)
        rows = program.rows(now - np.roll(now, 1, axis=1), np.inf)
        for columns, sign in ((rises, 1), (shares, -1), (np.roll(shares, 1, axis=1), 1)):
            program.put(rows, columns, sign)
        if runs.max_starts is not None:
            day = self.blocks.times[:-1] // DAY
            rows = program.rows(np.zeros((len(now), day[-1] + 1)), runs.max_starts + 1e-6)
            program.put(rows[:, day], rises, 1)
            program.put(rows, program.columns(np.full(rows.shape, step.weights[GUARDS]), 0, np.inf), -1)
            for pump, own in zip(problem.pump_ids, rows.tolist(), strict=True):
                built.limits["max_starts", pump, "start"] += own
        if runs.max_switches is not None:
            program.put(program.rows(0, (runs.max_switches + len(now)) / 2), rises, 1)

    def _add_charges(self, built: _Built, shares: np.ndarray) -> None:
        """Running for any part of a block sets its peak, so this is only true of whole blocks."""
        program, spec, times = built.program, self.spec, self.blocks.times
        peaks, power = program.columns(spec.charge_rate, spec.charge_floor, np.inf), self._of_running(self.slopes.power)
        built.costs.append((peaks, spec.charge_rate))
        for at, charge in enumerate(self.problem.charges):
            within = charge.covers(times[:-1], times[1:])
            rows = program.rows(self.margins.peaks[within, at], np.inf)
            program.put(rows, peaks[at], 1)
            program.put(rows[:, None], shares.T[within], -power[within] * charge.pumps[list(self.problem.pumps)])
