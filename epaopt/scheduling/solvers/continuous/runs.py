"""From a plan that switches as often as it likes to one with few runs, and from one length of slot to another."""

import numpy as np

from epaopt.scheduling.simulate.switching import Switching, alone, count_switching, within_limits


def with_fewer_runs(plan: np.ndarray, limits: Switching) -> np.ndarray:
    """Runs slide up to their neighbours until the plan keeps the limits. That keeps each pump's running time."""
    plan = plan.copy()
    own = alone(limits)
    for row in plan:
        while (over := count_switching(row[None], own)[1]) and _slide(row, own, over):
            pass
        _lengthen(row, -(-limits.min_on // limits.slot))
    return within_limits(plan, limits)


def _lengthen(row: np.ndarray, shortest: int) -> None:
    """A pump's only run, if that is too short. Its tank would be worse off with none."""
    running = np.flatnonzero(row)
    if 0 < len(running) < shortest:
        first = min(running[0], len(row) - shortest)
        row[first : first + shortest] = row.max()


def _slide(row: np.ndarray, limits: Switching, over: int) -> bool:
    """Swap the run and the rest, side by side, that move the least water the least far, and so gain on the limits."""
    on = row > 0
    edges = np.flatnonzero(on != np.roll(on, 1))
    lengths = (np.roll(edges, -1) - edges) % len(on)
    following = np.roll(lengths, -1)
    # Water that moves across the end of the run moves all the way back to its beginning.
    distance = np.where(edges + lengths + following > len(on), len(on), lengths + following)
    for at in np.argsort(np.minimum(lengths, following) ** 2 * distance, kind="stable") if len(edges) > 2 else ():
        pair = (edges[at] + np.arange(lengths[at] + following[at])) % len(on)
        swapped = row.copy()
        swapped[pair] = row[pair[::-1]]
        if count_switching(swapped[None], limits)[1] < over:
            row[:] = swapped
            return True
    return False
