"""The level controls that a timetable is written with, as a control room has them.

A pump stops when its tank is all but full, starts when a tank that depends on it is at its reserve, and stops when the
tank that it draws from runs dry. A plan for one horizon keeps clear of them. They are a standing timetable's feedback:
there they may act on any day, a station's pumps are staggered, and each guard lets go again.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.network import Network, Tank
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.reach import NO_TANK, Reach
from epaopt.scheduling.problem.valves import Valve
from epaopt.service.constraint import TOLERANCE
from epaopt.service.forbidden import LEVEL_CLEARANCE, Condition, level_term, overriding, steps_held

# Shares of a tank's depth
_STOP_SHARE = 0.998
_START_SHARE = 0.04
_DRY_SHARE = 0.02  # under the start level, so that a suction tank's own pumps are called first
_MARGIN = 0.01  # by which a standing guard acts before a limit is reached
_STAGGER = 0.015  # between the pumps of one tank
_RELEASE = 0.15  # by which the level has to come back before the timetable takes over
_ROOM = 2.0  # the most that counts as that depth, in times the room above the reserve
_LEAST_DEPTH = 0.1  # m; a shallower tank is a device, not storage
_LEAST_AREA = 1e-3  # m²
_FASTER_FALL = 1.5  # of a level under a plan, than today
_DECIMALS = 3


@dataclass(frozen=True)
class Guard:
    """Sets the pump of a plan's `row` to `speed` when the tank at position `tank` passes `level`, in m.

    Once the tank is back past `release`, the timetable takes over again. Without one, the guard holds until the pump's
    next clock time.
    """

    row: int
    speed: float
    tank: int
    below: bool
    level: float
    release: float | None = None

    def describe(self, network: Network) -> str:
        action, side = "starts" if self.speed else "stops", "below" if self.below else "above"
        level = network.units.show(self.level, "length")
        return f"the guard that {action} it {side} {level} in tank {network.tanks[self.tank].id}"

    def conditions(self, network: Network, speeds: np.ndarray) -> list[Condition]:
        terms = [level_term(self.tank, self.level, self.below)]
        return overriding(self.row, self.speed, float(speeds[self.row].max()), terms, self.describe(network))


def awaited(guard: Guard, guards: Iterable[Guard]) -> list[Guard]:
    """The dry-run stops that have to let go before this guard starts its pump, or the two would chatter."""
    if not (guard.speed and guard.below):
        return []
    return [one for one in guards if one.row == guard.row and one.below and not one.speed and one.release is not None]


@dataclass(frozen=True, eq=False)
class PumpRoles:
    """By a plan's row: the pump, and the tank that it serves. `watching` has the rows with level controls today.

    `draining` has those that a high level in their suction tank starts, and `protective` what the model forbids.
    """

    today: Replay
    reach: Reach
    pumps: tuple[int, ...]
    served: np.ndarray
    speeds: np.ndarray
    watching: frozenset[int]
    draining: frozenset[int]
    protective: tuple[Condition, ...]

    @cached_property
    def hours(self) -> np.ndarray:
        return (self.today.hours @ self.today.on)[list(self.pumps)]

    @property
    def busiest_first(self) -> list[int]:
        return np.argsort(-self.hours, kind="stable").tolist()

    @property
    def is_supplied_at_will(self) -> np.ndarray:
        """By tank. It is not where a pump has to pass on whatever flows into its suction tank."""
        network = self.today.network
        at_will = np.full(len(network.tanks), len(network.reservoirs) > 0)
        for pump in (self.pumps[row] for row in self.draining):
            at_will[[self.reach.suction_tank(pump), *self.reach.fills(pump)]] = False
        return at_will

    def is_standby(self, row: int) -> bool:
        return not self.hours[row] and row not in self.watching


@dataclass(frozen=True, eq=False)
class GuardLimits:
    """What the guards have to suit, by tank. If they `may_act`, the plan need not keep clear of them."""

    reserve: np.ndarray
    end_level: np.ndarray
    may_empty: np.ndarray
    out_of_service: frozenset[int]
    is_standing: bool
    may_act: bool

    def starts_under_reserve(self, network: Network, at: int) -> bool:
        """Its guard then has to fill it, and to keep it over its reserve afterwards."""
        return not self.is_standing and self.reserve[at] - network.tanks[at].initial > TOLERANCE

    def scale(self, network: Network, at: int) -> float:
        """The depth of which a guard's margins are shares. It is less where the reserve leaves a tank little room."""
        tank = network.tanks[at]
        return min(tank.depth, _ROOM * (tank.maximum - self.reserve[at])) if self.may_act else tank.depth


