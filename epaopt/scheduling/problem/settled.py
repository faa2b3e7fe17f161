"""A mean day that repeats, on which a standing policy is relaxed. It begins as a day of today's long run does."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.inp.patch import Patch, number
from epaopt.inp.present import with_state
from epaopt.scheduling.problem.problem import Problem

_INSIDE = 1e-3  # of a tank's depth, so that rounding does not put its level outside


@dataclass(frozen=True, eq=False)
class SettledDay:
    """`plan` is what today's operation does on it."""

    problem: Problem
    plan: np.ndarray


def settled_day(standing: Problem, slot: int) -> SettledDay:
    """Its tanks may start at any level, and are to end at the same. Its limits are a day's share of the long run's."""
    assert standing.day is not None and standing.long_run is not None
    day, run = standing.day.with_slot(slot), standing.long_run.today
    begin = min(standing.long_run.duration // 2, run.end // DAY * DAY - DAY) if run.end >= DAY else 0
    middles = np.arange(day.slots) * slot + slot // 2
    steps = np.searchsorted(run.time, begin + middles, "right") - 1
    valves = (one.is_open[np.searchsorted(one.times, middles, "right") - 1] for one in day.valves)
    plan = np.vstack([run.on[steps][:, list(day.pumps)].T, *valves]) * day.top[:, None]
    hours, network = np.arange(0, standing.long_run.duration, HOUR), standing.today.network
    demand_factor = _mean_over_first_day(hours, network.total_demand(hours))
    patch = Patch(day.base.document)
    patch.append("OPTIONS", f" Demand Multiplier {number(network.demand_multiplier * demand_factor)}")
    own = replace(day.own, constraints=standing.long_run.shortened(1).requirement.constraints)
    day = replace(day, base=day.base.edited(patch.apply()), own=own, fine=None, guards=(), is_cyclic=True)
    return SettledDay(starting_at(day, run.levels_at(begin)), plan.astype(np.uint8))


def price_factor(standing: Problem) -> float:
    """A mean day's prices are so many times those of the settled day."""
    assert standing.long_run is not None
    hours = np.arange(0, standing.long_run.duration, HOUR)
    return _mean_over_first_day(hours, standing.prices_at(hours).mean(axis=1))


def starting_at(day: Problem, levels: np.ndarray) -> Problem:
    """Its tanks start at these levels, and are to end at them."""
    tanks, unit = day.today.network.tanks, day.today.network.units.factor("length")
    levels = levels.clip([tank.level_at(_INSIDE) for tank in tanks], [tank.level_at(1 - _INSIDE) for tank in tanks])
    by_id = {tank.id: level / unit for tank, level in zip(tanks, levels.tolist(), strict=True)}
    return replace(day, base=day.base.edited(with_state(day.base.document, by_id, {})), target_levels=levels)


def _mean_over_first_day(hours: np.ndarray, values: np.ndarray) -> float:
    mean, first = float(values.mean()), float(values[hours < DAY].mean())
    return mean / first if mean > 0 and first > 0 else 1.0
