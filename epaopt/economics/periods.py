"""When each row of a dated table holds, in seconds of UTC, through both clock changes."""

import datetime
import re
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import DAY, HOUR
from epaopt.economics.conventions import Convention
from epaopt.tables import cells
from epaopt.tables.dated import DatedTable
from epaopt.tables.stamps import EPOCH, StampError, Stamps, as_datetime, is_stamp, read_stamps

_ZONE_IN_TITLE = {
    "utc": "UTC", "gmt": "UTC", "cet": "Europe/Berlin", "eet": "Europe/Athens", "wet": "Europe/Lisbon",
    "ept": "America/New_York", "cpt": "America/Chicago", "ppt": "America/Los_Angeles", "aest": "Etc/GMT-10",
}  # fmt: skip
_OFFSET_IN_TITLE = re.compile(r"(?i)(?:utc|gmt)\s*([-+−])\s*(1[0-4]|0?\d)(?::?([0-5]\d))?")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_JOINED_ZONE = re.compile(r"(?<=[a-z])(?=(utc|gmt)\b)")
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
_ENDS = re.compile(r"\b(end|to|bis|until|till|he)\b|ending|end(time|date)|(interval|period|delivery|hour|time)end")
_BEGINS = re.compile(r"begin|start|from")
_OF_TIME = re.compile(r"hour|time|zeit|stunde|\b(he|from|start|anfang|von|hora|heure|uur)\b")
_OF_QUARTERS = re.compile(r"(delivery )?interval")  # of an hour, numbered from 1
_QUARTER, _FURTHEST_FROM_UTC = 900, 14 * HOUR
_NO_TIME = datetime.timedelta(0)
_ZONE_REMEDY = "Give the model's zone with --timezone, such as Europe/Berlin"


@dataclass(frozen=True, eq=False)
class Periods:
    """By row. The model's clock is that of `zone` or, without one, is `offsets` ahead of UTC."""

    starts: np.ndarray
    ends: np.ndarray
    zone: datetime.tzinfo | None
    offsets: np.ndarray

    def only(self, rows: np.ndarray) -> "Periods":
        return Periods(self.starts[rows], self.ends[rows], self.zone, self.offsets[rows])

    def instant(self, clock: datetime.datetime) -> int:
        if self.zone:
            return int(clock.replace(tzinfo=self.zone).timestamp())
        seconds = int((clock - EPOCH).total_seconds())
        return seconds - int(self.offsets[np.abs(self.starts + self.offsets - seconds).argmin()])

    def clock(self, instant: int) -> datetime.datetime:
        """The rows must be in order."""
        if self.zone:
            return datetime.datetime.fromtimestamp(instant, self.zone)
        offset = int(self.offsets[max(int(np.searchsorted(self.starts, instant, "right")) - 1, 0)])
        return datetime.datetime.fromtimestamp(instant, datetime.timezone(datetime.timedelta(seconds=offset)))


class Timing(NamedTuple):
    """`periods` are those of the `rows` that exist. The `columns` gave them, in this `zone` if they name one."""

    periods: Periods
    rows: np.ndarray
    columns: list[int]
    zone: str | None
    stamps_end: bool


