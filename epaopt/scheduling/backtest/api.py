"""`backtest`."""

import datetime
import math
import time
from functools import partial

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.economics.charges import Charge
from epaopt.engine.model import Model, load_model, read_document
from epaopt.inp.wntr_bridge import refuse_outages
from epaopt.scheduling.backtest.day import Day, Planner, Setting, day_length
from epaopt.scheduling.backtest.journal import Journal
from epaopt.scheduling.backtest.options import BacktestOptions
from epaopt.scheduling.backtest.period import Period
from epaopt.scheduling.backtest.result import BacktestResult, backtest_result
from epaopt.scheduling.problem.bill import read_bill
from epaopt.scheduling.problem.now import at_present, shift_to
from epaopt.scheduling.problem.scenarios import read_scenarios
from epaopt.scheduling.problem.tariffs import billed_series, with_open_tariffs
from epaopt.search.budget import Budget, Progress
from epaopt.search.cluster import open_workers
from epaopt.search.interrupts import interruptible
from epaopt.service.constraint import of_form
from epaopt.service.cost import PeakPrice
from epaopt.service.limits import read_limits
from epaopt.study.budgets import fingerprint
from epaopt.study.origin import input_contents, with_origin

_SECONDS_A_DAY = 1.2
_SHORTEST_STRETCH = 7  # days
_REPEATABLE_STRETCHES = 4  # with --max-evals, the answer must not depend on the number of workers
_SAVE_SECONDS = 5.0
_MOST_DAYS = 3660
_ONE_DAY = datetime.timedelta(1)


@with_origin("backtest")
def run_backtest(options: BacktestOptions, progress: Progress | None = None) -> BacktestResult:
    refuse_outages(options.model)
    model = load_model(
        at_present(read_document(options.model), options.model_copy(update={"start_date": None})), options.engine
    )
    daily = _for_each_day(options)
    dates = _dates(daily, model.network.times.start_clock)
    period, notes = _whole_period(daily, model, dates)
    shift = shift_to(model.network, dates[0], model.network.times.start_clock)
    files = input_contents(daily.model_copy(update={"model": None}))
    setting = Setting(model, daily, files, dates[0], shift, period.charged_days)
    budget = Budget(options.seed, math.inf, None, options.workers, None, options.cluster)
    journal = Journal(options.checkpoint, fingerprint(options, model.document)) if options.checkpoint else None
    firsts, days = journal.load() if journal else ([], {})
    lanes = min(_REPEATABLE_STRETCHES if options.max_evals else budget.workers, max(len(dates) // _SHORTEST_STRETCH, 1))
    firsts = firsts or _first_days(dates, lanes, period.charges)
    saved_at = time.monotonic()
    with interruptible(budget), open_workers(partial(Planner, setting), budget) as workers:
        while (tasks := _next_days(dates, firsts, days)) and not budget.spent:
            days |= {day.date: day for day in workers.map(Planner.plan, tasks)}
            if journal and time.monotonic() > saved_at + _SAVE_SECONDS:
                journal.save(firsts, days)
                saved_at = time.monotonic()
            if progress:
                progress(len(days) / len(dates), sum(day.plan.cost for day in days.values()))
    if journal:
        journal.save(firsts, days)
    if not days:
        raise bad_input("the backtest was stopped before any day was planned", "Run it again")
    return backtest_result(model, [days[date] for date in sorted(days)], firsts[1:], period, notes)


def _for_each_day(options: BacktestOptions) -> BacktestOptions:
    """The options with their tariffs read, and without what only holds for the first moment."""
    if options.pareto or options.horizon is not None:
        raise bad_input("a backtest makes one plan for each day", "Leave out --horizon and --pareto")
    update: dict[str, object] = dict.fromkeys(("start_time", "levels", "running")) | {
        "starts_made": {},
        "time_in_state": {},
    }
    is_bounded = options.time_limit is not None or options.max_evals
    return with_open_tariffs(options).model_copy(update=update | ({} if is_bounded else {"time_limit": _SECONDS_A_DAY}))


def _dates(options: BacktestOptions, start_clock: int) -> list[datetime.date]:
    first, last = options.first_day, options.last_day
    for series in billed_series(options)[:1]:
        begins, ends = (
            series.periods.clock(int(at) - start_clock) for at in (series.periods.starts[0], series.periods.ends[-1])
        )
        first = first or (begins - datetime.timedelta(seconds=1)).date() + _ONE_DAY
        last = last or ends.date() - _ONE_DAY
    if first is None or last is None or not 0 <= (last - first).days < _MOST_DAYS:
        raise bad_input("the backtest has no days, or over ten years of them", "Give --from and --to, in that order")
    return [first + day * _ONE_DAY for day in range((last - first).days + 1)]


def _whole_period(options: BacktestOptions, model: Model, dates: list[datetime.date]) -> tuple[Period, list[str]]:
    """And the notes on its tariffs. A gap in the prices is found now, and not after an hour's planning."""
    lengths = [day_length(options, date, model.network.times.start_clock) for date in dates]
    first_day = model.lasting(lengths[0])
    bill = read_bill(first_day, options.model_copy(update={"start_date": dates[0]}), sum(lengths))
    read_limits(first_day.network, options, first_day.network.customers, first_day.network.pipes)  # for its notes
    read_scenarios(first_day.network, options)
    charges = [term.charge for term in of_form(bill.terms, PeakPrice) if term.charge.month]
    ends = dict(zip(map(str, dates), np.cumsum(lengths).tolist(), strict=True))
    return Period(ends, charges, first_day.replay(), bill), [*model.warnings, *bill.notes]


def _first_days(dates: list[datetime.date], lanes: int, charges: list[Charge]) -> list[str]:
    """Of the stretches. One that began within a month would not know that month's peak, or those of a ratchet."""
    firsts = [dates[part[0]] for part in np.array_split(np.arange(len(dates)), lanes)]
    if charges:
        firsts = [max(first.replace(day=1), dates[0]) for first in firsts]
    return [first.isoformat() for first in dict.fromkeys(firsts[:1] if any(one.ratchet for one in charges) else firsts)]


def _next_days(
    dates: list[datetime.date], firsts: list[str], days: dict[str, Day]
) -> list[tuple[datetime.date, Day | None]]:
    """For each stretch that is not done: its next date, and the day before it."""
    tasks: list[tuple[datetime.date, Day | None]] = []
    for date in (date for date in dates if date.isoformat() not in days):
        if date.isoformat() in firsts:
            tasks.append((date, None))
        elif before := days.get((date - _ONE_DAY).isoformat()):
            tasks.append((date, before))
    return tasks
