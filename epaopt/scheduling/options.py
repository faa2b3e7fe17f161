"""What `check` and `schedule` can be asked."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from epaopt.study import Ids, LimitOptions, Money, Options, Quantity, SearchOptions, TariffOptions


class ScheduleOptions(Options, LimitOptions, SearchOptions, TariffOptions):
    """`check` takes these too, so that one study serves both."""

    demand_charge: Money | None = None
    start_cost: Money = 0.0
    pumps: Ids = "all"
    horizon: Quantity | None = None
    step: Quantity = "1h"
    max_starts: int | None = Field(default=None, ge=0)
    max_switches: int | None = Field(default=None, ge=0)
    min_on: Quantity = 0.0
    min_off: Quantity = 0.0
    end_level: Literal["start", "as-is", "free"] = "start"
    check_step: Annotated[Quantity, BeforeValidator(lambda value: "off" if value is False else value)] = "5min"
