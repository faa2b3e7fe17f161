"""A table of duty periods."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from epaopt.base.errors import Fault, Faults, InputError
from epaopt.base.text import Names
from epaopt.base.units import DAY, FACTORS, HOUR, ModelUnits, clock
from epaopt.tables import POWER, Column, Row, Table, TableSource, read_table

_RECURRING = ("d", "day", "week", "month", "a", "y", "yr", "year", "annum")  # in which so many hours come
_HOURS = {unit: size / HOUR for unit, size in FACTORS["time"].items()} | {"": 1.0}
_HOURS |= {f"h/{span}": 1.0 for span in _RECURRING}
_NAMES_OF_HOURS = ("duration", *(f"hours_{word}{span}" for word in ("", "per_", "a_") for span in _RECURRING))


@dataclass(frozen=True)
class Period:
    name: str
    hours: float
    flow: float
    head: float
    pumps_today: list[int] | None = None
    power_today: float | None = None


def read_periods(source: TableSource, units: ModelUnits, names: Names) -> list[Period]:
    columns = [
        Column("from", "clock", aliases=("time", "start")),
        Column("to", "clock", aliases=("end",)),
        Column("hours", units=_HOURS, aliases=_NAMES_OF_HOURS),
        Column("flow", required=True, units={**FACTORS["flow"], "": units.factor("flow")}),
        Column("head", required=True, units={**FACTORS["length"], "": units.factor("length")}),
        Column("pumps", "text", aliases=("pumps_today", "today")),
        Column("power", units={**POWER, "": 1}, aliases=("power_today",)),
    ]
    table, faults, periods = read_table(source, "duty table", columns), Faults(), []
    spans = _spans(table.rows)
    faults.add(*_overlaps(table, spans))
    for number, row in enumerate(table.rows, 1):
        values, name, hours = row.values, str(number), row.values.get("hours", 0.0)
        if row.line in spans:
            begin, end = spans[row.line]
            name, hours = f"{number} ({clock(values['from'])}-{clock((end - 1) % DAY + 1)})", (end - begin) / HOUR
        if hours <= 0 or values["flow"] < 0 or values["head"] <= 0:
            remedy = "Give it hours or a from time, a flow of zero or more, and a head above zero"
            faults.add(table.fault(row, "this is no duty period", remedy))
        try:
            today = names.select(re.split(r"[,;+ ]", values["pumps"]), "pumps") if "pumps" in values else None
            periods.append(Period(name, hours, values["flow"], values["head"], today, values.get("power")))
        except InputError as error:
            faults.add(*(table.fault(row, fault.message, fault.remedy) for fault in error.faults))
    faults.raise_any()
    return periods


def _spans(rows: list[Row]) -> dict[int, tuple[int, int]]:
    """By the line of a row that goes by the clock: its beginning and its end, which may lie past midnight."""
    starts, spans = sorted({row.values["from"] % DAY for row in rows if "from" in row.values}), {}
    for row in (row for row in rows if "from" in row.values and not row.values.get("hours")):
        begin = row.values["from"] % DAY
        end = row.values.get("to", starts[bisect_right(starts, begin) % len(starts)])
        spans[row.line] = begin, begin + ((end - begin) % DAY or DAY)
    return spans


def _overlaps(table: Table, spans: dict[int, tuple[int, int]]) -> Iterator[Fault]:
    """Rows that each begin as the last ends are a log of several days."""
    if all(end % DAY == begin for (_, end), (begin, _) in pairwise(spans.values())):
        return
    in_order = sorted((begin, end, line) for line, (begin, end) in spans.items())
    tomorrow = [(begin + DAY, end + DAY, line) for begin, end, line in in_order[:1]]
    for (_, end, earlier), (begin, _, line) in pairwise(in_order + tomorrow):
        if begin < end:
            message = f"this period begins at {clock(begin % DAY)}, and that on line {earlier} overlaps it"
            yield Fault(message, "Mend the times, or give each row its hours", table.name, line)
