"""What a design owes its tanks, pumps and sources in the normal run, as constraints."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from epaopt.base.errors import Faults
from epaopt.engine import sensors
from epaopt.engine.curves import rated_point
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.service import quantities
from epaopt.service.constraint import LOWER, UPPER, Bound, Constraint, EndBound, Origin, Solved, StepBound, of_form
from epaopt.service.sources import SourceFlow, reservoir_position
from epaopt.service.standard import Yardstick, pump_standard, tank_standard
from epaopt.sizing.options import SizeOptions, SourceLimits

LEAST_PUMP_SHARE = 0.7  # of the lowest flow at which a pump runs today
LEVEL_TOLERANCE = 0.01  # m
_FLOW_TOLERANCE = 1e-3  # of the total demand
_LEAST_FLOW = 1e-5  # m³/s
_PUMP_REMEDY = "Leave its main out of --pipes, or design it with --pumps"


def service_of(reference: Replay, is_today: bool, options: SizeOptions, designed: list[str]) -> Iterator[Constraint]:
    """The `reference` is today's run or, where the model does not work as it stands, that with the largest pipes."""
    today, keeps_curve = Yardstick([reference]), np.array([pump.id not in designed for pump in reference.network.pumps])
    yield Solved()
    yield recovery_bound(reference, options.end_level)
    for bound in of_form(tank_standard(today), Bound):
        if bound.quantity == sensors.IS_EMPTY:
            yield replace(bound, remedy="It needs more inflow")
    for bound in (*of_form(pump_standard(today), Bound), _least_delivery(reference, is_today)):
        yield replace(bound, bound=np.where(keeps_curve, bound.bound, bound.side * np.inf), remedy=_PUMP_REMEDY)
    yield from source_bounds(reference.network, options.sources)


def recovery_tolerance(network: Network) -> float:
    demand = abs(float(network.total_demand(np.zeros(1, np.int64))[0]))
    return LEVEL_TOLERANCE if network.times.duration else _FLOW_TOLERANCE * demand + _LEAST_FLOW


def recovery_bound(reference: Replay, end_level: str | None) -> EndBound:
    """On each tank's level at the end or, in a steady model, on its inflow."""
    network = reference.network
    quantity = sensors.LEVEL if network.times.duration else sensors.INFLOW
    start = np.array([tank.initial * (quantity == sensors.LEVEL) for tank in network.tanks])
    ends = quantities.series(reference, quantity)[-1] if len(reference.time) else start
    least = {None: np.minimum(start, ends), "start": start, "as-is": ends, "free": np.full(len(start), -np.inf)}
    has = "ends at" if quantity == sensors.LEVEL else "has a net inflow of"
    return EndBound(
        name="end_level",
        origin=Origin.USER if end_level else Origin.TODAY,
        quantity=quantity,
        side=LOWER,
        bound=least[end_level] - recovery_tolerance(network),
        per_metre=recovery_tolerance(network) / LEVEL_TOLERANCE,
        sentence=f"Tank {{element}} {has} {{value}}, where the least is {{bound}}",
        remedy="--end-level free lifts this limit",
    )


def _least_delivery(reference: Replay, is_today: bool) -> StepBound:
    lowest = quantities.series(reference, sensors.DELIVERY).min(axis=0, initial=np.inf)
    curves = [pump.head_curve for pump in reference.network.pumps]
    rated = np.array([rated_point(curve)[0] if len(curve) and not is_today else np.inf for curve in curves])
    return StepBound(
        name="pump_flow",
        origin=Origin.TODAY,
        quantity=sensors.DELIVERY,
        side=LOWER,
        bound=np.where(np.isinf(lowest), -np.inf, LEAST_PUMP_SHARE * np.minimum(lowest, rated)),
        sentence="Pump {element} gives {value} {episode}, under its least of {bound}",
        remedy=_PUMP_REMEDY,
    )


def source_bounds(network: Network, sources: Sequence[SourceLimits]) -> Iterator[SourceFlow]:
    for side, key in ((LOWER, "min_flow"), (UPPER, "max_flow")):
        bound, faults = np.full(len(network.reservoirs), side * np.inf), Faults()
        for source in sources:
            with faults.gather():
                at = reservoir_position(network, source.node)
                if (given := getattr(source, key)) is not None:
                    bound[at] = network.units.parse(given, "flow", f"sources.{key}")
        faults.raise_any()
        yield SourceFlow(side=side, bound=bound)
