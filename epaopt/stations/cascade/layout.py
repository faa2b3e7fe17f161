"""The layout of `cascade`."""

from epaopt.base.units import HOUR, clock
from epaopt.report.layout import Layout, Sheet, figure, money
from epaopt.results.presentation import layout_of
from epaopt.results.sheets import pumps_sheet, tanks_sheet, verdict
from epaopt.stations.cascade.result import CascadeResult


@layout_of.register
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
    today = f", against {money(result.baseline_cost)} today" if result.priced else ""
    headline += f" in EPANET {result.engine}{today}."
    if result.priced and result.cost_model == "flow":
        headline += f" In the flow model, which it minimises, it costs {money(result.cost)}."
    return Layout(f"{headline} {verdict(result)}", sheets, result._first_lines)
