"""Which layout and which charts belong to each command's result."""

from collections.abc import Callable, Iterable
from typing import Any

from plotly.graph_objects import Figure

from epaopt.report import hammer, scheduling, sizing, stations
from epaopt.report.charts import Chart, search_charts
from epaopt.report.design_charts import design_charts
from epaopt.report.layout import Layout
from epaopt.report.run_charts import run_charts
from epaopt.report.schedule_charts import schedule_charts
from epaopt.report.station_charts import dispatch_charts, dynamics_charts
from epaopt.report.surge_charts import surge_charts
from epaopt.results import Result

_CONTENTS: dict[str, tuple[Callable[[Any], Layout], Callable[[Any], Iterable[Chart]]]] = {
    "CheckResult": (scheduling.check_layout, run_charts),
    "ScheduleResult": (scheduling.schedule_layout, schedule_charts),
    "SizeResult": (sizing.size_layout, design_charts),
    "SurgeResult": (hammer.surge_layout, surge_charts),
    "ProtectResult": (hammer.protect_layout, surge_charts),
    "DispatchResult": (stations.dispatch_layout, dispatch_charts),
    "CascadeResult": (stations.cascade_layout, lambda result: run_charts(result, result._baseline)),
    "DynamicsResult": (stations.dynamics_layout, dynamics_charts),
}


def layout_of(result: Result) -> Layout:
    return _CONTENTS[type(result).__name__][0](result)


def charts_of(result: Result) -> dict[str, Figure]:
    return dict([*_CONTENTS[type(result).__name__][1](result), *search_charts(result)])
