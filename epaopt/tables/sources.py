"""Each way to read a file or a DataFrame as a grid."""

import csv
import io
import os
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

from epaopt.base.errors import bad_input
from epaopt.base.files import read_bytes
from epaopt.base.text import decode
from epaopt.tables.grid import Grid, Line

SPACES = " "  # as a separator
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_a_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def name_of(source: object, what: str) -> str:
    return str(source) if is_a_path(source) else f"the {what} table"


def file_grids(path: Any) -> list[Grid]:
    """The sheets of a workbook, or the text under each separator. Text is only split as far as it is read."""
    data, name = read_bytes(path), str(path)
    if data.startswith(_ZIP):
        from epaopt.tables.workbook import read_sheets

        return read_sheets(data, name)
    if data.startswith(_OLD_OFFICE):
        raise bad_input("is an old-style .xls workbook, or has a password", "Save it as plain .xlsx or CSV", name)
    data = decode(data).encode()
    data = re.sub(rb"\r+\n|\r", b"\n", data) if b"\r" in data else data
    return [Grid(partial(_split, data, separator, name), separator) for separator in f",;\t|{SPACES}"]


def _split(data: bytes, separator: str, name: str) -> Iterator[Line]:
    lines = map(bytes.decode, io.BytesIO(data))
    if separator == SPACES:
        yield from enumerate(map(str.split, lines), 1)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise bad_input(f"is not a table ({error})", "Save it as CSV or xlsx", name, reader.line_num) from None


def frame_grid(frame: Any) -> Grid:
    filled = frame.astype(object).where(frame.notna(), None)
    return Grid(lambda: enumerate(map(list, chain([frame.columns], filled.itertuples(index=False))), 1))
