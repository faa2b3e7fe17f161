"""Starts of pumps that EPANET does not solve.

It starts a pump from no flow. On a curve that is flat there and then steep, its first trial overshoots by far, and each
further one gains little. A large pump can use up all the trials so, most of all beside another, and the run halts.
A small one may still be past its runout when the network as a whole counts as balanced.
"""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine.curves import exponent
from epaopt.engine.zones import pressure_zones
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.switching import starts_of
from epaopt.scheduling.solvers.continuous.measuring.trace import Trace

_STEEP = 2.2  # the exponent of a head curve
_SHORT_SLOT = 900  # s; a run is not put off by more for a mere risk
_MORE_TRIALS = 3
_SHUNNED = HOUR  # on each side of a start that fails by itself


@dataclass(frozen=True, eq=False)
class RiskyStarts:
    """What runs have shown. `rivals` do not start in one slot, and no pump starts where it has `failed`.

    A pump that has overshot `needs` more trials, so a failed start goes where the last run took that many `trials`.
    Its other starts stay, and so do those beside them, which make EPANET take its trials.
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
        steepness = np.array(
            [*(exponent(network.pumps[at].head_curve) for at in problem.pumps), *[1.0] * len(problem.valves)]
        )
        zones = pressure_zones(network)[network.ends[[network.link_at[link] for link in problem.row_ids]]]
        side_by_side = (zones[:, None] == zones).all(axis=2) & ~np.eye(len(zones), dtype=bool)
        is_steep = (steepness > _STEEP) & (problem.slot <= _SHORT_SLOT)
        rivals = side_by_side & is_steep & is_steep[:, None]
        nowhere = np.zeros(problem.shape, bool)
        return RiskyStarts(
            problem.slot, steepness, side_by_side, rivals, nowhere, np.zeros(len(zones)), np.zeros(problem.slots)
        )

    def after_failure(self, plan: np.ndarray, time: int) -> "RiskyStarts":
        """The steepest pump that starts at this time, or at this time of day, gets the blame."""
        slot, rest = divmod(int(time), self.slot)
        slot, reach = slot % plan.shape[1], max(_SHUNNED // self.slot, 1)
        if rest or not (starting := starts_of(plan)[:, slot]).any():
            return self
        rivals, failed, row = self.rivals.copy(), self.failed.copy(), int(np.argmax(self.steepness * starting))
        others = starting & self.side_by_side[row]
        if not others.any():
            others = starting & (np.arange(len(starting)) != row)
        rivals[row, others] = rivals[others, row] = True
        failed[row, max(slot - reach + 1, 0) : slot + reach] |= not others.any()
        return replace(self, rivals=rivals, failed=failed)

    def after(self, plan: np.ndarray, trace: Trace) -> "RiskyStarts":
        """With what this run shows."""
        risky = self
        for time in trace.unbalanced.tolist():
            risky = risky.after_failure(plan, time)
        starts, times = starts_of(plan), np.arange(plan.shape[1]) * self.slot
        times[0] = (
            trace.time[-1] if trace.run.spec.timing.repeats else 0
        )  # the next day's first start is in the run too
        steps = trace.steps_at(times)
        trials = trace.trials[steps] * (trace.time[steps] == times)
        trials[0] = (
            trials[0] if trace.run.spec.timing.repeats else np.iinfo(np.int32).max
        )  # a first solution does not start from no flow
        overshoots = starts & trace.is_overrun[steps].T & (self.steepness > _STEEP)[:, None]
        needs = np.maximum(self.needs, (overshoots * (trials + _MORE_TRIALS)).max(axis=1))
        return replace(risky, failed=risky.failed | overshoots, needs=needs, trials=trials)

    def barred(self, plan: np.ndarray) -> np.ndarray:
        """By row and slot: whether a start must not move there."""
        starts, is_touchy = starts_of(plan), self.needs > 0
        company = starts & starts[is_touchy].any(axis=0) & (self.steepness > _STEEP)[:, None]
        stays = is_touchy[:, None] | np.roll(company, 1, axis=1) | np.roll(company, -1, axis=1)
        return self.failed | stays | (self.rivals.astype(np.float32) @ starts > 0)

    def avoided(self, plan: np.ndarray) -> np.ndarray:
        """Each run with a risky start is moved to the nearest safe one. Of two rivals, the later row gives way."""
        plan, slots = plan.copy(), plan.shape[1]
        for row in np.flatnonzero(self.rivals.any(axis=1) | self.failed.any(axis=1)).tolist():
            is_risky = self.failed[row] | starts_of(plan[:row][self.rivals[row, :row]]).any(axis=0)
            trials = np.where(is_risky, -1, self.trials)
            safe = np.flatnonzero(trials >= min(self.needs[row], trials.max()))
            for slot in np.flatnonzero(is_risky & starts_of(plan[row])).tolist():
                run = (slot + np.arange(np.argmin(np.roll(plan[row], -slot) > 0))) % slots
                entries, plan[row, run] = plan[row, run], 0
                nearest = safe[np.abs(safe - slot - 0.1).argmin()]
                plan[row, (run + nearest - slot) % slots] = entries
        return plan
