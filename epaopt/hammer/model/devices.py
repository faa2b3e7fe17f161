"""Protective devices, as links from a node to the ground."""

import math
from dataclasses import dataclass

from epaopt.base.errors import Faults, bad_input
from epaopt.engine.network import Network
from epaopt.engine.steady import SteadyState
from epaopt.hammer.model import system
from epaopt.hammer.model.events import DISCHARGE_COEFFICIENT, junction_at, orifice
from epaopt.hammer.options import AirValve, OneWayTank, ReliefValve, SurgeTank, Throttled, Transient, Vessel

_EMPTY_BLADDER = 0.999  # the share of air in a vessel whose precharge is over the main's pressure
Given = Vessel | SurgeTank | OneWayTank | AirValve | ReliefValve


@dataclass(frozen=True)
class Device:
    """`data` is by column of `Links.data`, and `volume` the air or water that it starts with."""

    name: str
    kind: int
    node: int
    data: dict[int, float]
    volume: float = 0.0
    bounds: tuple[float, float] = (-math.inf, math.inf)  # on the flow into it
    may_empty: bool = False

    @property
    def stores(self) -> bool:
        return self.kind in (system.VESSEL, system.SURGE_TANK)


def vessel_area(volume: float) -> float:
    """Of an upright cylinder twice as high as it is wide."""
    return math.pi / 4 * (2 * volume / math.pi) ** (2 / 3)


def read_devices(network: Network, state: SteadyState, options: Transient) -> list[Device]:
    faults, devices = Faults(), []
    every: list[Given] = [*options.vessels, *options.surge_tanks, *options.one_way_tanks]
    every += [*options.air_valves, *options.relief_valves]
    for given in every:
        with faults.gather():
            devices.append(make_device(network, state, given))
    faults.raise_any()
    return devices


def make_device(network: Network, state: SteadyState, given: Given) -> Device:
    def size(name: str, quantity: str) -> float:
        return network.units.positive(getattr(given, name), quantity, f"the {name} of the device at '{given.node}'")

    def refuse(message: str, remedy: str) -> Exception:
        return bad_input(f"the device at '{given.node}' {message}", remedy)

    node = junction_at(network, given.node, "devices")
    pressure, data = state.head[node] - network.elevation[node], {system.BASE: network.elevation[node]}
    sides = {system.INFLOW: "inflow_diameter", system.OUTFLOW: "outflow_diameter"}
    if isinstance(given, Throttled):
        data |= {
            at: orifice(size(name, "diameter")) ** -2 for at, name in sides.items() if getattr(given, name) is not None
        }
    if isinstance(given, Vessel):
        if (given.air_volume is None) == (given.precharge is None):
            raise refuse("needs either an air_volume or a precharge", "Give one of them")
        volume = size("volume", "volume")
        if given.precharge is None:
            air = size("air_volume", "volume")
        else:  # it fills slowly, at one temperature
            precharge = network.units.parse(given.precharge, "pressure", "precharge") / network.pressure_per_head
            air = volume * min(
                (precharge + system.ATMOSPHERE) / max(pressure + system.ATMOSPHERE, 1e-3), _EMPTY_BLADDER
            )
        area = vessel_area(volume) if given.area is None else size("area", "area")
        gas = pressure + system.ATMOSPHERE - (volume - air) / area
        if not 0 < air < volume or gas <= 0:
            raise refuse("cannot hold that much air or water", "Give less air than its volume, or a wider vessel")
        data |= {system.AREA: area, system.CAPACITY: volume, system.EXPONENT: given.exponent}
        data[system.GAS], is_bladder = gas * air**given.exponent, given.precharge is not None
        return Device(
            "bladder vessel" if is_bladder else "air vessel", system.VESSEL, node, data, air, may_empty=is_bladder
        )
    if pressure < 0:
        raise refuse("is under negative pressure in steady flow", "Move it, or mend the model")
    if isinstance(given, OneWayTank):
        area, level = size("area", "area"), size("level", "length")
        if level > pressure:
            raise refuse(
                "feeds the main in steady flow", f"Keep its level under {network.units.show(pressure, 'length')}"
            )
        data |= {system.AREA: area, system.CAPACITY: math.inf}
        data[system.OUTFLOW] = (
            0.0 if given.outflow_diameter is None else orifice(size("outflow_diameter", "diameter")) ** -2
        )
        return Device("one-way tank", system.SURGE_TANK, node, data, area * level, (-math.inf, 0.0))
    if isinstance(given, SurgeTank):
        area, height = size("area", "area"), math.inf if given.height is None else size("height", "length")
        if height < pressure:
            raise refuse("overflows in steady flow", f"Make it higher than {network.units.show(pressure, 'length')}")
        return Device(
            "surge tank",
            system.SURGE_TANK,
            node,
            data | {system.AREA: area, system.CAPACITY: area * height},
            area * pressure,
        )
    if isinstance(given, AirValve):
        areas = {at: DISCHARGE_COEFFICIENT * math.pi / 4 * size(name, "diameter") ** 2 for at, name in sides.items()}
        return Device("air valve", system.AIR_VALVE, node, data | areas)
    if (setting := size("set_pressure", "pressure") / network.pressure_per_head) <= pressure:
        raise refuse("is open in steady flow", f"Set it above {network.units.show(pressure, 'pressure')}")
    return Device(
        "relief valve",
        system.RELIEF_VALVE,
        node,
        data | {system.SET_HEAD: setting, system.INFLOW: orifice(size("diameter", "diameter")) ** -2},
        bounds=(0.0, math.inf),
    )
