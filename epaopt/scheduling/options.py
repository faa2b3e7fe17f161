"""What `check` and `schedule` can be asked."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, FiniteFloat, PrivateAttr

from epaopt.base.settings import (
    CASES,
    DECISIONS,
    LIMITS,
    NOW,
    OUTPUT,
    PRICES,
    RUN,
    Section,
    option,
)
from epaopt.study.options import LimitOptions, LongSearchOptions, Options, SpeedOptions, StandingOptions, TariffOptions
from epaopt.study.values import (
    Conditions,
    Id,
    Ids,
    InPython,
    Money,
    Output,
    Price,
    Quantity,
    Source,
    Sources,
    false_is_off,
)


class Outage(Section):
    """Pumps that must be off between two times into the run."""

    pumps: Ids
    start: Quantity = Field(default=0.0, alias="from")
    end: Quantity | None = Field(default=None, alias="to")


class SourceOptions(Section):
    """A reservoir's limits and price. Volumes are net, over the whole run, and negative for one that takes water in.

    `max_flow_change` is the most by which its flow may change within an hour.
    """

    node: Id
    min_volume: Quantity | None = None
    max_volume: Quantity | None = None
    min_flow: Quantity | None = None
    max_flow: Quantity | None = None
    max_flow_change: Quantity | None = None
    cost_per_m3: Money = 0.0


class QualityOptions(Section):
    """The range of the model's chemical or trace at some `nodes`, or else at each customer."""

    nodes: Ids | None = None
    min: Quantity | None = None
    max: Quantity | None = None


class StationOptions(Section):
    """Pumps of which only so many may run at once."""

    pumps: Ids
    max_running: int = Field(ge=0)


class OwnLimit(Section):
    """A weighted sum that stays between `least` and `most` in every step. The `weights` are by ID.

    The `quantity` is the `level` of tanks, the `supply` of reservoirs, or the `power` or the number `running` of pumps.
    """

    name: str
    quantity: Literal["level", "supply", "power", "running"]
    weights: dict[Id, FiniteFloat] = Field(min_length=1)
    least: Quantity | None = None
    most: Quantity | None = None


class OwnCost(Section):
    """`prices` are by ID: of an hour of a pump's `running`, a kWh of its `power`, or a m³ of a source's `supply`."""

    quantity: Literal["running", "power", "supply"]
    prices: dict[Id, FiniteFloat] = Field(min_length=1)


class DemandChargeOptions(Section):
    """A price for each kW of a month's peak between two clock times, on some `days` and `months` or on all."""

    per_kw: Money
    name: str | None = None
    start: Quantity = Field(default=0.0, alias="from")
    end: Quantity = Field(default=0.0, alias="to")
    days: str = "all"
    months: str = "all"
    peak_so_far: Money | None = None


class MeterOptions(Section):
    """Pumps that are billed together. Its keys are as the options of the same names, which they replace."""

    pumps: Ids
    name: str | None = None
    tariff: Sources = None
    price_column: str | None = None
    price_where: Conditions = Field(default_factory=list)
    solar: Source = None
    other_load: Source = None
    export_price: Price = None
    demand_charges: list[DemandChargeOptions] = Field(default_factory=list)
    peak_so_far: Money | None = None
    past_peak: Money | None = None


