"""The charts of `backtest`."""

from collections.abc import Iterator

from epaopt.report.charts import Chart, bars
from epaopt.results.presentation import charts_of
from epaopt.scheduling.backtest.result import BacktestResult


@charts_of.register
def backtest_charts(result: BacktestResult) -> Iterator[Chart]:
    months, days = result.tables["months"], result.tables["days"]
    yield (
        "Cost by month",
        bars(months.index, {"Own controls": months.baseline_cost, "Plans": months.cost}, "", "Cost"),
    )
    yield "Saving by day", bars(days.index, {"Saving": days.baseline_cost - days.cost}, "", "Saving")
