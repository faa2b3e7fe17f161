"""The kinds of value that the public functions take. Only type checkers and editors import this."""

import datetime
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from pandas import DataFrame, Series
from wntr.network import WaterNetworkModel

from epaopt.scheduling.answer.result import ScheduleResult
from epaopt.search.space import SearchSpace

Path: TypeAlias = str | os.PathLike[str]


class EpytModel(Protocol):
    def saveInputFile(self, *argv: str) -> Any: ...


Model: TypeAlias = Path | WaterNetworkModel | EpytModel
Table: TypeAlias = Path | DataFrame | Series
Tables: TypeAlias = float | Table | Sequence[float | Table]
Price: TypeAlias = float | Table
Conditions: TypeAlias = str | Sequence[str] | Mapping[str, str]  # each "COLUMN=VALUE", or values by column
Quantity: TypeAlias = float | str  # a number in the model's units, or text with its unit, such as "30m"
Ids: TypeAlias = str | int | Iterable[str | int]  # IDs, a comma list, a glob, "@file" or "all"
Keys: TypeAlias = Mapping[str, Any]  # what a study has as a table
Reserve: TypeAlias = Quantity | Mapping[str, Quantity]
Clock: TypeAlias = str | datetime.time
Levels: TypeAlias = Table | Mapping[str, float]
Answer: TypeAlias = Path | ScheduleResult
Method: TypeAlias = str | Callable[[SearchSpace], object]
Progress: TypeAlias = Callable[[float, float | None], None]
