"""What `check` and `schedule` can be asked."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from epaopt.study import (
    Id,
    Ids,
    LimitOptions,
    LongSearchOptions,
    Money,
    Options,
    Quantity,
    Section,
    Source,
    SpeedOptions,
    TariffOptions,
)


class Outage(Section):
    """Pumps that must be off between two times into the run."""

    pumps: Ids
    start: Quantity = Field(default=0.0, alias="from")
    end: Quantity | None = Field(default=None, alias="to")


class SourceOptions(Section):
    """A reservoir's limits and price. Volumes are net, over the whole run, and negative for one that takes water in."""

    node: Id
    min_volume: Quantity | None = None
    max_volume: Quantity | None = None
    max_flow: Quantity | None = None
    cost_per_m3: Money = 0.0


def _by_tank(reserve: Any) -> Any:
    return reserve if isinstance(reserve, Mapping) else {"all": reserve}


class ScheduleOptions(Options, LimitOptions, LongSearchOptions, SpeedOptions, TariffOptions):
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
    control: Literal["time", "level"] = "time"
    served_tanks: dict[Id, Id] = Field(default_factory=dict)
    outages: list[Outage] = Field(default_factory=list)
    reserve: Annotated[dict[Id, Quantity], BeforeValidator(_by_tank)] = Field(default_factory=dict)
    sources: list[SourceOptions] = Field(default_factory=list)
    carbon: Source = None
    demand_uncertainty: Quantity | None = None
    scenarios: Source = None
