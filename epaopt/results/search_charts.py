"""The charts of any search."""

from collections.abc import Iterator

import pandas as pd

from epaopt.report.charts import BLUE, Chart, chart, dots, line
from epaopt.search.budget import SearchSummary


def search_charts(front: pd.DataFrame | None, search: SearchSummary | None) -> Iterator[Chart]:
    if front is not None:
        x, y = ("starts", "cost") if "starts" in front else front.columns[-2:]
        points = dots("Front", front[x], front[y], (f"Point {point}" for point in front.index))
        yield "Trade-off", chart([points], x.replace("_", " ").capitalize(), y.replace("_", " ").capitalize())
    if search and len(search.history) > 1:
        seconds, best = zip(*search.history, strict=True)
        trace = line("Best", [*seconds, search.search_seconds], [*best, best[-1]], color=BLUE, shape="hv")
        yield "Progress of the search", chart([trace], "Seconds", "Best so far", 240)
