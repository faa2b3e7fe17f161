"""From a public function to the command that it stands for."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from epaopt.study.commands import COMMANDS, load

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def call(name: str, keywords: Mapping[str, Any]) -> Any:
    from epaopt.study.reading import read_options

    command, given = COMMANDS[name], dict(keywords)
    study = given.pop("study", None)
    progress = given.pop("progress", None) if command.searches else None
    return command.solve(read_options(load(command.options), given, study), progress)


def open_to_study_keys(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A keyword outside the signature is read as a study's key: a misspelt one gets an `InputError` with a hint."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def lenient(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        if keywords.keys() <= signature.parameters.keys():
            return function(*arguments, **keywords)
        return call(function.__name__, signature.bind(*arguments).arguments | keywords)

    return lenient
