"""What can be done to a station's pumps, at what price, and the file that it gives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epaopt.economics.pump_catalogue import PumpModel
from epaopt.engine import codes
from epaopt.engine.curves import kilowatts, speed_for
from epaopt.engine.model import Model
from epaopt.inp.controls import controlled_links
from epaopt.inp.links import with_pump_curves
from epaopt.service.case import Case
from epaopt.sizing.options import SizeOptions

KEEP, TRIM, REPLACE, DRIVE = "keep", "trim", "replace", "drive"
TRIM_SHARE, DRIVE_SHARE = 0.15, 0.5  # of a new pump's price, where no price is given
DRIVE_EFFICIENCY = 0.97
_LEAST_SPEED = 0.5
_SPARE_HEAD = 0.005  # m
_SPEED_ROUNDS = 3  # leaks and pressure-driven demands change with the speed


@dataclass(frozen=True, eq=False)
class Measure:
    """On the `pumps` at these positions. Without a `model` they are today's. `price` is for all of them."""

    pumps: tuple[int, ...]
    action: str
    price: float = 0.0
    model: PumpModel | None = None
    trim: float = 1.0


def measures_for(
    base: Model, pumps: tuple[int, ...], models: list[PumpModel], options: SizeOptions
) -> Iterator[Measure]:
    """At full impellers. A drive is for a station that alone holds the pressure in its zone."""
    count, new_price = len(pumps), _price_of_the_like(base, pumps, models)
    trim_price = TRIM_SHARE * new_price if options.trim_cost is None else options.trim_cost
    drive_price = DRIVE_SHARE * new_price if options.drive_cost is None else options.drive_cost
    has_curves = all(len(base.network.pumps[at].head_curve) for at in pumps)
    if has_curves:
        yield Measure(pumps, TRIM, count * trim_price)
    yield from (Measure(pumps, REPLACE, count * model.cost, model) for model in models)
    is_switched = any(base.network.pumps[at].id in controlled_links(base.document) for at in pumps)
    if base.network.times.duration and len(zone_of(base, pumps)) and not is_switched:
        if has_curves:
            yield Measure(pumps, DRIVE, count * drive_price)
        yield from (Measure(pumps, DRIVE, count * (model.cost + drive_price), model) for model in models)


def _price_of_the_like(base: Model, pumps: tuple[int, ...], models: list[PumpModel]) -> float:
    """That of the model whose work on the water is nearest to a pump's today."""
    today = base.replay()
    work = kilowatts(today.flow[:, pumps], today.gain[:, pumps]).max(initial=0)
    return min(models, key=lambda model: abs(kilowatts(model.flow, model.head).max() - work)).cost


def zone_of(base: Model, pumps: tuple[int, ...]) -> np.ndarray:
    """The junctions that only these pumps, and those beside them, supply. There are none if a tank floats on them."""
    network = base.network
    ends = network.ends[network.pumps[pumps[0]].link]
    parts = network.components((network.ends != ends).any(axis=1))
    zone = np.flatnonzero(parts == parts[ends[1]])
    return zone if (network.node_kind[zone] == codes.JUNCTION).all() else zone[:0]


def applied(base: Model, measure: Measure, floors: np.ndarray) -> Model:
    """`floors` are the pressures by node that a drive holds."""
    if measure.action != DRIVE:
        return _written(base, measure, None)
    times = base.network.times
    speeds = np.ones(-(-times.duration // times.pattern_step))
    for _ in range(_SPEED_ROUNDS):
        speeds = _least_speeds(_written(base, measure, speeds), measure.pumps, floors, len(speeds))
    return _written(base, measure, speeds)


def _least_speeds(model: Model, pumps: tuple[int, ...], floors: np.ndarray, periods: int) -> np.ndarray:
    network, zone = model.network, zone_of(model, pumps)
    run = Case(watched=tuple(zone.tolist())).run(model)
    spare = (run.watched_pressure - floors[zone]).min(axis=1) / network.pressure_per_head - _SPARE_HEAD
    speeds = np.full(periods, _LEAST_SPEED)
    for at in pumps:
        needed = speed_for(network.pumps[at].head_curve, run.flow[:, at], (run.gain[:, at] - spare).clip(0))
        np.maximum.at(speeds, network.times.period(run.time) % periods, needed)
    return np.minimum(np.ceil(speeds * 1e5) / 1e5, 1.0)


def _written(base: Model, measure: Measure, speeds: np.ndarray | None) -> Model:
    document, units, trim = base.document, base.network.units, measure.trim
    per_flow, losses = trim / units.factor("flow"), 1.0 if speeds is None else DRIVE_EFFICIENCY
    for pump in (base.network.pumps[at] for at in measure.pumps):
        head, efficiency = measure.model.curves if measure.model else (pump.head_curve, pump.efficiency_curve)
        head, efficiency = head * (per_flow, trim**2 / units.factor("length")), efficiency * (per_flow, 100 * losses)
        document = with_pump_curves(document, pump.id, head.tolist(), efficiency.tolist(), speeds)
    return base.edited(document)


def with_trims(measure: Measure, trims: np.ndarray) -> list[Measure]:
    return [replace(measure, trim=float(trim)) for trim in trims.round(4)]
