"""The charts of any search."""

from collections.abc import Iterator

from epaopt.report.charts import BLUE, Chart, chart, dots, line
from epaopt.results.result import Result


def search_charts(result: Result) -> Iterator[Chart]:
    if "front" in result.tables:
        front = result.tables["front"]
        x, y = ("starts", "cost") if "starts" in front else front.columns[-2:]
        points = dots("Front", front[x], front[y], (f"Point {point}" for point in front.index))
        yield "Trade-off", chart([points], x.replace("_", " ").capitalize(), y.replace("_", " ").capitalize())
    if result.search and len(result.search.history) > 1:
        seconds, best = zip(*result.search.history, strict=True)
        trace = line("Best", [*seconds, result.search.search_seconds], [*best, best[-1]], color=BLUE, shape="hv")
        yield "Progress of the search", chart([trace], "Seconds", "Best so far", 240)
