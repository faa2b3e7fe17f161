"""Design cases: the model's own run, and moments of it with something changed."""

from dataclasses import dataclass, field, replace

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.text import listed
from epaopt.base.units import clock, to_si
from epaopt.engine import codes
from epaopt.engine.network import Network
from epaopt.service.limits import DEFAULT_FLOOR, read_limits
from epaopt.sizing.options import LoadCase, SizeOptions
from epaopt.sizing.problem.floors import Floors
from epaopt.study.options import LimitOptions

NO_HYDRANT = -1
_AT_REST = 1e-3  # the share of the demand that is left, since EPANET cannot tell that no flow has converged


@dataclass(frozen=True, eq=False)
class Case:
    """Pressures are by node. Each of the `hydrants` in turn draws `flow` more, and then needs its `residual`.

    A case other than the first is one solution, with the demands, tanks and pumps as the design has them at `time`.
    """

    name: str
    min_pressure: np.ndarray
    max_pressure: np.ndarray
    time: int = 0
    demand_factor: float = 1.0
    tanks: str = "run"
    closed: tuple[str, ...] = ()
    hydrants: np.ndarray = field(default_factory=lambda: np.array([NO_HYDRANT]))
    flow: float = 0.0
    residual: np.ndarray = field(default_factory=lambda: np.zeros(0))
    limits_pipes: bool = False  # whether the limits on velocity and head loss hold

    def floors(self, hydrant: int) -> np.ndarray:
        floors = self.min_pressure.copy()
        if hydrant != NO_HYDRANT:
            floors[hydrant] = self.residual[hydrant]
        return floors

    def describe(self, network: Network, hydrant: int) -> str:
        if hydrant == NO_HYDRANT:
            return self.name
        when = f" at {clock(self.time)}" if network.times.duration else ""
        draw = f"{network.units.show(self.flow, 'flow')} drawn at {network.node_ids[hydrant]}{when}"
        return f"{draw}, and {self.name}" if self.name else draw


def read_cases(network: Network, options: SizeOptions, floors: Floors, has_classes: bool) -> list[Case]:
    """The normal run comes first. Pressure classes have to hold at rest, where pressures are highest."""
    cases, faults = [Case("normal", floors.low, floors.high, limits_pipes=True)], Faults()
    for one in options.load_cases:
        with faults.gather():
            cases.append(_case(network, one, floors))
    if options.peak_factor:
        cases.append(_case(network, LoadCase(demand_factor=options.peak_factor), floors))
    with faults.gather():
        if options.fire_flow is not None:
            fire = LoadCase(flow=options.fire_flow, residual_pressure=options.residual_pressure)
            cases.append(_case(network, fire, floors, _hydrants(network, options, floors)))
        elif options.hydrants is not None or options.residual_pressure is not None:
            raise bad_input("there are hydrants or a residual pressure, and no fire flow", "Add --fire-flow")
    if has_classes and not any(one.at_rest for one in options.load_cases):
        at_rest = _case(network, LoadCase(at_rest=True), floors)
        cases.append(replace(at_rest, max_pressure=np.full_like(floors.high, np.inf)))
    faults.raise_any()
    return cases


def _hydrants(network: Network, options: SizeOptions, floors: Floors) -> np.ndarray:
    """By default, every junction but those that are excused from the floor, as on a pump's suction side."""
    if options.hydrants is None:
        return np.setdiff1d(network.junctions, floors.excused)
    return np.array(network.node_names("junction", network.junctions).select(options.hydrants, "--hydrants"))


def _case(network: Network, one: LoadCase, floors: Floors, hydrants: np.ndarray | None = None) -> Case:
    times = network.times.period_starts
    demands = network.total_demand(times)
    time = times[demands.argmin() if one.at_rest else demands.argmax()]
    time = time if one.time is None else np.clip(to_si(one.time, "time", "h", "load_cases.time"), 0, 1e9)
    closed = _closed(network, one)
    changes = [f"{one.demand_factor:g} times the demand"] * (one.demand_factor != 1) + ["no demand"] * one.at_rest
    changes += {"run": [], "lowest": ["tanks at their lowest"], "full": ["full tanks"]}[one.tanks]
    changes += [f"{listed(closed)} out of service"] if closed else []
    case = Case(
        name=one.name or ", and ".join(changes),
        min_pressure=np.full_like(floors.low, -np.inf) if one.at_rest else floors.low,
        max_pressure=floors.high,
        time=int(time),
        demand_factor=_AT_REST if one.at_rest else one.demand_factor,
        tanks="full" if one.at_rest and one.tanks == "run" else one.tanks,
        closed=closed,
    )
    if one.node is not None:
        hydrants = np.array([network.node_names("junction", network.junctions).one(one.node, "load_cases")])
    if (hydrants is None) != (one.flow is None):
        raise bad_input("a load case has a node without a flow, or a flow without a node", "Give both")
    if hydrants is None:
        is_peak = not (one.at_rest or closed)
        case = replace(case, name=case.name or f"the demand of {clock(time)}", limits_pipes=is_peak)
    else:
        case = _with_draw(network, case, one, floors, hydrants)
    return _with_own_floors(network, case, one, floors)


def _with_draw(network: Network, case: Case, one: LoadCase, floors: Floors, hydrants: np.ndarray) -> Case:
    """The residual pressure holds at the hydrant, and wherever the normal floor is higher. Ceilings are lifted."""
    residual, units = DEFAULT_FLOOR, network.units
    if one.residual_pressure is not None:
        residual = units.parse(one.residual_pressure, "pressure", "the residual pressure")
    return replace(
        case,
        min_pressure=np.maximum(np.minimum(floors.low, residual), floors.for_delivery),
        max_pressure=np.full_like(floors.high, np.inf),
        hydrants=hydrants,
        flow=units.parse(one.flow or 0.0, "flow", "the fire flow"),
        residual=np.full_like(floors.low, max(residual, network.required_pressure)),
    )


def _with_own_floors(network: Network, case: Case, one: LoadCase, floors: Floors) -> Case:
    given = LimitOptions(min_pressure=one.min_pressure, limits=one.limits)
    own = read_limits(network, given, np.setdiff1d(network.junctions, floors.excused), network.pipes)
    return replace(
        case,
        min_pressure=np.where(
            np.isfinite(own.min_pressure), np.maximum(own.min_pressure, floors.for_delivery), case.min_pressure
        ),
        max_pressure=np.where(np.isfinite(own.max_pressure), own.max_pressure, case.max_pressure),
    )


def _closed(network: Network, one: LoadCase) -> tuple[str, ...]:
    if one.closed is None:
        return ()
    links = network.link_names("link", np.arange(len(network.link_ids))).select(one.closed, "load_cases.closed")
    for link in links:
        if network.link_kind[link] == codes.CVPIPE:
            message = f"pipe '{network.link_ids[link]}' has a check valve, and EPANET cannot close it"
            raise bad_input(message, "Name a link beside it in `closed`")
    return tuple(network.link_ids[link] for link in links)
