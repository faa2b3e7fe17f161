"""`dispatch`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.errors import InfeasibleError, bad_input
from epaopt.base.settings import (
    DECISIONS,
    STATION,
    option,
)
from epaopt.base.text import Names
from epaopt.base.units import ModelUnits
from epaopt.results.result import Result
from epaopt.search.budget import Budget, Progress
from epaopt.search.interrupts import interruptible
from epaopt.search.methods import Method
from epaopt.stations.dispatch.duty import Duty, Operation
from epaopt.stations.dispatch.periods import Period, read_periods
from epaopt.stations.dispatch.pumps import Unit, read_units, with_speeds
from epaopt.study.budgets import budget_for
from epaopt.study.options import Options, SearchOptions, SpeedOptions
from epaopt.study.origin import with_origin
from epaopt.study.values import Ids, Quantity, Source

_LEAST_SECONDS = 0.1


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


@with_origin("dispatch")
def run_dispatch(options: DispatchOptions, progress: Progress | None = None) -> DispatchResult:
    method, budget = options.general_method(), budget_for(options, progress)
    pumps, units, warnings, encoding = read_units(options.model, options.pumps, options.engine)
    names = Names("pump", (pump.name for pump in pumps), range(len(pumps)), encoding)
    if options.variable_speed is not None:
        pumps = with_speeds(pumps, names.select(options.variable_speed, "--variable-speed"), options.speed_bounds())
    periods = _periods(options, units, names)
    throttle = all(pump.speeds[0] == pump.speeds[1] for pump in pumps) if options.throttle is None else options.throttle
    operations, todays, unmet = [], [], []
    budget.start()
    with interruptible(budget):
        for done, period in enumerate(periods):
            duty = Duty(pumps, period.flow, period.head)
            found = [_unthrottled(duty, method, budget, len(periods) - done)]
            found += [duty.throttled(0)] if throttle and duty.flow else []
            if best := min(filter(None, found), key=lambda operation: operation.power.sum(), default=None):
                operations.append(best)
                todays.append(_today(period, duty))
            else:
                unmet.append(duty.out_of_reach(units, f"Period {period.name}: " if options.duty is not None else ""))
    if unmet:
        raise InfeasibleError("The station cannot meet the duty.", unmet, warnings)
    search = budget.summary(options.method_name)
    search = search if method or budget.halt[0] else replace(search, stopped_by="proven")
    tables = _tables(pumps, periods, operations, todays)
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


def _unthrottled(duty: Duty, method: Method | None, budget: Budget, periods_left: int) -> Operation | None:
    """A general method gets its period's share of what is left."""

    def has_time() -> bool:
        budget.report()
        return not budget.spent

    if not (method and duty.flow):
        return duty.exact(has_time)
    evaluations = budget.max_evaluations and max((budget.max_evaluations - budget.evaluations) // periods_left, 1)
    seconds = max(budget.seconds - budget.elapsed, _LEAST_SECONDS) / periods_left
    own = Budget(budget.seed, seconds, evaluations, 1, lambda *_: budget.report())
    with interruptible(own):
        found = duty.by_search(method, own)
    budget.evaluations += own.evaluations
    return found


def _past_the_datasheet(pumps: list[Unit], operations: list[Operation], units: ModelUnits) -> Iterator[str]:
    for at, pump in enumerate(pumps):
        flow = max((one.flow[at] / one.speed[at] for one in operations if one.speed[at]), default=0.0)
        if flow > pump.last_point * 1.001:
            yield (
                f"Pump {pump.name} runs {flow / pump.last_point - 1:.0%} beyond the last point of its datasheet "
                f"({units.show(pump.last_point, 'flow')} at full speed). "
                "Its curve is extrapolated there, and it may cavitate."
            )


def _today(period: Period, duty: Duty) -> float:
    if period.power_today is not None or not period.flow:
        return period.power_today or 0.0
    operation = duty.throttled(1, period.pumps_today or None)
    return float(operation.power.sum()) if operation else np.nan


def _tables(
    pumps: list[Unit], periods: list[Period], operations: list[Operation], today: list[float]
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


def _periods(options: DispatchOptions, units: ModelUnits, names: Names) -> list[Period]:
    if options.duty is not None:
        return read_periods(options.duty, units, names)
    if options.flow is None or options.head is None:
        raise bad_input("no duty is given", "Give --flow and --head, or a table with --duty")
    flow, head = units.positive(options.flow, "flow", "--flow"), units.positive(options.head, "length", "--head")
    return [Period("1", 1.0, flow, head)]
