"""Prices or carbon intensities by date and time, as electricity markets publish them."""

import datetime
import re
import unicodedata
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.text import listed
from epaopt.economics.periods import Periods, read_periods, time_columns
from epaopt.tables import cells
from epaopt.tables.dated import DatedTable

_OF_PLACE = re.compile(
    r"(?i)^\W*(area|zone|bidding.?zone|region|node|location|hub|settlement.?point|price.?area)(.?name)?\W*$"
)
_PREFERRED = (r"price|preis|prix|lmp|rate|tariff|value|cost|wh|carbon|intensity", r"day.?ahead|import|inc.?vat")
_BY_THE_MWH = re.compile(r"(?i)lmp|eur|€|\$|usd|£|gbp|[snd]ek|nok|dkk")
_MOST_PER_KWH = 5.0  # in such money; a market's price that is usually more is for a MWh
_MOST_NAMED = 20


@dataclass(frozen=True, eq=False)
class Series:
    """A value for each kWh in each period, by rising time. It is NaN where the table has none."""

    name: str
    periods: Periods
    values: np.ndarray
    lines: np.ndarray
    notes: tuple[str, ...]

    @property
    def first_clock(self) -> datetime.datetime:
        return self.periods.clock(int(self.periods.starts[0])).replace(tzinfo=None)

    def during(self, start: datetime.datetime, duration: int) -> tuple[np.ndarray, np.ndarray]:
        """The seconds into a run from which each value holds, and the values."""
        periods, begin = self.periods, self.periods.instant(start)
        end, known = begin + max(duration, 1), np.flatnonzero(np.isfinite(self.values))
        if begin < periods.starts[0] or end > periods.ends[known[-1]]:
            first, last, a, b = (
                f"{periods.clock(int(at)):%Y-%m-%d %H:%M}"
                for at in (periods.starts[0], periods.ends[known[-1]], begin, end)
            )
            past = "begins before the first price" if begin < periods.starts[0] else "goes past the last price"
            message = f"covers {first} to {last}, and the run from {a} to {b} {past}"
            raise bad_input(message, "Choose another --start-date, or a shorter --horizon", self.name)
        rows = np.arange(np.searchsorted(periods.starts, begin, "right") - 1, np.searchsorted(periods.starts, end))
        is_blank = np.isnan(self.values[rows])
        has_gap = is_blank | (periods.ends[rows] < np.append(periods.starts[rows[1:]], end))
        if has_gap.any():
            row = rows[at := int(has_gap.argmax())]
            when = periods.clock(int(periods.starts[row] if is_blank[at] else periods.ends[row]))
            raise bad_input(
                f"has a gap: no value for {when:%Y-%m-%d %H:%M}", "Fill it in", self.name, int(self.lines[row])
            )
        return np.maximum(periods.starts[rows] - begin, 0), self.values[rows]


def read_series(table: DatedTable, choice: str | None, zone: ZoneInfo | None, is_carbon: bool) -> Series:
    """`choice` is part of the name of a column, or of an area where the table has one under another."""
    table, choice = _one_area(table, choice)
    at = _value_column(table, choice)
    values, periods = _numbers(table, at), read_periods(table, zone)
    factor, notes = (_carbon_factor if is_carbon else _price_factor)(table, at, values)
    order = np.argsort(periods.starts, kind="stable")
    starts, values, lines = periods.starts[order], values[order], np.array(table.lines)[order]
    repeats = np.append(False, np.diff(starts) == 0)
    for row in np.flatnonzero(repeats):
        if not np.array_equal(values[row], values[row - 1], equal_nan=True):
            message = f"{periods.clock(int(starts[row])):%Y-%m-%d %H:%M} has another value on line {lines[row - 1]}"
            raise bad_input(
                message, "Keep one; if the clocks change then, give --timezone", table.name, int(lines[row])
            )
    kept = order[~repeats]
    periods = replace(periods, starts=periods.starts[kept], ends=periods.ends[kept], offsets=periods.offsets[kept])
    return Series(table.name, periods, factor * values[~repeats], lines[~repeats], notes)


