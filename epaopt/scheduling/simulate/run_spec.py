"""A problem's constraints and costs, form by form, as the arrays that the compiled loops read."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes, sensors
from epaopt.engine import run_spec as specs
from epaopt.engine.network import Network
from epaopt.engine.replay import EMPTY_MARGIN
from epaopt.engine.zones import pressure_zones
from epaopt.inp.controls import CLOSED, OPEN
from epaopt.scheduling.problem.problem import Problem
from epaopt.service.audit import audit
from epaopt.service.case import Requirement
from epaopt.service.constraint import LOWER, UPPER, Constraint, EndBound, StepBound, TotalBound, of_form, step_bound
from epaopt.service.cost import IntegralPrice, OwnSupply
from epaopt.service.forbidden import Condition
from epaopt.service.quantities import FAULTS, sensor_position

_NO_LIMIT = -1e6
_LEAST_VOLUME = 1e-3  # m³
_MOST_LEADING_CUSTOMERS = 12
_ROUNDING = 1e-6  # of an integral's unit, kept clear of its bounds so that the replay's own sum is within them too
_Sensor = tuple[int, int]  # a kind, and an element as constraints count them


def link_command(setting: str) -> tuple[int, float]:
    """The toolkit property and value that do what a control's setting does."""
    return (codes.STATUS, float(setting == OPEN)) if setting in (OPEN, CLOSED) else (codes.SETTING, float(setting))


def build_spec(problem: Problem, requirement: Requirement) -> specs.RunSpec:
    network, constraints = problem.stripped.network, requirement.constraints
    driven = np.array([network.link_at[link] for link in problem.row_ids], np.int64)
    regulates = np.isin(network.link_kind[driven], (codes.PRV, codes.PSV))
    least_flow = np.array([pump.least_flow for pump in network.pumps]) / network.units.factor("flow")
    faults = (
        step_bound(constraints, fault, UPPER, len(network.pumps)) for fault in (sensors.IS_BLOCKED, sensors.IS_OVERRUN)
    )
    return specs.RunSpec(
        timing=_timing(problem),
        accuracy=network.accuracy,
        demand_multiplier=network.demand_multiplier,
        units=specs.UnitFactors(*(float(network.units.factor(name)) for name in specs.UnitFactors._fields)),
        prices=np.ascontiguousarray(problem.energy.at(network.times.period_starts)),
        charges=_charges(problem),
        pumps=specs.Pumps(network.pump_links, least_flow, *map(np.isinf, faults)),
        rows=specs.Rows(len(problem.pumps), driven, regulates, np.ascontiguousarray(problem.speeds)),
        followers=_followers(problem),
        quantities=_quantities(network, constraints),
        conditions=_conditions(problem.conditions),
        integrals=_integrals(problem, constraints),
        tanks=_tanks(network, constraints),
        leaks=specs.Leaks(network.leaking, network.total_demand(network.times.period_starts, network.leaking)),
    )


def _timing(problem: Problem) -> specs.Timing:
    """A full tank can make EPANET chatter through thousands of tiny steps; such a plan is given up."""
    times = problem.stripped.network.times
    regular = math.ceil(times.duration / (problem.check_step or times.hydraulic_step))
    most_steps = 4 * (regular + problem.slots) + 2 * len(problem.today.replay().time) + 200
    return specs.Timing(
        times.duration, problem.slot, problem.phase, problem.repeats, times.start_clock, times.pattern_step,
        times.pattern_start, most_steps
    )  # fmt: skip


def _charges(problem: Problem) -> specs.Charges:
    network, charges, supplies = problem.stripped.network, problem.charges, of_form(problem.costs, OwnSupply)
    starts, meters = network.times.period_starts, [one.meter for one in charges] + [one.meter for one in supplies]
    within = [charge.covers(starts, np.append(starts[1:], starts[-1] + 1)) for charge in charges]
    never = np.zeros(len(starts))

    def by_period(rows: list[np.ndarray]) -> np.ndarray:
        return np.ascontiguousarray(np.array(rows, float).reshape(-1, len(starts)).T)

    return specs.Charges(
        rate=np.array([line.per_kw for line in problem.charge_lines] + [0.0] * len(supplies)),
        floor=np.array([charge.floor for charge in charges] + [0.0] * len(supplies)),
        pump=np.array([meter.pumps for meter in meters], float).reshape(-1, len(network.pumps)),
        period=by_period(within + [never] * len(supplies)),
        others=by_period([meter.others.at(starts) for meter in meters]),
        gain=by_period([never] * len(charges) + [supply.gain.at(starts) for supply in supplies]),
        constant=float(sum(line.constant for line in problem.charge_lines)),
    )


