"""How long an event has to be followed: until its extremes have stopped growing, and its vessels and tanks too."""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from epaopt.hammer.model import system
from epaopt.hammer.solver.simulation import Simulation

_STRETCH = 1.2  # from one look at the extremes to the next
_GROWTH = 0.01  # of the largest swing: less is no growth
_STORAGE_GROWTH = 0.02  # likewise, of a device's own swing, or of a tank's depth
_LEAST_SWING = 0.1  # m
_LEAST_VOLUME = 0.05  # of what a device starts with, and in m³ for an air valve: less is no swing
# A run lasts this many times as long as its extremes grew. A vessel or tank that is lowest after a quarter of its
# period is highest after three quarters.
_QUIET, _QUIET_WITH_STORAGE, _QUIET_ENOUGH = 2.5, 3.2, 1.25
_WIDE = 10.0  # m²: what follows the slow filling of a wider tank is no surge
_LONGEST = 40  # times the least duration
_MOST_UPDATES, _MOST_UPDATES_IN_A_SEARCH = 2e10, 4e8


class Ending(Enum):
    SETTLED = auto()
    QUIET = auto()  # it has lasted as long as it may, and its extremes had stopped growing a while before
    TOO_SOON = auto()


class _Growth:
    """The extremes at each look. An air valve on a summit that drains for good never settles, and is left out."""

    def __init__(self, simulation: Simulation) -> None:
        problem, network = simulation.problem, simulation.problem.network
        self._simulation = simulation
        self._wide = [tank.node for tank in network.tanks if tank.area(tank.initial) > _WIDE]
        narrow = [tank for tank in network.tanks if tank.node not in self._wide]
        self._narrow, self._depths = [tank.node for tank in narrow], np.array([tank.depth for tank in narrow])
        devices = list(zip(problem.devices, simulation.assembly.device_links, strict=True))
        refills = problem.rest.most_head() > network.elevation
        self._pockets = [link for one, link in devices if one.kind == system.AIR_VALVE and refills[one.node]]
        self._stores = [link for one, link in devices if one.stores] + self._pockets
        self._least_swings = _LEAST_VOLUME * np.array(
            [one.volume for one, _ in devices if one.stores] + [1.0] * len(self._pockets)
        )
        self._looks: list[tuple[float, np.ndarray, np.ndarray]] = []
        self.air_until = 0.0  # when a pocket of air was last seen, which is yet to be slammed shut
        self.look(0.0)

    def look(self, time: float) -> float:
        """Gives the time until which any of them grew."""
        volumes = self._simulation.system.links.volume
        heads, stored = self._simulation.system.nodes.extremes[:, [0, 2]], volumes[self._stores, 1:3]
        self._looks.append((time, heads, stored))
        self.air_until = time if volumes[self._pockets, 0].any() else self.air_until
        of_heads = _GROWTH * max(np.ptp(heads, axis=1).max(), _LEAST_SWING)
        of_volumes = _STORAGE_GROWTH * np.maximum(np.ptp(stored, axis=1), self._least_swings)

        def is_still(heads_then: np.ndarray, stored_then: np.ndarray) -> bool:
            change = np.abs(heads - heads_then).max(axis=1)
            return bool(
                change.max() <= of_heads + change[self._wide].max(initial=0)
                and (change[self._narrow] <= _STORAGE_GROWTH * self._depths).all()
                and (np.abs(stored - stored_then) <= of_volumes[:, None]).all()
            )

        return next(then for then, *extremes in self._looks if is_still(*extremes))


def follow(simulation: Simulation, at_least: bool = False, gives_up: Callable[[], object] = lambda: False) -> Ending:
    """Run for the problem's duration, or if that is open or `at_least` is set, until the extremes have settled.

    `gives_up` is asked at each look.
    """
    problem, growth = simulation.problem, _Growth(simulation)
    extends = problem.duration is None or at_least
    least = max(problem.least_duration, problem.duration or 0) if extends else problem.duration or 0
    affordable = (_MOST_UPDATES_IN_A_SEARCH if at_least else _MOST_UPDATES) / simulation.work * problem.time_step
    longest = max(least, min(_LONGEST * least, max(affordable, _QUIET * least))) if extends else least
    quiet, time = _QUIET_WITH_STORAGE if any(device.stores for device in problem.devices) else _QUIET, 0.0
    while True:
        simulation.run_until(min(max(_STRETCH * simulation.time, least / 8), longest if time >= least else least))
        time = simulation.time + 1e-4 * problem.time_step
        grew_until = growth.look(time)
        if gives_up():
            return Ending.TOO_SOON
        if time >= longest:
            return Ending.QUIET if time >= max(_QUIET_ENOUGH * grew_until, problem.first_period) else Ending.TOO_SOON
        if time >= max(least, quiet * grew_until, _QUIET_ENOUGH * growth.air_until):
            return Ending.SETTLED
