"""The command line. Each command parses its flags, calls the API and prints; heavy imports wait until it runs."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from epaopt.cli.commands import add_commands
from epaopt.cli.examples import examples
from epaopt.cli.serve import serve

_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
add_commands(app)
app.command()(examples)
app.command()(serve)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"epaopt {version('epaopt')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Cheaper pump schedules and pipe sizes for EPANET models, written back into the same file.

    Exit codes: 0 done, 2 bad input, 3 no feasible answer.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console's code page may lack an ID's script
    # The libraries bring a million objects that are never garbage. To search them takes a tenth of a short command.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    app(prog_name="epaopt")
