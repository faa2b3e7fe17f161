"""Charts of `dispatch`."""

from collections.abc import Iterator

from epaopt.report.charts import BLUE, GREY, Chart, bars, chart, dots, line, styles
from epaopt.results.presentation import charts_of
from epaopt.stations.dispatch.api import DispatchResult

_MOST_BARS, _MOST_POINTS = 48, 2000


@charts_of.register
def dispatch_charts(result: DispatchResult) -> Iterator[Chart]:
    units, periods, running = result._units, result.tables["periods"], result.tables["pumps"].query("speed > 0")
    flow, head = units.factor("flow"), units.factor("length")
    traces, peak = [], periods.flow_m3s.idxmax()
    for pump, style in zip(result._pumps, styles(), strict=False):
        speed = result.speeds[pump.name]
        name = f"{pump.name} at {speed:.3f}" if speed else f"{pump.name}, off"
        share, look = (speed, style) if speed else (1, {"color": GREY, "width": 1, "dash": "dot"})
        traces.append(line(name, share * pump.flow[::20] / flow, share**2 * pump.head[::20] / head, **look))
    running = running.iloc[:: len(running) // _MOST_POINTS + 1]
    texts = (f"{row.Index}, {row.period}" for row in running.itertuples())
    heads = running.period.map(periods.pump_head_m) / head
    traces.append(dots("Duty points", running.flow_m3s / flow, heads, texts, color="black"))
    title = "Pump curves and duty points" + (f"; speeds of period {peak}" if len(periods) > 1 else "")
    yield title, chart(traces, f"Flow, {units.flow}", f"Head, {units.name('length')}", 380)
    if len(periods) <= _MOST_BARS:
        yield "Power by period", bars(periods.index, {"Today": periods.baseline_kw, "Plan": periods.power_kw}, "", "kW")
    else:
        series = ("Today", periods.baseline_kw, GREY), ("Plan", periods.power_kw, BLUE)
        traces = [line(name, periods.hours.cumsum(), power, color=colour, width=1) for name, power, colour in series]
        yield "Power by period", chart(traces, "Hours", "kW")
