"""When each row of a dated table holds, in seconds of UTC, through both clock changes."""

import datetime
import re
from collections import Counter
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import DAY, HOUR
from epaopt.tables import cells
from epaopt.tables.dated import DatedTable
from epaopt.tables.stamps import Stamp, is_day_first, is_stamp, read_stamp

_EPOCH = datetime.datetime(1970, 1, 1)
_ZONE_IN_TITLE = {"utc": "UTC", "gmt": "UTC", "cet": "Europe/Berlin", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}
# One zone for each pattern of clock changes, to explain a table whose zone is not given
_KINDS_OF_ZONE = (
    "UTC",
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_ENDS = re.compile(r"(?i)(?<![a-z])(end|ending|to|bis|until|he)(?![a-z])|ending")
_BEGINS = re.compile(r"(?i)begin|start|from")
_OF_TIME = re.compile(r"(?i)hour|time|zeit|stunde|(?<![a-z])(he|from|start|anfang|von)(?![a-z])")
_ZONE_REMEDY = "Give the model's zone with --timezone, such as Europe/Berlin"


@dataclass(frozen=True, eq=False)
class Periods:
    """By row. The model's clock is that of `zone` or, without one, is `offsets` ahead of UTC."""

    starts: np.ndarray
    ends: np.ndarray
    zone: datetime.tzinfo | None
    offsets: np.ndarray

    def instant(self, clock: datetime.datetime) -> int:
        if self.zone:
            return int(clock.replace(tzinfo=self.zone).timestamp())
        seconds = int((clock - _EPOCH).total_seconds())
        return seconds - int(self.offsets[np.abs(self.starts + self.offsets - seconds).argmin()])

    def clock(self, instant: int) -> datetime.datetime:
        offset = datetime.timedelta(seconds=int(self.offsets[np.abs(self.starts - instant).argmin()]))
        return datetime.datetime.fromtimestamp(instant, self.zone or datetime.timezone(offset))


def time_zone(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise bad_input(
            f"the time zone '{name}' is unknown", "Give a name such as Europe/Berlin or America/Chicago"
        ) from None


def time_columns(table: DatedTable) -> list[int]:
    """Those with dates, and then those with clock times or hours."""
    dated = [at for at, cell in enumerate(table.rows[0]) if is_stamp(cell)]
    timed = [at for at, title in enumerate(table.titles) if _OF_TIME.search(title) or _ENDS.search(title)]
    return dated + [at for at in timed if at not in dated and not re.search(r"(?i)wh|price|lmp|zone", table.titles[at])]


def read_periods(table: DatedTable, zone: ZoneInfo | None) -> Periods:
    columns = time_columns(table)
    dated = [at for at in columns if is_stamp(table.rows[0][at])]
    first = next((at for at in dated if not _ENDS.search(table.titles[at])), dated[0])
    stamps, title = _stamps(table, first), table.titles[first]
    if len(columns) > len(dated) and all(stamp.clock.time() == datetime.time() for stamp in stamps):
        title = table.titles[columns[len(dated)]]
        stamps = _with_hours(table, stamps, columns[len(dated)])
    elif (last := next((at for at in dated if at != first and _ENDS.search(table.titles[at])), None)) is not None:
        stamps = [stamp._replace(end=end.clock) for stamp, end in zip(stamps, _stamps(table, last), strict=True)]
    if _ENDS.search(title) and not _BEGINS.search(title) and stamps[0].end is None:
        step = datetime.timedelta(seconds=_usual_step([(stamp.clock - _EPOCH).total_seconds() for stamp in stamps]))
        stamps = [stamp._replace(clock=stamp.clock - step) for stamp in stamps]
    words = re.findall("[a-z]+", f"{title} {table.titles[first]}".lower())
    named = next((ZoneInfo(_ZONE_IN_TITLE[word]) for word in words if word in _ZONE_IN_TITLE), None)
    is_utc = all(stamp.offset == 0 for stamp in stamps) or str(named) == "UTC"
    if zone is None and is_utc:
        raise bad_input(
            "has its times in UTC, and the model's time zone is unknown", _ZONE_REMEDY, table.name, table.lines[0]
        )
    own = named or zone or min(map(ZoneInfo, _KINDS_OF_ZONE), key=lambda kind: _irregularities(_instants(stamps, kind)))
    starts = _instants(stamps, own)
    if np.isnan(starts).any():
        at = int(np.isnan(starts).argmax())
        message = f"{stamps[at].clock:%Y-%m-%d %H:%M} does not exist in {own}, where the clocks skip that hour"
        raise bad_input(message, "Give the table's own --timezone, or write its offsets", table.name, table.lines[at])
    offsets = np.array([stamp.offset or 0 for stamp in stamps])
    has_offsets = all(stamp.offset is not None for stamp in stamps)
    return Periods(starts.astype(np.int64), _ends(stamps, starts), zone or (None if has_offsets else own), offsets)


def _stamps(table: DatedTable, at: int) -> list[Stamp]:
    column, stamps = table.column(at), []
    try:
        day_first = is_day_first(column)
        for cell in column:
            stamps.append(read_stamp(cell, day_first))
    except ValueError as remedy:
        message = f"{table.titles[at] or 'the date'} is '{cells.as_text(column[len(stamps)])}'"
        raise bad_input(message, str(remedy), table.name, table.lines[len(stamps)]) from None
    return stamps


def _with_hours(table: DatedTable, days: list[Stamp], at: int) -> list[Stamp]:
    """The hours of a day with 23 or 25 are numbered in many ways, so they are kept apart, and counted off later."""
    title, texts, stamps = table.titles[at], [cells.as_text(cell) for cell in table.column(at)], []
    counted_from_one = "24" in texts and "0" not in texts
    if counted_from_one and not (_ENDS.search(title) or _BEGINS.search(title)):
        message = f"column '{title}' runs from 1 to 24, so each hour could begin its period or end it"
        raise bad_input(message, "Name the column 'hour ending' or 'hour beginning'", table.name, table.lines[0])
    for day, cell, text, line in zip(days, table.column(at), texts, table.lines, strict=True):
        try:
            number = re.fullmatch(r"(?i)(?:he\s*)?(\d{1,2})(?::00)?\s*[x*ab]?", text)
            seconds = (
                HOUR * int(number[1])
                if number
                else cells.clock_time(re.split(r"\s*[-–]\s*", cell)[0] if isinstance(cell, str) else cell)
            )
        except ValueError as remedy:
            raise bad_input(f"{title} is '{text}'", str(remedy), table.name, line) from None
        stamps.append(Stamp(day.clock + datetime.timedelta(seconds=seconds), has_time=False))
    return stamps


def _instants(stamps: list[Stamp], zone: ZoneInfo) -> np.ndarray:
    """An hour that comes twice is the earlier one the first time. NaN for a time that the clocks skip."""
    seen: Counter[datetime.datetime] = Counter()
    instants = np.zeros(len(stamps))
    order = range(len(stamps))[:: -1 if stamps[0].clock > stamps[-1].clock else 1]
    for at in order:
        clock, offset = stamps[at].clock, stamps[at].offset
        if offset is not None:
            instants[at] = (clock - _EPOCH).total_seconds() - offset
            continue
        instants[at] = clock.replace(tzinfo=zone, fold=min(seen[clock], 1)).timestamp()
        seen[clock] += 1
        if datetime.datetime.fromtimestamp(instants[at], zone).replace(tzinfo=None, fold=0) != clock:
            instants[at] = np.nan
    for first in (
        at for at in range(len(stamps)) if not stamps[at].has_time and stamps[at].clock.time() == datetime.time()
    ):
        _count_off(stamps, first, zone, instants)
    return instants


def _count_off(stamps: list[Stamp], first: int, zone: ZoneInfo, instants: np.ndarray) -> None:
    """On a day when the clocks change, a row for each of its hours means those hours in turn."""
    midnight, day = stamps[first].clock, datetime.timedelta(1)
    begins, ends = ((midnight + days * day).replace(tzinfo=zone).timestamp() for days in (0, 1))
    hours = round((ends - begins) / HOUR)
    rows = stamps[first : first + hours + 1]
    is_whole = len(rows) >= hours and rows[hours - 1].clock >= midnight + datetime.timedelta(hours=22)
    if hours != 24 and is_whole and (len(rows) == hours or rows[hours].clock == midnight + day):
        instants[first : first + hours] = begins + HOUR * np.arange(hours)


def _usual_step(instants: list[float] | np.ndarray) -> float:
    steps = np.diff(np.unique(instants))
    return float(np.median(steps)) if len(steps) else HOUR


def _irregularities(instants: np.ndarray) -> float:
    steps = np.diff(np.sort(instants))
    return np.inf if np.isnan(instants).any() else int((steps != _usual_step(instants)).sum())


def _ends(stamps: list[Stamp], starts: np.ndarray) -> np.ndarray:
    """A row lasts as long as it says, or else as its neighbours do; in a table of longer periods, until the next."""
    distinct, place = np.unique(starts, return_inverse=True)
    usual = _usual_step(starts)
    steps = np.append(np.diff(distinct), distinct[-1] - distinct[-2] if len(distinct) > 1 else HOUR)
    lengths = steps
    if usual <= HOUR:
        beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1])) if len(steps) > 1 else steps
        lengths = np.minimum(steps, np.where(beside < steps, np.maximum(beside, usual), beside)).clip(max=HOUR)
    stated = np.array([(stamp.end - stamp.clock).total_seconds() if stamp.end else 0 for stamp in stamps])
    limit = np.where(place == len(distinct) - 1, 31 * DAY, steps[place])
    is_repeated_hour = (stated > 0) & (steps[place] == stated + HOUR) & (usual > HOUR)
    return (starts + np.where((stated > 0) & ~is_repeated_hour, np.minimum(stated, limit), lengths[place])).astype(
        np.int64
    )
