"""A layout on the terminal. Everything goes in as `Text`, so that no ID is ever read as markup."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from epaopt.base.text import printable
from epaopt.report.layout import MOST_ROWS, Report

_BRIEF_NOTES = 5


def show(console: Console, report: Report, verbose: bool = False) -> None:
    layout = report.layout
    brief = None if verbose else layout.brief
    console.print(Text(printable(layout.headline), "bold"), soft_wrap=True)
    for line in layout.first_lines:
        console.print(Text(printable(line)), soft_wrap=True)
    for sheet in (sheet for sheet in (layout.sheets if brief is None else brief) if sheet.rows):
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
    _notes(console, "Violation", "red", [f"{message}." for message in report.violations])
    _notes(console, "Note", "yellow", report.other_notes, MOST_ROWS if brief is None else _BRIEF_NOTES)
    for line in report.closing_lines:
        console.print(Text(f"\n{line}"))
    if brief is not None:
        console.print(Text("--verbose shows the tables, and --report F.html the charts too."))


def _notes(console: Console, label: str, style: str, notes: Sequence[str], most: int = MOST_ROWS) -> None:
    if notes:
        console.print()
    for note in notes[:most]:
        console.print(Text.assemble((f"{label}: ", style), printable(note)), soft_wrap=True)
    if len(notes) > most:
        console.print(Text(f"... and {len(notes) - most:,} more; --json lists them all."))
