"""Charts of `dispatch` and `dynamics`."""

from collections.abc import Iterator

import numpy as np

from epaopt.report.charts import BLUE, GREY, Chart, bars, chart, dots, line, styles
from epaopt.stations.dispatch_api import DispatchResult
from epaopt.stations.dynamics import DynamicsResult
from epaopt.units import HOUR


def dispatch_charts(result: DispatchResult) -> Iterator[Chart]:
    units, periods, running = result._units, result.tables["periods"], result.tables["pumps"].query("speed > 0")
    flow, head = units.factor("flow"), units.factor("length")
    traces, peak = [], periods.flow_m3s.idxmax()
    for pump, style in zip(result._pumps, styles(), strict=False):
        speed = result.speeds[pump.name]
        name = f"{pump.name} at {speed:.3f}" if speed else f"{pump.name}, off"
        share, look = (speed, style) if speed else (1, {"color": GREY, "width": 1, "dash": "dot"})
        traces.append(line(name, share * pump.flow[::40] / flow, share**2 * pump.head[::40] / head, **look))
    texts = (f"{row.Index}, {row.period}" for row in running.itertuples())
    heads = running.period.map(periods.pump_head_m) / head
    traces.append(dots("Duty points", running.flow_m3s / flow, heads, texts, color="black"))
    title = "Pump curves and duty points" + f"; speeds of period {peak}" * (len(periods) > 1)
    yield title, chart(traces, f"Flow, {units.flow}", f"Head, {units.name('length')}", 380)
    yield "Power by period", bars(periods.index, {"Today": periods.baseline_kw, "Plan": periods.power_kw}, "", "kW")


def dynamics_charts(result: DynamicsResult) -> Iterator[Chart]:
    units, main, table, series = (
        result._model.network.units,
        result._main,
        result.configurations,
        result.tables["series"],
    )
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
