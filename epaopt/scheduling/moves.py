"""Random changes to a plan, and the limits on switching. A plan is a ring: its end joins its beginning."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.compiled import helper, kernel
from epaopt.scheduling.problem import Problem
from epaopt.scheduling.triggers import TOP, todays_triggers
from epaopt.search.random import below, uniform
from epaopt.units import DAY

UNLIMITED = 2**40


class Switching(NamedTuple):
    """Limits on switching, with times in seconds."""

    slot: int
    horizon: int
    max_starts: int
    max_switches: int
    min_on: int
    min_off: int
    by_level: bool
    top: np.ndarray  # each pump's highest entry
    barred: np.ndarray  # rows of a pump's row, and the first slot of an outage and the one after it


def switching_of(problem: Problem) -> Switching:
    runs = problem.rules.runs
    starts, switches = (UNLIMITED if n is None else min(n, UNLIMITED) for n in (runs.max_starts, runs.max_switches))
    min_on, min_off = (min(seconds, problem.horizon) for seconds in (runs.min_on, runs.min_off))
    barred = [
        (runs.pumps.index(p), a // problem.slot, min(-(-z // problem.slot), problem.slots)) for p, a, z in runs.outages
    ]
    return Switching(
        problem.slot, problem.horizon, starts, switches, min_on, min_off, bool(problem.triggers), problem.top,
        np.array(barred, np.int64).reshape(-1, 3),
    )  # fmt: skip


@kernel
def count_switching(plan: np.ndarray, limits: Switching) -> tuple[int, int]:
    """The number of starts, and by how many changes the plan is over its limits."""
    total, switches, over = 0, 0, 0
    for outage in range(len(limits.barred)):
        for slot in range(limits.barred[outage, 1], limits.barred[outage, 2]):
            over += 1 if plan[limits.barred[outage, 0], slot] else 0
    for row in range(0 if limits.by_level else len(plan)):
        was_on = plan[row, plan.shape[1] - 1] > 0
        day, starts, first, last = 0, 0, -1, -1
        for slot in range(plan.shape[1]):
            if (plan[row, slot] > 0) == was_on:
                continue
            time = slot * limits.slot
            if last >= 0 and time - last < (limits.min_on if was_on else limits.min_off):
                over += 1
            first, last, was_on = first if first >= 0 else time, time, not was_on
            switches += 1 if slot else 0
            if was_on:
                starts = starts + 1 if time // DAY == day else 1
                day, total = time // DAY, total + 1
                over += 1 if starts > limits.max_starts else 0
        if last >= 0 and limits.horizon - last + first < (limits.min_on if was_on else limits.min_off):
            over += 1
    return total, over + max(0, switches - limits.max_switches)


def within_limits(plan: np.ndarray, limits: Switching) -> np.ndarray:
    """The plan with its shortest runs and rests merged into their neighbours until it keeps the limits."""
    plan, free = plan.copy(), np.ones(plan.shape, np.uint8)
    for row, first, end in limits.barred:
        free[row, first:end] = 0
    plan, limits = plan * free, limits._replace(barred=limits.barred[:0])
    while count_switching(plan, limits)[1]:
        alone = limits._replace(max_switches=UNLIMITED)
        rows = [row for row in range(len(plan)) if count_switching(plan[row : row + 1], alone)[1]]
        spells = []
        for row in rows[:1] or range(len(plan)):
            edges = np.flatnonzero((plan[row] > 0) != np.roll(plan[row] > 0, 1))
            lengths = (np.roll(edges, -1) - edges) % plan.shape[1]
            spells += [(length, row, edge) for edge, length in zip(edges, lengths, strict=True)]
        length, row, edge = min(spells)
        spell = np.arange(edge, edge + length) % plan.shape[1]
        if free[row, spell].all():
            plan[row, spell] = plan[row, edge - 1]
        else:  # a rest that an outage forces takes over the run after it
            after = np.roll(np.arange(plan.shape[1]), -(edge + length))
            plan[row, after[: np.argmin(plan[row, after] > 0)]] = 0
    return plan


def todays_plan(problem: Problem) -> np.ndarray:
    """Today's running times, rounded to whole slots so that each pump keeps its total."""
    if problem.triggers:
        return todays_triggers(problem.triggers, problem.unchanged, problem.pumps)
    replay = problem.unchanged.replay()
    edges = np.minimum(np.arange(problem.slots + 1) * problem.slot, problem.horizon)
    plan = np.zeros((len(problem.pumps), problem.slots), np.uint8)
    for row, pump in enumerate(problem.pumps if len(replay.time) else ()):
        seconds = np.cumsum(np.diff(replay.time, prepend=0) * np.roll(replay.on[:, pump], 1))
        plan[row] = problem.top[row] * (
            np.diff(np.floor(np.interp(edges, replay.time, seconds) / problem.slot + 0.5)) > 0
        )
    return within_limits(plan, switching_of(problem))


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
    slots, way, choice = plan.shape[1], 1 if uniform(random) < 0.5 else -1, uniform(random)
    slot = near
    if choice < 0.8:
        for _ in range(slots):
            slot = (slot + way) % slots
            if (plan[row, slot] > 0) != on and (plan[row, (slot - way) % slots] > 0) == on:
                if choice < 0.12:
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
def _move_runs(plan: np.ndarray, limits: Switching, random: np.ndarray) -> None:
    """One move or a few. Most keep the hours of pumping, since the tanks must end as full as before."""
    rows, slots = plan.shape
    day = max(1, min(slots, DAY // limits.slot))
    near = below(random, slots)
    while True:
        row, other, choice = below(random, rows), below(random, rows), uniform(random)
        length, elsewhere = _span(random, max(1, day // 4)), near + below(random, day) - day // 2
        if limits.top[row] > 1 and uniform(random) < 0.5:
            change = _span(random, limits.top[row] // 2) * (1 if uniform(random) < 0.5 else -1)
            _change_speed(plan, row, limits.top[row], near, _span(random, 2 * day), change)
            if choice < 0.6:
                _change_speed(plan, other, limits.top[other], elsewhere, _span(random, 2 * day), -change)
        elif choice < 0.76:
            on = uniform(random) < 0.5
            changed = _alter(plan, row, limits.top[row], on, length, near, random)
            if choice < 0.58:
                length = max(changed, 1) if uniform(random) < 0.8 else _span(random, max(1, day // 4))
                row = row if choice < 0.38 else other
                _alter(plan, row, limits.top[row], not on, length, elsewhere % slots, random)
        elif choice < 0.84:  # two pumps trade places for a while
            _exchange(
                plan, row, other if limits.top[other] == limits.top[row] else row, near, near, 1 + below(random, day)
            )
        elif choice < 0.92:  # a stretch of time slides along, for one pump or for many
            width, way = 1 + below(random, day // 2 + 1), 1 if uniform(random) < 0.5 else -1
            for pump in range(rows):
                if pump == row or (choice < 0.89 and uniform(random) * rows < 4):
                    for at in range(width):
                        _exchange(plan, pump, pump, near + way * at, near + way * (at + length), 1)
        else:  # two times trade places
            for pump in range(rows):
                if pump == row or uniform(random) * rows < 4:
                    _exchange(plan, pump, pump, near, elsewhere, length)
        if uniform(random) < 0.75:
            return
        near = (near + below(random, day) - day // 2) % slots


@helper
def _move_triggers(plan: np.ndarray, random: np.ndarray) -> None:
    """A start level moves, or a stop level, or both; often again for the same pump or its neighbour."""
    rows, bands = len(plan), plan.shape[1] // 2
    row = below(random, rows)
    while True:
        column, choice = 2 * below(random, bands), uniform(random)
        change = int(math.exp(uniform(random) * math.log(TOP))) * (1 if uniform(random) < 0.5 else -1)
        start, stop = plan[row, column] + change * (choice < 0.65), plan[row, column + 1] + change * (choice > 0.35)
        start = min(start, stop - 2) if choice >= 0.65 else start
        plan[row, column] = start = min(max(start, 0), TOP - 2)
        plan[row, column + 1] = min(max(stop, start + 2), TOP)
        if uniform(random) < 0.05:
            plan[row, 2 * bands] = 1 - plan[row, 2 * bands]
        if uniform(random) < 0.55:
            return
        row = (row + below(random, 3) - 1) % rows if uniform(random) < 0.75 else below(random, rows)


@helper
def mutate(plan: np.ndarray, limits: Switching, random: np.ndarray) -> None:
    if limits.by_level:
        _move_triggers(plan, random)
    else:
        _move_runs(plan, limits, random)
