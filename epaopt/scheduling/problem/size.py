"""How large and how regular a problem is, which decides how it is searched."""

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.scheduling.problem.problem import Problem

# Pumps times tanks times days. The annealer's table grows with these, until it does nothing but fill it.
_LARGE, _LARGE_WHEN_FINE = 300, 60
_SLOW, _VERY_SLOW = 1e6, 1e7  # link steps: in a long run, and in all the runs that check a policy
_TOWN_LINKS, _TOWN_LINK_STEPS = 100, 1e5
_LONG_RUNS_PER_CHECK = 5
_MUCH_DEMAND = 0.1  # of the mean
_LONGEST_FINE_SLOT = 600  # s


def _size(problem: Problem) -> float:
    return len(problem.pumps) * len(problem.today.network.tanks) * max(problem.horizon / DAY, 1)


def is_large(problem: Problem) -> bool:
    return _size(problem) > _LARGE


def is_fine(problem: Problem) -> bool:
    """Whether switch times are so close that they count as continuous."""
    return problem.slot <= _LONGEST_FINE_SLOT


def is_continuous(problem: Problem) -> bool:
    """Whether it is searched in continuous time alone."""
    is_too_large = is_large(problem) or (is_fine(problem) and _size(problem) > _LARGE_WHEN_FINE)
    return bool(problem.valves) or is_too_large


def is_town(problem: Problem) -> bool:
    """Whether a long run costs much more than a trial on a faster model does."""
    network, long_run = problem.today.network, problem.long_run
    return long_run is not None and len(network.link_ids) >= _TOWN_LINKS and long_run.link_steps >= _TOWN_LINK_STEPS


def is_slow(problem: Problem) -> bool:
    """Whether a long run takes a second or more."""
    return problem.long_run is not None and problem.long_run.link_steps > _SLOW


def is_very_slow(problem: Problem) -> bool:
    """Whether a minute allows few policies to be run in every case."""
    if problem.long_run is None:
        return False
    steps = sum(len(one.case.run(problem.today).time) for one in problem.in_all_engines(problem.requirements))
    return _LONG_RUNS_PER_CHECK * problem.long_run.link_steps + steps * len(problem.today.network.link_ids) > _VERY_SLOW


def days_differ(problem: Problem) -> bool:
    """Whether the price at some hour of the day varies over the long run, or the demand does much."""
    assert problem.long_run is not None
    hours, days = np.arange(0, problem.long_run.duration, HOUR), problem.long_run.days
    demand, prices = problem.today.network.total_demand(hours).reshape(days, -1), problem.prices_at(hours)
    has_one_tariff = not np.ptp(prices.reshape(days, -1), axis=0).any()
    return bool(np.ptp(demand, axis=0).mean() > _MUCH_DEMAND * np.abs(demand).mean()) or not has_one_tariff
