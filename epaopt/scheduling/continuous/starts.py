"""Starts of pumps that EPANET does not solve.

It starts a pump from no flow. On a curve that is flat there and then steep, its first trial overshoots by far, and each
further one gains little. A large pump can use up all the trials so, most of all beside another, and the run halts.
A small one may still be past its runout when the network as a whole counts as balanced.
"""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.curves import exponent
from epaopt.scheduling.continuous.trace import Trace
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.zones import pressure_zones

_STEEP = 2.2  # the exponent of a head curve
_SHORT_SLOT = 900  # s; a run is not put off by more for a mere risk
_SHUNNED = HOUR  # on each side of a start that fails by itself


def starts_of(plan: np.ndarray) -> np.ndarray:
    return (plan > 0) & (np.roll(plan, 1, axis=-1) == 0)


@dataclass(frozen=True, eq=False)
class RiskyStarts:
    """What runs have shown. `rivals` do not start in one slot, and no pump starts where it has `failed`.

    Nor does one start where EPANET took fewer `trials` in the last run than it `needs`.
    """

    slot: int
    steepness: np.ndarray
    side_by_side: np.ndarray
    rivals: np.ndarray
    failed: np.ndarray
    needs: np.ndarray
    trials: np.ndarray

    @staticmethod
    def of(problem: Problem) -> "RiskyStarts":
        network = problem.stripped.network
        pumps = [network.pumps[at] for at in problem.pumps]
        steepness = np.array([exponent(pump.head_curve) for pump in pumps])
        zones = pressure_zones(network)[network.ends[[pump.link for pump in pumps]]]
        side_by_side = (zones[:, None] == zones).all(axis=2) & ~np.eye(len(pumps), dtype=bool)
        is_steep = (steepness > _STEEP) & (problem.slot <= _SHORT_SLOT)
        rivals = side_by_side & is_steep & is_steep[:, None]
        nowhere = np.zeros(problem.shape, bool)
        return RiskyStarts(problem.slot, steepness, side_by_side, rivals, nowhere, np.zeros(len(pumps)), np.zeros(problem.slots))

    def after(self, plan: np.ndarray, trace: Trace) -> "RiskyStarts":
        """With what this run shows. Where a step does not balance, the steepest pump that starts gets the blame."""
        rivals, failed, reach = self.rivals.copy(), self.failed.copy(), max(_SHUNNED // self.slot, 1)
        starts, times = starts_of(plan), np.arange(plan.shape[1]) * self.slot
        for slot in np.flatnonzero(np.isin(times, trace.unbalanced) & starts.any(axis=0)).tolist():
            row = int(np.argmax(self.steepness * starts[:, slot]))
            others = starts[:, slot] & self.side_by_side[row]
            rivals[row, others] = rivals[others, row] = True
            failed[row, max(slot - reach + 1, 1) : slot + reach] |= not others.any()
        times[0] = trace.time[-1] if trace.run.spec.repeats else 0  # the next day's first start is in the run too
        steps = trace.steps_at(times)
        trials = trace.trials[steps] * (trace.time[steps] == times)
        trials[0] = trials[0] if trace.run.spec.repeats else trials.max() + 2  # a first solution does not start from no flow
        overshoots = starts & trace.is_overrun[steps].T & (self.steepness > _STEEP)[:, None]
        needs = np.maximum(self.needs, (overshoots * (trials + 2)).max(axis=1))
        return replace(self, rivals=rivals, failed=failed, needs=needs, trials=trials)

    def _barred_by(self, plan: np.ndarray, rivals: np.ndarray, rows: slice | int) -> np.ndarray:
        barred = self.failed[rows] | np.greater.outer(self.needs[rows], self.trials)
        return barred | (rivals.astype(np.float32) @ starts_of(plan) > 0)

    def barred(self, plan: np.ndarray) -> np.ndarray:
        """By row and slot: whether a start must not move there."""
        return self._barred_by(plan, self.rivals, slice(None))

    def avoided(self, plan: np.ndarray) -> np.ndarray:
        """Each run with a risky start is moved to the nearest safe one. Of two rivals, the later row gives way."""
        plan, slots = plan.copy(), plan.shape[1]
        for row in np.flatnonzero(self.rivals.any(axis=1) | self.failed.any(axis=1) | (self.needs > 0)).tolist():
            barred = self._barred_by(plan[:row], self.rivals[row, :row], row)
            safe = np.flatnonzero(~barred)
            for slot in np.flatnonzero(barred & starts_of(plan[row])).tolist() if len(safe) else ():
                run = (slot + np.arange(np.argmin(np.roll(plan[row], -slot) > 0))) % slots
                entries, plan[row, run] = plan[row, run], 0
                nearest = safe[np.abs(safe - slot - 0.1).argmin()]
                plan[row, (run + nearest - slot) % slots] = entries
        return plan
