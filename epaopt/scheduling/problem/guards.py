"""The level controls that a timed plan is written with, as a control room has them.

A pump stops when its tank is all but full, starts when a tank that depends on it is all but empty, and stops when
the tank that it draws from runs dry. They do not act in the planned run. They act when the plan is left to run on,
or when demand is not as modelled.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.network import Network, Tank
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.conditions import LEVEL_CLEARANCE, Condition, level_term, overriding, steps_held
from epaopt.scheduling.problem.reach import NO_TANK, Reach
from epaopt.scheduling.problem.rules import Rules
from epaopt.scheduling.problem.valves import Valve
from epaopt.service.standard import NEVER

# Shares of a tank's depth
_STOP_SHARE = 0.998
_START_SHARE = 0.04
_DRY_SHARE = 0.02  # under the start level, so that a suction tank's own pumps are called first
_LEAST_DEPTH = 0.1  # m; a shallower tank is a device, not storage
_DECIMALS = 3


@dataclass(frozen=True)
class Guard:
    """Sets the pump of a plan's `row` to `speed` when the tank at position `tank` passes `level`, in m."""

    row: int
    speed: float
    tank: int
    below: bool
    level: float

    def describe(self, network: Network) -> str:
        action, side = "starts" if self.speed else "stops", "below" if self.below else "above"
        level = network.units.show(self.level, "length")
        return f"the guard that {action} it {side} {level} in tank {network.tanks[self.tank].id}"

    def conditions(self, network: Network, speeds: np.ndarray) -> list[Condition]:
        terms = [level_term(self.tank, self.level, self.below)]
        return overriding(self.row, self.speed, float(speeds[self.row].max()), terms, self.describe(network))


@dataclass(frozen=True, eq=False)
class Siting:
    """What decides where guards go. `served` is by a plan's row, and `watching` has the rows with level controls."""

    today: Replay
    reach: Reach
    served: np.ndarray
    watching: frozenset[int]
    speeds: np.ndarray
    protective: tuple[Condition, ...]


def find_guards(siting: Siting, rules: Rules, lenient: bool = False) -> tuple[Guard, ...]:
    """In the order in which they are written: where two act at once, the later wins.

    A guard is left out where today's operation shows that the network needs to run past it. If `lenient`, that is
    wherever today's operation runs past it without harm.
    """
    stops = (guard for guard in _stops(siting, rules) if not _must_run_on(siting, rules, guard, lenient))
    lows = (
        guard
        for guard in (*_starts(siting, rules), *_dry_run_stops(siting, rules))
        if not _must_run_low(siting, rules, guard, lenient)
    )
    tanks = siting.today.network.tanks
    return tuple(g for g in (*stops, *lows) if tanks[g.tank].maximum - tanks[g.tank].minimum >= _LEAST_DEPTH)


def valve_guards(network: Network, rules: Rules, valves: Sequence[Valve]) -> Iterator[Guard]:
    """What a tank's level does to a valve today it still does near the tank's limits, unless a plan must be there."""
    for row, valve in enumerate(valves, len(rules.runs.pumps)):
        for action in valve.level_actions:
            tank = network.tanks[action.tank]
            level = _level(network, tank, _START_SHARE if action.below else _STOP_SHARE)
            clear = tank.initial - level if action.below else level - max(tank.initial, rules.end_level[action.tank])
            if clear > 2 * LEVEL_CLEARANCE:
                yield Guard(row, float(action.opens), action.tank, action.below, level)


def _level(network: Network, tank: Tank, share: float, at_least: float = -np.inf) -> float:
    """As it will stand in the file."""
    unit = network.units.factor("length")
    return round(max(tank.minimum + share * (tank.maximum - tank.minimum), at_least) / unit, _DECIMALS) * unit


def _stops(siting: Siting, rules: Rules) -> Iterator[Guard]:
    network = siting.today.network
    for row, tank in enumerate(siting.served.tolist()):
        if tank != NO_TANK:
            level = _level(network, network.tanks[tank], _STOP_SHARE)
            if rules.end_level[tank] < level - 2 * LEVEL_CLEARANCE:  # else the plan has to fill it to the brim
                yield Guard(row, 0.0, tank, False, level)


