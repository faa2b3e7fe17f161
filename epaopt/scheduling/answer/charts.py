"""What a schedule's report shows beyond the charts of any run: its guards and trigger levels, and the long run."""

from collections.abc import Iterator

import numpy as np
from plotly.graph_objects import Scatter

from epaopt.base.units import DAY, HOUR
from epaopt.engine.replay import Replay
from epaopt.report.charts import GREY, ORANGE, Chart, chart, line, styles
from epaopt.results.presentation import charts_of
from epaopt.results.pump_points import pump_charts
from epaopt.results.run_charts import run_charts
from epaopt.results.water_charts import water_charts
from epaopt.scheduling.answer.result import CheckResult, ScheduleResult
from epaopt.scheduling.problem.policy import Triggers

_MOST_TANKS = 8


@charts_of.register
def check_charts(result: CheckResult) -> Iterator[Chart]:
    yield from run_charts(result)
    yield from pump_charts(result._model.replay(), result.pump_audit)
    yield from water_charts({"This run": result._water})


@charts_of.register
def schedule_charts(result: ScheduleResult) -> Iterator[Chart]:
    network = result._model.network
    span = [0, network.times.duration / HOUR, np.nan]
    for title, figure in run_charts(result, result.baseline):
        levels = result.guards.level_m[[title == f"Water level in {tank}" for tank in result.guards.tank]].unique()
        if len(levels):
            heights = np.repeat(levels, len(span)) / network.units.factor("length")
            figure.add_trace(line("Guards", np.tile(span, len(levels)), heights, color=ORANGE, dash="dot", width=1))
        figure.add_traces([*_corridor(result, title)])
        yield title, figure
    if result.long_run and network.tanks:
        today, plan = result._long_runs
        lowest_first = np.argsort(_shares(plan).min(axis=0), kind="stable")[:_MOST_TANKS]
        traces = [
            line(network.tanks[at].id, plan.time / DAY, _shares(plan)[:, at], **style)
            for at, style in zip(lowest_first, styles(), strict=False)
        ]
        traces.append(line("Lowest today", today.time / DAY, _shares(today).min(axis=1), color=GREY, dash="dot"))
        yield (
            f"Tanks, left to run for {result.long_run['days']} days",
            chart(traces, "Days", "% of the depth", 260, yaxis_range=[0, 102]),
        )
    yield from water_charts({"Today": result.baseline._water, "Plan": result._water})


def _corridor(result: ScheduleResult, title: str) -> Iterator[Scatter]:
    """Round the level of the chart's tank: the levels at which its first link starts, and its last stops."""
    network, table = result._model.network, result.tables.get("triggers")
    links = () if table is None else table.index[[title == f"Water level in {tank}" for tank in table.tank]].unique()
    if rows := [row for link in links if isinstance(row := result._rows[link], Triggers)]:
        duration = network.times.duration
        times = sorted({duration, *(time for row in rows for time in row.changes(duration))})
        levels = np.array([[row.at(time) for row in rows] for time in times]).max(axis=1) / network.units.factor(
            "length"
        )
        for name, heights in zip(("Starts below", "Stops above"), levels.T, strict=True):
            yield line(name, np.array(times) / HOUR, heights, color=ORANGE, dash="dash", width=1, shape="hv")


def _shares(run: Replay) -> np.ndarray:
    bottom, top = np.array([(tank.minimum, tank.maximum) for tank in run.network.tanks]).T
    return 100 * (run.level - bottom) / np.maximum(top - bottom, 1e-9)
