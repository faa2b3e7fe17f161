"""A column of clock times, each of which begins a period or ends one."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from epaopt.base.errors import Fault, InputError
from epaopt.base.units import DAY, clock
from epaopt.tables.reader import Row, Table

_ENDING = re.compile(r"(?i)end|^\W*he\W*$")
_BEGINNING = re.compile(r"(?i)begin|start|from")


def as_beginnings(table: Table, column: str, grouped_by: Sequence[str]) -> None:
    """Where the header says that the times end their periods, put each period's beginning in its time's place.

    Rows that agree in the columns `grouped_by` make one day. Hours from 1 to 24 with no such word are refused.
    """
    title, days = table.titles.get(column, ""), defaultdict(list)
    for row in (row for row in table.rows if column in row.values and "to" not in row.values):
        days[tuple(row.values.get(name) for name in grouped_by)].append(row)
    for rows in days.values():
        times = sorted({row.values[column] for row in rows})
        if _ENDING.search(title):
            before = dict(zip(times, np.roll(times, 1).tolist(), strict=True))
            for row in rows:
                row.values[column] = before[row.values[column]] % DAY
        elif not _BEGINNING.search(title) and _fills_the_day_to_its_end(times):
            raise InputError(_ambiguity(table, rows[0], title, times[0]))


def _fills_the_day_to_its_end(times: list[int]) -> bool:
    return len(times) > 2 and times == list(range(times[0], DAY + 1, times[0] or DAY + 1))


def _ambiguity(table: Table, row: Row, title: str, first: int) -> Fault:
    message = f"column '{title}' runs from {clock(first)} to 24:00, so each time could begin its period or end it"
    return table.fault(row, message, "Name the column 'hour ending' or 'hour beginning'")
