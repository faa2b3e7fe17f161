"""The layouts of `surge` and `protect`."""

from epaopt.base.units import clock
from epaopt.hammer.result import ProtectResult, SurgeResult
from epaopt.report.layout import Layout, Sheet, count, figure, money
from epaopt.results.presentation import layout_of
from epaopt.results.sheets import verdict

_WORST_SHOWN = 5


@layout_of.register
def surge_layout(result: SurgeResult) -> Layout:
    return Layout(f"{_range(result)} {verdict(result)}", _sheets(result), _first_lines(result))


@layout_of.register
def protect_layout(result: ProtectResult) -> Layout:
    volume = result._model.network.units.show(sum(vessel["volume_m3"] for vessel in result.vessels), "volume")
    answer = (
        f"It takes {count(len(result.vessels), 'air vessel')}, {volume} in all."
        if result.vessels
        else "No vessel is needed."
    )
    sheet = vessels_sheet(result)
    if result.cost is not None and result.protection:
        answer, sheet = (
            f"It takes {count(len(result.protection), 'device')}, for {money(result.cost)}.",
            _protection_sheet(result),
        )
    return Layout(f"{answer} {_range(result)} {verdict(result)}", [sheet, *_sheets(result)], _first_lines(result))


def _first_lines(result: SurgeResult) -> list[str]:
    worst, lines = result.events[0], list(result._unsettled)
    if len(result.events) > 1:
        lines.append(f"The worst is the {worst['event']} at {clock(3600 * worst['start_h'])}.")
    if result.guesses:
        lines.append(f"This rests on guesses, which the notes explain: {', '.join(result.guesses)}.")
    holds = not worst["violations"]
    if decisive := [f"{end['guess']} at {end['value']}" for end in result.other_ends if end["feasible"] != holds]:
        lines.append(
            f"The limits would {'break' if holds else 'hold'} in that event with {' or with '.join(decisive)}."
        )
    return lines


def _protection_sheet(result: ProtectResult) -> Sheet:
    units, rows = result._model.network.units, []
    quantities = {"m3": "volume", "m2": "area", "diameter_m": "diameter", "level_m": "length", "_m": "pressure"}
    for device in result.protection:
        sizes = [f"inertia {device['inertia_kgm2']:g} kg m²"] if "pumps" in device else []
        for key, value in device.items():
            if quantity := next(
                (name for ending, name in quantities.items() if key.endswith(ending) and "kg" not in key), None
            ):
                sizes.append(f"{key.rpartition('_')[0].replace('_', ' ')} {units.show(value, quantity)}")
        rows.append(
            [
                device["device"],
                device.get("node") or ", ".join(device["pumps"]),
                ", ".join(sizes),
                money(device["cost"]),
            ]
        )
    return Sheet("Protection", ["Device", "At", "Sizes", "Cost"], rows, 3)


def _events_sheet(result: SurgeResult) -> Sheet:
    units = result._model.network.units
    rows = [
        [
            event["event"],
            clock(3600 * event["start_h"]),
            *(
                figure(event[f"{key}_m"] / units.factor("pressure"))
                for key in ("min_pressure", "max_pressure", "rise", "drop")
            ),
            str(event["violations"]),
        ]
        for event in result.events
    ]
    header = ["Event", "At", "Lowest", "Highest", "Rise", "Drop", "Violations"]
    return Sheet(f"Events, the worst first, {units.name('pressure')}", header, rows if len(rows) > 1 else [])


def vessels_sheet(result: ProtectResult) -> Sheet:
    units = result._model.network.units
    columns = {
        "volume_m3": ("Volume", "volume"),
        "air_volume_m3": ("Air", "volume"),
        "area_m2": ("Area", "area"),
        "inflow_diameter_m": ("Inflow orifice", "diameter"),
        "outflow_diameter_m": ("Outflow orifice", "diameter"),
    }
    rows = [
        [
            vessel["node"],
            *(units.show(vessel[key], quantity) if vessel[key] else "none" for key, (_, quantity) in columns.items()),
        ]
        for vessel in result.vessels
    ]
    return Sheet("Air vessels", ["Node", *(title for title, _ in columns.values())], rows)


def _range(result: SurgeResult) -> str:
    network = result._model.network
    if not len(network.junctions):
        return "The model has no junctions."
    span = count(len(result.events), "event") if len(result.events) > 1 else f"{result.duration_s:.4g} s"
    low, high = (
        f"{network.units.show(one.pressure, 'pressure')} {one.place}" for one in (result._lowest, result._highest)
    )
    return f"In {span}, pressure ranges from {low} to {high}."


def _sheets(result: SurgeResult) -> list[Sheet]:
    network, grid = result._model.network, result.grid
    units, junctions = network.units, result.nodes.iloc[network.junctions]
    worst = {
        *junctions.min_pressure_m.nsmallest(_WORST_SHOWN).index,
        *junctions.max_pressure_m.nlargest(_WORST_SHOWN).index,
    }
    unit, length, volume = (units.factor(quantity) for quantity in ("pressure", "length", "volume"))
    pressures = [
        [
            node.Index,
            figure(node.min_pressure_m / unit),
            figure(node.min_at_s),
            figure(node.max_pressure_m / unit),
            figure(node.max_at_s),
        ]
        for node in junctions.itertuples()
        if node.Index in worst
    ]
    devices = [
        [
            row.Index,
            *(figure(v / volume) for v in row[1:4]),
            figure(row.min_level_m / length),
            figure(row.max_level_m / length),
        ]
        for row in result.tables["devices"].itertuples()
    ]
    facts = [
        ["Time step, s", f"{result.time_step_s:g}"],
        ["Points", f"{result.grid_points:,}"],
        ["Elastic pipes", f"{grid['elastic_pipes']:,}"],
        ["Short pipes, as rigid columns", f"{grid['rigid_columns']:,}"],
        ["Largest change of a wave speed", f"{grid['largest_wave_speed_adjustment']:.1%}"],
        *([f"Inertia of pump {pump}, kg m²", f"{inertia:.3g}"] for pump, inertia in result.inertias_kgm2.items()),
    ]
    header = ["Device", "Volume at first", "Least", "Most", "Lowest level", "Highest"]
    return [
        _events_sheet(result),
        Sheet(
            f"Extreme pressures, {units.name('pressure')}",
            ["Junction", "Lowest", "At, s", "Highest", "At, s"],
            pressures,
        ),
        Sheet(f"Devices, {units.name('volume')} and {units.name('length')}", header, devices),
        Sheet("Grid", ["", ""], facts),
    ]
