"""A tariff table: the price per kWh by clock time, and perhaps by pump, weekday and month."""

import datetime
import re
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from epaopt.base.errors import Faults, InputError, bad_input
from epaopt.base.units import DAY, clock
from epaopt.economics.prices import Prices
from epaopt.engine.network import Network
from epaopt.tables import Column, Row, Table, TableSource, read_table
from epaopt.tables.periods import as_beginnings
from epaopt.tables.quantities import PER_ENERGY, POWER

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_GROUPS = {
    "weekdays": "mon-fri",
    "weekday": "mon-fri",
    "workdays": "mon-fri",
    "weekends": "sat-sun",
    "weekend": "sat-sun",
}
_MOST_BANDS, _MOST_TIMES = 50_000, 1440
_EVERY = ("", "all", "*", "daily", "any")
UNDATED_START = datetime.datetime(2024, 1, 1)
UNDATED_NOTE = "The tariff depends on the date. The run starts on a Monday in January; see --start-date."
PRICE = Column("price", required=True, units={"": 1, **PER_ENERGY}, aliases=("rate", "tariff", "cost"))
_KILOGRAMS = {"kg": 1.0, "g": 1e-3, "t": 1e3, "lb": 0.45359237}
_MASSES = {
    f"{mass}/{energy}": _KILOGRAMS[mass] * PER_ENERGY[energy] for mass in _KILOGRAMS for energy in ("kwh", "mwh")
}
CARBON = Column("carbon", required=True, units=_MASSES, aliases=("intensity", "carbon_intensity", "emissions"))
PER_PERIOD = {"kwh": 1.0, "mwh": 1e3, "wh": 1e-3}  # as a meter's log gives a load
LOAD = Column("kw", required=True, units={"": 1, **POWER, **PER_PERIOD}, aliases=("power", "load", "solar", "pv"))
_TABLES = {PRICE.name: "tariff", CARBON.name: "carbon table", LOAD.name: "table of power"}
_COLUMNS = [
    Column("time", "clock", True, aliases=("from", "start", "hour", "start_time", "time_from", "clock_time", "he")),
    Column("to", "clock", aliases=("end", "until", "end_time", "time_to")),
    Column("pump", "text", aliases=("pumps", "pump_id")),
    Column("days", "text", aliases=("day", "weekday")),
    Column("months", "text", aliases=("month",)),
]


@dataclass(frozen=True)
class _Band:
    row: Row
    pumps: frozenset[int] | None
    days: frozenset[int] | None
    months: frozenset[int] | None

    @property
    def rank(self) -> tuple[bool, bool, bool]:
        """Where bands overlap, those that name a pump win, then those that name days, then months."""
        return self.pumps is not None, self.days is not None, self.months is not None


