"""The options that several commands share."""

import datetime
from contextlib import suppress
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, PrivateAttr

from epaopt.base.errors import bad_input
from epaopt.base.files import PathLike
from epaopt.base.settings import (
    DECISIONS,
    LIMITS,
    OUTPUT,
    PRICES,
    RUN,
    SEARCH,
    STATION,
    Section,
    flag_word,
    option,
)
from epaopt.economics.selection import Selection, read_where
from epaopt.search.methods import MethodOptions
from epaopt.study.values import (
    Conditions,
    Id,
    Ids,
    InPython,
    ModelInput,
    Output,
    Quantity,
    Source,
    Sources,
    by_tank,
    false_is_off,
)


class Options(Section):
    """What every command takes. Only the command line acts on the output options."""

    model: ModelInput = None
    engine: Annotated[Literal["auto", "2.2", "2.3"], BeforeValidator(str)] = option(
        "auto", RUN, "auto|2.2|2.3", "The EPANET version. The default is 2.3 where it agrees with 2.2."
    )
    output: Output | None = option(None, OUTPUT, "OUT.inp", "Where to write the model with the answer in it.")
    report: Output | None = option(None, OUTPUT, "F.html", "Write a report that opens offline.")
    csv: Output | None = option(None, OUTPUT, "DIR", "Write the result's tables into this folder.")
    print_json: bool = option(False, OUTPUT, "--json", "Print one JSON object, and nothing else.", alias="json")
    verbose: bool = option(False, OUTPUT, "--verbose", "Print the tables that the short answer leaves out.")
    open: bool = option(False, OUTPUT, "--open", "Open the model, with the answer in it, in the EPANET GUI.")
    _study: PathLike | None = PrivateAttr(default=None)


class LimitOptions(Section):
    min_pressure: Quantity | None = option(
        None, LIMITS, "P", "Least pressure at junctions, such as 30m, 40psi or 2bar."
    )
    max_pressure: Quantity | None = option(None, LIMITS, "P", "Highest pressure at junctions.")
    min_velocity: Quantity | None = option(None, LIMITS, "V", "Least velocity in pipes, such as 0.5m/s.")
    max_velocity: Quantity | None = option(None, LIMITS, "V", "Highest velocity in pipes, such as 2m/s.")
    limits: Source = option(None, LIMITS, "F", "A table of pressure limits by node.")


class StandingOptions(Section):
    """The limits that a plan which is left running has by default."""

    max_starts: int | None = option(
        None, LIMITS, "N", "Starts per pump per day. Default: 4; for a standing policy, today's most if more.", ge=0
    )
    reserve: Annotated[dict[Id, Quantity], BeforeValidator(by_tank), InPython("Reserve")] = option(
        {},
        LIMITS,
        "X%",
        "Tanks stay above this share of their depth, or this level. "
        "Default for a standing policy: 30%, or today's lowest.",
    )
    max_age: Annotated[Quantity | None, BeforeValidator(false_is_off)] = option(
        None,
        LIMITS,
        "TIME|off",
        "The water's age at each customer and in each tank. Default for a standing policy: 72h, or 1.2 times today's.",
    )


class DatasheetOptions(Section):
    datasheets: Source = option(None, STATION, "F", "A table of pumps' datasheets, which replace the model's curves.")


class TariffOptions(Section):
    tariff: Sources = option(
        None,
        PRICES,
        "F",
        "One price; a table of time,price; dated market prices; or a Utility Rate Database record. "
        "Given twice, they add up. Default: the model's prices.",
    )
    start_date: datetime.date | None = option(
        None, PRICES, "YYYY-MM-DD", "The run's first day, for a tariff with dates, days or months."
    )
    price_column: str | None = option(
        None, PRICES, "NAME", "Part of the name of the column or area to take from dated prices."
    )
    price_where: Conditions = option(
        [], PRICES, "COLUMN=VALUE", "Take these rows of dated prices, such as PriceArea=DK2. It may be repeated."
    )
    price_unit: str | None = option(None, PRICES, "/MWh", "That of prices whose table states none.")
    timezone: str | None = option(None, PRICES, "ZONE", "That of the model's clock, such as Europe/Berlin.")

    def selection(self) -> Selection:
        return Selection(self.price_column, read_where(self.price_where), self.price_unit, self.timezone)


class SpeedOptions(Section):
    variable_speed: Ids | None = option(None, DECISIONS, "IDS", "Pumps whose speed may vary.")
    speed_range: str | tuple[float, float] = option(
        "0.75:1", DECISIONS, "LOW:HIGH", "The range of a varying speed, as shares of the curve's."
    )

    def speed_bounds(self) -> tuple[float, float]:
        parts = self.speed_range.split(":") if isinstance(self.speed_range, str) else self.speed_range
        with suppress(ValueError):
            low, high = map(float, parts)
            if 0 < low <= high <= 2:
                return low, high
        raise bad_input(
            f"--speed-range is '{self.speed_range}'", "Give two rising shares of full speed, such as 0.75:1"
        )


class SearchOptions(MethodOptions):
    time_limit: Quantity | None = option(
        None, SEARCH, "TIME", "How long to search. Default: 60s, or 120s for slow long runs."
    )
    max_evals: int | None = option(
        None, SEARCH, "N", "Stop after N evaluations. With a seed, the answer is repeatable.", ge=1
    )
    seed: int = option(0, SEARCH, "N", "Seed of the search. Default: 0.", ge=0)
    workers: int | None = option(None, SEARCH, "N", "Threads. Default: one for each core.", ge=1, le=1024)


class LongSearchOptions(SearchOptions):
    """For the commands whose searches are worth spreading and saving."""

    cluster: str | None = option(None, SEARCH, "ADDRESS", "Search on the workers of this dask scheduler.")
    checkpoint: Output | None = option(None, SEARCH, "F", "Save the search here, and go on from it if it exists.")
    pareto: bool = option(False, SEARCH, "--pareto/--no-pareto", "Find the whole trade-off, not one answer.")
    front: Output | None = option(
        None, OUTPUT, "DIR", "Write a model for each point of the trade-off into this folder."
    )


def outputs(options: Section, folders: bool) -> dict[str, str]:
    """By option: the paths that are given for single files to be written, or else for folders."""
    fields = {name: field for name, field in type(options).model_fields.items() if Output in get_args(field.annotation)}
    names = (name for name, field in fields.items() if (flag_word(field) == "DIR") == folders)
    return {name: path for name in names if (path := getattr(options, name))}
