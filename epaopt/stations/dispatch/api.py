"""`dispatch`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.errors import Faults, InfeasibleError, InputError, bad_input
from epaopt.base.settings import (
    DECISIONS,
    STATION,
    option,
)
from epaopt.base.text import Names
from epaopt.base.units import DAY, FACTORS, HOUR, ModelUnits, clock
from epaopt.results.result import Result
from epaopt.search.budget import Budget, Progress
from epaopt.search.interrupts import interruptible
from epaopt.stations.dispatch.duty import Duty, Operation
from epaopt.stations.dispatch.pumps import Unit, read_units, with_speeds
from epaopt.study.budgets import budget_for
from epaopt.study.options import Options, SearchOptions, SpeedOptions
from epaopt.study.origin import with_origin
from epaopt.study.values import Ids, Quantity, Source
from epaopt.tables import Column, read_table


class DispatchOptions(Options, SearchOptions, SpeedOptions):
    """`model` is a station table or an .inp file."""

    pumps: Ids | None = option(None, STATION, "IDS", "Which of a model's pumps make up the station. Default: all.")
    flow: Quantity | None = option(
        None, STATION, "Q", "The duty's flow, such as 3.9m3/s. A station table's own unit is m3/h."
    )
    head: Quantity | None = option(None, STATION, "H", "The duty's head, such as 64m.")
    duty: Source = option(None, STATION, "F", "A table of duty periods, in place of one flow and head.")
    throttle: bool | None = option(
        None, DECISIONS, "--throttle/--no-throttle", "A valve may hold the flow down. Default: if no speed varies."
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DispatchResult(Result):
    """For a duty table, `power_kw` is the mean, and `speeds` are those of the period with the most flow.

    `baseline_kwh` is today's operation as the table gives it; by default, the best pumps at full speed behind a valve.
    """

    power_kw: float
    speeds: dict[str, float]
    energy_kwh: float | None
    baseline_kwh: float | None
    _units: ModelUnits
    _pumps: list[Unit]

    @property
    def saving_kwh(self) -> float | None:
        return None if self.energy_kwh is None or self.baseline_kwh is None else self.baseline_kwh - self.energy_kwh

    def _figures(self) -> dict[str, Any]:
        pumps = self.tables["pumps"]
        periods = [
            {"period": name, **row, "speeds": pumps.speed[pumps.period == name].to_dict()}
            for name, row in self.tables["periods"].to_dict("index").items()
        ]
        names = ("power_kw", "speeds", "energy_kwh", "baseline_kwh", "saving_kwh")
        return {name: getattr(self, name) for name in names} | {"periods": periods}


@dataclass(frozen=True)
class _Period:
    name: str
    hours: float
    flow: float
    head: float
    pumps_today: list[int] | None = None
    power_today: float | None = None


@with_origin("dispatch")
def run_dispatch(options: DispatchOptions, progress: Progress | None = None) -> DispatchResult:
    method, budget = options.general_method(), budget_for(options, progress)
    pumps, units, warnings, encoding = read_units(options.model, options.pumps, options.engine)
    names = Names("pump", (pump.name for pump in pumps), range(len(pumps)), encoding)
    if options.variable_speed is not None:
        pumps = with_speeds(pumps, names.select(options.variable_speed, "--variable-speed"), options.speed_bounds())
    periods = _periods(options, units, names)
    throttle = all(pump.speeds[0] == pump.speeds[1] for pump in pumps) if options.throttle is None else options.throttle
    duties, operations, unmet = [Duty(pumps, period.flow, period.head) for period in periods], [], []
    budget.start()
    for period, duty in zip(periods, duties, strict=True):
        if method and duty.flow:
            evaluations = budget.max_evaluations and max(budget.max_evaluations // len(periods), 1)
            own = Budget(budget.seed, budget.seconds / len(periods), evaluations, 1)
            with interruptible(own):
                found = [duty.by_search(method, own)]
            budget.evaluations += own.evaluations
        else:
            found = [duty.exact()]
        found += [duty.best_throttled(0)] if throttle and duty.flow else []
        if best := min(filter(None, found), key=lambda operation: operation.power.sum(), default=None):
            operations.append(best)
        else:
            unmet.append(duty.out_of_reach(units, f"Period {period.name}: " if options.duty is not None else ""))
    if unmet:
        raise InfeasibleError("The station cannot meet the duty.", unmet, warnings)
    search = budget.summary(options.method_name)
    search = search if method else replace(search, stopped_by="proven")
    tables = _tables(
        pumps, periods, operations, [_today(period, duty) for period, duty in zip(periods, duties, strict=True)]
    )
    table, peak = tables["periods"], max(operations, key=lambda operation: operation.flow.sum())
    energy, baseline = (float(table.hours.to_numpy() @ table[name].to_numpy()) for name in ("power_kw", "baseline_kw"))
    return DispatchResult(
        violations=(),
        warnings=(*warnings, *_past_the_datasheet(pumps, operations, units)),
        tables=tables,
        search=search,
        power_kw=energy / table.hours.sum(),
        speeds={pump.name: float(speed) for pump, speed in zip(pumps, peak.speed, strict=True)},
        energy_kwh=None if options.duty is None else energy,
        baseline_kwh=None if options.duty is None or np.isnan(baseline) else baseline,
        _units=units,
        _pumps=pumps,
    )


def _past_the_datasheet(pumps: list[Unit], operations: list[Operation], units: ModelUnits) -> Iterator[str]:
    for at, pump in enumerate(pumps):
        flow = max((one.flow[at] / one.speed[at] for one in operations if one.speed[at]), default=0.0)
        if flow > pump.last_point * 1.001:
            yield (
                f"Pump {pump.name} runs {flow / pump.last_point - 1:.0%} beyond the last point of its datasheet "
                f"({units.show(pump.last_point, 'flow')} at full speed). "
                "Its curve is extrapolated there, and it may cavitate."
            )


def _today(period: _Period, duty: Duty) -> float:
    if period.power_today is not None or not period.flow:
        return period.power_today or 0.0
    operation = duty.throttled(np.array(period.pumps_today), 1) if period.pumps_today else duty.best_throttled(1)
    return float(operation.power.sum()) if operation else np.nan


def _tables(
    pumps: list[Unit], periods: list[_Period], operations: list[Operation], today: list[float]
) -> dict[str, pd.DataFrame]:
    pairs = list(zip(periods, operations, strict=True))
    rows = [
        (p.name, p.hours, p.flow, p.head, o.head, o.power.sum(), kw) for (p, o), kw in zip(pairs, today, strict=True)
    ]
    columns = ["period", "hours", "flow_m3s", "head_m", "pump_head_m", "power_kw", "baseline_kw"]
    each = [
        (pump.name, p.name, o.speed[at], o.flow[at], o.power[at]) for p, o in pairs for at, pump in enumerate(pumps)
    ]
    return {
        "periods": pd.DataFrame(rows, columns=columns).set_index("period"),
        "pumps": pd.DataFrame(each, columns=["pump", "period", "speed", "flow_m3s", "power_kw"]).set_index("pump"),
    }


def _periods(options: DispatchOptions, units: ModelUnits, names: Names) -> list[_Period]:
    if options.duty is None:
        if options.flow is None or options.head is None:
            raise bad_input("no duty is given", "Give --flow and --head, or a table with --duty")
        return [
            _Period(
                "1",
                1.0,
                units.positive(options.flow, "flow", "--flow"),
                units.positive(options.head, "length", "--head"),
            )
        ]
    columns = [
        Column("from", "clock", aliases=("time", "start")),
        Column("to", "clock", aliases=("end",)),
        Column("hours", aliases=("duration",)),
        Column("flow", required=True, units={**FACTORS["flow"], "": units.factor("flow")}),
        Column("head", required=True, units={**FACTORS["length"], "": units.factor("length")}),
        Column("pumps", "text", aliases=("pumps_today", "today")),
        Column("power", units={"": 1, "kw": 1, "mw": 1e3}, aliases=("power_today",)),
    ]
    table, faults, periods = read_table(options.duty, "duty table", columns), Faults(), []
    starts = [row.values["from"] for row in table.rows if "from" in row.values]
    for number, row in enumerate(table.rows, 1):
        values, name, hours = row.values, str(number), row.values.get("hours", 0.0)
        if "from" in values and not hours:
            hours = (
                min((end - values["from"]) % DAY or DAY for end in ([values["to"]] if "to" in values else starts))
                / HOUR
            )
            name = f"{number} ({clock(values['from'])}-{clock((values['from'] + hours * HOUR - 1) % DAY + 1)})"
        if hours <= 0 or values["flow"] < 0 or values["head"] <= 0:
            remedy = "Give it hours or a from time, a flow of zero or more, and a head above zero"
            faults.add(table.fault(row, "this is no duty period", remedy))
        try:
            today = names.select(re.split(r"[,;+ ]", values["pumps"]), "pumps") if "pumps" in values else None
            periods.append(_Period(name, hours, values["flow"], values["head"], today, values.get("power")))
        except InputError as error:
            faults.add(*(table.fault(row, fault.message, fault.remedy) for fault in error.faults))
    faults.raise_any()
    return periods
