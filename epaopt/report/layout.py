"""A report as sentences and tables, in the model's own units, before any medium is chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

MOST_ROWS = 40


@dataclass(frozen=True)
class Sheet:
    """A titled table of text. The first `labels` columns are words; the rest are figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


@dataclass(frozen=True)
class Layout:
    """`headline` is the answer in a sentence or two. `first_lines` follow it: what to know before acting on it.

    Where a short answer has only some of the `sheets`, those are the `brief` ones.
    """

    headline: str
    sheets: Sequence[Sheet]
    first_lines: Sequence[str] = ()
    brief: Sequence[Sheet] | None = None


@dataclass(frozen=True)
class Report:
    """A layout with what every answer has: the limits that it breaks, its notes, and lines on the search."""

    layout: Layout
    violations: Sequence[str]
    notes: Sequence[str]
    closing_lines: Sequence[str]

    @property
    def other_notes(self) -> list[str]:
        """Those that the layout does not lead with."""
        layout = self.layout
        return [note for note in self.notes if note not in layout.first_lines and not layout.headline.startswith(note)]


def figure(value: float, digits: int = 2) -> str:
    return f"{round(value, digits) + 0.0:,.{digits}f}" if math.isfinite(value) else "-"


def money(value: float) -> str:
    return figure(value, 0 if abs(value) >= 1e5 else 2)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
