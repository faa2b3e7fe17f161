"""A table with a date on each row, from a market's export or from pandas, before its values are chosen."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from epaopt.base.errors import InputError, bad_input
from epaopt.tables import cells
from epaopt.tables.grid import EXTRA_CELLS_REMEDY, TITLE_ROWS, Grid, note_the_sheet
from epaopt.tables.published import published_grid
from epaopt.tables.quantities import is_physical
from epaopt.tables.sources import SPACES, file_grids, frame_grid, is_a_path, name_of
from epaopt.tables.stamps import is_stamp

_IN_LEADING_COLUMNS = 6  # where a date is looked for
_OF_DATES = re.compile(r"(?i)date|time|stamp|day|datum|zeit|period|interval|start|from|end|^to$|mtu|hour")
_SERIAL_DATES = (30_000, 80_000)  # days since a spreadsheet's day zero: 1982 to 2119
_SERIAL = re.compile(r"[0-9]{5}(?:[.,][0-9]+)?")
_USUAL_DAY_ZERO = datetime.datetime(1899, 12, 30)
_FORM_OF_A_COLUMN = re.compile(r"(?i)\W*([dmyhs]+\W*)+|\W*(utc|gmt|cet|local)\W*|\W*")  # such as hh:mm
_BATCH = 500  # rows
_MOST_SHARED = 100_000  # different texts of a column that are kept once each


@dataclass(frozen=True, eq=False)
class DatedTable:
    """A column of cells under each of the `titles`. `lines` are those of the file, or in JSON the entries' numbers."""

    name: str
    titles: list[str]
    lines: np.ndarray
    columns: list[list[object]]
    grid: Grid

    def only(self, rows: Sequence[int]) -> "DatedTable":
        return replace(self, lines=self.lines[rows], columns=[[one[row] for row in rows] for one in self.columns])

    def cell_name(self, column: int, row: int) -> str:
        return (self.titles[column] or "the date") + self.grid.cell_name(int(self.lines[row]), column)

    def bad_cell(self, column: int, row: int, remedy: object) -> InputError:
        message = f"{self.cell_name(column, row)} is {cells.quoted(self.columns[column][row])}"
        return bad_input(message, str(remedy), self.name, int(self.lines[row]))


class _Layout(NamedTuple):
    """The dates begin at the position `first` of the grid's head."""

    grid: Grid
    header: Sequence[object]
    titles: list[str]
    first: int


def read_dated_table(source: Any, what: str) -> DatedTable | None:
    """None for a table that has no dates. Of several sheets that have some, the first is read."""
    name = name_of(source, what)
    if published := published_grid(source, name):
        if layout := _layout(published, name):
            return _read(layout, name)
        raise bad_input(f"holds no dated {what}", "Give a list of entries with a time and a value", name)
    if is_a_path(source):
        grids = [grid for grid in file_grids(source) if grid.separator != SPACES]
    elif hasattr(source, "reset_index"):
        frame = source.to_frame(source.name or what) if hasattr(source, "to_frame") else source
        grids = [frame_grid(frame.reset_index() if len(frame) and is_stamp(frame.index[0]) else frame)]
    else:
        return None
    if not (layouts := [layout for grid in grids if (layout := _layout(grid, name))]):
        return None
    best = layouts[0] if layouts[0].grid.sheet else min(layouts, key=_rank_of_a_separator)
    note_the_sheet(name, best.grid, (layout.grid for layout in layouts))
    return _read(best, name)


def _rank_of_a_separator(layout: _Layout) -> tuple[int, int]:
    """The right one finds the first date, and the most columns."""
    return layout.grid.head[layout.first][0], -len(layout.titles)


