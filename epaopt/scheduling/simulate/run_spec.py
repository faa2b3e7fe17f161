"""A problem's rules as the arrays that the compiled loops read."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.engine import codes, native, sensors
from epaopt.engine.network import Network
from epaopt.engine.plans import RunSpec
from epaopt.engine.replay import EMPTY_MARGIN
from epaopt.inp.controls import CLOSED, OPEN
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.rules import Rules
from epaopt.scheduling.problem.week import DAYS
from epaopt.scheduling.problem.zones import pressure_zones
from epaopt.scheduling.simulate.switching import UNLIMITED, switching_of
from epaopt.service.audit import audit
from epaopt.service.standard import NEVER

_NO_LIMIT = -1e6
_LITRE = 1e-3  # a source's flow is watched in L/s, of which a small excess weighs about as a small one in metres does
_MOST_LEADING_CUSTOMERS = 12
_ROUNDING = 1e-6  # of an account's unit, kept clear of its bounds so that the replay's own sum is within them too


@dataclass(frozen=True)
class _Account:
    """`unit` is what the sensor sums to in about an hour."""

    sensor: int
    position: int
    low: float
    high: float
    unit: float
    price: float = 0.0


def link_command(setting: str) -> tuple[int, float]:
    """The toolkit property and value that do what a control's setting does."""
    return (codes.STATUS, float(setting == OPEN)) if setting in (OPEN, CLOSED) else (codes.SETTING, float(setting))


def build_spec(problem: Problem, rules: Rules | None = None) -> RunSpec:
    """For the problem's own rules, unless others are given."""
    network, rules = problem.stripped.network, rules or problem.rules
    times, units, standard = network.times, network.units, rules.standard
    commands = np.array([[link_command(s) for s in f.settings] for f in problem.followers]).reshape(-1, 2, 2)
    triggers, switching = problem.triggers, switching_of(problem)
    gauges = list(_gauges(network, rules))
    terms = [term for condition in rules.conditions for term in condition.terms]
    leading = leading_accounts(problem, rules)
    accounts = [*leading, *_lesser_accounts(problem, rules, leading)]
    regular = math.ceil(times.duration / min(times.hydraulic_step, problem.rules.check_step or times.hydraulic_step))
    empty = np.array([tank.minimum + EMPTY_MARGIN for tank in network.tanks], float)
    driven = np.array([network.link_at[link] for link in problem.row_ids], np.int64)
    return RunSpec(
        horizon=times.duration,
        slot=problem.slot,
        repeats=problem.repeats,
        start_clock=times.start_clock,
        pattern_step=times.pattern_step,
        pattern_start=times.pattern_start,
        # A full tank can make EPANET chatter through thousands of tiny steps; such a plan is given up.
        most_steps=4 * (regular + problem.slots) + 2 * len(problem.unchanged.replay().time) + 200,
        accuracy=network.accuracy,
        charge_rate=np.array([charge.per_kw for charge in problem.charges], float),
        charge_floor=np.array([charge.peak_so_far for charge in problem.charges], float),
        charge_pump=np.array([charge.pumps for charge in problem.charges], float).reshape(-1, len(network.pumps)),
        charge_period=_charged_periods(problem, times.period_starts),
        demand_multiplier=network.demand_multiplier,
        length_unit=float(units.factor("length")),
        pressure_unit=float(units.factor("pressure")),
        flow_unit=float(units.factor("flow")),
        prices=np.ascontiguousarray(problem.objective_prices(times.period_starts)),
        pump_link=network.pump_links,
        least_flow=np.array([pump.least_flow for pump in network.pumps]) / units.factor("flow"),
        may_block=standard.blocked_hours != NEVER,
        may_overrun=standard.overrun_hours != NEVER,
        pump_rows=len(problem.pumps),
        driven_link=driven,
        regulates=np.isin(network.link_kind[driven], (codes.PRV, codes.PSV)),
        speeds=np.ascontiguousarray(problem.speeds),
        trigger=triggers.levels if triggers else np.zeros((0, 0)),
        window_band=np.array([band for band, _ in triggers.windows] if triggers else [], np.int64),
        switch_limits=np.array(
            [switching.max_starts, switching.max_switches, switching.min_on, switching.min_off], np.int64
        ),
        follower_link=np.array([network.link_at[f.link] for f in problem.followers], np.int64),
        follower_row=np.array([problem.row_ids.index(f.pump) for f in problem.followers], np.int64),
        follower_code=commands[:, :, 0].astype(np.int64, order="C"),
        follower_value=commands[:, :, 1].copy(),
        gauge_source=np.array([source for source, _ in gauges], np.int64).reshape(-1, 3),
        gauge_range=np.array([bounds for _, bounds in gauges], float).reshape(-1, 3),
        condition_start=np.cumsum([0, *(len(condition.terms) for condition in rules.conditions)], dtype=np.int64),
        term_sensor=np.array([(term.sensor, term.position) for term in terms], np.int64).reshape(-1, 2),
        term_test=np.array([(term.threshold, term.weight) for term in terms], float).reshape(-1, 2),
        account_sensor=np.array([(a.sensor, a.position) for a in accounts], np.int64).reshape(-1, 2),
        account_bounds=np.array(
            [(a.low + _ROUNDING * a.unit, a.high - _ROUNDING * a.unit, a.unit) for a in accounts], float
        ).reshape(-1, 3),
        account_price=np.array([account.price for account in accounts], float),
        leading_accounts=len(leading),
        tank_node=network.tank_nodes,
        tank_bottom=network.elevation[network.tank_nodes],
        tank_empty=empty,
        tank_capacity=np.array([tank.volumes[-1] for tank in network.tanks], float),
        tank_floor=np.maximum(np.where(standard.empty_hours == NEVER, empty, _NO_LIMIT), rules.reserve),
        tank_target=np.maximum(rules.end_level - rules.end_tolerance, _NO_LIMIT),
    )


