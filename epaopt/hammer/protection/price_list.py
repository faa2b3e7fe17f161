"""A table of devices in standard sizes, and the ways in which each can be fitted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from epaopt.base.errors import Faults, choices
from epaopt.base.units import FACTORS, ModelUnits
from epaopt.hammer.model.devices import Given, vessel_area
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.model.system import ATMOSPHERE
from epaopt.hammer.options import AirValve, Flywheel, OneWayTank, ReliefValve, Vessel
from epaopt.hammer.protection.scheme import Item, absolute, normal_range, pressure_range, site_flow, throttle
from epaopt.tables import Column, TableSource, read_table

AIR_VESSEL, BLADDER_VESSEL, AIR_VALVE = "air vessel", "bladder vessel", "air valve"
RELIEF_VALVE, ONE_WAY_TANK, FLYWHEEL = "relief valve", "one way tank", "flywheel"
_SIZED_BY = {
    AIR_VESSEL: "volume", BLADDER_VESSEL: "volume", ONE_WAY_TANK: "volume", AIR_VALVE: "diameter",
    RELIEF_VALVE: "diameter", FLYWHEEL: "inertia",
}  # fmt: skip
# A vessel's share of air in steady flow, with its inflow throttle's loss as a share of the absolute pressure
_VESSEL_SETTINGS = ((0.5, 4.0), (0.3, 8.0), (0.65, 1.0))
_AIR_OUTLET = 0.1  # of an air valve's diameter, so that the water does not slam when the air is out
_RELIEF_SETTING = 1.08  # times the highest normal pressure
_LEAST_PRESSURE = 1.0  # m, for a device that is open to the air


@dataclass(frozen=True)
class Product:
    name: str
    size: float
    cost: float


Ladder = tuple[Item, ...]  # one kind of device, fitted in one way at one place, in rising sizes


def read_products(source: TableSource, units: ModelUnits) -> dict[str, list[Product]]:
    """By kind, in rising sizes. One that costs more than a larger is left out."""
    columns = [
        Column("device", "text", required=True, aliases=("type", "kind")),
        Column("cost", "money", required=True, aliases=("price",)),
        Column("volume", units={**FACTORS["volume"], "": units.factor("volume")}),
        Column("diameter", units={**FACTORS["length"], "": units.factor("diameter")}),
        Column("inertia", units={**FACTORS["inertia"], "": 1.0}),
    ]
    faults, products = Faults(), defaultdict(list)
    table = read_table(source, "table of devices", columns, faults)
    for row in table.rows:
        kind = " ".join(row.values["device"].lower().replace("_", " ").replace("-", " ").split())
        if kind not in _SIZED_BY:
            faults.add(table.fault(row, f"there is no device '{row.values['device']}'", choices(kind, _SIZED_BY)))
        elif row.values.get(_SIZED_BY[kind], 0) <= 0 or row.values["cost"] < 0:
            faults.add(
                table.fault(
                    row, f"this {kind} has no size or price", f"Give a {_SIZED_BY[kind]} above zero, and a cost"
                )
            )
        else:
            products[kind].append(Product(kind, row.values[_SIZED_BY[kind]], row.values["cost"]))
    faults.raise_any()
    return {
        kind: sorted(
            (a for a in same if not any(b.size > a.size and b.cost <= a.cost for b in same)), key=lambda a: a.size
        )
        for kind, same in products.items()
    }


def ladders(
    products: dict[str, list[Product]], problem: Problem, problems: Sequence[Problem], sites: Sequence[int]
) -> Iterator[Ladder]:
    """For one event. A vessel suits the steady states of all, and no other device acts in normal operation."""
    for kind, sizes in products.items():
        if kind == FLYWHEEL:
            pumps = [problem.network.link_ids[link] for link in problem.events.trips]
            if pumps:
                yield tuple(Item(Flywheel(pumps=pumps, inertia=one.size), kind, len(pumps) * one.cost) for one in sizes)
            continue
        for node in sites:
            pressures = (pressure_range if kind == AIR_VESSEL else normal_range)(problems, node)
            least = pressure_range(problems, node)[0] if kind == RELIEF_VALVE else pressures[0]
            if kind != AIR_VESSEL and least < _LEAST_PRESSURE:
                continue
            for setting in _VESSEL_SETTINGS if "vessel" in kind else _VESSEL_SETTINGS[:1]:
                yield tuple(Item(_fitted(one, problem, node, pressures, setting), kind, one.cost) for one in sizes)


def _fitted(
    product: Product, problem: Problem, node: int, pressures: tuple[float, float], setting: tuple[float, float]
) -> Given:
    name, size, (least, most), (air, loss) = problem.network.node_ids[node], product.size, pressures, setting
    per_head = problem.network.pressure_per_head
    if product.name == AIR_VALVE:
        return AirValve(node=name, inflow_diameter=f"{size:.5g}m", outflow_diameter=f"{_AIR_OUTLET * size:.5g}m")
    if product.name == RELIEF_VALVE:
        return ReliefValve(node=name, set_pressure=f"{_RELIEF_SETTING * most * per_head:.5g}m", diameter=f"{size:.5g}m")
    if product.name == ONE_WAY_TANK:
        level = min(size / vessel_area(size), 0.8 * least)
        return OneWayTank(node=name, area=f"{size / level:.5g}m2", level=f"{level:.5g}m")
    area = f"{max(vessel_area(size), 2 * size / absolute(least)):.5g}m2"
    vessel = Vessel(
        node=name, volume=f"{size:.5g}m3", area=area, inflow_diameter=throttle(loss, site_flow(problem, node), least)
    )
    if product.name == BLADDER_VESSEL:
        return vessel.model_copy(update={"precharge": f"{max(air * absolute(least) - ATMOSPHERE, 0) * per_head:.5g}m"})
    return vessel.model_copy(update={"air_volume": f"{air * size:.5g}m3"})
