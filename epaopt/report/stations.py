"""The layouts of `dispatch`, `cascade` and `dynamics`."""

from epaopt.report.layout import Layout, Sheet, count, figure, money, pumps_sheet, tanks_sheet, verdict
from epaopt.stations.cascade_api import CascadeResult
from epaopt.stations.dispatch_api import DispatchResult
from epaopt.stations.dynamics import DynamicsResult
from epaopt.units import HOUR, clock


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
    return Layout(headline, sheets)


def cascade_layout(result: CascadeResult) -> Layout:
    units, flows = result._model.network.units, result.tables["flows"]
    headline = f"The plan costs {money(result.epanet_cost)}"
    if not result.priced:
        headline = f"The plan uses {figure(result.energy_kwh, 0)} kWh"
    rows = [
        [clock(hour * HOUR), *(f"{flow:.4g}" if flow else "off" for flow in row)]
        for hour, *row in (flows / units.factor("flow")).itertuples()
    ]
    sheets = [Sheet(f"Flows, {units.flow}", ["From", *flows.columns], rows), pumps_sheet(result), tanks_sheet(result)]
    today = f", against {money(result.baseline_cost)} today" * result.priced
    headline += f" in EPANET {result.engine}{today}."
    if result.priced and result.cost_model == "flow":
        headline += f" In the flow model, which it minimises, it costs {money(result.cost)}."
    return Layout(f"{headline} {verdict(result)}", sheets, result._first_lines)


def dynamics_layout(result: DynamicsResult) -> Layout:
    units, table = result._model.network.units, result.configurations
    enough, demand = table[table.meets_demand], units.show(result.mean_demand_m3s, "flow")
    headline = f"No number of pumps up to {len(table)} meets the mean demand of {demand}."
    if len(enough):
        headline = f"The fewest pumps that meet the mean demand of {demand} are {enough.index[0]}, at "
        headline += f"{enough.hydraulic_kwh_per_m3.iloc[0]:.4f} hydraulic kWh per m³."
    rows = [
        [
            str(row.Index), figure(row.flow_m3s / units.factor("flow")), figure(row.head_m / units.factor("length")),
            figure(row.hydraulic_kwh_per_m3, 4), figure(row.kwh_per_m3, 4), "yes" if row.meets_demand else "NO",
        ]
        for row in table.itertuples()
    ]  # fmt: skip
    header = [
        "Pumps",
        f"Flow, {units.flow}",
        f"Head, {units.name('length')}",
        "Hydraulic kWh/m³",
        "kWh/m³ in the run",
        "Meets demand",
    ]
    poles = [[f"{pole:.4g}", figure(-1 / pole.real, 1)] for pole in result.poles]
    title = f"Linear model with {count(result.running, 'pump')}"
    return Layout(
        headline, [Sheet("By number of pumps", header, rows), Sheet(title, ["Pole, 1/s", "Time constant, s"], poles)]
    )
