"""Any kind of tariff through a run: a table by the clock, a market's dated prices, a utility's rate, or their sum."""

import datetime
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.errors import Faults
from epaopt.base.files import is_file
from epaopt.base.notes import note
from epaopt.economics.dated_values import price_unit
from epaopt.economics.market import Series, read_series
from epaopt.economics.periods import Periods, time_zone
from epaopt.economics.prices import Prices
from epaopt.economics.selection import Selection
from epaopt.economics.tariff import PRICE, UNDATED_NOTE, UNDATED_START, read_tariff
from epaopt.economics.tiers import Usage
from epaopt.economics.urdb import UtilityRate, read_utility_rate
from epaopt.economics.wall_clock import WallClock, zone_clock
from epaopt.engine.network import Network
from epaopt.tables import Column
from epaopt.tables.dated import read_dated_table
from epaopt.tables.published import read_json


@dataclass(frozen=True, eq=False)
class Tariff:
    """Its parts add up. Those that are `by_the_clock` are read for each run, as tables of this `column`."""

    series: tuple[Series, ...]
    rates: tuple[UtilityRate, ...]
    by_the_clock: tuple[Any, ...]
    column: Column

    def during(self, network: Network, clock: WallClock, usage: Usage, is_dated: bool) -> tuple[Prices, list[str]]:
        """And notes. Tiers are at their mean price for this `usage`. Unless it `is_dated`, the date is made up."""
        profiles = [series.during(clock.start, clock.duration) for series in self.series]
        profiles += [rate.during(clock, usage) for rate in self.rates]
        parts = [Prices(times, values[:, None].repeat(len(network.pumps), 1), dated=True) for times, values in profiles]
        notes = [UNDATED_NOTE] * bool(self.rates and not is_dated) + [one for rate in self.rates for one in rate.notes]
        for table in self.by_the_clock:
            shown = network.lasting(clock.duration + int(clock.ahead.max()))
            prices, warnings = read_tariff(table, shown, clock.start.date() if is_dated else None, self.column)
            times, notes = clock.when_it_shows(prices.times), notes + warnings
            parts.append(Prices(times, prices.at(clock.shown(times).clip(0)), prices.dated or len(clock.changes) > 1))
        return _sum(parts), notes


def _sum(parts: list[Prices]) -> Prices:
    """A pump that all leave out has NaN."""
    times = np.unique(np.concatenate([part.times for part in parts]))
    values = np.array([part.at(times) for part in parts])
    total = np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
    return Prices(times, total, any(part.dated for part in parts))


def open_tariff(source: Any, selection: Selection, what: Column = PRICE, is_strict: bool = True) -> Tariff | None:
    """One table or a list of them, read once for any number of runs.

    Unless it `is_strict`, the selection is meant for another tariff, and only applies as far as it can.
    """
    if source is None or isinstance(source, Tariff):
        return source
    rates, dated, by_the_clock, faults = [], [], [], Faults()
    for one in source if isinstance(source, list | tuple) else [source]:
        name = str(one) if isinstance(one, str | os.PathLike) else "the tariff"
        with faults.gather():
            if (flat := _flat(one, what)) is not None:
                by_the_clock.append(flat)
            elif what == PRICE and (rate := read_utility_rate(read_json(one), name)):
                rates.append(rate)
            elif table := read_dated_table(one, what.name):
                dated.append(table)
            else:
                by_the_clock.append(one)
    series, selections = [], [selection.as_far_as_in(table) for table in dated]
    for table, own in zip(
        dated, _shared_out(selection, selections) if is_strict and dated else selections, strict=True
    ):
        with faults.gather():
            series.append(read_series(table, own, what))
    faults.raise_any()
    if what == PRICE and is_strict and not dated:
        what = replace(PRICE, units={**PRICE.units, "": PRICE.units[price_unit(selection.unit)]})
    elif what == PRICE and by_the_clock and selection.unit:
        note("--price-unit is for the dated prices. A table by the clock is per kWh, unless its header says otherwise.")
    return Tariff(tuple(series), tuple(rates), tuple(by_the_clock), what)


def _flat(source: Any, what: Column) -> pd.DataFrame | None:
    """The table that a number stands for."""
    if isinstance(source, Real | str) and not (isinstance(source, str) and is_file(source)):
        with suppress(ValueError):
            return pd.DataFrame({"time": ["0:00"], what.name: [float(source)]})
    return None


def _shared_out(given: Selection, selections: list[Selection]) -> list[Selection]:
    """What fits none of the tables goes to the first, which refuses it."""
    first, taken = selections[0], {pair for one in selections for pair in one.where}
    column = first.column if any(one.column for one in selections) else given.column
    where = (*first.where, *(pair for pair in given.where if pair not in taken))
    return [replace(first, column=column, where=where), *selections[1:]]


def dated_series(tariffs: Iterable[Tariff | None]) -> list[Series]:
    return [series for tariff in tariffs if tariff for series in tariff.series]


def first_date(series: Sequence[Series], start_clock: int) -> datetime.date | None:
    """The first on which a run that starts at this time of day has a value from each."""
    if not series:
        return None
    latest = max(series, key=lambda one: one.first_clock)
    date = (latest.first_clock - datetime.timedelta(seconds=start_clock + 1)).date() + datetime.timedelta(1)
    note(f"The run starts on {date:%Y-%m-%d}, the first day in {latest.name}; see --start-date.")
    return date


def place_of(series: Sequence[Series], zone: str | None) -> Periods | None:
    """What tells when the model's clocks change."""
    return zone_clock(given) if (given := time_zone(zone)) else series[0].periods if series else None


def wall_clock(network: Network, date: datetime.date | None, place: Periods | None) -> WallClock:
    midnight = UNDATED_START if date is None else datetime.datetime.combine(date, datetime.time())
    start = midnight + datetime.timedelta(seconds=network.times.start_clock)
    return WallClock.of(start, network.times.duration, place if date else None)
