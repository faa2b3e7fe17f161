"""A run of the mass balance, from one event to the next as EPANET steps."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import helper, kernel, vectorised

# An action's columns. It sets a switch at its clock time, or while two levels are past theirs within its band.
SWITCH, STATE, KIND, BEGIN, LENGTH, TANK, SIDE, LEVEL, SECOND_TANK, SECOND_SIDE, SECOND_LEVEL, COLUMNS = range(12)
RULE, CLOCK, CONTROL = range(3)  # kinds of action, in the order in which they are taken
_SHORTEST_STEP = 20  # s
_ROUNDING = 1e-4  # m, by which a full tank may miss a control that is set at its top


class Balance(NamedTuple):
    """A *cell* is a stretch of time with one demand. A switch without actions follows the base's `states` in it."""

    cell_seconds: int
    rule_step: int
    period: int
    duration: int
    inflows: np.ndarray  # by cell and tank, where every cause is 0
    slopes: np.ndarray  # by cause and tank
    states: np.ndarray  # by cell and switch
    stations: np.ndarray
    crowds: np.ndarray
    area: np.ndarray
    limits: np.ndarray  # the lowest and the highest level of each tank


@vectorised
def _add_row(sums: np.ndarray, rows: np.ndarray, row: int, factor: float) -> None:
    for column in range(len(sums)):
        sums[column] += factor * rows[row, column]


@helper
def _is_due(actions: np.ndarray, at: int, time: int, period: int) -> bool:
    into = (time - int(actions[at, BEGIN])) % period
    return into == 0 if actions[at, KIND] == CLOCK else into < actions[at, LENGTH]


@helper
def _gap(actions: np.ndarray, at: int, column: int, levels: np.ndarray) -> float:
    """The metres that a level has yet to go before the action's premise on it holds."""
    tank = int(actions[at, column])
    return 0.0 if tank < 0 else actions[at, column + 1] * (actions[at, column + 2] - levels[tank]) - _ROUNDING


@helper
def _acts(actions: np.ndarray, at: int, time: int, period: int, levels: np.ndarray) -> bool:
    is_past = _gap(actions, at, TANK, levels) <= 0 and _gap(actions, at, SECOND_TANK, levels) <= 0
    return is_past and _is_due(actions, at, time, period)


@helper
def _fill_inflows(balance: Balance, cell: int, causes: np.ndarray, inflows: np.ndarray) -> None:
    tanks, switches, first_level = len(inflows), balance.states.shape[1], len(causes) - 2 * len(inflows)
    for term in range(len(balance.crowds)):
        running = 0.0
        for pump in range(balance.stations.shape[1]):
            running += balance.stations[term, pump] * causes[pump]
        causes[switches + term] = running > balance.crowds[term]
    for tank in range(tanks):
        inflows[tank] = balance.inflows[cell, tank]
    for cause in range(len(causes)):
        if cause >= first_level + tanks:
            tank = cause - first_level - tanks
            causes[cause] = causes[first_level + tank] >= balance.limits[1, tank] and inflows[tank] > 0
        if causes[cause]:
            _add_row(inflows, balance.slopes, cause, causes[cause])


@helper
def _seconds_to_act(
    balance: Balance, actions: np.ndarray, at: int, time: int, levels: np.ndarray, inflows: np.ndarray
) -> float:
    """Until an action that would change its switch is taken, or its band begins."""
    until_due = balance.period - (time - int(actions[at, BEGIN])) % balance.period
    if actions[at, KIND] == CLOCK or not _is_due(actions, at, time, balance.period):
        return until_due
    tank = int(actions[at, TANK])
    gap, speed = _gap(actions, at, TANK, levels), actions[at, SIDE] * inflows[tank] / balance.area[tank]
    is_held = levels[tank] == balance.limits[int(actions[at, SIDE] > 0), tank]
    if gap <= 0 or is_held or speed * balance.cell_seconds < gap:
        return math.inf
    grid = balance.rule_step if actions[at, KIND] == RULE else 1
    return math.ceil((time + gap / speed) / grid) * grid - time


@kernel
def run_balance(
    balance: Balance,
    actions: np.ndarray,
    follows: np.ndarray,
    inflows: np.ndarray,
    times: np.ndarray,
    causes: np.ndarray,
) -> int:
    """Fills `times` and `causes` from their first rows on, and gives the steps. The run ends early if they are full."""
    tanks, time = len(inflows), 0
    first_level = causes.shape[1] - 2 * tanks
    for step in range(len(times)):
        times[step], now, cell = time, causes[step], min(time // balance.cell_seconds, len(balance.inflows) - 1)
        levels = now[first_level : first_level + tanks]
        for switch in range(len(follows)):
            now[switch] = balance.states[cell, switch] if follows[switch] else now[switch]
        for at in range(len(actions)):
            if now[int(actions[at, SWITCH])] != actions[at, STATE] and _acts(actions, at, time, balance.period, levels):
                now[int(actions[at, SWITCH])] = actions[at, STATE]
        _fill_inflows(balance, cell, now, inflows)
        if time >= balance.duration or step + 1 == len(times):
            return step + 1
        seconds = float(balance.cell_seconds - time % balance.cell_seconds)
        for at in range(len(actions)):
            if now[int(actions[at, SWITCH])] != actions[at, STATE]:
                wait = _seconds_to_act(balance, actions, at, time, levels, inflows)
                seconds = min(seconds, wait if actions[at, KIND] == CLOCK else max(wait, _SHORTEST_STEP))
        for cause in range(first_level):
            causes[step + 1, cause] = now[cause]
        for tank in range(tanks):
            level = levels[tank] + inflows[tank] * seconds / balance.area[tank]
            causes[step + 1, first_level + tank] = min(max(level, balance.limits[0, tank]), balance.limits[1, tank])
        time += int(seconds)
    return len(times)


@kernel
def fill_effects(
    rest: np.ndarray, slopes: np.ndarray, cells: np.ndarray, causes: np.ndarray, effects: np.ndarray
) -> None:
    """The `rest` in each step's cell, plus its causes times their slopes. BLAS would start threads of its own."""
    for step in range(len(effects)):
        for effect in range(effects.shape[1]):
            effects[step, effect] = rest[cells[step], effect]
        for cause in range(causes.shape[1]):
            if causes[step, cause]:
                _add_row(effects[step], slopes, cause, causes[step, cause])
