"""A result as one HTML file that opens offline."""

import datetime
import difflib
import json
import os
import platform
import shlex
import subprocess
from importlib import metadata, resources
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from epaopt.origin import Origin
from epaopt.report.contents import charts_of, layout_of
from epaopt.report.layout import search_line
from epaopt.results import ModelResult, Result
from epaopt.text import decode, printable

_MOST_ROWS, _MOST_CHANGES = 500, 1500
_LONGEST_MATCHED = 20_000  # changed lines; matching them up takes quadratic time


def render(result: Result) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    layout, charts, origin = layout_of(result), charts_of(result), result._origin
    model = origin.options.get("model") if origin else None
    return template.render(
        title=f"epaopt {origin.command if origin else 'report'}"
        + (f": {os.path.basename(model)}" if isinstance(model, str) else ""),
        result=result,
        headline=layout.headline,
        first_lines=layout.first_lines,
        other_notes=layout.other_notes(result.warnings),
        sheets=[sheet for sheet in layout.sheets if sheet.rows],
        charts=list(charts),
        figures=[json.loads(figure.to_json()) for figure in charts.values()],
        plotly=get_plotlyjs(),
        changes=_changes(result),
        facts=_facts(result),
        most_rows=_MOST_ROWS,
        most_changes=_MOST_CHANGES,
        text=printable,
    )


def _changes(result: Result) -> list[str]:
    """The lines that left the file and that came into it, under the names of their sections."""
    if not (isinstance(result, ModelResult) and (origin := result._origin) and origin.model):
        return []
    if origin.command not in ("schedule", "size", "cascade"):
        return []
    old, new = (_by_section(content) for content in (origin.model, result._model.document.to_bytes()))
    lines = []
    for name in old | new:
        before, after = old.get(name, []), new.get(name, [])
        if len(before) + len(after) < _LONGEST_MATCHED:
            changed = [line for line in difflib.unified_diff(before, after, n=0, lineterm="") if line[0] != "@"][2:]
        else:
            kept = set(before) & set(after)
            changed = [
                sign + line
                for sign, side in zip("-+", (before, after), strict=True)
                for line in side
                if line not in kept
            ]
        lines += [name, *changed] if changed else []
    return lines


def _by_section(content: bytes) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = {}
    name = "[TITLE]"
    for line in filter(None, map(str.strip, decode(content).splitlines())):
        if line.startswith("["):
            name = line.split()[0].upper()
        else:
            sections.setdefault(name, []).append(" ".join(line.split()))
    return sections


def _facts(result: Result) -> list[tuple[str, str]]:
    versions = [f"epaopt {metadata.version('epaopt')}", f"Python {platform.python_version()}", platform.system()]
    versions += [f"EPANET {result.engine}"] if isinstance(result, ModelResult) else []
    facts = [("Made", f"{datetime.datetime.now().astimezone():%Y-%m-%d %H:%M %Z}"), ("Versions", ", ".join(versions))]
    facts += [("Search", line.removeprefix("Search: ")) for line in search_line(result)]
    if origin := result._origin:
        facts += [("Input", f"{path}, SHA-256 {digest}") for path, digest in origin.digests.items()]
        facts.append(("Command", _command(origin)) if origin.words else ("Python", _call(origin)))
        facts += [("Options", json.dumps(origin.options, default=_kind, ensure_ascii=False))] * bool(origin.words)
    if result.search and result.search.stopped_by == "time_limit":
        facts.append(("Note", "A search that the clock stops may end elsewhere. One with --max-evals repeats exactly."))
    return facts


def _command(origin: Origin) -> str:
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(origin.words)


def _call(origin: Origin) -> str:
    options = json.loads(json.dumps(origin.options, default=_kind))
    return f"epaopt.{origin.command}({', '.join(f'{name}={value!r}' for name, value in options.items())})"


def _kind(value: Any) -> str:
    return str(value) if isinstance(value, datetime.date | os.PathLike) else f"<{type(value).__name__}>"
