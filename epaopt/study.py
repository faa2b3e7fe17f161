"""A command's options, from keywords and from a study file. A keyword wins over the file."""

import datetime
import hashlib
import json
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, Field, PrivateAttr, ValidationError

from epaopt.errors import Fault, InputError, bad_input, choices
from epaopt.files import PathLike, read_bytes
from epaopt.inp.document import Document
from epaopt.search.budget import Budget, Progress
from epaopt.search.checkpoint import Checkpoint
from epaopt.search.methods import MethodOptions
from epaopt.search.settings import Section
from epaopt.text import decode
from epaopt.units import positive_si

STUDY_VERSION = 1
_BY_ID = ("reserve", "served_tanks")  # tables whose keys are IDs, and so keep their hyphens
_NOT_THE_PROBLEM = {
    "model", "output", "csv", "report", "print_json", "front", "method", "pso", "ga", "chaos", "seed", "time_limit",
    "max_evals", "workers", "cluster", "checkpoint",
}  # fmt: skip


class _FromStudy(str):
    """Text that a study gave, which remembers the folder that its paths are relative to."""

    folder: Path


def _located(value: Any) -> Any:
    return str(value.folder / value.replace("\\", "/")) if isinstance(value, _FromStudy) else value


def _ids(value: Any) -> Any:
    if isinstance(value, _FromStudy) and value.startswith("@"):
        return f"@{value.folder / value[1:]}"
    if isinstance(value, int | str):
        return str(value)
    return [_ids(item) for item in value] if hasattr(value, "__iter__") else value


def _quantity(value: Any) -> Any:
    if isinstance(value, bool) or not (isinstance(value, str) or hasattr(value, "__float__")):
        raise ValueError("should be a number, or text such as '30m'")
    return str(value) if isinstance(value, str) else float(value)


def _output(value: Any) -> Any:
    return os.fspath(_located(value)) if isinstance(value, str | os.PathLike) else value


Source = Annotated[Any, BeforeValidator(_located)]  # a path, or the object that the file would be read into
Output = Annotated[str, BeforeValidator(_output)]
Ids = Annotated[str | list[str], BeforeValidator(_ids)]
Id = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)]
Quantity = Annotated[float | str, BeforeValidator(_quantity)]
Money = Annotated[float, Field(ge=0)]


class Options(Section):
    """What every command takes. Only the command line acts on the output options."""

    model: Source = None
    engine: Annotated[Literal["auto", "2.2", "2.3"], BeforeValidator(str)] = "auto"
    output: Output | None = None
    csv: Output | None = None
    report: Output | None = None
    print_json: bool = Field(default=False, alias="json")
    _study: PathLike | None = PrivateAttr(default=None)


class LimitOptions(Section):
    min_pressure: Quantity | None = None
    max_pressure: Quantity | None = None
    min_velocity: Quantity | None = None
    max_velocity: Quantity | None = None
    limits: Source = None


class TariffOptions(Section):
    tariff: Source = None
    start_date: datetime.date | None = None


class SpeedOptions(Section):
    variable_speed: Ids | None = None
    speed_range: str | tuple[float, float] = "0.75:1"

    def speed_bounds(self) -> tuple[float, float]:
        parts = self.speed_range.split(":") if isinstance(self.speed_range, str) else self.speed_range
        with suppress(ValueError):
            low, high = map(float, parts)
            if 0 < low <= high <= 2:
                return low, high
        raise bad_input(
            f"--speed-range is '{self.speed_range}'", "Give two rising shares of full speed, such as 0.75:1"
        )


class SearchOptions(MethodOptions):
    seed: int = Field(default=0, ge=0)
    time_limit: Quantity | None = None
    max_evals: int | None = Field(default=None, ge=1)
    workers: int | None = Field(default=None, ge=1, le=1024)


class LongSearchOptions(SearchOptions):
    """For the commands whose searches are worth spreading and saving. `front` is a folder for a front's files."""

    cluster: str | None = None
    checkpoint: Output | None = None
    pareto: bool = False
    front: Output | None = None


_Options = TypeVar("_Options", bound=Options)


