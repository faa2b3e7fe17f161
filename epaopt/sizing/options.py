"""What `size` can be asked."""

from typing import Literal

from epaopt.base.settings import (
    CASES,
    DECISIONS,
    PRICES,
    SEARCH,
    STATION,
    Section,
    option,
)
from epaopt.hammer.options import Protection
from epaopt.study.options import LimitOptions, LongSearchOptions, Options
from epaopt.study.values import Id, Ids, Money, Quantity, Source


class LoadCase(Section):
    """A further draw, such as a fire flow. By default it comes at the time of the highest demand."""

    node: Id
    flow: Quantity
    residual_pressure: Quantity
    time: Quantity | None = None


class SurgeLimits(Protection):
    """An event that the design must stand, with the keys of `protect`.

    A vessel costs `vessel_cost` for each m³, and `vessel_fixed_cost` for being there.
    """

    vessel_cost: Money
    vessel_fixed_cost: Money = 0.0


class SizeOptions(Options, LimitOptions, LongSearchOptions):
    catalogue: Source = option(None, PRICES, "F", "A table of diameter_mm,cost_per_m.")
    pipes: Ids = option("all", DECISIONS, "IDS", "Pipes to size: a comma list, a glob, @file or all.")
    groups: list[Ids] = option([], DECISIONS, None, "Lists of pipes that share one diameter.")
    load_cases: list[LoadCase] = option([], CASES, None, "Further draws, such as fire flows.")
    surge: SurgeLimits | None = option(None, CASES, None, "A water hammer event that the design must stand.")
    pumps: Ids | None = option(None, STATION, "IDS", "The parallel pumps whose head follows from the design.")
    design_flow: Quantity | None = option(
        None, STATION, "Q", "The station's flow. Default: its duty point, or the demand."
    )
    efficiency: float | None = option(
        None, STATION, "X", "The pumps' efficiency, such as 0.84. Default: the model's.", gt=0, le=100
    )
    pump_catalogue: Source = option(None, STATION, "F", "A table of pump models to choose from.")
    max_pumps: int = option(8, STATION, "N", "The most pumps in parallel.", ge=1, le=50)
    hours: float = option(8760.0, STATION, "N", "Hours of pumping a year.", ge=0, le=8784)
    years: float | None = option(
        None, PRICES, "N", "The design life. With it, the yearly cost is minimised.", gt=0, le=500
    )
    interest: float = option(0.0, PRICES, "X", "Yearly interest, such as 0.06.", ge=0, le=1)
    escalation: float = option(0.0, PRICES, "X", "Yearly rise of the energy price, such as 0.02.", gt=-1, le=1)
    energy_price: Money = option(0.0, PRICES, "X", "Price of a kWh.")
    station_cost: Money = option(0.0, PRICES, "X", "Capital cost of a pumping station per kW.")
    trade_off: Literal["resilience", "running"] | None = option(
        None, SEARCH, "resilience|running", "What a trade-off sets against cost."
    )
