"""The whole bill: meters, each with its pumps, its tariff and its demand charges."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import DAY, clock, to_si
from epaopt.economics.charges import Charge, MonthlyRate, monthly_charges, on_the_runs_peak
from epaopt.economics.market import Series
from epaopt.economics.periods import time_zone
from epaopt.economics.prices import Prices
from epaopt.economics.rates import open_tariff, read_rates
from epaopt.economics.tariff import DAYS, MONTHS, UNDATED_NOTE, UNDATED_START, calendar_choice
from epaopt.engine import sensors
from epaopt.engine.network import Network
from epaopt.scheduling.options import DemandChargeOptions, MeterOptions, ScheduleOptions
from epaopt.scheduling.problem.limits.sources import reservoir_position
from epaopt.service.cost import CostTerm, EnergyPrice, PeakPrice, StartPrice, VolumePrice

MAIN_METER, ALL_METERS = "main", "all together"


@dataclass(frozen=True, eq=False)
class Bill:
    """`meters` are masks of pumps, by name. `start` is the run's by the model's clock, if a date is known.

    `water` has the price of a m³ from each reservoir, and `leaked_water` that of one that is lost.
    A bill `is_market` where prices are given date by date.
    """

    tariff: Prices | None
    meters: dict[str, np.ndarray]
    charges: tuple[Charge, ...]
    start: datetime.datetime | None
    notes: list[str]
    water: np.ndarray
    leaked_water: float
    carbon: Prices | None
    is_market: bool


def read_bill(network: Network, options: ScheduleOptions) -> Bill:
    """Pumps that are on no meter of a study are on the main one, with --tariff."""
    meters, faults, date = _meters(network, options), Faults(), options.start_date
    prices: list[tuple[np.ndarray, Prices]] = []
    monthly, notes, is_market = [], list[str](), False
    zone: datetime.tzinfo | None = time_zone(options.timezone)
    for name, (meter, pumps) in meters.items():
        with faults.gather():
            source = options.tariff if meter.tariff is None else meter.tariff
            demand = [_monthly_rate(one) for one in meter.demand_charges]
            if source is not None:
                tariff = open_tariff(source, meter.price_column or options.price_column, options.timezone)
                rates = read_rates(tariff, network, date)
                if isinstance(tariff, Series) and rates.start:
                    zone = tariff.periods.clock(tariff.periods.instant(rates.start)).tzinfo
                is_market |= isinstance(tariff, Series)
                date = rates.start.date() if rates.start else date
                prices.append((pumps, rates.prices))
                notes, demand = notes + rates.notes, demand + rates.demand
            so_far = options.peak_so_far if meter.peak_so_far is None else meter.peak_so_far
            monthly += [(name, pumps, rate, so_far) for rate in demand]
    with faults.gather():
        carbon = _carbon(network, options, date)
    faults.raise_any()
    since_midnight = datetime.timedelta(seconds=network.times.start_clock)
    start = None if date is None else datetime.datetime.combine(date, datetime.time()) + since_midnight
    charges = [
        replace(charge, peak_so_far=max(charge.peak_so_far, options._peaks.get(charge.key, 0.0)))
        for name, pumps, rate, so_far in monthly
        for charge in monthly_charges(
            name, pumps, rate, start or UNDATED_START + since_midnight, network.times.duration, so_far
        )
    ]
    if monthly:
        notes += [UNDATED_NOTE] * (start is None)
        notes.append(
            "EPANET's energy report cannot show demand charges by meter, window or month. Here they are reckoned from "
            "the kW that EPANET gives for each step, and a month's counts for the run's share of the month."
        )
    if options.leakage_cost_per_m3 and not len(network.leaking):
        notes.append("Leaked water has a price, but the model has no [EMITTERS] and no [LEAKAGE], so none is lost.")
    tariff = _joined(prices, charges, len(network.pumps))
    if flat := network.demand_charge if options.demand_charge is None else options.demand_charge:
        charges.append(
            on_the_runs_peak(ALL_METERS if len(meters) > 1 else next(iter(meters)), flat, len(network.pumps))
        )
    return Bill(
        tariff,
        {name: pumps for name, (_, pumps) in meters.items()},
        tuple(charges),
        start and start.replace(tzinfo=zone),
        list(dict.fromkeys(notes)),
        _water_prices(network, options),
        options.leakage_cost_per_m3 if len(network.leaking) else 0.0,
        carbon,
        is_market,
    )


def cost_terms(
    bill: Bill, network: Network, has_energy_price: bool, pumps: tuple[int, ...], start_price: float
) -> tuple[CostTerm, ...]:
    """`network` has the bill's energy prices. Where nothing at all has a price, a kWh counts for 1."""
    energy = EnergyPrice(network, has_energy_price or bool(bill.charges or bill.water.any() or bill.leaked_water))
    terms: list[CostTerm] = [energy]
    terms += [VolumePrice(sensors.DRAWN, bill.water)] if bill.water.any() else []
    terms += [VolumePrice(sensors.LEAKAGE, np.array([bill.leaked_water]))] if bill.leaked_water else []
    terms += [StartPrice(pumps, start_price)] if start_price else []
    return with_charges(terms, bill.charges)


