"""The result of `backtest`."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.errors import Faults, Violation, bad_input
from epaopt.base.files import PathLike, make_folder, refuse_to_replace, write_bytes
from epaopt.base.text import listed
from epaopt.engine.model import Model
from epaopt.inp.document import Document
from epaopt.report.layout import count, money
from epaopt.results.result import Result, Writer
from epaopt.scheduling.backtest.day import PLANNED, Day, lines_of
from epaopt.scheduling.backtest.period import Period

_MOST_DATES = 8
_MUCH_SHARE = 0.1  # of all supply


@dataclass(frozen=True)
class Baseline:
    """The model's own controls over the same dates."""

    cost: float
    energy_kwh: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BacktestResult(Result):
    """`joins` are the dates on which a stretch began afresh, from the model's own levels.

    `stored_m3` is how much more water the plans leave in the tanks at the stretches' ends. The `saving` counts
    in its worth, the `stored_value`. `prices` say how each dated table was read.
    """

    cost: float
    energy_kwh: float
    baseline: Baseline
    saving: float
    stored_m3: float
    stored_value: float
    prices: list[dict[str, Any]]
    joins: list[str]
    _document: Document
    _days: dict[str, Day]
    _first_lines: tuple[str, ...]

    @property
    def days(self) -> list[dict[str, Any]]:
        return self.tables["days"].reset_index().to_dict("records")

    def write_day(self, date: datetime.date | str, path: PathLike) -> None:
        """Write the very file that was run for a day."""
        if (day := self._days.get(str(date))) is None:
            raise bad_input(f"the backtest has no day {date}", f"Give one from {min(self._days)} to {max(self._days)}")
        refuse_to_replace(path, "day's model", self._inputs)
        write_bytes(path, replace(self._document, lines=lines_of(day, self._document)).to_bytes())

    def _writers(self) -> dict[str, Writer]:
        return super()._writers() | {"write_days": self._write_days}

    def _write_days(self, folder: PathLike) -> None:
        made, faults = make_folder(folder), Faults()
        for date in self.tables["days"].index:
            with faults.gather():
                self.write_day(date, made / f"{date}.inp")
        faults.raise_any()

    def _figures(self) -> dict[str, Any]:
        names = ("cost", "energy_kwh", "baseline", "saving", "stored_m3", "stored_value", "prices", "joins", "days")
        return {name: getattr(self, name) for name in names} | {"months": self.tables["months"]}


def backtest_result(
    model: Model, days: list[Day], joins: list[str], period: Period, notes: list[str]
) -> BacktestResult:
    done, asked = [day.date for day in days], len(period.ends)
    columns = {
        "cost": period.costs(done, [day.plan for day in days]),
        "baseline_cost": period.costs(done, [day.baseline for day in days]),
        "energy_kwh": [day.plan.energy_kwh for day in days],
        "baseline_energy_kwh": [day.baseline.energy_kwh for day in days],
        "outcome": [day.outcome for day in days],
        "feasible": [not day.plan.violations for day in days],
        "baseline_feasible": [not day.baseline.violations for day in days],
    }
    table = pd.DataFrame(columns, pd.Index(done, name="date"))
    by_month = table.groupby(table.index.str[:7].rename("month"))
    months = by_month[["cost", "baseline_cost"]].sum().assign(days=by_month.size())
    ends = [day for day, after in zip(days, [*days[1:], None], strict=True) if after is None or after.date in joins]
    by_tank = np.sum([period.stored(day.plan) - period.stored(day.baseline) for day in ends], axis=0)
    stored, value = float(by_tank.sum()), float(by_tank @ period.worth([day.baseline for day in days]))
    lines = [f"It was stopped after {len(days)} of {asked} days."] * (len(days) < asked)
    for outcome, dates in (
        table.index[table.outcome != PLANNED].groupby(table.outcome[table.outcome != PLANNED]).items()
    ):
        lines.append(f"On {count(len(dates), 'day')}, {outcome}: {listed(list(dates), _MOST_DATES)}.")
    if len(dates := table.index[~table.baseline_feasible]):
        lines.append(
            f"The model's own controls break a limit on {count(len(dates), 'day')}: {listed(list(dates), _MOST_DATES)}."
        )
    lines += _supply_moved(days)
    if joins:
        lines.append(
            f"Stretches are joined on {', '.join(joins)}, where both runs begin again from the model's levels."
        )
    volume = model.network.units.show(abs(stored), "volume")
    lines.append(
        f"The plans leave {volume} {'more' if stored >= 0 else 'less'} in the tanks. "
        f"The saving counts that in, at {money(value)}."
    )
    return BacktestResult(
        violations=tuple(
            Violation("day", day.date, None, 1.0, "days", f"On {day.date}: {message}", "See that day's model")
            for day in days
            for message in day.plan.violations
        ),
        warnings=(*lines, *notes),
        tables={"days": table, "months": months.assign(saving=months.baseline_cost - months.cost)},
        cost=float(table.cost.sum()),
        energy_kwh=float(table.energy_kwh.sum()),
        baseline=Baseline(float(table.baseline_cost.sum()), float(table.baseline_energy_kwh.sum())),
        saving=float(table.baseline_cost.sum() - table.cost.sum()) + value,
        stored_m3=stored,
        stored_value=value,
        prices=period.bill.readings,
        joins=joins,
        _document=model.document,
        _days={day.date: day for day in days},
        _first_lines=tuple(lines),
    )


def _supply_moved(days: list[Day]) -> list[str]:
    volumes = (
        pd.DataFrame([getattr(day, part).supplied for day in days]).sum().clip(0) for part in ("baseline", "plan")
    )
    before, after = (one / (one.sum() or 1.0) for one in volumes)
    moved = before.index[(after - before).abs() > _MUCH_SHARE]
    parts = [f"{name} gives {after[name]:.0%}, against {before[name]:.0%}" for name in moved]
    remedy = "The water's age and blend are not judged from day to day; [[sources]] in a study limits each source."
    return [f"The plans move supply between sources: {'; '.join(parts)}. {remedy}"] if parts else []
