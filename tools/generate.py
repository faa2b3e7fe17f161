"""Write the typed functions, the table of flags and the reference of options, from the options' declarations.

Run `python tools/generate.py` after changing an option. A test fails while these files are out of date.
"""

import datetime
import inspect
import json
import textwrap
import types
from collections.abc import Iterator
from dataclasses import dataclass
from keyword import iskeyword
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from epaopt.base import settings
from epaopt.study.commands import COMMANDS, Command, load
from epaopt.study.values import InPython

ROOT = Path(__file__).parent.parent
WIDTH = 120
GROUPS = (
    settings.RUN, settings.NOW, settings.EVENT, settings.PRICES, settings.DECISIONS, settings.STATION, settings.LIMITS,
    settings.CASES, settings.DEVICES, settings.PIPES, settings.SEARCH, settings.OUTPUT,
)  # fmt: skip
API_TYPES = (
    "Answer",
    "Clock",
    "Conditions",
    "Ids",
    "Keys",
    "Levels",
    "Method",
    "Model",
    "Path",
    "Price",
    "Progress",
    "Quantity",
    "Reserve",
    "Table",
    "Tables",
)
REPEATED = ("Conditions", "Tables")  # types whose flags may be given several times
STUDY_HELP = "A TOML file that holds any of these options. What is given directly wins over it."
PROGRESS_HELP = "Called with the share of the search that is done, and the best cost so far."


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
        options.append(Option(field.alias or name, field=field, **field.json_schema_extra))
    return sorted(options, key=lambda option: GROUPS.index(option.group))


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


def _types_import(kinds: list[str]) -> str:
    """On one line if it fits, as ruff wants it."""
    start = "    from epaopt.api.types import "
    line = start + ", ".join(kinds)
    wrapped = "\n".join([f"{start}(", *(f"        {kind}," for kind in kinds), "    )"])
    return line if len(line) <= WIDTH else wrapped


def api_module(name: str, command: Command) -> str:
    keywords = [("study", "Path", STUDY_HELP)]
    keywords += [("progress", "Progress", PROGRESS_HELP)] if command.searches else []
    keywords += [(o.keyword, o.python_type, o.help) for o in options_of(command) if o.group != settings.OUTPUT]
    model_type, model_help = "Model", "The path of an .inp file, or a WNTR model."
    if "csv" in command.reads:
        model_type, model_help = "Model | Table", "A table of pumps, the path of an .inp file, or a WNTR model."
    raises = [("InputError", "For bad input. Its `faults` name the file, the line and the remedy.")]
    raises += [("InfeasibleError", f"If {command.infeasible_if}.")] if command.infeasible_if else []
    home, result = command.result.split(":")
    used = " ".join([model_type, *(kind for _, kind, _ in keywords)]).replace("[", " ").replace("]", " ").split()
    containers = [kind for kind in ("Mapping", "Sequence") if kind in used]
    lines = [
        '"""Written by `tools/generate.py`. To change it, change the options\' declarations and run that."""',
        "",
        "from __future__ import annotations",
        "",
        *([f"from collections.abc import {', '.join(containers)}"] if containers else []),
        *(["from datetime import date"] if "date" in used else []),
        "from typing import TYPE_CHECKING, Literal",
        "",
        "from epaopt.api.calling import call, open_to_study_keys",
        "",
        "if TYPE_CHECKING:",
        _types_import([kind for kind in API_TYPES if kind in used]),
        f"    from epaopt.{home} import {result}",
        "",
        "",
        "@open_to_study_keys",
        f"def {name}(",
        f"    model: {model_type} | None = None,",
        "    *,",
        *(f"    {key}: {kind} | None = None," for key, kind, _ in keywords),
        f") -> {result}:",
        f'    """{command.summary}',
        "",
        "    A keyword that is None takes the study's value, or else its default.",
        "",
        "    Args:",
        *(entry(key, text) for key, _, text in [("model", model_type, model_help), *keywords]),
        "",
        "    Raises:",
        *(entry(error, text) for error, text in raises),
        '    """',
        f'    return call("{name}", locals())',
    ]
    return "\n".join(lines) + "\n"


def entry(key: str, text: str) -> str:
    return textwrap.fill(f"{key}: {text}", WIDTH, initial_indent=" " * 8, subsequent_indent=" " * 12)


def flags_of(command: Command) -> Iterator[dict[str, Any]]:
    yield {"key": "study", "names": ["--study"], "value": "F.toml", "type": "str", "group": "Input", "help": STUDY_HELP}
    for option in options_of(command):
        if option.flag:
            kind = option.python_type if option.python_type in ("bool", "int", "float") else "str"
            kind = "list" if option.python_type in REPEATED else kind
            about = {"value": option.value, "type": kind, "group": option.group, "help": option.help}
            yield {"key": option.keyword, "names": option.switches, **about}


def flag_table() -> str:
    """JSON, with one flag on each line."""
    blocks = []
    for name, command in COMMANDS.items():
        rows = ",\n".join(f"    {json.dumps(flag)}" for flag in flags_of(command))
        blocks.append(f'  "{name}": [\n{rows}\n  ]')
    return "{\n" + ",\n".join(blocks) + "\n}\n"


def reference() -> str:
    lines = [
        "# Options",
        "",
        "<!-- Written by tools/generate.py. -->",
        "",
        "An option is a flag on the command line, a key in a [study](tables.md) and a keyword in [Python](api.md).",
        "Those without a flag are lists or tables, and their keys are [at the end](#tables-in-a-study).",
        "Numbers take [units](command-line.md).",
    ]
    sections: dict[str, type[BaseModel]] = {}
    for name, command in COMMANDS.items():
        lines += ["", f"## {name}", "", command.summary, "", "| Group | Key | Flag | Meaning |", "|---|---|---|---|"]
        for option in options_of(command):
            flag = f"`{' '.join(filter(None, [option.switches[0], option.value]))}`" if option.flag else ""
            lines.append(row(option.group, f"`{option.key}`", flag, option.help))
            for section in sections_in(option.field.annotation):
                sections[option.key] = section
    lines += ["", "## Tables in a study", "", "| Table | Keys, with their defaults | Notes |", "|---|---|---|"]
    for key, section in sections.items():
        notes = " ".join(inspect.cleandoc(section.__doc__ or "").split())
        lines.append(row(f"`{key}`", ", ".join(keys_of(section)), notes))
    return "\n".join(lines) + "\n"


def sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from sections_in(part)


def keys_of(section: type[BaseModel]) -> Iterator[str]:
    for name, field in section.model_fields.items():
        key = f"`{field.alias or name}`"
        if field.is_required():
            yield f"{key} (needed)"
        elif not field.json_schema_extra:  # else it is a command's option, and listed there
            yield f"{key} ({field.default})" if isinstance(field.default, str | int | float | tuple) else key


def row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def generated() -> dict[Path, str]:
    files = {ROOT / "epaopt/api" / f"{name}.py": api_module(name, command) for name, command in COMMANDS.items()}
    return files | {ROOT / "epaopt/cli/flags.json": flag_table(), ROOT / "docs/options.md": reference()}


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8", newline="\n")
