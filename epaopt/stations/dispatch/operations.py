"""The best operation for each duty, and today's."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from epaopt.search.budget import Budget
from epaopt.search.interrupts import interruptible
from epaopt.search.methods import Method
from epaopt.stations.dispatch.duty import Duty
from epaopt.stations.dispatch.periods import Period
from epaopt.stations.dispatch.pumps import Unit
from epaopt.stations.dispatch.splitting import split_duties
from epaopt.stations.dispatch.throttling import HIGHEST, LOWEST, Throttled

_LEAST_SECONDS = 0.1
_AT_ONCE = 500  # duties, between which the clock is read


@dataclass(frozen=True, eq=False)
class Operations:
    """By duty and pump. `head` is by duty: the pumps' own, which a valve may raise. It is NaN where none was found."""

    speed: np.ndarray
    flow: np.ndarray
    power: np.ndarray
    head: np.ndarray


def best_operations(
    pumps: list[Unit], periods: list[Period], may_throttle: bool, method: Method | None, budget: Budget
) -> Operations:
    """Once the time is up, the grid is coarser."""
    flows, heads = np.array([(period.flow, period.head) for period in periods]).T
    found, working = np.zeros((3, len(periods), len(pumps))), np.flatnonzero(flows)
    pump_heads, throttled = heads.copy(), Throttled(pumps, LOWEST) if may_throttle else None
    for first in range(0, len(working), 1 if method else _AT_ONCE):
        part = working[first : first + (1 if method else _AT_ONCE)]
        if method:
            found[:, part[0]] = _searched(
                Duty(pumps, flows[part[0]], heads[part[0]]), method, budget, len(working) - first
            )
        else:
            found[:, part] = split_duties(pumps, flows[part], heads[part], budget.spent)
        if throttled:
            behind_a_valve, raised = throttled.meet(flows[part], heads[part])
            is_better = ~(found[2, part].sum(axis=1) <= behind_a_valve[2].sum(axis=1)) & np.isfinite(raised)
            found[:, part[is_better]], pump_heads[part[is_better]] = behind_a_valve[:, is_better], raised[is_better]
        budget.report()
    speed, flow, power = found
    return Operations(speed, flow, power, np.where(np.isnan(power).any(axis=1), np.nan, pump_heads))


def _searched(duty: Duty, method: Method, budget: Budget, duties_left: int) -> np.ndarray | float:
    """A general method gets its duty's share of what is left."""
    evaluations = budget.max_evaluations and max((budget.max_evaluations - budget.evaluations) // duties_left, 1)
    seconds = max(budget.seconds - budget.elapsed, _LEAST_SECONDS) / duties_left
    own = Budget(budget.seed, seconds, evaluations, 1, lambda *_: budget.report())
    with interruptible(own):
        found = duty.by_search(method, own)
    budget.evaluations += own.evaluations
    return np.nan if found is None else found


def todays_power(pumps: list[Unit], periods: list[Period]) -> np.ndarray:
    """As measured; or else of today's pumps, or the best, at full speed behind a valve. NaN where those cannot."""
    power, by_pumps = np.array([period.power_today or 0.0 for period in periods]), defaultdict(list)
    for at, period in enumerate(periods):
        if period.power_today is None and period.flow:
            by_pumps[tuple(period.pumps_today or ())].append(at)
    throttled = Throttled(pumps, HIGHEST)
    for on, duties in by_pumps.items():
        flows, heads = np.array([(periods[at].flow, periods[at].head) for at in duties]).T.copy()
        power[duties] = throttled.meet(flows, heads, on or None)[0][2].sum(axis=1)
    return power
