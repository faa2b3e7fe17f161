"""Find a table's header, match its columns and convert their units."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Union

from epaopt.base.errors import Fault, Faults, InputError, bad_input, choices
from epaopt.base.files import PathLike, read_bytes
from epaopt.base.units import canonical_unit
from epaopt.tables import cells
from epaopt.tables.grid import Grid, grids

if TYPE_CHECKING:
    import pandas as pd

TableSource = Union[PathLike, "pd.DataFrame"]
_TITLE_ROWS = 30
# Words of a header's unit that say nothing of scale: costs are in whatever money the user's prices are in.
_FILLER = re.compile(r"per|usd|eur|euros?|gbp|chf|cny|rmb|irr|inr|rs|aud|cad|rials?|dollars?|pence|cents?|ct|p|c|co2e?")


@dataclass(frozen=True)
class Column:
    """A column to look for. `units` maps each unit that its header may carry to a factor; "" is none."""

    name: str
    kind: str = "number"  # or "text", or "clock"
    required: bool = False
    units: Mapping[str, float] = field(default_factory=dict)
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Row:
    """The cells of one row that are not blank, by column name, converted."""

    line: int
    values: dict[str, Any]
    texts: dict[str, str]


@dataclass(frozen=True)
class Table:
    name: str
    rows: list[Row]
    warnings: tuple[str, ...]
    titles: dict[str, str]  # the header's own words for each column

    def fault(self, row: Row, message: str, remedy: str) -> Fault:
        return Fault(message, remedy, self.name, row.line)


def read_table(source: TableSource, what: str, columns: Sequence[Column], faults: Faults | None = None) -> Table:
    """Read a CSV file, an xlsx workbook or a DataFrame. `what` names the kind of table in messages.

    Given `faults`, bad rows are noted there and left out, so that the caller can add its own findings.
    """
    if isinstance(source, str | os.PathLike):
        name = str(source)
        candidates = list(grids(read_bytes(source), name))
    elif hasattr(source, "itertuples"):
        name = f"the {what} table"
        candidates = [Grid(list(enumerate(map(list, [source.columns, *source.itertuples(index=False)]), 1)))]
    else:
        raise bad_input(f"the {what} is a {type(source).__name__}", "Give a file's path or a DataFrame")
    grid, at = _find_header(candidates, columns, name, what)
    line, header = grid.rows[at]
    body = [(number, row) for number, row in grid.rows[at + 1 :] if not _is_blank(row) and row != header]
    if body and _holds_units(header, body[0][1], columns):
        header = [
            f"{cells.as_text(title)} {cells.as_text(unit)}" for title, unit in zip_longest(header, body.pop(0)[1])
        ]
    found, ignored = _match_columns(header, columns, name, line)
    if not body:
        raise bad_input("has a header and no rows", f"Add the {what}'s rows", name, line)
    warnings = tuple(f"{name}: column '{title}' is not one that a {what} has, and is ignored." for title in ignored)
    rows, bad = _convert(body, header, found, grid.separator, name)
    if bad and faults is None:
        raise InputError(*bad)
    if faults is not None:
        faults.add(*bad)
    return Table(name, rows, warnings, {column.name: cells.as_text(header[at]) for at, (column, _) in found.items()})


def _is_blank(row: list[object]) -> bool:
    texts = [cells.as_text(cell) for cell in row]
    return not any(texts) or texts[0].startswith("# ")


def _words(title: object) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", cells.as_text(title)).lower())


def _identify(title: object, columns: Sequence[Column]) -> tuple[Column, list[str]] | None:
    """The column that a header names, and the words after the name. The longest name wins."""
    words = _words(title)
    for length in range(len(words), 0, -1):
        for column in columns:
            if "".join(words[:length]) in (name.replace("_", "") for name in (column.name, *column.aliases)):
                return column, words[length:]
    return None


def _unit(column: Column, words: list[str]) -> str:
    """As the column spells it, if it is one of the column's."""
    unit = canonical_unit("/".join(word for word in words if not _FILLER.fullmatch(word)))
    return next((known for known in column.units if known.replace("/", "") == unit.replace("/", "")), unit)


def _holds_units(header: list[object], row: list[object], columns: Sequence[Column]) -> bool:
    """Whether a row has no number under any column of numbers, and a unit under one."""
    identified = ((_identify(title, columns), cell) for title, cell in zip(header, row, strict=False))
    pairs = [(found[0], cell) for found, cell in identified if found and found[0].kind == "number"]
    if any(re.match(r"\W*\d", cells.as_text(cell)) for _, cell in pairs):
        return False
    return any((unit := _unit(column, _words(cell))) and unit in column.units for column, cell in pairs)


