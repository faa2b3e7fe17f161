"""`backtest`."""

import datetime
import math
import time
from functools import partial

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.economics.market import Series
from epaopt.economics.rates import open_tariff
from epaopt.engine.model import Model, load_model, read_document
from epaopt.inp.wntr_bridge import refuse_outages
from epaopt.scheduling.backtest.day import Day, Planner, Setting, day_length
from epaopt.scheduling.backtest.journal import Journal
from epaopt.scheduling.backtest.options import BacktestOptions
from epaopt.scheduling.backtest.result import BacktestResult, backtest_result
from epaopt.scheduling.problem.bill import read_bill
from epaopt.scheduling.problem.now import at_present
from epaopt.scheduling.problem.scenarios import read_scenarios
from epaopt.search.budget import Budget, Progress
from epaopt.search.cluster import open_workers
from epaopt.search.interrupts import interruptible
from epaopt.service.limits import read_limits
from epaopt.study.budgets import fingerprint
from epaopt.study.origin import with_origin

_SECONDS_A_DAY = 1.2
_SHORTEST_STRETCH = 7  # days
_REPEATABLE_STRETCHES = 4  # with --max-evals, the answer must not depend on the number of workers
_SAVE_SECONDS = 5.0
_MOST_DAYS = 3660
_ONE_DAY = datetime.timedelta(1)


@with_origin("backtest")
def run_backtest(options: BacktestOptions, progress: Progress | None = None) -> BacktestResult:
    refuse_outages(options.model)
    model = load_model(at_present(read_document(options.model), options), options.engine)
    daily = _for_each_day(options)
    dates, notes = _dates(daily, model)
    budget = Budget(options.seed, math.inf, None, options.workers, None, options.cluster)
    journal = Journal(options.checkpoint, fingerprint(options, model.document)) if options.checkpoint else None
    firsts, days = journal.load() if journal else ([], {})
    lanes = min(_REPEATABLE_STRETCHES if options.max_evals else budget.workers, max(len(dates) // _SHORTEST_STRETCH, 1))
    firsts = firsts or [dates[part[0]].isoformat() for part in np.array_split(np.arange(len(dates)), lanes)]
    saved_at = time.monotonic()
    with interruptible(budget), open_workers(partial(Planner, Setting(model, daily, dates[0])), budget) as workers:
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
    return backtest_result(model, [days[date] for date in sorted(days)], firsts[1:], len(dates), notes)


def _for_each_day(options: BacktestOptions) -> BacktestOptions:
    """The options with their tariffs read, and without what only holds for the first moment."""
    if options.pareto or options.horizon is not None:
        raise bad_input("a backtest makes one plan for each day", "Leave out --horizon and --pareto")

    def opened(source: object, column: str | None = None, is_carbon: bool = False) -> object:
        return open_tariff(source, column or options.price_column, options.timezone, is_carbon)

    meters = [meter.model_copy(update={"tariff": opened(meter.tariff, meter.price_column)}) for meter in options.meters]
    update = {"tariff": opened(options.tariff), "carbon": opened(options.carbon, is_carbon=True), "meters": meters}
    update |= dict.fromkeys(("start_time", "levels", "running")) | {"starts_made": {}, "time_in_state": {}}
    is_bounded = options.time_limit is not None or options.max_evals
    return options.model_copy(update=update | ({} if is_bounded else {"time_limit": _SECONDS_A_DAY}))


def _dates(options: BacktestOptions, model: Model) -> tuple[list[datetime.date], list[str]]:
    """The days, and the notes on their tariffs. A gap in the prices is found now, and not after an hour's planning."""
    first, last, start_clock = options.first_day, options.last_day, model.network.times.start_clock
    dated = [one for one in (options.tariff, *(meter.tariff for meter in options.meters)) if isinstance(one, Series)]
    for series in dated[:1]:
        begins, ends = (
            series.periods.clock(int(at) - start_clock) for at in (series.periods.starts[0], series.periods.ends[-1])
        )
        first = first or (begins - datetime.timedelta(seconds=1)).date() + _ONE_DAY
        last = last or ends.date() - _ONE_DAY
    if first is None or last is None or not 0 <= (last - first).days < _MOST_DAYS:
        raise bad_input("the backtest has no days, or over ten years of them", "Give --from and --to, in that order")
    dates = [first + day * _ONE_DAY for day in range((last - first).days + 1)]
    start = datetime.datetime.combine(first, datetime.time()) + datetime.timedelta(seconds=start_clock)
    for series in dated:
        series.during(start, sum(day_length(options, date, start_clock) for date in dates))
    first_day = model.lasting(day_length(options, first, start_clock))
    read_limits(first_day.network, options, first_day.network.customers, first_day.network.pipes)  # for its notes
    read_scenarios(first_day.network, options)
    return dates, [
        *model.warnings,
        *read_bill(first_day.network, options.model_copy(update={"start_date": first})).notes,
    ]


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
