"""What `size` can be asked."""

from typing import Literal

from pydantic import Field

from epaopt.study import Id, Ids, LimitOptions, LongSearchOptions, Money, Options, Quantity, Section, Source


class LoadCase(Section):
    """A further draw, such as a fire flow. By default it comes at the time of the highest demand."""

    node: Id
    flow: Quantity
    residual_pressure: Quantity
    time: Quantity | None = None


class SizeOptions(Options, LimitOptions, LongSearchOptions):
    catalogue: Source = None
    pipes: Ids = "all"
    groups: list[Ids] = Field(default_factory=list)
    load_cases: list[LoadCase] = Field(default_factory=list)
    pumps: Ids | None = None
    design_flow: Quantity | None = None
    efficiency: float | None = Field(default=None, gt=0, le=100)
    pump_catalogue: Source = None
    trade_off: Literal["resilience", "running"] | None = None
    max_pumps: int = Field(default=8, ge=1, le=50)
    years: float | None = Field(default=None, gt=0, le=500)
    interest: float = Field(default=0.0, ge=0, le=1)
    escalation: float = Field(default=0.0, gt=-1, le=1)
    energy_price: Money = 0.0
    hours: float = Field(default=8760.0, ge=0, le=8784)
    station_cost: Money = 0.0
