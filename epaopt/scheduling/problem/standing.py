"""Whether a plan is a standing policy, and the model and the prices on which it is left to run."""

import math
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import DAY
from epaopt.economics.prices import model_prices, write_prices
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.engine.replay import most_steps
from epaopt.inp.document import Document
from epaopt.inp.times import own_time
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.bill import Bill, read_bill
from epaopt.scheduling.problem.limits.switching import read_outages
from epaopt.scheduling.problem.long_run import MOST_DAYS, WEEK, demand_period, long_days
from epaopt.service.cost import MeterTerm
from epaopt.service.left_running import with_timers_repeated

_MOST_LINK_STEPS = 50_000_000  # in a long run, which then takes EPANET about a minute


@dataclass(frozen=True, eq=False)
class Standing:
    """`today` has the new prices for ever, and `base` its timed controls too. `terms` are for the long run's days."""

    days: int
    today: Model
    base: Model
    terms: tuple[MeterTerm, ...]
    notes: tuple[str, ...]


def find_standing(source: Document, model: Model, bill: Bill, options: ScheduleOptions) -> Standing | None:
    """None for a plan over one horizon: from now, at prices that do not repeat, across a change of the clocks, or for
    a span that was asked for.
    """
    network, days = model.network, long_days(model.network)
    horizon, steps = network.times.duration, days * DAY // network.times.hydraulic_step
    if bill.is_market or is_for_one_run(network, options) or (bill.clock and bill.clock.ahead.any()):
        return None
    if 2 * steps > most_steps(network) or steps * len(network.link_ids) > _MOST_LINK_STEPS:
        return None
    weeks = network.lasting(math.ceil(max(days * DAY, horizon) / WEEK) * WEEK)
    long_bill = read_bill(model, options, weeks.times.duration, is_standing=True)
    today = model.repriced(write_prices(replace(model, network=weeks), long_bill.tariff, options.demand_charge))
    cycle = _price_cycle(today.network, weeks.times.duration)
    if cycle is None or (options.horizon is not None and horizon != cycle):
        return None
    document, unrepeated = with_timers_repeated(today, own_time(source, "Duration") or DAY, 2 * days * DAY)
    notes = [f"Rule {name} is timed from the start of the run, and does not come round again." for name in unrepeated]
    if 2 * demand_period(network) > MOST_DAYS * DAY:
        period = demand_period(network) / DAY
        notes.append(f"The demands take {period:,.0f} days to repeat, and the long run covers the first {days}.")
    return Standing(days, today, today.edited(document), long_bill.terms, tuple(notes))


def is_for_one_run(network: Network, options: ScheduleOptions) -> bool:
    present = (options.start_time, options.levels, options.running, options._aims)
    is_from_now = any(value is not None for value in present) or bool(options.starts_made or options.time_in_state)
    has_scenarios = options.demand_uncertainty is not None or options.scenarios is not None
    has_later_outage = any(outage.end > DAY for outage in read_outages(network, options))
    may_drain = options.end_level == "free"
    peaks = [meter.peak_so_far for meter in options.meters]
    peaks += [charge.peak_so_far for meter in options.meters for charge in meter.demand_charges]
    is_from_now |= bool(options.peak_so_far) or any(peak is not None for peak in peaks)
    return is_from_now or has_later_outage or may_drain or (has_scenarios and network.times.duration != DAY)


def _price_cycle(network: Network, duration: int) -> int | None:
    times = np.arange(0, duration, math.gcd(network.times.pattern_step, DAY))
    prices = model_prices(network, times)
    return next((cycle for cycle in (DAY, WEEK) if (prices == model_prices(network, times % cycle)).all()), None)
