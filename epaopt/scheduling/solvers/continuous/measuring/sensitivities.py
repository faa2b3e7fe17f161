"""How a run answers to each move and to each tank's level, from EPANET's own solutions along it.

Beside the moves of a step, there are those that the network makes in answer. A tank that gets more is full for longer,
and a control on its level acts sooner. Their columns are tied to the levels by rows of the linear model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from epaopt.engine import codes
from epaopt.engine.reduced.network import taken
from epaopt.engine.reduced.newton import Solutions
from epaopt.engine.run_spec import RunSpec
from epaopt.scheduling.solvers.continuous.grid import Grid
from epaopt.scheduling.solvers.continuous.measuring.limit_readings import LimitReadings, Rates
from epaopt.scheduling.solvers.continuous.measuring.margins import Margins
from epaopt.scheduling.solvers.continuous.measuring.reactions import (
    LONGEST_DELAY,
    Crossing,
    LevelControl,
    SaturatedSpells,
    crossings,
)
from epaopt.scheduling.solvers.continuous.moves import Move, table_of

_NUDGE = 0.01  # m
_SNAPSHOT_SHARES = (0.25, 0.75)  # of a block, at which the slopes to the levels are taken
_DELAY_SAMPLES = 5
_MOST_QUANTITIES = 300  # beside the tightest of each group
_BATCH_VALUES = 500_000  # solutions times links


class Effects(NamedTuple):
    """By cause: the change in the `rates`, in the cost per hour, and in each watched quantity's slack."""

    rates: Rates
    cost: np.ndarray
    slack: np.ndarray

    def scaled(self, factors: np.ndarray | float) -> "Effects":
        """By a factor for each row."""
        rates = Rates(*((values.T * factors).T for values in vars(self.rates).values()))
        return Effects(rates, self.cost * factors, (self.slack.T * factors).T)

    def plus(self, other: "Effects") -> "Effects":
        return Effects(self.rates - other.scaled(-1.0).rates, self.cost + other.cost, self.slack + other.slack)


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """About the plan of `margins`. `prices` are those of each pump, summed over the cells before each node."""

    watch: LimitReadings
    spec: RunSpec
    margins: Margins
    prices: np.ndarray
    controls: list[LevelControl]

    @property
    def grid(self) -> Grid:
        return self.margins.grid

    @cached_property
    def solutions(self) -> Solutions:
        return self.watch.reduced.solutions(self.margins.finest.readings)

    @cached_property
    def crossings(self) -> list[Crossing]:
        return (
            crossings(self.margins, self.controls, self.watch.reduced, self.solutions) if self.margins.completed else []
        )

    @cached_property
    def rates(self) -> Rates:
        return self.watch.rates(self.solutions, self.margins.finest.time)

    @cached_property
    def quantities(self) -> np.ndarray:
        """The watched ones, in the order of their groups."""
        least, group = self.margins.slack.min(axis=0), self.margins.group
        by_slack = np.argsort(least, kind="stable")
        by_slack = by_slack[np.isfinite(least[by_slack])]
        tightest = by_slack[np.unique(group[by_slack], return_index=True)[1]]
        watched = np.union1d(tightest, by_slack[:_MOST_QUANTITIES])
        return watched[np.argsort(group[watched], kind="stable")]

    @cached_property
    def areas(self) -> np.ndarray:
        """By block and tank."""
        tanks = self.margins.problem.stripped.network.tanks
        levels = self.margins.lowest[(self.grid.block_cells[:-1] + self.grid.block_cells[1:]) // 2]
        areas = np.tile([tank.area(tank.initial) for tank in tanks], (len(levels), 1))
        for at, tank in enumerate(tanks):
            if len(tank.levels) > 2:
                areas[:, at] = [tank.area(level) for level in levels[:, at]]
        return np.maximum(areas, 1e-3)

    @cached_property
    def of_levels(self) -> Effects:
        """For a metre more, by block and then tank."""
        times, tanks, trace = self.grid.block_times, len(self.spec.tanks.node), self.margins.finest
        parts = []
        for share in _SNAPSHOT_SHARES:
            steps = trace.steps_at(times[:-1] + share * np.diff(times))
            nudged = (
                self.watch.reduced.nudged(taken(self.solutions, steps[rows]), _NUDGE)
                for rows in self._batches(len(steps), tanks)
            )
            cells = np.repeat([self.grid.block_cells[:-1], self.grid.block_cells[1:]], tanks, axis=1)
            parts.append(self._effects(np.repeat(steps, tanks), cells, nudged))
        return reduce(Effects.plus, parts).scaled(1 / (_NUDGE * len(parts)))

    def of_moves(self, moves: list[Move]) -> Effects:
        """Each made in full, in the middle of its slots."""
        spec, reduced = self.spec, self.watch.reduced
        _, row, first, end, entry, *_ = table_of(moves)
        cells = self.grid.cell_of(np.array([first, end]))
        middle = (cells[0] + cells[1] - 1) // 2
        steps = self.margins.finest.steps_at(self.grid.middles[middle])

        def change(solutions: Solutions, batch: np.ndarray) -> None:
            for driven in np.unique(row[batch]).tolist():
                rows = np.flatnonzero(row[batch] == driven)
                entries = entry[batch[rows]]
                if driven < spec.rows.pumps:
                    reduced.command(
                        solutions, rows, spec.rows.link[driven], codes.SETTING, spec.rows.speeds[driven, entries]
                    )
                for at in np.flatnonzero(spec.followers.row == driven):
                    for state in (0, 1):
                        command = spec.followers.code[at, state], spec.followers.value[at, state]
                        reduced.command(solutions, rows[(entries > 0) == state], spec.followers.link[at], *command)

        return self._settled(steps, cells, change)

    def of_saturations(self, spells: SaturatedSpells) -> Effects:
        """Of the tank's being held at its limit, against its not being so."""
        is_held, node = spells.held > 0, self.watch.reduced.tanks[spells.tank]

        def change(solutions: Solutions, batch: np.ndarray) -> None:
            solutions.saturation[np.arange(len(batch)), node[batch]] = np.where(is_held, 0, spells.side)[batch]

        cells = self.grid.block_cells[np.array([spells.block, spells.block + 1])]
        return self._settled(spells.step, cells, change).scaled(np.where(is_held, -1.0, 1.0))

    def of_crossings(self, later: float = 0.0) -> Effects:
        """Of each control's not having acted, so many seconds `later`."""
        trace, acted = self.margins.finest, np.array([crossing.step for crossing in self.crossings], np.int64)
        step = trace.steps_at(trace.time[acted] + later)
        cell = np.searchsorted(self.grid.nodes[:-1], trace.time[step], "right") - 1

        def change(solutions: Solutions, batch: np.ndarray) -> None:
            for row, at in enumerate(batch.tolist()):
                links = self.crossings[at].links
                solutions.state[row, links] = self.solutions.state[acted[at] - 1, links]
                solutions.setting[row, links] = self.solutions.setting[acted[at] - 1, links]

        return self._settled(step, np.array([cell, cell + 1]), change)

    def overshoots(self) -> np.ndarray:
        """By crossing: how far the level would pass the threshold within the longest delay, if the control did not act.

        With little of that, a small change of the plan keeps the control from acting at all.
        """
        if not self.crossings:
            return np.zeros(0)
        trace, each = self.margins.finest, np.arange(len(self.crossings))
        acted, tank = np.array([crossing[:2] for crossing in self.crossings], np.int64).T
        width, flows = LONGEST_DELAY / _DELAY_SAMPLES, []
        for later in np.arange(width / 2, LONGEST_DELAY, width):
            times = trace.time[acted] + later
            flow = self.rates.inflow[trace.steps_at(times), tank] + self.of_crossings(later).rates.inflow[each, tank]
            flows.append(flow * (times < self.spec.timing.horizon))
        passed = np.cumsum(flows, axis=0) * width * np.sign([crossing.rise for crossing in self.crossings])
        return passed.max(axis=0).clip(0) / self.areas[:, tank].mean(axis=0)

    def _batches(self, count: int, each: int = 1) -> Iterator[np.ndarray]:
        size = max(_BATCH_VALUES // (len(self.watch.reduced.links) * max(each, 1)), 1)
        return (np.arange(first, min(first + size, count)) for first in range(0, max(count, 1), size))

    def _settled(
        self, steps: np.ndarray, cells: np.ndarray, change: Callable[[Solutions, np.ndarray], None]
    ) -> Effects:
        order = np.argsort(steps, kind="stable")

        def solved() -> Iterator[Solutions]:
            for batch in (order[rows] for rows in self._batches(len(steps))):
                solutions = taken(self.solutions, steps[batch])
                change(solutions, batch)
                self.watch.reduced.settle(self.solutions, steps[batch], solutions)
                yield solutions

        effects, back = self._effects(steps[order], cells[:, order], solved()), np.argsort(order)
        return Effects(effects.rates[back], effects.cost[back], effects.slack[back])

    @cached_property
    def _slack(self) -> np.ndarray:
        return self.watch.slack(self.solutions, self.quantities)

    def _effects(self, steps: np.ndarray, cells: np.ndarray, batches: Iterator[Solutions]) -> Effects:
        """Of changed solutions, against those at `steps`. They are priced over the `cells`, from first to end."""
        rates, slacks, done = [], [], 0
        for solutions in batches:
            own = steps[done : (done := done + len(solutions.head))]
            rates.append(vars(self.watch.rates(solutions, self.margins.finest.time[own]) - self.rates[own]).values())
            slacks.append(
                np.nan_to_num(self.watch.slack(solutions, self.quantities) - self._slack[own]).astype(np.float32)
            )
        change = Rates(*(np.nan_to_num(np.concatenate(values)) for values in zip(*rates, strict=True)))
        prices = (self.prices[cells[1]] - self.prices[cells[0]]) / (cells[1] - cells[0])[:, None]
        return Effects(change, self.watch.cost_per_hour(change, prices), np.concatenate(slacks))
