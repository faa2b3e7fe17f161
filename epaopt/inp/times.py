"""Times as EPANET reads and writes them."""

import math
from collections.abc import Sequence
from contextlib import suppress

from epaopt.base.units import HOUR, clock
from epaopt.inp.document import Document, token_spans
from epaopt.inp.patch import Patch

_HALF_DAY = 12 * HOUR
_HOURS_PER = {"SEC": 1 / 3600, "MIN": 1 / 60, "HOU": 1.0, "DAY": 24.0}
# The letters that EPANET looks at, by the option's full name.
KEYWORDS = {
    "Duration": ("DURA",),
    "Hydraulic Timestep": ("HYDR",),
    "Quality Timestep": ("QUAL",),
    "Rule Timestep": ("RULE",),
    "Pattern Timestep": ("PATT", "TIME"),
    "Pattern Start": ("PATT", "STAR"),
    "Report Timestep": ("REPO", "TIME"),
    "Report Start": ("REPO", "STAR"),
    "Start ClockTime": ("STAR",),
}


def hours(tokens: Sequence[str]) -> float:
    """A time that EPANET has accepted: decimal hours or h:mm:ss, then perhaps a unit, AM or PM."""
    parts = [float(part) for part in tokens[0].split(":") if part]
    unit = tokens[1].upper() if len(tokens) > 1 else ""
    if len(parts) == 1 and unit[:3] in _HOURS_PER:
        return parts[0] * _HOURS_PER[unit[:3]]
    value = sum(part / 60**place for place, part in enumerate(parts))
    if unit.startswith("AM") and value >= 12:
        return value - 12
    return value + 12 if unit.startswith("PM") and value < 12 else value


def control_seconds(tokens: Sequence[str]) -> int:
    """When a control fires. EPANET cuts the seconds off here, where elsewhere it rounds them."""
    return int(HOUR * hours(tokens))


def control_time(seconds: int) -> str:
    """A spelling that makes a control fire at exactly `seconds`: as h:mm, some would fire a second early."""
    if control_seconds([clock(seconds)]) == seconds:
        return clock(seconds)
    return f"{math.ceil((seconds + 0.1) / HOUR * 1e4) / 1e4:.4f}"


def clock_time(time_of_day: int) -> str:
    """As `control_time`, with AM or PM where that is exact. Other programs misread 12:30 without it."""
    in_half = time_of_day % _HALF_DAY
    tokens = [clock(in_half + _HALF_DAY if in_half < HOUR else in_half), "AM" if time_of_day < _HALF_DAY else "PM"]
    return " ".join(tokens) if control_seconds(tokens) == time_of_day else control_time(time_of_day)


def value_position(tokens: Sequence[str]) -> int:
    """Which token of a [TIMES] line holds the time: the last, unless that is a unit."""
    return len(tokens) - (2 if tokens[-1][:1].isalpha() else 1)


def own_time(document: Document, option: str) -> int:
    """What the document gives for one of `KEYWORDS`; 0 if it gives nothing, or nothing that EPANET would take."""
    record = document.option("TIMES", *KEYWORDS[option])
    with suppress(ValueError, OverflowError, IndexError):
        if record:
            return int(HOUR * hours(record.tokens[value_position(record.tokens) :]) + 0.5)
    return 0


def set_time(patch: Patch, option: str, seconds: int) -> None:
    record = patch.document.option("TIMES", *KEYWORDS[option])
    if record is None:
        patch.append("TIMES", f" {option} {clock(seconds)}")
        return
    spans = token_spans(record.text)
    start = spans[value_position(record.tokens)][0]
    patch.replace(record.index, record.text[:start] + clock(seconds) + record.text[spans[-1][1] :])


def with_time(document: Document, option: str, seconds: int) -> Document:
    patch = Patch(document)
    set_time(patch, option, seconds)
    return patch.apply()
