"""Dates with times, as markets and spreadsheets write them. Each raises ValueError with the remedy."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

from epaopt.tables import cells

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?i)(?P<a>\d{1,4})(?P<mark>[-./ ])(?P<b>\d{1,2}|[a-z]{3,9})(?P=mark)(?P<c>\d{4}|\d{1,2})"
    r"(?:(?:T|,?\s+)(?P<time>\d{1,2}:\d\d(?::\d\d)?(?:\s*[ap]m)?)(?:\.\d+)?"
    r"\s*\(?(?P<zone>Z|[a-z]{3,4}|[-+]\d\d:?\d\d)?\)?)?(?:\s+[-–]\s+(?P<end>.+))?"
)
_HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_HOURS_AHEAD |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_EPOCH_SECONDS = (5e8, 5e9)  # 1985 to 2128


class Stamp(NamedTuple):
    """`offset` is the seconds by which its clock is ahead of UTC, if it says. `end` is the second half of a range."""

    clock: datetime.datetime
    offset: int | None = None
    has_time: bool = True
    end: datetime.datetime | None = None


def _epoch(cell: object) -> float | None:
    if not re.fullmatch(r"\d{9,13}", text := cells.as_text(cell)):
        return None
    return next(
        (seconds for seconds in (int(text), int(text) / 1000) if _EPOCH_SECONDS[0] < seconds < _EPOCH_SECONDS[1]), None
    )


def is_stamp(cell: object) -> bool:
    if isinstance(cell, datetime.date):
        return cell.year > 1970  # a spreadsheet's clock time may come on its day zero
    return _epoch(cell) is not None or _STAMP.fullmatch(cells.as_text(cell)) is not None


def read_stamp(cell: object, day_first: bool) -> Stamp:
    if isinstance(cell, datetime.datetime):
        offset = cell.utcoffset()
        clock = datetime.datetime(*cell.timetuple()[:6]) + datetime.timedelta(seconds=round(cell.microsecond / 1e6))
        return Stamp(clock, None if offset is None else int(offset.total_seconds()))
    if isinstance(cell, datetime.date):
        return Stamp(datetime.datetime(cell.year, cell.month, cell.day), has_time=False)
    if (seconds := _epoch(cell)) is not None:
        return Stamp(datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=round(seconds)), 0)
    if not (match := _STAMP.fullmatch(cells.as_text(cell))):
        raise ValueError("Write a date and time, such as 2024-03-31 14:00")
    clock = _date(match, day_first) + datetime.timedelta(
        seconds=cells.clock_time(match["time"]) if match["time"] else 0
    )
    end = read_stamp(match["end"], day_first).clock if match["end"] and is_stamp(match["end"]) else None
    return Stamp(clock, _offset(match["zone"]), bool(match["time"]), end)


def _date(match: re.Match[str], day_first: bool) -> datetime.datetime:
    first, last, is_named = int(match["a"]), int(match["c"]), match["b"][:3].lower() in _MONTHS
    try:
        middle = _MONTHS.index(match["b"][:3].lower()) + 1 if is_named else int(match["b"])
        if len(match["a"]) == 4:
            return datetime.datetime(first, middle, last)
        day, month = (first, middle) if day_first or is_named or match["mark"] == "." else (middle, first)
        return datetime.datetime(last + 2000 * (last < 100), month, day)
    except ValueError:
        raise ValueError("There is no such date") from None


def _offset(zone: str | None) -> int | None:
    if zone is None:
        return None
    if zone[0] in "+-":
        return int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[-2:]))
    if zone.lower() not in _HOURS_AHEAD:
        raise ValueError(
            f"The time zone {zone} is unknown: write an offset such as +01:00, or none and give --timezone"
        )
    return 3600 * _HOURS_AHEAD[zone.lower()]


def is_day_first(column: Sequence[object]) -> bool:
    """The order in which most dates exist and, of two such, in which the days follow each other."""
    texts, readings = (
        dict.fromkeys(re.split(r"[T ]\d+:", cell)[0] if isinstance(cell, str) else cell for cell in column),
        {},
    )
    for day_first in (True, False):
        dates = []
        for cell in texts:
            try:
                dates.append(read_stamp(cell, day_first).clock.date())
            except ValueError:
                continue
        readings[day_first] = dates
    if readings[True] == readings[False]:
        return True
    scores = {order: (-len(dates), (max(dates) - min(dates)).days if dates else 0) for order, dates in readings.items()}
    if scores[True] == scores[False]:
        one, other = (readings[order][0] for order in (True, False))
        raise ValueError(f"It could be {one:%d %B} or {other:%d %B}: write the dates as {one:%Y-%m-%d}")
    return scores[True] < scores[False]
