"""Run the scenario in the current folder, and tell of its progress on standard output."""

import _thread
import json
import signal
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from epaopt.base.compiled import when_compiling
from epaopt.base.errors import EpaoptError, InfeasibleError
from epaopt.base.files import confine_to, write_bytes
from epaopt.base.notes import gathered_notes
from epaopt.report.layout import money
from epaopt.report.page import render
from epaopt.results.result import Result
from epaopt.search.interrupts import handling_signals
from epaopt.serve.jobs import STOP
from epaopt.serve.studies import options_of_scenario
from epaopt.serve.workspace import REPORT, TABLES, Scenario
from epaopt.study.commands import COMMANDS

_POLL_SECONDS = 0.2


def _tell(share: float | None, best: float | None, is_compiling: bool = False) -> None:
    with suppress(OSError):  # the page may have been ended
        print(json.dumps([share, None if best is None else money(best), is_compiling]), flush=True)


def _interrupt_when_asked() -> None:
    while not Path(STOP).exists():
        time.sleep(_POLL_SECONDS)
    _thread.interrupt_main()


def _keep(result: Result, scenario: Scenario) -> None:
    result = replace(result, _origin=result._origin and replace(result._origin, words=scenario.words))
    writers, paths = result._writers(), {"output": scenario.answer_name, "csv": TABLES, "front": "front"}
    paths["commands"] = "commands.csv"
    with gathered_notes() as notes:
        for option, name in paths.items():
            if name and option in writers:
                writers[option](scenario.output(name))
    result = result._with_notes(notes)
    content = result._page_content()
    write_bytes(scenario.output(REPORT), render(content).encode("utf-8", "replace"))
    explained = [str(violation) for violation in result.violations]
    scenario.conclude(content["headline"], result.to_dict(), content | {"violations": explained})


def run(scenario: Scenario) -> None:
    try:
        with handling_signals() as interruption:
            threading.Thread(target=_interrupt_when_asked, daemon=True).start()
            with when_compiling(lambda: _tell(None, None, is_compiling=True)):
                result = COMMANDS[scenario.command].solve(options_of_scenario(scenario), _tell)
            interruption.has_an_answer = True
            _keep(result, scenario)
    except InfeasibleError as error:
        scenario.fail(*str(error).splitlines(), *error.warnings)
    except EpaoptError as error:
        scenario.fail("The input has to be mended.", *str(error).splitlines())
    except KeyboardInterrupt:
        scenario.fail("The run was stopped before it had an answer.")
    except MemoryError:
        scenario.fail("The memory has run out.", "Shorten the run, or lengthen its steps.")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # whatever started the page may have ignored it
    confine_to(Path())
    run(Scenario.at(Path()))
