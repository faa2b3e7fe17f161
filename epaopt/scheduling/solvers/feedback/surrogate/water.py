"""What stands in for the water's quality on the mass balance, which cannot carry it.

A tank's *turnover* sets its age. Its *swing*, from its highest level to its lowest, sets how far its water reaches. The
sources' *shares* set a blend. Each may move as far from the base's as the base's real quality suggests.
"""

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.engine import sensors
from epaopt.engine.replay import EMPTY_MARGIN, Replay
from epaopt.scheduling.solvers.feedback.surrogate.balance import Trial
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Terms
from epaopt.service.audit import audit
from epaopt.service.constraint import of_form
from epaopt.service.quality import QualityBound

# The greatest margins on the logarithm of a turnover, on a swing as a share of the depth, and on a source's share
_MARGINS = (0.05, 0.03, 0.01)
_TIGHTENING = 0.5  # of the way back to today's, for a measure that is to blame
_VENTURE = 3.0  # margins, by which one that holds may go further from today's
_LEAST_RISE = 0.01  # m


class WaterMeasures:
    """About a base's `run` that has its quality; without one, none binds. More of each is safer."""

    def __init__(self, terms: Terms, run: Replay | None) -> None:
        problem = terms.problem
        network, today = problem.today.network, problem.todays_run
        self._depths = np.array([max(tank.depth, EMPTY_MARGIN) for tank in network.tanks])
        self._todays_shares, tanks = terms.todays_shares, len(network.tanks)
        self.margins = np.repeat(_MARGINS, [tanks, tanks, len(network.reservoirs)])
        self.slacks = np.full(len(self.margins), np.inf)
        turnover, swing, share = np.split(self.slacks, [tanks, 2 * tanks])
        for bound in of_form(problem.for_the_water.constraints, QualityBound) if run and run.quality else ():
            assert run is not None
            if bound.quantity == sensors.AGE:
                turnover[:], swing[:] = _turnover_slacks(bound, run), self._swing_slacks(bound, run, today)
            elif len(share) > 1:
                moved = np.abs(audit(run).shares - self._todays_shares)
                np.minimum(share, -_TIGHTENING * moved if bound.severity(run) else _VENTURE * _MARGINS[2], out=share)
        self._binds = bool(np.isfinite(self.slacks).any())

    def _swing_slacks(self, bound: QualityBound, run: Replay, today: Replay) -> np.ndarray:
        """Only a tank whose water is too old for some customer matters."""
        assert run.quality is not None
        customers, ages = run.network.customers, run.quality.age.whole.high
        limits, of_tanks = bound.bound[customers], ages[run.network.tank_nodes]
        beyond_today = (_swings(run) - _swings(today)) / self._depths
        is_to_blame = (of_tanks > limits[ages[customers] > limits].min(initial=np.inf)) & (beyond_today > 0)
        free = np.where(of_tanks > limits.min(initial=np.inf), (-beyond_today).clip(0) + _VENTURE * _MARGINS[1], np.inf)
        return np.where(is_to_blame, -_TIGHTENING * beyond_today, free)

    def of(self, trial: Trial) -> np.ndarray:
        if not self._binds:
            return np.zeros(len(self.margins))
        course = trial.course
        lowest, highest = course.level_range[1]
        supplied = course.supplied.clip(0)
        moved = np.abs(supplied / (supplied.sum() or 1.0) - self._todays_shares)
        return np.concatenate([np.log(course.rises + _LEAST_RISE), (lowest - highest) / self._depths, -moved])


def _turnover_slacks(bound: QualityBound, run: Replay) -> np.ndarray:
    """Age goes as one over the turnover. A limit that the run is too short to reach sets none."""
    assert run.quality is not None
    tanks, hours = run.network.tank_nodes, run.end / HOUR
    limits, ages = bound.bound[tanks], run.quality.age.whole.high[tanks].clip(1.0)
    return np.where(limits < run.quality.age.tanks[0] + hours, np.log(limits / ages), np.inf)


def _swings(run: Replay) -> np.ndarray:
    return np.ptp(run.level[run.time > DAY], axis=0)
