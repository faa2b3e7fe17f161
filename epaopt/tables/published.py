"""The files of electricity markets that are no tables, as tables: JSON, ENTSO-E's XML, and OMIE's daily file."""

import datetime
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

from epaopt.base.errors import bad_input
from epaopt.base.files import read_bytes
from epaopt.base.text import decode
from epaopt.tables.grid import MOST_ROWS, Grid, Line, too_large
from epaopt.tables.sources import is_a_path
from epaopt.tables.stamps import is_stamp

_ENOUGH_TO_TELL = 4096  # bytes
_JSON_START, _XML_START = re.compile(r"\s*(\{|\[\s*[{\[\]])"), re.compile(r"\s*<[?\w!]")
_OMIE_START = re.compile(r'(?i)\s*"?marginalpdbc')
_OMIE_ROW = re.compile(r"(\d{4})([;,\t])(\d\d?)\2(\d\d?)\2(\d{1,3})\2(.*)")
_MOST_HOURS = 25  # in a day
_DEEPEST = 3  # keys within the keys of an entry
_RESOLUTION = re.compile(r"P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?")
_AGAIN = "Download it again"
Entry = dict[str, object]


def read_json(source: Any) -> Any:
    """The content of a file that is JSON, or else None."""
    if not is_a_path(source):
        return source if isinstance(source, dict) else None
    data = read_bytes(source)
    if not _JSON_START.match(_beginning(data)):
        return None
    try:
        return json.loads(decode(data))
    except (ValueError, RecursionError) as error:
        raise bad_input(f"is not JSON: {error}", _AGAIN, str(source), getattr(error, "lineno", None)) from None


def published_grid(source: Any, name: str) -> Grid | None:
    """None for any other kind of file. In JSON and XML, a row's line is the number of its entry."""
    if (content := read_json(source)) is not None:
        return _grid_of(_json_entries(content))
    data = read_bytes(source) if is_a_path(source) else b""
    if _XML_START.match(beginning := _beginning(data)):
        return _grid_of(list(_entsoe_entries(decode(data), name)))
    if _OMIE_START.match(beginning):
        lines = [(1, ["OMIE start", "Portugal (EUR/MWh)", "Spain (EUR/MWh)"]), *_omie_lines(decode(data), name)]
        return Grid(lambda: lines)
    return None


def _beginning(data: bytes) -> str:
    return "" if data[:2] == b"PK" else decode(data[:_ENOUGH_TO_TELL])


def _grid_of(entries: list[Entry]) -> Grid:
    """Dates come first, whatever the order of the keys."""
    keys = dict.fromkeys(key for entry in entries for key in entry)
    titles = sorted(keys, key=lambda key: not is_stamp(entries[0].get(key)))
    rows = [(at, [entry.get(key) for key in titles]) for at, entry in enumerate(entries, 1)]
    return Grid(lambda: [(0, titles), *rows])


def _json_entries(content: Any) -> list[Entry]:
    """The longest list of entries, at the top or under a key; or lists of one length, side by side."""
    parts = content if isinstance(content, dict) else {"": content}
    lists = {key: part for key, part in parts.items() if isinstance(part, list) and part}
    tables = {key: part for key, part in lists.items() if all(isinstance(entry, dict) for entry in part)}
    if tables:
        entries = _joined({key: [dict(_flat(entry)) for entry in part] for key, part in tables.items()})
    else:
        entries = [dict(_flat(dict(zip(lists, row, strict=True)))) for row in zip(*lists.values(), strict=False)]
    return [{"unit": parts["unit"]} | entry for entry in entries] if isinstance(parts.get("unit"), str) else entries


def _flat(entry: dict[str, Any], within: tuple[str, ...] = ()) -> Iterator[tuple[str, object]]:
    for key, value in entry.items():
        if isinstance(value, dict) and len(within) < _DEEPEST:
            yield from _flat(value, (*within, key))
        else:
            yield ".".join((*within, key)), json.dumps(value) if isinstance(value, dict | list) else value


