"""What the tanks ask of the pipes, as limits on the change in their inflows at the samples of a run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.upgrading.search.snapshots import NOT_OF_THE_RUN, Moment
from epaopt.upgrading.trials.trial import Trial

_MEMORY = 1.5 * DAY  # over which a higher level takes back a gain in inflow
_NEARLY_FULL = 0.88  # of the depth, where the controls take it back at once
_CLEARANCE = 0.05  # m
_FALL_WHEN_EMPTY = 0.02  # of the depth, for each hour


@dataclass(frozen=True, eq=False)
class StorageLimit:
    """A tank's level has so much to `spare`. It rises by the `weights`, which are by moment, for each m³/s more."""

    tank: int
    spare: float
    weights: np.ndarray


def storage_limits(trial: Trial, moments: list[Moment], most_loss: float) -> Iterator[StorageLimit]:
    """At its lowest, at an end that it has to reach, and on the share of its filling that it may lose."""
    replay, service = trial.replay, trial.problem.service
    steps, seconds = np.array([one.step for one in moments]), np.array([one.seconds for one in moments])
    nearest = _nearest_moments(replay.time, steps)
    for at, (tank, level) in enumerate(zip(replay.network.tanks, replay.level.T, strict=True)):
        area, marks = tank.area(tank.level_at(0.5)), [(int(level.argmin()), service.lowest_levels[at])]
        marks += [] if service.is_standing else [(len(level) - 1, tank.initial)]
        for step, floor in marks if tank.depth and not service.may_empty[at] else ():
            time, before = replay.time[step], slice(step + 1)
            was_full = replay.time[before][level[before] > tank.level_at(_NEARLY_FULL)].max(initial=0)
            kept = HOUR * replay.hours_between(was_full, time) * np.exp((replay.time - time).clip(max=0) / _MEMORY)
            weights = np.bincount(nearest, kept / area, len(moments))
            empty_hours = replay.hours_between(time, time + DAY) @ replay.empty[:, at]
            spare = level[step] - floor - _CLEARANCE - _FALL_WHEN_EMPTY * tank.depth * empty_hours
            yield StorageLimit(at, float(spare), weights)
        filling = seconds / area * (replay.inflow[steps, at] > 0) * DAY / replay.end
        yield StorageLimit(at, most_loss * float(filling @ replay.inflow[steps, at]), filling)


def _nearest_moments(times: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each of a run's `times`, the position among the moments' `steps` of that which stands for it."""
    of_the_run = np.flatnonzero(steps != NOT_OF_THE_RUN)
    return of_the_run[np.abs(times[:, None] - times[steps[of_the_run]]).argmin(axis=1)]
