"""What a result was made from, so that its report can say how to make it again."""

import functools
import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ParamSpec, TypeVar

from epaopt.files import read_bytes

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_OUTPUTS = {"output", "csv", "report", "print_json", "front", "checkpoint"}


@dataclass(frozen=True)
class Origin:
    """`options` are those that were given, `digests` the SHA-256 of the files read, and `model` the input's bytes."""

    command: str
    options: dict[str, Any]
    digests: dict[str, str]
    model: bytes | None
    words: tuple[str, ...] = ()  # the command line, if it came from one


def with_origin(command: str) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """For a function from a command's options to its result."""

    def decorate(run: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(run)
        def recording(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            result: Any = run(*arguments, **keywords)
            return replace(result, _origin=_origin(command, arguments[0]))

        return recording

    return decorate


def _origin(command: str, options: Any) -> Origin:
    given = options.model_dump(exclude_unset=True, exclude=_OUTPUTS, by_alias=True)
    paths = {name: os.fspath(value) for name, value in given.items() if isinstance(value, str | os.PathLike)}
    files = {path: read_bytes(path) for text in paths.values() if os.path.isfile(path := text.removeprefix("@"))}
    digests = {path: hashlib.sha256(content).hexdigest() for path, content in files.items()}
    return Origin(command, given | paths, digests, files.get(paths.get("model", "")))
