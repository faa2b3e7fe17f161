"""Write the typed functions, the table of flags and the reference of options, from the options' declarations.

Run `python tools/generate.py` after changing an option. A test fails while these files are out of date.
"""

import inspect
import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from epaopt.base import settings
from epaopt.study.commands import COMMANDS, Command
from epaopt.study.declared import options_of

ROOT = Path(__file__).parent.parent
WIDTH = 120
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
    model_type, model_help = "Model", "The path of an .inp or .net file, or a WNTR model."
    if "csv" in command.reads:
        model_type, model_help = "Model | Table", "A table of pumps, the path of an .inp or .net file, or a WNTR model."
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
