"""Where a run's water came from and went to."""

from dataclasses import dataclass

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.replay import EMPTY_MARGIN, Replay
from epaopt.engine.sensors import ROUNDING_SECONDS


@dataclass(frozen=True, eq=False)
class Audit:
    """Volumes are in m³ over the whole run."""

    # By node
    demanded: np.ndarray
    deficit: np.ndarray
    # By reservoir: what leaves it, what enters it, and the highest flows that do. That into it is from the time at
    # which rules first act, for until then a link that they keep closed is open.
    drawn: np.ndarray
    taken_in: np.ndarray
    peak_outflow: np.ndarray
    peak_inflow: np.ndarray
    # By tank: what it ends with, less what it began with
    stored: np.ndarray
    # Lost through emitters and pipes, and over the rims of tanks
    leakage: float
    overflow: float

    @property
    def delivered(self) -> np.ndarray:
        """By node, without what emitters let out."""
        return np.maximum(self.demanded - self.deficit, 0)

    @property
    def supplied(self) -> np.ndarray:
        """By reservoir, net. It is negative for one that takes in more than it gives."""
        return self.drawn - self.taken_in

    @property
    def total_supply(self) -> float:
        return float(np.maximum(self.supplied, 0).sum())

    @property
    def shares(self) -> np.ndarray:
        """Each reservoir's share of all supply."""
        return np.maximum(self.supplied, 0) / (self.total_supply or 1.0)


def audit(replay: Replay) -> Audit:
    seconds, tanks = replay.hours * HOUR, replay.network.tanks
    is_ruled = np.append(replay.time[1:] > replay.network.times.rule_step, True)[: len(seconds)]
    ends = zip(tanks, replay.final_level, strict=True)
    return Audit(
        demanded=_demanded(replay),
        deficit=replay.totals.deficit,
        drawn=seconds @ np.maximum(replay.supply, 0),
        taken_in=seconds @ np.maximum(-replay.supply, 0),
        peak_outflow=replay.supply.max(axis=0, initial=0.0),
        peak_inflow=(-replay.supply[is_ruled]).max(axis=0, initial=0.0),
        stored=np.array([tank.volume(level) - tank.volume(tank.initial) for tank, level in ends]),
        leakage=float(seconds @ replay.leakage),
        overflow=float(imbalances(replay, rounding=0)[1] @ [tank.overflows for tank in tanks]),
    )


def _demanded(replay: Replay) -> np.ndarray:
    network = replay.network
    seconds = replay.hours * HOUR * replay.demand_factor
    patterns = {demand.pattern for demand in network.demands}
    scaled_seconds = {name: seconds @ network.multipliers(name, replay.time) for name in patterns}
    volumes = np.zeros(len(network.node_ids))
    for demand in network.demands:
        volumes[demand.node] += max(demand.base * scaled_seconds[demand.pattern], 0.0)
    return volumes


def imbalances(replay: Replay, rounding: int = ROUNDING_SECONDS) -> tuple[np.ndarray, np.ndarray]:
    """By tank: the water that left it beyond what it held, and that entered it beyond its capacity.

    EPANET lets a tank that is all but empty go on supplying for a whole step. So many seconds of `rounding` in each
    step do not count.
    """
    invented, spilled = np.zeros((2, len(replay.network.tanks)))
    seconds = np.maximum(replay.hours * HOUR - rounding, 0)
    for at, tank in enumerate(replay.network.tanks):
        if tank.depth > EMPTY_MARGIN:
            after = np.interp(replay.level[:, at], tank.levels, tank.volumes) + replay.inflow[:, at] * seconds
            invented[at] = np.maximum(-after, 0).sum()
            spilled[at] = np.maximum(after - tank.volumes[-1], 0).sum()
    return invented, spilled
