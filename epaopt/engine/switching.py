"""Limits on switching, kept track of while a run goes on: for pumps that levels switch, at times not known before."""

import numpy as np

from epaopt.base.compiled import helper
from epaopt.base.units import DAY

MAX_STARTS, MAX_SWITCHES, MIN_ON, MIN_OFF = range(4)
# A tally has these for each pump. It starts as zeros.
IS_ON, _WAS_ON, _FIRST_CHANGE, _LAST_CHANGE, _STARTS_TODAY, _STARTS, _OVER, TALLY = range(8)


@helper
def note_state(limits: np.ndarray, tally: np.ndarray, row: int, on: bool, time: int) -> None:
    at = row * TALLY
    if time == 0:  # taken as a start, until the end shows that the pump runs on through it
        tally[at + IS_ON] = tally[at + _WAS_ON] = tally[at + _STARTS_TODAY] = tally[at + _STARTS] = 1.0 if on else 0.0
    elif on != (tally[at + IS_ON] > 0):
        last = tally[at + _LAST_CHANGE]
        if last and time - last < limits[MIN_OFF if on else MIN_ON]:
            tally[at + _OVER] += 1
        if time // DAY != last // DAY:
            tally[at + _OVER] += max(0.0, tally[at + _STARTS_TODAY] - limits[MAX_STARTS])
            tally[at + _STARTS_TODAY] = 0.0
        tally[at + _STARTS_TODAY] += on
        tally[at + _STARTS] += on
        tally[at + IS_ON], tally[at + _LAST_CHANGE] = 1.0 if on else 0.0, time
        tally[at + _FIRST_CHANGE] = tally[at + _FIRST_CHANGE] or time


@helper
def close_tally(limits: np.ndarray, tally: np.ndarray, horizon: int) -> tuple[float, float]:
    """The starts, and by how many changes the run is over its limits."""
    starts, switches, over = 0.0, 0.0, 0.0
    for at in range(0, len(tally), TALLY):
        is_on, was_on = tally[at + IS_ON], tally[at + _WAS_ON]
        through, first, last = is_on * was_on, tally[at + _FIRST_CHANGE], horizon - tally[at + _LAST_CHANGE]
        starts += tally[at + _STARTS] - through
        switches += 2 * tally[at + _STARTS] - was_on - is_on
        today = tally[at + _STARTS_TODAY] - (through if horizon - last < DAY else 0.0)
        over += tally[at + _OVER] + max(0.0, today - limits[MAX_STARTS])
        if first:
            joined = is_on == was_on
            over += first + joined * last < limits[MIN_ON if was_on else MIN_OFF]
            over += not joined and last < limits[MIN_ON if is_on else MIN_OFF]
    return starts, over + max(0.0, switches - limits[MAX_SWITCHES])
