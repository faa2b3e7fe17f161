"""The charts of `cascade`."""

from collections.abc import Iterator

from epaopt.report.charts import Chart
from epaopt.results.presentation import charts_of
from epaopt.results.run_charts import run_charts
from epaopt.stations.cascade.result import CascadeResult


@charts_of.register
def cascade_charts(result: CascadeResult) -> Iterator[Chart]:
    return run_charts(result, result._baseline)
