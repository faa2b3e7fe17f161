"""The layouts of `check` and `schedule`."""

from collections.abc import Iterator
from typing import Any

from epaopt.base.units import DAY, HOUR, clock
from epaopt.report.layout import Layout, Sheet, figure, money
from epaopt.results.presentation import layout_of
from epaopt.results.pump_points import audit_sentence
from epaopt.results.sheets import front_sheet, pressure_figure, pumps_sheet, tanks_sheet, verdict
from epaopt.results.water_sheets import age_sentence, water_sheet
from epaopt.scheduling.answer.result import CheckResult, ScheduleResult
from epaopt.scheduling.problem.long_run import DAYS_A_YEAR
from epaopt.scheduling.problem.policy import Timetable
from epaopt.scheduling.solvers.continuous.estimate import ALL

_MOST_FIRST_LINES, _LEAST_CHANGES = 6, 3  # after the headline; and of those, the room for what got worse
_LOWEST_SHOWN = 5
_WORTH_FINER, _MUCH_WATER = 0.02, 0.01  # of the cost


@layout_of.register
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
        water_sheet({"As it stands": result._water}),
    ]
    audit = audit_sentence(result._model.replay(), result.pump_audit)
    return Layout(f"{headline} {verdict(result)}", sheets, [*audit, *age_sentence(result._water)])


@layout_of.register
def schedule_layout(result: ScheduleResult) -> Layout:
    sheets = [_before_and_after(result), _long_run(result), _uncertainty(result), _triggers(result)]
    sheets += [
        _timetables(result),
        _guards(result),
        _runs(result),
        _bill(result),
        _left_to_save(result),
        front_sheet(result),
    ]
    sheets += [
        pumps_sheet(result),
        tanks_sheet(result),
        _sources({" today": result.baseline, "": result}),
        _pressures(result),
        water_sheet({"Today": result.baseline._water, "Schedule": result._water}),
    ]
    days = f", on each of {result.long_run['days']} days" if result.long_run else ""
    holds = f"{verdict(result).removesuffix('.')} in EPANET {result.engine}{days}."
    if result.kept_todays_operation and result.long_run and not result.long_run["holds"]:
        holds = "The model is left as it is."
    closing = [*_priced_water(result), *_dearest_limits(result), *_planning_afresh(result), _checked(result)]
    room = max(_MOST_FIRST_LINES - len(closing), _LEAST_CHANGES + result._is_held_back)
    first_lines = [*result._first_lines[:room], *closing]
    brief = [_uncertainty(result), front_sheet(result), _triggers(result)]
    brief.append(_timetables(result) if result.long_run or result.control == "level" else _runs(result))
    headline = " ".join(filter(None, (result._opening, _saving(result), holds, *_own_run(result))))
    return Layout(headline, sheets, first_lines, brief)


def _checked(result: ScheduleResult) -> str:
    checked = ["pressures", "water delivered", *result._judged_water, "reservoirs", "tanks and pumps"]
    return f"Checked: {', '.join(checked)}, against the limits given or else today's run."


def _amount(result: CheckResult, value: float) -> str:
    return money(value) + ("" if result.priced else " kWh")


def _total(result: CheckResult) -> float:
    return result.cost if result.priced else result.energy_kwh


def _saving(result: ScheduleResult) -> str:
    """It never sets a saving beside two costs whose difference it is not."""
    costs = f"The schedule {'costs' if result.priced else 'uses'}"
    if result.kept_todays_operation:
        return f"No schedule beats today's operation, at {_amount(result, _total(result))}."
    if result._settled:
        today, saving = result._settled[0], result._settled[0] - result._settled[1]
        daily, yearly = (_amount(result, abs(saving) * days) for days in (1, DAYS_A_YEAR))
        return f"Left running, the schedule {_saves(saving)} {daily} a day{_share(saving, today)}, or {yearly} a year."
    if result.long_run:
        daily = result.long_run["cost_per_day" if result.priced else "energy_kwh_per_day"]
        return f"{costs} {_amount(result, daily)} a day, left running."
    if result.saving is None:
        return f"{costs} {_amount(result, _total(result))}."
    share = _share(result.saving, _total(result.baseline) + result.borrowed_value)
    outcome = f"{_saves(result.saving)} {_amount(result, abs(result.saving))}{share}"
    return f"{costs} {_amount(result, _total(result))}. Like for like, it {outcome}."


def _saves(saving: float) -> str:
    return "saves" if saving >= 0 else "adds"


def _share(saving: float, of: float) -> str:
    return f" ({abs(saving) / of:.1%})" if of > 0 else ""


def _own_run(result: ScheduleResult) -> Iterator[str]:
    if result.long_run and not result.kept_todays_operation:
        span, verb = clock(result._model.network.times.duration), "costs" if result.priced else "uses"
        yield f"The schedule {verb} {_amount(result, _total(result))} in the written file's own run of {span} h."


def _priced_water(result: ScheduleResult) -> Iterator[str]:
    """Where the saving is not the difference of the two bills, because tanks still drain or fill."""
    if not (result.long_run and result._settled and result.priced) or result.kept_todays_operation:
        return
    today, plan = result.long_run["baseline_cost_per_day"], result.long_run["cost_per_day"]
    if abs(result._settled[0] - result._settled[1] - (today - plan)) > _MUCH_WATER * abs(today):
        yield (
            f"That counts the water which the tanks gain or lose. The bills alone are {money(plan)} a day, "
            f"against {money(today)} today."
        )


