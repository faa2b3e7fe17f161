"""When each row of a dated table holds, in seconds of UTC, through both clock changes."""

import datetime
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import DAY, HOUR
from epaopt.tables import cells
from epaopt.tables.dated import DatedTable
from epaopt.tables.stamps import EPOCH, StampError, Stamps, as_datetime, is_stamp, read_stamps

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
_NO_TIME = datetime.timedelta(0)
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
        seconds = int((clock - EPOCH).total_seconds())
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
    dated = [at for at, column in enumerate(table.columns) if is_stamp(column[0])]
    timed = [at for at, title in enumerate(table.titles) if _OF_TIME.search(title) or _ENDS.search(title)]
    return dated + [at for at in timed if at not in dated and not re.search(r"(?i)wh|price|lmp|zone", table.titles[at])]


def read_periods(table: DatedTable, zone: ZoneInfo | None) -> tuple[Periods, list[int]]:
    """And the columns that were read."""
    stamps, used = _row_stamps(table)
    words = re.findall("[a-z]+", " ".join(table.titles[at] for at in reversed(used)).lower())
    named = next((ZoneInfo(_ZONE_IN_TITLE[word]) for word in words if word in _ZONE_IN_TITLE), None)
    if zone is None and ((stamps.offset == 0).all() or str(named) == "UTC"):
        message = "has its times in UTC, and the model's time zone is unknown"
        raise bad_input(message, _ZONE_REMEDY, table.name, int(table.lines[0]))
    own = named or zone or _likeliest_zone(stamps)
    starts = _instants(stamps, own)
    if np.isnan(starts).any():
        at = int(np.isnan(starts).argmax())
        message = (
            f"{as_datetime(stamps.clock[at]):%Y-%m-%d %H:%M} does not exist in {own}, where the clocks skip that hour"
        )
        remedy = "Give the table's own --timezone, or write its offsets"
        raise bad_input(message, remedy, table.name, int(table.lines[at]))
    offsets, has_offsets = np.nan_to_num(stamps.offset).astype(np.int64), not np.isnan(stamps.offset).any()
    return Periods(
        starts.astype(np.int64), _ends(stamps, starts), zone or (None if has_offsets else own), offsets
    ), used


def _row_stamps(table: DatedTable) -> tuple[Stamps, list[int]]:
    """When each row begins by its own clock, and the columns that say so."""
    columns = time_columns(table)
    dated = [at for at in columns if is_stamp(table.columns[at][0])]
    first = next((at for at in dated if not _ENDS.search(table.titles[at])), dated[0])
    stamps, title, used = _stamps(table, first), table.titles[first], [first]
    if len(columns) > len(dated) and not (stamps.clock % DAY).any():
        used.append(hours := columns[len(dated)])
        stamps, title = _with_hours(table, stamps, hours), table.titles[hours]
    elif (last := next((at for at in dated if at != first and _ENDS.search(table.titles[at])), None)) is not None:
        used.append(last)
        stamps = stamps._replace(end=_stamps(table, last).clock)
    if _ENDS.search(title) and not _BEGINS.search(title) and np.isnan(stamps.end[0]):
        stamps = stamps._replace(clock=stamps.clock - _usual_step(stamps.clock))
    return stamps, used


def _stamps(table: DatedTable, at: int) -> Stamps:
    try:
        return read_stamps(table.columns[at])
    except StampError as remedy:
        raise table.bad_cell(at, remedy.row, remedy) from None


def _with_hours(table: DatedTable, days: Stamps, at: int) -> Stamps:
    """The hours of a day with 23 or 25 are numbered in many ways, so they are kept apart, and counted off later."""
    title, column, seconds = table.titles[at], table.columns[at], {}
    for cell in dict.fromkeys(column):
        try:
            seconds[cell] = _since_midnight(cell)
        except ValueError as remedy:
            raise table.bad_cell(at, column.index(cell), remedy) from None
    is_counted_from_one = DAY in seconds.values() and 0 not in seconds.values()
    if is_counted_from_one and not (_ENDS.search(title) or _BEGINS.search(title)):
        message = f"column '{title}' runs from 1 to 24, so each hour could begin its period or end it"
        raise bad_input(message, "Name the column 'hour ending' or 'hour beginning'", table.name, int(table.lines[0]))
    unsaid = np.full(len(column), np.nan)
    return Stamps(days.clock + [seconds[cell] for cell in column], unsaid, np.zeros(len(column), bool), unsaid)


def _since_midnight(cell: object) -> int:
    if number := re.fullmatch(r"(?i)(?:he\s*)?(\d{1,2})(?::00)?\s*[x*ab]?", cells.as_text(cell)):
        return HOUR * int(number[1])
    return cells.clock_time(re.split(r"\s*[-–]\s*", cell)[0] if isinstance(cell, str) else cell)


def _likeliest_zone(stamps: Stamps) -> ZoneInfo:
    """That in which the rows follow each other most regularly."""
    irregularities = {}
    for zone in map(ZoneInfo, _KINDS_OF_ZONE):
        irregularities[zone] = _irregularities(_instants(stamps, zone))
        if not irregularities[zone]:
            break
    return min(irregularities, key=irregularities.__getitem__)


def _instants(stamps: Stamps, zone: ZoneInfo) -> np.ndarray:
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


def _count_off(clocks: np.ndarray, first: int, zone: ZoneInfo, instants: np.ndarray) -> None:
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
