"""What a policy's rows may be: their kinds, the levels of their triggers, and the times at which bands begin."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.network import Tank
from epaopt.scheduling.problem.guards import PumpRoles, as_written, cut_out_level
from epaopt.scheduling.problem.policy import Bands, Levels, Policy, Timetable, Triggers, timetables
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.reach import NO_TANK
from epaopt.scheduling.problem.treatment import blending_rows, undosed_hours
from epaopt.scheduling.simulate.plans import todays_plan

CHEAP, MIDDLING, DEAR = range(3)
TOPPING_UP = 2 * HOUR  # for which a tank is filled before its pump rests

_GRID = {True: 0.05, False: 0.1}  # of levels in the model's units, by whether those are metric
_LEAST_STEPS = 20  # of the grid in a tank's depth. A shallower tank gets a finer one.
_BOTTOM, _TOP = 0.005, 0.995  # shares of the depth
_VALVE_GAP = 0.2  # of the depth
_PRICE_SHARES = (0.2, 0.7)  # of the range of prices, at which they become middling and dear


@dataclass(frozen=True, eq=False)
class Space:
    problem: Problem

    @property
    def roles(self) -> PumpRoles:
        assert self.problem.roles is not None
        return self.problem.roles

    @property
    def rows(self) -> range:
        return range(len(self.problem.speeds))

    def is_valve(self, row: int) -> bool:
        return row >= len(self.problem.pumps)

    def may_trigger(self, row: int) -> bool:
        return self.problem.served_tank(row) != NO_TANK and self.problem.decisions.control != "time"

    def admits(self, policy: Policy) -> bool:
        kinds = {"auto": object, "time": Timetable, "level": Triggers}[self.problem.decisions.control]
        triggered = (at for at, row in enumerate(policy.rows) if isinstance(row, Triggers))
        return all(isinstance(row, kinds) for row in policy.rows) and all(map(self.may_trigger, triggered))

    @cached_property
    def stations(self) -> list[list[int]]:
        """The rows of each, the busiest first. A valve is a station of its own."""
        stations: dict[tuple[int, int], list[int]] = {}
        for row in self.roles.busiest_first:
            stations.setdefault((self.problem.stations[row], self.roles.served[row]), []).append(row)
        return [*stations.values(), *([row] for row in self.rows[len(self.problem.pumps) :])]

    @cached_property
    def partners(self) -> list[list[int]]:
        """By row: those whose water it is blended with."""
        return [*blending_rows(self.problem), *([] for _ in self.problem.valves)]

    def station_of(self, row: int) -> list[int]:
        return next(station for station in self.stations if row in station)

    @cached_property
    def todays_timetables(self) -> tuple[Timetable, ...]:
        problem = self.problem
        return timetables(todays_plan(day := problem.day or problem), day.slot_edges, problem.period)

    @cached_property
    def duty_order(self) -> np.ndarray:
        """Two arrays of rows: in each pair, the first runs more today than the second, in the same station."""
        hours = self.roles.hours
        pairs = [pair for rows in self.stations for pair in combinations(rows, 2) if hours[pair[0]] > hours[pair[1]]]
        return np.array(pairs, int).reshape(-1, 2).T

    def tank(self, row: int) -> Tank:
        return self.problem.today.network.tanks[self.problem.served_tank(row)]

    def lowest(self, row: int) -> float:
        """The level that the row's tank has to stay above."""
        return self._lowest_levels[self.problem.served_tank(row)]

    @cached_property
    def _lowest_levels(self) -> list[float]:
        tanks, safe = self.problem.today.network.tanks, self.problem.safe_levels.tolist()
        return [max(tank.minimum, safe[at], cut_out_level(self.roles.protective, at)) for at, tank in enumerate(tanks)]

    def rise(self, row: int) -> float:
        """By how much today's levels have to rise, to keep the row's tank above its lowest."""
        return max(self.lowest(row) - self.roles.today.level[:, self.problem.served_tank(row)].min(), 0.0)

    def level(self, tank: Tank, level: float) -> float:
        """A round figure inside the tank."""
        step = self._step(tank)
        lowest, highest = math.ceil(tank.level_at(_BOTTOM) / step), math.floor(tank.level_at(_TOP) / step)
        return as_written(self.problem.today.network, step * min(max(round(level / step), lowest), highest))

    def levels(self, row: int, start: float, stop: float) -> Levels:
        """Round figures, with the start under the stop.

        A valve has no limit on openings, so its two stay apart.
        """
        tank = self.tank(row)
        gap = _VALVE_GAP * tank.depth if self.is_valve(row) else self._step(tank)
        stop = self.level(tank, max(stop, tank.minimum + gap + self._step(tank)))
        return Levels(self.level(tank, min(start, stop - gap)), stop)

    def _step(self, tank: Tank) -> float:
        units = self.problem.today.network.units
        step = _GRID[units.metric] * units.factor("length")
        return step if tank.depth > _LEAST_STEPS * step else step / 5

    @cached_property
    def price_bands(self) -> list[Bands[int]]:
        """By row: when its energy is cheap, middling and dear. A valve goes by the mean price.

        Hours in which a pump's water would get no dose count as dear, and the last ones before them as cheap.
        """
        problem = self.problem
        times = np.arange(0, problem.period, np.gcd(problem.today.network.times.pattern_step, problem.period))
        times = np.union1d(times, problem.today.network.times.period_starts[:-1] % problem.period)
        bands = []
        of_pumps = problem.prices_at(times)[:, list(problem.pumps)].T
        for prices in (*of_pumps, *(of_pumps.mean(axis=0) for _ in problem.valves)):
            thresholds = prices.min() + np.ptp(prices) * np.array(_PRICE_SHARES)
            classes = (prices[:, None] > thresholds).sum(axis=1)
            bands.append(Bands.of(zip(times.tolist(), classes.tolist(), strict=True), problem.period))
        undosed = [(problem.pumps.index(pump), one) for one in undosed_hours(problem) for pump in one.pumps]
        for row, outage in undosed:
            bands[row] = bands[row].painted(outage.start - TOPPING_UP, outage.start, CHEAP)
        for row, outage in undosed:
            bands[row] = bands[row].painted(outage.start, outage.end, DEAR)
        return bands
