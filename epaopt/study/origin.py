"""What a result was made from, so that its report can say how to make it again."""

import functools
import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ParamSpec, TypeVar

from epaopt.base.errors import InfeasibleError, InputError
from epaopt.base.files import is_file, read_bytes
from epaopt.base.notes import gathered_notes
from epaopt.search.interrupts import handling_signals

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_OUTPUTS = {"output", "csv", "report", "print_json", "front", "checkpoint", "commands", "write_days", "open"}


@dataclass(frozen=True)
class Origin:
    """`options` are those that were given, `digests` the SHA-256 of the files read, and `model` the input's bytes."""

    command: str
    options: dict[str, Any]
    digests: dict[str, str]
    model: bytes | None
    inputs: dict[str, str]  # what each file that was read is, by its absolute path
    words: tuple[str, ...] = ()  # the command line, if it came from one

    @property
    def title(self) -> str:
        model = self.options.get("model")
        return f"epaopt {self.command}" + (f": {os.path.basename(model)}" if isinstance(model, str) else "")


def with_origin(command: str) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """For a function from a command's options to its result, which also gets the notes that arise meanwhile."""

    def decorate(run: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(run)
        def recording(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            with handling_signals(), gathered_notes() as notes:
                origin = _origin(command, arguments[0])
                try:
                    result: Any = run(*arguments, **keywords)
                except InfeasibleError as error:
                    raise InfeasibleError(error.summary, error.violations, (*notes, *error.warnings)) from None
                return replace(result._with_notes(notes), _origin=origin)

        return recording

    return decorate


def input_files(options: Any) -> dict[str, str]:
    """Each file that the options name at any depth, and the study: by its absolute path, the option's name."""
    given = options.model_dump(exclude_unset=True, exclude=_OUTPUTS, by_alias=True) | {"study": options._study}
    if str(given.get("model")).lower().endswith(".net"):  # an answer may replace a model, but is no project
        given["project"] = given.pop("model")
    return {os.path.abspath(path): name for name, value in reversed(given.items()) for path in _paths_in(value)}


def input_contents(options: Any) -> dict[str, bytes]:
    """Those of the files that the options name, by their paths as they are spelt there."""
    return {path: read_bytes(path) for path in _paths_in(options.model_dump(exclude_unset=True, exclude=_OUTPUTS))}


def _paths_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(item)
    elif isinstance(value, str | os.PathLike):
        text = os.fspath(value)
        lists = (part.strip()[1:] for part in text.split(",") if part.strip().startswith("@"))
        yield from filter(is_file, (text, *lists))


def _origin(command: str, options: Any) -> Origin:
    given = options.model_dump(exclude_unset=True, exclude=_OUTPUTS, by_alias=True)
    paths = {name: os.fspath(value) for name, value in given.items() if isinstance(value, str | os.PathLike)}
    files = {}
    for path in dict.fromkeys(_paths_in(given)):
        with suppress(InputError):  # the command lists this fault with the others
            files[path] = read_bytes(path)
    digests = {path: hashlib.sha256(content).hexdigest() for path, content in files.items()}
    return Origin(command, given | paths, digests, files.get(paths.get("model", "")), input_files(options))