def find_guards(roles: PumpRoles, limits: GuardLimits, lenient: bool = False) -> tuple[Guard, ...]:
    """In the order in which they are written: where two act at once, the later wins.

    A guard is left out where today's operation shows that the network needs to run past it. If `lenient`, that is
    wherever today's operation runs past it without harm.
    """
    network = roles.today.network
    stops = [guard for guard in _stops(roles, limits) if not _must_run_on(roles, guard, lenient)]
    lows = [*_starts(roles, limits), *_dry_run_stops(roles, limits)]
    lows = [guard for guard in lows if not _must_run_low(roles, limits, guard, lenient)]
    guards = [*_overflow_starts(roles, limits), *stops, *lows]
    guards = [guard for guard in guards if network.tanks[guard.tank].depth >= _LEAST_DEPTH]
    return tuple(_releasing(network, limits, guard) for guard in guards)


def valve_guards(network: Network, limits: GuardLimits, first_row: int, valves: Sequence[Valve]) -> Iterator[Guard]:
    """What a tank's level does to a valve today it still does near the tank's limits, unless a plan must be there."""
    for row, valve in enumerate(valves, first_row):
        for action in valve.level_actions:
            tank = network.tanks[action.tank]
            level = _level(network, tank, _START_SHARE if action.below else _STOP_SHARE)
            clear = tank.initial - level if action.below else level - max(tank.initial, limits.end_level[action.tank])
            if clear > 2 * LEVEL_CLEARANCE:
                guard = Guard(row, float(action.opens), action.tank, action.below, level)
                yield _releasing(network, limits, guard)


def as_written(network: Network, level: float) -> float:
    unit = network.units.factor("length")
    return round(level / unit, _DECIMALS) * unit


def _level(network: Network, tank: Tank, share: float, at_least: float = -np.inf) -> float:
    return as_written(network, max(tank.level_at(share), at_least))


def _releasing(network: Network, limits: GuardLimits, guard: Guard) -> Guard:
    if not limits.is_standing:
        return guard
    scale = limits.scale(network, guard.tank)
    release = guard.level + (_RELEASE if guard.below else -_RELEASE) * scale
    highest = network.tanks[guard.tank].level_at(_STOP_SHARE) - _MARGIN * scale
    return replace(guard, release=as_written(network, min(release, highest)))


def _stops(roles: PumpRoles, limits: GuardLimits) -> Iterator[Guard]:
    network, order = roles.today.network, roles.busiest_first
    for row, tank in enumerate(roles.served.tolist()):
        if tank != NO_TANK:
            busier = int((roles.served[order[: order.index(row)]] == tank).sum()) * limits.is_standing
            stagger = _STAGGER * limits.scale(network, tank) * busier
            level = as_written(network, network.tanks[tank].level_at(_STOP_SHARE) - stagger)
            if limits.end_level[tank] < level - 2 * LEVEL_CLEARANCE:  # else the plan has to fill it to the top
                yield Guard(row, 0.0, tank, False, level)


def _starts(roles: PumpRoles, limits: GuardLimits) -> Iterator[Guard]:
    """On the pumps that serve a tank, or else those that reach it. A standby pump is only called if no other is."""
    network = roles.today.network
    rows = [row for row in roles.busiest_first if roles.pumps[row] not in limits.out_of_service]
    filled = {row: roles.reach.fills(roles.pumps[row]) for row in rows}
    exclusive = _exclusive_pairs(roles.protective)
    for at, tank in enumerate(network.tanks):
        able = [row for row in rows if roles.served[row] == at] or [row for row in rows if at in filled[row]]
        called: list[int] = []
        for row in [row for row in able if not roles.is_standby(row)] or able:
            if not any({row, other} in exclusive for other in called):
                called.append(row)
        before_cut_out = cut_out_level(roles.protective, at) + (_START_SHARE - _DRY_SHARE) * tank.depth
        scale = limits.scale(network, at)
        clearance = 2 * LEVEL_CLEARANCE if limits.starts_under_reserve(network, at) else -2 * LEVEL_CLEARANCE
        reserve = limits.reserve[at] + (_MARGIN * scale if limits.is_standing else clearance)
        may_wait = limits.may_act and any(roles.reach.suction_tank(roles.pumps[row]) != NO_TANK for row in called)
        delay = min(_fall_in_a_rule_step(roles.today, at), _RELEASE / 2 * scale) if may_wait else 0.0
        lowest = _level(network, tank, _START_SHARE, max(reserve, before_cut_out) + delay)
        for row in sorted(called):
            lead = _STAGGER * scale * (len(called) - 1 - called.index(row)) * limits.may_act
            yield Guard(row, float(roles.speeds[row].max()), at, True, as_written(network, lowest + lead))


