"""The look that all charts share."""

import html
from collections.abc import Iterable, Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from epaopt.base.text import printable

Chart = tuple[str, Figure]

# Okabe and Ito's colours, which readers with any common colour blindness tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#6b6b6b"
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY)
_MOST_POINTS = 2000


def label(text: object) -> str:
    """Plotly reads tags in labels."""
    return html.escape(printable(str(text)), quote=False)


def columns_ending(table: pd.DataFrame, ending: str) -> pd.DataFrame:
    return table[[name for name in table if name.endswith(ending)]]


def styles() -> Iterator[dict[str, str]]:
    """Line styles that differ in colour, and in dash once the colours run out."""
    return cycle({"color": colour, "dash": dash} for dash in ("solid", "dash", "dot") for colour in COLOURS)


def chart(traces: Iterable[dict[str, Any]], x: str, y: str, height: int = 300, **layout: Any) -> Figure:
    axis = {"gridcolor": "#e8e8e8", "linecolor": "#999", "zeroline": False, "automargin": True}
    axis |= {"exponentformat": "none", "separatethousands": True}
    base = {
        "template": "none",
        "height": height,
        "margin": {"l": 60, "r": 20, "t": 30, "b": 45},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#222"},
        "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.01, "x": 0},
        "xaxis": axis | {"title": {"text": x}},
        "yaxis": axis | {"title": {"text": y, "standoff": 8}},
    }
    return Figure(list(traces), base).update_layout(layout)


def line(name: object, x: Any, y: Any, **style: Any) -> dict[str, Any]:
    """A long series is thinned to each stretch's lowest and highest point, so that no peak is lost."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    if len(y) > _MOST_POINTS:
        parts, known = np.array_split(np.arange(len(y)), _MOST_POINTS // 2), np.nan_to_num(y)
        kept = np.unique([0, -1 % len(y), *(at[pick(known[at])] for at in parts for pick in (np.argmin, np.argmax))])
        x, y = x[kept], y[kept]
    return {"type": "scatter", "mode": "lines", "name": label(name), "x": x, "y": y, "line": {"width": 2} | style}


def dots(name: str, x: Any, y: Any, texts: Iterable[object], **marker: Any) -> dict[str, Any]:
    trace = {"type": "scatter", "mode": "markers", "name": name, "x": np.asarray(x, float), "y": np.asarray(y, float)}
    return trace | {"text": [label(text) for text in texts], "marker": {"size": 9, "color": BLUE} | marker}


def bars(names: Iterable[object], series: dict[str, Any], x: str, y: str) -> Figure:
    """Of two series, the first is today's, and is hatched."""
    names = [label(name) for name in names]
    looks = [{"color": "#bbb", "pattern": {"shape": "/", "solidity": 0.2}}, {"color": BLUE}][-len(series) :]
    traces = [
        {"type": "bar", "name": name, "x": names, "y": np.asarray(values, float), "marker": look}
        for (name, values), look in zip(series.items(), looks, strict=True)
    ]
    return chart(traces, x, y, xaxis_type="category", bargap=0.6 if len(names) < 4 else 0.25)
