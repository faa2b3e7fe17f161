"""Dates with times, as markets and spreadsheets write them.

A column may have millions. Few of their days and times differ, so each of those is read once.
"""

import datetime
import math
import re
from array import array
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.tables import cells

EPOCH = datetime.datetime(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(r"(?i)(?P<a>\d{1,4})(?P<mark>[-./ ])(?P<b>\d{1,2}|[a-z]{3,9})(?P=mark)(?P<c>\d{4}|\d{1,2})")
_WEEKDAY = re.compile(r"(?i)(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]?\s+")
_MONTH_FIRST = re.compile(r"(?i)([a-z]{3,9})\.? (\d\d?),? (\d{4}),?")
_COMPACT = re.compile(r"(20\d\d)([01]\d)([0-3]\d)[T ]?([0-2]\d):?([0-5]\d)(?::?([0-5]\d))?(Z?)")
_TIME = re.compile(
    r"(?i)(?P<time>\d{1,2}:\d\d(?::\d\d)?(?:\s*[ap]m)?)(?:\.\d+)?"
    r"\s*\(?(?P<zone>Z|[a-z]{3,4}|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?)?\)?"
)
_BEFORE_THE_TIME, _BEFORE_THE_END = re.compile(r"[Tt,\s]\s*(?=\d\d?:)"), re.compile(r"\s+[-–]\s+")
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?$")
_HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_HOURS_AHEAD |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_EPOCH_SECONDS = (5e8, 5e9)  # 1985 to 2128
_REMEDY = "Write a date and time, such as 2024-03-31 14:00"


class Stamps(NamedTuple):
    """By row, in seconds. A `clock` counts from the EPOCH on the same clock, as does the `end` of a range.

    `offset` is by how much that clock is ahead of UTC. What a cell does not say is NaN.
    """

    clock: np.ndarray
    offset: np.ndarray
    has_time: np.ndarray
    end: np.ndarray


class StampError(ValueError):
    """Its text is the remedy."""

    def __init__(self, remedy: object, row: int) -> None:
        super().__init__(remedy)
        self.row = row


def as_datetime(clock: float) -> datetime.datetime:
    return EPOCH + datetime.timedelta(seconds=float(clock))


def _epoch(text: str) -> float | None:
    if not (9 <= len(text) <= 13 and text.isdecimal()):
        return None
    return next((one for one in (int(text), int(text) / 1000) if _EPOCH_SECONDS[0] < one < _EPOCH_SECONDS[1]), None)


def _parts(text: str) -> tuple[str, str, str]:
    """The date, the time, and the second half of a range."""
    begin, *end = _BEFORE_THE_END.split(text, 1) if " - " in text or "–" in text else (text,)
    if begin[4:5].isdecimal() and (match := _COMPACT.fullmatch(begin)):
        begin = f"{match[1]}-{match[2]}-{match[3]} {match[4]}:{match[5]}:{match[6] or '00'}{match[7]}"
    date, *time = _BEFORE_THE_TIME.split(begin, 1)
    if date[:1].isalpha():
        date = _WEEKDAY.sub("", date, 1)
        date = f"{match[2]} {match[1]} {match[3]}" if (match := _MONTH_FIRST.fullmatch(date)) else date
    return date, time[0] if time else "", end[0] if end else ""


def is_stamp(cell: object) -> bool:
    if isinstance(cell, datetime.date):
        return cell.year > EPOCH.year  # a spreadsheet's clock time may come on its day zero
    date, time, _ = _parts(text := cells.as_text(cell))
    return _epoch(text) is not None or bool(_DATE.fullmatch(date) and (not time or _TIME.fullmatch(time)))


def read_stamps(column: Sequence[object], is_usually_day_first: bool | None = None) -> Stamps:
    """The usual order is for dates that leave it open."""
    day_first = _is_day_first(column, is_usually_day_first)
    midnight, time_of = cache(partial(_midnight, day_first=day_first)), cache(_time)
    read, days, times = array("d"), dict[str, int](), dict[str, tuple[float, float]]()
    for row, cell in enumerate(column):
        if isinstance(cell, str):  # most have a date and a time that have been seen
            date, _, time = cell.partition(" ")
            if date in days and time in times:
                seconds, offset = times[time]
                read.extend((days[date] + seconds, offset, True, math.nan))
                continue
        try:
            if isinstance(cell, datetime.date):
                read.extend((*_of_a_date(cell), math.nan))
            elif (instant := _epoch(text := cells.known_text(cell))) is not None:
                read.extend((round(instant), 0, True, math.nan))
            else:
                date, time, end = _parts(text)
                (seconds, offset), last = time_of(time), math.nan
                if end and _DATE.match(end):
                    end_date, end_time, _ = _parts(end)
                    last = midnight(end_date) + time_of(end_time)[0]
                read.extend((midnight(date) + seconds, offset, bool(time), last))
                if time:
                    days[date], times[time] = midnight(date), (seconds, offset)
        except ValueError as remedy:
            raise StampError(remedy, row) from None
    clock, offsets, has_time, ends = np.frombuffer(read).reshape(-1, len(Stamps._fields)).T
    return Stamps(clock, offsets, has_time > 0, ends)


def _of_a_date(date: datetime.date) -> tuple[float, float, bool]:
    midnight = (date.toordinal() - EPOCH.toordinal()) * DAY
    if not isinstance(date, datetime.datetime):
        return midnight, math.nan, False
    offset = date.utcoffset()
    return midnight + cells.clock_time(date), math.nan if offset is None else offset.total_seconds(), True


def _midnight(text: str, day_first: bool) -> int:
    if not (match := _DATE.fullmatch(text)):
        raise ValueError(_REMEDY)
    first, last, is_named = int(match["a"]), int(match["c"]), match["b"][:3].lower() in _MONTHS
    try:
        middle = _MONTHS.index(match["b"][:3].lower()) + 1 if is_named else int(match["b"])
        if len(match["a"]) == 4:
            date = datetime.date(first, middle, last)
        else:
            day, month = (first, middle) if day_first or is_named or match["mark"] == "." else (middle, first)
            date = datetime.date(last + 2000 * (last < 100), month, day)
    except ValueError:
        raise ValueError("There is no such date") from None
    return (date.toordinal() - EPOCH.toordinal()) * DAY


def _time(text: str) -> tuple[float, float]:
    """Since midnight, and its offset."""
    if not text:
        return 0, math.nan
    if not (match := _TIME.fullmatch(text)):
        raise ValueError(_REMEDY)
    return cells.clock_time(match["time"]), _offset(match["zone"]) if match["zone"] else math.nan


def _offset(zone: str) -> int:
    if match := _OFFSET.search(zone):
        return int(f"{match[1]}1") * (HOUR * int(match[2]) + 60 * int(match[3] or 0))
    if zone.lower() not in _HOURS_AHEAD:
        remedy = f"The time zone {zone} is unknown: write an offset such as +01:00, or none and give --timezone"
        raise ValueError(remedy)
    return HOUR * _HOURS_AHEAD[zone.lower()]


def _is_day_first(column: Sequence[object], usually: bool | None) -> bool:
    """The order in which most dates exist and, of two such, in which the days follow each other."""
    beginnings = dict.fromkeys(cell.partition(":")[0] for cell in column if isinstance(cell, str))
    texts = dict.fromkeys(found[0] for text in beginnings if (found := _DATE.search(text)))
    readings: dict[bool, list[int]] = {True: [], False: []}
    for day_first, midnights in readings.items():
        for text in texts:
            with suppress(ValueError):
                midnights.append(_midnight(text, day_first))
    if readings[True] == readings[False]:
        return True
    scores = {order: (-len(days), max(days, default=0) - min(days, default=0)) for order, days in readings.items()}
    if scores[True] == scores[False]:
        if usually is not None:
            return usually
        one, other = (as_datetime(readings[order][0]) for order in (True, False))
        raise StampError(f"It could be {one:%d %B} or {other:%d %B}: write the dates as {one:%Y-%m-%d}", 0)
    return scores[True] < scores[False]
