"""The layout of `size`."""

from typing import Any

from epaopt.base.text import clauses
from epaopt.base.units import HOUR, clock
from epaopt.hammer.layout import vessels_sheet
from epaopt.report.layout import Layout, Sheet, count, figure, money
from epaopt.results.presentation import layout_of
from epaopt.results.sheets import front_sheet, pressure_figure, verdict
from epaopt.results.water_sheets import age_sentence, water_sheet
from epaopt.sizing.problem.offers import KEEP, NO_PIPE
from epaopt.sizing.refit.measures import DRIVE
from epaopt.sizing.result import SizeResult

_TIGHTEST_SHOWN = 5


@layout_of.register
def size_layout(result: SizeResult) -> Layout:
    headline = f"The design costs {money(result.cost)}{' a year' if result.annual else ''}"
    headline += ", which is proven to be the least." if result.proven else "."
    headline += f" {verdict(result).removesuffix('.')} in EPANET {result.engine}."
    parts = [[part.capitalize(), money(cost)] for part, cost in result.costs.items() if cost]
    if result.annual:
        parts += [["Total", money(result.cost)], ["Capital to build it", money(result.capital)]]
    costs = Sheet("Cost", ["Part", "A year" if result.annual else "Capital"], parts if len(parts) > 1 else [])
    vessels = [vessels_sheet(result.protection)] if result.protection else []
    sheets = [costs, front_sheet(result), *vessels, _bill(result), _station(result)]
    sheets.append(_pump_options(result) if "pump_options" in result.tables else _pipes(result))
    sheets += [_designs(result), _governing(result), _pressures(result), _outages(result)]
    first_lines = [*result._lost_service, *_refit(result), *_margin(result), *age_sentence(result._water)]
    return Layout(headline, [*sheets, water_sheet({"Design": result._water})], first_lines)


def _refit(result: SizeResult) -> list[str]:
    if result.baseline_cost is None:
        return []
    chosen = result.tables["pump_options"].groupby(level=0, sort=False).head(1)
    if not (changes := [f"{row.Index}: {_measure(row)}" for row in chosen.itertuples() if row.action != KEEP]):
        return ["Keep the pumps: no change that was tried pays."]
    payback = "" if result.payback_years is None else f" It pays back in {result.payback_years:.1f} years."
    return [f"{clauses(changes)}. Today's pumps cost {money(result.baseline_cost)} a year.{payback}"]


def _measure(row: Any) -> str:
    pump = f"model {row.model}" if row.model else "today's pump"
    if row.action == DRIVE:
        return f"{pump} with a drive"
    return pump if row.trim == 1 else f"{pump}, impeller at {row.trim:.1%}"


def _pump_options(result: SizeResult) -> Sheet:
    rows = [
        [row.Index, _measure(row), money(row.price), money(row.cost), figure(row.payback_years, 1)]
        for row in result.tables["pump_options"].itertuples()
    ]
    return Sheet("Choices that keep the limits", ["Pumps", "Choice", "Price", "A year", "Payback, years"], rows, 2)


def _designs(result: SizeResult) -> Sheet:
    units = result._model.network.units
    rows = [
        [
            ", ".join(f"{size / 1000 / units.factor('diameter'):.4g}" for size in row.diameters_mm),
            f"{row.pumps} {row.model}".strip(),
            "yes" if row.break_pressure_tank else "no",
            money(row.cost),
        ]
        for row in (result.tables["designs"].itertuples() if "designs" in result.tables else ())
    ]
    return Sheet(
        "The best designs", [f"Bores, {units.name('diameter')}", "Pumps", "Tank at the summit", "A year"], rows, 3
    )


def _margin(result: SizeResult) -> list[str]:
    if not len(result._model.network.consumers):
        return []
    if not result.binding:
        return [f"It takes at least {result.demand_margin:.0%} more demand."]
    return [f"It takes {result.demand_margin:.1%} more demand. The first to fail then: {', '.join(result.binding)}."]


def _bill(result: SizeResult) -> Sheet:
    units = result._model.network.units
    size, length = 1000 * units.factor("diameter"), units.factor("length")
    rows = [
        [
            f"{row.Index / size:g} {row.material}".strip(),
            str(row.pipes),
            figure(row.length_m / length, 1),
            money(row.cost),
        ]
        for row in result.tables["bill_of_materials"].itertuples()
    ]
    header = [f"Diameter, {units.name('diameter')}", "Pipes", f"Length, {units.name('length')}", "Cost"]
    return Sheet("Bill of materials", header, rows)


def _station(result: SizeResult) -> Sheet:
    units, rows = result._model.network.units, []
    if station := result.station:
        model = f" of model {station['model']}, impeller at {station['trim']:.1%}" if station["model"] else ""
        model += f", and {station['standby']} on standby" if station.get("standby") else ""
        model += f", in each of {station['stages']} stages in series" if station.get("stages", 1) > 1 else ""
        duty = units.show(station["flow_m3s"], "flow"), units.show(station["head_m"], "length")
        rows = [
            [
                count(station["count"], "pump") + model,
                *duty,
                figure(station["efficiency_pct"], 1),
                figure(station["power_kw"], 1),
            ]
        ]
    return Sheet("Pumping station", ["Pumps", "Flow", "Head", "Efficiency %", "kW"], rows)


def _pipes(result: SizeResult) -> Sheet:
    units = result._model.network.units
    size, speed = 1000 * units.factor("diameter"), units.factor("velocity")
    rows = [
        [
            pipe.Index,
            result.actions.get(pipe.Index, f"new, beside {pipe.beside}"),
            f"{pipe.diameter_mm / size:g}" if pipe.diameter_mm else "none",
            figure(pipe.highest_velocity_ms / speed),
            money(pipe.cost),
        ]
        for pipe in result.tables["pipes"]
        .sort_values("action", key=lambda action: action.isin((KEEP, NO_PIPE)), kind="stable")
        .itertuples()
    ]
    return Sheet(
        "Pipes",
        ["Pipe", "Action", f"Diameter, {units.name('diameter')}", f"Velocity, {units.name('velocity')}", "Cost"],
        rows,
        2,
    )


def _governing(result: SizeResult) -> Sheet:
    rows = [
        [case["case"], f"{case['tightest']}: {case['load_case']}" if case["tightest"] else ""]
        + [str(len(case[part])) for part in ("pipes", "junctions")]
        for case in result.governing
    ]
    return Sheet("What each case governs", ["Case", "Tightest", "Pipes", "Junctions"], rows if len(rows) > 1 else [], 2)


def _outages(result: SizeResult) -> Sheet:
    units = result._model.network.units
    rows = [
        [one["link"], one["junction"], clock(HOUR * one["time_h"]), pressure_figure(result, one["lowest_m"])]
        for one in result.outages[:_TIGHTEST_SHOWN]
        if one["junction"]
    ]
    return Sheet(f"Worst outages, {units.name('pressure')}", ["Out of service", "Junction", "At", "Lowest"], rows, 2)


def _pressures(result: SizeResult) -> Sheet:
    units = result._model.network.units
    unit = units.factor("pressure")
    rows = [
        [node.Index, node.load_case, pressure_figure(result, node.lowest_m), figure(node.floor_m / unit)]
        for node in result.tables["pressures"].head(_TIGHTEST_SHOWN).itertuples()
    ]
    return Sheet(f"Tightest pressures, {units.name('pressure')}", ["Junction", "Load case", "Lowest", "Floor"], rows, 2)
