"""Design cases: the model's own run, and the loads that may come at any moment of it."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.text import listed
from epaopt.base.units import to_si
from epaopt.engine import codes
from epaopt.engine.curves import rated_point
from epaopt.engine.load_spec import NONE
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.service.limits import DEFAULT_FLOOR, read_limits
from epaopt.service.loads import AT_REST, Load
from epaopt.sizing.options import LoadCase, SizeOptions
from epaopt.sizing.problem.floors import Floors
from epaopt.study.options import LimitOptions
from epaopt.study.values import Ids, Quantity

NORMAL, FIRE, OUTAGE = "normal", "fire", "outage"
EACH = "each"
_LATEST = 1e9  # s


@dataclass(frozen=True, eq=False)
class DesignCase:
    """Loads that share their limits on pressure, which are by node. A hydrant that draws needs the `residual`.

    The limits on velocity, head loss and sources hold only in a case that is `in_service`.
    """

    name: str
    loads: tuple[Load, ...]
    min_pressure: np.ndarray
    max_pressure: np.ndarray
    residual: float = 0.0
    in_service: bool = False
    notes: tuple[str, ...] = ()

    def floors(self, load: Load | None) -> np.ndarray:
        floors = self.min_pressure.copy()
        if load and load.hydrant != NONE:
            floors[load.hydrant] = self.residual
        return floors


def read_cases(
    reference: Replay, network: Network, options: SizeOptions, floors: Floors, has_classes: bool
) -> list[DesignCase]:
    """The normal run comes first. Pressure classes have to hold at rest, where pressures are highest.

    The `network` has the parallel pipes that may be laid, which that of the `reference` may lack.
    """
    faults = Faults()
    asked = [*options.load_cases, *([LoadCase(demand_factor=options.peak_factor)] if options.peak_factor else [])]
    cases = [DesignCase(NORMAL, (), floors.low, floors.high, in_service=True)]
    for one in asked:
        with faults.gather():
            cases.append(_case(reference, network, one, floors))
    with faults.gather():
        if options.fire_flow is not None:
            fire = LoadCase(
                flow=options.fire_flow, hydrants=options.hydrants, residual_pressure=options.residual_pressure
            )
            cases.append(_case(reference, network, fire, floors))
        elif options.hydrants is not None or (options.residual_pressure is not None and options.outages is None):
            raise bad_input("there are hydrants or a residual pressure, and no fire flow", "Add --fire-flow")
    with faults.gather():
        if options.outages is not None:
            cases.append(_outages(network, options.outages, options.residual_pressure, floors))
    if has_classes and not any(one.at_rest for one in options.load_cases):
        at_rest = _case(reference, network, LoadCase(at_rest=True), floors)
        cases.append(replace(at_rest, max_pressure=np.full_like(floors.high, np.inf)))
    faults.raise_any()
    return cases


def _case(reference: Replay, network: Network, one: LoadCase, floors: Floors) -> DesignCase:
    time = None if one.time is None else int(np.clip(to_si(one.time, "time", "h", "load_cases.time"), 0, _LATEST))
    load = Load(
        demand_factor=AT_REST if one.at_rest else one.demand_factor,
        tanks="full" if one.at_rest and one.tanks == "run" else one.tanks,
        closed=(*_links(network, one.closed, "load_cases.closed"), *_largest_pump(reference, one)),
        time=time,
        name=one.name or "",
    )
    if one.flow is not None:
        case = _fires(network, one, load, floors)
    elif one.node is not None or one.hydrants is not None:
        raise bad_input("a load case has a node without a flow", "Give both")
    else:
        low = np.full_like(floors.low, -np.inf) if one.at_rest else floors.low
        case = DesignCase(load.describe(network), (load,), low, floors.high, 0.0, not (one.at_rest or load.closed))
    return _with_own_floors(network, case, one, floors)


def _fires(network: Network, one: LoadCase, load: Load, floors: Floors) -> DesignCase:
    """By default at every junction that has the residual pressure without one, and only while a source reaches it."""
    names, notes = network.node_names("junction", network.junctions), []
    case = _in_emergency(network, one.name or FIRE, [], one.residual_pressure, floors)
    hydrants = [] if one.node is None else [names.one(one.node, "load_cases")]
    hydrants += [] if one.hydrants is None else names.select(one.hydrants, "--hydrants")
    flow = network.units.parse(one.flow or 0.0, "flow", "the fire flow")
    load = replace(load, flow=flow, may_cut_off=not hydrants and not load.closed)
    if not hydrants:
        others = np.setdiff1d(network.junctions, floors.excused)
        is_too_high = floors.best[others] < case.residual
        hydrants = others[~is_too_high | is_too_high.all()].tolist()
        if too_high := [network.node_ids[node] for node in np.setdiff1d(others, hydrants)]:
            notes.append(f"No fire is tried where the pressure is under the residual without one: {listed(too_high)}.")
    loads = tuple(replace(load, hydrant=int(node)) for node in dict.fromkeys(hydrants))
    return replace(case, loads=loads, notes=tuple(notes))


def _outages(network: Network, given: Ids, residual: Quantity | None, floors: Floors) -> DesignCase:
    every = [network.link_ids[link] for link in np.flatnonzero(network.link_kind <= codes.PUMP)]
    names = every if given == EACH and EACH not in network.link_at else _links(network, given, "--outages")
    return _in_emergency(network, OUTAGE, [Load(closed=(name,), may_cut_off=True) for name in names], residual, floors)


def _in_emergency(network: Network, name: str, loads: list[Load], given: Quantity | None, floors: Floors) -> DesignCase:
    """The residual pressure holds at a hydrant too. Ceilings are lifted."""
    residual = DEFAULT_FLOOR if given is None else network.units.parse(given, "pressure", "the residual pressure")
    low = floors.in_an_emergency(residual)
    return DesignCase(name, tuple(loads), low, np.full_like(low, np.inf), max(residual, network.required_pressure))


def _with_own_floors(network: Network, case: DesignCase, one: LoadCase, floors: Floors) -> DesignCase:
    given = LimitOptions(min_pressure=one.min_pressure, limits=one.limits)
    own = read_limits(network, given, np.setdiff1d(network.junctions, floors.excused), network.pipes)
    return replace(
        case,
        min_pressure=np.where(
            np.isfinite(own.min_pressure), np.maximum(own.min_pressure, floors.for_delivery), case.min_pressure
        ),
        max_pressure=np.where(np.isfinite(own.max_pressure), own.max_pressure, case.max_pressure),
    )


def _links(network: Network, given: Ids | None, option: str) -> list[str]:
    names = network.link_names("link", np.arange(len(network.link_ids)))
    return [] if given is None else [network.link_ids[link] for link in names.select(given, option)]


def _largest_pump(reference: Replay, one: LoadCase) -> list[str]:
    """By the flow of its curve, or without a curve by the most that it gives. One that never runs is the last."""
    pumps = reference.network.pumps
    if not one.largest_pump_out:
        return []
    if not pumps:
        raise bad_input("a load case has the largest pump out, and the model has no pump", "Leave that key out")
    given = reference.flow.max(axis=0, initial=0.0)
    rated = [rated_point(pump.head_curve)[0] if len(pump.head_curve) else given[at] for at, pump in enumerate(pumps)]
    return [pumps[np.lexsort(np.array([rated, reference.on.any(axis=0)]))[-1]].id]
