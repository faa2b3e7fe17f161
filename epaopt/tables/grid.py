"""A file as rows of cells, before anything is known of what they mean."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from epaopt.base.errors import bad_input
from epaopt.base.text import decode

_MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class Grid:
    """Rows with their line numbers. `separator` is empty where the cells came ready split."""

    rows: list[tuple[int, list[object]]]
    separator: str = ""


def grids(data: bytes, name: str) -> Iterator[Grid]:
    """Each way to read `data` as a grid: the sheets of a workbook, or the text under each separator."""
    if data.startswith(b"PK\x03\x04"):
        yield from _sheets(data, name)
        return
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise bad_input("is an old-style .xls workbook", "Save it as .xlsx or CSV", name)
    text = re.sub(r"\r+\n|\r", "\n", decode(data))
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            yield Grid([(reader.line_num, list(row)) for row in reader], separator)
        except csv.Error as error:
            raise bad_input(f"is not a table ({error})", "Save it as CSV or xlsx", name) from None
    yield Grid([(number, list(line.split())) for number, line in enumerate(text.split("\n"), 1)], " ")


def _sheets(data: bytes, name: str) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet.iter_rows(values_only=True) for sheet in book.worksheets]
            return [
                Grid([(number, list(row)) for number, row in zip(range(1, _MOST_ROWS), rows, strict=False)])
                for rows in sheets
            ]
    except Exception as error:  # a damaged workbook fails in the zip, XML or sheet layer, each in its own way
        raise bad_input(f"is not a readable workbook ({error})", "Save it again as xlsx or CSV", name) from None
