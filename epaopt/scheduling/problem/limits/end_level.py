"""The level at which each tank ends a horizon, and how the default one gives way.

A standing policy has none unless it is asked for, since the long run takes its place.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.network import Network
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.service.case import Requirement
from epaopt.service.constraint import LOWER, Constraint, EndBound, Origin, of_form

_TOLERANCE, _TOLERANCE_SHARE = 0.05, 0.02  # m, or this share of the depth if that is less
_SHARED_TOLERANCE = 0.04  # of the depth
_FULLEST_CYCLE = 0.9  # of the depth: a plan that repeats need not be full when the run's day ends


@dataclass(frozen=True, eq=False, kw_only=True)
class _AtTheEnd(EndBound):
    name: str = "end_level"
    option: str = "--end-level"
    side: int = LOWER
    remedy: str = "That takes more pumping, or a looser --end-level"


@dataclass(frozen=True, eq=False, kw_only=True)
class EndLevels(_AtTheEnd):
    """Today the tanks end at `todays`. The bound lies a `tolerance` under the `levels`, for others to make up."""

    quantity: int = sensors.LEVEL
    sentence: str = "Tank {element} ends at {value} at {time}, {excess} under the {bound} that it must reach"
    todays: np.ndarray
    tolerance: np.ndarray | float = 0.0

    @property
    def levels(self) -> np.ndarray:
        return self.bound + self.tolerance


class EndLevel(Limit):
    rank = 30

    def read(self, options: ScheduleOptions) -> None:
        self._word, self._is_given = options.end_level, "end_level" in options.model_fields_set
        self._start = np.array(options._aims or [tank.initial for tank in self.network.tanks])

    def constraints(self, scope: Scope) -> Iterator[Constraint]:
        runs = [run for run in scope.today.all_runs if run.network.times.duration == scope.duration]
        todays = np.min([run.final_level for run in runs], axis=0)
        if self._is_given:
            if not scope.is_long and self._word != "free":
                yield EndLevels(bound=self._start if self._word == "start" else todays, todays=todays)
        elif scope.is_cycle:
            fullest = [tank.level_at(_FULLEST_CYCLE) for tank in self.network.tanks]
            yield EndLevels(origin=Origin.DEFAULT, bound=np.minimum(self._start, fullest), todays=todays)
        elif not scope.is_standing:
            yield EndLevels(origin=Origin.DEFAULT, bound=self._start, todays=todays)


def end_levels_of(requirement: Requirement) -> EndLevels | None:
    return next(iter(of_form(requirement.constraints, EndLevels)), None)


def default_end_of(requirement: Requirement) -> EndLevels | None:
    """Only levels that the user has not given may give way."""
    end = end_levels_of(requirement)
    return end if end and end.origin == Origin.DEFAULT else None


def _replacing(requirement: Requirement, old: EndLevels, *new: Constraint) -> Requirement:
    parts = (new if constraint is old else (constraint,) for constraint in requirement.constraints)
    return replace(requirement, constraints=tuple(constraint for part in parts for constraint in part))


def as_low_as_today(requirement: Requirement, tanks: np.ndarray | bool = True) -> Requirement:
    """These tanks may end where they do today, unless the user has said where."""
    if (end := default_end_of(requirement)) is None:
        return requirement
    return _replacing(
        requirement, end, replace(end, bound=np.where(tanks, np.minimum(end.bound, end.todays), end.bound))
    )


def near_enough(requirement: Requirement, network: Network, tanks: np.ndarray) -> Requirement:
    """These tanks share a fixed amount of water, so none can end higher unless another ends lower."""
    if (end := default_end_of(requirement)) is None:
        return requirement
    depths = np.array([tank.depth for tank in network.tanks])
    return _replacing(requirement, end, replace(end, bound=end.bound - _SHARED_TOLERANCE * depths * tanks))


def with_tolerance(requirement: Requirement, network: Network) -> Requirement:
    """Among many tanks some cannot be steered to the centimetre, so one may end a little lower if others make up."""
    if (end := default_end_of(requirement)) is None:
        return requirement
    tanks = network.tanks
    tolerance = np.minimum(_TOLERANCE, [_TOLERANCE_SHARE * tank.depth for tank in tanks])
    together = _AtTheEnd(
        origin=Origin.DEFAULT,
        quantity=sensors.VOLUME,
        bound=np.array([sum(tank.volume(level) for tank, level in zip(tanks, end.bound, strict=True))]),
        weights=np.ones((1, len(tanks))),
        labels=(None,),
        per_metre=sum(tank.area(tank.initial) for tank in tanks if tank.depth),
        sentence="The tanks together end {excess} under the levels that they must reach",
    )
    return _replacing(requirement, end, together, replace(end, bound=end.bound - tolerance, tolerance=tolerance))
