"""Which cuts and loads are likely to be the worst for a design, going by a like one that was tried in all."""

import numpy as np

from epaopt.upgrading.trials.run import Run
from epaopt.upgrading.trials.trial import Trial

_CUTS_FOR_A_DISTRICT, _LOADS = 2, 8
_AMPLE = 5.0  # m to spare, with which a district needs no cut of its own


class Screen:
    def __init__(self, known: Trial) -> None:
        self.loads = sorted(
            one.load for one in sorted(known.loads, key=lambda one: (not one.violations, one.spare))[:_LOADS]
        )
        if cuts := known.cuts:
            problem, network = known.problem, cuts.model.network
            districts = problem.service.spread(problem.districts, network, -1)
            of_junctions = districts[network.junctions]
            numbers = np.unique(of_junctions)
            of_districts = [cuts.spare[:, network.junctions[of_junctions == one]].min(axis=1) for one in numbers]
            self._starts, self._levels = cuts.starts, cuts.first_levels
            self._for_tanks, self._for_districts = cuts.spare[:, network.tank_nodes], np.transpose(of_districts)
            self._tanks_in = districts[network.tank_nodes, None] == numbers

    def cut_starts(self, run: Run) -> np.ndarray:
        """What is spare moves with the levels from which a cut begins."""
        replay = run.replay
        levels = np.reshape(
            [np.interp(self._starts, replay.time, one) for one in replay.level.T], self._levels.T.shape
        ).T
        rise = levels - self._levels
        for_districts = self._for_districts + rise @ self._tanks_in / self._tanks_in.sum(axis=0).clip(1)
        tight = for_districts.min(axis=0) < max(_AMPLE, for_districts.min() + _AMPLE)
        worst = for_districts[:, tight].argsort(axis=0)[:_CUTS_FOR_A_DISTRICT]
        return self._starts[np.union1d(worst, (self._for_tanks + rise).argmin(axis=0))]
