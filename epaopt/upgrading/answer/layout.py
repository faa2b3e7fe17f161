"""The layout of `upgrade`."""

from typing import Any

from epaopt.base.units import ModelUnits
from epaopt.report.layout import Layout, Sheet, figure
from epaopt.results.presentation import layout_of
from epaopt.results.sheets import front_sheet, pumps_sheet, tanks_sheet
from epaopt.upgrading.answer.result import UpgradeResult
from epaopt.upgrading.problem.offers import GENERATORS, PIPES, PUMPS, TANKS
from epaopt.upgrading.trials.trial import ENERGY


@layout_of.register
def upgrade_layout(result: UpgradeResult) -> Layout:
    works = f"The works cost {figure(result.capital, 0)}" if result.capital else "Nothing has to be bought"
    energy = f", of which {figure(result.parts[ENERGY], 0)} is for energy" * bool(result.parts[ENERGY])
    headline = (
        f"{works}. A year costs {figure(result.cost, 0)}{energy}. "
        f"Every limit holds in EPANET {result.engine} {', and '.join(result._cases)}."
    )
    brief = [_year_sheet(result), _works_sheet(result), front_sheet(result)]
    return Layout(
        headline,
        [*brief, _triggers_sheet(result), pumps_sheet(result), tanks_sheet(result)],
        result._first_lines,
        brief,
    )


def _year_sheet(result: UpgradeResult) -> Sheet:
    rows = [[part.capitalize(), figure(cost, 0)] for part, cost in result.parts.items() if cost]
    rows += [["Cost in all", figure(result.cost, 0)], ["Energy, kWh", figure(result.energy_kwh, 0)]]
    rows += [["Carbon, kg", figure(result.carbon_kg, 0)]] if result.carbon_kg else []
    if age := result.water_age_h:
        rows += [["Water age: mean, h", figure(age["mean"], 1)], ["Water age: greatest, h", figure(age["max"], 1)]]
    return Sheet("A year", ["What", "Amount"], rows)


def _works_sheet(result: UpgradeResult) -> Sheet:
    units, works = (
        result._model.network.units,
        result.tables["works"].sort_values("price", ascending=False, kind="stable"),
    )
    rows = [
        [str(work.Index), _in_words(work, units), work.without_it, figure(work.price, 0)] for work in works.itertuples()
    ]
    return Sheet("Works", ["At", "What", "Without it", "Price"], rows, labels=3)


def _in_words(work: Any, units: ModelUnits) -> str:
    several, diameter = f"{work.count} × " * (work.count > 1), units.show(work.diameter_mm / 1000, "diameter")
    if work.kind == PIPES:
        return f"{work.action.capitalize()}: {units.show(work.length_m, 'length')} of {diameter}"
    if work.kind == TANKS:
        return f"Enlarge by {units.show(work.volume_m3, 'volume')}"
    if work.kind == PUMPS:
        return f"{work.action.capitalize()}: pump {work.model}"
    if work.kind == GENERATORS:
        return f"Generator: {several}{work.power_kw:g} kW"
    valve = f"PRV: {several}{diameter}, set" if work.action == "add" else "Set"
    return f"{valve} to {units.show(work.setting_m, 'pressure')}"


def _triggers_sheet(result: UpgradeResult) -> Sheet:
    units = result._model.network.units
    rows = [
        [str(link), tank, hours, *(figure(level / units.factor("length")) for level in levels)]
        for link, tank, hours, *levels in result.tables["triggers"].itertuples()
    ]
    return Sheet(f"Trigger levels, {units.name('length')}", ["Link", "Tank", "Hours", "Start", "Stop"], rows, labels=3)