def time_zone(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise bad_input(
            f"the time zone '{name}' is unknown", "Give a name such as Europe/Berlin or America/Chicago"
        ) from None


def _words(title: str) -> str:
    """`HourUTC` is two, in any case."""
    return _JOINED_ZONE.sub(" ", " ".join(_WORD.findall(title)).lower())


def _marks_an_end(title: str) -> bool:
    return bool(_ENDS.search(_words(title)))


def time_columns(table: DatedTable) -> list[int]:
    """Those with dates, and then those with clock times or hours."""
    dated = [at for at, column in enumerate(table.columns) if is_stamp(column[0])]
    timed = [at for at, title in enumerate(table.titles) if _OF_TIME.search(_words(title)) or _marks_an_end(title)]
    return dated + [at for at in timed if at not in dated and not re.search(r"(?i)wh|price|lmp|zone", table.titles[at])]


def read_periods(table: DatedTable, zone: ZoneInfo | None, convention: Convention, is_blank: np.ndarray) -> Timing:
    """`zone` is the model's. A row that `is_blank` may stand for an hour which the clocks skip."""
    stamps, used, lead = _row_stamps(table, convention)
    market = time_zone(convention.zone)
    named = next(filter(None, (_zone_in(table.titles[at]) for at in reversed(used))), None)
    is_utc = (stamps.offset == 0).all() or (str(named) == "UTC" and np.isnan(stamps.offset).all())
    offsets = _local_offsets(table, stamps, used, convention) if is_utc else stamps.offset
    has_offsets = not np.isnan(offsets).any()
    if is_utc and not (zone or has_offsets or market):
        message = "has its times in UTC, and the model's time zone is unknown"
        raise bad_input(message, _ZONE_REMEDY, table.name, int(table.lines[0]))
    own = named or market or zone or _likeliest_zone(stamps, lead)
    starts = _starts(stamps, own, lead)
    for at in np.flatnonzero(np.isnan(starts) & ~is_blank)[:1]:
        when = as_datetime(stamps.clock[at] - lead)
        message = f"{when:%Y-%m-%d %H:%M} does not exist in {own}, where the clocks skip that hour"
        remedy = "Give the table's own --timezone, or write its offsets"
        raise bad_input(message, remedy, table.name, int(table.lines[at]))
    rows = np.flatnonzero(~np.isnan(starts))
    periods = Periods(
        starts[rows].astype(np.int64),
        _ends(Stamps(*(part[rows] for part in stamps)), starts[rows]),
        zone or (None if has_offsets else market if is_utc else own),
        np.nan_to_num(offsets[rows]).astype(np.int64),
    )
    said = "UTC" if is_utc else "their own offsets" if has_offsets else str(own) if named or market else None
    return Timing(periods, rows, used, said, lead > 0)


def _zone_in(title: str) -> datetime.tzinfo | None:
    if match := _OFFSET_IN_TITLE.search(title):
        ahead = datetime.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return datetime.timezone(ahead if match[1] == "+" else -ahead)
    return next((ZoneInfo(_ZONE_IN_TITLE[word]) for word in _words(title).split() if word in _ZONE_IN_TITLE), None)


def _local_offsets(table: DatedTable, utc: Stamps, used: list[int], convention: Convention) -> np.ndarray:
    """By a column that has the same times on the local clock, which is added to those `used`. NaN without one."""
    for at in (at for at in time_columns(table) if at not in used and is_stamp(table.columns[at][0])):
        if _marks_an_end(table.titles[at]) == _marks_an_end(table.titles[used[0]]):
            local = _stamps(table, at, convention)
            ahead = local.clock - utc.clock
            is_an_offset = (
                not (ahead % _QUARTER).any() and np.ptp(ahead) <= HOUR and abs(ahead[0]) <= _FURTHEST_FROM_UTC
            )
            if local.has_time.any() and not (local.offset == 0).all() and is_an_offset:
                used.append(at)
                return ahead
    return np.full(len(utc.clock), np.nan)


def _row_stamps(table: DatedTable, convention: Convention) -> tuple[Stamps, list[int], float]:
    """Each row's time by its own clock, the columns that say so, and how long before it the row begins."""
    columns, titles = time_columns(table), table.titles
    dated = [at for at in columns if is_stamp(table.columns[at][0])]
    first = min(dated, key=lambda at: (_marks_an_end(titles[at]), str(_zone_in(titles[at])) != "UTC"))
    stamps, title, used = _stamps(table, first, convention), titles[first], [first]
    if len(columns) > len(dated) and not (stamps.clock % DAY).any():
        used.append(hours := columns[len(dated)])
        stamps, title = _with_hours(table, stamps, hours, convention), titles[hours]
    elif ending := [at for at in dated if at != first and _marks_an_end(titles[at])]:
        used.append(last := min(ending, key=lambda at: _zone_in(titles[at]) != _zone_in(title)))
        stamps = stamps._replace(end=_stamps(table, last, convention).clock)
    step = _usual_step(stamps.clock)
    is_usual = convention.stamps_end == "always" or (convention.stamps_end == "under an hour" and step < HOUR)
    stamps_end = (_marks_an_end(title) or is_usual) and not _BEGINS.search(_words(title)) and np.isnan(stamps.end[0])
    if stamps_end and step == HOUR and (quarters := _quarters(table)):
        at, seconds = quarters
        return stamps._replace(clock=stamps.clock - HOUR + seconds, has_time=seconds >= 0), [*used, at], 0
    return stamps, used, step * stamps_end


def _quarters(table: DatedTable) -> tuple[int, np.ndarray] | None:
    """The column that numbers the quarters of each hour, and when each row begins within its hour."""
    for at in (at for at, title in enumerate(table.titles) if _OF_QUARTERS.fullmatch(_words(title))):
        if set(numbers := [*map(cells.as_text, table.columns[at])]) == set("1234"):
            return at, (np.array(numbers, int) - 1) * _QUARTER
    return None


def _stamps(table: DatedTable, at: int, convention: Convention) -> Stamps:
    try:
        return read_stamps(table.columns[at], convention.is_day_first)
    except StampError as remedy:
        raise table.bad_cell(at, remedy.row, remedy) from None


def _with_hours(table: DatedTable, days: Stamps, at: int, convention: Convention) -> Stamps:
    """The hours of a day with 23 or 25 are numbered in many ways, so they are kept apart, and counted off later."""
    title, column, seconds = table.titles[at], table.columns[at], {}
    for cell in dict.fromkeys(column):
        try:
            seconds[cell] = _since_midnight(cell)
        except ValueError as remedy:
            raise table.bad_cell(at, column.index(cell), remedy) from None
    is_counted_from_one = DAY in seconds.values() and 0 not in seconds.values()
    is_said = _marks_an_end(title) or _BEGINS.search(_words(title)) or convention.stamps_end == "always"
    if is_counted_from_one and not is_said:
        message = f"column '{title}' runs from 1 to 24, so each hour could begin its period or end it"
        raise bad_input(message, "Name the column 'hour ending' or 'hour beginning'", table.name, int(table.lines[0]))
    unsaid = np.full(len(column), np.nan)
    return Stamps(days.clock + [seconds[cell] for cell in column], unsaid, np.zeros(len(column), bool), unsaid)


def _since_midnight(cell: object) -> int:
    if number := re.fullmatch(r"(?i)(?:he\s*)?(\d{1,2})(?::00)?\s*[x*ab]?", cells.as_text(cell)):
        return HOUR * int(number[1])
    return cells.clock_time(re.split(r"\s*[-–]\s*", cell)[0] if isinstance(cell, str) else cell)


def _likeliest_zone(stamps: Stamps, lead: float) -> ZoneInfo:
    """That in which the rows follow each other most regularly."""
    irregularities = {}
    for zone in map(ZoneInfo, _KINDS_OF_ZONE):
        irregularities[zone] = _irregularities(_starts(stamps, zone, lead))
        if not irregularities[zone]:
            break
    return min(irregularities, key=irregularities.__getitem__)


def _starts(stamps: Stamps, zone: datetime.tzinfo, lead: float) -> np.ndarray:
    """A period that ends as the clocks change is stamped by the old clock in some tables, and by the new in others."""
    by_the_old = _instants(stamps._replace(clock=stamps.clock - lead), zone)
    if not (lead and _irregularities(by_the_old)):
        return by_the_old
    return min(by_the_old, _instants(stamps, zone) - lead, key=_irregularities)


def _instants(stamps: Stamps, zone: datetime.tzinfo) -> np.ndarray:
    """An hour that comes twice is the earlier one the first time. NaN for a time that the clocks skip."""
    days, day_of_row = np.unique(stamps.clock // DAY * DAY, return_inverse=True)
    midnights, places = np.unique([days, days + DAY], return_inverse=True)
    ahead = np.array([(zone.utcoffset(as_datetime(one)) or _NO_TIME).total_seconds() for one in midnights])
    at_first, at_last = ahead[places.reshape(2, -1)]
    is_local = np.isnan(stamps.offset)
    instants = stamps.clock - np.where(is_local, at_first[day_of_row], stamps.offset)
    before = np.append(at_first[:1], at_first[:-1])  # some zones change at midnight
    changing = np.flatnonzero(is_local & ((at_first != at_last) | (at_first != before))[day_of_row])
    seen = set()
    for at in changing[:: -1 if stamps.clock[0] > stamps.clock[-1] else 1]:
        clock = as_datetime(stamps.clock[at])
        instants[at] = clock.replace(tzinfo=zone, fold=clock in seen).timestamp()
        seen.add(clock)
        if datetime.datetime.fromtimestamp(instants[at], zone).replace(tzinfo=None, fold=0) != clock:
            instants[at] = np.nan
    for first in changing[~stamps.has_time[changing] & (stamps.clock[changing] % DAY == 0)]:
        _count_off(stamps.clock, first, zone, instants)
    return instants


def _count_off(clocks: np.ndarray, first: int, zone: datetime.tzinfo, instants: np.ndarray) -> None:
    """On a day when the clocks change, a row for each of its hours means those hours in turn."""
    midnight = clocks[first]
    begins, ends = (as_datetime(midnight + days * DAY).replace(tzinfo=zone).timestamp() for days in (0, 1))
    hours = round((ends - begins) / HOUR)
    rows = clocks[first : first + hours + 1]
    is_whole = len(rows) >= hours and rows[hours - 1] >= midnight + 22 * HOUR
    if hours != 24 and is_whole and (len(rows) == hours or rows[hours] == midnight + DAY):
        instants[first : first + hours] = begins + HOUR * np.arange(hours)


def _usual_step(instants: np.ndarray) -> float:
    steps = np.diff(np.sort(instants))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else HOUR


def _irregularities(instants: np.ndarray) -> float:
    steps = np.diff(np.sort(instants))
    return np.inf if np.isnan(instants).any() else int((steps != _usual_step(instants)).sum())


def _ends(stamps: Stamps, starts: np.ndarray) -> np.ndarray:
    """A row lasts as long as it says, or else as its neighbours do; in a table of longer periods, until the next."""
    distinct, place = np.unique(starts, return_inverse=True)
    usual = _usual_step(starts)
    steps = np.append(np.diff(distinct), distinct[-1] - distinct[-2] if len(distinct) > 1 else HOUR)
    lengths = steps
    if usual <= HOUR:
        beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1])) if len(steps) > 1 else steps
        lengths = np.minimum(steps, np.where(beside < steps, np.maximum(beside, usual), beside)).clip(max=HOUR)
    stated = np.nan_to_num(stamps.end - stamps.clock)
    limit = np.where(place == len(distinct) - 1, 31 * DAY, steps[place])
    is_repeated_hour = (stated > 0) & (steps[place] == stated + HOUR) & (usual > HOUR)
    lasting = np.where((stated > 0) & ~is_repeated_hour, np.minimum(stated, limit), lengths[place])
    return (starts + lasting).astype(np.int64)
