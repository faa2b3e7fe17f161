"""Each meter's prices, its demand charges, and what else is on it."""

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import DAY, clock, to_si
from epaopt.economics.charges import MonthlyRate, Past, monthly_charges
from epaopt.economics.meters import NO_LOAD, Meter, Profile
from epaopt.economics.prices import Prices, model_prices
from epaopt.economics.rates import Tariff, open_tariff
from epaopt.economics.tariff import DAYS, MONTHS, UNDATED_NOTE, calendar_choice
from epaopt.economics.tiers import NO_USAGE, Tiers, Usage
from epaopt.economics.wall_clock import MINUTE, WallClock, month_number
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.scheduling.options import DemandChargeOptions, MeterOptions, ScheduleOptions
from epaopt.service.constraint import of_form
from epaopt.service.cost import (
    MeterTerm,
    OwnSupply,
    PeakPrice,
    TierPrice,
)

_MAIN_METER = "main"
_ON_CHARGES = (
    "EPANET's energy report cannot show demand charges by meter, window or month. Here they are reckoned from the kW "
    "that EPANET gives for each step. A month's counts for the run's share of the month, but what the run adds to a "
    "--peak-so-far counts in full."
)
_ON_SHARING = (
    "The pumps' cost is the meter's bill with them, less its bill without them. EPANET's energy report prices all "
    "their energy as bought."
)
_ON_TIERS = "Tiers count as in a month that is all like the run. The file has their mean prices at today's usage."


class Metering:
    """It gathers the meters' prices, terms and notes."""

    def __init__(self, model: Model, options: ScheduleOptions, network: Network, wall: WallClock) -> None:
        self._today, self._options, self._network, self._wall = model.replay(), options, network, wall
        self.prices: list[tuple[np.ndarray, Prices]] = []
        self.terms: list[MeterTerm] = []
        self.notes: list[str] = []
        self.edges: list[int] = []
        self.meters: list[Meter] = []

    def during(self, tariff: Tariff, usage: Usage = NO_USAGE) -> Prices:
        prices, notes = tariff.during(self._network, self._wall, usage, self._options.start_date is not None)
        self.notes += notes
        return prices

    def add(self, name: str, given: MeterOptions, pumps: np.ndarray) -> None:
        meter = Meter(name, pumps, self._others(given))
        tariff = given.tariff or open_tariff(self._options.tariff, self._options.selection())
        usage = Usage.with_pumps(meter.read(self._today, self._today.hours, NO_LOAD.times))
        rates, prices = tariff.rates if tariff else (), self.during(tariff, usage) if tariff else None
        self.meters.append(meter)
        self.prices += [(pumps, prices)] if prices else []
        self._add_charges(meter, given, [one for rate in rates for one in rate.demand])
        for rate in (rate for rate in rates if rate.is_tiered):
            self.terms.append(TierPrice(meter, rate, rate.periods_in(self._wall), tuple(self._wall.months()), usage))
            self.notes.append(_ON_TIERS)
        if meter.is_shared:
            self.edges += meter.others.times.tolist()
            self.notes.append(_ON_SHARING)
        if meter.others.values.min() < 0 and pumps.any():
            self.terms.append(OwnSupply(meter, self._gain(pumps, prices, given.export_price)))

    def _profile(self, table: Tariff) -> Profile:
        prices = self.during(table)
        is_new = np.append(True, np.diff(values := np.nan_to_num(prices.values).max(axis=1, initial=-np.inf)) != 0)
        return Profile(prices.times[is_new], values[is_new])

    def _others(self, given: MeterOptions) -> Profile:
        tables = ((1, given.other_load), (-1, given.solar)) if self._network.pumps else ()
        parts = [(sign, self._profile(table)) for sign, table in tables if table]
        times = np.unique(np.concatenate([NO_LOAD.times, *(part.times for _, part in parts)]))
        return Profile(times, sum((sign * part.at(times) for sign, part in parts), NO_LOAD.at(times)))

    def _gain(self, pumps: np.ndarray, prices: Prices | None, export: Tariff | float | None) -> Profile:
        """A pump that has no tariff buys at the model's price."""
        sold = self._profile(export) if isinstance(export, Tariff) else NO_LOAD._replace(values=np.array([export or 0]))
        self.edges += sold.times.tolist()
        times = np.union1d(self._network.times.period_starts, np.append(sold.times, prices.times if prices else 0))
        own = model_prices(self._network, times)
        bought = own if prices is None else np.where(np.isnan(prices.at(times)), own, prices.at(times))
        return Profile(times, bought[:, pumps].mean(axis=1) - sold.at(times))

    def _add_charges(self, meter: Meter, given: MeterOptions, rates: list[MonthlyRate]) -> None:
        options, rates = self._options, [*map(_monthly_rate, given.demand_charges), *rates]
        past = Past(
            first_month=month_number(options._first_day or self._wall.start),
            so_far=options.peak_so_far or None if given.peak_so_far is None else given.peak_so_far,
            before=options.past_peak if given.past_peak is None else given.past_peak,
            peaks=options._peaks,
            runs=options._days_left,
        )
        for charge in monthly_charges(meter, rates, self._wall, past):
            self.terms.append(PeakPrice(charge))
            self.edges += charge.spans.ravel().tolist()
        self.notes += [*[UNDATED_NOTE] * (options.start_date is None), _ON_CHARGES] if rates else []

    def joined(self) -> Prices | None:
        """A pump without a tariff has NaN, and keeps the model's price."""
        if not self.prices and not self.edges:
            return None
        times = np.unique(np.concatenate([[0], *(prices.times for _, prices in self.prices)])).astype(np.int64)
        values = np.full((len(times), len(self._network.pumps)), np.nan)
        for on_meter, prices in self.prices:
            values[:, on_meter] = prices.at(times)[:, on_meter]
        is_dated = bool(of_form(self.terms, PeakPrice)) or any(prices.dated for _, prices in self.prices)
        return Prices(times, values, is_dated, tuple(self.edges))


