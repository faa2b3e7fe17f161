"""The kinds of value that options take."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field


class FromStudy(str):
    """Text that a study gave, which remembers the folder that its paths are relative to."""

    folder: Path


def _located(value: Any) -> Any:
    return str(value.folder / value.replace("\\", "/")) if isinstance(value, FromStudy) else value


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


def _output(value: Any) -> Any:
    return os.fspath(_located(value)) if isinstance(value, str | os.PathLike) else value


@dataclass(frozen=True)
class InPython:
    """The type that the public API's signatures give a kind of value. It is a name in `epaopt.api.types`."""

    name: str


Source = Annotated[Any, BeforeValidator(_located), InPython("Table")]  # a path, or what the file would be read into
ModelInput = Annotated[Any, BeforeValidator(_located), InPython("Model")]
Output = Annotated[str, BeforeValidator(_output), InPython("Path")]
Ids = Annotated[str | list[str], BeforeValidator(_ids), InPython("Ids")]
Id = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)]
Quantity = Annotated[float | str, BeforeValidator(_quantity), InPython("Quantity")]
Money = Annotated[float, Field(ge=0)]
