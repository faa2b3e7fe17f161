"""Find a table's header, match its columns, and read its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple, Union

from epaopt.base.errors import Fault, Faults, InputError, bad_input, choices
from epaopt.base.files import PathLike
from epaopt.base.notes import note
from epaopt.tables import cells
from epaopt.tables.grid import EXTRA_CELLS_REMEDY, TITLE_ROWS, Grid, Line, note_the_sheet
from epaopt.tables.quantities import Column, Reader, names_a_unit, one_unit, unit_of, with_money_last, words_of
from epaopt.tables.sources import SPACES, file_grids, frame_grid, is_a_path, name_of
from epaopt.tables.stamps import is_stamp

if TYPE_CHECKING:
    import pandas as pd

TableSource = Union[PathLike, "pd.DataFrame"]
_MOST_ROWS = 1_000_000
_NO_CLOCK = ("min", "s", "d")  # units in which a column does not hold clock times


@dataclass(frozen=True)
class Row:
    """The cells of one row that are not blank, by column name, converted. `units` are those that they were given in."""

    line: int
    values: dict[str, Any]
    texts: dict[str, str]
    units: dict[str, str]


@dataclass(frozen=True)
class Table:
    name: str
    rows: list[Row]
    titles: dict[str, str]  # the header's own words for each column

    def fault(self, row: Row, message: str, remedy: str) -> Fault:
        return Fault(message, remedy, self.name, row.line)


class _Header(NamedTuple):
    """It is at this position in the grid's head, and has the names of these columns."""

    grid: Grid
    at: int
    named: frozenset[str]


def read_table(source: TableSource, what: str, columns: Sequence[Column], faults: Faults | None = None) -> Table:
    """Read a CSV file, an xlsx workbook or a DataFrame. `what` names the kind of table in messages.

    Given `faults`, bad rows are noted there and left out, so that the caller can add its own findings.
    """
    if not (is_a_path(source) or hasattr(source, "itertuples")):
        raise bad_input(f"the {what} is a {type(source).__name__}", "Give a file's path or a DataFrame")
    name = name_of(source, what)
    grid, at, _ = _find_header(file_grids(source) if is_a_path(source) else [frame_grid(source)], columns, name, what)
    line, header = grid.head[at]
    body = list(grid.body(at + 1, header, name))
    if len(body) > _MOST_ROWS:
        raise bad_input(f"has more than the limit of {_MOST_ROWS:,} rows", "Keep those that are needed", name)
    units_row = body.pop(0)[1] if body and _holds_units(header, body[0][1], columns) else []
    titles = [cells.as_text(title) for title in header]
    readers = _match_columns(titles, units_row, body, columns, name, line)
    if not body:
        raise bad_input("has a header and no rows", f"Add the {what}'s rows", name, line)
    rows, bad = _convert(grid, body, titles, readers, name)
    if bad and faults is None:
        raise InputError(*bad)
    if faults is not None:
        faults.add(*bad)
    filled = {position for _, row in body for position, cell in enumerate(row) if cells.as_text(cell)}
    for position in sorted((filled | {at for at, title in enumerate(titles) if title}) - readers.keys()):
        column = grid.column_name(position, _cell(titles, position) or "")
        note(f"{name}: column {column} is not one that a {what} has, and is ignored.")
    pairs = zip_longest(titles, map(cells.as_text, units_row), fillvalue="")
    spelt = [" ".join(dict.fromkeys(pair)).strip() for pair in pairs]
    return Table(name, rows, {reader.column.name: spelt[position] for position, reader in readers.items()})


def _cell(row: Sequence[Any], position: int) -> Any:
    return row[position] if position < len(row) else None


def _identify(title: object, columns: Sequence[Column]) -> tuple[Column, list[str]] | None:
    """The column that a header names, and the words after the name. The longest name wins."""
    words = with_money_last(words_of(title))
    names = {name.replace("_", ""): one for one in reversed(columns) for name in (one.name, *one.aliases)}
    for length in range(min(len(words), max(map(len, names))), 0, -1):
        if column := names.get("".join(words[:length])):
            return column, words[length:]
    return None


def _holds_units(header: Sequence[object], row: Sequence[object], columns: Sequence[Column]) -> bool:
    """Whether a row has no number under any column of numbers, and a unit under one."""
    identified = ((_identify(title, columns), cell) for title, cell in zip(header, row, strict=False))
    pairs = [(found[0], cell) for found, cell in identified if found and found[0].is_numeric]
    if any(re.match(r"\W*\d", cells.as_text(cell)) for _, cell in pairs):
        return False
    return any(names_a_unit(cell, column) for column, cell in pairs)


def _best_header(grid: Grid, columns: Sequence[Column]) -> _Header:
    def named(row: Sequence[object]) -> frozenset[str]:
        return frozenset(found[0].name for title in row if (found := _identify(title, columns)))

    headers = (_Header(grid, at, named(row)) for at, (_, row) in enumerate(grid.head[:TITLE_ROWS]))
    return max(headers, key=lambda header: len(header.named), default=_Header(grid, 0, frozenset()))


