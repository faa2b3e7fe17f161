"""Sparse L D Lᵀ factors of a network's matrix, whose pattern stays the same from solve to solve.

SciPy's solvers analyse the pattern anew each time and cannot be called from a compiled loop, which costs twenty times
the arithmetic at this size.
"""

from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import helper
from epaopt.base.elimination import by_minimum_degree


class Factors(NamedTuple):
    """Column `c` has the entries `start[c]` up to `start[c + 1]`, under the diagonal and in order of their `row`."""

    start: np.ndarray
    row: np.ndarray
    lower: np.ndarray
    diagonal: np.ndarray


def analyse(count: int, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, Factors]:
    """For `count` unknowns coupled in `pairs`: each one's place by minimum degree, each pair's entry, the factors."""
    coupled: dict[int, set[int]] = {unknown: set() for unknown in range(count)}
    for one, other in pairs.tolist():
        coupled[one].add(other)
        coupled[other].add(one)
    eliminated = by_minimum_degree(coupled)
    place = np.argsort(list(eliminated))
    columns = [sorted(place[list(later)].tolist()) for later in eliminated.values()]
    start = np.cumsum([0, *map(len, columns)], dtype=np.int64)
    row = np.array([one for column in columns for one in column], np.int64)
    keys = np.repeat(np.arange(count), np.diff(start)) * count + row
    entry = np.searchsorted(keys, place[pairs].min(axis=1) * count + place[pairs].max(axis=1))
    return place, entry, Factors(start, row, np.zeros(len(row)), np.zeros(count))


@helper
def factorise(factors: Factors, least_pivot: float) -> None:
    """In place, from the matrix's own entries. Rounding can cancel the pivot of a part that is all but cut off."""
    start, row, lower, diagonal = factors.start, factors.row, factors.lower, factors.diagonal
    for column in range(len(diagonal)):
        diagonal[column] = max(diagonal[column], least_pivot)
        for entry in range(start[column], start[column + 1]):
            multiplier = lower[entry] / diagonal[column]
            diagonal[row[entry]] -= multiplier * lower[entry]
            target = start[row[entry]]
            for later in range(entry + 1, start[column + 1]):
                while row[target] != row[later]:
                    target += 1
                lower[target] -= multiplier * lower[later]
            lower[entry] = multiplier


@helper
def substitute(factors: Factors, values: np.ndarray) -> None:
    """Turn the right-hand side in `values` into the solution."""
    start, row, lower, diagonal = factors.start, factors.row, factors.lower, factors.diagonal
    for column in range(len(diagonal)):
        for entry in range(start[column], start[column + 1]):
            values[row[entry]] -= lower[entry] * values[column]
    for column in range(len(diagonal) - 1, -1, -1):
        value = values[column] / diagonal[column]
        for entry in range(start[column], start[column + 1]):
            value -= lower[entry] * values[row[entry]]
        values[column] = value
