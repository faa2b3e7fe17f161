"""Prices, carbon intensities or powers by date and time, as electricity markets publish them."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epaopt.base.errors import InputError, bad_input
from epaopt.base.notes import note
from epaopt.base.text import listed
from epaopt.base.units import HOUR
from epaopt.economics.conventions import convention_of, plain, zone_of_area
from epaopt.economics.dated_values import price_unit, read_values, unit_columns
from epaopt.economics.periods import Periods, Timing, read_periods, time_columns, time_zone
from epaopt.economics.selection import MOST_NAMED, Selected, Selection, select
from epaopt.economics.tariff import LOAD, PER_PERIOD, PRICE
from epaopt.tables import Column, cells
from epaopt.tables.dated import DatedTable

_SPELLINGS = {unit.lower(): unit for unit in ("W", "kW", "MW", "Wh", "kWh", "MWh", "GWh")}


@dataclass(frozen=True, eq=False)
class Series:
    """A value in each period, by rising time. It is NaN where the table has none. `reading` says what was read."""

    name: str
    periods: Periods
    values: np.ndarray
    lines: np.ndarray
    reading: dict[str, Any]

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


def read_series(table: DatedTable, selection: Selection, what: Column) -> Series:
    convention = convention_of(table.titles)
    table, at, labels = selected = select(table, selection, convention)
    given = price_unit(selection.unit) if what == PRICE else ""
    usual = convention.unit if re.search(convention.values, plain(table.titles[at])) else ""
    values, unit = read_values(table, at, what, given or usual)
    if given not in ("", unit):
        note(f"{table.name} states its own unit, so --price-unit is not used for it.")
    if not convention.zone and not selection.zone and _may_be_in_utc(table):
        convention = replace(convention, zone=zone_of_area([*labels.values(), table.titles[at]]))
    timing = read_periods(table, time_zone(selection.zone), convention, np.isnan(values))
    order = np.argsort(timing.periods.starts, kind="stable")
    periods, rows = timing.periods.only(order), timing.rows[order]
    values, repeats = values[rows], np.append(False, np.diff(periods.starts) == 0)
    for row in np.flatnonzero(repeats & ~np.isclose(values, np.roll(values, 1), 0, 0, equal_nan=True))[:1]:
        raise _clash(selected, rows[row - 1], rows[row], periods.clock(int(periods.starts[row])))
    periods, values = periods.only(~repeats), values[~repeats]
    if what == LOAD and unit in PER_PERIOD:
        values = values * HOUR / (periods.ends - periods.starts)
    reading = _reading(selected, timing, periods, values, unit)
    note(_sentence(reading, what, unit))
    _note_unused(selected, timing)
    return Series(table.name, periods, values, table.lines[rows[~repeats]], reading)


def _may_be_in_utc(table: DatedTable) -> bool:
    at = time_columns(table)[0]
    return bool(re.search(r"(?i)utc|gmt|\dZ|[-+]00:?00$", f"{table.titles[at]} {cells.as_text(table.columns[at][0])}"))


def _clash(selected: Selected, first: int, second: int, when: datetime.datetime) -> InputError:
    table, remedy = selected.table, "Keep one; if the clocks change then, give --timezone"
    others = (at for at in range(len(table.titles)) if at not in (selected.values, *time_columns(table)))
    pairs = {table.titles[at]: [cells.as_text(table.columns[at][row]) for row in (first, second)] for at in others}
    differing = [(title, pair) for title, pair in pairs.items() if pair[0] != pair[1]]
    for title, (one, other) in sorted(differing, key=lambda found: cells.is_numeral(found[1][0]))[:1]:
        remedy = f"Pick the rows with --price-where '{title}={one}', or '{title}={other}'"
    message = f"{when:%Y-%m-%d %H:%M} has another value on line {table.lines[first]}"
    return bad_input(message, remedy, table.name, int(table.lines[second]))


def _reading(selected: Selected, timing: Timing, periods: Periods, values: np.ndarray, unit: str) -> dict[str, Any]:
    table, known = selected.table, np.flatnonzero(np.isfinite(values))
    if not len(known):
        raise bad_input("has no value at a time that exists", "Fill it in", table.name)
    first, last = (f"{periods.clock(int(periods.starts[row])):%Y-%m-%d %H:%M}" for row in known[[0, -1]])
    return {
        "table": table.name,
        "column": table.titles[selected.values],
        "where": {table.titles[at]: label for at, label in selected.labels.items()},
        "unit": re.sub(r"[kmg]?wh?$", lambda found: _SPELLINGS[found[0]], unit or "kwh"),
        "zone": timing.zone,
        "model_zone": str(periods.zone) if timing.zone and periods.zone else None,
        "stamps": "end" if timing.stamps_end else "start",
        "first": first,
        "last": last,
        "mean": float(np.average(values[known], weights=(periods.ends - periods.starts)[known])),
    }


def _sentence(reading: dict[str, Any], what: Column, stated_unit: str) -> str:
    where = "".join(f", {title} {label}" for title, label in reading["where"].items() if label)
    unit = f"{'per' if what == PRICE else 'in'} {reading['unit']}"
    unit = unit if stated_unit else f"which has no unit and is read as {unit}; see --price-unit"
    zone = f"in {reading['zone']}" if reading["zone"] else "on the model's clock"
    zone += f", for a model in {reading['model_zone']}" if reading["model_zone"] not in (None, reading["zone"]) else ""
    mean = f"{reading['mean']:,.5g} {'kW' if what == LOAD else 'a kWh' if what == PRICE else 'kg a kWh'}"
    return (
        f"{reading['table']}: column '{reading['column']}'{where}, {unit}. Its times are {zone}"
        f"{', and end their intervals' * (reading['stamps'] == 'end')}. "
        f"The first interval begins at {reading['first']}, the last at {reading['last']}, and the mean is {mean}."
    )


def _note_unused(selected: Selected, timing: Timing) -> None:
    table = selected.table
    used = {selected.values, *selected.labels, *timing.columns, *unit_columns(table)}
    unused = [
        table.grid.column_name(at, title)
        for at, title in enumerate(table.titles)
        if at not in used and (title or any(map(cells.as_text, table.columns[at])))
    ]
    if unused:
        title = table.titles[selected.values]
        note(f"{table.name}: the values are those of '{title}'. Not used: {listed(unused, MOST_NAMED)}.")