class ScheduleOptions(Options, LimitOptions, StandingOptions, LongSearchOptions, SpeedOptions, TariffOptions):
    """`check` takes these too, so that one study serves both."""

    demand_charge: Money | None = option(None, PRICES, "X", "Cost per kW of peak power. Default: the model's.")
    start_cost: Money = option(0.0, PRICES, "X", "Cost of each pump start.")
    leakage_cost_per_m3: Money = option(0.0, PRICES, None, "Cost of water that is lost through emitters and pipes.")
    own_costs: list[OwnCost] = option([], PRICES, None, "Costs of one's own, such as wear by the hour.")
    carbon: Source = option(None, PRICES, "F", "A table of time,carbon_g_per_kwh, reported beside cost.")
    horizon: Quantity | None = option(
        None, RUN, "TIME", "Length of the run, such as 24h. Default: the model's duration."
    )
    pumps: Ids = option("all", DECISIONS, "IDS", "Pumps to schedule: a comma list, a glob, @file or all.")
    valves: Ids | None = option(None, DECISIONS, "IDS", "Actuated valves, or pipes, to open and close by the plan too.")
    step: Quantity = option(
        "1h", DECISIONS, "TIME", "Pumps switch at multiples of this. Default: 1h, or less if no hourly plan saves."
    )
    control: Literal["auto", "time", "level"] = option(
        "auto", DECISIONS, "auto|time|level", "Switch by the clock, by tank levels, or by whichever serves best."
    )
    served_tanks: dict[Id, Id] = option({}, DECISIONS, None, "For level control, the tank that each pump follows.")
    max_switches: int | None = option(
        None, LIMITS, "N", "On and off changes of all pumps together. It lifts the default on starts.", ge=0
    )
    min_on: Quantity = option(0.0, LIMITS, "TIME", "A pump's shortest run.")
    min_off: Quantity = option(0.0, LIMITS, "TIME", "A pump's shortest rest.")
    max_power: Quantity | None = option(None, LIMITS, "KW", "The most that all pumps together may draw, such as 30kW.")
    end_level: Literal["start", "as-is", "free"] = option(
        "start",
        LIMITS,
        "start|as-is|free",
        "The least that tanks end the horizon at. Default: none for a standing policy; else start, where a plan can.",
    )
    check_step: Annotated[Quantity, BeforeValidator(false_is_off)] = option(
        "5min", LIMITS, "TIME|off", "Limits also hold at this hydraulic step. A schedule's default: 5min."
    )
    outages: list[Outage] = option([], LIMITS, None, "Times at which pumps must be off.")
    sources: list[SourceOptions] = option([], LIMITS, None, "Limits and water prices of reservoirs.")
    quality: list[QualityOptions] = option([], LIMITS, None, "Limits on the model's own chemical or trace.")
    stations: list[StationOptions] = option([], LIMITS, None, "How many pumps of a station may run at once.")
    own_limits: list[OwnLimit] = option([], LIMITS, None, "Limits of one's own, on weighted sums.")
    demand_uncertainty: Quantity | None = option(None, CASES, "X%", "Hold also when demand is off by this much.")
    scenarios: Source = option(None, CASES, "F", "Hold also in this table of scenario,time,factor.")
    meters: list[MeterOptions] = option([], PRICES, None, "Pumps with a tariff or demand charges of their own.")
    peak_so_far: Money = option(
        0.0, PRICES, "KW", "The peak that is set already this month. What a run adds to it is charged in full."
    )
    past_peak: Money = option(0.0, PRICES, "KW", "The highest peak of the months before, for a rate with a ratchet.")
    solar: Source = option(None, PRICES, "F", "A table of time,kw: what panels on the pumps' meter make.")
    other_load: Source = option(None, PRICES, "F", "A table of time,kw: what else draws on the pumps' meter.")
    export_price: Price = option(None, PRICES, "X", "What a kWh of surplus sells for, or a table of that. Default: 0.")
    start_time: Annotated[Any, InPython("Clock")] = option(
        None, NOW, "14:00", "The clock time at which the run starts. Default: the model's."
    )
    levels: Annotated[Source, InPython("Levels")] = option(
        None, NOW, "F", "A table of tank,level_m: where the tanks stand."
    )
    running: Ids | None = option(None, NOW, "IDS", "The pumps that run now, or none.")
    starts_made: dict[Id, Annotated[int, Field(ge=0)]] = option(
        {}, NOW, None, "By pump, the starts made since midnight."
    )
    time_in_state: dict[Id, Quantity] = option({}, NOW, None, "By pump, how long it has been running, or resting.")
    warm_start: Annotated[Source, InPython("Answer")] = option(
        None, NOW, "F.inp", "An earlier answer, from which the search starts."
    )
    commands: Output | None = option(None, OUTPUT, "F.csv", "Write the timestamped pump commands.")
    # For a day of a backtest: its first day; by charge, the peak since then and the days left; the levels to end at
    _first_day: datetime.date | None = PrivateAttr(default=None)
    _peaks: dict[str, float] = PrivateAttr(default_factory=dict)
    _days_left: dict[str, int] = PrivateAttr(default_factory=dict)
    _aims: list[float] | None = PrivateAttr(default=None)
