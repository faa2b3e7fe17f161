"""The sections of a WNTR model that its own writer rounds or changes, and what no EPANET file can hold."""

import math
from collections.abc import Iterator
from typing import Any

from epaopt.base.errors import Fault, Faults
from epaopt.base.notes import note
from epaopt.base.units import HOUR
from epaopt.inp.patch import number
from epaopt.inp.wntr_controls import ControlWriter

_JOULES_PER_KWH = 1000 * HOUR
_VALUES_PER_LINE = 6
_OWN_PRESSURES = ("minimum_pressure", "required_pressure", "pressure_exponent")


def own_sections(network: Any, name: str) -> dict[str, list[str]]:
    """Their lines, by the section's name."""
    faults, writer = Faults(), ControlWriter(network, name)
    faults.add(*(Fault(message, remedy, name) for message, remedy in _beyond_epanet(network)))
    with faults.gather():
        writer.write()
    faults.raise_any()
    patterns, energy = [*_pattern_lines(network, name)], [*_energy_lines(network)]
    return {"CONTROLS": writer.controls, "RULES": writer.rules, "PATTERNS": patterns, "ENERGY": energy}


def _beyond_epanet(network: Any) -> Iterator[tuple[str, str]]:
    """Messages, with their remedies."""
    is_pressure_driven = network.options.hydraulic.demand_model in ("PDA", "PDD")
    for name, node in network.nodes():
        if getattr(node, "_leak", False):
            yield f"node '{name}' has a leak (add_leak), which EPANET has not", "Give it an emitter_coefficient instead"
        for setting in _OWN_PRESSURES if is_pressure_driven else ():
            if getattr(node, setting, None) not in (None, getattr(network.options.hydraulic, setting)):
                yield f"junction '{name}' has its own {setting}", "EPANET has one for all: set it in options.hydraulic"
    if network.options.time.pattern_interpolation:
        yield "pattern_interpolation is on, and EPANET's patterns go in steps", "Turn it off, and shorten their step"


def _pattern_lines(network: Any, model: str) -> Iterator[str]:
    time = network.options.time
    periods = math.ceil((time.duration + time.pattern_start) / time.pattern_timestep)
    for name, pattern in network.patterns():
        values = [*pattern.multipliers] or [1.0]
        if not pattern.wrap and len(values) > 1:
            values += [0.0] * (periods - len(values))
            note(f"{model}: pattern '{name}' does not wrap. It has zeros to the end of the duration, and then repeats.")
        for first in range(0, len(values), _VALUES_PER_LINE):
            yield " ".join(["", name, *map(number, values[first : first + _VALUES_PER_LINE])])


def _energy_lines(network: Any) -> Iterator[str]:
    energy = network.options.energy
    owners = {"Global": (energy.global_efficiency, energy.global_price, energy.global_pattern)}
    for name, pump in network.pumps():
        owners[f"Pump {name}"] = pump.efficiency_curve_name, pump.energy_price, pump.energy_pattern
    for owner, (efficiency, price, pattern) in owners.items():
        values = {"Efficiency": efficiency, "Price": price and number(price * _JOULES_PER_KWH), "Pattern": pattern}
        yield from (f" {owner} {word} {value}" for word, value in values.items() if value is not None)
    if energy.demand_charge is not None:
        yield f" Demand Charge {number(energy.demand_charge)}"
