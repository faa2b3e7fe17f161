"""Between a plan's slots and the shares of blocks for which its pumps run."""

import math
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.scheduling.evaluation.switching import UNLIMITED, Switching, count_switching, within_limits
from epaopt.scheduling.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Blocks:
    """`first` has each block's first slot, and then the number of slots. `times` are the same in seconds."""

    first: np.ndarray
    times: np.ndarray

    @staticmethod
    def of(problem: Problem) -> "Blocks":
        """An hour each, or half an hour where a day's prices change that often."""
        hours = np.arange(0, problem.horizon, HOUR)
        prices, later = (problem.objective_prices(hours + offset) for offset in (0, HOUR // 2))
        length = HOUR // 2 if problem.horizon <= DAY and (prices != later).any() else HOUR
        first = np.append(np.arange(0, problem.slots, math.ceil(length / problem.slot)), problem.slots)
        return Blocks(first, np.minimum(first * problem.slot, problem.horizon))

    def __len__(self) -> int:
        return len(self.first) - 1

    @property
    def slots(self) -> np.ndarray:
        return np.diff(self.first)

    def at(self, time: int) -> int:
        return min(int(np.searchsorted(self.times, time, "right")) - 1, len(self) - 1)

    def count(self, marked: np.ndarray) -> np.ndarray:
        """By pump and block: how many of its slots are marked."""
        return np.add.reduceat(marked.astype(np.int64), self.first[:-1], axis=1)

    def beside_switches(self, on: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By pump and block: whether moving a switch time can add running time there, and whether it can take some."""
        at_edge = (on != np.roll(on, 1, axis=1)) | (on != np.roll(on, -1, axis=1))
        return self.count(at_edge & ~on) > 0, self.count(at_edge & on) > 0


def with_changes(plan: np.ndarray, changes: np.ndarray, blocks: Blocks, limits: Switching) -> np.ndarray:
    """The plan with so many more slots of running in each block, or fewer, within the limits on switching."""
    on = plan > 0
    for row in np.flatnonzero(changes.any(axis=1)):
        left = changes[row].copy()
        while left.any():  # the change nearest to a switch comes first, so that one switch time can cross many blocks
            distances = {state: _distance_to(on[row] == state) for state in (True, False)}
            options = []
            for block in np.flatnonzero(left):
                state, slots = bool(left[block] > 0), np.arange(*blocks.first[block : block + 2])
                slots = slots[on[row, slots] != state]
                slots = slots[np.argsort(distances[state][slots], kind="stable")]
                options.append((distances[state][slots].min(initial=0 if not len(slots) else UNLIMITED), block, slots))
            _, block, slots = min(options, key=lambda option: option[:2])
            if len(slots):
                slots = slots[np.argsort(np.abs(slots - slots[0]), kind="stable")]
                on[row, slots[: abs(left[block])]] = left[block] > 0
            left[block] = 0
        on[row] = _with_fewer_runs(on[row], limits)
    return within_limits((on * np.where(plan > 0, plan, limits.top[:, None])).astype(np.uint8), limits)


def _distance_to(marked: np.ndarray) -> np.ndarray:
    """By slot, round the ring."""
    where, slots = np.flatnonzero(marked), np.arange(len(marked))
    if not len(where):
        return np.full(len(marked), len(marked))
    around = np.concatenate([where[-1:] - len(marked), where, where[:1] + len(marked)])
    after = np.searchsorted(around, slots)
    return np.minimum(around[after] - slots, slots - around[after - 1])


def _with_fewer_runs(on: np.ndarray, limits: Switching) -> np.ndarray:
    """Slide runs up to their neighbours until one pump keeps its limits. That keeps its running time."""
    alone = limits._replace(max_switches=UNLIMITED, barred=limits.barred[:0], present=limits.present[:0])
    while over := count_switching(on[None].astype(np.uint8), alone)[1]:
        edges = np.flatnonzero(on != np.roll(on, 1))
        if len(edges) <= 2:
            break
        lengths = (np.roll(edges, -1) - edges) % len(on)
        for at in np.argsort(lengths * np.roll(lengths, -1), kind="stable"):  # by the water that moves, times how far
            pair = (edges[at] + np.arange(lengths[at] + lengths[(at + 1) % len(edges)])) % len(on)
            swapped = on.copy()
            swapped[pair] = on[pair[::-1]]
            if count_switching(swapped[None].astype(np.uint8), alone)[1] < over:
                on = swapped
                break
        else:
            break
    return on
