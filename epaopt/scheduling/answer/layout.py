"""The layouts of `check` and `schedule`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from epaopt.base.units import DAY, HOUR, clock
from epaopt.report.layout import Layout, Sheet, figure, money
from epaopt.results.sheets import front_sheet, pumps_sheet, tanks_sheet, verdict
from epaopt.scheduling.problem.week import DAYS

if TYPE_CHECKING:
    from epaopt.scheduling.answer.result import CheckResult, ScheduleResult

_LOWEST_SHOWN = 5
_WORTH_FINER = 0.02  # of the cost


def check_layout(result: CheckResult) -> Layout:
    span = clock(result._model.network.times.duration)
    cost = f" and costs {money(result.cost)}" if result.priced else ""
    headline = f"In {span} h the model uses {figure(result.energy_kwh, 1)} kWh{cost} (EPANET {result.engine})."
    totals = Sheet("Totals", ["", "As it stands"], _totals(result))
    sheets = [
        totals,
        _bill(result),
        pumps_sheet(result),
        tanks_sheet(result),
        _sources({"": result}),
        _pressures(result),
    ]
    return Layout(f"{headline} {verdict(result)}", sheets)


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
    sheets = [_week(result), _uncertainty(result), _triggers(result), _runs(result), _guards(result)]
    sheets += [_bill(result), _left_to_save(result), front_sheet(result), pumps_sheet(result), tanks_sheet(result)]
    sheets += [_sources({" today": before, "": result}), _pressures(result)]
    rows.append(["Limits broken", str(len(before.violations)), str(len(result.violations))])
    sheets.insert(0, Sheet("Before and after", ["", "Today", "Schedule"], rows))
    headline += f". {verdict(result).removesuffix('.')} in EPANET {result.engine}."
    return Layout(
        f"{result._opening} {headline}".strip(), sheets, [*result._first_lines, *_week_line(result), _checked(result)]
    )


def _week_line(result: ScheduleResult) -> Iterator[str]:
    name, unit = ("cost_per_day", "") if result.priced else ("energy_kwh_per_day", " kWh")
    if result.week and not result.kept_todays_operation and result.saving is not None:
        new, old = result.week[name], result.week[f"baseline_{name}"]
        if new is not None and old is not None:
            verb = "costs" if result.priced else "uses"
            yield f"Left to run for {DAYS} days, it {verb} {money(new)}{unit} a day, against {money(old)} today."


def _checked(result: ScheduleResult) -> str:
    """What "every limit" stands for."""
    line = (
        "Checked: pressures, water delivered, reservoirs, tanks and pumps, against the limits given or else today's run"
    )
    holds_a_week = result.week and result.week["holds"] and not result.kept_todays_operation
    return line + (f"; and tanks and pumps over {DAYS} days." if holds_a_week else ".")


def _week(result: ScheduleResult) -> Sheet:
    title, header = f"Left to run for {DAYS} days", ["", "Today", "Schedule"]
    if not result.week:
        return Sheet(title, header, [])
    label, name = ("Cost a day", "cost_per_day") if result.priced else ("kWh a day", "energy_kwh_per_day")
    costs = [result.week[f"baseline_{name}"], result.week[name]]
    rows = [
        [label, *("halts" if cost is None else money(cost) for cost in costs)],
        ["Hours with a tank empty", *(figure(run.hours @ run.empty.any(axis=1), 1) for run in result._weeks)],
        ["Hours with a pump blocked", *(figure(run.hours @ run.blocked.any(axis=1), 1) for run in result._weeks)],
    ]
    return Sheet(title, header, rows)


def _left_to_save(result: ScheduleResult) -> Sheet:
    least, units, rows = result.estimated_least_cost, result._model.network.units, []
    if least is not None and least < result.cost:
        hint = (
            ": try a finer --step"
            if result._step >= HOUR and result.cost - least > _WORTH_FINER * abs(result.cost)
            else ""
        )
        rows.append([f"Pumps could switch at any minute{hint}", money(result.cost - least)])
    for limit in result.binding_limits:
        quantity = "pressure" if limit["limit"] == "pressure" else "length"
        unit, factor = (units.name(quantity), units.factor(quantity)) if limit["unit"] == "m" else (limit["unit"], 1)
        eased = f"The {limit['limit'].replace('_', ' ')} of {limit['element']} gave way by 1 {unit}"
        rows.append([eased, money(limit["saving"] * factor)])
    return Sheet("What is left to save, estimated", ["If", "Saving" if result.priced else "Saving, kWh"], rows)


def _bill(result: CheckResult) -> Sheet:
    rows = []
    for name, meter in result.meters.items():
        rows.append([name, "energy", figure(meter["energy_kwh"], 1), "", money(meter["energy_cost"])])
        for charge in meter["demand_charges"]:
            what = ", ".join(filter(None, (charge["name"], charge["month"])))
            rows.append([name, what, "", figure(charge["peak_kw"], 1), money(charge["cost"])])
    return Sheet("The bill", ["Meter", "For", "kWh", "Peak, kW", "Cost"], rows if len(rows) > 1 else [], 2)


def _guards(result: ScheduleResult) -> Sheet:
    unit = result._model.network.units
    actions: dict[str, list[str]] = {}
    for guard in result.guards.itertuples():
        level = figure(guard.level_m / unit.factor("length"))
        actions.setdefault(guard.Index, []).append(f"{guard.action}s if {guard.tank} is {guard.when} {level}")
    rows = [[pump, "; ".join(texts)] for pump, texts in actions.items()]
    return Sheet(f"Guards, with levels in {unit.name('length')}", ["Pump", "Whatever the timetable says, it"], rows, 2)


def _sources(results: dict[str, CheckResult]) -> Sheet:
    """The results' names end their columns' headers."""
    header, columns = ["Reservoir"], []
    for name, result in results.items():
        header += [f"m³{name}", f"%{name}"]
        columns += [[figure(value, 1) for value in result.sources[key]] for key in ("supplied_m3", "share_pct")]
    rows = [list(row) for row in zip(result.sources.index, *columns, strict=True)]
    return Sheet("Net supply by source", header, rows)


def _totals(*results: CheckResult) -> list[list[str]]:
    parts = {"demand_cost": "  of which demand charge", "start_cost": "  of which starts"}
    parts |= {"water_cost": "  of which water"}
    shown = {name: label for name, label in parts.items() if any(getattr(result, name) for result in results)}
    labels = {"cost": "Cost", **shown, "energy_kwh": "Energy, kWh", "peak_kw": "Peak power, kW"}
    labels |= {"delivered_m3": "Delivered, m³"}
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
    times = result._model.network.times
    spells: dict[str, list[str]] = {pump: [] for pump in result.starts}
    for run in result.tables["schedule"].itertuples():
        start, end = (round(hours * HOUR) + times.start_clock for hours in (run.from_h, run.to_h))
        span = _span(start, end) if times.duration > DAY else f"{run.from_clock}-{run.to_clock}"
        span = "all day" if times.duration == end - start == DAY else span
        spells[run.Index].append(span + (f" at {run.speed:g}" if run.speed != 1 else ""))
    return Sheet("Schedule", ["Pump", "Runs, by the clock"], [[p, ", ".join(s) or "off"] for p, s in spells.items()], 2)


def _span(start: int, end: int) -> str:
    """Between two times in seconds from the first day's midnight."""
    first_day, last_day = start // DAY, (end - 1) // DAY
    until = "-" if last_day == first_day else f" to day {last_day + 1} "
    return f"day {first_day + 1} {clock(start - first_day * DAY)}{until}{clock(end - last_day * DAY)}"


def _pressures(result: CheckResult) -> Sheet:
    units = result._model.network.units
    unit = units.factor("pressure")
    rows = [
        [node.Index, figure(node.lowest_m / unit), clock(node.lowest_at_h * HOUR), figure(node.floor_m / unit)]
        for node in result.tables["pressures"].head(_LOWEST_SHOWN).itertuples()
    ]
    return Sheet(f"Lowest pressures, {units.name('pressure')}", ["Junction", "Lowest", "At", "Floor"], rows)
