"""Policies near a base, tried on the mass balance. The best of them is the one that EPANET runs next."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epaopt.base.units import DAY
from epaopt.engine import codes, sensors
from epaopt.engine.replay import EMPTY_MARGIN, Replay
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.solvers.feedback.merit import Scored, surcharge, unit_of_cost
from epaopt.scheduling.solvers.feedback.moves import Mover
from epaopt.scheduling.solvers.feedback.surrogate.controls import Controls
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Sums, Terms
from epaopt.scheduling.solvers.feedback.surrogate.stepping import Balance, fill_effects, run_balance
from epaopt.service.case import Requirement
from epaopt.service.constraint import LOWER, TOLERANCE, UPPER, StepBound, TotalBound, of_form, step_bound
from epaopt.service.switching import StartLimit, SwitchingRule

_SHORTEST_CELL = 900  # s
_MOST_STEPS = 4  # times the cells, beside the base's own steps
# What is kept clear of a bound, at most: shares of a tank's depth and of a source's greatest flow, and m of pressure
_LEVEL_MARGIN, _SUPPLY_MARGIN, _PRESSURE_MARGIN = 0.04, 0.03, 0.4
_SEVERITY_PER_MARGIN = 0.15
_DEMAND_CHANGE = 0.06  # the most, in the half of the run that is not costed
_MENDING = 0.97  # of the penalty, the most that a change which mends may leave
_TEMPERATURE = 0.002  # of the cost, for each station


class Rehearsal:
    """Each bound is moved by what the balance gets wrong about the base. Margins are drawn at random."""

    def __init__(self, terms: Terms, controls: Controls, sums: Sums, base: Scored, mover: Mover) -> None:
        assert base.runs
        self._terms, self._controls, self._base, self._mover = terms, controls, base, mover
        self._real, self._unit = base.runs[0][1], unit_of_cost(terms.problem)
        self._long_run = terms.rehearsed_run
        self._fit(sums)
        self._margins = self._greatest_margins()
        run, extremes = self._run(base.policy)
        constraints = self._long_run.requirement.constraints
        self._as_they_are = [
            *(one for one in of_form(constraints, StepBound) if one.quantity in (sensors.IS_RUNNING, sensors.POWER)),
            *(one for one in of_form(constraints, TotalBound) if one.quantity in (sensors.SUPPLY, sensors.DRAWN)),
            *(self._corrected(rule, run) for rule in of_form(constraints, SwitchingRule)),
        ]
        slacks = np.min([self._slacks(requirement, real) for requirement, real in base.runs], axis=0)
        usable = slacks - mover.random.random() * self._margins
        self._bounds = extremes - np.where(slacks < -TOLERANCE, usable, usable.clip(0))  # one that holds may stay put

    def _corrected(self, rule: SwitchingRule, run: Replay) -> SwitchingRule:
        """A pump that starts too often in the base has to start less often than it does on the balance."""
        if not isinstance(rule, StartLimit):
            return rule
        ours, *reals = (rule.most_starts(one) for one in (run, *(real for _, real in self._base.runs)))
        over = np.max(reals, axis=0) - rule.most
        return replace(rule, most=np.where(over > 0, np.minimum(rule.most, ours - 1), rule.most))

    def _fit(self, sums: Sums) -> None:
        terms, real = self._terms, self._real
        times, tanks = self._long_run.today.network.times, real.network.tanks
        causes = terms.causes(real)
        slopes, on_demand = np.split(sums.slopes(constant=causes.shape[1]), [causes.shape[1]], axis=1)
        rest, typical = terms.effects(real) - causes @ slopes.T, terms.demands(real.time) @ on_demand.T
        is_unseen = np.zeros(rest.shape, bool) | (real.starved | ~real.balanced)[:, None]
        is_unseen[:, : len(tanks)] |= terms.is_saturated(real)
        cell = max(min(times.hydraulic_step, times.pattern_step), _SHORTEST_CELL)
        edges = np.arange(0, times.duration + cell, cell)
        rest = _means(real.time, np.where(is_unseen, typical, rest), edges)
        inflows, first_pressure = rest[:, : len(tanks)].copy(), len(tanks) + real.supply.shape[1]
        power, power_slopes = terms.running_power(sums.power_slopes())
        self._rest = np.insert(rest, [first_pressure] * len(power), power, axis=1)[:, len(tanks) :].copy()
        self._slopes = np.insert(slopes, [first_pressure] * len(power), power_slopes, axis=0)[len(tanks) :].T.copy()
        outflows = real.hours @ (-real.inflow).clip(0) / real.hours.sum()
        inflows[: len(inflows) // 2] += self._mover.random.uniform(-_DEMAND_CHANGE, _DEMAND_CHANGE) * outflows
        self._balance = Balance(
            cell_seconds=cell,
            rule_step=max(times.default_rule_step, 1),
            period=terms.problem.period,
            duration=times.duration,
            inflows=inflows,
            slopes=slopes[: len(tanks)].T.copy(),
            states=_means(real.time, terms.states(real), edges).round(),
            stations=terms.stations,
            crowds=terms.crowds,
            area=np.array([np.ptp(tank.volumes) / tank.depth if tank.depth else 1.0 for tank in tanks]),
            limits=terms.tank_limits,
        )
        self._times = np.zeros(_MOST_STEPS * len(edges) + int((real.time < times.duration).sum()), np.int64)
        self._causes = np.zeros((len(self._times), causes.shape[1]))
        self._first_causes = causes[0]

    def _run(self, policy: Policy) -> tuple[Replay, np.ndarray]:
        """As much of a replay as costs and switching rules read, and the `_extremes`."""
        real, tanks = self._real, len(self._real.network.tanks)
        self._causes[0] = self._first_causes
        steps = run_balance(self._balance, *self._controls.of(policy), np.zeros(tanks), self._times, self._causes)
        time, causes = self._times[:steps], self._causes[:steps]
        cells = np.minimum(time // self._balance.cell_seconds, len(self._rest) - 1)
        effects = np.empty((steps, self._rest.shape[1]))
        fill_effects(self._rest, self._slopes, cells, causes, effects)
        supply, power, pressure = np.split(effects, np.cumsum([real.supply.shape[1], real.on.shape[1]]), axis=1)
        on, level = causes[:, : real.on.shape[1]], causes[:, -2 * tanks : -tanks]
        state = np.full(on.shape, codes.ACTIVE, np.int8)
        run = replace(
            real,
            network=self._long_run.today.network,
            time=time,
            power=on * power,
            speed=on,
            state=state,
            level=level,
            supply=supply,
        )
        return run, _extremes(run, pressure.min(axis=0))

    def _greatest_margins(self) -> np.ndarray:
        depths, flows = np.ptp(self._terms.tank_limits, axis=0), np.abs(self._real.supply).max(axis=0)
        margins = [_LEVEL_MARGIN * depths] * 3 + [_SUPPLY_MARGIN * flows] * 2
        return np.concatenate([*margins, np.full(len(self._terms.watched), _PRESSURE_MARGIN)]).clip(1e-6)

    def _slacks(self, requirement: Requirement, real: Replay) -> np.ndarray:
        """In one of the base's runs. A tank that fills today, or in the base without harm, may do so."""
        network, constraints, watched = real.network, requirement.constraints, list(self._terms.watched)

        def bound(quantity: int, side: int, count: int) -> np.ndarray:
            return -side * step_bound(constraints, quantity, side, count)

        bottom, top = self._terms.tank_limits
        may_fill = self._long_run.today.level.max(axis=0) >= top - EMPTY_MARGIN
        may_fill |= (self._real.level.max(axis=0) >= top - EMPTY_MARGIN) & (not self._base.severity)
        bounds = [
            *[np.maximum(bound(sensors.LEVEL, LOWER, len(top)), bottom)] * 2,
            np.where(may_fill, -np.inf, EMPTY_MARGIN - top),
            *(bound(sensors.SUPPLY, side, len(network.reservoirs)) for side in (LOWER, UPPER)),
            bound(sensors.PRESSURE, LOWER, len(network.node_ids))[watched],
        ]
        return _extremes(real, real.supplied_pressure[watched]) - np.concatenate(bounds)

    def _merit(self, policy: Policy, acceptable: float = math.inf) -> tuple[float, float]:
        """The price and the penalty. It stops adding to them once their sum is over the `acceptable`."""
        run, extremes = self._run(policy)
        if not run.completed:
            return math.inf, 0.0
        severity = _SEVERITY_PER_MARGIN * float(np.log1p(((self._bounds - extremes) / self._margins).clip(0)).sum())
        price, penalty = self._long_run.settled_cost(run), self._unit * severity
        if price + penalty <= acceptable:
            price += abs(price) * surcharge(self._mover.space, policy, run)
        for constraint in self._as_they_are:
            penalty += self._unit * constraint.severity(run) if price + penalty <= acceptable else 0.0
        return price, penalty

    def best(self, stations: Sequence[list[int]], moves: int) -> Policy:
        """After so many moves on these stations."""
        current = best = self._base.policy
        merit = least = sum(self._merit(current))
        temperature = _TEMPERATURE * self._unit / len(self._mover.space.stations)
        for move in range(moves):
            policy = self._mover.moved(current, stations)
            acceptable = merit + temperature * (1 - move / moves) * self._mover.random.exponential()
            if policy != current and (tried := sum(self._merit(policy, acceptable))) < acceptable:
                current, merit = policy, tried
                best, least = (current, merit) if merit < least else (best, least)
        return best

    def mended(self, moves: int) -> Policy:
        """With as few changes as remove its penalty, since each change brings errors of its own."""
        current = self._base.policy
        price, penalty = self._merit(current)
        if not penalty:  # the balance does not see what is wrong
            return self.best(self._mover.space.stations, moves)
        for _ in range(moves):
            policy = self._mover.moved(current, self._mover.space.stations)
            new_price, new_penalty = self._merit(policy, price + penalty) if policy != current else (price, penalty)
            if new_price + new_penalty < price + penalty and new_penalty < _MENDING * penalty:
                current, price, penalty = policy, new_price, new_penalty
            if not penalty:
                break
        return current


def _extremes(run: Replay, lowest_pressure: np.ndarray) -> np.ndarray:
    """The lowest and, negated, the highest levels and supplies; and the lowest pressures. So more is always safer.

    A tank may start at its bound, so its lowest level after the first day counts apart.
    """
    later = run.level[run.time > DAY].min(axis=0, initial=np.inf)
    levels = run.level.min(axis=0), later, -run.level.max(axis=0)
    return np.concatenate([*levels, run.supply.min(axis=0), -run.supply.max(axis=0), lowest_pressure])


def _means(time: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Between each two edges, of values that hold from each time to the next."""
    sums = np.vstack([0 * values[:1], np.cumsum(values[:-1] * np.diff(time)[:, None], axis=0)])
    steps = np.searchsorted(time, edges, "right") - 1
    return np.diff(sums[steps] + values[steps] * (edges - time[steps])[:, None], axis=0) / np.diff(edges)[:, None]