def _joined(tables: dict[str, list[Entry]]) -> list[Entry]:
    """Tables with the same times, such as one with tax and one without, become columns under their own names."""
    longest = max(tables.values(), key=len)
    timed = [key for key, value in longest[0].items() if is_stamp(value)]

    def times(entries: list[Entry]) -> list[Entry]:
        return [{key: entry.get(key) for key in timed} for entry in entries]

    rows = times(longest)
    if len(alike := {name: entries for name, entries in tables.items() if times(entries) == rows}) == 1:
        return longest
    for name, entries in alike.items():
        for row, entry in zip(rows, entries, strict=True):
            row |= {f"{name} ({key})": value for key, value in entry.items() if key not in timed}
    return rows


def _entsoe_entries(text: str, name: str) -> Iterator[Entry]:
    if "<!DOCTYPE" in text[:_ENOUGH_TO_TELL].upper() or "<!ENTITY" in text:
        raise bad_input("is a web page or the like, and no list of prices", _AGAIN, name)
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*(<\?xml[^>]*>)?", "", text))
    except ElementTree.ParseError as error:
        raise bad_input(f"is not XML: {error}", _AGAIN, name, error.position[0]) from None
    count = 0
    for series in root.iterfind("{*}TimeSeries"):
        unit = f"{series.findtext('{*}currency_Unit.name', '')}/{series.findtext('{*}price_Measure_Unit.name', 'MWh')}"
        labels = {
            "in_Domain": series.findtext("{*}in_Domain.mRID"),
            "sequence": series.findtext("{*}classificationSequence_AttributeInstanceComponent.position"),
        }
        for period in series.iterfind("{*}Period"):
            try:
                for start, end, price in _points(period, repeats=series.findtext("{*}curveType") == "A03"):
                    if (count := count + 1) > MOST_ROWS:
                        raise too_large(name)
                    resolution = period.findtext("{*}resolution")
                    yield {"start": start, "end": end, **labels, "resolution": resolution, f"price ({unit})": price}
            except (ValueError, ArithmeticError) as error:
                raise bad_input(f"has a period that cannot be read ({error})", _AGAIN, name) from None


def _points(period: ElementTree.Element, repeats: bool) -> Iterator[tuple[object, object, str | None]]:
    """Where a curve `repeats`, a point whose price is that of the one before is left out."""
    begin, end = (
        datetime.datetime.fromisoformat(period.findtext(f"{{*}}timeInterval/{{*}}{edge}", "").strip())
        for edge in ("start", "end")
    )
    if not (match := _RESOLUTION.fullmatch(period.findtext("{*}resolution", "").strip())):
        raise ValueError("its resolution is unknown")
    days, hours, minutes = (int(part or 0) for part in match.groups())
    step, price = datetime.timedelta(days=days, hours=hours, minutes=minutes), None
    points = {int(one.findtext("{*}position", "")): one for one in period.iterfind("{*}Point")}
    for at in range((end - begin) // step):
        if at + 1 in points or not repeats:
            price = points[at + 1].findtext("{*}price.amount") if at + 1 in points else None
        yield begin + at * step, begin + (at + 1) * step, price


def _omie_lines(text: str, name: str) -> Iterator[Line]:
    """A day's hours, or its quarter-hours, are numbered from midnight in Madrid."""
    days: dict[datetime.datetime, list[tuple[int, int, list[str]]]] = {}
    for line, row in enumerate(text.splitlines(), 1):
        if not (match := _OMIE_ROW.fullmatch(row.strip())):
            continue
        try:
            midnight = datetime.datetime(int(match[1]), int(match[3]), int(match[4]), tzinfo=ZoneInfo("Europe/Madrid"))
        except ValueError:
            raise bad_input("has a date that does not exist", _AGAIN, name, line) from None
        prices = [price.replace(",", ".") for price in match[6].split(match[2])[:2]]
        days.setdefault(midnight, []).append((line, int(match[5]), prices))
    for midnight, rows in days.items():
        step = datetime.timedelta(minutes=15 if max(period for _, period, _ in rows) > _MOST_HOURS else 60)
        for line, period, prices in rows:
            yield line, [midnight.astimezone(datetime.UTC) + (period - 1) * step, *prices]
