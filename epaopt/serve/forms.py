"""A command's declared options as the fields of a form, and a filled form as a study."""

import datetime
import re
import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import tomli_w

from epaopt.base.errors import bad_input
from epaopt.base.settings import OUTPUT
from epaopt.serve.studies import NOT_ON_THE_PAGE, group_by_key
from epaopt.study.commands import COMMANDS
from epaopt.study.declared import Option, options_of

FILE, FILES, CHOICE, DATE, IDS, TEXT = "file", "files", "choice", "date", "ids", "text"
MORE = "more"  # the field for what only a study can say
_SWITCH = {"yes": True, "no": False}
_READERS: dict[str, Callable[[str], Any]] = {"int": int, "float": float, "bool": _SWITCH.__getitem__}
_FILE_TYPES = {"Table": FILE, "Levels": FILE, "Answer": FILE, "Tables": FILES}
_PUMPS, _PIPES, _JUNCTIONS = "Pumps", "Pipes", "Junctions"
_PICKED_FROM = {
    "pumps": _PUMPS, "variable_speed": _PUMPS, "trip": _PUMPS, "running": _PUMPS, "pipes": _PIPES, "close": "Valves",
    "valves": "Valves", "record_links": _PIPES, "at": _JUNCTIONS, "hydrants": _JUNCTIONS, "record": _JUNCTIONS,
    "valve_sites": _PIPES, "backed_pumps": _PUMPS,
}  # fmt: skip


@dataclass(frozen=True)
class Question:
    """A command on the page. Its `leading` options show, and the rest fold away."""

    title: str
    leading: tuple[str, ...]


QUESTIONS = {
    "schedule": Question("Cheaper pumping", ("tariff", "pumps", "reserve", "max_age", "time_limit")),
    "size": Question("Pipe sizes", ("catalogue", "pipes", "min_pressure", "max_velocity", "fire_flow", "time_limit")),
    "surge": Question("Water hammer", ("trip", "inertia", "wave_speed", "min_pressure", "max_pressure")),
    "protect": Question("Surge protection", ("trip", "at", "min_pressure", "max_pressure", "devices", "time_limit")),
    "upgrade": Question(
        "A whole upgrade",
        ("demand_factor", "min_pressure", "tariff", "catalogue", "tank_catalogue", "pump_catalogue", "time_limit"),
    ),
    "check": Question("Check", ("tariff", "horizon", "min_pressure")),
    "backtest": Question("Past prices", ("tariff", "from", "to")),
    "dispatch": Question("Pumps for a duty", ("flow", "head", "duty", "variable_speed", "throttle")),
    "cascade": Question("Stations in series", ("tariff", "variable_speed", "reserve", "time_limit")),
    "dynamics": Question("A main's dynamics", ("running", "max_pumps")),
}


@dataclass(frozen=True)
class Field:
    option: Option
    values: Sequence[str] = ()

    @property
    def key(self) -> str:
        return self.option.key

    @property
    def label(self) -> str:
        return self.key.replace("_", " ").capitalize()

    @property
    def choices(self) -> list[str]:
        kind = self.option.python_type
        return [*_SWITCH] if kind == "bool" else re.findall(r'"(.*?)"', kind) * kind.startswith("Literal")

    @property
    def kind(self) -> str:
        kind = self.option.python_type
        if self.choices:
            return CHOICE
        return _FILE_TYPES.get(kind) or (DATE if kind.startswith("date") else IDS if kind == "Ids" else TEXT)

    @property
    def picked_from(self) -> str | None:
        """The layer of the map."""
        return _PICKED_FROM.get(self.key) if self.kind == IDS else None

    def showing(self, value: Any) -> "Field | None":
        """None for a value that it cannot show."""
        if isinstance(value, bool):
            return Field(self.option, ["yes" if value else "no"]) if self.kind == CHOICE else None
        if isinstance(value, str | int | float | datetime.date | datetime.time):
            return Field(self.option, [str(value)])
        items = [*map(str, value)] if isinstance(value, list) else None
        if items and self.kind == FILES:
            return Field(self.option, items)
        is_a_comma_list = items and self.kind == IDS and not any("," in item for item in items)
        return Field(self.option, [",".join(items or ())]) if is_a_comma_list else None

    def read(self, texts: Sequence[str]) -> Any:
        """None if it is left empty."""
        texts = [text.strip() for text in texts if text.strip()]
        if len(texts) != 1:
            return texts or None
        with suppress(ValueError, KeyError):
            return _READERS[self.option.python_type](texts[0])
        return texts[0]


@dataclass(frozen=True)
class Form:
    """`more` is the rest of the study, as TOML."""

    command: str
    fields: Mapping[str, Field]
    more: str = ""

    @classmethod
    def of(cls, command: str, study: Mapping[str, Any]) -> "Form":
        """Keys that the command does not take are left out."""
        options = (
            one for one in options_of(COMMANDS[command]) if one.group != OUTPUT and one.key not in NOT_ON_THE_PAGE
        )
        fields, more, known = {}, {}, group_by_key(command)
        for option in (option for option in options if option.key in known):
            shown = Field(option).showing(study[option.key]) if option.flag and option.key in study else None
            if option.flag:
                fields[option.key] = shown or Field(option)
            if option.key in study and not shown:
                more[option.key] = study[option.key]
        return cls(command, fields, tomli_w.dumps(more))

    def filled(self, texts: Mapping[str, Sequence[str]]) -> "Form":
        fields = {key: Field(field.option, texts.get(key, ())) for key, field in self.fields.items()}
        return Form(self.command, fields, "".join(texts.get(MORE, ())))

    @property
    def leading(self) -> list[Field]:
        """With any that has a value."""
        keys = dict.fromkeys(
            [*QUESTIONS[self.command].leading, *(key for key, one in self.fields.items() if any(one.values))]
        )
        return [self.fields[key] for key in keys]

    @property
    def folded(self) -> Iterator[tuple[str, list[Field]]]:
        groups, shown = defaultdict(list), {field.key for field in self.leading}
        for field in self.fields.values():
            if field.key not in shown:
                groups[field.option.group].append(field)
        yield from groups.items()

    def study(self) -> dict[str, Any]:
        try:
            more = tomllib.loads(self.more)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise bad_input(f"the study's further keys are not TOML: {error}", "Write `key = value`") from None
        values = {key: field.read(field.values) for key, field in self.fields.items()}
        return more | {key: value for key, value in values.items() if value is not None}
