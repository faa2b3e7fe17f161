"""A command's options, from keywords and from a study file. A keyword wins over the file."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from epaopt.base.errors import Fault, InputError, bad_input, choices
from epaopt.base.files import PathLike, read_bytes
from epaopt.base.settings import (
    Section,
)
from epaopt.base.text import decode
from epaopt.study.options import Options
from epaopt.study.values import FromStudy

STUDY_VERSION = 1
_LONGEST_STUDY = 4_000_000
_DEEP_KEY = re.compile(r"""(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){32}""")
_BY_ID = (
    "reserve",
    "served_tanks",
    "intake_levels",
    "starts_made",
    "time_in_state",
    "price_where",
    "weights",
    "prices",
)  # tables whose keys are IDs, and so keep their hyphens
_Options = TypeVar("_Options", bound=Options)


def read_options(kind: type[_Options], given: Mapping[str, Any], study: PathLike | None = None) -> _Options:
    """Merge and check the options. A keyword that is None counts as not given, and `from_` is `from`."""
    text, stored = read_study(study) if study is not None else ("", {})
    given = {key.removesuffix("_"): value for key, value in given.items() if value is not None}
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
    if options.model is None and getattr(options, "profile", None) is None:
        raise bad_input("no model is named", "Give the model's file, or a study that has a `model` key")
    return options


def read_study(path: PathLike) -> tuple[str, dict[str, Any]]:
    """Its text, and its keys."""
    text = re.sub(r"\r\n?", "\n", decode(read_bytes(path)))
    if len(text) > _LONGEST_STUDY:
        raise bad_input(
            f"has more than the limit of {_LONGEST_STUDY:,} characters", "Move lists into tables", str(path)
        )
    if deep := _DEEP_KEY.search(text):
        raise _too_deep(path, text.count("\n", 0, deep.start()) + 1)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        remedy = "Write `key = value`, with text in quotes, and a Windows path in single quotes"
        raise bad_input(f"is not TOML: {error}", remedy, str(path), int(line[1]) if line else None) from None
    if (version := content.pop("version", STUDY_VERSION)) not in (STUDY_VERSION, str(STUDY_VERSION)):
        message = f"is a study of version {version!r}, and this epaopt reads version {STUDY_VERSION}"
        raise bad_input(message, "Upgrade epaopt", str(path), _line_of(text, ["version"]))
    try:
        return text, _marked(content, Path(path).parent)
    except RecursionError:
        raise _too_deep(path, None) from None


def _too_deep(path: PathLike, line: int | None) -> InputError:
    return bad_input("has keys that are nested far deeper than any option", "See the list of options", str(path), line)


def _marked(value: Any, folder: Path, is_option: bool = True) -> Any:
    if isinstance(value, dict):
        return {
            key.replace("-", "_") if is_option else key: _marked(item, folder, key.replace("-", "_") not in _BY_ID)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_marked(item, folder) for item in value]
    if isinstance(value, str):
        value = FromStudy(value)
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
