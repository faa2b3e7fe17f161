"""Makes each command from `flags.json`, which `tools/generate.py` writes so that `--help` needs no heavy import."""

import inspect
import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from epaopt.study.commands import COMMANDS

_TYPES = {"bool": bool, "int": int, "float": float, "str": str, "list": list[str]}


class GroupedHelp(TyperCommand):
    """Lists the flags under their headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                groups.setdefault(getattr(parameter, "rich_help_panel", None) or "Help", []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def add_commands(app: typer.Typer) -> None:
    flags = json.loads(Path(__file__).with_name("flags.json").read_text(encoding="utf-8"))
    for name, command in COMMANDS.items():
        text = f"{command.summary}\n\n\b\nExample:\n  epaopt {name} {command.example}"
        app.command(name, cls=GroupedHelp, help=text, short_help=command.summary)(_function(name, flags[name]))


def _function(name: str, flags: list[dict[str, Any]]) -> Any:
    """Typer reads a command's flags from its function's signature."""

    def run(**given: Any) -> None:
        from epaopt.cli.running import run_command

        run_command(name, given)

    text = "The model, unless the study names it."
    model = typer.Argument(metavar=COMMANDS[name].reads, help=text, show_default=False, rich_help_panel="Input")
    parameters = [_parameter("model", str, model)]
    for flag in flags:
        about = typer.Option(
            *flag["names"], metavar=flag["value"], help=flag["help"], show_default=False, rich_help_panel=flag["group"]
        )
        parameters.append(_parameter(flag["key"], _TYPES[flag["type"]], about))
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parameter(key: str, kind: Any, about: Any) -> inspect.Parameter:
    """Its default is None, so that a study's value shows through."""
    annotation = Annotated[kind | None, about]
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
