"""What all commands do alike: read options, show progress, write files, print, and turn errors into exit codes."""

import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from typing import Any, TextIO

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from epaopt.base.compiled import when_compiling
from epaopt.base.epanet_gui import open_in_epanet
from epaopt.base.errors import EpaoptError, Fault, InfeasibleError, InputError, bad_input
from epaopt.base.notes import gathered_notes
from epaopt.base.text import printable
from epaopt.cli.outputs import Delivery, check_opening, check_outputs
from epaopt.report.layout import money
from epaopt.report.terminal import show
from epaopt.results.result import plain
from epaopt.search.budget import Progress as ProgressCallback
from epaopt.search.interrupts import handling_signals
from epaopt.study.commands import COMMANDS, Command, load
from epaopt.study.options import outputs
from epaopt.study.reading import read_options

BAD_INPUT, INFEASIBLE = 2, 3


def run_command(name: str, flags: Mapping[str, Any]) -> None:
    command = COMMANDS[name]
    given = {**flags, "json": flags["json"] or None}
    study = given.pop("study")
    with exit_codes(as_json=flags["json"]):
        options = read_options(load(command.options), given, study)
    with handling_signals() as interruption:
        with exit_codes(options.print_json):
            files = outputs(options, folders=False)
            if not _is_its_output(command, options.output, flags):
                files.pop("output", None)
            check_outputs(options, files, command.writes_model)
            if options.open:
                check_opening(options, command.writes_model)
            with _progress_bar() as progress:
                result = command.solve(options, progress)
        interruption.has_an_answer = True
        if origin := result._origin:
            result = replace(result, _origin=replace(origin, words=_command_line(origin.command, flags)))
        with exit_codes():
            _deliver(Delivery(result, options, files), command.writes_model)


def _is_its_output(command: Command, path: str | None, flags: Mapping[str, Any]) -> bool:
    """A study's `output` may be the model that another command writes."""
    return command.writes_model or (command.writes_study and bool(flags["output"] or str(path).endswith(".toml")))


def _deliver(delivery: Delivery, writes_model: bool) -> None:
    """The files, and then the answer with whatever could not be written."""
    with gathered_notes() as notes:
        delivery.write_all()
    if notes:
        delivery.result = delivery.result._with_notes(notes)
    try:
        _print(delivery, writes_model)
        sys.stdout.flush()
    except OSError as error:
        _give_up(sys.stdout)
        if not isinstance(error, BrokenPipeError):  # the reader has had enough
            saved = writes_model and (
                delivery.written.get("output") or delivery.save_elsewhere("output", delivery.options.model or "model")
            )
            remedy = f"The model with the answer is {saved}" if saved else "Send it elsewhere"
            delivery.faults.append(Fault(f"cannot be written ({error.strerror})", remedy, "Standard output"))
    if delivery.faults:
        raise InputError(*delivery.faults)
    if delivery.options.open:
        open_in_epanet(delivery.written["output"] if writes_model else delivery.options.model)


def _print(delivery: Delivery, writes_model: bool) -> None:
    options, faults = delivery.options, delivery.faults
    if options.print_json:
        print(json.dumps(delivery.result.to_dict() | (_about(InputError(*faults), faults) if faults else {}), indent=2))
        return
    show(Console(highlight=False), delivery.result._report(), options.verbose)
    if delivery.written:
        print(printable(f"Wrote {', '.join(delivery.written.values())}."))
    if writes_model and not options.output:
        print("No model was written. Name a file for it with -o.")


def _about(error: EpaoptError, faults: Sequence[Fault]) -> dict[str, Any]:
    return {"error": str(error), "faults": [asdict(fault) for fault in faults]}


def _say(text: str, stream: TextIO) -> None:
    """If there is anyone to hear it."""
    try:
        print(text, file=stream, flush=True)
    except OSError:
        _give_up(stream)


def _give_up(stream: TextIO) -> None:
    """Python would try what is left in its buffer again as it ends, and print a traceback."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _command_line(command: str, flags: Mapping[str, Any]) -> tuple[str, ...]:
    words = ["epaopt", command, *filter(None, [flags["model"]])]
    for name, value in {"study": None, **flags}.items():
        flag = f"--{name.removesuffix('_').replace('_', '-')}"
        if value is False and name != "json":
            words.append("--settled" if name == "from_rest" else f"--no-{flag[2:]}")
        elif isinstance(value, list):
            words += [word for item in value for word in (flag, item)]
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
        _say(printable("\n".join([f"Error: {error}", *(f"Note: {note}" for note in warnings)])), sys.stderr)
        if as_json:
            faults = error.faults if isinstance(error, InputError) else ()
            content = {"feasible": False, "violations": getattr(error, "violations", ()), "warnings": warnings}
            _say(json.dumps(plain(content | _about(error, faults)), indent=2), sys.stdout)
        raise typer.Exit(INFEASIBLE if infeasible else BAD_INPUT) from None


@contextmanager
def _progress_bar() -> Iterator[ProgressCallback]:
    """On a terminal only. It appears with the first report, so commands without a search show none."""
    console = Console(stderr=True, force_terminal=None if sys.stderr.isatty() else False)
    columns = TextColumn("Searching"), BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)

    def report(share: float, best: float | None) -> None:
        if not bar.task_ids:
            bar.add_task("", total=1)
            with suppress(OSError):  # the terminal may have been closed
                bar.start()
        text = "nothing feasible yet" if best is None else f"best so far {money(best)}"
        bar.update(bar.task_ids[0], completed=share, description=text)

    try:
        with when_compiling(lambda: _say("Compiling for this machine; this happens once.", sys.stderr)):
            yield report
    finally:
        if bar.task_ids and not bar.disable:
            try:
                bar.stop()
            except OSError:
                _give_up(sys.stderr)