def _layout(grid: Grid, name: str) -> _Layout | None:
    """The header is the row above the first of two with dates, or the one above that if there are units between."""
    above = [(at, row) for at, (_, row) in enumerate(grid.head) if not _is_a_remark(row)]
    rows = [row for _, row in above]
    for at, row in enumerate(rows[:TITLE_ROWS]):
        titles, header = _titles(rows[:at])
        is_dated = _has_a_date(row[:_IN_LEADING_COLUMNS], titles)
        if is_dated and all(_has_a_date(following, titles) for following in rows[at + 1 : at + 2]):
            if max(len(row), len(titles)) < 2:
                return None
            if at == 0:
                remedy = "Start with one, such as timestamp,price_per_mwh"
                raise bad_input("has dates and no header row", remedy, name, grid.head[above[0][0]][0])
            return _Layout(grid, header, titles, above[at][0])
    return None


def _is_a_remark(row: Sequence[object]) -> bool:
    return isinstance(row[0], str) and row[0].lstrip().startswith("#")


def _titles(rows: list[Sequence[object]]) -> tuple[list[str], Sequence[object]]:
    """Of the columns under these rows, and the header as it stands."""
    upper, lower = ([cells.as_text(cell) for cell in row] for row in [(), (), *rows][-2:])
    is_in_two_rows = len(upper) >= len(lower) and all(title for title, unit in zip(upper, lower, strict=False) if unit)
    units = [unit for title, unit in zip(upper, lower, strict=False) if unit != title]
    if is_in_two_rows and all(is_physical(unit) or _FORM_OF_A_COLUMN.fullmatch(unit) for unit in units) and upper:
        pairs = zip(upper, [*lower, *[""] * len(upper)], strict=False)
        return [f"{title} ({unit})" if unit not in ("", title) else title for title, unit in pairs], rows[-2]
    return lower, rows[-1] if rows else ()


def _has_a_date(row: Sequence[object], titles: list[str]) -> bool:
    return any(map(is_stamp, row)) or any(map(_is_a_serial_date, row, titles))


def _is_a_serial_date(cell: object, title: str) -> bool:
    """A spreadsheet's date that has lost its format."""
    is_in_range = (
        bool(_SERIAL.fullmatch(text := cells.as_text(cell))) and _SERIAL_DATES[0] < _days(text) < _SERIAL_DATES[1]
    )
    return is_in_range and bool(_OF_DATES.search(title)) and not re.search(r"(?i)price|wh\b", title)


def _days(cell: object) -> float:
    return float(cells.as_text(cell).replace(",", "."))


def _read(layout: _Layout, name: str) -> DatedTable:
    grid, width, lines = layout.grid, len(layout.titles), list[int]()
    columns: list[list[object]] = [[] for _ in layout.titles]
    shared: list[dict[object, object]] = [{} for _ in layout.titles]
    body = grid.body(layout.first, layout.header, name)
    while batch := list(islice(body, _BATCH)):
        if not (kept := [(line, row) for line, row in batch if not _is_a_remark(row)]):
            continue
        lines += [line for line, _ in kept]
        rows = [row if len(row) == width else _to_width(row, width, name, line) for line, row in kept]
        for column, known, new in zip(columns, shared, zip(*rows, strict=True), strict=True):
            column += map(known.setdefault, new, new) if grid.separator and len(known) < _MOST_SHARED else new
    day_zero = grid.sheet.day_zero if grid.sheet else _USUAL_DAY_ZERO
    for column, title in zip(columns, layout.titles, strict=True):
        if _is_a_serial_date(column[0], title):
            column[:] = (
                _as_a_date(_days(cell), day_zero) if _is_a_serial_date(cell, title) else cell for cell in column
            )
    return DatedTable(name, layout.titles, np.array(lines), columns, grid)


def _to_width(row: Sequence[object], width: int, name: str, line: int) -> Sequence[object]:
    if any(map(cells.as_text, row[width:])):
        raise bad_input("has more cells than the header", EXTRA_CELLS_REMEDY, name, line)
    return [*row, *[None] * width][:width]


def _as_a_date(days: float, day_zero: datetime.datetime) -> datetime.datetime:
    return day_zero + datetime.timedelta(minutes=round(days * 24 * 60))
