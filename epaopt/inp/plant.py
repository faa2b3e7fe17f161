"""Edits that add to a model's plant: larger tanks, further pumps, and pressure-reducing valves."""

import math
from collections.abc import Mapping

from epaopt.inp.controls import read_controls, read_rules
from epaopt.inp.document import Document, Record, quoted
from epaopt.inp.links import names_after
from epaopt.inp.patch import ADDED, Patch, number, with_tokens
from epaopt.inp.status import set_statuses, status_lines

_TANK_DIAMETER, _TANK_CURVE = 5, 7  # tokens
_PIPE_END = 2
_VALVE_DIAMETER, _VALVE_SETTING = 3, 5
_DIGITS = 4


def _by_id(document: Document, *sections: str) -> dict[str, Record]:
    return {record.tokens[0]: record for record in document.records(*sections)}


def _data(record: Record, changes: dict[int, str]) -> str:
    """Its line with other tokens, and without its comment."""
    return with_tokens(record.text, changes).partition(";")[0].rstrip()


def widen_tanks(patch: Patch, factors: Mapping[str, float]) -> None:
    """Each holds so many times as much at every level. One with a volume curve gets a curve of its own."""
    tanks, name_after = _by_id(patch.document, "TANKS"), names_after(patch.document, ("CURVES",), "_larger")
    for tank, factor in factors.items():
        record = tanks[tank]
        diameter = round(float(record.tokens[_TANK_DIAMETER]) * math.sqrt(factor), _DIGITS)
        changes, curve = {_TANK_DIAMETER: number(diameter)}, "".join(record.tokens[_TANK_CURVE : _TANK_CURVE + 1])
        if points := [one.tokens[1:3] for one in patch.document.records("CURVES") if one.tokens[0] == curve]:
            changes[_TANK_CURVE] = name = name_after(curve)
            patch.append("CURVES", *(f" {name} {level} {number(float(volume) * factor)}" for level, volume in points))
        patch.set_tokens(record, changes)


def with_twin_pumps(document: Document, twins: Mapping[str, str]) -> Document:
    """By new pump: the one beside which it stands, and whose curves, prices, status and controls it gets."""
    patch, pumps = Patch(document), _by_id(document, "PUMPS")
    statuses, controls = status_lines(patch, list(twins.values())), read_controls(document)
    for name, twin in twins.items():
        patch.append("PUMPS", _data(pumps[twin], {0: name}))
        patch.append("STATUS", *(f" {name} {record.tokens[-1]}" for record in statuses[twin]))
        patch.append("CONTROLS", *(_data(one.action.record, {1: name}) for one in controls if one.action.link == twin))
        priced = (one for one in document.records("ENERGY") if one.starts("PUMP", "") and one.tokens[1] == twin)
        patch.append("ENERGY", *(_data(record, {1: name}) for record in priced))
    for action in (action for rule in read_rules(document) for action in (*rule.then, *rule.otherwise)):
        if names := [name for name, twin in twins.items() if twin == action.link]:
            copies = (_data(action.record, {0: "AND", 2: name}) + ADDED for name in names)
            patch.replace(action.record.index, action.record.text, *copies)
    return patch.apply()


def insert_valve(
    patch: Patch, pipe: str, names: tuple[str, str], at_start: bool, diameter: float, setting: float
) -> None:
    """A PRV through which the pipe feeds one of its ends. `names` are the valve's, and its new inlet's."""
    document, (valve, junction) = patch.document, names
    record, end = _by_id(document, "PIPES")[pipe], _PIPE_END - at_start
    fed = record.tokens[end]
    patch.set_tokens(record, {end: junction})
    patch.append("JUNCTIONS", f" {junction} {''.join(_by_id(document, 'JUNCTIONS')[fed].tokens[1:2]) or 0} 0")
    patch.append("VALVES", f" {valve} {junction} {quoted(fed)} {number(diameter)} PRV {number(setting)} 0")
    if place := _by_id(document, "COORDINATES").get(fed):
        patch.append("COORDINATES", _data(place, {0: junction}))


def set_valve(patch: Patch, valve: str, setting: float | None, diameter: float | None = None) -> None:
    """Without a setting, it stands open, as if it were not there."""
    changes = {at: number(value) for at, value in ((_VALVE_DIAMETER, diameter), (_VALVE_SETTING, setting)) if value}
    if changes:
        patch.set_tokens(_by_id(patch.document, "VALVES")[valve], changes)
    if not setting or status_lines(patch, [valve])[valve]:
        set_statuses(patch, {valve: [number(setting) if setting else "Open"]})
