"""The network on its coordinates."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from epaopt.engine.model import Model
from epaopt.inp.document import Document
from epaopt.report.charts import chart, dots, label, line

Places = dict[str, list[tuple[float, float]]]


def places_in(document: Document, section: str) -> Places:
    places: Places = {}
    for record in document.records(section):
        with suppress(ValueError, IndexError):  # EPANET's solver never reads these lines, so they may hold anything
            point = float(record.tokens[1]), float(record.tokens[2])
            places.setdefault(record.tokens[0], []).append(point)
    return places


def link_lines(model: Model, name: str, links: Any, nodes: Places, bends: Places, **style: Any) -> dict[str, Any]:
    network, points = model.network, []
    for link in links:
        start, end = (nodes.get(network.node_ids[node], [])[-1:] for node in network.ends[link])
        points += [*start, *bends.get(network.link_ids[link], []), *end, (np.nan, np.nan)]
    x, y = np.array(points).reshape(-1, 2).T
    return line(name, [], [], **style) | {"x": x, "y": y, "hoverinfo": "name"}


def as_map(traces: list[dict[str, Any]]) -> Figure:
    figure = chart(traces, "", "", 480, xaxis_visible=False, yaxis_visible=False, yaxis_scaleanchor="x")
    return figure.update_layout(margin={"l": 10, "b": 10})


def pressure_map(model: Model, pressures: pd.Series, nodes: Places, bends: Places) -> Figure:
    """`pressures` are by junction ID."""
    units = model.network.units
    return node_map(model, pressures / units.factor("pressure"), units.name("pressure"), nodes, bends)


def node_map(model: Model, values: pd.Series, unit: str, nodes: Places, bends: Places, **scale: Any) -> Figure:
    """`values` are by node ID."""
    shown = values[values.index.isin(nodes)]
    x, y = np.array([nodes[node][-1] for node in shown.index]).reshape(-1, 2).T
    texts = (f"{node}: {value:,.2f} {unit}" for node, value in shown.items())
    scale |= {"colorscale": "Cividis", "colorbar": {"title": {"text": label(unit)}, "thickness": 12}}
    size = 10 if len(x) < 100 else 6
    pipes = link_lines(model, "Pipes", range(len(model.network.link_ids)), nodes, bends, color="#bbb", width=1)
    junctions = dots("Junctions", x, y, texts, color=shown.to_numpy(), size=size, **scale) | {"hoverinfo": "text"}
    return as_map([pipes, junctions]).update_layout(showlegend=False)