def _followers(problem: Problem) -> specs.Followers:
    commands = np.array([[link_command(s) for s in f.settings] for f in problem.followers]).reshape(-1, 2, 2)
    return specs.Followers(
        link=np.array([problem.stripped.network.link_at[f.link] for f in problem.followers], np.int64),
        row=np.array([problem.row_ids.index(f.pump) for f in problem.followers], np.int64),
        code=commands[:, :, 0].astype(np.int64, order="C"),
        value=commands[:, :, 1].copy(),
    )


def _tanks(network: Network, constraints: Sequence[Constraint]) -> specs.Tanks:
    """A tank that has time to reach its floor does not fall meanwhile."""
    tanks = network.tanks
    empty = np.array([tank.minimum + EMPTY_MARGIN for tank in tanks], float)
    floor = np.where(np.isfinite(step_bound(constraints, sensors.IS_EMPTY, UPPER, len(tanks))), empty, _NO_LIMIT)
    for bound in of_form(constraints, StepBound):
        if _is_floor(bound):
            floor = np.maximum(
                floor, np.minimum(bound.bound, [tank.initial if bound.grace else np.inf for tank in tanks])
            )
    targets = [bound.bound for bound in of_form(constraints, EndBound) if bound.quantity == sensors.LEVEL]
    return specs.Tanks(
        node=network.tank_nodes,
        bottom=network.elevation[network.tank_nodes],
        empty=empty,
        capacity=np.array([tank.volumes[-1] for tank in tanks], float),
        floor=floor,
        target=np.max([np.full(len(tanks), _NO_LIMIT), *targets], axis=0),
    )


def _is_floor(bound: StepBound) -> bool:
    return (bound.quantity, bound.side) == (sensors.LEVEL, LOWER) and bound.weights is None


def _quantities(network: Network, constraints: Sequence[Constraint]) -> specs.Quantities:
    """In their dimension's scale. The tanks' floors and the faults have places of their own in an outcome."""
    ranges: dict[tuple[tuple[int, int, float], ...], list[float]] = defaultdict(lambda: [-np.inf, np.inf])
    for bound in of_form(constraints, StepBound):
        kind, scale = bound.quantity, bound.dimension.scale
        for row in () if kind in FAULTS or _is_floor(bound) else bound.rows:
            weights = [(row, 1.0)] if bound.weights is None else enumerate(bound.weights[row].tolist())
            terms = tuple(
                (kind, sensor_position(network, kind, at), weight / scale) for at, weight in weights if weight
            )
            _narrow(ranges[terms], bound.side, bound.bound[row] / scale)
    flat = np.array([term for terms in ranges for term in terms], float).reshape(-1, 3)
    return specs.Quantities(
        start=np.cumsum([0, *map(len, ranges)], dtype=np.int64),
        sensor=flat[:, :2].astype(np.int64, order="C"),
        weight=flat[:, 2].copy(),
        bounds=np.array([*ranges.values()], float).reshape(-1, 2),
    )


def _narrow(limits: list[float], side: int, bound: float) -> None:
    limits[side == UPPER] = min(limits[1], bound) if side == UPPER else max(limits[0], bound)


def _conditions(conditions: Sequence[Condition]) -> specs.Conditions:
    terms = [term for condition in conditions for term in condition.terms]
    return specs.Conditions(
        start=np.cumsum([0, *(len(condition.terms) for condition in conditions)], dtype=np.int64),
        sensor=np.array([(term.sensor, term.position) for term in terms], np.int64).reshape(-1, 2),
        test=np.array([(term.threshold, term.weight) for term in terms], float).reshape(-1, 2),
    )


