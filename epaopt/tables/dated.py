"""A table with a date on each row, from a market's export, JSON or pandas, before its values are chosen."""

import json
import os
import re
from dataclasses import dataclass, replace
from typing import Any

from epaopt.base.errors import bad_input
from epaopt.base.files import read_bytes
from epaopt.base.text import decode
from epaopt.tables import cells
from epaopt.tables.grid import Grid, grids
from epaopt.tables.stamps import is_stamp

_TITLE_ROWS = 30
_IN_LEADING_COLUMNS = 6  # where a date is looked for


@dataclass(frozen=True)
class DatedTable:
    """Each row has a cell under each of the `titles`. Lines are those of the file, or in JSON the entries' numbers."""

    name: str
    titles: list[str]
    lines: list[int]
    rows: list[list[object]]
    separator: str

    def column(self, at: int) -> list[object]:
        return [row[at] for row in self.rows]


def read_json(source: Any) -> Any:
    """The content of a file that is JSON, or else None."""
    if not isinstance(source, str | os.PathLike):
        return source if isinstance(source, dict) else None
    data = read_bytes(source)
    if data[:2] == b"PK" or not re.match(r"\s*(\{|\[\s*[{\[\]])", text := decode(data)):
        return None
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise bad_input(
            f"is not JSON: {error}", "Download it again", str(source), getattr(error, "lineno", None)
        ) from None


def read_dated_table(source: Any, what: str) -> DatedTable | None:
    """None for a table that has no dates."""
    name = str(source) if isinstance(source, str | os.PathLike) else f"the {what} table"
    if (content := read_json(source)) is not None:
        if table := _with_dates(_json_grid(content), name):
            return _squared(table)
        raise bad_input(f"is JSON, and holds no dated {what}", "Give a list of entries with a time and a value", name)
    if isinstance(source, str | os.PathLike):
        candidates = [grid for grid in grids(read_bytes(source), name) if grid.separator != " "]
    elif hasattr(source, "reset_index"):
        frame = source.to_frame(source.name or what) if hasattr(source, "to_frame") else source
        frame = frame.reset_index() if len(frame) and is_stamp(frame.index[0]) else frame
        candidates = [Grid(list(enumerate(map(list, [frame.columns, *frame.itertuples(index=False)]), 1)))]
    else:
        return None
    tables = filter(None, (_with_dates(grid, name) for grid in candidates))
    widest = max(tables, key=lambda table: len(table.titles), default=None)
    return _squared(widest) if widest else None


def _with_dates(grid: Grid, name: str) -> DatedTable | None:
    rows = [
        (line, row)
        for line, row in grid.rows
        if any(map(cells.as_text, row)) and not cells.as_text(row[0]).startswith("#")
    ]
    dated = (at for at, (_, row) in enumerate(rows[:_TITLE_ROWS]) if any(map(is_stamp, row[:_IN_LEADING_COLUMNS])))
    first = next((at for at in dated if at + 1 == len(rows) or any(map(is_stamp, rows[at + 1][1]))), None)
    if first is None or len(rows[first][1]) < 2:
        return None
    if first == 0:
        raise bad_input(
            "has dates and no header row", "Start with one, such as timestamp,price_per_mwh", name, rows[0][0]
        )
    header = rows[first - 1][1]
    titles = [cells.as_text(title) for title in header]
    body = [(line, row) for line, row in rows[first:] if row != header]
    return DatedTable(name, titles, [line for line, _ in body], [list(row) for _, row in body], grid.separator)


def _squared(table: DatedTable) -> DatedTable:
    """The table with one cell under each title."""
    width = len(table.titles)
    for line, row in zip(table.lines, table.rows, strict=True):
        if table.separator and any(map(cells.as_text, row[width:])):
            remedy = "Remove the extra cells, or put quotes round a number that has a comma in it"
            raise bad_input("has more cells than the header", remedy, table.name, line)
    return replace(table, rows=[[*row, *[None] * width][:width] for row in table.rows])


def _json_grid(content: Any) -> Grid:
    """A list of entries, at the top or under a key; or lists of one length, side by side."""
    parts = content if isinstance(content, dict) else {"": content}
    lists = {key: part for key, part in parts.items() if isinstance(part, list) and part}
    entries = next((part for part in lists.values() if all(isinstance(entry, dict) for entry in part)), None)
    if entries is None:
        entries = [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=False)]
    shared = {"unit": parts["unit"]} if isinstance(parts.get("unit"), str) else {}
    titles = list(dict.fromkeys([*(key for entry in entries for key in entry), *shared]))
    return Grid(
        [
            (0, list(titles)),
            *((at, [(shared | entry).get(key) for key in titles]) for at, entry in enumerate(entries, 1)),
        ]
    )
