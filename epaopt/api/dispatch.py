"""Written by `tools/generate.py`. To change it, change the options' declarations and run that."""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING, Literal

from epaopt.api.calling import call, open_to_study_keys

if TYPE_CHECKING:
    from epaopt.api.types import Conditions, Ids, Keys, Method, Model, Path, Progress, Quantity, Table, Tables
    from epaopt.stations.dispatch.api import DispatchResult


@open_to_study_keys
def dispatch(
    model: Model | Table | None = None,
    *,
    study: Path | None = None,
    progress: Progress | None = None,
    engine: Literal["auto", "2.2", "2.3"] | None = None,
    tariff: Tables | None = None,
    start_date: date | str | None = None,
    price_column: str | None = None,
    price_where: Conditions | None = None,
    price_unit: str | None = None,
    timezone: str | None = None,
    variable_speed: Ids | None = None,
    speed_range: str | tuple[float, float] | None = None,
    throttle: bool | None = None,
    pumps: Ids | None = None,
    flow: Quantity | None = None,
    head: Quantity | None = None,
    duty: Table | None = None,
    npsh_available: Quantity | None = None,
    method: Method | None = None,
    pso: Keys | None = None,
    ga: Keys | None = None,
    chaos: Keys | None = None,
    penalty_weight: float | None = None,
    time_limit: Quantity | None = None,
    max_evals: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
) -> DispatchResult:
    """Choose a station's pumps and speeds for a duty, at least power.

    A keyword that is None takes the study's value, or else its default.

    Args:
        model: A table of pumps, the path of an .inp or .net file, or a WNTR model.
        study: A TOML file that holds any of these options. What is given directly wins over it.
        progress: Called with the share of the search that is done, and the best cost so far.
        engine: The EPANET version. The default is 2.3 where it agrees with 2.2.
        tariff: One price; a table of time,price; dated market prices; or a Utility Rate Database record. Given twice,
            they add up. Default: the model's prices.
        start_date: The run's first day, for a tariff with dates, days or months.
        price_column: Part of the name of the column or area to take from dated prices.
        price_where: Take these rows of dated prices, such as PriceArea=DK2. It may be repeated.
        price_unit: That of prices whose table states none.
        timezone: That of the model's clock, such as Europe/Berlin.
        variable_speed: Pumps whose speed may vary.
        speed_range: The range of a varying speed, as shares of the curve's. Default: 0.75:1.
        throttle: A valve may hold the flow down. Default: if no speed varies.
        pumps: Which pumps make up the station. Default: all.
        flow: The duty's flow, such as 3.9m3/s. A station table's own unit is m3/h.
        head: The duty's head, such as 64m.
        duty: A table of duty periods, or a dated log, in place of one flow and head.
        npsh_available: Keeps pumps to the flows at which they require no more.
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
        InfeasibleError: If the station cannot meet the duty.
    """
    return call("dispatch", locals())
