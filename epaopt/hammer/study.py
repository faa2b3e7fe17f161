"""The study that has `protect`'s events with its devices, for `surge` to run."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from epaopt.base.errors import bad_input
from epaopt.base.files import PathLike, is_file
from epaopt.hammer.options import AirValve, Flywheel, OneWayTank, ReliefValve, SurgeOptions, Transient, Vessel
from epaopt.hammer.protection.scheme import Scheme
from epaopt.study.reading import STUDY_VERSION

_TABLES = {
    Vessel: "vessels", OneWayTank: "one_way_tanks", AirValve: "air_valves", ReliefValve: "relief_valves",
    Flywheel: "flywheels",
}  # fmt: skip
_FILES = ("model", "limits", "catalogue", "four_quadrant", "datasheets")


class _ListedIn(str):
    """The absolute path of a file of IDs."""


def study_of(options: SurgeOptions, scheme: Scheme, run: Mapping[str, float]) -> dict[str, Any]:
    """`run` has the duration and the time step, where `surge` would not choose those that `protect` took."""
    keys = {"model", "engine", "datasheets", *Transient.model_fields} - {"duration"}
    study = {"version": STUDY_VERSION, **options.model_dump(include=keys, exclude_unset=True, exclude_none=True), **run}
    for key in (key for key in _FILES if isinstance(study.get(key), str | os.PathLike)):
        study[key] = Path(study[key]).absolute() if is_file(study[key]) else Path(study[key]).name
    for item in scheme:
        study.setdefault(_TABLES[type(item.device)], []).append(item.device.model_dump(exclude_defaults=True))
    return _with_lists_located(study)


def _with_lists_located(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_lists_located(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_with_lists_located, value)]
    return _ListedIn(os.path.abspath(value[1:])) if isinstance(value, str) and value.startswith("@") else value


def study_text(study: Mapping[str, Any], path: PathLike) -> str:
    """Files are named from the folder that it is written to."""
    import tomli_w

    def relative(file: PathLike) -> str:
        with suppress(ValueError):  # it is on another drive
            file = os.path.relpath(os.path.realpath(file), os.path.dirname(os.path.realpath(path)))
        return Path(file).as_posix()

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return [*map(plain, value)]
        if isinstance(value, Path | _ListedIn):
            return "@" * isinstance(value, _ListedIn) + relative(value)
        if not isinstance(value, str | int | float):
            raise bad_input(f"a study cannot hold a {type(value).__name__}", "Give the model and the tables as files")
        return value

    return tomli_w.dumps(plain(dict(study)))