def _find_header(grids: list[Grid], columns: Sequence[Column], name: str, what: str) -> _Header:
    """Of several sheets that fit, the first. Splitting at spaces finds words in any title, so it is the last resort."""
    headers = [_best_header(grid, columns) for grid in grids]
    required = {column.name for column in columns if column.required}
    if fitting := [one for one in headers if one.grid.sheet and one.named >= required and len(one.named) > 1]:
        note_the_sheet(name, fitting[0].grid, (one.grid for one in fitting))
        return fitting[0]
    for group, least in (([one for one in headers if one.grid.separator != SPACES], 2), (headers, 1)):
        if group and len((best := max(group, key=lambda header: len(header.named))).named) >= least:
            return best
    wanted = ", ".join(column.name for column in columns)
    raise bad_input(f"has no header row of a {what}", f"Start with a row that names its columns: {wanted}", name, 1)


def _match_columns(
    titles: list[str], units_row: Sequence[object], body: list[Line], columns: Sequence[Column], name: str, line: int
) -> dict[int, Reader]:
    """By position."""
    faults, named, readers = Faults(), set(), {}
    for position, title in enumerate(titles):
        if identified := _identify(title, columns):
            column, rest = identified
            if column.name in named:
                faults.add(Fault(f"'{title}' is a second {column.name} column", "Keep one", name, line))
            named.add(column.name)
            try:
                under = cells.as_text(_cell(units_row, position))
                readers[position] = _reader(column, title, rest, under, [_cell(row, position) for _, row in body])
            except InputError as error:
                faults.add(*(Fault(fault.message, fault.remedy, name, line) for fault in error.faults))
    for column in columns:
        if column.required and column.name not in named:
            only = ", ".join(filter(None, titles))
            faults.add(Fault(f"has no {column.name} column, only: {only}", "Add it, or mend its name", name, line))
    faults.raise_any()
    return readers


def _reader(column: Column, title: str, after_the_name: list[str], under: str, its_cells: list[object]) -> Reader:
    """A header that is merged with the cell `under` it stands there too."""
    in_header, under_it = unit_of(column, after_the_name), unit_of(column, words_of(under) if under != title else [])
    if not column.is_numeric:
        if column.kind != "text" and (span := in_header.name or under_it.name) in _NO_CLOCK:
            raise bad_input(f"column '{title}' is in {span}", "Give clock times, such as 6:00")
        return Reader(column, in_header)
    try:
        reader = Reader(column, one_unit(column, in_header, under_it))
    except ValueError as remedy:
        raise bad_input(f"column '{title}' has another unit under it: '{under}'", str(remedy)) from None
    unit = reader.unit.name
    if unit not in column.units and (unit or not any(map(reader.has_own_unit, its_cells))):
        spelt = (f"{column.name}_{known.replace('/', '_')}".rstrip("_") for known in column.units)
        message = f"column '{title}' has {f'the unknown unit {unit!r}' if unit else 'no unit'}"
        raise bad_input(message, choices(title, spelt))
    return reader


def _convert(
    grid: Grid, body: list[Line], titles: list[str], readers: dict[int, Reader], name: str
) -> tuple[list[Row], list[Fault]]:
    numeric = {position: reader for position, reader in readers.items() if reader.column.is_numeric}
    numerals = (one for at, reader in numeric.items() for one in reader.numerals(_cell(row, at) for _, row in body))
    separator, mark = grid.separator, cells.decimal_mark(numerals, grid.separator)
    width = max(position for position, title in enumerate(titles) if title) + 1
    rows, faults = [], []
    for line, given in body:
        if separator and any(map(cells.as_text, given[width:])):
            message = f"has more cells than the header: {separator.join(map(str, given))}"
            faults.append(Fault(message, EXTRA_CELLS_REMEDY, name, line))
            continue
        row, known_faults = Row(line, {}, {}, {}), len(faults)
        for position, reader in readers.items():
            try:
                _read_cell(row, reader, _cell(given, position), mark, separator)
            except ValueError as remedy:
                subject = reader.column.name + grid.cell_name(line, position)
                faults.append(Fault(f"{subject} is {cells.quoted(_cell(given, position))}", str(remedy), name, line))
        if len(faults) == known_faults:
            rows.append(row)
    return rows, faults


def _read_cell(row: Row, reader: Reader, cell: object, mark: str | None, separator: str) -> None:
    column = reader.column
    text = row.texts[column.name] = cells.known_text(cell)
    if not text and column.required:
        raise ValueError("Fill it in, or remove the row")
    if text and column.is_numeric:
        row.values[column.name], row.units[column.name] = reader.quantity(cell, mark, separator)
    elif text:
        is_a_clock_time = column.kind == "clock" or (column.kind == "moment" and not is_stamp(cell))
        row.values[column.name] = cells.clock_time(cell) if is_a_clock_time else text
