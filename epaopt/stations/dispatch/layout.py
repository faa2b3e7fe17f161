"""The layout of `dispatch`."""

from epaopt.report.layout import Layout, Sheet, count, figure, money
from epaopt.results.presentation import layout_of
from epaopt.stations.dispatch.api import DispatchResult


@layout_of.register
def dispatch_layout(result: DispatchResult) -> Layout:
    units, pumps = result._units, result.tables["pumps"]
    flow, head = units.factor("flow"), units.factor("length")
    running = [name for name, speed in result.speeds.items() if speed]
    headline = f"Run {count(len(running), 'pump')} ({', '.join(running)}) for {figure(result.power_kw, 1)} kW."
    if result.energy_kwh is not None:
        headline = f"The duties take {figure(result.energy_kwh, 0)} kWh"
        if result.baseline_kwh and result.saving_kwh is not None:
            headline += (
                f" against {figure(result.baseline_kwh, 0)} today, which saves "
                f"{result.saving_kwh / result.baseline_kwh:.1%}"
            )
        headline += "."
    if result.cost is not None:
        today = "" if result.baseline_cost is None else f", against {money(result.baseline_cost)} today"
        headline += f" That costs {money(result.cost)}{' an hour' * (result.energy_kwh is None)}{today}."
    periods = [
        [
            row.Index,
            *map(
                figure,
                (
                    row.hours,
                    row.flow_m3s / flow,
                    row.head_m / head,
                    row.pump_head_m / head,
                    row.power_kw,
                    row.baseline_kw,
                ),
            ),
        ]
        for row in result.tables["periods"].itertuples()
    ]
    header = [
        "Period",
        "Hours",
        f"Flow, {units.flow}",
        f"Head, {units.name('length')}",
        "At the pumps",
        "kW",
        "kW today",
    ]
    each = [
        [row.period, row.Index, figure(row.speed, 4), figure(row.flow_m3s / flow), figure(row.power_kw, 1)]
        for row in pumps[pumps.speed > 0].itertuples()
    ]
    sheets = [
        Sheet("Duties", header, periods),
        Sheet("Pumps that run", ["Period", "Pump", "Speed", f"Flow, {units.flow}", "kW"], each, 2),
    ]
    return Layout(headline, sheets, result._first_lines)
