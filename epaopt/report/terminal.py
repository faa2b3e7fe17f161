"""A layout on the terminal. Everything goes in as `Text`, so that no ID is ever read as markup."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from epaopt.report.layout import MOST_ROWS, Layout, search_line
from epaopt.results import Result
from epaopt.text import printable


def show(console: Console, result: Result, layout: Layout) -> None:
    console.print(Text(printable(layout.headline), "bold"))
    for line in layout.first_lines:
        console.print(Text(printable(line)))
    for sheet in (sheet for sheet in layout.sheets if sheet.rows):
        console.print()
        console.print(Text(printable(sheet.title), "bold"))
        table = Table(box=box.SIMPLE_HEAD, show_edge=False)
        for at, title in enumerate(sheet.header):
            table.add_column(Text(printable(title)), justify="left" if at < sheet.labels else "right", overflow="fold")
        for row in sheet.rows[:MOST_ROWS]:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console.print(table)
        if len(sheet.rows) > MOST_ROWS:
            console.print(Text(f" ... and {len(sheet.rows) - MOST_ROWS:,} more; --csv writes them all."))
    _notes(console, "Violation", "red", [f"{violation.message}." for violation in result.violations])
    _notes(console, "Note", "yellow", layout.other_notes(result.warnings))
    for line in search_line(result):
        console.print(Text(f"\n{line}"))


def _notes(console: Console, label: str, style: str, notes: Sequence[str]) -> None:
    if notes:
        console.print()
    for note in notes[:MOST_ROWS]:
        console.print(Text.assemble((f"{label}: ", style), printable(note)), soft_wrap=True)
    if len(notes) > MOST_ROWS:
        console.print(Text(f"... and {len(notes) - MOST_ROWS:,} more; --json lists them all."))
