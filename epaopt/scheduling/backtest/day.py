"""One day: the plan, the model's own controls, and the state in which each leaves the network."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epaopt.base.errors import InfeasibleError
from epaopt.base.files import carried_files
from epaopt.base.units import DAY, HOUR
from epaopt.economics.prices import write_prices
from epaopt.engine.model import Model
from epaopt.engine.settings import settings_at_time
from epaopt.inp.controls import controlled_links
from epaopt.inp.document import Document
from epaopt.inp.present import timed_links, with_state
from epaopt.scheduling.answer.result import CheckResult
from epaopt.scheduling.api import run_check, run_schedule
from epaopt.scheduling.backtest.options import BacktestOptions
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.bill import read_bill
from epaopt.scheduling.problem.now import EarlierRun, moved_on, settings_after
from epaopt.scheduling.problem.tariffs import model_place

PLANNED, NO_CHEAPER_PLAN, NO_PLAN = "planned", "own controls kept", "no plan found"


@dataclass(frozen=True)
class Run:
    """A day under a plan or under the model's controls. All of it goes into JSON.

    `cost` is without monthly demand charges, which `charges` has as the price of a kW and the peak so far.
    `levels`, in the model's units, and `settings` are those at the day's end.
    """

    cost: float = 0.0
    energy_kwh: float = 0.0
    charges: dict[str, list[float]] = field(default_factory=dict)
    peaks: dict[str, float] = field(default_factory=dict)  # of the stretch so far, whether charged today or not
    violations: list[str] = field(default_factory=list)
    levels: dict[str, float] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    supplied: dict[str, float] = field(default_factory=dict)  # m³, by reservoir


@dataclass(frozen=True)
class Day:
    """`lines` are the day's file: its own lines, and ranges of the model's."""

    date: str
    outcome: str
    plan: Run
    baseline: Run
    spells: dict[str, list[int]]
    lines: list[Any]


@dataclass(frozen=True, eq=False)
class Setting:
    """What all days share. `options` has its tariffs open, and `files` are all that it names, for workers elsewhere.

    The first day begins so many seconds of `shift` after the model's own run. By charge, these are the
    `charged_days` that are alike.
    """

    model: Model
    options: BacktestOptions
    files: dict[str, bytes]
    first_day: datetime.date
    shift: int
    charged_days: dict[str, list[str]]

    def shift_to(self, date: datetime.date) -> int:
        return self.shift + (date - self.first_day).days * DAY


class Planner:
    """A worker."""

    def __init__(self, setting: Setting, _halt: np.ndarray, _offer: object) -> None:
        self._setting = setting

    def close(self) -> None:
        """It holds nothing."""

    def plan(self, task: tuple[datetime.date, Day | None]) -> Day:
        """A day, after the one before it if the stretch has one."""
        with carried_files(self._setting.files):
            return self._planned(*task)

    def _planned(self, date: datetime.date, before: Day | None) -> Day:
        baseline = run_check(self._options(date, before.baseline if before else Run()))
        options = self._options(date, before.plan if before else Run())
        if before:
            options = options.model_copy(update={"warm_start": EarlierRun(before.spells, DAY)})
        result: CheckResult
        try:
            result = planned = run_schedule(options)
            outcome, model = NO_CHEAPER_PLAN if planned.kept_todays_operation else PLANNED, result._model
        except InfeasibleError:
            result, outcome = run_check(options), NO_PLAN
            tariff = read_bill(result._model, options).tariff
            model = result._model.repriced(write_prices(result._model, tariff, options.demand_charge))
        return Day(
            date=date.isoformat(),
            outcome=outcome,
            plan=self._run(result, before.plan if before else Run()),
            baseline=self._run(baseline, before.baseline if before else Run()),
            spells=EarlierRun.of(model.replay()).spells,
            lines=_against(self._setting.model.document, model.document),
        )

    def _options(self, date: datetime.date, before: Run) -> ScheduleOptions:
        """Every day aims at the levels that the model starts with, so that the tanks do not creep up."""
        model, given = self._setting.model, self._setting.options
        shift, document = self._setting.shift_to(date), model.document
        settings = before.settings or settings_after(document, given.engine, shift, timed_links(document))
        document = with_state(moved_on(document, model.network, shift), before.levels, settings)
        update = {"model": document, "start_date": date}
        update |= {"horizon": day_length(given, date, model.network.times.start_clock) / HOUR, "workers": 1}
        options = given.model_copy(update=update | {"cluster": None, "checkpoint": None})
        options._first_day, options._peaks = self._setting.first_day, before.peaks
        left = {key: sum(day >= str(date) for day in days) for key, days in self._setting.charged_days.items()}
        options._days_left = {key: days for key, days in left.items() if days}
        options._aims = [tank.initial for tank in model.network.tanks]
        return options

    def _run(self, result: CheckResult, before: Run) -> Run:
        model, links = result._model, controlled_links(self._setting.model.document)
        replay, monthly = model.replay(), [charge for charge in result._charges if charge.month]
        charges = {one.key: [one.near(replay, replay.end).per_kw, one.reached(replay)] for one in monthly}
        return Run(
            cost=result.cost - sum(charge.cost(replay) for charge in monthly),
            energy_kwh=result.energy_kwh,
            charges=charges,
            peaks=before.peaks | {key: peak for key, (_, peak) in charges.items()},
            violations=[violation.message for violation in result.violations[:1]],
            supplied=result.sources.supplied_m3.to_dict(),
            levels=_final_levels(model),
            settings=settings_at_time(model, model.network.times.duration, links),
        )


def day_length(options: ScheduleOptions, date: datetime.date, start_clock: int) -> int:
    """23 or 25 hours where the clocks are known to change."""
    start = datetime.datetime.combine(date, datetime.time()) + datetime.timedelta(seconds=start_clock)
    place = model_place(options)
    return place.instant(start + datetime.timedelta(1)) - place.instant(start) if place else DAY


def _final_levels(model: Model) -> dict[str, float]:
    levels = model.replay().final_level / model.network.units.factor("length")
    return {tank.id: float(level) for tank, level in zip(model.network.tanks, levels, strict=True)}


def _against(model: Document, document: Document) -> list[Any]:
    place, parts = {line: at for at, line in enumerate(model.lines)}, list[Any]()
    for line in document.lines:
        if parts and isinstance(parts[-1], list) and model.lines[parts[-1][1] : parts[-1][1] + 1] == (line,):
            parts[-1][1] += 1
        else:
            parts.append([place[line], place[line] + 1] if line in place else line)
    return parts


def lines_of(day: Day, model: Document) -> tuple[str, ...]:
    return tuple(
        line for part in day.lines for line in ([part] if isinstance(part, str) else model.lines[part[0] : part[1]])
    )
