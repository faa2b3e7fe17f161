"""Written by `tools/generate.py`. To change it, change the options' declarations and run that."""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING, Literal

from epaopt.api.calling import call, open_to_study_keys

if TYPE_CHECKING:
    from epaopt.api.types import Conditions, Ids, Keys, Method, Model, Path, Progress, Quantity, Reserve, Table, Tables
    from epaopt.stations.cascade.result import CascadeResult


@open_to_study_keys
def cascade(
    model: Model | None = None,
    *,
    study: Path | None = None,
    progress: Progress | None = None,
    engine: Literal["auto", "2.2", "2.3"] | None = None,
    horizon: Quantity | None = None,
    step: Quantity | None = None,
    tariff: Tables | None = None,
    start_date: date | str | None = None,
    price_column: str | None = None,
    price_where: Conditions | None = None,
    price_unit: str | None = None,
    timezone: str | None = None,
    cost_model: Literal["flow", "epanet"] | None = None,
    variable_speed: Ids | None = None,
    datasheets: Table | None = None,
    max_starts: int | None = None,
    reserve: Reserve | None = None,
    max_age: Quantity | None = None,
    min_flow: Quantity | None = None,
    max_flow: Quantity | None = None,
    end_level: Literal["start", "free"] | None = None,
    method: Method | None = None,
    pso: Keys | None = None,
    ga: Keys | None = None,
    chaos: Keys | None = None,
    penalty_weight: float | None = None,
    time_limit: Quantity | None = None,
    max_evals: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
) -> CascadeResult:
    """Plan hourly flows for stations in series, and write them as speeds.

    A keyword that is None takes the study's value, or else its default.

    Args:
        model: The path of an .inp or .net file, or a WNTR model.
        study: A TOML file that holds any of these options. What is given directly wins over it.
        progress: Called with the share of the search that is done, and the best cost so far.
        engine: The EPANET version. The default is 2.3 where it agrees with 2.2.
        horizon: Length of the run, such as 24h. Default: the model's duration.
        step: Flows change at multiples of this. Default: 1h.
        tariff: One price; a table of time,price; dated market prices; or a Utility Rate Database record. Given twice,
            they add up. Default: the model's prices.
        start_date: The run's first day, for a tariff with dates, days or months.
        price_column: Part of the name of the column or area to take from dated prices.
        price_where: Take these rows of dated prices, such as PriceArea=DK2. It may be repeated.
        price_unit: That of prices whose table states none.
        timezone: That of the model's clock, such as Europe/Berlin.
        cost_model: The cost to minimise: the flow model's, or EPANET's own. Default: flow.
        variable_speed: The pumps that have a drive, or none. Default: all.
        datasheets: A table of pumps' datasheets, which replace the model's curves.
        max_starts: Starts per pump per day. Default: 4; for a standing policy, today's most if more.
        reserve: Tanks stay above this share of their depth, or this level. Default for a standing policy: 30%, or
            today's lowest.
        max_age: The water's age at each customer and in each tank. Default for a standing policy: 72h, or 1.2 times
            today's.
        min_flow: Of a running pump. Default: its datasheet's, or where its efficiency curve starts.
        max_flow: Of a pump. Default: where its efficiency curve ends.
        end_level: The least that tanks end at. Default: start.
        method: auto, pso, pso-local, ga, chaos or milp. Default: auto.
        pso: Parameters of the particle swarm.
        ga: Parameters of the genetic algorithm.
        chaos: Parameters of the chaos search.
        penalty_weight: Times the usual price of a broken limit, for pso, ga and chaos. Default: 1.
        time_limit: How long to search. Default: 60s, or 120s for slow long runs.
        max_evals: Stop after N evaluations. With a seed, the answer is repeatable.
        seed: Seed of the search. Default: 0.
        workers: Threads. Default: one for each core.

    Raises:
        InputError: For bad input. Its `faults` name the file, the line and the remedy.
        InfeasibleError: If inflow and storage cannot meet the demand.
    """
    return call("cascade", locals())
