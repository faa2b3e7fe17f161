"""One open EPANET project."""

import ctypes
import locale
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from epaopt.base.errors import EpaoptError, InputError, bad_input
from epaopt.engine import codes, native
from epaopt.engine.diagnosis import diagnose
from epaopt.engine.library import library
from epaopt.inp.controls import read_rules
from epaopt.inp.document import Document
from epaopt.inp.times import own_time
from epaopt.inp.trials import MOST_TRIALS

_CONSTANT = b"epaopt_constant"
_TEMPORARY_FOLDERS = (None, "/dev/shm", os.curdir)  # the usual one, and others for when its disk is full
_OPENING = threading.Lock()  # EN_open uses strtok


class ToolkitError(EpaoptError):
    """EPANET refused a call on a project that it had opened."""


class Control(NamedTuple):
    """A simple control as the toolkit has it, but that all count from 0."""

    number: int
    kind: int
    link: int
    setting: float
    node: int
    level: float


class Scratch:
    """A temporary folder with a document in it. `model` and `report` are paths as C takes them.

    If it `saves_hydraulics`, they go to this folder, and not to the working directory.
    """

    def __init__(self, document: Document, saves_hydraulics: bool = False) -> None:
        content, errors = _without_side_effects(document).to_bytes(), []
        for place in _TEMPORARY_FOLDERS:
            try:
                self._make(place, content, saves_hydraulics)
                return
            except OSError as error:
                errors.append(error)
        raise bad_input(f"no temporary file can be written ({errors[0]})", "Free some room, or set TMPDIR")

    def _make(self, place: str | None, content: bytes, saves_hydraulics: bool) -> None:
        """The folder goes at the latest when the process ends."""
        folder = Path(tempfile.mkdtemp(prefix="epaopt-", dir=place)).absolute()
        self.close = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        if saves_hydraulics:
            content = b'[OPTIONS]\nHydraulics SAVE "%s"\n%s' % (_c_path(folder / "model.hyd"), content)
        try:
            (folder / "model.inp").write_bytes(content)
        except OSError:
            self.close()
            raise
        self._report = folder / "model.rpt"
        self.model, self.report = _c_path(folder / "model.inp"), _c_path(self._report)

    def read_report(self) -> bytes:
        return self._report.read_bytes() if self._report.exists() else b""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Project:
    """A document opened in one version of EPANET, ready to step through time.

    Indices count from 1 and values are in the model's units, as in the toolkit. One thread at a time
    may use a project. `api` is what compiled loops need to call it. One that `saves_hydraulics` can run its quality.
    """

    def __init__(self, document: Document, version: str, saves_hydraulics: bool = False) -> None:
        self.document, self.version, self.saves_hydraulics = document, version, saves_hydraulics
        self._handle = ctypes.c_void_p()
        self._solving = self._has_constant_pattern = False
        self._library = library(version)
        self._scratch = Scratch(document, saves_hydraulics)
        self._open()
        self.api = native.function_table(self._library, self._handle)
        self._own_rule_step = own_time(document, "Rule Timestep")

    def _open(self) -> None:
        with _OPENING, _decimal_points():
            code = self._library.EN_createproject(ctypes.byref(self._handle))
            if code:
                raise MemoryError
            code = self._library.EN_open(self._handle, self._scratch.model, self._scratch.report, b"")
        if code < codes.FIRST_ERROR:
            code = self._library.EN_openH(self._handle)
        if code >= codes.FIRST_ERROR:
            self._release()
            text = self._scratch.read_report().decode(self.document.encoding, "replace")
            self.close()
            raise InputError(*diagnose(self.document, text, code, self._reason(code)))
        self._solving = True
        for option in (codes.TRIALS, codes.UNBALANCED):
            if self.get("option", option) > MOST_TRIALS:
                self.call("setoption", option, float(MOST_TRIALS))
        self.call("setstatusreport", 0)
        self.call("setreport", ctypes.create_string_buffer(b"MESSAGES NO", 64))

    def _release(self) -> None:
        if self._handle:
            if self._solving:
                self._library.EN_closeH(self._handle)
            self._library.EN_close(self._handle)
            self._library.EN_deleteproject(self._handle)
            self._handle = ctypes.c_void_p()

    def close(self) -> None:
        self._release()
        if hasattr(self, "_scratch"):
            self._scratch.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()

    def _reason(self, code: int) -> str:
        text = ctypes.create_string_buffer(256)
        self._library.EN_geterror(code, text, 255)
        return text.value.decode("latin-1").removeprefix(f"Error {code}: ")

    def call(self, function: str, *arguments: Any) -> None:
        """Call `EN_<function>`. Floats go as doubles."""
        converted = [
            ctypes.c_double(a) if isinstance(a, float) else int(a) if isinstance(a, np.integer) else a
            for a in arguments
        ]
        code = getattr(self._library, f"EN_{function}")(self._handle, *converted)
        if code >= codes.FIRST_ERROR:
            raise ToolkitError(f"{self.document.name}: EPANET error {code} in EN_{function}: {self._reason(code)}")

    def get(self, function: str, *arguments: Any, kind: Any = ctypes.c_double) -> Any:
        """The one value that `EN_get<function>` gives."""
        value = kind()
        self.call(f"get{function}", *arguments, ctypes.byref(value))
        return value.value

    def get_int(self, function: str, *arguments: Any) -> int:
        return self.get(function, *arguments, kind=ctypes.c_long if function == "timeparam" else ctypes.c_int)

    def get_id(self, kind: str, index: int) -> str:
        text = ctypes.create_string_buffer(64)
        self.call(f"get{kind}id", index, text)
        return text.value.decode(self.document.encoding, "replace")

    def set_time(self, parameter: int, seconds: int) -> None:
        self.call("settimeparam", parameter, ctypes.c_long(seconds))

    def persevere(self, more_trials: int) -> int:
        """Give a step that does not balance more trials, and go on after it. Gives the most that the file allows."""
        extra = max(self.get("option", codes.UNBALANCED), 0.0)
        self.call("setoption", codes.UNBALANCED, extra + more_trials)
        return int(self.get("option", codes.TRIALS) + extra)

    def set_hydraulic_step(self, seconds: int) -> None:
        """As a file with this step would run: unless it has a rule step of its own, that is a tenth."""
        self.set_time(codes.HYDSTEP, seconds)
        step = self.get_int("timeparam", codes.HYDSTEP)
        self.set_time(codes.RULESTEP, max(min(self._own_rule_step or step // 10, step), 1))

    def finish_hydraulics(self) -> None:
        """From now on, flows are read from the file that was saved."""
        self._solving = False
        self.call("closeH")

    @property
    def quality_kind(self) -> int:
        kind, traced = ctypes.c_int(), ctypes.c_int()
        self.call("getqualtype", ctypes.byref(kind), ctypes.byref(traced))
        return kind.value

    @contextmanager
    def quality_solver(self) -> Iterator[None]:
        self.call("openQ")
        try:
            self.call("initQ", 0)
            yield
        finally:
            self.call("closeQ")

    def check_calls(self) -> None:
        """Raise if EPANET has refused a call from a compiled loop."""
        if code := native.take_refusal(self.api):
            raise ToolkitError(f"{self.document.name}: EPANET error {code}: {self._reason(code)}")

    def node_values(self, positions: np.ndarray, code: int) -> np.ndarray:
        """A property of the nodes at these positions, which count from 0."""
        return self._values(native.GET_NODE, positions, code)

    def link_values(self, positions: np.ndarray, code: int) -> np.ndarray:
        return self._values(native.GET_LINK, positions, code)

    def set_links(self, positions: np.ndarray, code: int, values: np.ndarray) -> None:
        native.write_links(self.api, np.array(positions, np.int64), code, np.array(values, float))
        self.check_calls()

    def add_demand(self, node: int, flow: float) -> int:
        """A demand that no pattern or multiplier changes. Gives its number; at a tank or reservoir, 0 and no demand."""
        if self.get_int("nodetype", node + 1) != codes.JUNCTION:
            return 0
        if not self._has_constant_pattern:
            self.call("addpattern", _CONSTANT)
        self._has_constant_pattern = True
        self.call("adddemand", node + 1, float(flow / self.get("option", codes.DEMANDMULT)), _CONSTANT, b"")
        return self.get_int("numdemands", node + 1)

    def controls(self) -> list[Control]:
        kind, link, node = (ctypes.c_int() for _ in range(3))
        setting, level, found = ctypes.c_double(), ctypes.c_double(), []
        outputs: tuple[Any, ...] = kind, link, setting, node, level
        for at in range(self.get_int("count", codes.CONTROLCOUNT)):
            self.call("getcontrol", at + 1, *(ctypes.byref(out) for out in outputs))
            found.append(Control(at, kind.value, link.value - 1, setting.value, node.value - 1, level.value))
        return found

    def drop_controls(self, unwanted: Callable[[int, int], bool]) -> None:
        """Delete the simple controls that are `unwanted`, by their kind and their link's position."""
        for control in reversed(self.controls()):
            if unwanted(control.kind, control.link):
                self.call("deletecontrol", control.number + 1)

    def isolate(self, links: np.ndarray) -> None:
        """Close these links for the whole run, whatever their patterns, controls and rules say."""
        pumps = np.array([link for link in links if self.get_int("linktype", link + 1) == codes.PUMP], np.int64)
        for code, which in ((codes.LINKPATTERN, pumps), (codes.INITSETTING, pumps), (codes.INITSTATUS, links)):
            self.set_links(which, code, np.zeros(len(which)))
        self.drop_controls(lambda _, link: link in links)
        ids = {self.get_id("link", link + 1) for link in links}
        for index, rule in enumerate(read_rules(self.document), 1):
            for branch, actions in (("then", rule.then), ("else", rule.otherwise)):
                for at, action in enumerate(actions, 1):
                    if action.link in ids:
                        self.call(f"set{branch}action", index, at, links[0] + 1, codes.R_IS_CLOSED, codes.MISSING)

    def _values(self, getter: int, positions: np.ndarray, code: int) -> np.ndarray:
        values = np.empty(len(positions))
        native.read_values(self.api, getter, np.array(positions, np.int64), code, values)
        self.check_calls()
        return values


@contextmanager
def _decimal_points() -> Iterator[None]:
    """EPANET reads numbers by the process's locale, which the program that calls us may have set."""
    if locale.localeconv()["decimal_point"] == ".":
        yield
        return
    saved = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, saved)


def _without_side_effects(document: Document) -> Document:
    """Without the options that make EPANET read or write other files, or print. Its lines keep their numbers.

    EPANET 2.2 prints a line of its summary to standard output, if the model asks for water age.
    """
    lines = list(document.lines)
    for record in document.records("OPTIONS", "REPORT"):
        if record.starts("HYDR") or record.starts("FILE") or record.starts("SUMM"):
            lines[record.index] = "\n"
    end = next((section.header for section in document.sections if section.name == "END"), len(lines))
    return replace(document, lines=(*lines[:end], "\n[REPORT]\nSummary No\n", *lines[end:]))


def _c_path(path: Path) -> bytes:
    """On Windows `fopen` takes the ANSI code page, in which only a path's short form is sure to exist."""
    if os.name == "nt" and not str(path).isascii():
        short = ctypes.create_unicode_buffer(1024)
        ctypes.windll.kernel32.GetShortPathNameW(str(path.parent), short, 1024)  # type: ignore[attr-defined]
        return str(Path(short.value or path.parent, path.name)).encode("mbcs", "replace")
    return os.fsencode(path)