def _dearest_limits(result: ScheduleResult) -> Iterator[str]:
    dear = result._estimate.dear_defaults if result._estimate else []
    parts = [f"{limit.name.replace('_', ' ')} about {share:.0%}, which {limit.option} changes" for limit, share in dear]
    if parts:
        yield f"Default limits add to the bill: {'; '.join(parts)}."
    elif result.long_run and result.binding_limits:
        easing, saving = _easing(result, result.binding_limits[0])
        daily = saving * DAY / result._model.network.times.duration
        yield f"The dearest limit: if the {easing}, that would save about {_amount(result, daily)} a day."


def _easing(result: ScheduleResult, limit: dict[str, Any]) -> tuple[str, float]:
    """A binding limit's giving way by one of the model's units, and what that saves."""
    units, quantity = result._model.network.units, "pressure" if limit["limit"] == "pressure" else "length"
    unit, factor = (units.name(quantity), units.factor(quantity)) if limit["unit"] == "m" else (limit["unit"], 1)
    how = "were lifted" if unit == ALL else f"gave way by 1 {unit}"
    return f"{limit['limit'].replace('_', ' ')} of {limit['element']} {how}", limit["saving"] * factor


def _planning_afresh(result: ScheduleResult) -> Iterator[str]:
    """A plan for each day's own levels and demand could come near the estimate."""
    is_comparable = result._settled and not (result.kept_todays_operation or result._is_held_back)
    if is_comparable and result.estimated_least_cost is not None:
        daily = result._settled[1]
        more = daily - result.estimated_least_cost * DAY / result._model.network.times.duration
        if more > _WORTH_FINER * abs(daily):
            yield f"By the estimate, planning afresh each day could save up to {money(more)} a day more."


def _before_and_after(result: ScheduleResult) -> Sheet:
    before, unit = result.baseline, "" if result.priced else ", kWh"
    rows = _totals(before, result)
    if result.saving is not None and not result.kept_todays_operation:
        less = "less" if result.borrowed_m3 >= 0 else "more"
        rows += [
            [f"Today's tanks end with {less} water, m³", figure(abs(result.borrowed_m3), 1), ""],
            [f"Allowance for that water{unit}", money(result.borrowed_value), ""],
            [f"Like for like{unit}", money(_total(before) + result.borrowed_value), money(_total(result))],
        ]
    rows.append(["Limits broken", str(len(before.violations)), str(len(result.violations))])
    return Sheet("Before and after", ["", "Today", "Schedule"], rows)


def _long_run(result: ScheduleResult) -> Sheet:
    if not result.long_run:
        return Sheet("", [], [])
    label, name = ("Cost a day", "cost_per_day") if result.priced else ("kWh a day", "energy_kwh_per_day")
    costs, runs = [result.long_run[f"baseline_{name}"], result.long_run[name]], result._long_runs
    rows = [
        [f"{label}, in the second half", *("halts" if cost is None else money(cost) for cost in costs)],
        *([["With the water that the tanks lose in it", *map(money, result._settled)]] if result._settled else []),
        ["Hours with a tank empty", *(figure(run.hours @ run.empty.any(axis=1), 1) for run in runs)],
        ["Hours with a pump blocked", *(figure(run.hours @ run.blocked.any(axis=1), 1) for run in runs)],
    ]
    return Sheet(f"Left to run for {result.long_run['days']} days", ["", "Today", "Schedule"], rows)


def _left_to_save(result: ScheduleResult) -> Sheet:
    least, rows = result.estimated_least_cost, []
    if least is not None and least < result.cost:
        hint = (
            ": try a finer --step"
            if result._step >= HOUR and result.cost - least > _WORTH_FINER * abs(result.cost)
            else ""
        )
        rows.append([f"Pumps could switch at any minute{hint}", money(result.cost - least)])
    for easing, saving in (_easing(result, limit) for limit in result.binding_limits):
        rows.append([f"The {easing}", money(saving)])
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
    parts |= {"water_cost": "  of which water", "leakage_cost": "  of which leakage", "own_cost": "  of which own"}
    shown = {name: label for name, label in parts.items() if any(getattr(result, name) for result in results)}
    labels = {"cost": "Cost", **shown, "energy_kwh": "Energy, kWh", "peak_kw": "Peak power, kW"}
    labels |= {"delivered_m3": "Delivered, m³"}
    losses = {"leakage_m3": "Leaked, m³", "overflow_m3": "Overflowed, m³"}
    labels |= {name: label for name, label in losses.items() if any(getattr(result, name) for result in results)}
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


def _timetables(result: ScheduleResult) -> Sheet:
    start_clock, rows = result._model.network.times.start_clock, []
    timetables = {link: row for link, row in result._rows.items() if isinstance(row, Timetable) and result.long_run}
    for link, timetable in timetables.items():
        spans = [((start_clock + begin) % DAY, end - begin) for begin, end, entry in timetable.spans() if entry]
        times = ["all day" if span == DAY else f"{clock(at)}-{clock((at + span) % DAY)}" for at, span in sorted(spans)]
        rows.append([link, ", ".join(times) or "off"])
    return Sheet("Timetable, unless a guard acts", ["Pump", "Runs, by the clock"], rows, 2)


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
        [
            node.Index,
            pressure_figure(result, node.lowest_m),
            clock(node.lowest_at_h * HOUR),
            figure(node.floor_m / unit),
        ]
        for node in result.tables["pressures"].head(_LOWEST_SHOWN).itertuples()
    ]
    return Sheet(f"Lowest pressures, {units.name('pressure')}", ["Junction", "Lowest", "At", "Floor"], rows)
