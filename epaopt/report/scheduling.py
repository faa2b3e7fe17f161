"""The layouts of `check` and `schedule`."""

from epaopt.report.layout import Layout, Sheet, figure, front_sheet, money, pumps_sheet, tanks_sheet, verdict
from epaopt.scheduling.result import CheckResult, ScheduleResult
from epaopt.units import HOUR, clock

_LOWEST_SHOWN = 5


def check_layout(result: CheckResult) -> Layout:
    span = clock(result._model.network.times.duration)
    cost = f" and costs {money(result.cost)}" if result.priced else ""
    headline = f"In {span} h the model uses {figure(result.energy_kwh, 1)} kWh{cost} (EPANET {result.engine})."
    totals = Sheet("Totals", ["", "As it stands"], _totals(result))
    return Layout(
        f"{headline} {verdict(result)}", [totals, pumps_sheet(result), tanks_sheet(result), _pressures(result)]
    )


def schedule_layout(result: ScheduleResult) -> Layout:
    before = result.baseline
    name, unit = ("cost", "") if result.priced else ("energy_kwh", " kWh")
    old, new = getattr(before, name), getattr(result, name)
    headline = f"The schedule {'costs' if result.priced else 'uses'} {money(new)}{unit}"
    rows = _totals(before, result)
    if result.kept_todays_operation:
        headline = f"No schedule beats today's operation, at {money(new)}{unit}"
    elif result.saving is not None:
        fair = old + result.borrowed_value
        share = f" ({abs(result.saving) / fair:.1%})" if fair > 0 else ""
        headline += f" against {money(old)} today. Like for like, it {'saves' if result.saving >= 0 else 'adds'} "
        headline += f"{money(abs(result.saving))}{unit}{share}"
        rows += [
            [
                f"Today's tanks end with {'less' if result.borrowed_m3 >= 0 else 'more'} water, m³",
                figure(abs(result.borrowed_m3), 1),
                "",
            ],
            [f"Allowance for that water{unit and ', kWh'}", money(result.borrowed_value), ""],
            [f"Like for like{unit and ', kWh'}", money(fair), money(new)],
        ]
    sheets = [_uncertainty(result), _triggers(result), _runs(result), front_sheet(result), pumps_sheet(result)]
    rows.append(["Limits broken", str(len(before.violations)), str(len(result.violations))])
    sheets.insert(0, Sheet("Before and after", ["", "Today", "Schedule"], rows))
    headline += f". {verdict(result).removesuffix('.')} in EPANET {result.engine}."
    return Layout(headline, [*sheets, tanks_sheet(result), _pressures(result)])


def _totals(*results: CheckResult) -> list[list[str]]:
    parts = {"demand_cost": "  of which demand charge", "start_cost": "  of which starts"}
    shown = {name: label for name, label in parts.items() if any(getattr(result, name) for result in results)}
    labels = {"cost": "Cost", **shown, "energy_kwh": "Energy, kWh", "peak_kw": "Peak power, kW"}
    labels |= {} if results[0].carbon_kg is None else {"carbon_kg": "Carbon, kg"}
    rows = [[label, *(money(getattr(result, name)) for result in results)] for name, label in labels.items()]
    return [*rows, ["Starts", *(str(sum(result.starts.values())) for result in results)]]


def _uncertainty(result: ScheduleResult) -> Sheet:
    figures, rows = result.uncertainty or {}, []
    for label, name in (
        (("Made for the scenarios", ""), ("Made for the demand as modelled", "plain_")) if figures else ()
    ):
        rows.append([label, money(figures[f"{name}cost"]), f"{figures[f'{name}failure_rate']:.1%}"])
    return Sheet(f"In {figures.get('fresh_scenarios')} fresh demand scenarios", ["Plan", "Cost", "Fails in"], rows)


def _triggers(result: ScheduleResult) -> Sheet:
    units = result._model.network.units
    rows = [
        [pump, tank, band, *(figure(level / units.factor("length")) for level in levels)]
        for pump, tank, band, *levels in (result.tables["triggers"].itertuples() if "triggers" in result.tables else ())
    ]
    return Sheet(
        f"Trigger levels, {units.name('length')}", ["Pump", "Tank", "Band", "Starts below", "Stops above"], rows, 3
    )


def _runs(result: CheckResult) -> Sheet:
    days = result._model.network.times.duration > 24 * HOUR
    spells: dict[str, list[str]] = {pump: [] for pump in result.starts}
    for run in result.tables["schedule"].itertuples():
        day = f"day {int(run.from_h // 24) + 1} " if days else ""
        spells[run.Index].append(
            f"{day}{run.from_clock}-{run.to_clock}" + (f" at {run.speed:g}" if run.speed != 1 else "")
        )
    return Sheet("Schedule", ["Pump", "Runs, by the clock"], [[p, ", ".join(s) or "off"] for p, s in spells.items()], 2)


def _pressures(result: CheckResult) -> Sheet:
    units = result._model.network.units
    unit = units.factor("pressure")
    rows = [
        [node.Index, figure(node.lowest_m / unit), clock(node.lowest_at_h * HOUR), figure(node.floor_m / unit)]
        for node in result.tables["pressures"].head(_LOWEST_SHOWN).itertuples()
    ]
    return Sheet(f"Lowest pressures, {units.name('pressure')}", ["Junction", "Lowest", "At", "Floor"], rows)