def week_spec(problem: Problem) -> RunSpec:
    """For a plan that is left to run for a week. A step that does not balance is passed over there."""
    assert problem.week is not None
    week = problem.week.today
    return build_spec(problem, problem.week.rules)._replace(
        horizon=DAYS * DAY,
        most_steps=week.given_up_after or 0,
        accuracy=math.inf,
        charge_rate=np.array([DAYS * charge.per_kw for charge in problem.charges], float),
        charge_period=_charged_periods(problem, week.network.times.period_starts),
        prices=np.ascontiguousarray(problem.objective_prices(week.network.times.period_starts)),
        switch_limits=np.array([UNLIMITED, UNLIMITED, 0, 0], np.int64),
    )


def _charged_periods(problem: Problem, starts: np.ndarray) -> np.ndarray:
    within = [charge.covers(starts, np.append(starts[1:], starts[-1] + 1)) for charge in problem.charges]
    return np.ascontiguousarray(np.array(within, float).reshape(-1, len(starts)).T)


def _gauges(network: Network, rules: Rules) -> Iterator[tuple[tuple[int, int, int], tuple[float, float, float]]]:
    limits, units = rules.limits, network.units
    for getter, code, quantity, low, high in (
        (native.GET_NODE, codes.PRESSURE, "pressure", limits.min_pressure, limits.max_pressure),
        (native.GET_LINK, codes.VELOCITY, "velocity", limits.min_velocity, limits.max_velocity),
    ):
        unit = units.factor(quantity)
        for at in np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist():
            yield (getter, at, code), (low[at], high[at], unit)
    for node, most in zip(network.reservoirs.tolist(), rules.standard.peak_outflow, strict=True):
        if np.isfinite(most):
            yield (native.GET_NODE, node, codes.DEMAND), (-np.inf, most / _LITRE, -units.factor("flow") / _LITRE)


