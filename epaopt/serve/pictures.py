"""What the page draws before there is an answer: the network, and the prices as they were read."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epaopt.base.notes import gathered_notes
from epaopt.base.units import DAY, HOUR
from epaopt.economics.rates import Tariff, open_tariff, wall_clock
from epaopt.economics.tiers import NO_USAGE
from epaopt.engine.model import read_document, read_structure
from epaopt.inp.document import Document
from epaopt.report.charts import BLUE, GREEN, GREY, ORANGE, PINK, chart, label, line
from epaopt.results.maps import Places, as_map, places_in

_MARKERS = {
    "Reservoirs": ("square", BLUE),
    "Tanks": ("diamond", GREEN),
    "Valves": ("bowtie", PINK),
    "Pumps": ("circle", ORANGE),
}
_GAP = (math.nan, math.nan)
Picture = dict[str, Any]  # a figure, in the types that JSON has


def network_map(model: Path) -> Picture | None:
    """With a layer for each kind of element, whose points carry their IDs. None for a model without coordinates."""
    document = read_document(model)
    if not (nodes := places_in(document, "COORDINATES")):
        return None
    routes = {section: _routes(document, section, nodes) for section in ("Pipes", "Pumps", "Valves")}
    points = {section: {link: _middle(route) for link, route in own.items()} for section, own in routes.items()}
    for section in ("Junctions", "Reservoirs", "Tanks"):
        ids = (record.tokens[0] for record in document.records(section.upper()))
        points[section] = {node: nodes[node][-1] for node in ids if node in nodes}
    x, y = _columns(point for own in routes.values() for route in own.values() for point in (*route, _GAP))
    links = line("", [], [], color=GREY, width=1) | {"x": x, "y": y, "hoverinfo": "skip", "showlegend": False}
    layers = [_layer(name, points[name]) for name in ("Pipes", "Junctions", *_MARKERS) if points[name]]
    picked: Picture = {"type": "scatter", "mode": "markers", "name": "Picked", "x": [], "y": [], "hoverinfo": "skip"}
    picked["marker"] = {"size": 16, "symbol": "circle-open", "color": "#000", "line": {"width": 2}}
    picture = json.loads(as_map([]).update_layout(hovermode="closest").to_json())
    return picture | {"data": [links, *layers, picked]}  # to have Plotly check them would take most of the time


def _routes(document: Document, section: str, nodes: Places) -> Places:
    bends = places_in(document, "VERTICES")
    links = (record.tokens[:3] for record in document.records(section.upper()) if len(record.tokens) > 2)
    return {
        link: [nodes[start][-1], *bends.get(link, ()), nodes[end][-1]]
        for link, start, end in links
        if start in nodes and end in nodes
    }


def _middle(route: list[tuple[float, float]]) -> tuple[float, float]:
    (x0, y0), (x1, y1) = route[(len(route) - 1) // 2], route[len(route) // 2]
    return (x0 + x1) / 2, (y0 + y1) / 2


def _columns(points: Iterable[tuple[float, float]]) -> list[list[float | None]]:
    return [[value if math.isfinite(value) else None for value in column] for column in zip(*points, strict=True)] or [
        [],
        [],
    ]


def _layer(name: str, points: Mapping[str, tuple[float, float]]) -> Picture:
    """Pipes and junctions can be pointed at, and have no markers, thousands of which are slow to draw."""
    x, y = _columns(points.values())
    layer = {"type": "scatter", "name": name, "x": x, "y": y, "customdata": [*points], "hoverinfo": "text"}
    layer["text"] = [label(f"{name[:-1]} {element}") for element in points]
    if name not in _MARKERS:
        return layer | {"mode": "lines", "line": {"width": 0}, "showlegend": False}
    symbol, colour = _MARKERS[name]
    return layer | {"mode": "markers", "marker": {"size": 10, "symbol": symbol, "color": colour}}


def price_chart(options: Any) -> tuple[Picture | None, list[str]]:
    """And what the reader has to say. Dated prices show whole, and others for a day, or a week if its days differ."""
    with gathered_notes() as notes:
        if (tariff := open_tariff(options.tariff, options.selection())) is None:
            return None, ["No tariff is given, so the model's own prices apply."]
        traces = []
        for series in tariff.series:
            days = (series.periods.starts - series.periods.starts[0]) / DAY
            traces.append(line(Path(series.name).name, days, series.values, shape="hv"))
        axis = f"Days from {tariff.series[0].reading['first']}" if traces else "Hours from midnight"
        if len(tariff.series) < len(options.tariff if isinstance(options.tariff, list) else [options.tariff]):
            times, prices, remarks = _undated_prices(replace(tariff, series=()), options)
            traces.append(line("By the clock", times / (DAY if traces else HOUR), prices, shape="hv"))
            notes += remarks
    notes += ["These add up."] * (len(traces) > 1)
    figure = chart(traces, axis, "Price per kWh", 240, yaxis_rangemode="tozero", colorway=[BLUE, ORANGE, GREEN])
    return json.loads(figure.to_json()), notes


def _undated_prices(tariff: Tariff, options: Any) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """From midnight on, for the first pump that has a price."""
    network = read_structure(read_document(options.model), options.engine).lasting(7 * DAY)
    network = replace(network, times=replace(network.times, start_clock=0))
    prices, notes = tariff.during(
        network, wall_clock(network, options.start_date, None), NO_USAGE, bool(options.start_date)
    )
    if not (priced := np.isfinite(prices.values).any(axis=0)).any():
        return np.zeros(0), np.zeros(0), [*notes, "The model has no pump to which these prices apply."]
    end = 7 * DAY if prices.dated else DAY
    times = np.append(prices.times[prices.times < end], end)
    return times, prices.at(times.clip(0, end - 1))[:, priced.argmax()], notes
