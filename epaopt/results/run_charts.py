"""Charts of a run through time: `check`, `schedule` and `cascade`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from epaopt.base.units import DAY, HOUR, clock
from epaopt.engine.recording import STARVED_PRESSURE
from epaopt.report.charts import BLUE, GREY, RED, Chart, bars, chart, columns_ending, label, line
from epaopt.results.result import ModelResult

_MOST_TANKS, _MOST_BANDS = 8, 200
_PRESSURE = "lowest_pressure_m"  # with a gap where a junction is cut off
_TIME = "Hours into the run (time of day)"


def run_charts(result: ModelResult, before: ModelResult | None = None) -> Iterator[Chart]:
    runs = {"Today": before, "Plan": result} if before else {"This run": result}
    looks: list[dict[str, Any]] = [{"color": GREY, "dash": "dot"}, {"color": BLUE}][-len(runs) :]
    units, pumps = result._model.network.units, result.tables["pumps"]

    def through_time(pattern: str, unit: float, y: str, shape: str, height: int = 260) -> Figure:
        """The sum of the columns that `pattern` names: one in full, or several by their ending."""
        traces = []
        for (name, run), look in zip(runs.items(), looks, strict=True):
            series = run.tables["series"]
            values = series[pattern] if pattern in series else columns_ending(series, pattern).sum(axis=1)
            values = values.where(values >= STARVED_PRESSURE) if pattern == _PRESSURE else values
            traces.append(line(name, series.index, values / unit, shape=shape, **look))
        return _on_the_clock(chart(traces, _TIME, y, height), result)

    if len(pumps):
        yield "Pump runs, over the tariff (darker is dearer)", _runs(runs, result)
        yield "Power", through_time(" power_kw", 1, "kW", "hv")
        column, title = ("cost", "Cost") if pumps.cost.any() else ("energy_kwh", "kWh")
        series = {name: run.tables["pumps"][column] for name, run in runs.items()}
        yield f"{title} by pump", bars(pumps.index, series, "Pump", title)
    pressure = through_time(_PRESSURE, units.factor("pressure"), units.name("pressure"), "hv")
    yield "Lowest pressure at any customer", pressure
    length = units.factor("length")
    tanks = result.tables["tanks"]
    if len(tanks) > _MOST_TANKS:  # those that come nearest to empty get a chart of their own
        depths = (tanks.maximum_m - tanks.minimum_m).clip(1e-9)
        yield "All tanks, between their limits", _all_tanks(result, depths)
        tanks = tanks.loc[((tanks.lowest_m - tanks.minimum_m) / depths).nsmallest(_MOST_TANKS).index]
    for tank in tanks.itertuples():
        figure = through_time(f"{tank.Index} level_m", length, f"Level, {units.name('length')}", "linear", 240)
        span = [0, result.tables["series"].index[-1]]
        limits = line(
            "Limits",
            [*span, np.nan, *span],
            np.repeat([tank.minimum_m, np.nan, tank.maximum_m], [2, 1, 2]) / length,
            color=RED,
            dash="dash",
            width=1,
        )
        yield f"Water level in {tank.Index}", figure.add_trace(limits)


def _all_tanks(result: ModelResult, depths: pd.Series) -> Figure:
    series, lowest = result.tables["series"], result.tables["tanks"].minimum_m
    traces = [
        line(tank, series.index, 100 * (series[f"{tank} level_m"] - lowest[tank]) / depth, color=BLUE, width=1)
        for tank, depth in depths.items()
    ]
    return _on_the_clock(chart(traces, _TIME, "% full", 260, showlegend=False, yaxis_range=[0, 102]), result)


def _on_the_clock(figure: Figure, result: ModelResult) -> Figure:
    times = result._model.network.times
    hours = max(times.duration / HOUR, 1)
    ticks = np.arange(0, hours + 1e-9, 24 * np.ceil(hours / 168) if hours > 48 else np.ceil(hours / 6))
    texts = [f"{tick:g} ({clock((times.start_clock + tick * HOUR) % DAY)})" for tick in ticks]
    return figure.update_xaxes(tickvals=ticks, ticktext=texts, range=[0, hours], tickfont_size=10)


def _runs(runs: dict[str, ModelResult], result: ModelResult) -> Figure:
    pumps, traces = result.tables["pumps"].index, []
    for at, (name, run) in enumerate(runs.items()):
        spells, is_answer = run.tables["schedule"], run is result
        texts = [f"{row.from_clock}-{row.to_clock}, speed {row.speed:g}" for row in spells.itertuples()]
        traces.append({
            "type": "bar", "orientation": "h", "name": name, "y": pumps.get_indexer(spells.index),
            "base": spells.from_h.to_numpy(float), "x": (spells.to_h - spells.from_h).to_numpy(float),
            "width": 0.45 if is_answer else 0.2, "offset": 0.25 * at - 0.33, "hovertext": texts,
            "hoverinfo": "text+name",
            "marker": {"color": BLUE if is_answer else GREY, "line": {"width": 0.5, "color": "white"}},
        })  # fmt: skip
    figure = chart(traces, _TIME, "", 130 + len(pumps) * (36 if len(pumps) < 15 else 16), barmode="overlay")
    figure.update_yaxes(
        tickvals=np.arange(len(pumps)), ticktext=[*map(label, pumps)], range=[len(pumps) - 0.4, -0.9], showgrid=False
    )
    return _on_the_clock(figure.update_layout(_bands(result)), result)


def _bands(result: ModelResult) -> dict[str, Any]:
    """The dearest pump's price, as shading."""
    series = result.tables["series"]
    price, times = columns_ending(series, " price").max(axis=1).to_numpy()[:-1], series.index.to_numpy()
    if not len(price) or not np.ptp(price) > 0:
        return {}
    firsts = np.flatnonzero(~np.isclose(price, np.append(np.nan, price[:-1])))
    shapes, notes = [], []
    for first, end in list(zip(firsts, times[[*firsts[1:], -1]], strict=True))[:_MOST_BANDS]:
        shade = f"rgba(230,159,0,{0.04 + 0.36 * (price[first] - price.min()) / np.ptp(price):.2f})"
        band = {"type": "rect", "x0": times[first], "x1": end, "y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
        shapes.append(band | {"fillcolor": shade, "line": {"width": 0}})
        if end - times[first] > times[-1] / 25:
            note = {"x": (times[first] + end) / 2, "y": 1, "yref": "paper", "yanchor": "top", "showarrow": False}
            notes.append(note | {"text": f"{price[first]:.4g}"})
    return {"shapes": shapes, "annotations": notes}
