"""Which rows and which column of a dated table hold the values that are meant."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from epaopt.base.errors import bad_input
from epaopt.base.text import listed
from epaopt.economics.conventions import Convention, plain
from epaopt.economics.periods import time_columns
from epaopt.tables import cells
from epaopt.tables.dated import DatedTable

_OF_PLACE = re.compile(
    r"(?i)^\W*(area|zone|bidding.?zone|region|node|location|hub|settlement.?point|price.?area)(.?name)?\W*$"
)
_PREFERRED = (
    r"price|preis|prix|lmp|rate|tariff|value|cost|wh|carbon|intensity|kw",
    r"day.?ahead|import|inc.?vat|direct",
)
MOST_NAMED = 20


@dataclass(frozen=True)
class Selection:
    """As the options give it. `column` is part of the name of a column, or of an area. `where` has titles and cells."""

    column: str | None = None
    where: tuple[tuple[str, str], ...] = ()
    unit: str | None = None
    zone: str | None = None

    def as_far_as_in(self, table: DatedTable) -> "Selection":
        """Without what must have been meant for another table."""
        places = (dict.fromkeys(map(cells.as_text, table.columns[at])) for at in _place_columns(table, "^$"))
        names = [*table.titles, *(place for column in places for place in column)]
        return replace(
            self,
            column=self.column if self.column and _matching(self.column, names) else None,
            where=tuple(pair for pair in self.where if _matching(pair[0], table.titles)),
        )


class Selected(NamedTuple):
    """The rows that are left, the column of their `values`, and by column the `labels` that they all have."""

    table: DatedTable
    values: int
    labels: dict[int, str]


def read_where(conditions: Iterable[str]) -> tuple[tuple[str, str], ...]:
    parts = [condition.partition("=") for condition in conditions]
    for title, sign, cell in parts:
        if not (sign and title.strip()):
            raise bad_input(f"--price-where is '{title}{sign}{cell}'", "Write COLUMN=VALUE, such as PriceArea=DK2")
    return tuple((title.strip(), cell.strip()) for title, _, cell in parts)


def select(table: DatedTable, selection: Selection, convention: Convention) -> Selected:
    conditions = {_titled(table, title): cell for title, cell in selection.where}
    usual = {table.titles.index(title): cell for title, cell in convention.rows if title in table.titles}
    labels, choice = {}, selection.column
    for at, cell in (usual | conditions).items():
        table, labels[at] = _rows_with(table, at, cell)
    for at in (at for at in _place_columns(table, convention.places) if at not in labels):
        areas = list(dict.fromkeys(map(cells.as_text, table.columns[at])))
        if choice and len(chosen := _matching(choice, areas)) == 1:
            areas, choice = chosen, None
        if len(areas) > 1:
            remedy = f"Name one with --price-where '{table.titles[at]}={areas[0]}', or with --price-column"
            raise bad_input(f"has several areas: {listed(areas, MOST_NAMED)}", remedy, table.name)
        table, labels[at] = _rows_with(table, at, areas[0])
    return Selected(table, _value_column(table, choice, convention, labels), labels)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _matching(part: str, names: list[str]) -> list[str]:
    def short(name: str) -> str:
        return re.split(r"\s*[\[(]", name)[0].removeprefix("entryperarea.")

    whole = [name for name in names if _folded(part) in (_folded(name), short(_folded(name)))]
    return whole or [name for name in names if _folded(part) in _folded(name)]


def _titled(table: DatedTable, part: str) -> int:
    if len(names := _matching(part, table.titles)) != 1:
        message = f"has {'several columns' if names else 'no column'} like '{part}'"
        raise bad_input(message, f"Give --price-where one of: {listed(table.titles, MOST_NAMED, '; ')}", table.name)
    return table.titles.index(names[0])


def _rows_with(table: DatedTable, at: int, wanted: str) -> tuple[DatedTable, str]:
    """And that cell, as the table spells it."""
    column = table.columns[at]
    texts = {cell: cells.as_text(cell) for cell in dict.fromkeys(column)}
    if not (fitting := {cell for cell, text in texts.items() if _folded(text) == _folded(wanted)}):
        remedy = f"Give --price-where one of: {listed(list(texts.values()), MOST_NAMED, '; ')}"
        raise bad_input(f"has no row with '{wanted}' in column '{table.titles[at]}'", remedy, table.name)
    if len(fitting) < len(texts):
        table = table.only([row for row, cell in enumerate(column) if cell in fitting])
    return table, cells.as_text(table.columns[at][0])


def _place_columns(table: DatedTable, also: str) -> list[int]:
    """A publisher's own name for such a column comes first."""
    own = [at for at, title in enumerate(table.titles) if title and re.search(also, plain(title))]
    return own or [at for at, title in enumerate(table.titles) if _OF_PLACE.match(title)]


def _value_column(table: DatedTable, choice: str | None, convention: Convention, labels: Iterable[int]) -> int:
    others = {*time_columns(table), *labels}
    numeric = {
        title: at for at, title in enumerate(table.titles) if at not in others and _has_a_number(table.columns[at])
    }
    if not numeric:
        remedy = "Add the values, under a header with their unit"
        raise bad_input("has dates and no column of numbers", remedy, table.name)
    names = _matching(choice, list(numeric)) if choice else list(numeric)
    for pattern in () if choice else (convention.values, *_PREFERRED):
        names = [name for name in names if re.search(pattern, plain(name))] or names
    if len(names) != 1:
        what = f"has {'several columns' if names else 'no column'} of values" + (f" like '{choice}'" if choice else "")
        remedy = f"Give --price-column a part of one name: {listed(names or list(numeric), MOST_NAMED, '; ')}"
        raise bad_input(what, remedy, table.name)
    return numeric[names[0]]


def _has_a_number(column: list[object]) -> bool:
    """With its unit, if that is one of energy or power."""
    pattern = re.compile(r"(?i)\W{0,3}\d[\d.,\s]*(e[-+]?\d+)?(\W{0,3}|\D{0,12}wh?)")
    return any(isinstance(cell, cells.Uncomputed) or pattern.fullmatch(cells.as_text(cell)) for cell in column)
