"""Scenarios, as plain folders that the command line can run too."""

import datetime
import itertools
import json
import os
import re
import shutil
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from epaopt.base.errors import InputError, bad_input
from epaopt.base.files import PathLike, make_folder, read_bytes, write_bytes
from epaopt.inp.reading import is_model_file
from epaopt.study.commands import COMMANDS
from epaopt.study.reading import STUDY_VERSION, read_study

WORKSPACE_VERSION = 1
INPUTS, OUTPUTS, STUDY = "inputs", "outputs", "study.toml"
REPORT, TABLES, LOG = "report.html", "tables", "log.txt"
_ABOUT, _OUTCOME, _CONTENT = "scenario.json", "outcome.json", "report.json"
_NUMBER = re.compile(r"\d{4,9}")
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\.|$)")  # Windows has these in every folder
_LONGEST_NAME = 60


def safe_name(name: str) -> str:
    """That of a file, without its folders and whatever a file system or an option would read more into."""
    name = re.split(r"[/\\]", unicodedata.normalize("NFC", name))[-1]
    name = re.sub(r"[^\w .()+-]", "_", name)[-_LONGEST_NAME:].strip(" .") or "file"
    return f"_{name}" if _DEVICE.match(name) else name


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_bytes(path, json.dumps(content).encode())


@dataclass(frozen=True)
class Scenario:
    """One question, and any answer. It `is_draft` until it is first run."""

    folder: Path
    command: str
    title: str
    made: str
    is_draft: bool

    @classmethod
    def at(cls, folder: Path) -> "Scenario":
        try:
            about = json.loads(read_bytes(folder / _ABOUT))
            if about["version"] == WORKSPACE_VERSION and about["command"] in COMMANDS:
                return cls(folder, about["command"], str(about["title"]), str(about["made"]), bool(about["draft"]))
        except (ValueError, LookupError, TypeError):
            pass
        raise bad_input("is damaged, or from a later version", "Upgrade epaopt, or delete it", str(folder))

    def save(self) -> None:
        about = {"command": self.command, "title": self.title, "made": self.made, "draft": self.is_draft}
        _write_json(self.folder / _ABOUT, {"version": WORKSPACE_VERSION, **about})

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def url(self) -> str:
        return f"/scenarios/{self.id}"

    @property
    def inputs(self) -> list[str]:
        """As its study names them."""
        return sorted(f"{INPUTS}/{path.name}" for path in (self.folder / INPUTS).glob("[!.]*"))

    def add_input(self, name: str, content: bytes) -> str:
        path = f"{INPUTS}/{safe_name(name)}"
        make_folder(self.folder / INPUTS)
        write_bytes(self.folder / path, content)
        return path

    @property
    def study(self) -> dict[str, Any]:
        return read_study(self.folder / STUDY)[1]

    @property
    def model(self) -> str | None:
        """The input that it is about: a model, or else a table."""
        study, inputs = self.study, self.inputs
        candidates = study.get("model"), *filter(is_model_file, inputs), study.get("profile")
        return next((path for path in candidates if path in inputs), None)

    @property
    def model_path(self) -> Path | None:
        return self.folder / model if (model := self.model) and is_model_file(model) else None

    def write_study(self, keys: Mapping[str, Any]) -> None:
        text = f"# {' '.join(self.words)}\n" + tomli_w.dumps({"version": STUDY_VERSION, **keys})
        write_bytes(self.folder / STUDY, text.encode())

    @property
    def answer_name(self) -> str | None:
        """That of the file which its command writes, if it writes one."""
        command = COMMANDS[self.command]
        return "answer.inp" if command.writes_model else "protected.toml" if command.writes_study else None

    @property
    def words(self) -> tuple[str, ...]:
        """The command that repeats it, in its folder."""
        answer = ("-o", self.answer_name) if self.answer_name else ()
        return "epaopt", self.command, "--study", STUDY, *answer, "--report", REPORT

    def without_folders(self, message: str) -> str:
        """Its files go by their names alone."""
        return message.replace(f"{self.folder / INPUTS}{os.sep}", "").replace(f"{self.folder}{os.sep}", "")

    def output(self, name: str) -> Path:
        return self.folder / OUTPUTS / name

    @property
    def outcome(self) -> dict[str, Any] | None:
        """Of a run that has ended: its `headline` and `figures`, and the lines of any `error`."""
        return self._read_json(_OUTCOME)

    @property
    def report(self) -> dict[str, Any] | None:
        return self._read_json(_CONTENT)

    def conclude(self, headline: str, figures: Mapping[str, Any], report: Mapping[str, Any]) -> None:
        _write_json(self.output(_CONTENT), report)
        _write_json(self.output(_OUTCOME), {"headline": headline, "figures": figures, "error": []})

    def fail(self, headline: str, *lines: str) -> None:
        make_folder(self.folder / OUTPUTS)
        _write_json(self.output(_OUTCOME), {"headline": headline, "figures": {}, "error": [headline, *lines]})

    def _read_json(self, name: str) -> dict[str, Any] | None:
        with suppress(InputError, ValueError):
            return json.loads(read_bytes(self.output(name)))
        return None


class Workspace:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(os.path.realpath(make_folder(folder)))
        self.scratch = make_folder(self.folder / ".scratch")

    def scenarios(self) -> list[Scenario]:
        """The newest first."""
        return [*filter(None, map(self.find, sorted(self._numbers(), key=int, reverse=True)))]

    def find(self, name: str) -> Scenario | None:
        with suppress(InputError):
            return Scenario.at(self.folder / name) if _NUMBER.fullmatch(name) else None
        return None

    def add(self, command: str, title: str, like: Scenario | None = None) -> Scenario:
        """A draft, with copies of the inputs of the one that it is `like`."""
        made = f"{datetime.datetime.now():%Y-%m-%d %H:%M}"
        scenario = Scenario(self._new_folder(), command, title, made, is_draft=True)
        for path in [like.folder / name for name in like.inputs] if like else ():
            scenario.add_input(path.name, read_bytes(path))
        scenario.write_study(like.study if like else {})
        scenario.save()
        return scenario

    def remove(self, scenario: Scenario) -> None:
        try:
            shutil.rmtree(scenario.folder)
        except OSError as error:
            message = f"cannot be deleted ({error.strerror})"
            raise bad_input(message, "Close its files in other programs", str(scenario.folder)) from None

    def _numbers(self) -> list[str]:
        return [*filter(_NUMBER.fullmatch, os.listdir(self.folder))]

    def _new_folder(self) -> Path:
        """Another page may be working in the same workspace."""
        numbers = itertools.count(max(map(int, self._numbers()), default=0) + 1)
        while True:
            folder = self.folder / f"{next(numbers):04d}"
            try:
                folder.mkdir()
                return folder
            except FileExistsError:
                continue
            except OSError as error:
                raise bad_input(f"cannot be made ({error.strerror})", "Free some room", str(folder)) from None
