"""The layout of `backtest`."""

from epaopt.report.layout import Layout, Sheet, count, money
from epaopt.results.presentation import layout_of
from epaopt.results.sheets import verdict
from epaopt.scheduling.backtest.result import BacktestResult


@layout_of.register
def backtest_layout(result: BacktestResult) -> Layout:
    share = f" ({abs(result.saving) / result.baseline.cost:.1%})" if result.baseline.cost > 0 else ""
    outcome = f"{'save' if result.saving >= 0 else 'add'} {money(abs(result.saving))}{share}"
    headline = (
        f"Over {count(len(result._days), 'day')}, the plans cost {money(result.cost)} against "
        f"{money(result.baseline.cost)} under the model's own controls. Like for like, they {outcome}. "
        f"{verdict(result)}"
    )
    rows = [
        [month.Index, str(month.days), *map(money, (month.baseline_cost, month.cost, month.saving))]
        for month in result.tables["months"].itertuples()
    ]
    return Layout(
        headline, [Sheet("By month", ["Month", "Days", "Own controls", "Plans", "Saving"], rows)], result._first_lines
    )
