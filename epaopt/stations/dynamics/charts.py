"""Charts of `dynamics`."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.units import HOUR
from epaopt.report.charts import BLUE, GREY, Chart, bars, chart, dots, line, styles
from epaopt.results.presentation import charts_of
from epaopt.stations.dynamics.api import DynamicsResult


@charts_of.register
def dynamics_charts(result: DynamicsResult) -> Iterator[Chart]:
    units, main = result._model.network.units, result._main
    table, series = result.configurations, result.tables["series"]
    flow, head = units.factor("flow"), units.factor("length")
    flows = np.linspace(0, 1.3 * max(table.flow_m3s.max(), result.mean_demand_m3s), 200)
    system = main.static_lift + main.tank.initial + main.resistance * flows**main.exponent
    traces = [line("System", flows / flow, system / head, color="black", dash="dash")]
    for count, style in zip(table.index, styles(), strict=False):
        heads = main.pump(flows / count)
        traces.append(line(f"{count} running", flows / flow, np.where(heads > 0, heads, np.nan) / head, **style))
    traces.append(dots("Duty points", table.flow_m3s / flow, table.head_m / head, table.index, color="black"))
    yield "Pump and system curves", chart(traces, f"Flow, {units.flow}", f"Head, {units.name('length')}", 380)
    yield (
        "Energy by number of pumps",
        bars(table.index, {"kWh": table.hydraulic_kwh_per_m3}, "Pumps", "Hydraulic kWh/m³"),
    )
    hours = series.index / HOUR
    demand = line("Demand", hours, series.demand_m3s / flow, color=GREY, dash="dot")
    yield "Flow", chart([demand, line("Main", hours, series.flow_m3s / flow, color=BLUE)], "Hours", units.flow)
    yield "Tank level", chart([line("Level", hours, series.level_m / head, color=BLUE)], "Hours", units.name("length"))
