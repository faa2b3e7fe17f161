"""Random changes to a plan."""

import math

import numpy as np

from epaopt.base.compiled import helper
from epaopt.base.units import DAY
from epaopt.scheduling.simulate.switching import Switching
from epaopt.search.random import below, uniform

# The kind of move is drawn from 0 to 1, and each kind has the draws from the bound before it up to its own.
_ALTER_MADE_UP_BY_ITSELF = 0.38  # a pump runs more or less, and makes up for it at another time
_ALTER_MADE_UP = 0.58  # another pump does
_ALTER = 0.76  # nothing does
_TRADE_PUMPS = 0.84
_SLIDE_MANY, _SLIDE = 0.89, 0.92  # in the rest, two times trade places
# Likewise for where running time is added or taken away; in the rest, anywhere
_WHOLE_SPELL, _AT_AN_EDGE = 0.12, 0.8
# Plain chances
_OF_SPEED, _SPEED_MADE_UP, _MADE_UP_EXACTLY = 0.5, 0.6, 0.8
_LAST_MOVE = 0.75  # that no further move is joined to this one

_PUMPS_MOVED_ALONG = 4  # on average, where a move takes many


@helper
def _direction(random: np.ndarray) -> int:
    return 1 if uniform(random) < 0.5 else -1


@helper
def _span(random: np.ndarray, longest: int) -> int:
    """A number of slots, mostly small."""
    return int(math.exp(uniform(random) ** 2 * math.log(longest + 1)))


@helper
def _paint(plan: np.ndarray, row: int, first: int, way: int, length: int, level: int) -> int:
    """Set `length` slots from `first` on, forwards or backwards. Gives how many were switched."""
    changed, slots = 0, plan.shape[1]
    for at in range(length):
        slot = (first + way * at) % slots
        changed += 1 if (plan[row, slot] > 0) != (level > 0) else 0
        plan[row, slot] = level
    return changed


@helper
def _alter(plan: np.ndarray, row: int, top: int, on: bool, length: int, near: int, random: np.ndarray) -> int:
    """Give a pump more running time, or less: at the edge of a run, by a whole run or rest, or anywhere."""
    slots, slot = plan.shape[1], near
    way, choice = _direction(random), uniform(random)
    if choice < _AT_AN_EDGE:
        for _ in range(slots):
            slot = (slot + way) % slots
            if (plan[row, slot] > 0) != on and (plan[row, (slot - way) % slots] > 0) == on:
                if choice < _WHOLE_SPELL:
                    length = 1
                    while (plan[row, (slot + way * length) % slots] > 0) != on:
                        length += 1
                return _paint(plan, row, slot, way, length, plan[row, (slot - way) % slots])
    for _ in range(4):
        if (plan[row, slot] > 0) == on:
            slot = below(random, slots)
    return _paint(plan, row, slot, way, length, (top - below(random, top)) if on else 0)


@helper
def _change_speed(plan: np.ndarray, row: int, top: int, first: int, length: int, change: int) -> None:
    for at in range(min(length, plan.shape[1])):
        slot = (first + at) % plan.shape[1]
        plan[row, slot] = min(max(plan[row, slot] + change, 1), top) if plan[row, slot] else 0


@helper
def _exchange(plan: np.ndarray, row: int, other: int, first: int, second: int, length: int) -> None:
    slots = plan.shape[1]
    for at in range(length):
        here, there = (first + at) % slots, (second + at) % slots
        plan[row, here], plan[other, there] = plan[other, there], plan[row, here]


@helper
def mutate(plan: np.ndarray, limits: Switching, random: np.ndarray) -> None:
    """One move or a few. Most keep the hours of pumping, since the tanks must end as full as before."""
    rows, slots = plan.shape
    day = max(1, min(slots, DAY // limits.slot))
    near = below(random, slots)
    while True:
        row, other, choice = below(random, rows), below(random, rows), uniform(random)
        length, elsewhere = _span(random, max(1, day // 4)), near + below(random, day) - day // 2
        if limits.top[row] > 1 and uniform(random) < _OF_SPEED:
            change = _span(random, limits.top[row] // 2) * (_direction(random))
            _change_speed(plan, row, limits.top[row], near, _span(random, 2 * day), change)
            if choice < _SPEED_MADE_UP:
                _change_speed(plan, other, limits.top[other], elsewhere, _span(random, 2 * day), -change)
        elif choice < _ALTER:
            on = _direction(random) > 0
            changed = _alter(plan, row, limits.top[row], on, length, near, random)
            if choice < _ALTER_MADE_UP:
                length = max(changed, 1) if uniform(random) < _MADE_UP_EXACTLY else _span(random, max(1, day // 4))
                row = row if choice < _ALTER_MADE_UP_BY_ITSELF else other
                _alter(plan, row, limits.top[row], not on, length, elsewhere % slots, random)
        elif choice < _TRADE_PUMPS:  # two pumps trade places for a while
            _exchange(
                plan, row, other if limits.top[other] == limits.top[row] else row, near, near, 1 + below(random, day)
            )
        elif choice < _SLIDE:  # a stretch of time slides along, for one pump or for many
            width, way = 1 + below(random, day // 2 + 1), _direction(random)
            for pump in range(rows):
                if pump == row or (choice < _SLIDE_MANY and uniform(random) * rows < _PUMPS_MOVED_ALONG):
                    for at in range(width):
                        _exchange(plan, pump, pump, near + way * at, near + way * (at + length), 1)
        else:  # two times trade places
            for pump in range(rows):
                if pump == row or uniform(random) * rows < _PUMPS_MOVED_ALONG:
                    _exchange(plan, pump, pump, near, elsewhere, length)
        if uniform(random) < _LAST_MOVE:
            return
        near = (near + below(random, day) - day // 2) % slots
