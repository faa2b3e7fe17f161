"""The limits of a design. They are read for today's network, and a design's has more pumps, pipes and junctions."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import HOUR, positive_si
from epaopt.engine import codes
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.limits.end_level import EndLevels
from epaopt.scheduling.problem.limits.reserve import ReserveBound, default_reserve, read_reserve
from epaopt.scheduling.problem.limits.switching import DEFAULT_STARTS
from epaopt.service.audit import audit
from epaopt.service.constraint import Bound, Constraint, Origin, Solved, StepBound, TotalBound, of_form
from epaopt.service.limits import Limits, limit_bounds, read_limits
from epaopt.service.quality import age_bound
from epaopt.service.sources import reservoir_position
from epaopt.service.standard import Yardstick, intake_standard, pump_standard, tank_standard
from epaopt.service.switching import StartLimit
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.cases import OUTAGE, DesignCase, read_cases
from epaopt.sizing.problem.floors import Floors, complete_floors
from epaopt.sizing.problem.offers import PARALLEL
from epaopt.sizing.problem.service import source_bounds
from epaopt.upgrading.options import UpgradeOptions
from epaopt.upgrading.problem.offers import Offers

CLEARANCE = 0.03  # m, in a power cut: EPANET comes to slightly other figures in a run that reaches it without a break
RUNAWAY_PRESSURE = 3000.0  # m, which only a fixed inflow or a pump of constant power gives, with nowhere to deliver
LIMITS_ON_TANKS = ("tank_empty", "reserve", "end_level", "tank_in_a_cut")  # that more water would mend
_MADE_UP = 1e-3  # of all supply: how much more than today EPANET may draw from a tank that is empty
_NO_NODES = np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Service:
    """The first of the `cases` is the normal run. `speeds` are the least and the highest in pipes.

    The bounds `on_pumps` and `most_starts` are by today's pumps, and a new pump gets its twin's. A tank
    `is_excusable` if it runs empty today while every customer is served. One that `may_empty` has been excused.
    """

    network: Network
    cases: list[DesignCase]
    floors_in_a_cut: np.ndarray
    speeds: tuple[float, float]
    lowest_levels: np.ndarray
    is_excusable: np.ndarray
    may_empty: np.ndarray
    solved: Solved
    on_tanks: tuple[Bound, ...]
    on_sources: tuple[Constraint, ...]
    on_pumps: tuple[Bound, ...]
    most_starts: np.ndarray | None
    max_age: float | None
    is_standing: bool
    notes: tuple[str, ...]

    def spread(self, by_node: np.ndarray, network: Network, filling: float) -> np.ndarray:
        """From today's nodes to those of a design's `network`, whose new junctions come after today's."""
        added = len(network.node_ids) - len(by_node)
        return np.insert(by_node, len(self.network.junctions), np.full(added, filling))

    def limits(self, network: Network, floors: np.ndarray, ceilings: np.ndarray, in_service: bool) -> Limits:
        is_limited = (network.link_kind <= codes.PIPE) & network.starts_open & in_service
        slow, fast = (
            np.where(is_limited, speed, none) for speed, none in zip(self.speeds, (-np.inf, np.inf), strict=True)
        )
        return Limits(self.spread(floors, network, -np.inf), self.spread(ceilings, network, np.inf), slow, fast)

    def normal_limits(self, network: Network) -> Limits:
        return self.limits(network, self.cases[0].min_pressure, self.cases[0].max_pressure, True)

    def excusing(self, tanks: np.ndarray, today: Replay) -> "Service":
        """The `tanks` that are marked have no limit on their levels, but on the water that EPANET makes up in them."""
        lifted = (
            one if isinstance(one, TotalBound) else replace(one, bound=np.where(tanks, one.side * np.inf, one.bound))
            for one in self.on_tanks
        )
        (balance,) = (one for one in of_form(tank_standard(Yardstick([today])), Bound) if one.name == "tank_balance")
        balance = replace(balance, bound=balance.bound + _MADE_UP * audit(today).total_supply)
        return replace(self, may_empty=tanks, on_tanks=(*lifted, balance))

    def constraints(self, replay: Replay, twins: np.ndarray) -> Iterator[Constraint]:
        """For a design's run. `twins` are by its pumps."""
        yield from (self.solved, *self.on_tanks, *self.on_sources)
        limits = self.normal_limits(replay.network)
        yield from limit_bounds(replace(limits, max_pressure=limits.max_pressure.clip(max=RUNAWAY_PRESSURE)))
        yield from (replace(bound, bound=bound.bound[twins]) for bound in self.on_pumps)
        if self.most_starts is not None:
            yield StartLimit(pumps=tuple(range(len(twins))), is_ring=not self.is_standing, most=self.most_starts[twins])
        if self.max_age is not None:
            yield age_bound(replay, self.max_age)


