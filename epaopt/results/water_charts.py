"""The water's quality over time, and on the map."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from plotly.graph_objects import Figure

from epaopt.base.units import DAY, HOUR
from epaopt.report.charts import BLUE, GREY, Chart, chart, columns_ending, label, line
from epaopt.results.maps import node_map, places_in
from epaopt.results.water import Water

_DASHES = ("solid", "dot", "dash")


def water_charts(waters: Mapping[str, Water]) -> Iterator[Chart]:
    """By name. The last is the answer's."""
    if not (known := {name: water for name, water in waters.items() if water.age}):
        return
    series = {name: water.over_time() for name, water in known.items()}
    ages = {name: _ages(table) for name, table in series.items()}
    yield "Water age", _over_time(ages, "Hours")
    yield from _maps(known, "greatest_age_h", "Greatest water age", "h")
    if substance := [*known.values()][-1].substance:
        title = substance["name"][:1].upper() + substance["name"][1:]
        words = {f"{word}_quality": word for word in ("mean", "lowest", "highest")}
        ranges = {name: table[[*words]].rename(columns=words) for name, table in series.items()}
        yield f"{title} at the customers", _over_time(ranges, label(substance["unit"]))
        for word in ("lowest", "highest"):
            yield from _maps(known, word, f"{title}, {word}", substance["unit"])


def _ages(series: pd.DataFrame) -> pd.DataFrame:
    columns = {"mean at the customers": series.mean_age_h, "oldest at a customer": series.highest_age_h}
    tanks = columns_ending(series, " age_h")
    return pd.DataFrame(columns | ({"oldest in a tank": tanks.max(axis=1)} if tanks.shape[1] else {}))


def _over_time(tables: Mapping[str, pd.DataFrame], unit: str) -> Figure:
    traces = []
    for (name, table), colour in zip(tables.items(), (GREY, BLUE)[-len(tables) :], strict=True):
        for column, dash in zip(table, _DASHES, strict=False):
            style: dict[str, Any] = {"color": colour, "dash": dash, "width": 2 if dash == "solid" else 1}
            traces.append(line(f"{name}: {column}", table.index * HOUR / DAY, table[column], **style))
    return chart(traces, "Days", unit)


def _maps(waters: Mapping[str, Water], column: str, title: str, unit: str) -> Iterator[Chart]:
    """On one scale of colours."""
    model = [*waters.values()][-1].model
    if not (nodes := places_in(model.document, "COORDINATES")):
        return
    bends, values = (
        places_in(model.document, "VERTICES"),
        {name: water.by_node()[column] for name, water in waters.items()},
    )
    scale = {"cmin": min(one.min() for one in values.values()), "cmax": max(one.max() for one in values.values())}
    for name, by_node in values.items():
        whose = f": {name.lower()}" * (len(values) > 1)
        yield f"{title}, on the map{whose}", node_map(model, by_node, unit, nodes, bends, **scale)