def _matching(part: str, names: list[str]) -> list[str]:
    def plain(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold()

    whole = [name for name in names if plain(part) in (plain(name), re.split(r"\s*[\[(]", plain(name))[0])]
    return whole or [name for name in names if plain(part) in plain(name)]


def _one_area(table: DatedTable, choice: str | None) -> tuple[DatedTable, str | None]:
    for at in (at for at, title in enumerate(table.titles) if _OF_PLACE.match(title)):
        places = [cells.as_text(cell) for cell in table.column(at)]
        areas = list(dict.fromkeys(places))
        if choice and len(chosen := _matching(choice, areas)) == 1:
            kept = [row for row, place in enumerate(places) if place == chosen[0]]
            return replace(
                table, lines=[table.lines[row] for row in kept], rows=[table.rows[row] for row in kept]
            ), None
        if len(areas) > 1:
            raise bad_input(
                f"has several areas: {listed(areas, _MOST_NAMED)}", "Name one with --price-column", table.name
            )
    return table, choice


def _value_column(table: DatedTable, choice: str | None) -> int:
    times = time_columns(table)
    numeric = {
        title: at for at, title in enumerate(table.titles) if at not in times and _has_a_number(table.column(at))
    }
    if not numeric:
        raise bad_input(
            "has dates and no column of numbers", "Add the values, under a header with their unit", table.name
        )
    names = _matching(choice, list(numeric)) if choice else list(numeric)
    for pattern in () if choice else _PREFERRED:
        names = [name for name in names if re.search(pattern, name, re.IGNORECASE)] or names
    if len(names) != 1:
        what = f"has {'several columns' if names else 'no column'} of values" + (f" like '{choice}'" if choice else "")
        remedy = f"Give --price-column a part of one name: {listed(names or list(numeric), _MOST_NAMED, '; ')}"
        raise bad_input(what, remedy, table.name)
    return numeric[names[0]]


def _has_a_number(column: list[object]) -> bool:
    return any(re.fullmatch(r"\W{0,3}\d[\d.,\s]*([eE][-+]?\d+)?\W{0,3}", cells.as_text(cell)) for cell in column)


def _numbers(table: DatedTable, at: int) -> np.ndarray:
    column = table.column(at)
    mark, values = cells.decimal_mark(column, table.separator), np.full(len(column), np.nan)
    for row, cell in enumerate(column):
        try:
            if re.search(r"\d", cells.as_text(cell)):
                values[row] = cells.number(cell, mark, table.separator)
        except ValueError as remedy:
            raise bad_input(f"{table.titles[at]} is '{cell}'", str(remedy), table.name, table.lines[row]) from None
    return values


def _unit_text(table: DatedTable, at: int) -> str:
    units = [cells.as_text(table.rows[0][other]) for other, title in enumerate(table.titles) if title.lower() == "unit"]
    return re.sub(r"[\s_]", "", " ".join([table.titles[at], *units]).lower())


def _price_factor(table: DatedTable, at: int, values: np.ndarray) -> tuple[float, tuple[str, ...]]:
    text, title = _unit_text(table, at), table.titles[at]
    if "mwh" in text or "kwh" in text:
        return (1e-3 if "mwh" in text else 1.0), ()
    if np.nanmedian(np.abs(values)) <= _MOST_PER_KWH:
        return 1.0, ()
    unit = "MWh" if _BY_THE_MWH.search(text) else "kWh"
    return (1e-3 if unit == "MWh" else 1.0), (
        f"{table.name}: column '{title}' has no unit, and is read as per {unit}.",
    )


def _carbon_factor(table: DatedTable, at: int, _values: np.ndarray) -> tuple[float, tuple[str, ...]]:
    match = re.search(r"(kg|g|t|lbs?)(?:co.?(?:eq?)?)?(?:/|per)?([km])wh", _unit_text(table, at))
    if not match:
        raise bad_input(f"column '{table.titles[at]}' has no unit", "Name it carbon_g_per_kwh, or the like", table.name)
    return {"g": 1e-3, "kg": 1.0, "t": 1e3}.get(match[1], 0.45359237) / (1e3 if match[2] == "m" else 1), ()
