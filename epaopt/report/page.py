"""A report as HTML: one file that opens offline, or a part of another page."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import jinja2

from epaopt.base.text import printable
from epaopt.report.layout import Report

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_MOST_ROWS, _MOST_CHANGES = 500, 1500


def content_of(
    title: str, report: Report, charts: Mapping[str, "Figure"], changes: Sequence[str], facts: Sequence[tuple[str, str]]
) -> dict[str, Any]:
    """In the types that JSON has. `changes` are the lines of a diff, and `facts` say how to make the result again."""
    return {
        "title": title,
        "headline": report.layout.headline,
        "first_lines": report.layout.first_lines,
        "violations": report.violations,
        "other_notes": report.other_notes,
        "sheets": [asdict(sheet) for sheet in report.layout.sheets if sheet.rows],
        "charts": [(name, json.loads(figure.to_json())) for name, figure in charts.items()],
        "changes": changes,
        "facts": facts,
    }


def templates(*loaders: jinja2.BaseLoader) -> jinja2.Environment:
    """The report's own, and any others. What is put into them stays text."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([*loaders, jinja2.PackageLoader("epaopt", "report")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals |= {"most_rows": _MOST_ROWS, "most_changes": _MOST_CHANGES}
    return environment


def render(content: Mapping[str, Any]) -> str:
    from plotly.offline import get_plotlyjs

    return templates().get_template("page.html").render(report=content, plotly=get_plotlyjs())
