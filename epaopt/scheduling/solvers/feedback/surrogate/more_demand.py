"""The case with more demand, on the mass balance: how near each tank comes to running empty."""

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.solvers.feedback.surrogate.balance import MassBalance
from epaopt.service.case import Requirement
from epaopt.service.constraint import UPPER, step_bound

_MARGIN = 0.1  # of a tank's depth


class MoreDemand:
    """`real` is the base's run in that case, if it has been made. More is safer."""

    def __init__(self, requirement: Requirement, balance: MassBalance, base: Policy, real: Replay | None) -> None:
        tanks, self._balance = balance.network.tanks, balance.with_more_demand()
        self._bottoms = np.array([tank.minimum for tank in tanks])
        self._is_bound = np.isfinite(step_bound(requirement.constraints, sensors.IS_EMPTY, UPPER, len(tanks)))
        self.margins = _MARGIN * np.array([tank.depth for tank in tanks])
        slacks = self.of(base)
        if real is not None:
            emptied = np.minimum(slacks, -self.margins)
            slacks = np.where(real.empty.any(axis=0), emptied, real.level.min(axis=0) - self._bottoms)
        self.slacks = np.where(self._is_bound, slacks, np.inf)

    def of(self, policy: Policy) -> np.ndarray:
        """By tank: the m that it has left at its lowest, less what it has lacked."""
        if not self._is_bound.any():
            return np.zeros(len(self._bottoms))
        course = self._balance.run(policy).course
        return course.level_range[:, 0].min(axis=0) - self._bottoms - course.lacking
