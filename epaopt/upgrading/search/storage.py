"""What the tanks ask of the pipes, as limits on the change in their inflows at the samples of a run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import DAY
from epaopt.upgrading.search.snapshots import Moment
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
    for at, (tank, level) in enumerate(zip(replay.network.tanks, replay.level.T, strict=True)):
        rise, marks = seconds / tank.area(tank.level_at(0.5)), [(int(level.argmin()), service.lowest_levels[at])]
        marks += [] if service.is_standing else [(len(level) - 1, tank.initial)]
        for step, floor in marks if tank.depth else ():
            time, before = replay.time[step], slice(step + 1)
            was_full = replay.time[before][level[before] > tank.level_at(_NEARLY_FULL)].max(initial=0)
            age = time - replay.time[steps]
            weights = np.where((age >= 0) & (age <= time - was_full), rise * np.exp(-age.clip(0) / _MEMORY), 0.0)
            empty_hours = replay.hours_between(time, time + DAY) @ replay.empty[:, at]
            spare = level[step] - floor - _CLEARANCE - _FALL_WHEN_EMPTY * tank.depth * empty_hours
            yield StorageLimit(at, float(spare), weights)
        filling = rise * (replay.inflow[steps, at] > 0) * DAY / replay.end
        yield StorageLimit(at, most_loss * float(filling @ replay.inflow[steps, at]), filling)
