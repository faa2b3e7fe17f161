"""The visible sheets of an xlsx workbook, with each cell as a spreadsheet shows it.

openpyxl's sheets give a formula or its value but not both, and fill the gaps between cells. So its parser is used
directly: one pass, in which memory follows the cells that are filled.
"""

import datetime
import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cache
from typing import Any

from openpyxl import load_workbook
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE, is_date_format, is_timedelta_format
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.utils.datetime import from_excel
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from epaopt.base.errors import InputError, bad_input
from epaopt.tables.cells import Measure, Uncomputed
from epaopt.tables.grid import MOST_CELLS, Grid, Sheet, too_large
from epaopt.tables.quantities import is_physical

_LARGEST_UNPACKED_MB = 1024
_DAYS_OF_A_CLOCK_TIME = 2  # a time of 24:00 or more is stored as a date
_TO_BE_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
_Cells = dict[int, dict[int, object]]  # by row and column


@dataclass(frozen=True, eq=False)
class _Book:
    """A program that writes formulas without computing them leaves a 0 or nothing, and says that they `await` that."""

    opened: Any
    formulas_await: bool


def read_sheets(data: bytes, name: str) -> list[Grid]:
    """The active one first."""
    try:
        with warnings.catch_warnings(action="ignore"):
            book = _open(data, name)
            visible = [sheet for sheet in book.opened.worksheets if sheet.sheet_state == "visible"]
            return [
                _grid(book, sheet, name) for sheet in sorted(visible, key=lambda one: one is not book.opened.active)
            ]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or sheet layer, each in its own way
        raise bad_input(f"is not a readable workbook ({error})", "Save it again as xlsx or CSV", name) from None


def _open(data: bytes, name: str) -> _Book:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.namelist()
        if "mimetype" in parts:
            raise bad_input("is an OpenDocument spreadsheet", "Save it as .xlsx or CSV", name)
        if sum(part.file_size for part in archive.infolist()) > _LARGEST_UNPACKED_MB * 2**20:
            raise bad_input(f"unpacks to more than the limit of {_LARGEST_UNPACKED_MB} MB", "Save it as CSV", name)
        settings = b"".join(archive.read(part) for part in parts if part.endswith("workbook.xml"))
    opened = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    return _Book(opened, bool(_TO_BE_COMPUTED.search(settings)))


class _Parser(WorkSheetParser):
    """Its cells are a column and a value."""

    def __init__(self, source: Any, book: _Book, sheet: Any) -> None:
        super().__init__(source, sheet._shared_strings, data_only=True)
        self._book, self._format_of = book, cache(self._number_format)

    def parse_cell(self, element: Any) -> tuple[int, object]:
        cell = super().parse_cell(element)
        value = cell["value"]
        if element.find(FORMULA_TAG) is not None:
            is_missing = value is None and (cell["data_type"] != "str" or self._book.formulas_await)
            if is_missing or (value == 0 and self._book.formulas_await):
                return cell["column"], Uncomputed()
        if value is None or cell["data_type"] != "n":
            return cell["column"], value
        return cell["column"], _as_shown(value, self._format_of(cell["style_id"]), self._book.opened.epoch)

    def _number_format(self, style: int) -> "_Format":
        book = self._book.opened
        at = book._cell_styles[style or 0].numFmtId
        is_built_in = at < BUILTIN_FORMATS_MAX_SIZE
        return _Format.of(
            BUILTIN_FORMATS.get(at, "") if is_built_in else book._number_formats[at - BUILTIN_FORMATS_MAX_SIZE]
        )


@dataclass(frozen=True)
class _Format:
    """A number is shown times the `scale`, and with the `unit` after it."""

    is_date: bool
    is_duration: bool
    unit: str
    scale: int

    @classmethod
    def of(cls, code: str) -> "_Format":
        positive = code.partition(";")[0]
        if "%" in _LITERAL.sub("", positive):
            return cls(False, False, "%", 100)
        words = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(positive)).strip()
        return cls(is_date_format(code), is_timedelta_format(code), words if is_physical(words) else "", 1)


def _as_shown(value: float, shown: _Format, day_zero: datetime.datetime) -> object:
    if not shown.is_date:
        return Measure(float(f"{value * shown.scale:.15g}"), shown.unit) if shown.unit else value
    try:
        if shown.is_duration or 0 <= value < _DAYS_OF_A_CLOCK_TIME:
            return datetime.timedelta(seconds=round(datetime.timedelta(value).total_seconds()))
        return from_excel(value, day_zero)
    except (OverflowError, ValueError):
        return "#VALUE!"


def _grid(book: _Book, sheet: Any, name: str) -> Grid:
    """Columns in which no cell is filled are left out."""
    cells, count = _Cells(), 0
    with sheet._get_source() as source:
        parser = _Parser(source, book, sheet)
        for line, row in parser.parse():
            if filled := {column: value for column, value in row if value is not None and value != ""}:
                cells[line] = filled
            if (count := count + len(filled)) > MOST_CELLS:
                raise too_large(name)
    lines, columns = sorted(cells), sorted({column for row in cells.values() for column in row})
    if len(lines) * len(columns) > MOST_CELLS:
        raise too_large(name)
    for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
        _fill(cells, lines, columns, merged.ref)
    hidden = (int(line) for line, row in parser.row_dimensions.items() if row.get("hidden") in ("1", "true"))
    about = Sheet(
        sheet.title,
        tuple(map(get_column_letter, columns)),
        tuple(line for line in hidden if line in cells),
        book.opened.epoch,
    )
    return Grid(lambda: ((line, [*map(cells[line].get, columns)]) for line in lines), sheet=about)


def _fill(cells: _Cells, lines: list[int], columns: list[int], merged: str) -> None:
    """A merged cell's value stands in all of its range."""
    left, top, right, bottom = range_boundaries(merged)
    if (value := cells.get(top, {}).get(left)) is None:
        return
    covered = dict.fromkeys(columns[bisect_left(columns, left) : bisect_right(columns, right)], value)
    for line in lines[bisect_left(lines, top) : bisect_right(lines, bottom)]:
        cells[line] |= covered
