"""Prices or carbon intensities by date and time, as electricity markets publish them."""

import datetime
import re
import unicodedata
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.notes import note
from epaopt.base.text import listed
from epaopt.economics.dated_values import read_values, unit_columns
from epaopt.economics.periods import Periods, read_periods, time_columns
from epaopt.tables import cells
from epaopt.tables.dated import DatedTable

_OF_PLACE = re.compile(
    r"(?i)^\W*(area|zone|bidding.?zone|region|node|location|hub|settlement.?point|price.?area)(.?name)?\W*$"
)
_PREFERRED = (r"price|preis|prix|lmp|rate|tariff|value|cost|wh|carbon|intensity", r"day.?ahead|import|inc.?vat")
_MOST_NAMED = 20


@dataclass(frozen=True, eq=False)
class Series:
    """A value for each kWh in each period, by rising time. It is NaN where the table has none."""

    name: str
    periods: Periods
    values: np.ndarray
    lines: np.ndarray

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
    table, choice, of_areas = _one_area(table, choice)
    at = _value_column(table, choice)
    values, (periods, of_times) = read_values(table, at, is_carbon), read_periods(table, zone)
    used = {at, *of_areas, *of_times, *unit_columns(table)}
    unused = [
        table.grid.column_name(other, title)
        for other, title in enumerate(table.titles)
        if other not in used and (title or any(map(cells.as_text, table.columns[other])))
    ]
    if unused:
        note(f"{table.name}: the values are those of '{table.titles[at]}'. Not used: {listed(unused, _MOST_NAMED)}.")
    order = np.argsort(periods.starts, kind="stable")
    starts, values, lines = periods.starts[order], values[order], table.lines[order]
    repeats = np.append(False, np.diff(starts) == 0)
    for row in np.flatnonzero(repeats & ~np.isclose(values, np.roll(values, 1), 0, 0, equal_nan=True))[:1]:
        message = f"{periods.clock(int(starts[row])):%Y-%m-%d %H:%M} has another value on line {lines[row - 1]}"
        raise bad_input(message, "Keep one; if the clocks change then, give --timezone", table.name, int(lines[row]))
    kept = order[~repeats]
    periods = replace(periods, starts=periods.starts[kept], ends=periods.ends[kept], offsets=periods.offsets[kept])
    return Series(table.name, periods, values[~repeats], lines[~repeats])


def _matching(part: str, names: list[str]) -> list[str]:
    def plain(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold()

    whole = [name for name in names if plain(part) in (plain(name), re.split(r"\s*[\[(]", plain(name))[0])]
    return whole or [name for name in names if plain(part) in plain(name)]


def _one_area(table: DatedTable, choice: str | None) -> tuple[DatedTable, str | None, list[int]]:
    """And what is left to choose, and the column that names the area."""
    for at in (at for at, title in enumerate(table.titles) if _OF_PLACE.match(title)):
        places = [cells.as_text(cell) for cell in table.columns[at]]
        areas = list(dict.fromkeys(places))
        if choice and len(chosen := _matching(choice, areas)) == 1:
            return table.only([row for row, place in enumerate(places) if place == chosen[0]]), None, [at]
        if len(areas) > 1:
            raise bad_input(
                f"has several areas: {listed(areas, _MOST_NAMED)}", "Name one with --price-column", table.name
            )
    return table, choice, []


def _value_column(table: DatedTable, choice: str | None) -> int:
    times = time_columns(table)
    numeric = {
        title: at for at, title in enumerate(table.titles) if at not in times and _has_a_number(table.columns[at])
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
    """With its unit, if that is one of energy."""
    pattern = re.compile(r"(?i)\W{0,3}\d[\d.,\s]*(e[-+]?\d+)?(\W{0,3}|\D{0,12}wh)")
    return any(isinstance(cell, cells.Uncomputed) or pattern.fullmatch(cells.as_text(cell)) for cell in column)
