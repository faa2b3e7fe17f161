"""The sentence and the charts of a pump audit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epaopt.base.text import clauses
from epaopt.base.units import HOUR, clock
from epaopt.engine.curves import head_at, runout
from epaopt.engine.replay import Replay
from epaopt.report.charts import BLUE, GREY, ORANGE, RED, Chart, chart, dots, line
from epaopt.report.layout import money
from epaopt.service.pump_audit import NOTABLE_SHARE, PREFERRED, RANGE_IN_WORDS, is_preferred, knows_its_best

_HOURS_A_YEAR = 8760
_MOST_NAMED, _MOST_CHARTS, _MOST_POINTS, _CURVE_POINTS = 3, 8, 200, 60


def audit_sentence(replay: Replay, audit: pd.DataFrame) -> Iterator[str]:
    known = [pump.id for pump in replay.network.pumps if knows_its_best(pump)]
    off = audit.loc[known].query(f"energy_outside_pct > {100 * NOTABLE_SHARE}")
    parts = [
        f"{row.Index} uses {row.energy_outside_pct:.0f}% of its energy so, at as little as "
        f"{row.lowest_efficiency_pct:.0f}% efficiency, of {row.best_efficiency_pct:.0f}%"
        for row in off.sort_values("wasted_kwh", ascending=False, kind="stable").itertuples()
    ]
    if parts:
        runs = _HOURS_A_YEAR * HOUR / max(replay.end, 1)
        cost = f", which cost {money(runs * off.wasted_cost.sum())}" * bool(off.wasted_cost.sum())
        waste = f" That wastes {runs * off.wasted_kwh.sum():,.0f} kWh a year{cost}." * bool(replay.end)
        yield f"A pump runs outside {RANGE_IN_WORDS}: {clauses(parts, _MOST_NAMED)}.{waste}"


def pump_charts(replay: Replay, audit: pd.DataFrame) -> Iterator[Chart]:
    """Of the pumps that use most. Points at other speeds are moved to full speed."""
    network = replay.network
    per_flow, per_head = network.units.factor("flow"), network.units.factor("length")
    delivers = replay.on & ~replay.blocked
    drawn = [at for at in np.argsort(-replay.energy, kind="stable") if len(network.pumps[at].head_curve)]
    for at in [at for at in drawn if delivers[:, at].any()][:_MOST_CHARTS]:
        pump, steps = network.pumps[at], np.flatnonzero(delivers[:, at])
        steps, best = steps[:: len(steps) // _MOST_POINTS + 1], audit.best_flow_m3s[pump.id]
        along = np.linspace(0, runout(pump.head_curve), _CURVE_POINTS)
        flow, head = (
            replay.flow[steps, at] / replay.speed[steps, at],
            replay.gain[steps, at] / replay.speed[steps, at] ** 2,
        )
        traces = [line("Head", along / per_flow, head_at(pump.head_curve, along) / per_head, color=GREY)]
        if knows_its_best(pump):
            efficiency = 100 * np.interp(along, *pump.efficiency_curve.T)
            traces.append(line("Efficiency", along / per_flow, efficiency, color=ORANGE, dash="dot") | {"yaxis": "y2"})
        for name, colour, shown in (
            ("Inside", BLUE, is_preferred(flow / best)),
            ("Outside", RED, ~is_preferred(flow / best)),
        ):
            times = map(clock, replay.time[steps[shown]].tolist())
            traces.append(dots(name, flow[shown] / per_flow, head[shown] / per_head, times, size=7, color=colour))
        figure = chart(traces, f"Flow, {network.units.flow}", f"Head, {network.units.name('length')}", 280)
        band = dict(zip(("x0", "x1"), best / per_flow * np.array(PREFERRED), strict=True))
        shape = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": BLUE, "opacity": 0.08, "line_width": 0}
        second = {"overlaying": "y", "side": "right", "range": [0, 100], "title": "%", "showgrid": False}
        yield f"Pump {pump.id} on its curves", figure.update_layout(shapes=[shape | band], yaxis2=second)