def _bare(cell: object, column: Column) -> tuple[object, float | None]:
    """A cell without the column's name before it, as in DN200, or a unit after it; and that unit's factor."""
    if not isinstance(cell, str):
        return cell, None
    text = re.sub(rf"(?i)^(?:{column.name}|dn|od|ø)\s*(?=\d)", "", cells.as_text(cell))
    if match := re.fullmatch(r'(.*?\d)\s*((?:[^\W\d]|[/"″]).*)', text):
        unit = "in" if match[2] in '"″' else _unit(column, _words(match[2]))
        if unit and unit in column.units:
            return match[1], column.units[unit]
    return text, None


def _find_header(candidates: list[Grid], columns: Sequence[Column], name: str, what: str) -> tuple[Grid, int]:
    def recognised(place: tuple[Grid, int]) -> int:
        grid, at = place
        return len({found[0].name for title in grid.rows[at][1] if (found := _identify(title, columns))})

    places = [(grid, at) for grid in candidates for at in range(min(len(grid.rows), _TITLE_ROWS))]
    # Splitting at spaces finds words in any title, so it is the last resort.
    for group in ([place for place in places if place[0].separator != " "], places):
        if group and recognised(best := max(group, key=recognised)) > (group is not places):
            return best
    wanted = ", ".join(column.name for column in columns)
    raise bad_input(f"has no header row of a {what}", f"Start with a row that names its columns: {wanted}", name, 1)


def _match_columns(
    header: list[object], columns: Sequence[Column], name: str, line: int
) -> tuple[dict[int, tuple[Column, float]], list[str]]:
    faults, ignored, named = Faults(), [], set()
    found: dict[int, tuple[Column, float]] = {}
    for position, title in enumerate(map(cells.as_text, header)):
        if not (identified := _identify(title, columns)):
            ignored += [title] if title else []
            continue
        column, rest = identified
        unit = _unit(column, rest)
        if column.name in named:
            faults.add(Fault(f"'{title}' is a second {column.name} column", "Keep one", name, line))
        elif column.units and unit not in column.units:
            message = f"column '{title}' has {f'the unknown unit {unit!r}' if unit else 'no unit'}"
            spelled = (f"{column.name}_{known.replace('/', '_')}" for known in column.units if known)
            faults.add(Fault(message, choices(title, spelled), name, line))
        named.add(column.name)
        found[position] = column, column.units.get(unit, 1.0)
    for column in columns:
        if column.required and column.name not in named:
            titles = ", ".join(filter(None, map(cells.as_text, header)))
            faults.add(Fault(f"has no {column.name} column, only: {titles}", "Add it, or mend its name", name, line))
    faults.raise_any()
    return found, ignored


def _convert(
    body: list[tuple[int, list[object]]],
    header: list[object],
    found: dict[int, tuple[Column, float]],
    separator: str,
    name: str,
) -> tuple[list[Row], list[Fault]]:
    numeric = [position for position, (column, _) in found.items() if column.kind == "number"]
    numbers = (_bare(row[at], found[at][0])[0] for _, row in body for at in numeric if at < len(row))
    mark = cells.decimal_mark(numbers, separator)
    width = max(at for at, title in enumerate(header) if cells.as_text(title)) + 1
    faults: list[Fault] = []
    rows = []
    for line, row in body:
        if separator and any(map(cells.as_text, row[width:])):
            remedy = "Remove the extra cells, or put quotes round a number that has a comma in it"
            faults.append(Fault(f"has more cells than the header: {separator.join(map(str, row))}", remedy, name, line))
            continue
        values: dict[str, Any] = {}
        texts = {}
        for position, (column, factor) in found.items():
            cell = row[position] if position < len(row) else None
            text = texts[column.name] = cells.as_text(cell)
            try:
                if not text and column.required:
                    raise ValueError("Fill it in, or remove the row")
                if text and column.kind == "number":
                    number, own_factor = _bare(cell, column)
                    values[column.name] = cells.number(number, mark, separator) * (own_factor or factor)
                elif text:
                    values[column.name] = cells.clock_time(cell) if column.kind == "clock" else text
            except ValueError as remedy_error:
                message = f"{column.name} is '{text}'" if text else f"{column.name} is empty"
                faults.append(Fault(message, str(remedy_error), name, line))
        if not faults or faults[-1].line != line:
            rows.append(Row(line, values, texts))
    return rows, faults
