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
from epaopt.results.result import ModelResult, Result, plain
from epaopt.search.budget import Progress as ProgressCallback
from epaopt.study.commands import COMMANDS, load
from epaopt.study.options import Options
from epaopt.study.origin import input_files
from epaopt.study.reading import read_options

BAD_INPUT, INFEASIBLE = 2, 3
_OWN_OUTPUTS = ("checkpoint", "commands")  # single files that only some commands write
_REPORT_BYTES = 6 * 2**20


def run_command(name: str, flags: Mapping[str, Any]) -> None:
    command = COMMANDS[name]
    given = {**flags, "json": flags["json"] or None}
    study = given.pop("study")
    with exit_codes(as_json=flags["json"]):
        options = read_options(load(command.options), given, study)
    with exit_codes(options.print_json):
        output = options.output if command.writes_model else None
        _check_outputs(options, output)
        with _progress_bar() as progress:
            result = command.solve(options, progress)
        if origin := result._origin:
            result = replace(result, _origin=replace(origin, words=_command_line(origin.command, flags)))
        written, faults = _write(result, options, output)
        if not options.print_json:
            show(Console(highlight=False), result._report(), options.verbose)
            if written:
                print(printable(f"Wrote {', '.join(written)}."))
            if command.writes_model and not output:
                print("No model was written. Name a file for it with -o.")
        faults.raise_any()
    if options.print_json:
        print(json.dumps(result.to_dict(), indent=2))


def _named_outputs(options: Options, output: str | None) -> dict[str, str]:
    """By path, the role of each single file that the command writes."""
    roles = {
        "output": output,
        "report": options.report,
        **{role: getattr(options, role, None) for role in _OWN_OUTPUTS},
    }
    return {path: role for role, path in roles.items() if path}


def _write(result: Result, options: Options, output: str | None) -> tuple[list[str], Faults]:
    """The model first. A file that cannot be written costs no other."""
    written, faults = [], Faults()
    to_spare = _named_outputs(options, output) | result._inputs
    if output and isinstance(result, ModelResult):
        with faults.gather():
            result.write_inp(output)
            written.append(output)
    if (folder := getattr(options, "front", None)) and isinstance(result, ModelResult) and result._points:
        with faults.gather():
            for point in range(len(result._points)):
                refuse_to_replace(path := make_folder(folder) / f"point_{point:03d}.inp", "front's file", to_spare)
                result.write_inp(path, point)
            written.append(folder)
    if (commands := getattr(options, "commands", None)) and hasattr(result, "write_commands"):
        with faults.gather():
            result.write_commands(commands)
            written.append(commands)
    if (folder := getattr(options, "write_days", None)) and hasattr(result, "write_day"):
        with faults.gather():
            for date in result.tables["days"].index:
                result.write_day(date, make_folder(folder) / f"{date}.inp")
            written.append(folder)
    if options.report:
        with faults.gather():
            result.write_report(options.report)
            written.append(options.report)
    if options.csv and result._origin:
        with faults.gather():
            replace(result, _origin=replace(result._origin, inputs=to_spare)).write_csv(options.csv)
            written.append(options.csv)
    return written, faults


def _check_outputs(options: Options, output: str | None) -> None:
    """Find out before the search what would fail after it, and protect the files that are read."""
    faults, others = Faults(), input_files(options)
    size = os.path.getsize(options.model) if os.path.isfile(options.model) else 0
    for role in ("output", "report", *_OWN_OUTPUTS):
        if path := output if role == "output" else getattr(options, role, None):
            with faults.gather():
                check_writable(path, _REPORT_BYTES if role == "report" else size + 2**16)
                replaceable = "model" if role == "output" else None
                refuse_to_replace(path, role, {file: name for file, name in others.items() if name != replaceable})
            others.setdefault(os.path.abspath(path), role)
    for folder in filter(None, (options.csv, getattr(options, "front", None), getattr(options, "write_days", None))):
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
