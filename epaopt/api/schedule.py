"""Written by `tools/generate.py`. To change it, change the options' declarations and run that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Literal

from epaopt.api.calling import call, open_to_study_keys

if TYPE_CHECKING:
    from epaopt.api.types import (
        Answer,
        Clock,
        Conditions,
        Ids,
        Keys,
        Levels,
        Method,
        Model,
        Path,
        Price,
        Progress,
        Quantity,
        Reserve,
        Table,
        Tables,
    )
    from epaopt.scheduling.answer.result import ScheduleResult


@open_to_study_keys
def schedule(
    model: Model | None = None,
    *,
    study: Path | None = None,
    progress: Progress | None = None,
    engine: Literal["auto", "2.2", "2.3"] | None = None,
    horizon: Quantity | None = None,
    start_time: Clock | None = None,
    levels: Levels | None = None,
    running: Ids | None = None,
    starts_made: Mapping[str, int] | None = None,
    time_in_state: Mapping[str, Quantity] | None = None,
    warm_start: Answer | None = None,
    tariff: Tables | None = None,
    start_date: date | str | None = None,
    price_column: str | None = None,
    price_where: Conditions | None = None,
    price_unit: str | None = None,
    timezone: str | None = None,
    demand_charge: float | None = None,
    start_cost: float | None = None,
    leakage_cost_per_m3: float | None = None,
    own_costs: Sequence[Keys] | None = None,
    carbon: Table | None = None,
    meters: Sequence[Keys] | None = None,
    peak_so_far: float | None = None,
    past_peak: float | None = None,
    solar: Table | None = None,
    other_load: Table | None = None,
    export_price: Price | None = None,
    variable_speed: Ids | None = None,
    speed_range: str | tuple[float, float] | None = None,
    pumps: Ids | None = None,
    valves: Ids | None = None,
    step: Quantity | None = None,
    control: Literal["auto", "time", "level"] | None = None,
    served_tanks: Mapping[str, str] | None = None,
    max_starts: int | None = None,
    reserve: Reserve | None = None,
    max_age: Quantity | None = None,
    min_pressure: Quantity | None = None,
    max_pressure: Quantity | None = None,
    min_velocity: Quantity | None = None,
    max_velocity: Quantity | None = None,
    limits: Table | None = None,
    max_switches: int | None = None,
    min_on: Quantity | None = None,
    min_off: Quantity | None = None,
    max_power: Quantity | None = None,
    end_level: Literal["start", "as-is", "free"] | None = None,
    check_step: Quantity | None = None,
    outages: Sequence[Keys] | None = None,
    sources: Sequence[Keys] | None = None,
    quality: Sequence[Keys] | None = None,
    stations: Sequence[Keys] | None = None,
    own_limits: Sequence[Keys] | None = None,
    demand_uncertainty: Quantity | None = None,
    scenarios: Table | None = None,
    method: Method | None = None,
    pso: Keys | None = None,
    ga: Keys | None = None,
    chaos: Keys | None = None,
    penalty_weight: float | None = None,
    time_limit: Quantity | None = None,
    max_evals: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    checkpoint: Path | None = None,
    pareto: bool | None = None,
) -> ScheduleResult:
    """Find a cheaper pump schedule, and write it into the model.

    A keyword that is None takes the study's value, or else its default.

    Args:
        model: The path of an .inp or .net file, or a WNTR model.
        study: A TOML file that holds any of these options. What is given directly wins over it.
        progress: Called with the share of the search that is done, and the best cost so far.
        engine: The EPANET version. The default is 2.3 where it agrees with 2.2.
        horizon: Length of the run, such as 24h. Default: the model's duration.
        start_time: The clock time at which the run starts. Default: the model's.
        levels: A table of tank,level_m: where the tanks stand.
        running: The pumps that run now, or none.
        starts_made: By pump, the starts made since midnight.
        time_in_state: By pump, how long it has been running, or resting.
        warm_start: An earlier answer, from which the search starts.
        tariff: One price; a table of time,price; dated market prices; or a Utility Rate Database record. Given twice,
            they add up. Default: the model's prices.
        start_date: The run's first day, for a tariff with dates, days or months.
        price_column: Part of the name of the column or area to take from dated prices.
        price_where: Take these rows of dated prices, such as PriceArea=DK2. It may be repeated.
        price_unit: That of prices whose table states none.
        timezone: That of the model's clock, such as Europe/Berlin.
        demand_charge: Cost per kW of peak power. Default: the model's.
        start_cost: Cost of each pump start.
        leakage_cost_per_m3: Cost of water that is lost through emitters and pipes.
        own_costs: Costs of one's own, such as wear by the hour.
        carbon: A table of time,carbon_g_per_kwh, reported beside cost.
        meters: Pumps with a tariff or demand charges of their own.
        peak_so_far: The peak that is set already this month. What a run adds to it is charged in full.
        past_peak: The highest peak of the months before, for a rate with a ratchet.
        solar: A table of time,kw: what panels on the pumps' meter make.
        other_load: A table of time,kw: what else draws on the pumps' meter.
        export_price: What a kWh of surplus sells for, or a table of that. Default: 0.
        variable_speed: Pumps whose speed may vary.
        speed_range: The range of a varying speed, as shares of the curve's. Default: 0.75:1.
        pumps: Pumps to schedule: a comma list, a glob, @file or all. Default: all.
        valves: Actuated valves, or pipes, to open and close by the plan too.
        step: Pumps switch at multiples of this. Default: 1h, or less if no hourly plan saves.
        control: Switch by the clock, by tank levels, or by whichever serves best. Default: auto.
        served_tanks: For level control, the tank that each pump follows.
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
        max_switches: On and off changes of all pumps together. It lifts the default on starts.
        min_on: A pump's shortest run.
        min_off: A pump's shortest rest.
        max_power: The most that all pumps together may draw, such as 30kW.
        end_level: The least that tanks end the horizon at. Default: none for a standing policy; else start, where a
            plan can.
        check_step: Limits also hold at this hydraulic step. A schedule's default: 5min.
        outages: Times at which pumps must be off.
        sources: Limits and water prices of reservoirs.
        quality: Limits on the model's own chemical or trace.
        stations: How many pumps of a station may run at once.
        own_limits: Limits of one's own, on weighted sums.
        demand_uncertainty: Hold also when demand is off by this much.
        scenarios: Hold also in this table of scenario,time,factor.
        method: auto, pso, pso-local, ga, chaos or milp. Default: auto.
        pso: Parameters of the particle swarm.
        ga: Parameters of the genetic algorithm.
        chaos: Parameters of the chaos search.
        penalty_weight: Times the usual price of a broken limit, for pso, ga and chaos. Default: 1.
        time_limit: How long to search. Default: 60s, or 120s for slow long runs.
        max_evals: Stop after N evaluations. With a seed, the answer is repeatable.
        seed: Seed of the search. Default: 0.
        workers: Threads. Default: one for each core.
        cluster: Search on the workers of this dask scheduler.
        checkpoint: Save the search here, and go on from it if it exists.
        pareto: Find the whole trade-off, not one answer.

    Raises:
        InputError: For bad input. Its `faults` name the file, the line and the remedy.
        InfeasibleError: If no schedule keeps the limits.
    """
    return call("schedule", locals())
