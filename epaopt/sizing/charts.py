"""Charts of `size`."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from plotly.colors import sample_colorscale
from plotly.graph_objects import Figure

from epaopt.engine.model import Model
from epaopt.hammer.charts import surge_charts
from epaopt.report.charts import BLUE, RED, Chart, bars, chart, dots, line
from epaopt.sizing.result import SizeResult

_ACTION_COLOURS = {"keep": "#bbb", "replace": RED, "parallel": BLUE, "reline": "#009e73", "close": "#222"}
_Places = dict[str, list[tuple[float, float]]]


def design_charts(result: SizeResult) -> Iterator[Chart]:
    units, pressures = result._model.network.units, result.tables["pressures"]
    nodes, bends = (_places(result._model, section) for section in ("COORDINATES", "VERTICES"))
    if nodes:
        yield "The network, by diameter", _diameter_map(result, nodes, bends)
        if set(result.actions.values()) != {"replace"}:
            yield "The network, by action", _action_map(result, nodes, bends)
        yield "The network, by lowest pressure", _pressure_map(result, nodes, bends)
    bill = result.tables["bill_of_materials"].groupby(level=0).cost.sum()
    sizes = (f"{size / 1000 / units.factor('diameter'):g}" for size in bill.index)
    yield "Cost of pipes, by diameter", bars(sizes, {"Cost": bill}, f"Diameter, {units.name('diameter')}", "Cost")
    if len(parts := {part.capitalize(): cost for part, cost in result.costs.items() if cost}) > 1:
        yield (
            "Cost by part",
            bars(parts, {"Cost": list(parts.values())}, "", "Cost a year" if result.annual else "Cost"),
        )
    rank, unit = np.arange(len(pressures)) + 1, units.factor("pressure")
    floors = pressures.floor_m.where(np.isfinite(pressures.floor_m)) / unit
    traces = [
        dots("Lowest", rank, pressures.lowest_m / unit, pressures.index, size=6, color=BLUE),
        dots("Floor", rank, floors, pressures.index, symbol="line-ew-open", color=RED),
    ]
    yield "Pressure against its floor", chart(traces, "Junctions, the tightest first", units.name("pressure"))
    if result.protection:
        yield from surge_charts(result.protection)


def _places(model: Model, section: str) -> _Places:
    places: _Places = {}
    for record in model.document.records(section):
        with suppress(ValueError, IndexError):  # EPANET's solver never reads these lines, so they may hold anything
            point = float(record.tokens[1]), float(record.tokens[2])
            places.setdefault(record.tokens[0], []).append(point)
    return places


def _links(model: Model, name: str, links: Any, nodes: _Places, bends: _Places, **style: Any) -> dict[str, Any]:
    network, points = model.network, []
    for link in links:
        start, end = (nodes.get(network.node_ids[node], [])[-1:] for node in network.ends[link])
        points += [*start, *bends.get(network.link_ids[link], []), *end, (np.nan, np.nan)]
    x, y = np.array(points).reshape(-1, 2).T
    return line(name, [], [], **style) | {"x": x, "y": y, "hoverinfo": "name"}


def _map(traces: list[dict[str, Any]]) -> Figure:
    figure = chart(traces, "", "", 480, xaxis_visible=False, yaxis_visible=False, yaxis_scaleanchor="x")
    return figure.update_layout(margin={"l": 10, "b": 10})


def _diameter_map(result: SizeResult, nodes: _Places, bends: _Places) -> Figure:
    model, pipes = result._model, result.tables["pipes"]
    network, units = model.network, model.network.units
    others = [at for at, link in enumerate(network.link_ids) if link not in pipes.index]
    traces = [_links(model, "Not sized", others, nodes, bends, color="#bbb", width=1)] if others else []
    groups = pipes[pipes.diameter_mm > 0].groupby("diameter_mm")
    for (size, group), share in zip(groups, np.linspace(0, 1, len(groups)), strict=True):
        name = f"{size / 1000 / units.factor('diameter'):g} {units.name('diameter')}"
        style = {"color": sample_colorscale("Viridis", 0.72 * (1 - share))[0], "width": 1.5 + 4.5 * share}
        traces.append(_links(model, name, map(network.link_at.get, group.index), nodes, bends, **style))
    return _map(traces).update_layout(showlegend=True)


def _action_map(result: SizeResult, nodes: _Places, bends: _Places) -> Figure:
    model, traces = result._model, []
    actions = np.array([result.actions.get(link, "keep") for link in model.network.link_ids])
    for action, colour in _ACTION_COLOURS.items():
        if len(links := np.flatnonzero(actions == action)):
            width = 1 if action == "keep" else 4
            traces.append(_links(model, action.capitalize(), links, nodes, bends, color=colour, width=width))
    return _map(traces).update_layout(showlegend=True)


def _pressure_map(result: SizeResult, nodes: _Places, bends: _Places) -> Figure:
    model, lowest = result._model, result.tables["pressures"].lowest_m
    units, lowest = model.network.units, lowest[lowest.index.isin(nodes)]
    x, y = np.array([nodes[node][-1] for node in lowest.index]).reshape(-1, 2).T
    texts = (f"{node}: {units.show(value, 'pressure')}" for node, value in lowest.items())
    scale = {"colorscale": "Cividis", "colorbar": {"title": {"text": units.name("pressure")}, "thickness": 12}}
    values, size = lowest.to_numpy() / units.factor("pressure"), 10 if len(x) < 100 else 6
    pipes = _links(model, "Pipes", range(len(model.network.link_ids)), nodes, bends, color="#bbb", width=1)
    junctions = dots("Junctions", x, y, texts, color=values, size=size, **scale) | {"hoverinfo": "text"}
    return _map([pipes, junctions]).update_layout(showlegend=False)