def leading_accounts(problem: Problem, rules: Rules) -> list[_Account]:
    """Those that a plan is likely to break, and that the fast models follow too.

    They are chosen by the problem's own rules whatever the `rules`, so that all outcomes of a plan are alike in shape.
    """
    network, own, standard = problem.today.network, problem.rules.standard, rules.standard
    today, hours = audit(problem.today.replay()), problem.horizon / HOUR
    accounts = []
    for at, node in enumerate(network.reservoirs.tolist()):
        hourly = max(today.drawn[at] + today.taken_in[at], 0.1 * today.total_supply, _LITRE) / hours
        if np.isfinite([own.least_supplied[at], own.most_supplied[at]]).any():
            accounts.append(
                _Account(sensors.SUPPLY, node, standard.least_supplied[at], standard.most_supplied[at], hourly)
            )
        if price := problem.source_prices[at]:
            accounts.append(_Account(sensors.DRAWN, node, -np.inf, np.inf, hourly, price))
    accounts += [_delivery(problem, rules, node, today.demanded) for node in _weakest_customers(problem)]
    chosen = {(account.sensor, account.position) for account in _fault_accounts(problem.rules)}
    allowed = {(account.sensor, account.position): account for account in _fault_accounts(rules)}
    return accounts + [allowed.get(key, _Account(*key, -np.inf, np.inf, HOUR)) for key in sorted(chosen)]


def _lesser_accounts(problem: Problem, rules: Rules, leading: list[_Account]) -> Iterator[_Account]:
    standard, network = rules.standard, problem.today.network
    demanded = audit(problem.today.replay()).demanded
    accounts = [
        _delivery(problem, rules, node, demanded) for node in np.flatnonzero(np.isfinite(standard.deficit)).tolist()
    ]
    for sensor, most in ((sensors.INVENTED, standard.invented), (sensors.SPILLED, standard.spilled)):
        for at in np.flatnonzero(np.isfinite(most)).tolist():
            tank = network.tanks[at]
            if tank.maximum - tank.minimum > EMPTY_MARGIN:
                accounts.append(_Account(sensor, at, -np.inf, most[at], 0.1 * max(tank.volumes[-1], most[at])))
    accounts += [
        _Account(sensors.IS_UNSUPPLIED, node, -np.inf, HOUR * standard.unsupplied_hours[node], HOUR)
        for node in np.flatnonzero(np.isfinite(standard.unsupplied_hours)).tolist()
    ]
    taken = {(account.sensor, account.position) for account in leading}
    return (a for a in (*accounts, *_fault_accounts(rules)) if (a.sensor, a.position) not in taken)


def _fault_accounts(rules: Rules) -> Iterator[_Account]:
    """The hours of the faults that today's operation has too."""
    standard = rules.standard
    for sensor, hours in (
        (sensors.IS_EMPTY, standard.empty_hours),
        (sensors.IS_BLOCKED, standard.blocked_hours),
        (sensors.IS_OVERRUN, standard.overrun_hours),
    ):
        for at in np.flatnonzero((hours != NEVER) & np.isfinite(hours)).tolist():
            yield _Account(sensor, at, -np.inf, HOUR * hours[at], HOUR)


def _delivery(problem: Problem, rules: Rules, node: int, demanded: np.ndarray) -> _Account:
    hourly = demanded[node] * HOUR / problem.horizon
    return _Account(sensors.DEFICIT, node, -np.inf, rules.standard.deficit[node], hourly)


def _weakest_customers(problem: Problem) -> list[int]:
    """Under pressure-driven demand: the highest customer of each pressure zone, and those with least pressure today."""
    network = problem.today.network
    customers = np.flatnonzero(np.isfinite(problem.rules.standard.deficit))
    if not len(customers):
        return []
    by_pressure = customers[np.argsort(problem.today.replay().pressure.low[customers], kind="stable")]
    by_height = customers[np.argsort(-network.elevation[customers], kind="stable")]
    highest = by_height[np.sort(np.unique(pressure_zones(network)[by_height], return_index=True)[1])]
    return [*dict.fromkeys([*highest.tolist(), *by_pressure.tolist()])][:_MOST_LEADING_CUSTOMERS]
