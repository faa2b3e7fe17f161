"""Written by `tools/generate.py`. To change it, change the options' declarations and run that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Literal

from epaopt.api.calling import call, open_to_study_keys

if TYPE_CHECKING:
    from epaopt.api.types import Conditions, Ids, Keys, Model, Path, Progress, Quantity, Reserve, Table, Tables
    from epaopt.upgrading.answer.result import UpgradeResult


@open_to_study_keys
def upgrade(
    model: Model | None = None,
    *,
    study: Path | None = None,
    progress: Progress | None = None,
    engine: Literal["auto", "2.2", "2.3"] | None = None,
    demand_factor: float | None = None,
    long_run: bool | None = None,
    tariff: Tables | None = None,
    start_date: date | str | None = None,
    price_column: str | None = None,
    price_where: Conditions | None = None,
    price_unit: str | None = None,
    timezone: str | None = None,
    catalogue: Table | None = None,
    tank_catalogue: Table | None = None,
    pump_catalogue: Table | None = None,
    valve_catalogue: Table | None = None,
    generator_catalogue: Table | None = None,
    demand_charge: float | None = None,
    years: float | None = None,
    interest: float | None = None,
    escalation: float | None = None,
    hours: float | None = None,
    carbon_per_kwh: float | None = None,
    pipes: Ids | None = None,
    pipe_sets: Sequence[Keys] | None = None,
    new_roughness: float | None = None,
    tanks: Ids | None = None,
    valve_sites: Ids | None = None,
    valves: Ids | None = None,
    max_setting: Quantity | None = None,
    control: Literal["level", "keep"] | None = None,
    served_tanks: Mapping[str, str] | None = None,
    pumps: Ids | None = None,
    new_pumps: int | None = None,
    stations: Sequence[Ids] | None = None,
    backed_pumps: Ids | None = None,
    rated_power: Mapping[str, float] | None = None,
    max_starts: int | None = None,
    reserve: Reserve | None = None,
    max_age: Quantity | None = None,
    min_pressure: Quantity | None = None,
    max_pressure: Quantity | None = None,
    min_velocity: Quantity | None = None,
    max_velocity: Quantity | None = None,
    limits: Table | None = None,
    sources: Sequence[Keys] | None = None,
    power_cut: Quantity | None = None,
    load_cases: Sequence[Keys] | None = None,
    fire_flow: Quantity | None = None,
    hydrants: Ids | None = None,
    residual_pressure: Quantity | None = None,
    peak_factor: float | None = None,
    outages: Ids | None = None,
    time_limit: Quantity | None = None,
    max_evals: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    checkpoint: Path | None = None,
    pareto: bool | None = None,
    trade_off: Literal["carbon", "age"] | None = None,
) -> UpgradeResult:
    """Choose pipes, tanks, pumps, generators and their controls together.

    A keyword that is None takes the study's value, or else its default.

    Args:
        model: The path of an .inp or .net file, or a WNTR model.
        study: A TOML file that holds any of these options. What is given directly wins over it.
        progress: Called with the share of the search that is done, and the best cost so far.
        engine: The EPANET version. The default is 2.3 where it agrees with 2.2.
        demand_factor: Plan for this multiple of the model's demands. Default: 1.
        long_run: Leave a design running for weeks, as by default; or run it once, with tanks ending no lower than they
            start.
        tariff: One price; a table of time,price; dated market prices; or a Utility Rate Database record. Given twice,
            they add up. Default: the model's prices.
        start_date: The run's first day, for a tariff with dates, days or months.
        price_column: Part of the name of the column or area to take from dated prices.
        price_where: Take these rows of dated prices, such as PriceArea=DK2. It may be repeated.
        price_unit: That of prices whose table states none.
        timezone: That of the model's clock, such as Europe/Berlin.
        catalogue: Pipes on offer: a table of diameter_mm,cost_per_m.
        tank_catalogue: Volumes that may be added to a tank: volume_m3,cost.
        pump_catalogue: Pump models, to add to a station or to replace its pumps.
        valve_catalogue: Pressure-reducing valves: diameter_mm,cost.
        generator_catalogue: Standby generators: power_kw,cost.
        demand_charge: Cost per kW of peak power. Default: the model's.
        years: The life of the works; 1 where prices are yearly already. Default: 25.
        interest: Yearly interest, such as 0.06.
        escalation: Yearly rise of the energy price, such as 0.02.
        hours: The hours of a year that are like the run. Default: 8760.
        carbon_per_kwh: The carbon of a kWh, such as 0.4.
        pipes: Pipes that may be replaced, or get a parallel. Default: all.
        pipe_sets: Pipes with their own catalogue, actions or relining.
        new_roughness: The roughness of new pipes, as the model has it. Default: the catalogue's.
        tanks: Tanks that may be made larger. Default: all.
        valve_sites: Pipes that may get a pressure-reducing valve, or such valves that are only drawn.
        valves: Pressure-reducing valves whose settings may change.
        max_setting: The highest setting of any of them. Default: --max-pressure, or 60m.
        control: Choose trigger levels for each band of the tariff, or keep today's controls. Default: level.
        served_tanks: The tank that each pump follows.
        pumps: Pumps that may be replaced, and whose stations may get more. Default: all.
        new_pumps: The most pumps that may be added to each station. Default: 1.
        stations: Lists of pumps that share a site. Default: by pressure zones.
        backed_pumps: Pumps that have standby power already.
        rated_power: By pump, its motor's kW. Default: that of the catalogue's like pump, or its curve's most.
        max_starts: Starts per pump per day. Default: 4; for a standing policy, today's most if more.
        reserve: Tanks stay above this share of their depth, or this level. Default for a standing policy: 30%, or
            today's lowest.
        max_age: The water's age at each customer and in each tank. Default for a standing policy: 72h, or 1.2 times
            today's.
        min_pressure: Least pressure at junctions, such as 30m, 40psi or 2bar.
        max_pressure: Highest pressure at junctions.
        min_velocity: Least velocity in pipes, such as 0.5m/s.
        max_velocity: Highest velocity in pipes, such as 2m/s.
        limits: A table of pressure limits by node.
        sources: Limits on what reservoirs give.
        power_cut: The power may fail for so long from any hour, and only backed pumps run.
        load_cases: Further draws, such as fire flows.
        fire_flow: Drawn at each hydrant in turn, at any hour.
        hydrants: The junctions that have one. Default: all.
        residual_pressure: The least pressure in an emergency. Default: 14m, but the usual one in a power cut.
        peak_factor: The limits also hold at this multiple of each hour's demand.
        outages: Each pipe and pump, or each of these links, may be out of service at any hour.
        time_limit: How long to search. Default: 60s, or 120s for slow long runs.
        max_evals: Stop after N evaluations. With a seed, the answer is repeatable.
        seed: Seed of the search. Default: 0.
        workers: Threads. Default: one for each core.
        checkpoint: Save the search here, and go on from it if it exists.
        pareto: Find the whole trade-off, not one answer.
        trade_off: What a trade-off sets against cost. Default: carbon, if any is given.

    Raises:
        InputError: For bad input. Its `faults` name the file, the line and the remedy.
        InfeasibleError: If nothing on offer keeps the limits.
    """
    return call("upgrade", locals())