def with_charges(terms: Iterable[CostTerm], charges: Iterable[Charge]) -> tuple[CostTerm, ...]:
    """With these demand charges in place of their own."""
    return (*(term for term in terms if not isinstance(term, PeakPrice)), *map(PeakPrice, charges))


def _carbon(network: Network, options: ScheduleOptions, date: datetime.date | None) -> Prices | None:
    table = open_tariff(options.carbon, options.price_column, options.timezone, is_carbon=True)
    return None if table is None else read_rates(table, network, date, is_carbon=True).prices


def _water_prices(network: Network, options: ScheduleOptions) -> np.ndarray:
    prices = np.zeros(len(network.reservoirs))
    for source in options.sources:
        prices[reservoir_position(network, source.node)] = source.cost_per_m3
    return prices


def _meters(network: Network, options: ScheduleOptions) -> dict[str, tuple[MeterOptions, np.ndarray]]:
    meters, free = {}, np.ones(len(network.pumps), bool)
    for at, meter in enumerate(options.meters, 1):
        pumps = np.isin(np.arange(len(free)), network.pump_names().select(meter.pumps, "meters.pumps"))
        name = meter.name or f"meter {at}"
        if name in meters or (pumps & ~free).any():
            raise bad_input(f"meter '{name}' has the name or a pump of an earlier one", "Give each its own")
        meters[name], free = (meter, pumps), free & ~pumps
    if free.any() or not meters:
        meters[MAIN_METER if MAIN_METER not in meters else "other pumps"] = MeterOptions(pumps="all"), free
    return meters


def _monthly_rate(one: DemandChargeOptions) -> MonthlyRate:
    opens, closes = (round(to_si(time, "time", "h", "demand_charges")) % DAY for time in (one.start, one.end))
    try:
        days, months = calendar_choice(one.days, DAYS), calendar_choice(one.months, MONTHS)
    except ValueError as remedy:
        raise bad_input(f"a demand charge is for '{one.days}' in '{one.months}'", str(remedy)) from None
    name = one.name or (f"demand from {clock(opens)} to {clock(closes)}" if opens != closes else "demand at any time")
    return MonthlyRate(name, one.per_kw, partial(_is_open, opens, closes, days, months), one.peak_so_far)


def _is_open(
    opens: int, closes: int, days: frozenset[int] | None, months: frozenset[int] | None, when: datetime.datetime
) -> bool:
    in_hours = (3600 * when.hour + 60 * when.minute - opens) % DAY < ((closes - opens) % DAY or DAY)
    return in_hours and (days is None or when.weekday() in days) and (months is None or when.month - 1 in months)


def _joined(parts: list[tuple[np.ndarray, Prices]], charges: list[Charge], pumps: int) -> Prices | None:
    """A pump without a tariff has NaN, and keeps the model's price."""
    if not parts and not charges:
        return None
    times = np.unique(np.concatenate([[0], *(prices.times for _, prices in parts)])).astype(np.int64)
    values = np.full((len(times), pumps), np.nan)
    for on_meter, prices in parts:
        values[:, on_meter] = prices.at(times)[:, on_meter]
    edges = tuple(int(edge) for charge in charges for edge in charge.spans.ravel())
    return Prices(times, values, bool(charges) or any(prices.dated for _, prices in parts), edges)
