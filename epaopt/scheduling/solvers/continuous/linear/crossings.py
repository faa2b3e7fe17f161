"""A control that acts on a tank's level acts sooner or later as the level changes."""

import numpy as np

from epaopt.base.units import HOUR
from epaopt.scheduling.solvers.continuous.linear.step_program import StepProgram
from epaopt.scheduling.solvers.continuous.measuring.reactions import LONGEST_DELAY

_MOST_HASTE = 0.1  # of the longest delay, by which a control that barely acts is made to act sooner


class Delays:
    """Each crossing has a column of the hours by which its controls act later."""

    def __init__(self, frame: StepProgram) -> None:
        self._frame, crossings = frame, frame.slopes.crossings
        self._tank = np.array([crossing.tank for crossing in crossings], np.int64)
        self._rise = HOUR * np.array([crossing.rise for crossing in crossings])
        self._time = frame.margins.finest.time[[crossing.step for crossing in crossings]]
        earliest = np.minimum(self._time, LONGEST_DELAY) / HOUR
        spare = frame.slopes.overshoots() - frame.aim.threshold_clearance[self._tank] / 2
        latest = np.clip(spare / np.abs(self._rise), -earliest * _MOST_HASTE, LONGEST_DELAY / HOUR)
        instant = np.array([self._time, self._time + 0.5])
        self._columns = frame.add_causes(frame.slopes.of_crossings(), instant, HOUR, 0.0, -earliest, latest)

    def add_rows(self) -> None:
        """The tank is at the threshold when the control acts."""
        frame = self._frame
        for side in (1, -1):
            rows = frame.soft_rows(np.zeros(len(self._tank)), 0, frame.untrue_prices[self._tank])
            frame.put_level(rows, self._time, self._tank, side)
            frame.program.put(rows, self._columns, side * self._rise)