def read_meters(network: Network, options: ScheduleOptions) -> dict[str, tuple[MeterOptions, np.ndarray]]:
    meters, free = {}, np.ones(len(network.pumps), bool)
    for at, meter in enumerate(options.meters, 1):
        pumps = np.isin(np.arange(len(free)), network.pump_names().select(meter.pumps, "meters.pumps"))
        name = meter.name or f"meter {at}"
        if name in meters or (pumps & ~free).any():
            raise bad_input(f"meter '{name}' has the name or a pump of an earlier one", "Give each its own")
        meters[name], free = (meter, pumps), free & ~pumps
    if free.any() or not meters:
        name = _MAIN_METER if _MAIN_METER not in meters else "other pumps"
        meters[name] = MeterOptions(pumps="all"), free
    elif len(meters) > 1 and (options.solar or options.other_load):
        raise bad_input("--solar or --other-load is on no meter", "Give it to one of the study's [[meters]]")
    return {key: (_with_site(meter, options, key == name), pumps) for key, (meter, pumps) in meters.items()}


def _with_site(meter: MeterOptions, options: ScheduleOptions, is_main: bool) -> MeterOptions:
    """The command's own panels and load are on the main meter, or on the only one."""
    keys = ("export_price", "solar", "other_load") if is_main else ("export_price",)
    return meter.model_copy(update={key: getattr(options, key) for key in keys if getattr(meter, key) is None})


def _monthly_rate(one: DemandChargeOptions) -> MonthlyRate:
    opens, closes = (round(to_si(time, "time", "h", "demand_charges")) % DAY for time in (one.start, one.end))
    try:
        days, months = calendar_choice(one.days, DAYS), calendar_choice(one.months, MONTHS)
    except ValueError as remedy:
        raise bad_input(f"a demand charge is for '{one.days}' in '{one.months}'", str(remedy)) from None
    name = one.name or (f"demand from {clock(opens)} to {clock(closes)}" if opens != closes else "demand at any time")
    is_open = np.zeros((len(MONTHS), len(DAYS), DAY // MINUTE), bool)
    in_hours = (np.arange(0, DAY, MINUTE) - opens) % DAY < ((closes - opens) % DAY or DAY)
    is_open[np.ix_(list(months or range(len(MONTHS))), list(days or range(len(DAYS))))] = in_hours
    return MonthlyRate(name, Tiers((one.per_kw,)), is_open, peak_so_far=one.peak_so_far)
