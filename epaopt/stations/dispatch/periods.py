"""A table of duty periods."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epaopt.base.errors import Fault, Faults, InputError
from epaopt.base.notes import note
from epaopt.base.text import Names
from epaopt.base.units import DAY, FACTORS, HOUR, ModelUnits, clock
from epaopt.tables import POWER, Column, Row, Table, TableSource, read_table
from epaopt.tables.quantities import PER_ENERGY
from epaopt.tables.stamps import StampError, as_datetime, read_stamps

_RECURRING = ("d", "day", "week", "month", "a", "y", "yr", "year", "annum")  # in which so many hours come
_HOURS = {unit: size / HOUR for unit, size in FACTORS["time"].items()} | {"": 1.0}
_HOURS |= {f"h/{span}": 1.0 for span in _RECURRING}
_NAMES_OF_HOURS = ("duration", *(f"hours_{word}{span}" for word in ("", "per_", "a_") for span in _RECURRING))
_NAMES_OF_POWER = (
    "kw", *(name for what in ("kw", "power") for how in ("today", "measured") for name in (what + how, how + what)),
)  # fmt: skip
_LONG_GAP = 6  # times a log's usual step


class Stamp(NamedTuple):
    """As in `Stamps`."""

    clock: float
    offset: float


@dataclass(frozen=True)
class Period:
    """`begin` is in seconds from midnight or, in a log, from the first `stamp`."""

    name: str
    hours: float
    flow: float
    head: float
    pumps_today: list[int] | None = None
    power_today: float | None = None
    price: float | None = None
    begin: int | None = None
    stamp: Stamp | None = None


def read_periods(source: TableSource, units: ModelUnits, names: Names) -> list[Period]:
    columns = [
        Column("from", "moment", aliases=("time", "start", "timestamp", "datetime", "date_time")),
        Column("to", "moment", aliases=("end",)),
        Column("date", "text"),
        Column("hours", units=_HOURS, aliases=_NAMES_OF_HOURS),
        Column("flow", required=True, units={**FACTORS["flow"], "": units.factor("flow")}),
        Column("head", required=True, units={**FACTORS["pressure"], **FACTORS["length"], "": units.factor("length")}),
        Column("pumps", "text", aliases=("pumps_today", "today")),
        Column("power", units={**POWER, "": 1}, aliases=_NAMES_OF_POWER),
        Column("price", units={"": 1, **PER_ENERGY}, aliases=("tariff", "rate")),
    ]
    table, faults, periods = read_table(source, "duty table", columns), Faults(), []
    stamps, spans = _log(table) if any(_is_dated(row) for row in table.rows) else ({}, _spans(table.rows))
    faults.add(*() if stamps else _overlaps(table, spans))
    for number, row in enumerate(sorted(table.rows, key=lambda row: spans[row.line]) if stamps else table.rows, 1):
        values, name, hours = row.values, str(number), row.values.get("hours", 0.0)
        begin, stamp = values.get("from"), stamps.get(row.line)
        if row.line in spans:
            begin, end = spans[row.line]
            when = (
                f"{as_datetime(stamp.clock):%Y-%m-%d %H:%M}"
                if stamp
                else f"{clock(begin)}-{clock((end - 1) % DAY + 1)}"
            )
            name, hours = f"{number} ({when})", (end - begin) / HOUR
        if hours <= 0 or values["flow"] < 0 or (values["head"] <= 0 and values["flow"]):
            remedy = "Give it hours or a from time, a flow of zero or more, and with a flow a head above zero"
            faults.add(table.fault(row, "this is no duty period", remedy))
        try:
            today = names.select(re.split(r"[,;+ ]", values["pumps"]), "pumps") if "pumps" in values else None
            figures = values["flow"], values["head"], today, values.get("power"), values.get("price")
            periods.append(Period(name, hours, *figures, begin, stamp))
        except InputError as error:
            faults.add(*(table.fault(row, fault.message, fault.remedy) for fault in error.faults))
    faults.raise_any()
    return periods


def _is_dated(row: Row) -> bool:
    return "date" in row.values or isinstance(row.values.get("from"), str)


def _stamps(table: Table, key: str) -> tuple[np.ndarray, np.ndarray]:
    """The clocks and their offsets. A column of dates goes with one of clock times."""
    given = [row.values.get(key, 0) for row in table.rows]
    dates = [
        own if isinstance(own, str) else row.values.get("date", "") for own, row in zip(given, table.rows, strict=True)
    ]
    try:
        stamps = read_stamps(dates)
    except StampError as error:
        raise InputError(table.fault(table.rows[error.row], f"the date is '{dates[error.row]}'", str(error))) from None
    return stamps.clock + [0 if isinstance(own, str) else own for own in given], stamps.offset


def _log(table: Table) -> tuple[dict[int, Stamp], dict[int, tuple[int, int]]]:
    """By line: its stamp, and its span from the first. A row lasts until the next, and the last as long as is usual."""
    clocks, offsets = _stamps(table, "from")
    begin = clocks - np.nan_to_num(offsets)
    order = np.argsort(begin, kind="stable")
    gaps = np.diff(begin[order], append=begin.max())
    usual = np.median(gaps[gaps > 0]) if gaps.any() else HOUR
    lasts = np.empty(len(begin))
    lasts[order] = np.where(gaps > 0, gaps, usual)  # an hour comes twice when the clocks go back
    given = np.array([HOUR * row.values.get("hours", np.nan) for row in table.rows])
    if all("to" in row.values for row in table.rows):
        given = (_stamps(table, "to")[0] - clocks - 1) % (
            np.inf if isinstance(table.rows[0].values["to"], str) else DAY
        ) + 1
    is_long = np.isnan(given) & (lasts > _LONG_GAP * usual) & [row.values["flow"] > 0 for row in table.rows]
    if is_long.any():
        line, hours = table.rows[is_long.argmax()].line, lasts[is_long].sum() / HOUR
        note(f"{table.name}: the duty before a gap, as on line {line}, goes on: for {hours:,.0f} h in all.")
    begin, lasts = (begin - begin.min()).astype(int), np.where(np.isfinite(given), given, lasts).round().astype(int)
    lines = [row.line for row in table.rows]
    spans = zip(begin.tolist(), (begin + lasts).tolist(), strict=True)
    return dict(zip(lines, map(Stamp, clocks, offsets), strict=True)), dict(zip(lines, spans, strict=True))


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
