"""What `upgrade` can be asked."""

from typing import Literal

from epaopt.base.settings import CASES, DECISIONS, LIMITS, PRICES, RUN, SEARCH, STATION, option
from epaopt.sizing.options import LoadCase, PipeSet, SourceLimits
from epaopt.study.options import LimitOptions, LongSearchOptions, Options, StandingOptions, TariffOptions
from epaopt.study.values import Id, Ids, Money, Quantity, Source


class UpgradeOptions(Options, LimitOptions, StandingOptions, LongSearchOptions, TariffOptions):
    demand_factor: float = option(1.0, RUN, "X", "Plan for this multiple of the model's demands.", gt=0, le=1000)
    long_run: bool = option(
        True,
        RUN,
        "--long-run/--no-long-run",
        "Leave a design running for weeks, as by default; or run it once, with tanks ending no lower than they start.",
    )
    catalogue: Source = option(None, PRICES, "F", "Pipes on offer: a table of diameter_mm,cost_per_m.")
    tank_catalogue: Source = option(None, PRICES, "F", "Volumes that may be added to a tank: volume_m3,cost.")
    pump_catalogue: Source = option(None, PRICES, "F", "Pump models, to add to a station or to replace its pumps.")
    valve_catalogue: Source = option(None, PRICES, "F", "Pressure-reducing valves: diameter_mm,cost.")
    generator_catalogue: Source = option(None, PRICES, "F", "Standby generators: power_kw,cost.")
    demand_charge: Money | None = option(None, PRICES, "X", "Cost per kW of peak power. Default: the model's.")
    years: float | None = option(
        None, PRICES, "N", "The life of the works; 1 where prices are yearly already. Default: 25.", gt=0, le=500
    )
    interest: float = option(0.0, PRICES, "X", "Yearly interest, such as 0.06.", ge=0, le=1)
    escalation: float = option(0.0, PRICES, "X", "Yearly rise of the energy price, such as 0.02.", gt=-1, le=1)
    hours: float = option(8760.0, PRICES, "N", "The hours of a year that are like the run.", ge=0, le=8784)
    carbon_per_kwh: Money = option(0.0, PRICES, "KG", "The carbon of a kWh, such as 0.4.")
    pipes: Ids = option("all", DECISIONS, "IDS", "Pipes that may be replaced, or get a parallel.")
    pipe_sets: list[PipeSet] = option([], DECISIONS, None, "Pipes with their own catalogue, actions or relining.")
    new_roughness: float | None = option(
        None, DECISIONS, "C", "The roughness of new pipes, as the model has it. Default: the catalogue's.", gt=0
    )
    tanks: Ids = option("all", DECISIONS, "IDS", "Tanks that may be made larger.")
    valve_sites: Ids | None = option(
        None, DECISIONS, "IDS", "Pipes that may get a pressure-reducing valve, or such valves that are only drawn."
    )
    valves: Ids | None = option(None, DECISIONS, "IDS", "Pressure-reducing valves whose settings may change.")
    max_setting: Quantity | None = option(
        None, DECISIONS, "P", "The highest setting of any of them. Default: --max-pressure, or 60m."
    )
    control: Literal["level", "keep"] = option(
        "level", DECISIONS, "level|keep", "Choose trigger levels for each band of the tariff, or keep today's controls."
    )
    served_tanks: dict[Id, Id] = option({}, DECISIONS, None, "The tank that each pump follows.")
    pumps: Ids = option("all", STATION, "IDS", "Pumps that may be replaced, and whose stations may get more.")
    new_pumps: int = option(1, STATION, "N", "The most pumps that may be added to each station.", ge=0, le=10)
    stations: list[Ids] = option([], STATION, None, "Lists of pumps that share a site. Default: by pressure zones.")
    backed_pumps: Ids | None = option(None, STATION, "IDS", "Pumps that have standby power already.")
    rated_power: dict[Id, Money] = option(
        {}, STATION, None, "By pump, its motor's kW. Default: that of the catalogue's like pump, or its curve's most."
    )
    sources: list[SourceLimits] = option([], LIMITS, None, "Limits on what reservoirs give.")
    power_cut: Quantity | None = option(
        None, CASES, "TIME", "The power may fail for so long from any hour, and only backed pumps run."
    )
    load_cases: list[LoadCase] = option([], CASES, None, "Further draws, such as fire flows.")
    fire_flow: Quantity | None = option(None, CASES, "Q", "Drawn at each hydrant in turn, at any hour.")
    hydrants: Ids | None = option(None, CASES, "IDS", "The junctions that have one. Default: all.")
    residual_pressure: Quantity | None = option(
        None, CASES, "P", "The least pressure in an emergency. Default: 14m, but the usual one in a power cut."
    )
    peak_factor: float | None = option(
        None, CASES, "X", "The limits also hold at this multiple of each hour's demand.", gt=0, le=1000
    )
    outages: Ids | None = option(
        None, CASES, "each|IDS", "Each pipe and pump, or each of these links, may be out of service at any hour."
    )
    trade_off: Literal["carbon", "age"] | None = option(
        None, SEARCH, "carbon|age", "What a trade-off sets against cost. Default: carbon, if any is given."
    )
