"""The layout of `dynamics`."""

from epaopt.report.layout import Layout, Sheet, count, figure
from epaopt.results.presentation import layout_of
from epaopt.stations.dynamics.api import DynamicsResult


@layout_of.register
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
    sheets = [Sheet("By number of pumps", header, rows), Sheet(title, ["Pole, 1/s", "Time constant, s"], poles)]
    series = result.tables["series"]
    lowest, most = units.show(series.level_m.min(), "length"), count(int(series.pumps.max()), "pump")
    return Layout(headline, sheets, [f"In the run, with up to {most}, the tank's lowest level is {lowest}."])
