"""Policies from a checkpoint."""

import numpy as np

from epaopt.base.units import DAY
from epaopt.scheduling.problem.policy import Policy, Triggers
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.search.budget import Budget

STAGE = "policies"
_FIRST_RELEASES_STAGE = "plans"
_FIRST_RELEASES_SHARES = np.linspace(0.005, 0.995, 101)  # of a tank's depth, by entry


def saved_policies(problem: Problem, budget: Budget) -> list[Policy]:
    empty = Policy((None,) * len(problem.speeds), problem.guards)
    saved = [empty.from_array(lines, problem.period, problem.top) for lines in budget.archive.kept(STAGE)]
    if problem.decisions.control == "level":
        saved += [_from_entries(problem, entries) for entries in budget.archive.kept(_FIRST_RELEASES_STAGE)]
    space = Space(problem)
    return [policy for policy in saved if policy and space.admits(policy)]


def _from_entries(problem: Problem, entries: np.ndarray) -> Policy | None:
    """Version 0.1 saved a row for each pump: a start and a stop for each stretch of one price, and its first state.

    The stretches are numbered by the clock time at which they begin, and then by price.
    """
    clock = problem.today.network.times
    times = clock.period_starts[clock.period_starts < problem.period]
    prices = problem.prices_at(times)[:, list(problem.pumps)]
    firsts = np.flatnonzero((prices != np.roll(prices, 1, axis=0)).any(axis=1))
    firsts = firsts if len(firsts) and problem.period == DAY else np.union1d(0, firsts)
    keys = np.column_stack([(times[firsts] + clock.start_clock) % DAY, prices[firsts]])
    bands = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    if entries.shape != (len(problem.pumps), 2 * bands.max() + 3) or not np.isfinite(entries).all():
        return None
    space, rows = Space(problem), []
    for row, shares in enumerate(_FIRST_RELEASES_SHARES[entries.clip(0, 100).astype(int)]):
        levels = [space.levels(row, *map(space.tank(row).level_at, shares[2 * band : 2 * band + 2])) for band in bands]
        rows.append(Triggers.of(zip(times[firsts].tolist(), levels, strict=True), problem.period))
    return Policy(tuple(rows))
