"""The mass balance about one of EPANET's runs, and what it foresees of other policies."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.engine import codes
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.solvers.feedback.surrogate.controls import Controls
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Sums, Terms
from epaopt.scheduling.solvers.feedback.surrogate.stepping import Balance, Course, run_balance
from epaopt.service.cost import EnergyPrice

_SHORTEST_CELL = 900  # s
_MOST_STEPS = 4  # times the cells, beside the base's own steps
_LEAST_VARIATION = 1e-4  # of the greatest, for a cause of leakage to count


@dataclass(frozen=True, eq=False)
class Trial:
    """A policy's run on the balance. The next run overwrites its `course`."""

    course: Course
    steps: int
    completed: bool

    @property
    def daily_starts(self) -> np.ndarray:
        """By pump and day, as a limit on starts counts them."""
        return np.maximum(*self.course.starts)

    @property
    def extremes(self) -> np.ndarray:
        """As `extremes_of` has them."""
        (first_day, later), (lowest, highest) = self.course.level_range, self.course.effect_range
        supplies = slice(len(later[0]), len(later[0]) + self.course.supply.shape[1])
        levels = np.minimum(first_day[0], later[0]), later[0], -np.maximum(first_day[1], later[1])
        return np.concatenate([*levels, lowest[supplies], -highest[supplies], lowest[supplies.stop :]])


def extremes_of(run: Replay, lowest_pressure: np.ndarray) -> np.ndarray:
    """The lowest and, negated, the highest levels and supplies; and the lowest pressures. So more is always safer.

    A tank may start at its bound, so its lowest level after the first day counts apart.
    """
    later = run.level[run.time > DAY].min(axis=0, initial=np.inf)
    levels = run.level.min(axis=0), later, -run.level.max(axis=0)
    return np.concatenate([*levels, run.supply.min(axis=0), -run.supply.max(axis=0), lowest_pressure])


