"""Written by `tools/generate.py`. To change it, change the options' declarations and run that."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from epaopt.api.calling import call, open_to_study_keys

if TYPE_CHECKING:
    from epaopt.api.types import Ids, Keys, Method, Model, Path, Progress, Quantity, Table
    from epaopt.sizing.result import SizeResult


@open_to_study_keys
def size(
    model: Model | None = None,
    *,
    study: Path | None = None,
    progress: Progress | None = None,
    engine: Literal["auto", "2.2", "2.3"] | None = None,
    catalogue: Table | None = None,
    years: float | None = None,
    interest: float | None = None,
    escalation: float | None = None,
    energy_price: float | None = None,
    station_cost: float | None = None,
    pipes: Ids | None = None,
    groups: Sequence[Ids] | None = None,
    rehabilitate: bool | None = None,
    new_roughness: float | None = None,
    pipe_sets: Sequence[Keys] | None = None,
    split: bool | None = None,
    pumps: Ids | None = None,
    design_flow: Quantity | None = None,
    efficiency: float | None = None,
    pump_catalogue: Table | None = None,
    trim_cost: float | None = None,
    drive_cost: float | None = None,
    max_pumps: int | None = None,
    standby: int | None = None,
    profile: Table | None = None,
    suction_level: Quantity | None = None,
    delivery_level: Quantity | None = None,
    hours: float | None = None,
    min_pressure: Quantity | None = None,
    max_pressure: Quantity | None = None,
    min_velocity: Quantity | None = None,
    max_velocity: Quantity | None = None,
    limits: Table | None = None,
    max_headloss: Quantity | None = None,
    pipe_limits: Sequence[Keys] | None = None,
    end_level: Literal["start", "as-is", "free"] | None = None,
    sources: Sequence[Keys] | None = None,
    load_cases: Sequence[Keys] | None = None,
    surge: Keys | None = None,
    fire_flow: Quantity | None = None,
    hydrants: Ids | None = None,
    residual_pressure: Quantity | None = None,
    peak_factor: float | None = None,
    outages: Ids | None = None,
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
    trade_off: Literal["resilience", "running"] | None = None,
) -> SizeResult:
    """Pick the cheapest catalogue diameters, and write them into the model.

    A keyword that is None takes the study's value, or else its default.

    Args:
        model: The path of an .inp or .net file, or a WNTR model.
        study: A TOML file that holds any of these options. What is given directly wins over it.
        progress: Called with the share of the search that is done, and the best cost so far.
        engine: The EPANET version. The default is 2.3 where it agrees with 2.2.
        catalogue: A table of diameter_mm,cost_per_m.
        years: The design life. With it, the yearly cost is minimised.
        interest: Yearly interest, such as 0.06.
        escalation: Yearly rise of the energy price, such as 0.02.
        energy_price: Price of a kWh.
        station_cost: Capital cost of a pumping station per kW.
        pipes: Pipes to size: a comma list, a glob, @file or all. Default: all.
        groups: Lists of pipes that share one diameter.
        rehabilitate: Each pipe may be kept for nothing, replaced, or paralleled.
        new_roughness: The roughness of new pipes, as the model has it. Default: the catalogue's.
        pipe_sets: Pipes with their own catalogue, actions or relining.
        split: A pipe may be laid in two sizes, where that is cheaper.
        pumps: The parallel pumps whose head follows from the design.
        design_flow: The station's flow. Default: its duty point, or the demand.
        efficiency: The pumps' efficiency, such as 0.84. Default: the model's.
        pump_catalogue: Pump models to choose from. Without --catalogue, only the pumps change.
        trim_cost: Of trimming one of today's impellers.
        drive_cost: Of a variable-speed drive for one pump.
        max_pumps: The most pumps in parallel. Default: 8.
        standby: Spare pumps, which are priced and closed. Default: the model's, or 1 for a profile.
        profile: A table of chainage and ground level, in place of a model.
        suction_level: Of the water at a profile's start. Default: the ground.
        delivery_level: Of the water at its end. Default: the ground.
        hours: Hours of pumping a year. Default: 8760.
        min_pressure: Least pressure at junctions, such as 30m, 40psi or 2bar.
        max_pressure: Highest pressure at junctions.
        min_velocity: Least velocity in pipes, such as 0.5m/s.
        max_velocity: Highest velocity in pipes, such as 2m/s.
        limits: A table of pressure limits by node.
        max_headloss: Highest head loss along a pipe.
        pipe_limits: Limits on velocity and head loss by pipe.
        end_level: The least that tanks end at. Default: the lower of their start and where they end today.
        sources: Limits on what reservoirs give.
        load_cases: Further draws, such as fire flows.
        surge: A water hammer event that the design must stand.
        fire_flow: Drawn at each hydrant in turn, at any hour.
        hydrants: The junctions that have one. Default: all.
        residual_pressure: The least pressure during a fire or an outage. Default: 14m.
        peak_factor: The limits also hold at this multiple of each hour's demand.
        outages: Each pipe and pump, or each of these links, may be out of service at any hour.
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
        trade_off: What a trade-off sets against cost.

    Raises:
        InputError: For bad input. Its `faults` name the file, the line and the remedy.
        InfeasibleError: If no design keeps the limits.
    """
    return call("size", locals())
