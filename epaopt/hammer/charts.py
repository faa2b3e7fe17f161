"""Charts of `surge` and `protect`."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from epaopt.hammer.result import SurgeResult
from epaopt.report.charts import BLUE, GREEN, GREY, ORANGE, PINK, RED, Chart, chart, columns_ending, line, styles
from epaopt.results.maps import places_in, pressure_map
from epaopt.results.presentation import charts_of

_MOST_HISTORIES = 8
_HISTORIES = {
    "head_m": ("Head", "length"),
    "flow_m3s": ("Flow", "flow"),
    "speed": ("Pump speed, as a share of full", None),
    "volume_m3": ("Air in vessels and air valves; water in other devices", "volume"),
}


@charts_of.register
def surge_charts(result: SurgeResult) -> Iterator[Chart]:
    network, history = result._model.network, result.tables["history"]
    units, gravity = network.units, network.pressure_per_head
    nodes, bends = (places_in(result._model.document, section) for section in ("COORDINATES", "VERTICES"))
    if nodes and len(result.events) > 1:
        for title, side in (("Highest", "max"), ("Lowest", "min")):
            pressures = result.nodes[f"{side}_pressure_m"].iloc[network.junctions]
            yield f"{title} pressure in any event", pressure_map(result._model, pressures, nodes, bends)
    if len(route := _route(result)) > 1 and len(points := _profile(result, route)):
        length = units.factor("length")
        heads: dict[str, tuple[pd.Series, dict[str, Any]]] = {
            "Highest": (points.max_head_m, {"color": RED}),
            "Steady": (points.initial_head_m, {"color": GREEN, "width": 1.5}),
            "Lowest": (points.min_head_m, {"color": BLUE}),
            "Pipe": (points.elevation_m, {"color": GREY, "width": 3}),
            "Pressure class": (points.elevation_m + points.rating / gravity, {"color": ORANGE, "dash": "dash"}),
            "Vapour": (points.elevation_m + result.vapour_m / gravity, {"color": PINK, "dash": "dot"}),
        }
        traces = [
            line(name, points.distance_m / length, head.where(np.isfinite(head)) / length, **style)
            for name, (head, style) in heads.items()
            if np.isfinite(head).any()
        ]
        axes = (f"{what}, {units.name('length')}" for what in ("Distance", "Head"))
        start, end = (network.node_ids[route[at]] for at in (0, -1))
        yield f"Envelopes from {start} to {end}, through the largest swing", chart(traces, next(axes), next(axes), 400)
    for ending, (title, quantity) in _HISTORIES.items():
        columns = columns_ending(history, f" {ending}")
        factor, unit = (units.factor(quantity), units.name(quantity)) if quantity else (1, "")
        shown = (columns.max() - columns.min()).sort_values(ascending=False).index[:_MOST_HISTORIES]
        traces = [
            line(name.rpartition(" ")[0], history.index, history[name] / factor, **style)
            for name, style in zip(shown, styles(), strict=False)
        ]
        if traces:
            yield title, chart(traces, "Seconds", unit, showlegend=True)
    if traces := list(_levels(result)):
        yield "Water level in vessels and surge tanks", chart(traces, "Seconds", units.name("length"), showlegend=True)


def _levels(result: SurgeResult) -> Iterator[dict[str, Any]]:
    """Level is linear in the recorded volume: it falls as a vessel's air grows, and rises with a tank's water."""
    history, length = result.tables["history"], result._model.network.units.factor("length")
    for device, style in zip(result.tables["devices"].dropna().itertuples(), styles(), strict=False):
        levels = [device.min_level_m, device.max_level_m][:: -1 if "vessel" in device.Index.split(" at ")[0] else 1]
        level = np.interp(history[f"{device.Index} volume_m3"], [device.min_volume_m3, device.max_volume_m3], levels)
        yield line(device.Index, history.index, level / length, **style)


def _route(result: SurgeResult) -> list[int]:
    """The nodes of the two longest ways out of the node whose head swings most, joined there."""
    network, count = result._model.network, len(result.nodes)
    centre = int(np.nan_to_num((result.nodes.max_head_m - result.nodes.min_head_m).to_numpy()).argmax())
    graph = csr_array((network.length + 1e-3, tuple(network.ends.T.astype(np.int32))), shape=(count, count))
    distance, parent = dijkstra(graph, directed=False, indices=centre, return_predecessors=True)
    reached = [node for node in np.argsort(distance).tolist() if parent[node] >= 0]
    branch: dict[int, int] = {}
    for node in reached:
        branch[node] = branch.get(parent[node], node)
    tips = {branch[node]: node for node in reached}
    ways: list[list[int]] = [[], []]
    for way, node in zip(ways, sorted(tips.values(), key=lambda tip: -distance[tip]), strict=False):
        while node != centre:
            way.append(node)
            node = int(parent[node])
    route, head = [*ways[1], centre, *reversed(ways[0])], result.nodes.initial_head_m.to_numpy()
    tilt = np.diff(head[route])
    return route if (tilt < 0).sum() >= (tilt > 0).sum() else route[::-1]  # with the flow


def _profile(result: SurgeResult, route: list[int]) -> pd.DataFrame:
    network, pipes, envelopes = result._model.network, result.tables["pipes"], result.tables["envelopes"]
    between = {tuple(network.ends[network.link_at[pipe]].tolist()): pipe for pipe in pipes.index}
    rows, parts, covered = envelopes.groupby(level=0, observed=True).indices, [], 0.0
    for pair in pairwise(route):
        if (pipe := between.get(pair, between.get(pair[::-1]))) is not None:
            points = envelopes.iloc[rows[pipe]]
            along = covered + points.distance_m.to_numpy()
            points = points if pair in between else points.iloc[::-1]
            parts.append(points.assign(distance_m=along, rating=pipes.pressure_class_m[pipe]))
            covered = along[-1]
    return pd.concat(parts) if parts else envelopes.iloc[:0]
