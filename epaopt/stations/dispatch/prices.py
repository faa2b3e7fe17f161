"""What a kWh costs in each duty period."""

import datetime
from dataclasses import replace

import numpy as np

from epaopt.base.notes import note
from epaopt.base.units import DAY, HOUR
from epaopt.economics.rates import Tariff, first_date, open_tariff, place_of
from epaopt.economics.tariff import UNDATED_START
from epaopt.economics.tiers import Usage
from epaopt.economics.wall_clock import WallClock
from epaopt.engine.model import read_structure
from epaopt.inp.reading import parse_document
from epaopt.stations.dispatch.periods import Period
from epaopt.study.options import TariffOptions
from epaopt.tables.stamps import as_datetime

# Tariffs are read for a network's pumps. To its meter, a station is one pump.
_METER = b"[JUNCTIONS]\nJ 0\n[RESERVOIRS]\nR 0\n[PUMPS]\nstation R J POWER 1\n"
_WEEK = 7 * DAY


def period_prices(options: TariffOptions, periods: list[Period], power: np.ndarray) -> np.ndarray | None:
    """A period's own price goes before the tariff's. None if any has neither."""
    prices = np.array([np.nan if period.price is None else period.price for period in periods])
    if (tariff := open_tariff(options.tariff, options.selection())) and np.isnan(prices).any():
        prices = np.where(np.isnan(prices), _by_tariff(tariff, options, periods, power), prices)
    if np.isnan(prices[power > 0]).any() or np.isnan(prices).all():
        if np.isfinite(prices).any():
            note("Some duties have no price, so there is no cost. Fill them in, or give --tariff.")
        return None
    return np.nan_to_num(prices)


def _by_tariff(tariff: Tariff, options: TariffOptions, periods: list[Period], power: np.ndarray) -> np.ndarray:
    place, hours = place_of(tariff.series, options.timezone), np.array([period.hours for period in periods])
    if periods[0].stamp is not None:
        start = as_datetime(periods[0].stamp.clock)
        if place and np.isfinite(periods[0].stamp.offset):
            start = place.clock(int(periods[0].stamp.clock - periods[0].stamp.offset)).replace(tzinfo=None)
        is_dated = True
    else:
        date = options.start_date or first_date(tariff.series, 0)
        start, is_dated = datetime.datetime.combine(date or UNDATED_START, datetime.time()), date is not None
    is_timed = np.array([period.begin is not None for period in periods])
    begin = np.array([period.begin or 0 for period in periods])
    end = np.where(is_timed, begin + np.round(hours * HOUR), DAY if tariff.series else _WEEK).astype(np.int64)
    if not is_timed.all():
        note("A duty without a time pays the tariff's mean price.")
    if any(rate.demand for rate in tariff.rates):
        note("The cost is that of energy. The rate's demand charges are left out.")
    network = read_structure(parse_document(_METER, "the station"), "2.3")
    start_clock = (start - datetime.datetime.combine(start, datetime.time())).seconds
    network = replace(network, times=replace(network.times, start_clock=start_clock, duration=int(end.max())))
    usage = Usage(float(power @ hours / hours.sum()), float(power.max()))
    prices, notes = tariff.during(network, WallClock.of(start, int(end.max()), place), usage, is_dated)
    for one in notes:
        note(one)
    return prices.mean(begin, end)[:, 0]
