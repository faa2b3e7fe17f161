"""Policies near a base, tried on the mass balance. The best of them is the one that EPANET runs next."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from operator import ne

import numpy as np

from epaopt.base.units import DAY
from epaopt.engine import codes, sensors
from epaopt.engine.replay import EMPTY_MARGIN, Replay
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.reach import NO_TANK
from epaopt.scheduling.solvers.feedback.merit import Scored, surcharge, unit_of_cost
from epaopt.scheduling.solvers.feedback.moves import Mover
from epaopt.scheduling.solvers.feedback.surrogate.controls import Controls
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Sums, Terms
from epaopt.scheduling.solvers.feedback.surrogate.stepping import Balance, fill_effects, run_balance
from epaopt.service.case import Requirement
from epaopt.service.constraint import LOWER, TOLERANCE, UPPER, Bound, StepBound, TotalBound, of_form, step_bound
from epaopt.service.switching import StartLimit, SwitchingRule

_SHORTEST_CELL = 900  # s
_MOST_STEPS = 4  # times the cells, beside the base's own steps
# What is kept clear of a bound, at most: shares of a tank's depth and of a source's greatest flow, and m of pressure
_LEVEL_MARGIN, _SUPPLY_MARGIN, _PRESSURE_MARGIN = 0.04, 0.03, 0.4
_OVERSHOOT, _LEAST_MARGIN = 1.5, 0.15  # a margin is at most so many times the slack, plus this share of its greatest
_SEVERITY_PER_MARGIN, _SEVERITY_PER_FAULTY_START = 0.15, 0.03
_DEMAND_CHANGE = 0.06  # the most, in the half of the run that is not costed
_MENDING = 0.97  # of the penalty, the most that a change which mends may leave
_FAVOUR = 3  # the moves that go by cost, and those that go by blame, for each that goes to any station
_MOVES_PER_CHOICE = 40  # of the stations to favour
_TRUSTED, _EXTRAPOLATING = 50.0, 1e-3  # a squared distance, and the share of the cost for each unit beyond it
_PER_CHANGED_ROW = 3e-4  # of the cost, where few runs are left to show what a change has broken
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
        self._bases_causes = self._mean_causes(run)
        constraints = self._long_run.requirement.constraints
        self._as_they_are = [
            *(one for one in of_form(constraints, StepBound) if one.quantity in (sensors.IS_RUNNING, sensors.POWER)),
            *(one for one in of_form(constraints, TotalBound) if one.quantity in (sensors.SUPPLY, sensors.DRAWN)),
            *(self._corrected(rule, run) for rule in of_form(constraints, SwitchingRule)),
        ]
        self._is_at_fault = _pumps_at_fault(base)
        slacks = np.min([self._slacks(requirement, real) for requirement, real in base.runs], axis=0)
        margins = np.minimum(self._margins, _OVERSHOOT * np.abs(slacks) + _LEAST_MARGIN * self._margins)
        usable = slacks - mover.random.random() * margins
        self._bounds = extremes - np.where(slacks < -TOLERANCE, usable, usable.clip(0))  # one that holds may stay put

    def _corrected(self, rule: SwitchingRule, run: Replay) -> SwitchingRule:
        """A pump that starts too often in the base has to start less often than on the balance. Others may go on."""
        if not isinstance(rule, StartLimit):
            return rule
        ours, *reals = (rule.most_starts(one) for one in (run, *(real for _, real in self._base.runs)))
        over = np.max(reals, axis=0) - rule.most
        return replace(rule, most=np.where(over > 0, np.minimum(rule.most, ours - 1), np.maximum(rule.most, ours)))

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
        self._first_causes, self._precision = causes[0], sums.precision(constant=causes.shape[1])

    def _run(self, policy: Policy) -> tuple[Replay, np.ndarray]:
        """As much of a replay as costs and switching rules read, and the `_extremes`."""
        real, tanks = self._real, len(self._real.network.tanks)
        self._causes[0] = self._first_causes
        steps = run_balance(self._balance, *self._controls.of(policy), np.zeros(tanks), self._times, self._causes)
        time, causes = self._times[:steps], self._causes[:steps]
        cells = np.minimum(time // self._balance.cell_seconds, len(self._rest) - 1)
        effects = np.empty((steps, self._rest.shape[1]))
        fill_effects(self._rest, self._slopes, cells, causes, effects)
        supply, power, pressure = self._split(effects)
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

    def _split(self, effects: np.ndarray) -> list[np.ndarray]:
        """Into supplies, powers and pressures."""
        return np.split(effects, np.cumsum([self._real.supply.shape[1], self._real.on.shape[1]]), axis=1)

    def _mean_causes(self, last_run: Replay) -> np.ndarray:
        return np.einsum("s,sc->c", last_run.hours, self._causes[: len(last_run.time)]) / (last_run.hours.sum() or 1)

    def _extrapolation(self, last_run: Replay) -> float:
        """The squared Mahalanobis distance from the base. The fit knows nothing of a pump that has never stopped."""
        change = self._mean_causes(last_run) - self._bases_causes
        return float(np.einsum("a,ab,b", change, self._precision, change))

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
            bound(sensors.PRESSURE, LOWER, len(network.node_ids))[watched] + self._long_run.clearance,
        ]
        return _extremes(real, real.supplied_pressure[watched]) - np.concatenate(bounds)

    def _merit(self, policy: Policy, acceptable: float = math.inf) -> tuple[float, float]:
        """The price and the penalty. It stops adding to them once their sum is over the `acceptable`."""
        run, extremes = self._run(policy)
        if not run.completed:
            return math.inf, 0.0
        severity = _SEVERITY_PER_MARGIN * float(np.log1p(((self._bounds - extremes) / self._margins).clip(0)).sum())
        severity += _SEVERITY_PER_FAULTY_START * run.starts[self._is_at_fault].sum() / self._long_run.days
        far_off = _EXTRAPOLATING * max(self._extrapolation(run) - _TRUSTED, 0.0)
        changes = _PER_CHANGED_ROW * bool(self._long_run.clearance) * sum(map(ne, policy.rows, self._base.policy.rows))
        price = self._long_run.settled_cost(run) + self._unit * (far_off + changes)
        penalty = self._unit * severity
        if price + penalty <= acceptable:
            price += abs(price) * surcharge(self._mover.space, policy, run)
        for constraint in self._as_they_are:
            penalty += self._unit * constraint.severity(run) if price + penalty <= acceptable else 0.0
        return price, penalty

    def _worth_moving(self, policy: Policy, stations: Sequence[list[int]]) -> list[list[int]]:
        """The stations, each listed the more often the more it costs, and the more it can do about the penalty."""
        run, extremes = self._run(policy)
        costs = np.append(self._terms.problem.energy.by_pump(run), np.zeros(len(self._terms.links)))
        too_often = np.append(self._is_at_fault & run.starts.astype(bool), np.zeros(len(self._terms.links), bool))
        for limit in of_form(self._as_they_are, StartLimit):
            too_often[list(limit.pumps)] |= limit.most_starts(run) > limit.most
        switches = self._terms.row_switches
        blame = self._sway @ (self._bounds > extremes) + too_often[switches]
        shares = _shares(np.sqrt(costs[switches].clip(0))) + _shares(blame)
        return [rows for rows in stations for _ in range(1 + int(_FAVOUR * len(stations) * shares[rows].sum()))]

    @cached_property
    def _sway(self) -> np.ndarray:
        """By row and extreme: its share in what moves that, by its own state and by its tank's level."""
        terms, depths = self._terms, np.ptp(self._terms.tank_limits, axis=0)
        to_supplies, _, to_pressures = self._split(self._slopes)
        slopes = np.abs(np.hstack([*[self._balance.slopes] * 3, *[to_supplies] * 2, to_pressures]))
        by_tank = slopes[-2 * len(depths) : -len(depths)] * depths[:, None]
        served = [terms.problem.served_tank(row) for row in self._mover.space.rows]
        return _shares(slopes[terms.row_switches] + by_tank[served] * (np.array(served) != NO_TANK)[:, None])

    def best(self, stations: Sequence[list[int]], moves: int) -> Policy:
        """After so many moves on these stations."""
        current = best = self._base.policy
        merit = least = sum(self._merit(current))
        temperature = _TEMPERATURE * self._unit / len(self._mover.space.stations)
        for move in range(moves):
            if move % _MOVES_PER_CHOICE == 0:
                chosen = self._worth_moving(current, stations)
            policy = self._mover.moved(current, chosen)
            acceptable = merit + temperature * (1 - move / moves) * self._mover.random.exponential()
            if policy != current and (tried := sum(self._merit(policy, acceptable))) < acceptable:
                current, merit = policy, tried
                best, least = (current, merit) if merit < least else (best, least)
        return best

    def mended(self, moves: int) -> Policy:
        """With as few changes as remove its penalty, since each change brings errors of its own."""
        current, stations = self._base.policy, self._mover.space.stations
        price, penalty = self._merit(current)
        if not penalty:  # the balance does not see what is wrong
            return self.best(stations, moves)
        chosen = self._worth_moving(current, stations)
        for _ in range(moves):
            policy = self._mover.moved(current, chosen)
            new_price, new_penalty = self._merit(policy, price + penalty) if policy != current else (price, penalty)
            if new_price + new_penalty < price + penalty and new_penalty < _MENDING * penalty:
                current, price, penalty = policy, new_price, new_penalty
                chosen = self._worth_moving(current, stations)
            if not penalty:
                break
        return current


def _pumps_at_fault(base: Scored) -> np.ndarray:
    """By pump. The balance does not see what blocks or overruns one, but each start is a chance for that."""
    named = {
        violation.element
        for requirement, real in base.runs
        for bound in of_form(requirement.constraints, Bound)
        if bound.quantity in (sensors.IS_BLOCKED, sensors.IS_OVERRUN)
        for violation in bound.violations(real)
    }
    return np.array([pump.id in named for pump in base.runs[0][1].network.pumps], bool)


def _shares(values: np.ndarray) -> np.ndarray:
    """Of their sum along the first axis."""
    totals = values.sum(axis=0)
    return values / np.where(totals > 0, totals, 1)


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
