"""How options are declared. One declaration gives the flag, the study's key, the keyword and their help."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic.fields import FieldInfo

# The headings of `--help`.
PRICES, LIMITS, SEARCH, OUTPUT, RUN = "Prices", "Limits", "Search", "Output", "The run"
NOW = "From now"
DECISIONS, CASES, STATION = "What may change", "Further cases", "Pumping station"
EVENT, PIPES, DEVICES = "Event", "Pipes and solver", "Protection"


class Section(BaseModel):
    """Options that are checked as they are read, and then never change."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def option(default: Any, group: str, flag: str | None, text: str, **checks: Any) -> Any:
    """Declare an option. After a change, run `python tools/generate.py`.

    `group` is its heading in `--help`. `flag` is the word that stands for its value there, or its switches, such as
    "--on/--off"; None for what only a study or a keyword can give. `checks` are pydantic's.
    """
    return Field(default, description=text, json_schema_extra={"group": group, "flag": flag}, **checks)


def flag_word(field: FieldInfo) -> object:
    """The `flag` that an option was declared with."""
    return field.json_schema_extra.get("flag") if isinstance(field.json_schema_extra, dict) else None
