"""A day from the middle of today's long run, about which the cost of a standing policy is estimated."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.inp.present import with_state
from epaopt.scheduling.problem.problem import Problem

_INSIDE = 1e-3  # of a tank's depth, so that rounding does not put its level outside


@dataclass(frozen=True, eq=False)
class SettledDay:
    """`plan` is what today's operation does on it. A mean day costs `factor` times as much, by demand and by price."""

    problem: Problem
    plan: np.ndarray
    factor: float


def settled_day(standing: Problem, slot: int) -> SettledDay:
    """Its tanks may start at any level, and are to end at the same. Its limits are a day's share of the long run's."""
    assert standing.day is not None and standing.long_run is not None
    day, run = standing.day.with_slot(slot), standing.long_run.today
    begin = min(standing.long_run.duration // 2, run.end // DAY * DAY - DAY) if run.end >= DAY else 0
    steps = np.searchsorted(run.time, begin + np.arange(day.slots) * slot + slot // 2, "right") - 1
    tanks, unit = run.network.tanks, run.network.units.factor("length")
    levels = np.array([np.interp(begin, run.time, level) for level in run.level.T])
    levels = levels.clip([tank.level_at(_INSIDE) for tank in tanks], [tank.level_at(1 - _INSIDE) for tank in tanks])
    by_id = {tank.id: level / unit for tank, level in zip(tanks, levels.tolist(), strict=True)}
    base = day.base.edited(with_state(day.base.document, by_id, {}))
    own = replace(day.own, constraints=standing.long_run.shortened(1).requirement.constraints)
    day = replace(day, base=base, own=own, fine=None, guards=(), target_levels=levels, is_cyclic=True)
    plan = run.on[steps][:, list(day.pumps)].T * day.top[:, None]
    return SettledDay(day, plan.astype(np.uint8), _mean_over_first_day(standing))


def _mean_over_first_day(standing: Problem) -> float:
    assert standing.long_run is not None
    hours = np.arange(0, standing.long_run.duration, HOUR)
    series = standing.today.network.total_demand(hours), standing.energy.at(hours).mean(axis=1)
    pairs = ((values.mean(), values[hours < DAY].mean()) for values in series)
    return float(np.prod([mean / first for mean, first in pairs if mean > 0 and first > 0]))
