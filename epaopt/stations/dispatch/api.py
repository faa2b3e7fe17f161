"""`dispatch`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.errors import InfeasibleError, bad_input
from epaopt.base.settings import DECISIONS, STATION, option
from epaopt.base.units import ModelUnits
from epaopt.results.result import Result
from epaopt.search.budget import Progress
from epaopt.search.interrupts import interruptible
from epaopt.stations.dispatch.duty import Duty
from epaopt.stations.dispatch.notes import curve_notes, off_their_best, unit_notes
from epaopt.stations.dispatch.operations import Operations, best_operations, todays_power
from epaopt.stations.dispatch.periods import Period, read_periods
from epaopt.stations.dispatch.prices import period_prices
from epaopt.stations.dispatch.pumps import Station, Unit, as_installed, read_station
from epaopt.study.budgets import budget_for
from epaopt.study.options import Options, SearchOptions, SpeedOptions, TariffOptions
from epaopt.study.origin import with_origin
from epaopt.study.values import Ids, Quantity, Source

_MOST_EXPLAINED = 20  # duties that cannot be met


class DispatchOptions(Options, SearchOptions, SpeedOptions, TariffOptions):
    """`model` is a station table or an .inp file."""

    pumps: Ids | None = option(None, STATION, "IDS", "Which pumps make up the station. Default: all.")
    flow: Quantity | None = option(
        None, STATION, "Q", "The duty's flow, such as 3.9m3/s. A station table's own unit is m3/h."
    )
    head: Quantity | None = option(None, STATION, "H", "The duty's head, such as 64m.")
    duty: Source = option(None, STATION, "F", "A table of duty periods, or a dated log, in place of one flow and head.")
    npsh_available: Quantity | None = option(
        None, STATION, "H", "Keeps pumps to the flows at which they require no more."
    )
    throttle: bool | None = option(
        None, DECISIONS, "--throttle/--no-throttle", "A valve may hold the flow down. Default: if no speed varies."
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DispatchResult(Result):
    """For a duty table, `power_kw` is the mean, and `speeds` are those of the period with the most flow.

    `baseline_kwh` is today's operation as the table gives it; by default, the best pumps at full speed behind a valve.
    `cost` and `baseline_cost` are there if the duties have prices; for one duty, they are an hour's.
    """

    power_kw: float
    speeds: dict[str, float]
    energy_kwh: float | None
    baseline_kwh: float | None
    cost: float | None
    baseline_cost: float | None
    _units: ModelUnits
    _first_lines: tuple[str, ...]
    _pumps: list[Unit]

    @property
    def saving_kwh(self) -> float | None:
        return None if self.energy_kwh is None or self.baseline_kwh is None else self.baseline_kwh - self.energy_kwh

    def _figures(self) -> dict[str, Any]:
        speeds = self.tables["pumps"].speed.to_numpy().reshape(-1, len(self.speeds)).tolist()
        periods = [
            {"period": name, **row, "speeds": dict(zip(self.speeds, own, strict=True))}
            for (name, row), own in zip(self.tables["periods"].to_dict("index").items(), speeds, strict=True)
        ]
        names = ("power_kw", "speeds", "energy_kwh", "baseline_kwh", "saving_kwh", "cost", "baseline_cost")
        return {name: getattr(self, name) for name in names} | {"periods": periods}


@with_origin("dispatch")
def run_dispatch(options: DispatchOptions, progress: Progress | None = None) -> DispatchResult:
    method, budget, station = options.general_method(), budget_for(options, progress), _station(options)
    pumps, periods = station.pumps, _periods(options, station)
    warnings = (*station.warnings, *unit_notes(station, options.flow, options.head))
    throttle = all(pump.speeds[0] == pump.speeds[1] for pump in pumps) if options.throttle is None else options.throttle
    budget.start()
    with interruptible(budget):
        found = best_operations(pumps, periods, throttle, method, budget)
    if unmet := [periods[at] for at in np.flatnonzero(np.isnan(found.head))]:
        labels = [f"Period {one.name}: " * (options.duty is not None) for one in unmet[:_MOST_EXPLAINED]]
        duties = (Duty(pumps, one.flow, one.head) for one in unmet)
        reasons = [
            duty.out_of_reach(station.shown, label, throttle) for label, duty in zip(labels, duties, strict=False)
        ]
        which = f"{len(unmet):,} of the duties" if len(unmet) > 1 else "the duty"
        raise InfeasibleError(f"The station cannot meet {which}.", reasons, warnings)
    search = budget.summary(options.method_name)
    search = search if method or budget.halt[0] else replace(search, stopped_by="proven")
    hours, power, today = (
        np.array([one.hours for one in periods]),
        found.power.sum(axis=1),
        todays_power(pumps, periods),
    )
    prices, first_lines = period_prices(options, periods, power), tuple(off_their_best(pumps, found, hours))
    has_baseline, peak = options.duty is not None and not np.isnan(today).any(), found.flow.sum(axis=1).argmax()
    return DispatchResult(
        violations=(),
        warnings=(*first_lines, *warnings, *curve_notes(station, found, options.npsh_available is not None)),
        tables=_tables(pumps, periods, found, today, prices),
        search=search,
        power_kw=float(hours @ power / hours.sum()),
        speeds={pump.name: float(speed) for pump, speed in zip(pumps, found.speed[peak], strict=True)},
        energy_kwh=None if options.duty is None else float(hours @ power),
        baseline_kwh=float(hours @ today) if has_baseline else None,
        cost=None if prices is None else float(hours * prices @ power),
        baseline_cost=float(hours * prices @ today) if has_baseline and prices is not None else None,
        _units=station.shown,
        _first_lines=first_lines,
        _pumps=pumps,
    )


def _station(options: DispatchOptions) -> Station:
    station = read_station(options.model, options.pumps, options.engine)
    variable = (
        [] if options.variable_speed is None else station.names.select(options.variable_speed, "--variable-speed")
    )
    speeds, npsh = {at: options.speed_bounds() for at in variable}, options.npsh_available
    available = None if npsh is None else station.given.positive(npsh, "length", "--npsh-available")
    if available and all(pump.npsh is None for pump in station.pumps):
        raise bad_input("--npsh-available is given, and no pump has an NPSH", "Add a column npsh to the station table")
    return replace(station, pumps=as_installed(station.pumps, speeds, available))


def _tables(
    pumps: list[Unit], periods: list[Period], found: Operations, today: np.ndarray, prices: np.ndarray | None
) -> dict[str, pd.DataFrame]:
    names = pd.Index([period.name for period in periods], name="period")
    table = pd.DataFrame([(one.hours, one.flow, one.head) for one in periods], names, ["hours", "flow_m3s", "head_m"])
    table = table.assign(pump_head_m=found.head, power_kw=found.power.sum(axis=1), baseline_kw=today)
    if prices is not None:
        table = table.assign(price=prices, cost=table.hours * table.power_kw * prices)
    each = {"speed": found.speed.ravel(), "flow_m3s": found.flow.ravel(), "power_kw": found.power.ravel()}
    by_pump = pd.Index([pump.name for pump in pumps] * len(periods), name="pump")
    return {"periods": table, "pumps": pd.DataFrame({"period": np.repeat(names, len(pumps)), **each}, by_pump)}


def _periods(options: DispatchOptions, station: Station) -> list[Period]:
    if options.duty is not None:
        return read_periods(options.duty, station.given, station.names)
    if options.flow is None or options.head is None:
        raise bad_input("no duty is given", "Give --flow and --head, or a table with --duty")
    flow = station.given.positive(options.flow, "flow", "--flow")
    return [Period("1", 1.0, flow, station.given.positive(options.head, "length", "--head"))]