def read_options(kind: type[_Options], given: Mapping[str, Any], study: PathLike | None = None) -> _Options:
    """Merge and check the options. A keyword that is None counts as not given."""
    text, stored = _read_study(study) if study is not None else ("", {})
    given = {key: value for key, value in given.items() if value is not None}
    try:
        options = kind.model_validate(stored | given)
    except ValidationError as error:
        faults = []
        for detail in error.errors():
            keys = [part for part in detail["loc"] if isinstance(part, str)]
            from_file = bool(keys) and keys[0] in stored and keys[0] not in given
            place = (str(study), _line_of(text, keys)) if from_file else (None, None)
            faults.append(Fault(*_explain(kind, detail, keys), *place))
        raise InputError(*dict.fromkeys(faults)) from None
    options._study = study
    if options.model is None:
        raise bad_input("no model is named", "Give the model's file, or a study that has a `model` key")
    return options


def _read_study(path: PathLike) -> tuple[str, dict[str, Any]]:
    text = re.sub(r"\r\n?", "\n", decode(read_bytes(path)))
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        remedy = "Write `key = value`, with text in quotes, and a Windows path in single quotes"
        raise bad_input(f"is not TOML: {error}", remedy, str(path), int(line[1]) if line else None) from None
    if (version := content.pop("version", STUDY_VERSION)) != STUDY_VERSION:
        message = f"is a study of version {version}, and this epaopt reads version {STUDY_VERSION}"
        raise bad_input(message, "Upgrade epaopt", str(path), _line_of(text, ["version"]))
    return text, _marked(content, Path(path).parent)


def _marked(value: Any, folder: Path, is_option: bool = True) -> Any:
    if isinstance(value, dict):
        return {
            key.replace("-", "_") if is_option else key: _marked(item, folder, key.replace("-", "_") not in _BY_ID)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_marked(item, folder) for item in value]
    if isinstance(value, str):
        value = _FromStudy(value)
        value.folder = folder
    return value


def _line_of(text: str, keys: list[str]) -> int | None:
    line, lines = None, text.replace("-", "_").split("\n")
    for key in keys:
        pattern = re.compile(rf"^[^#]*(?<!\w){re.escape(key)}\W?\s*[=\].]")
        line = next((at for at in range(line or 1, len(lines) + 1) if pattern.match(lines[at - 1])), line)
    return line


def _explain(kind: type[BaseModel], detail: Mapping[str, Any], keys: list[str]) -> tuple[str, str]:
    """A message and a remedy for one of pydantic's complaints."""
    path: list[str] = []
    for key in keys:
        fields = {field.alias or name: field for name, field in kind.model_fields.items()}
        if key not in fields:
            if detail["type"] == "extra_forbidden":
                return f"'{'.'.join([*path, key])}' is not an option", choices(key, fields)
            break
        path.append(key)
        kind = _section_in(fields[key].annotation) or Section
    if detail["type"] == "missing":
        return f"{'.'.join(path)} is missing", "Add it"
    reason = re.sub(r"^(Input |Value error, )", "", detail["msg"])
    return f"{'.'.join(path)} is '{detail['input']}'", f"It {reason}"


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def budget_for(options: SearchOptions, progress: Progress | None) -> Budget:
    seconds = None if options.time_limit is None else positive_si(options.time_limit, "time", "s", "--time-limit")
    return Budget(
        options.seed, seconds, options.max_evals, options.workers, progress, getattr(options, "cluster", None)
    )


def resume(budget: Budget, options: LongSearchOptions, model: Callable[[], Document]) -> None:
    """Attach the checkpoint, if one is asked for. It is tied to the model and to the options that state the problem.

    Options at their defaults are left out, so that one that a later release adds does not disown old checkpoints.
    """
    if options.checkpoint is None:
        return
    digest = hashlib.sha256(model().to_bytes())
    for name, value in sorted(options.model_dump(exclude_defaults=True, exclude=_NOT_THE_PROBLEM).items()):
        digest.update(json.dumps([name, _by_content(value)], sort_keys=True, default=str).encode())
    budget.resume(Checkpoint(options.checkpoint, digest.hexdigest()))


def _by_content(value: Any) -> Any:
    """A file stands for what it holds, wherever it lies."""
    if isinstance(value, dict):
        return {key: _by_content(item) for key, item in value.items()}
    if isinstance(value, str | os.PathLike) and os.path.isfile(path := os.fspath(value).removeprefix("@")):
        return hashlib.sha256(read_bytes(path)).hexdigest()
    return value.to_csv() if hasattr(value, "to_csv") else value