def _total_ranges(constraints: Sequence[Constraint]) -> dict[_Sensor, list[float]]:
    """A fault's are in seconds."""
    ranges: dict[_Sensor, list[float]] = defaultdict(lambda: [-np.inf, np.inf])
    for bound in of_form(constraints, TotalBound):
        for row in bound.rows:
            _narrow(
                ranges[bound.quantity, row], bound.side, bound.bound[row] * (HOUR if bound.quantity in FAULTS else 1)
            )
    return ranges


def _prices(problem: Problem) -> dict[_Sensor, float]:
    prices: dict[_Sensor, float] = defaultdict(float)
    for term in of_form(problem.costs, IntegralPrice):
        for at in np.flatnonzero(term.prices).tolist():
            prices[term.quantity, at] += term.prices[at]
    return prices


def leading_sensors(problem: Problem) -> list[_Sensor]:
    """Of the integrals that have a price or that a plan is likely to break, which the fast models follow too.

    They are chosen at the file's own step, so that all outcomes of a plan are alike in shape.
    """
    bounded = _total_ranges(problem.own.constraints)
    customers = np.array([at for kind, at in bounded if kind == sensors.DEFICIT], np.int64)
    likely = (sensors.SUPPLY, sensors.IS_EMPTY, sensors.IS_BLOCKED, sensors.IS_OVERRUN)
    weakest = [(sensors.DEFICIT, node) for node in _weakest(problem, customers)]
    return [*dict.fromkeys([*(sensor for sensor in bounded if sensor[0] in likely), *_prices(problem), *weakest])]


def _weakest(problem: Problem, customers: np.ndarray) -> list[int]:
    """The highest of each pressure zone, and those with least pressure today."""
    if not len(customers):
        return []
    network = problem.today.network
    by_pressure = customers[np.argsort(problem.today.replay().pressure.low[customers], kind="stable")]
    by_height = customers[np.argsort(-network.elevation[customers], kind="stable")]
    highest = by_height[np.sort(np.unique(pressure_zones(network)[by_height], return_index=True)[1])]
    return [*dict.fromkeys([*highest.tolist(), *by_pressure.tolist()])][:_MOST_LEADING_CUSTOMERS]


def _integrals(problem: Problem, constraints: Sequence[Constraint]) -> specs.Integrals:
    network, today, hours = problem.today.network, audit(problem.today.replay()), problem.horizon / HOUR
    ranges, prices, leading = _total_ranges(constraints), _prices(problem), leading_sensors(problem)

    def unit(kind: int, at: int) -> float:
        """What the sensor sums to in about an hour."""
        if kind in (sensors.INVENTED, sensors.SPILLED):
            return 0.1 * max(network.tanks[at].volumes[-1], ranges[kind, at][1])
        if kind == sensors.LEAKAGE:
            return max(today.total_supply, _LEAST_VOLUME) / hours
        if kind in (sensors.SUPPLY, sensors.DRAWN):
            return max(today.drawn[at] + today.taken_in[at], 0.1 * today.total_supply, _LEAST_VOLUME) / hours
        return HOUR if kind in (*FAULTS, sensors.IS_RUNNING, sensors.POWER) else today.demanded[at] / hours

    flat = [at for at, tank in enumerate(network.tanks) if tank.depth <= EMPTY_MARGIN]
    unmeasurable = {(kind, at) for kind in (sensors.INVENTED, sensors.SPILLED) for at in flat}
    chosen = [sensor for sensor in dict.fromkeys([*leading, *ranges]) if sensor not in unmeasurable]
    bounds = np.array([(*ranges[sensor], unit(*sensor)) for sensor in chosen], float).reshape(-1, 3)
    return specs.Integrals(
        sensor=np.array([(kind, sensor_position(network, kind, at)) for kind, at in chosen], np.int64).reshape(-1, 2),
        bounds=bounds + _ROUNDING * bounds[:, 2:] * [1, -1, 0],
        price=np.array([prices[sensor] for sensor in chosen], float),
        leading=len(leading),
    )