def _fall_in_a_rule_step(today: Replay, at: int) -> float:
    """Of a tank's level, at the most. A guard that waits for a dry-run stop is a rule, and acts that much later."""
    tank, seconds = today.network.tanks[at], today.network.times.default_rule_step
    return _FASTER_FALL * -today.inflow[:, at].min(initial=0.0) * seconds / max(tank.area(tank.initial), _LEAST_AREA)


def _exclusive_pairs(protective: Sequence[Condition]) -> list[set[int]]:
    """The rows of pumps that an interlock keeps from running together."""
    pairs = []
    for condition in protective:
        running = [term.position for term in condition.terms if term.sensor == sensors.SPEED and term.weight > 0]
        pairs += [{one, other} for one, other in product(running, running) if one < other]
    return pairs


def cut_out_level(conditions: Iterable[Condition], tank: int) -> float:
    """The highest level of the tank at which a cut-out acts."""
    terms = (condition.level for condition in conditions if condition.is_cut_out)
    return max((term.threshold - LEVEL_CLEARANCE for term in terms if term and term.position == tank), default=-np.inf)


def _dry_run_stops(roles: PumpRoles, limits: GuardLimits) -> Iterator[Guard]:
    """At the model's own cut-out if it has one: written as a rule, that would lose to a guard which starts the pump.

    One that may act comes before that, and before the tank's reserve. A booster whose customers have no tank gets none
    of ours, since nothing would start it again.
    """
    network, reach = roles.today.network, roles.reach
    for row, pump in enumerate(roles.pumps):
        at = reach.suction_tank(pump)
        if at != NO_TANK and (roles.served[row] != NO_TANK or not reach.has_customers(pump)):
            tank, level = network.tanks[at], cut_out_level((one for one in roles.protective if one.row == row), at)
            if limits.may_act:
                level = max(level, limits.reserve[at]) + _MARGIN / 2 * limits.scale(network, at)
            yield Guard(row, 0.0, at, True, _level(network, tank, _DRY_SHARE, level))


def _overflow_starts(roles: PumpRoles, limits: GuardLimits) -> Iterator[Guard]:
    """A pump that empties its suction tank today still does so before that is full."""
    network = roles.today.network
    for row in sorted(roles.draining) if limits.may_act else ():
        at = roles.reach.suction_tank(roles.pumps[row])
        yield Guard(row, float(roles.speeds[row].max()), at, False, _level(network, network.tanks[at], 1 - _DRY_SHARE))


def _passed_today(roles: PumpRoles, guard: Guard) -> np.ndarray:
    """The steps of today's run that begin with the pump doing what the guard would not let it."""
    is_past = steps_held(roles.today, [level_term(guard.tank, guard.level, guard.below)], ())
    return is_past & (roles.today.on[:, roles.pumps[guard.row]] != (guard.speed > 0))


def _must_run_on(roles: PumpRoles, guard: Guard, lenient: bool) -> bool:
    """Whether the pump has other storage to fill, and goes on to do so today while this tank is full."""
    today, pump = roles.today, roles.pumps[guard.row]
    is_full = today.level[:, guard.tank] >= guard.level
    delivers = _passed_today(roles, guard) & is_full & ~today.blocked[:, pump]
    has_more = len(roles.reach.fills(pump)) > 1 or roles.reach.reaches_reservoir(pump)
    return bool(delivers.any()) and (lenient or has_more)


def _must_run_low(roles: PumpRoles, limits: GuardLimits, guard: Guard, lenient: bool) -> bool:
    """Whether the tank may run empty, or starts under a guard that must not act, and today's operation lets it."""
    if guard.speed and limits.starts_under_reserve(roles.today.network, guard.tank):
        return False
    starts_low = roles.today.network.tanks[guard.tank].initial <= guard.level + LEVEL_CLEARANCE
    lives_low = limits.may_empty[guard.tank] or (starts_low and not limits.may_act)
    return bool(lenient or lives_low) and bool(_passed_today(roles, guard).any())
