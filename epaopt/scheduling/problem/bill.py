"""The whole bill: meters, each with its pumps, its tariff, its demand charges and what else is on it."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epaopt.base.errors import Faults
from epaopt.economics.charges import on_the_runs_peak
from epaopt.economics.meters import Meter
from epaopt.economics.periods import time_zone
from epaopt.economics.prices import Prices
from epaopt.economics.rates import wall_clock
from epaopt.economics.tiers import NO_USAGE
from epaopt.economics.wall_clock import WallClock
from epaopt.engine import sensors
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.metering import Metering, read_meters
from epaopt.scheduling.problem.own_terms import own_price
from epaopt.scheduling.problem.tariffs import billed_series, model_place
from epaopt.service.constraint import of_form
from epaopt.service.cost import (
    CostTerm,
    EnergyPrice,
    IntegralPrice,
    MeterTerm,
    OwnPrice,
    OwnSupply,
    PeakPrice,
    StartPrice,
)
from epaopt.service.sources import reservoir_position

_ALL_METERS = "all together"


@dataclass(frozen=True, eq=False)
class Bill:
    """`meters` are masks of pumps, by name, and `terms` what they are billed beyond the `tariff`.

    `water` has the price of a m³ from each reservoir, and `leaked_water` that of one that is lost.
    A bill `is_market` where prices or loads are given date by date, and `readings` say how those were read.
    It has a `clock` if the date is known, and a `zone` if the user has given one.
    """

    tariff: Prices | None
    meters: dict[str, np.ndarray]
    terms: tuple[MeterTerm, ...]
    clock: WallClock | None
    zone: datetime.tzinfo | None
    notes: list[str]
    water: np.ndarray
    leaked_water: float
    own: tuple[OwnPrice, ...]
    carbon: Prices | None
    is_market: bool
    readings: list[dict[str, Any]]


def read_bill(model: Model, options: ScheduleOptions, duration: int | None = None, is_standing: bool = False) -> Bill:
    """For options whose tariffs are open, over the model's run or another `duration`.

    Pumps that are on no meter of a study are on the main one. A policy that `is_standing` goes by the wall clock
    as its tariff does, and so sees no clock change.
    """
    network, series = model.network.lasting(duration or model.network.times.duration), billed_series(options)
    wall = wall_clock(network, options.start_date, None if is_standing else model_place(options))
    meters, metering, faults = read_meters(network, options), Metering(model, options, network, wall), Faults()
    for name, (meter, pumps) in meters.items():
        with faults.gather():
            metering.add(name, meter, pumps)
    with faults.gather():
        carbon = options.carbon and options.carbon.during(network, wall, NO_USAGE, bool(options.start_date))[0]
    faults.raise_any()
    terms, notes = metering.terms, metering.notes
    if options.leakage_cost_per_m3 and not len(network.leaking):
        notes.append("Leaked water has a price, but the model has no [EMITTERS] and no [LEAKAGE], so none is lost.")
    if options.export_price is not None and not of_form(terms, OwnSupply):
        notes.append("--export-price is not used, as --solar never makes more than the other load takes.")
    tariff = metering.joined()
    if flat := network.demand_charge if options.demand_charge is None else options.demand_charge:
        whole = metering.meters[0] if len(meters) == 1 else Meter(_ALL_METERS, np.ones(len(network.pumps), bool))
        terms.append(PeakPrice(on_the_runs_peak(whole, flat, model.network.times.duration)))
    return Bill(
        tariff=tariff,
        meters={name: pumps for name, (_, pumps) in meters.items()},
        terms=tuple(terms),
        clock=wall if options.start_date else None,
        zone=time_zone(options.timezone),
        notes=list(dict.fromkeys(notes)),
        water=_water_prices(network, options),
        leaked_water=options.leakage_cost_per_m3 if len(network.leaking) else 0.0,
        own=tuple(own_price(network, cost) for cost in options.own_costs),
        carbon=carbon,
        is_market=bool(series),
        readings=[one.reading for one in (*series, *(options.carbon.series if options.carbon else ()))],
    )


def cost_terms(
    bill: Bill, network: Network, has_energy_price: bool, pumps: tuple[int, ...], start_price: float
) -> tuple[CostTerm, ...]:
    """`network` has the bill's energy prices. Where nothing at all has a price, a kWh counts for 1."""
    has_price = bool(of_form(bill.terms, PeakPrice) or bill.water.any() or bill.leaked_water or bill.own)
    terms: list[CostTerm] = [EnergyPrice(network, has_energy_price or has_price), *bill.own]
    terms += [IntegralPrice(sensors.DRAWN, bill.water)] if bill.water.any() else []
    terms += [IntegralPrice(sensors.LEAKAGE, np.array([bill.leaked_water]))] if bill.leaked_water else []
    terms += [StartPrice(pumps, start_price)] if start_price else []
    return with_meter_terms(terms, bill.terms)


def with_meter_terms(terms: Iterable[CostTerm], new: Iterable[MeterTerm]) -> tuple[CostTerm, ...]:
    """In place of their own."""
    return (*(term for term in terms if not isinstance(term, MeterTerm)), *new)


def _water_prices(network: Network, options: ScheduleOptions) -> np.ndarray:
    prices = np.zeros(len(network.reservoirs))
    for source in options.sources:
        prices[reservoir_position(network, source.node)] = source.cost_per_m3
    return prices
