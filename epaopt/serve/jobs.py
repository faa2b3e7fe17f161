"""Scenarios that wait their turn, and the process that runs each."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from epaopt.base.errors import InputError
from epaopt.base.files import make_folder, write_bytes
from epaopt.serve.workspace import LOG, OUTPUTS, Scenario

WAITING, RUNNING, STOPPING = "waiting", "running", "stopping"
STOP = "stop"  # a file, since Windows cannot send a signal to one process
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


@dataclass
class Job:
    """`best` is a cost, as it is shown."""

    scenario: Scenario
    state: str = WAITING
    share: float | None = None
    best: str | None = None
    is_compiling: bool = False

    @property
    def description(self) -> str:
        if self.state == WAITING:
            return "Waiting for another run to end."
        if self.state == STOPPING:
            return "Stopping. The best so far is being checked."
        if self.share is None:
            return "Compiling for this machine; this happens once." if self.is_compiling else "Running the model."
        if self.best is None:
            return "Searching. Nothing holds yet."
        return f"Searching. The best so far costs {self.best}, before the last checks."


class Jobs:
    """One runs at a time, since a search takes every core. At the end, that one hands in its best so far."""

    def __init__(self, scratch: Path) -> None:
        self._environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(scratch))
        self._turns, self._lock = ThreadPoolExecutor(1, "epaopt-jobs"), threading.Lock()
        self._jobs: dict[str, Job] = {}

    def of(self, scenario: Scenario) -> Job | None:
        return self._jobs.get(scenario.id)

    def add(self, scenario: Scenario) -> None:
        with self._lock:
            if scenario.id not in self._jobs:
                self._jobs[scenario.id] = job = Job(scenario)
                self._turns.submit(self._take_turn, job)

    def stop(self, scenario: Scenario) -> None:
        with self._lock:
            if (job := self.of(scenario)) and job.state == WAITING:
                del self._jobs[scenario.id]
            elif job:
                job.state = STOPPING
                write_bytes(scenario.folder / STOP, b"")

    def _take_turn(self, job: Job) -> None:
        scenario = job.scenario
        with self._lock:
            if self.of(scenario) is not job:
                return
            job.state = RUNNING
            (scenario.folder / STOP).unlink(missing_ok=True)  # a page that was killed may have left one
        try:
            code = self._run(job)
            if scenario.outcome is None:
                scenario.fail(
                    f"The run ended abruptly, with code {code}.", f"{OUTPUTS}/{LOG} in its folder may say why."
                )
        except (OSError, InputError) as error:
            scenario.fail("The run could not be made.", str(error))
        finally:
            with self._lock:
                del self._jobs[scenario.id]
                (scenario.folder / STOP).unlink(missing_ok=True)

    def _run(self, job: Job) -> int:
        """With -P, no file in the scenario's folder can stand in for a module."""
        words, folder = [sys.executable, "-P", "-m", "epaopt.serve.worker"], job.scenario.folder
        with (
            (make_folder(folder / OUTPUTS) / LOG).open("wb") as log,
            subprocess.Popen(
                words, cwd=folder, env=self._environment, creationflags=_NO_WINDOW,
                stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log,
            ) as process,
        ):  # fmt: skip
            for line in process.stdout or ():
                with suppress(ValueError, TypeError):  # a library may print too
                    job.share, job.best, job.is_compiling = json.loads(line)
        return process.returncode

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for job in reversed([*self._jobs.values()]):
            self.stop(job.scenario)
        self._turns.shutdown()
