"""One day: the plan, the model's own controls, and the state in which each leaves the network."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epaopt.base.errors import InfeasibleError
from epaopt.base.units import DAY, HOUR
from epaopt.economics.market import Series
from epaopt.economics.prices import write_prices
from epaopt.engine import codes, moments
from epaopt.engine.model import Model
from epaopt.engine.replay import steps
from epaopt.inp.controls import CLOSED, OPEN, controlled_links, speed_setting
from epaopt.inp.document import Document
from epaopt.inp.patch import number
from epaopt.inp.present import later_by, with_state
from epaopt.scheduling.answer.result import CheckResult
from epaopt.scheduling.api import run_check, run_schedule
from epaopt.scheduling.backtest.options import BacktestOptions
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.bill import read_bill
from epaopt.scheduling.problem.now import EarlierRun, pattern_start_after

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
    peaks: dict[str, float] = field(default_factory=dict)  # of this month, whether charged today or not
    violations: list[str] = field(default_factory=list)
    levels: dict[str, float] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)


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
    """What all days share. `options` has its tariffs read already."""

    model: Model
    options: BacktestOptions
    first_day: datetime.date


class Planner:
    """A worker."""

    def __init__(self, setting: Setting, _halt: np.ndarray, _offer: object) -> None:
        self._setting = setting

    def close(self) -> None:
        """It holds nothing."""

    def plan(self, task: tuple[datetime.date, Day | None]) -> Day:
        """A day, after the one before it if the stretch has one."""
        date, before = task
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
            tariff = read_bill(result._model.network, options).tariff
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
        shift = (date - self._setting.first_day).days * DAY
        document = later_by(model.document, shift, pattern_start_after(model.network, shift))
        update = {"model": with_state(document, before.levels, before.settings), "start_date": date}
        update |= {"horizon": day_length(given, date, model.network.times.start_clock) / HOUR, "workers": 1}
        options = given.model_copy(update=update | {"cluster": None, "checkpoint": None})
        options._peaks, options._aims = before.peaks, [tank.initial for tank in model.network.tanks]
        return options

    def _run(self, result: CheckResult, before: Run) -> Run:
        replay, monthly = result._model.replay(), [charge for charge in result._charges if charge.month]
        charges = {charge.key: [charge.per_kw, charge.peak(replay)] for charge in monthly}
        months = tuple(charge.month or "" for charge in monthly)
        peaks = {key: peak for key, peak in before.peaks.items() if not months or key.endswith(months)}
        return Run(
            cost=result.cost - sum(per_kw * peak for per_kw, peak in charges.values()),
            energy_kwh=result.energy_kwh,
            charges=charges,
            peaks=peaks | {key: peak for key, (_, peak) in charges.items()},
            violations=[violation.message for violation in result.violations[:1]],
            levels=_final_levels(result._model),
            settings=_final_settings(result._model, controlled_links(self._setting.model.document)),
        )


def day_length(options: ScheduleOptions, date: datetime.date, start_clock: int) -> int:
    """23 or 25 hours where dated prices have the clocks change."""
    dated = [one for one in (options.tariff, *(meter.tariff for meter in options.meters)) if isinstance(one, Series)]
    start = datetime.datetime.combine(date, datetime.time()) + datetime.timedelta(seconds=start_clock)
    return dated[0].periods.instant(start + datetime.timedelta(1)) - dated[0].periods.instant(start) if dated else DAY


def _final_levels(model: Model) -> dict[str, float]:
    levels = model.replay().final_level / model.network.units.factor("length")
    return {tank.id: float(level) for tank, level in zip(model.network.tanks, levels, strict=True)}


def _final_settings(model: Model, links: set[str]) -> dict[str, str]:
    network, elements = model.network, moments.stateful(model.network, links)
    state = np.zeros(moments.state_size(elements))
    with model.open() as project:
        for _ in steps(project, network):
            moments.capture_state(project.api, elements, state)
    settings = {}
    for link, kind, (is_open, setting) in zip(
        elements.link, elements.link_kind, state[len(network.tanks) :].reshape(-1, 2), strict=True
    ):
        word = (
            number(setting) if kind > codes.PUMP and kind != codes.GPV and setting > 0 else OPEN if is_open else CLOSED
        )
        settings[network.link_ids[link]] = speed_setting(setting) if kind == codes.PUMP else word
    return settings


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
