"""What all commands do alike: read options, show progress, write files, print, and turn errors into exit codes."""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from epaopt.base.compiled import when_compiling
from epaopt.base.errors import EpaoptError, Faults, InfeasibleError, InputError, bad_input
from epaopt.base.files import check_writable, make_folder, refuse_to_replace
from epaopt.base.text import printable
from epaopt.report.layout import money
from epaopt.report.terminal import show
from epaopt.results.result import Result, plain
from epaopt.search.budget import Progress as ProgressCallback
from epaopt.study.commands import COMMANDS, load
from epaopt.study.options import Options, outputs
from epaopt.study.origin import input_files
from epaopt.study.reading import read_options

BAD_INPUT, INFEASIBLE = 2, 3
_REPORT_BYTES = 6 * 2**20


def run_command(name: str, flags: Mapping[str, Any]) -> None:
    command = COMMANDS[name]
    given = {**flags, "json": flags["json"] or None}
    study = given.pop("study")
    with exit_codes(as_json=flags["json"]):
        options = read_options(load(command.options), given, study)
    with exit_codes(options.print_json):
        files = outputs(options, folders=False)
        files = {name: path for name, path in files.items() if name != "output" or command.writes_model}
        _check_outputs(options, files)
        with _progress_bar() as progress:
            result = command.solve(options, progress)
        if origin := result._origin:
            result = replace(result, _origin=replace(origin, words=_command_line(origin.command, flags)))
        written, faults = _write(result, options, files)
        if not options.print_json:
            show(Console(highlight=False), result._report(), options.verbose)
            if written:
                print(printable(f"Wrote {', '.join(written)}."))
            if command.writes_model and not options.output:
                print("No model was written. Name a file for it with -o.")
        faults.raise_any()
    if options.print_json:
        print(json.dumps(result.to_dict(), indent=2))


def _write(result: Result, options: Options, files: dict[str, str]) -> tuple[list[str], Faults]:
    """The model first. A file that cannot be written costs no other."""
    written, faults, paths = [], Faults(), files | outputs(options, folders=True)
    to_spare = {path: name for name, path in files.items()} | result._inputs
    sparing = replace(result, _origin=result._origin and replace(result._origin, inputs=to_spare))
    for name, path in paths.items():
        if write := (result if name in files else sparing)._writers().get(name):
            with faults.gather():
                write(path)
                written.append(path)
    return written, faults


def _check_outputs(options: Options, files: dict[str, str]) -> None:
    """Find out before the search what would fail after it, and protect the files that are read."""
    faults, others = Faults(), input_files(options)
    size = os.path.getsize(options.model) if os.path.isfile(options.model) else 0
    for role, path in files.items():
        with faults.gather():
            check_writable(path, _REPORT_BYTES if role == "report" else size + 2**16)
            replaceable = "model" if role == "output" else None
            refuse_to_replace(path, role, {file: name for file, name in others.items() if name != replaceable})
        others.setdefault(os.path.abspath(path), role)
    for folder in outputs(options, folders=True).values():
        with faults.gather():
            nearest = next(path for path in (Path(folder), *Path(folder).absolute().parents) if path.exists())
            check_writable(make_folder(nearest) / ".epaopt")
    faults.raise_any()


def _command_line(command: str, flags: Mapping[str, Any]) -> tuple[str, ...]:
    words = ["epaopt", command, *filter(None, [flags["model"]])]
    for name, value in {"study": None, **flags}.items():
        flag = f"--{name.removesuffix('_').replace('_', '-')}"
        if value is False and name != "json":
            words.append("--settled" if name == "from_rest" else f"--no-{flag[2:]}")
        elif name != "model" and value is not None and value is not False:
            words += [flag] if value is True else [flag, str(value)]
    return tuple(words)


@contextmanager
def exit_codes(as_json: bool | None = False) -> Iterator[None]:
    try:
        try:
            yield
        except MemoryError:
            raise bad_input(
                "the memory has run out", "Shorten the run, lengthen its steps, or use fewer --workers"
            ) from None
    except EpaoptError as error:
        infeasible = isinstance(error, InfeasibleError)
        warnings = getattr(error, "warnings", ())
        print(printable("\n".join([f"Error: {error}", *(f"Note: {note}" for note in warnings)])), file=sys.stderr)
        if as_json:
            faults = [asdict(fault) for fault in error.faults] if isinstance(error, InputError) else []
            content = {"feasible": False, "violations": getattr(error, "violations", ()), "warnings": warnings}
            print(json.dumps(plain(content | {"error": str(error), "faults": faults}), indent=2))
        raise typer.Exit(INFEASIBLE if infeasible else BAD_INPUT) from None


@contextmanager
def _progress_bar() -> Iterator[ProgressCallback]:
    """On a terminal only. It appears with the first report, so commands without a search show none."""
    console = Console(stderr=True, force_terminal=None if sys.stderr.isatty() else False)
    columns = TextColumn("Searching"), BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)

    def report(share: float, best: float | None) -> None:
        if not bar.task_ids:
            bar.start()
            bar.add_task("", total=1)
        text = "nothing feasible yet" if best is None else f"best so far {money(best)}"
        bar.update(bar.task_ids[0], completed=share, description=text)

    try:
        with when_compiling(lambda: print("Compiling for this machine; this happens once.", file=sys.stderr)):
            yield report
    finally:
        if bar.task_ids and not bar.disable:
            bar.stop()
