"""A study that comes from elsewhere, made fit for a scenario."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from epaopt.base.errors import bad_input
from epaopt.base.settings import OUTPUT
from epaopt.serve.workspace import INPUTS, STUDY, Scenario, safe_name
from epaopt.study.commands import COMMANDS, load
from epaopt.study.options import Options
from epaopt.study.reading import read_options, read_study

NOT_ON_THE_PAGE = ("cluster", "checkpoint")  # the one calls another machine, and the other is a file to write
_COMMAND = re.compile(r"# epaopt (\w+)")


def adopted(keys: Mapping[str, Any], inputs: Collection[str]) -> dict[str, Any]:
    """It names the `inputs` in place of files of the same names, wherever those were."""
    return {key: _relocated(value, inputs) for key, value in keys.items()}


def _relocated(value: Any, inputs: Collection[str]) -> Any:
    if isinstance(value, dict):
        return adopted(value, inputs)
    if isinstance(value, list):
        return [_relocated(item, inputs) for item in value]
    if not isinstance(value, str):
        return value
    path = f"{INPUTS}/{safe_name(value.removeprefix('@'))}"
    return "@" * value.startswith("@") + path if path in inputs else str(value)


def dropped_study(scenario: Scenario) -> tuple[str | None, dict[str, Any]]:
    """The command that its first line names, and its keys, if there is a study among the inputs."""
    for path in (path for path in scenario.inputs if path.lower().endswith(".toml")):
        text, keys = read_study(scenario.folder / path)
        named = _COMMAND.match(text)
        return named[1] if named and named[1] in COMMANDS else None, adopted(keys, scenario.inputs)
    return None, {}


def group_by_key(command: str) -> dict[str, str]:
    """The heading of each of its options."""
    fields = load(COMMANDS[command].options).model_fields
    return {field.alias or name: (field.json_schema_extra or {}).get("group", "") for name, field in fields.items()}


def for_the_page(command: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that the page settles itself."""
    groups, dropped = group_by_key(command), (*NOT_ON_THE_PAGE, "version")
    return {key: value for key, value in keys.items() if groups.get(key) != OUTPUT and key not in dropped}


def options_of_scenario(scenario: Scenario) -> Options:
    """Its study may have been edited by hand."""
    options = read_options(load(COMMANDS[scenario.command].options), {}, scenario.folder / STUDY)
    if given := [key for key in NOT_ON_THE_PAGE if getattr(options, key, None)]:
        raise bad_input(f"'{given[0]}' cannot be used on the page", "Leave it out, or use the command line", STUDY)
    return options
