"""Numbers and clock times as people and spreadsheets write them. Each raises ValueError with the remedy."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from epaopt.base.units import DAY, HOUR, clock

CURRENCIES = "usd|eur|gbp|chf|cny|rmb|irr|inr|aud|cad|nzd|dkk|sek|nok|pln|czk|huf|brl|mxn|zar|jpy|rials?"
_MONEY = re.compile(rf"(?i)^(?:{CURRENCIES}|us|rs\.?|r)(?=[\s\d.-])|(?:{CURRENCIES})$")
_NUMERAL = re.compile(r"[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?")
_BARE_NUMERALS = re.compile(r"(?:(?:-?[0-9]{1,15}(?:[.,][0-9]+)?)?\0)*+")
_SHAPE = str.maketrans("23456789", "11111111")
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_CLOCK = re.compile(r"(\d{1,2})(?:[:h](\d\d)?(?::(\d\d))?)?\s*(?:([ap])\.?\s*m?\.?)?")


@dataclass(frozen=True)
class Measure:
    """A spreadsheet's number that is shown with a unit."""

    value: float
    unit: str

    def __str__(self) -> str:
        return f"{as_text(self.value)} {self.unit}"


class Uncomputed:
    """A spreadsheet's formula that has no value yet."""

    def __str__(self) -> str:
        return "a formula that was never computed"


def as_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\u200e\u200f\ufeff")
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, datetime.timedelta):
        return clock(cell.total_seconds())
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def known_text(cell: object) -> str:
    if isinstance(cell, Uncomputed):
        raise ValueError("Open the workbook in a spreadsheet and save it, or type the value")
    return as_text(cell)


def quoted(cell: object) -> str:
    """What it is, for a message."""
    return str(cell) if isinstance(cell, Uncomputed) else f"'{text}'" if (text := as_text(cell)) else "empty"


def is_numeral(text: str) -> bool:
    return _NUMERAL.fullmatch(text) is not None


def plain_numbers(column: Sequence[object], separator: str) -> list[float] | None:
    """Quickly, for a column of text that has nothing but digits, decimal marks and empty cells, which are NaN."""
    texts = [cell for cell in column if isinstance(cell, str)]
    if len(texts) < len(column) or not _BARE_NUMERALS.fullmatch(joined := "\0".join(texts) + "\0"):
        return None
    mark = decimal_mark(texts, separator)
    if mark is None or ("," if mark == "." else ".") in joined or joined.count("\0") != len(texts):
        return None
    return [float(text or "nan") for text in (texts if mark == "." else joined[:-1].replace(mark, ".").split("\0"))]


def _digits(cell: object) -> str:
    """The cell with ASCII digits, and without currency signs and the spaces that group thousands."""
    if is_numeral(text := known_text(cell)):
        return text
    text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0x66B: ".", 0x66C: None})
    text = "".join(str(unicodedata.decimal(c, c)) for c in text if unicodedata.category(c) != "Sc")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", _MONEY.sub("", text)).strip()


def decimal_mark(cells: Iterable[object], separator: str) -> str | None:
    """The decimal mark that a table's numbers prove, or None where they leave it open."""
    marks = set()
    shapes = "\0".join(cell for cell in cells if isinstance(cell, str)).translate(_SHAPE).split("\0")
    for text in map(_digits, set(shapes)):
        if not is_numeral(text) or not (found := re.findall("[.,]", text)):
            continue
        if len(found) > 1 and len(set(found)) == 1:
            marks.add("." if found[0] == "," else ",")
        elif len(found) > 1 or not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
            marks.add(found[-1])
    if len(marks) == 1:
        return marks.pop()
    return "." if separator == "," and not marks else None


def number(cell: object, mark: str | None, separator: str) -> float:
    text = _digits(cell)
    if isinstance(cell, str) and mark and ("," if mark == "." else ".") not in text:
        text = text.replace(mark, ".")
    elif isinstance(cell, str):
        # A point is a decimal point, except where semicolons hint at a country that groups with it.
        doubtful = "[.,]" if separator == ";" else ","
        if mark is None and re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}{doubtful}\d{{3}}", text):
            raise ValueError("It could be thousands or decimals: drop the separator, or add a fourth decimal")
        mark = mark or ("," if text.rfind(",") > text.rfind(".") else ".")
        group = re.escape("," if mark == "." else ".")
        # In India, only the last group has three digits.
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d\d)*({group}\d{{3}})+({re.escape(mark)}\d*)?", text):
            text = re.sub(group, "", text)
        text = text.replace(mark, ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError("Write a number, such as 12.5")
    return float(text)


def clock_time(cell: object) -> int:
    """Seconds after midnight, from 0 to 24 h."""
    if isinstance(cell, datetime.datetime | datetime.time):
        return round(cell.hour * HOUR + cell.minute * 60 + cell.second + cell.microsecond / 1e6)
    text = _digits(cell).lower()
    text = {"midnight": "0", "noon": "12"}.get(text, text)
    seconds = -1.0
    if isinstance(cell, datetime.timedelta):
        seconds = cell.total_seconds()
    elif re.fullmatch(r"\d{1,2}[.,](15|30|45)", text):
        raise ValueError("It could be decimal hours or hours and minutes: write it as 6:30")
    elif re.fullmatch(r"\d{1,2}[.,]\d+", text):
        seconds = float(text.replace(",", ".")) * HOUR
    elif match := _CLOCK.fullmatch(re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", text)):
        hours, minutes, rest = (int(part or 0) for part in match.groups()[:3])
        if minutes < 60 and rest < 60 and not (match[4] and hours > 12):
            hours = hours % 12 + 12 * (match[4] == "p") if match[4] else hours
            seconds = hours * HOUR + minutes * 60 + rest
    if not 0 <= seconds <= DAY:
        raise ValueError("Write a clock time, such as 6:00, 18:30 or 6 PM")
    return round(seconds)
