"""How pumps in parallel best share a flow."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

_MOST_CHOICES, _SAMPLE = 2**20, 200_000
_REACH = 24  # steps to either side of each pump's flow
Curve = tuple[np.ndarray, np.ndarray]  # rising flows, and the cost at each


def subsets(kinds: Sequence[object]) -> Iterator[list[int]]:
    """Each non-empty choice of pumps, but of equal ones only the first so many."""
    classes = [[at for at, other in enumerate(kinds) if other == kind] for kind in dict.fromkeys(kinds)]
    for counts in product(*(range(len(members) + 1) for members in classes)):
        if any(counts):
            yield sorted(at for members, count in zip(classes, counts, strict=True) for at in members[:count])


def choices_of(kinds: Sequence[object]) -> np.ndarray:
    """As `subsets`, with a bit for each pump. Where those are too many, a sample of all sizes."""
    bits = 1 << np.arange(len(kinds))
    if subset_count(kinds) > _MOST_CHOICES:
        draws = np.random.default_rng(0).random((_SAMPLE, len(kinds)))
        return (draws <= np.maximum(np.linspace(0, 1, _SAMPLE), draws.min(axis=1))[:, None]) @ bits
    choices = np.zeros(1, np.int64)
    for kind in dict.fromkeys(kinds):
        firsts = np.cumsum([0, *bits[[other == kind for other in kinds]]])
        choices = (choices[:, None] + firsts).ravel()
    return choices[1:]


def subset_count(kinds: Sequence[object]) -> float:
    return float(np.prod([list(kinds).count(kind) + 1.0 for kind in set(kinds)]))


def cheapest_split(curves: Sequence[Curve], total: float, passes: int = 6) -> tuple[np.ndarray, float]:
    """Flows within the curves that sum to `total` at least cost, which need not be convex.

    Dynamic programming over a grid that spans each whole curve, and then over finer ones around the best.
    """
    low, high = (np.array([flows[end] for flows, _ in curves]) for end in (0, -1))
    flows = low + (high - low) * np.clip((total - low.sum()) / max((high - low).sum(), 1e-300), 0, 1)
    free = np.flatnonzero(high > low).tolist()
    step, offsets = (high - low).max() / _REACH, np.arange(-_REACH, _REACH + 1)
    for _ in range(passes if len(free) > 1 else 0):
        best, picks = np.zeros(1), []
        for pump in free:
            costs = np.interp(flows[pump] + step * offsets, curves[pump][0], curves[pump][1], left=np.inf, right=np.inf)
            table = np.full((len(offsets), len(best) + 2 * _REACH), np.inf)
            table[(offsets + _REACH)[:, None], (offsets + _REACH)[:, None] + np.arange(len(best))] = (
                costs[:, None] + best
            )
            best = table.min(axis=0)
            picks.append(table.argmin(axis=0))
        at = len(free) * _REACH  # the offsets sum to nothing
        for pump, pick in zip(free[::-1], picks[::-1], strict=True):
            flows[pump] += step * offsets[pick[at]] * np.isfinite(best[len(free) * _REACH])
            at -= pick[at]
        step /= 6
    return flows, float(sum(np.interp(flow, *curve) for flow, curve in zip(flows, curves, strict=True)))


def spread(flows: np.ndarray, low: np.ndarray, high: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Move each row of flows towards `total`, each pump by its share of the room that there is."""
    gap = (total - flows.sum(axis=-1))[..., None]
    room = np.where(gap > 0, high - flows, flows - low)
    return flows + np.sign(gap) * room * np.minimum(
        np.abs(gap) / np.maximum(room.sum(axis=-1, keepdims=True), 1e-300), 1
    )
