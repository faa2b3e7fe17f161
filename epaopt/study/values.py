"""The kinds of value that options take."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field


class FromStudy(str):
    """Text that a study gave, which remembers the folder that its paths are relative to."""

    folder: Path


def _located(value: Any) -> Any:
    return str(value.folder / value.replace("\\", "/")) if isinstance(value, FromStudy) else value


def _each_located(value: Any) -> Any:
    """A list of one is that one, as a checkpoint knows it."""
    if not isinstance(value, list | tuple):
        return _located(value)
    return [*map(_located, value)] if len(value) > 1 else _located(value[0]) if value else None


def _price(value: Any) -> Any:
    with suppress(ValueError, TypeError):
        if isinstance(value, int | float | str) and math.isfinite(float(value)):
            return float(value)
    return _located(value)


def _listed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    return [value] if isinstance(value, str) else value


def _ids(value: Any) -> Any:
    if isinstance(value, FromStudy) and value.startswith("@"):
        return f"@{value.folder / value[1:]}"
    if isinstance(value, int | str):
        return str(value)
    return [_ids(item) for item in value] if hasattr(value, "__iter__") else value


def _quantity(value: Any) -> Any:
    if isinstance(value, bool) or not (isinstance(value, str) or hasattr(value, "__float__")):
        raise ValueError("should be a number, or text such as '30m'")
    return str(value) if isinstance(value, str) else float(value)


def by_tank(reserve: Any) -> Any:
    return reserve if isinstance(reserve, Mapping) else {"all": reserve}


def false_is_off(value: Any) -> Any:
    return "off" if value is False else value


def _output(value: Any) -> Any:
    return os.fspath(_located(value)) if isinstance(value, str | os.PathLike) else value


@dataclass(frozen=True)
class InPython:
    """The type that the public API's signatures give a kind of value. It is a name in `epaopt.api.types`."""

    name: str


Source = Annotated[Any, BeforeValidator(_located), InPython("Table")]  # a path, or what the file would be read into
Sources = Annotated[Any, BeforeValidator(_each_located), InPython("Tables")]
Price = Annotated[Any, BeforeValidator(_price), InPython("Price")]  # a number, or a tariff
Conditions = Annotated[list[str], BeforeValidator(_listed), InPython("Conditions")]
ModelInput = Annotated[Any, BeforeValidator(_located), InPython("Model")]
Output = Annotated[str, BeforeValidator(_output), InPython("Path")]
Ids = Annotated[str | list[str], BeforeValidator(_ids), InPython("Ids")]
Id = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)]
Quantity = Annotated[float | str, BeforeValidator(_quantity), InPython("Quantity")]
Money = Annotated[float, Field(ge=0)]
