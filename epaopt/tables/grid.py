"""A table as rows of cells, before anything is known of what they mean."""

import datetime
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from epaopt.base.errors import InputError, bad_input
from epaopt.base.notes import note
from epaopt.base.text import listed
from epaopt.tables.cells import as_text

MOST_ROWS, MOST_CELLS = 4_000_000, 40_000_000
TITLE_ROWS = 30  # above a header, at the most
EXTRA_CELLS_REMEDY = "Remove the extra cells, or put quotes round a number that has a comma in it"
Line = tuple[int, Sequence[object]]


def too_large(name: str) -> InputError:
    message = f"has more than the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells"
    return bad_input(message, "Keep the rows and the columns that are needed", name)


@dataclass(frozen=True)
class Sheet:
    """Of a workbook. `letters` are those of a grid's columns, and its serial dates count from `day_zero`."""

    title: str
    letters: tuple[str, ...]
    hidden_lines: tuple[int, ...]
    day_zero: datetime.datetime


@dataclass(frozen=True, eq=False)
class Grid:
    """`read` gives the rows anew, with their line numbers. `separator` is empty where the cells came ready split."""

    read: Callable[[], Iterable[Line]]
    separator: str = ""
    sheet: Sheet | None = None

    def lines(self) -> Iterator[Line]:
        """Without blank rows and comments."""
        for line in self.read():
            first = as_text(line[1][0]) if line[1] else ""
            if (first and not first.startswith("# ")) or (not first and any(map(as_text, line[1]))):
                yield line

    @cached_property
    def head(self) -> list[Line]:
        """As far as a header, a row of units and two more may reach."""
        return list(islice(self.lines(), TITLE_ROWS + 4))

    def body(self, first: int, header: Sequence[object], name: str) -> Iterator[Line]:
        """From this position in the `head` on. A header that is printed again is left out."""
        cells = 0
        for count, line in enumerate(islice(self.lines(), first, None)):
            if count >= MOST_ROWS or (cells := cells + max(len(line[1]), len(header))) > MOST_CELLS:
                raise too_large(name)
            if line[1] != header:
                yield line

    def cell_name(self, line: int, position: int) -> str:
        """To follow the name of its column in a message. A line of text has its number alone."""
        return f" in cell {self.sheet.letters[position]}{line}" if self.sheet else ""

    def column_name(self, position: int, title: str) -> str:
        return f"'{title}'" if title else self.sheet.letters[position] if self.sheet else str(position + 1)


def note_the_sheet(name: str, read: Grid, fitting: Iterable[Grid]) -> None:
    """Where another could have been meant, or it holds more than it shows."""
    if read.sheet is None:
        return
    if others := [f"'{grid.sheet.title}'" for grid in fitting if grid.sheet and grid is not read]:
        note(
            f"{name}: sheet '{read.sheet.title}' is read, and not {listed(others)}. "
            "To read another, save the workbook with that one in front."
        )
    if hidden := [*map(str, read.sheet.hidden_lines)]:
        note(f"{name}: rows that are hidden are read too: {listed(hidden)}.")