def read_tariff(
    source: TableSource, network: Network, start: datetime.date | None, what: Column = PRICE
) -> tuple[Prices, list[str]]:
    """The prices, the kg of carbon per kWh or the kW through the model's run, and warnings.

    A pump that the tariff leaves out has NaN.
    """
    what = replace(what, units={"": 1, **POWER}) if what == LOAD else what
    table = read_table(source, _TABLES[what.name], [what, *_COLUMNS])
    for row in table.rows:
        row.values["price"] = row.values[what.name]
    as_beginnings(table, "time", ("pump", "days", "months"))
    bands = _bands(table, network)
    dated = any(band.days is not None or band.months is not None for band in bands)
    warnings = [UNDATED_NOTE] if dated and start is None else []
    first, offset = start or UNDATED_START.date(), network.times.start_clock
    dates = [first + datetime.timedelta(day) for day in range((offset + max(network.times.duration, 1) - 1) // DAY + 1)]
    marks = sorted({0, *(band.row.values.get(key, 0) % DAY for band in bands for key in ("time", "to"))})
    if max(len(marks) / _MOST_TIMES, len(bands) / _MOST_BANDS) > 1:
        message = f"has more than the limit of {_MOST_BANDS:,} rows, or of {_MOST_TIMES:,} times of day"
        raise bad_input(message, "Join its bands, or give dated prices", table.name)
    times = np.array([day * DAY + mark for day, mark in product(range(len(dates)), marks)]) - offset
    values = np.full((len(times), len(network.pumps)), np.nan)
    faults = Faults()
    columns: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for pump in range(len(network.pumps)):
        columns[tuple(at for at, band in enumerate(bands) if band.pumps is None or pump in band.pumps)].append(pump)
    for chosen, pumps in columns.items():
        if chosen:
            with faults.gather():
                values[:, pumps] = _column(table, [bands[at] for at in chosen], dates, marks)[:, None]
    faults.raise_any()
    keep = slice(np.searchsorted(times, 0, "right") - 1, None)
    return Prices(np.maximum(times[keep], 0), values[keep], dated), warnings


def _bands(table: Table, network: Network) -> list[_Band]:
    faults, bands, names = Faults(), [], network.pump_names()
    hours = [row.values["time"] for row in table.rows]
    if len(hours) > 1 and 0 < max(hours) < 3600 and len(set(hours)) > 1:
        faults.add(table.fault(table.rows[0], "every time is before 1:00, like a share of a day", "Write them as 6:00"))
    for row in table.rows:
        pumps: frozenset[int] | None = None
        if (named := row.values.get("pump", "")).lower() not in _EVERY:
            try:
                pumps = frozenset(
                    names.select([named] if names.find(named) is not None else re.split("[,; ]", named), "")
                )
            except InputError as error:
                faults.add(*(table.fault(row, fault.message, fault.remedy) for fault in error.faults))
        with faults.gather():
            bands.append(
                _Band(row, pumps, _calendar(table, row, "days", DAYS), _calendar(table, row, "months", MONTHS))
            )
    faults.raise_any()
    return bands


def _calendar(table: Table, row: Row, column: str, names: tuple[str, ...]) -> frozenset[int] | None:
    try:
        return calendar_choice(row.values.get(column, ""), names)
    except ValueError as remedy:
        raise bad_input(f"{column} is '{row.values[column]}'", str(remedy), table.name, row.line) from None


def calendar_choice(given: str, names: tuple[str, ...]) -> frozenset[int] | None:
    """Names, numbers from 1, and ranges of either, which may wrap: `nov-feb`. None is all."""
    if (text := given.lower()) in _EVERY:
        return None
    chosen: set[int] = set()
    for part in re.split(r"[,;/+&\s]+", re.sub(r"\s*(?:[-–:]|\bto\b)\s*", "-", text)):
        ends = _GROUPS.get(part, part).split("-")
        found = [names.index(end[:3]) if end[:3] in names else int(end) - 1 if end.isdecimal() else -1 for end in ends]
        if len(found) > 2 or not all(0 <= at < len(names) for at in found):
            raise ValueError(f"Write names, lists or ranges, such as {names[0]}-{names[4]}")
        chosen.update((found[0] + at) % len(names) for at in range((found[-1] - found[0]) % len(names) + 1))
    return frozenset(chosen)


def _column(table: Table, bands: list[_Band], dates: list[datetime.date], marks: list[int]) -> np.ndarray:
    days: dict[tuple[int, int], np.ndarray] = {}
    for date in dates:
        if (key := (date.weekday(), date.month - 1)) in days:
            continue
        today = [b for b in bands if key[0] in (b.days or key[:1]) and key[1] in (b.months or key[1:])]
        prices = np.full(len(marks), np.nan)
        for rank in sorted({band.rank for band in today}):
            layer = _day(table, [band.row for band in today if band.rank == rank], marks)
            prices = np.where(np.isnan(layer), prices, layer)
        if np.isnan(prices).any():
            when = f"{clock(marks[int(np.isnan(prices).argmax())])} on a {date:%A in %B}"
            raise bad_input(f"gives no price for {when}", "Add a row that covers it", table.name, bands[0].row.line)
        days[key] = prices
    return np.concatenate([days[date.weekday(), date.month - 1] for date in dates])


def _day(table: Table, rows: list[Row], marks: list[int]) -> np.ndarray:
    """The price at each mark. A row without an end lasts until the next one starts, over midnight too."""
    if any(row.values["time"] == 0 for row in rows):
        rows = [row for row in rows if row.values["time"] < DAY or "to" in row.values]  # a closing "24:00" row
    starts, times = sorted({row.values["time"] % DAY for row in rows}), np.array(marks)
    prices, lines = np.full(len(marks), np.nan), np.zeros(len(marks), int)
    for row in rows:
        start, price = row.values["time"] % DAY, row.values["price"]
        end = row.values.get("to", starts[bisect_right(starts, start) % len(starts)])
        covered = (times - start) % DAY < ((end - start) % DAY or DAY)
        if (clash := covered & (lines > 0) & (prices != price)).any():
            at = marks.index(start) if clash[marks.index(start)] else int(clash.argmax())
            message = f"{clock(marks[at])} has the price {price:g} here and {prices[at]:g} on line {lines[at]}"
            raise bad_input(message, "Keep one of them", table.name, row.line)
        prices[covered], lines[covered] = price, row.line
    return prices
