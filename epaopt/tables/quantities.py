"""From a column's cells to quantities. A unit may stand in the header, in a row under it, or in the cell."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from epaopt.base.units import FACTORS, HOUR, canonical_unit
from epaopt.tables import cells

PERCENT = "%"
SHARE = {"": 1.0, "x": 1.0, "fraction": 1.0, PERCENT: 0.01}
POWER = {"kw": 1.0, "w": 1e-3, "mw": 1e3, "hp": 0.7457}
PER_ENERGY = {"kwh": 1.0, "mwh": 1e-3, "gwh": 1e-6, "wh": 1e3}
_PHYSICAL = {PERCENT, *POWER, *PER_ENERGY, *(unit for units in FACTORS.values() for unit in units)}
# Words of a unit that say nothing of scale: costs are in whatever money the user's prices are in.
_WHOLE_MONEY = re.compile(rf"{cells.CURRENCIES}|euros?|dollars?|kr|rs")
_SMALL_CHANGE = re.compile(r"pence|cents?|ct|p|c|øre|öre")
_FILLER = re.compile(rf"per|co2e?q?|{_WHOLE_MONEY.pattern}|{_SMALL_CHANGE.pattern}")
_WITH_A_UNIT = re.compile(r'(.*?\d)\s*((?:[^\W\d]|[/"″%€£$¢]).*)')
_EXPONENT = re.compile(r"[eE][-+]?\d")
_HOURS_AND_MINUTES = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")


@dataclass(frozen=True)
class Column:
    """A column to look for. `units` maps each unit that it may be in to a factor; "" is none.

    Any words but a physical unit may follow the name of a sum of money.
    """

    name: str
    kind: str = "number"  # or "money", "text", "clock", or "moment": a clock time, or else a date as text
    required: bool = False
    units: Mapping[str, float] = field(default_factory=lambda: {"": 1.0})
    aliases: tuple[str, ...] = ()

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "money")


class Unit(NamedTuple):
    """`name` is as its column spells it, if it is one of the column's. `money` is "whole", "small change", or empty."""

    name: str = ""
    money: str = ""


def words_of(title: object) -> list[str]:
    text = unicodedata.normalize("NFKC", cells.as_text(title)).lower().replace("¢", " cent ")
    signs = {ord(sign): " usd " for sign in text if unicodedata.category(sign) == "Sc"}
    words = re.findall(r"[^\W_]+|%", text.translate(signs).replace('"', " in ").replace("′′", " in "))
    return [PERCENT if word in ("pct", "percent") else word for word in words]


def with_money_last(words: list[str]) -> list[str]:
    """As in `$ cost`."""
    return [*words[1:], words[0]] if words and _WHOLE_MONEY.fullmatch(words[0]) else words


def unit_of(column: Column, words: list[str]) -> Unit:
    """A unit that is said twice, as in `head_m (m)`, counts once."""
    is_small, is_whole = (any(map(kind.fullmatch, words)) for kind in (_SMALL_CHANGE, _WHOLE_MONEY))
    money = "small change" if is_small else "whole" * is_whole
    words = [canonical_unit(word) for word in words if not _FILLER.fullmatch(word)]
    half = words[: len(words) // 2]
    words = half if half * 2 == words else words
    if column.kind == "money" and not _PHYSICAL & set(words):
        return Unit("", money)
    for spelt in (words, words[1:] if words[:1] == ["in"] and len(words) > 1 else words):
        joined = {"".join(spelt), canonical_unit("".join(spelt))}
        if (known := next((one for one in column.units if one.replace("/", "") in joined), None)) is not None:
            return Unit(known, money)
    return Unit("/".join(words), money)


def is_physical(text: str) -> bool:
    """Whether it is made of units of measure."""
    words = [canonical_unit(word) for word in words_of(text) if not _FILLER.fullmatch(word)]
    return bool(words) and set(words) <= _PHYSICAL


def names_a_unit(cell: object, column: Column) -> bool:
    """As a cell in a row of units does."""
    unit = unit_of(column, words := words_of(cell))
    is_its_own = bool(unit.name) and unit.name in column.units
    return is_its_own or is_physical(cells.as_text(cell)) or bool(unit.money and all(map(_FILLER.fullmatch, words)))


def one_unit(column: Column, in_header: Unit, under_it: Unit) -> Unit:
    """Raises ValueError where the two disagree."""
    names = [unit.name for unit in (in_header, under_it) if unit.name]
    factors = {column.units.get(name, name) for name in names}
    if len(factors) > 1 or len({in_header.money, under_it.money} - {""}) > 1:
        raise ValueError("Give it one unit")
    return Unit(names[0] if names else "", in_header.money or under_it.money)


class Reader:
    """Reads the cells of a column whose header gives this `unit`. Each call raises ValueError with the remedy."""

    def __init__(self, column: Column, unit: Unit) -> None:
        self.column, self.unit, self._money = column, unit, unit.money
        names = "|".join(map(re.escape, (column.name, *column.aliases)))
        self._prefix = re.compile(rf"(?i)^(?:{names}|dn|od|ø)\s*(?=\d)")
        self._unit_of = cache(lambda text: unit_of(column, words_of(text)))

    def numerals(self, column: Iterable[object]) -> Iterable[object]:
        """The cells without their units, to find the decimal mark by."""
        return (self._split(cell)[0] for cell in column)

    def has_own_unit(self, cell: object) -> bool:
        return bool(self._split(cell)[1].name)

    def quantity(self, cell: object, mark: str | None, separator: str) -> tuple[float, str]:
        """And the unit that it was given in. A cell's own goes before the header's."""
        numeral, own = self._split(cell)
        value, units, name = cells.number(numeral, mark, separator), self.column.units, own.name or self.unit.name
        if name not in units:
            known = ", ".join(filter(None, units))
            raise ValueError(f"Give it one of these units: {known}" if known else "Write a plain number, such as 12.5")
        self._money = self._money or own.money
        if own.money not in ("", self._money):
            raise ValueError("Give the whole column in one kind of money, and name that in its header")
        return value * units[name], name

    def _split(self, cell: object) -> tuple[object, Unit]:
        """Its number, without the column's name before it as in DN200; and its unit."""
        if isinstance(cell, cells.Measure):
            return cell.value, self._unit_of(cell.unit)
        if "h" in self.column.units and (seconds := _duration(cell)) is not None:
            return seconds / HOUR, Unit("h")
        if not isinstance(cell, str) or cells.is_numeral(cell):
            return cell, Unit()
        text = self._prefix.sub("", cells.as_text(cell))
        if (match := _WITH_A_UNIT.fullmatch(text)) and not _EXPONENT.match(match[2]):
            is_a_unit = self.column.kind != "money" or names_a_unit(match[2], self.column)
            return (match[1], self._unit_of(match[2])) if is_a_unit else (text, Unit())
        return text, Unit()


def _duration(cell: object) -> float | None:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    match = _HOURS_AND_MINUTES.fullmatch(cells.as_text(cell))
    return match and HOUR * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0)
