"""Charts of `size`."""

import itertools
from collections.abc import Iterator

import numpy as np
from plotly.colors import sample_colorscale
from plotly.graph_objects import Figure

from epaopt.hammer.charts import surge_charts
from epaopt.report.charts import BLUE, GREY, ORANGE, RED, Chart, bars, chart, dots, line
from epaopt.results.maps import Places, as_map, link_lines, places_in, pressure_map
from epaopt.results.presentation import charts_of
from epaopt.results.water_charts import water_charts
from epaopt.sizing.result import SizeResult

_ACTION_COLOURS = {"keep": "#bbb", "replace": RED, "parallel": BLUE, "reline": "#009e73", "close": "#222"}


@charts_of.register
def design_charts(result: SizeResult) -> Iterator[Chart]:
    units, pressures = result._model.network.units, result.tables["pressures"]
    nodes, bends = (places_in(result._model.document, section) for section in ("COORDINATES", "VERTICES"))
    if "profile" in result.tables:
        yield "The main along the ground", _long_section(result)
    elif nodes:
        yield "The network, by diameter", _diameter_map(result, nodes, bends)
        if set(result.actions.values()) != {"replace"}:
            yield "The network, by action", _action_map(result, nodes, bends)
        if sum(bool(case["pipes"]) for case in result.governing) > 1:
            yield "The network, by governing case", _case_map(result, nodes, bends)
        yield "The network, by lowest pressure", pressure_map(result._model, pressures.lowest_m, nodes, bends)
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
    yield from water_charts({"Design": result._water})
    if result.protection:
        yield from surge_charts(result.protection)


def _long_section(result: SizeResult) -> Figure:
    units = result._model.network.units
    profile, unit = result.tables["profile"] / units.factor("length"), units.name("length")
    along = profile.index / units.factor("length")
    traces = [
        line("Highest in surge", along, profile.max_head_m, color=RED, dash="dash"),
        line("Grade line", along, profile.initial_head_m, color=BLUE),
        line("Lowest in surge", along, profile.min_head_m, color=ORANGE, dash="dot"),
        line("Ground", along, profile.ground_m, color=GREY),
    ]
    return chart(traces, f"Chainage, {unit}", f"Level, {unit}", 380)


def _diameter_map(result: SizeResult, nodes: Places, bends: Places) -> Figure:
    model, pipes = result._model, result.tables["pipes"]
    network, units = model.network, model.network.units
    others = [at for at, link in enumerate(network.link_ids) if link not in pipes.index]
    traces = [link_lines(model, "Not sized", others, nodes, bends, color="#bbb", width=1)] if others else []
    groups = pipes[pipes.diameter_mm > 0].groupby("diameter_mm")
    for (size, group), share in zip(groups, np.linspace(0, 1, len(groups)), strict=True):
        name = f"{size / 1000 / units.factor('diameter'):g} {units.name('diameter')}"
        style = {"color": sample_colorscale("Viridis", 0.72 * (1 - share))[0], "width": 1.5 + 4.5 * share}
        traces.append(link_lines(model, name, map(network.link_at.get, group.index), nodes, bends, **style))
    return as_map(traces).update_layout(showlegend=True)


def _case_map(result: SizeResult, nodes: Places, bends: Places) -> Figure:
    model, traces = result._model, []
    for case, colour in zip(result.governing, itertools.cycle(_ACTION_COLOURS.values())):
        if links := [model.network.link_at[pipe] for pipe in case["pipes"]]:
            traces.append(link_lines(model, case["case"].capitalize(), links, nodes, bends, color=colour, width=3))
    return as_map(traces).update_layout(showlegend=True)


def _action_map(result: SizeResult, nodes: Places, bends: Places) -> Figure:
    model, traces = result._model, []
    actions = np.array([result.actions.get(link, "keep") for link in model.network.link_ids])
    for action, colour in _ACTION_COLOURS.items():
        if len(links := np.flatnonzero(actions == action)):
            width = 1 if action == "keep" else 4
            traces.append(link_lines(model, action.capitalize(), links, nodes, bends, color=colour, width=width))
    return as_map(traces).update_layout(showlegend=True)