class MassBalance:
    """What the fit misses of the `real` run is added at each time.

    In the half of the run that is not costed, the tanks' outflows are higher by the share `demand_change`.
    """

    def __init__(self, terms: Terms, controls: Controls, sums: Sums, real: Replay, demand_change: float) -> None:
        self._controls, self._real, self._long_run = controls, real, terms.rehearsed_run
        self.network = real.network
        times, tanks, causes = self._long_run.today.network.times, real.network.tanks, terms.causes(real)
        slopes, on_demand = np.split(sums.slopes(constant=causes.shape[1]), [causes.shape[1]], axis=1)
        rest, typical = terms.effects(real) - causes @ slopes.T, terms.demands(real) @ on_demand.T
        is_unseen = np.zeros(rest.shape, bool) | (real.starved | ~real.balanced)[:, None]
        is_unseen[:, : len(tanks)] |= terms.is_saturated(real)
        cell = max(min(times.hydraulic_step, times.pattern_step), _SHORTEST_CELL)
        edges = np.arange(0, times.duration + cell, cell)
        rest = _means(real.time, np.where(is_unseen, typical, rest), edges)
        self._rest_with_more_demand = rest + np.outer(terms.more_demand(edges[:-1]), on_demand[:, -1])
        rest[: len(rest) // 2, : len(tanks)] += demand_change * (real.hours @ (-real.inflow).clip(0)) / real.hours.sum()
        states = _means(real.time, terms.states(real), edges).round()
        states[0] = terms.states(real)[0]
        periods = times.period_starts
        self.slopes = slopes.T.copy()
        self._balance = Balance(
            cell_seconds=cell,
            rule_step=max(times.default_rule_step, 1),
            period=terms.problem.period,
            duration=times.duration,
            start_clock=times.start_clock,
            rest=np.ascontiguousarray(rest),
            slopes=self.slopes,
            states=np.ascontiguousarray(states),
            first_levels=real.level[0].copy(),
            prices=np.ascontiguousarray(_means(periods, terms.problem.prices_at(periods), edges)),
            power=np.ascontiguousarray(sums.power_slopes()),
            station=terms.station_numbers,
            served=terms.served_tanks.clip(0),
            crowding=terms.crowding,
            area=np.array([np.ptp(tank.volumes) / tank.depth if tank.depth else 1.0 for tank in tanks]),
            limits=terms.tank_limits,
        )
        self._course = self._empty_course(_MOST_STEPS * len(edges) + int((real.time < times.duration).sum()))
        self._precision = sums.precision(constant=causes.shape[1]) / (times.duration / HOUR) ** 2
        self._is_energy_alone = all(isinstance(term, EnergyPrice) for term in self._long_run.costs)

    def _empty_course(self, steps: int) -> Course:
        balance, (causes, effects) = self._balance, self.slopes.shape
        pumps, tanks, switches = len(balance.station), len(balance.area), balance.states.shape[1]
        return Course(
            time=np.zeros(steps, np.int64),
            on=np.zeros((steps, pumps)),
            level=np.zeros((steps, tanks)),
            power=np.zeros((steps, pumps)),
            supply=np.zeros((steps, self._real.supply.shape[1])),
            hours=np.zeros(causes),
            costs=np.zeros(pumps),
            starts=np.zeros((2, pumps, balance.duration // DAY + 2), np.int64),
            effect_range=np.zeros((2, effects)),
            level_range=np.zeros((2, 2, tanks)),
            middle_levels=np.zeros(tanks),
            rises=np.zeros(tanks),
            lacking=np.zeros(tanks),
            supplied=np.zeros(self._real.supply.shape[1]),
            causes=np.zeros(causes),
            effects=np.zeros(effects),
            switched=np.zeros(effects),
            running=np.zeros(len(balance.crowding), np.int64),
            armed=np.zeros(0, np.int64),
            armed_end=np.zeros(switches, np.int64),
            next_band=np.zeros(switches, np.int64),
        )

    def with_more_demand(self) -> "MassBalance":
        """It is no different, until a run of that case has been fitted."""
        other = copy(self)
        other._balance = self._balance._replace(rest=self._rest_with_more_demand)
        other._course = self._empty_course(len(self._course.time))
        return other

    def run(self, policy: Policy) -> Trial:
        actions = self._controls.of(policy)
        if len(self._course.armed) < len(actions.lines):
            self._course = self._course._replace(armed=np.zeros(2 * len(actions.lines), np.int64))
        steps = run_balance(self._balance, actions, self._course)
        return Trial(self._course, steps, self._course.time[steps - 1] >= self._balance.duration)

    def settled_cost(self, trial: Trial) -> float:
        if not self._is_energy_alone:
            return self._long_run.settled_cost(self.replay(trial))
        course = trial.course
        lost = (course.middle_levels - course.level[trial.steps - 1]) * self._balance.area
        return self._long_run.with_water(float(course.costs.sum()) * 2 / self._long_run.days, lost)

    def replay(self, trial: Trial) -> Replay:
        """As much of one as costs and switching rules read."""
        course, steps = trial.course, trial.steps
        leakage = _leak_causes(course.on[:steps], course.level[:steps]) @ self._leak_slopes
        return replace(
            self._real,
            network=self._long_run.today.network,
            time=course.time[:steps],
            power=course.power[:steps],
            speed=course.on[:steps],
            state=np.full(course.on[:steps].shape, codes.ACTIVE, np.int8),
            level=course.level[:steps],
            supply=course.supply[:steps],
            leakage=leakage,
        )

    @cached_property
    def _leak_slopes(self) -> np.ndarray:
        weights = np.sqrt(self._real.hours)
        causes = _leak_causes(self._real.on, self._real.level) * weights[:, None]
        if not len(self.network.leaking):
            return np.zeros(causes.shape[1])
        return np.linalg.lstsq(causes, self._real.leakage * weights, rcond=_LEAST_VARIATION)[0]

    def distance(self, hours: np.ndarray, other_hours: np.ndarray) -> float:
        """Mahalanobis's, squared, between the causes of two runs. The fit knows nothing of an untried switch."""
        change = hours - other_hours
        return float(np.einsum("a,a", change, np.einsum("ab,b", self._precision, change)))


def _leak_causes(on: np.ndarray, level: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(on)), on, level])


def _means(time: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Between each two edges, of values that hold from each time to the next."""
    sums = np.vstack([0 * values[:1], np.cumsum(values[:-1] * np.diff(time)[:, None], axis=0)])
    steps = np.searchsorted(time, edges, "right") - 1
    return np.diff(sums[steps] + values[steps] * (edges - time[steps])[:, None], axis=0) / np.diff(edges)[:, None]
