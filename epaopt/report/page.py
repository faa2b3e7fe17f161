"""A report as one HTML file that opens offline."""

import json
from collections.abc import Mapping, Sequence
from importlib import resources

import jinja2
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from epaopt.base.text import printable
from epaopt.report.layout import Report

_MOST_ROWS, _MOST_CHANGES = 500, 1500


def render(
    title: str, report: Report, charts: Mapping[str, Figure], changes: Sequence[str], facts: Sequence[tuple[str, str]]
) -> str:
    """`changes` are the lines of a diff, and `facts` say how to make the result again."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        title=title,
        headline=report.layout.headline,
        first_lines=report.layout.first_lines,
        violations=report.violations,
        other_notes=report.other_notes,
        sheets=[sheet for sheet in report.layout.sheets if sheet.rows],
        charts=list(charts),
        figures=[json.loads(figure.to_json()) for figure in charts.values()],
        plotly=get_plotlyjs(),
        changes=changes,
        facts=facts,
        most_rows=_MOST_ROWS,
        most_changes=_MOST_CHANGES,
        text=printable,
    )