def _starts(siting: Siting, rules: Rules) -> Iterator[Guard]:
    """On the pumps that serve a tank, or else those that reach it. A standby pump is only called if no other is."""
    network, pumps = siting.today.network, rules.runs.pumps
    hours = (siting.today.hours @ siting.today.on)[list(pumps)]
    out_of_service = {pump for pump, *_ in rules.runs.outages}
    rows = [row for row in np.argsort(-hours, kind="stable").tolist() if pumps[row] not in out_of_service]
    filled = {row: siting.reach.fills(pumps[row]) for row in rows}
    exclusive = _exclusive_pairs(siting.protective)
    for at, tank in enumerate(network.tanks):
        able = [row for row in rows if siting.served[row] == at] or [row for row in rows if at in filled[row]]
        called: list[int] = []
        for row in [row for row in able if hours[row] > 0 or row in siting.watching] or able:
            if not any({row, other} in exclusive for other in called):
                called.append(row)
        before_cut_out = _cut_out(siting.protective, at) + (_START_SHARE - _DRY_SHARE) * (tank.maximum - tank.minimum)
        level = _level(network, tank, _START_SHARE, max(rules.reserve[at] - 2 * LEVEL_CLEARANCE, before_cut_out))
        yield from (Guard(row, float(siting.speeds[row].max()), at, True, level) for row in sorted(called))


def _exclusive_pairs(protective: Sequence[Condition]) -> list[set[int]]:
    """The rows of pumps that an interlock keeps from running together."""
    pairs = []
    for condition in protective:
        running = [term.position for term in condition.terms if term.sensor == sensors.SPEED and term.weight > 0]
        pairs += [{one, other} for one, other in product(running, running) if one < other]
    return pairs


def _cut_out(conditions: Iterable[Condition], tank: int) -> float:
    """The highest level of the tank at which a cut-out acts."""
    terms = (condition.level for condition in conditions if condition.is_cut_out)
    return max((term.threshold - LEVEL_CLEARANCE for term in terms if term and term.position == tank), default=-np.inf)


def _dry_run_stops(siting: Siting, rules: Rules) -> Iterator[Guard]:
    """At the model's own cut-out if it has one: written as a rule, that would lose to a guard which starts the pump.

    A booster whose customers have no tank gets none of ours, since nothing would start it again.
    """
    network, reach = siting.today.network, siting.reach
    for row, pump in enumerate(rules.runs.pumps):
        tank = reach.suction_tank(pump)
        if tank != NO_TANK and (siting.served[row] != NO_TANK or not reach.has_customers(pump)):
            cut_out = _cut_out((condition for condition in siting.protective if condition.row == row), tank)
            yield Guard(row, 0.0, tank, True, _level(network, network.tanks[tank], _DRY_SHARE, cut_out))


def _passed_today(siting: Siting, rules: Rules, guard: Guard) -> np.ndarray:
    """The steps of today's run that begin with the pump doing what the guard would not let it."""
    today, pump = siting.today, rules.runs.pumps[guard.row]
    is_past = steps_held(today, [level_term(guard.tank, guard.level, guard.below)], ())
    return is_past & (today.on[:, pump] != (guard.speed > 0))


def _must_run_on(siting: Siting, rules: Rules, guard: Guard, lenient: bool) -> bool:
    """Whether the pump has other storage to fill, and goes on to do so today while this tank is full."""
    today, pump = siting.today, rules.runs.pumps[guard.row]
    is_full = today.level[:, guard.tank] >= guard.level
    delivers = _passed_today(siting, rules, guard) & is_full & ~today.blocked[:, pump]
    has_more = len(siting.reach.fills(pump)) > 1 or siting.reach.reaches_reservoir(pump)
    return bool(delivers.any()) and (lenient or has_more)


def _must_run_low(siting: Siting, rules: Rules, guard: Guard, lenient: bool) -> bool:
    """Whether the tank starts under the guard's level, or may run empty, and today's operation lets it."""
    tank = siting.today.network.tanks[guard.tank]
    lives_low = tank.initial <= guard.level + LEVEL_CLEARANCE or rules.standard.empty_hours[guard.tank] != NEVER
    return (lenient or lives_low) and bool(_passed_today(siting, rules, guard).any())
