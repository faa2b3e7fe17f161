"""Any kind of tariff through a run: a table by the clock, a market's dated prices, or a utility's rate."""

import datetime
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from epaopt.economics.charges import MonthlyRate
from epaopt.economics.market import Series, read_series
from epaopt.economics.periods import time_zone
from epaopt.economics.prices import Prices
from epaopt.economics.tariff import CARBON, PRICE, UNDATED_NOTE, UNDATED_START, read_tariff
from epaopt.economics.urdb import UtilityRate, read_utility_rate
from epaopt.engine.network import Network
from epaopt.tables.dated import read_dated_table, read_json


@dataclass(frozen=True, eq=False)
class Rates:
    """`start` is the run's, by the model's clock, if a date is known."""

    prices: Prices
    demand: list[MonthlyRate]
    start: datetime.datetime | None
    notes: list[str]


def open_tariff(source: Any, column: str | None, zone: str | None, is_carbon: bool = False) -> Any:
    """A dated table or a utility's rate, read once for any number of runs. A table by the clock stays as it is."""
    if source is None or isinstance(source, Series | UtilityRate):
        return source
    name = str(source) if isinstance(source, str | os.PathLike) else "the tariff"
    if not is_carbon and (rate := read_utility_rate(read_json(source), name)):
        return rate
    table = read_dated_table(source, "carbon" if is_carbon else "price")
    if table and is_carbon and len(table.titles) == 2:
        column = None  # the choice was meant for the prices
    return read_series(table, column, time_zone(zone), is_carbon) if table else source


def read_rates(tariff: Any, network: Network, date: datetime.date | None, is_carbon: bool = False) -> Rates:
    """For what `open_tariff` gives."""
    since_midnight, notes = datetime.timedelta(seconds=network.times.start_clock), []
    start = None if date is None else datetime.datetime.combine(date, datetime.time()) + since_midnight
    if isinstance(tariff, Series):
        if start is None:
            start = datetime.datetime.combine(tariff.first_clock.date(), datetime.time()) + since_midnight
            start += datetime.timedelta(start < tariff.first_clock)
            notes.append(f"The run starts on {start:%Y-%m-%d}, the first day in {tariff.name}; see --start-date.")
    elif isinstance(tariff, UtilityRate):
        notes += [UNDATED_NOTE] * (start is None) + [*tariff.notes]
    else:
        prices, notes = read_tariff(tariff, network, date, CARBON if is_carbon else PRICE)
        return Rates(prices, [], start, notes)
    times, values = tariff.during(start or UNDATED_START + since_midnight, network.times.duration)
    prices = Prices(times, np.repeat(values[:, None], len(network.pumps), axis=1), dated=True)
    return Rates(prices, tariff.demand if isinstance(tariff, UtilityRate) else [], start, notes)
