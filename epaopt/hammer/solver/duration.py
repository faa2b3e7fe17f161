"""How long an event has to be followed: until its extremes have stopped growing."""

from collections.abc import Callable

import numpy as np

from epaopt.hammer.solver.simulation import Simulation

_STRETCH = 1.2  # from one look at the extremes to the next
_GROWTH = 0.01  # of the largest swing: less is no growth
_LEAST_SWING = 0.1  # m
# A run lasts this many times as long as its extremes grew. A vessel or tank that is lowest after a quarter of its
# period is highest after three quarters.
_QUIET, _QUIET_WITH_STORAGE, _QUIET_ENOUGH = 2.5, 3.2, 1.25
_WIDE = 10.0  # m²: what follows the slow filling of a wider tank is no surge
_LONGEST = 40  # times the least duration
_MOST_UPDATES, _MOST_UPDATES_IN_A_SEARCH = 2e10, 4e8


def follow(simulation: Simulation, at_least: bool = False, gives_up: Callable[[], bool] = lambda: False) -> bool:
    """Run for the problem's duration, or if that is open or `at_least` is set, until the extremes have settled.

    Gives whether they have.
    """
    problem, seen = simulation.problem, simulation.system.nodes.extremes
    extends = problem.duration is None or at_least
    least = max(problem.least_duration, problem.duration or 0) if extends else problem.duration or 0
    work = len(simulation.system.grid.linear) + 20 * len(seen)
    affordable = (_MOST_UPDATES_IN_A_SEARCH if at_least else _MOST_UPDATES) / work * problem.time_step
    longest = max(least, min(_LONGEST * least, max(affordable, _QUIET * least))) if extends else least
    quiet = _QUIET_WITH_STORAGE if any(device.stores for device in problem.devices) else _QUIET
    wide_tanks = [tank.node for tank in problem.network.tanks if tank.area(tank.initial) > _WIDE]
    times, extremes = [0.0], [seen[:, [0, 2]]]
    while True:
        simulation.run_until(min(max(_STRETCH * simulation.time, least / 8), longest if times[-1] >= least else least))
        times.append(simulation.time + 1e-4 * problem.time_step)
        extremes.append(seen[:, [0, 2]])
        growth = _GROWTH * max(np.ptp(extremes[-1], axis=1).max(), _LEAST_SWING)
        changes = (np.abs(extremes[-1] - then) for then in extremes)
        is_still = (change.max() <= growth + change[wide_tanks].max(initial=0) for change in changes)
        grew_until = next(time for time, still in zip(times, is_still, strict=True) if still)
        if gives_up():
            return False
        if times[-1] >= longest:
            return times[-1] >= max(_QUIET_ENOUGH * grew_until, problem.first_period)
        if times[-1] >= max(least, quiet * grew_until):
            return True
