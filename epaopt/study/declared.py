"""A command's options as they are declared. Its flags, keywords, reference and form are made from these."""

import datetime
import json
import types
from dataclasses import dataclass
from keyword import iskeyword
from typing import Annotated, Any, Literal, Union, cast, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from epaopt.base import settings
from epaopt.study.commands import Command, load
from epaopt.study.values import InPython

_GROUPS = (
    settings.RUN, settings.NOW, settings.EVENT, settings.PRICES, settings.DECISIONS, settings.STATION, settings.LIMITS,
    settings.CASES, settings.DEVICES, settings.PIPES, settings.SEARCH, settings.OUTPUT,
)  # fmt: skip


@dataclass(frozen=True)
class Option:
    key: str
    group: str
    flag: str | None
    field: FieldInfo

    @property
    def keyword(self) -> str:
        return f"{self.key}_" if iskeyword(self.key) else self.key

    @property
    def help(self) -> str:
        text, default = self.field.description or "", self.field.default
        if "default" in text.lower() or not default or not isinstance(default, str | int | float):
            return text
        return f"{text} Default: {default:g}." if isinstance(default, float) else f"{text} Default: {default}."

    @property
    def python_type(self) -> str:
        if self.key == "method":
            return "Method"
        return python_type(Annotated[self.field.annotation, None, *self.field.metadata])

    @property
    def switches(self) -> list[str]:
        if self.flag and self.flag.startswith("--"):
            return [self.flag]
        return [f"--{self.key.replace('_', '-')}", *(["-o"] if self.key == "output" else [])]

    @property
    def value(self) -> str | None:
        return None if self.python_type == "bool" else self.flag


def options_of(command: Command) -> list[Option]:
    options = []
    for name, field in load(command.options).model_fields.items():
        if (
            name == "model"
            or name in command.unused
            or (name == "output" and not (command.writes_model or command.writes_study))
        ):
            continue
        options.append(Option(field.alias or name, field=field, **cast(dict[str, Any], field.json_schema_extra)))
    return sorted(options, key=lambda option: _GROUPS.index(option.group))


def python_type(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return next((mark.name for mark in reversed(parts[1:]) if isinstance(mark, InPython)), None) or python_type(
            parts[0]
        )
    if origin in (Union, types.UnionType):
        return " | ".join(dict.fromkeys(python_type(part) for part in parts if part is not types.NoneType))
    if origin is Literal:
        return f"Literal[{', '.join(map(json.dumps, parts))}]"
    if origin in (list, tuple, dict):
        container = {list: "Sequence", tuple: "tuple", dict: "Mapping"}[origin]
        return f"{container}[{', '.join(map(python_type, parts))}]"
    if annotation is datetime.date:
        return "date | str"
    return "Keys" if issubclass(annotation, BaseModel) else annotation.__name__
