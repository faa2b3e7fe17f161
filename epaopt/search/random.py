"""Random numbers for compiled loops, from a state that the caller owns (SplitMix64; Steele, Lea and Flood, 2014)."""

import numpy as np

from epaopt.base.compiled import helper

_GOLDEN, _FIRST, _SECOND = (np.uint64(x) for x in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


def random_state(*seeds: int) -> np.ndarray:
    return np.random.SeedSequence(seeds).generate_state(1, np.uint64)


@helper
def scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@helper
def uniform(state: np.ndarray) -> float:
    """Above 0 and below 1."""
    state[0] += _GOLDEN
    return (float(scramble(state[0]) >> np.uint64(12)) + 0.5) / 2.0**52


@helper
def below(state: np.ndarray, count: int) -> int:
    return int(uniform(state) * count)
