"""The charts of `upgrade`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from plotly.graph_objects import Figure

from epaopt.base.units import DAY
from epaopt.report.charts import BLUE, GREEN, ORANGE, PINK, RED, SKY, Chart, bars, dots
from epaopt.results.maps import Places, as_map, link_lines, places_in
from epaopt.results.presentation import charts_of
from epaopt.results.run_charts import run_charts
from epaopt.results.water_charts import water_charts
from epaopt.upgrading.answer.result import UpgradeResult
from epaopt.upgrading.problem.offers import GENERATORS, PIPES, PUMPS, TANKS, VALVES

_PIPE_COLOURS = {"lay": GREEN, "parallel": BLUE, "replace": RED, "reline": SKY}
_MARKS = {
    TANKS: {"symbol": "square", "color": BLUE, "size": 15},
    GENERATORS: {"symbol": "circle-open", "color": ORANGE, "size": 22, "line": {"width": 3}},
    PUMPS: {"symbol": "triangle-up", "color": RED, "size": 13},
    VALVES: {"symbol": "bowtie", "color": PINK, "size": 13},
}


@charts_of.register
def upgrade_charts(result: UpgradeResult) -> Iterator[Chart]:
    nodes, bends = (places_in(result._model.document, section) for section in ("COORDINATES", "VERTICES"))
    if nodes:
        yield "The works", _works_map(result, nodes, bends)
    if parts := {part.capitalize(): cost for part, cost in result.parts.items() if cost}:
        yield "Cost by part", bars(parts, {"Cost": list(parts.values())}, "", "Cost a year")
    yield from run_charts(replace(result, _model=result._model.lasting(round(result.days * DAY))))
    yield from water_charts({"Design": result._water})


def _works_map(result: UpgradeResult, nodes: Places, bends: Places) -> Figure:
    model, works = result._model, result.tables["works"]
    traces = [link_lines(model, "Kept", np.flatnonzero(model.network.starts_open), nodes, bends, color="#bbb", width=1)]
    for action, pipes in works[works.kind == PIPES].groupby("action"):
        links = map(model.network.link_at.get, pipes.index)
        traces.append(link_lines(model, action.capitalize(), links, nodes, bends, color=_PIPE_COLOURS[action], width=4))
    for kind, mark in _MARKS.items():
        if len(shown := works[(works.kind == kind) & works.node.isin(nodes)]):
            x, y = np.array([nodes[node][-1] for node in shown.node]).T
            traces.append(dots(kind.capitalize(), x, y, shown.index, **mark) | {"hoverinfo": "text+name"})
    return as_map(traces).update_layout(showlegend=True)