def read_service(
    today: Replay, ample: Replay, offers: Offers, options: UpgradeOptions, sizing: SizeOptions, is_standing: bool
) -> Service:
    """`today` is the run before demand grows, and `ample` is that with the largest pipes."""
    network = today.network
    given = read_limits(network, options, network.customers, network.pipes)
    floors = _floors(given, today, ample, sizing)
    cases = read_cases(ample, network, sizing, floors, offers.pipes.has_classes)
    notes = [*floors.notes, *(note for case in cases for note in case.notes)]
    if not (is_balanced := bool(today.balanced.all())):
        notes.append("EPANET does not balance today's network in some steps, and so a design may have some too.")
    reserve = _reserve(today, options, is_standing)
    is_age_limited = str(options.max_age).lower() not in ("none", "off")
    return Service(
        network=network,
        cases=[_with_new_links(case, offers) if case.name == OUTAGE else case for case in cases],
        floors_in_a_cut=_floors_in_a_cut(network, floors, options),
        speeds=(float(given.min_velocity.max(initial=-np.inf)), float(given.max_velocity.min(initial=np.inf))),
        lowest_levels=np.maximum(reserve, [tank.minimum for tank in network.tanks]),
        is_excusable=today.empty.any(axis=0) & today.serves & np.isinf(read_reserve(network, options.reserve)),
        may_empty=np.zeros(len(network.tanks), bool),
        solved=Solved(balanced=is_balanced),
        on_tanks=tuple(_on_tanks(today, reserve, is_standing)),
        on_sources=tuple(_on_sources(today, options)),
        on_pumps=tuple(of_form(pump_standard(Yardstick([today])), Bound)),
        most_starts=_most_starts(today, options, is_standing),
        max_age=positive_si(options.max_age or 0.0, "time", "h", "--max-age") / HOUR if is_age_limited else None,
        is_standing=is_standing,
        notes=tuple(notes),
    )


def _floors(given: Limits, today: Replay, ample: Replay, sizing: SizeOptions) -> Floors:
    """The least pressure is for customers. Other junctions keep 0, where any pipes can give them that."""
    nowhere = np.zeros(len(ample.network.node_ids), bool)
    ample = replace(ample, pressure=ample.pressure._replace(low=ample.supplied_pressure))
    if sizing.min_pressure is None:
        return complete_floors(
            given, sizing, ample, today if _is_a_standard(today, ample) else None, nowhere, _NO_NODES
        )
    return complete_floors(given, sizing.model_copy(update={"min_pressure": 0.0}), ample, None, nowhere, _NO_NODES)


def _is_a_standard(today: Replay, ample: Replay) -> bool:
    """For pressures. It is none if its pipes leave a customer without any, as those that are only drawn do."""
    customers = today.network.customers
    lacks_pipes = (today.pressure.low[customers] < 0) & (ample.pressure.low[customers] >= 0)
    return today.serves and not lacks_pipes.any()


def _floors_in_a_cut(network: Network, floors: Floors, options: UpgradeOptions) -> np.ndarray:
    """A junction that cannot have the CLEARANCE at the best of times, as beside a reservoir, need not."""
    given = options.residual_pressure
    residual = np.inf if given is None else network.units.parse(given, "pressure", "--residual-pressure")
    low = floors.in_an_emergency(residual)
    return np.where((floors.best >= low) & (floors.best < low + CLEARANCE), low - CLEARANCE, low)


def _with_new_links(outages: DesignCase, offers: Offers) -> DesignCase:
    """Where a pipe or a pump may fail, so may one that is put beside it."""
    pipes, pumps, beside = offers.pipes, offers.pumps, defaultdict[str, list[str]](list)
    for at in np.flatnonzero((pipes.action == PARALLEL).any(axis=1)):
        beside[pipes.ids[at]].append(pipes.parallel_ids[at])
    for slot in np.flatnonzero(pumps.is_new):
        beside[pumps.ids[pumps.twin[slot]]].append(pumps.ids[slot])
    more = (replace(load, closed=(new,)) for load in outages.loads for link in load.closed for new in beside[link])
    return replace(outages, loads=(*outages.loads, *more))


def _reserve(today: Replay, options: UpgradeOptions, is_standing: bool) -> np.ndarray:
    """A tank that runs empty today sets no standard."""
    given = read_reserve(today.network, options.reserve)
    if not is_standing:
        return given
    todays = np.where(today.empty.any(axis=0), np.inf, today.level.min(axis=0, initial=np.inf))
    return np.where(np.isinf(given), default_reserve(today.network, todays), given)


def _on_tanks(today: Replay, reserve: np.ndarray, is_standing: bool) -> Iterator[Bound]:
    """One that starts under its reserve, or empty, has half the run to rise."""
    tanks, grace = today.network.tanks, today.network.times.duration // 2
    has_depth = np.array([tank.depth > 0 for tank in tanks], bool)
    never_empty, *_ = of_form(tank_standard(Yardstick([today], strict=True)), StepBound)
    yield replace(never_empty, bound=np.where(has_depth, 0.0, np.inf), grace=grace)
    if any(tank.overflows for tank in tanks):
        yield from (one for one in of_form(tank_standard(Yardstick([today])), Bound) if one.name == "tank_spill")
    yield ReserveBound(bound=reserve, grace=grace)
    if not is_standing:
        start = np.array([tank.initial for tank in tanks])
        yield EndLevels(origin=Origin.DEFAULT, bound=start, todays=today.final_level, remedy="That takes more pumping")


def _on_sources(today: Replay, options: UpgradeOptions) -> Iterator[Constraint]:
    """A reservoir's own limits take the place of today's intake."""
    yield from source_bounds(today.network, options.sources)
    if today.serves:
        intake = intake_standard(Yardstick([today]))
        intake.bound[[reservoir_position(today.network, source.node) for source in options.sources]] = np.inf
        yield intake


def _most_starts(today: Replay, options: UpgradeOptions, is_standing: bool) -> np.ndarray | None:
    pumps = tuple(range(len(today.network.pumps)))
    if not pumps or (options.max_starts is None and not is_standing):
        return None
    most = np.full(len(pumps), DEFAULT_STARTS if options.max_starts is None else options.max_starts)
    todays = StartLimit(pumps=pumps, is_ring=False, most=most).most_starts(today)
    return np.maximum(most, todays) if options.max_starts is None else most
