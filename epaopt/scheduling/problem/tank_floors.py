"""A floor on the pressure of a junction at the foot of a tank is one on the tank's level."""

import numpy as np

from epaopt.engine.replay import Replay
from epaopt.engine.zones import pressure_zones

_SAME_HEAD, OVER_THE_FLOOR = 0.3, 0.15  # m
_HIGHEST_FLOOR = 0.95  # of the depth


def levels_for_pressure(today: Replay, floors: np.ndarray) -> np.ndarray:
    """By tank: where such a junction comes near its floor. It has the tank's head when its pressure is lowest today."""
    network, nodes = today.network, np.flatnonzero(np.isfinite(floors))
    tanks, lowest = network.tank_nodes, np.full(len(network.tanks), -np.inf)
    if not (len(tanks) and len(today.time)):
        return lowest
    heads = network.elevation[nodes] + today.pressure.low[nodes] / network.pressure_per_head
    levels = today.level[np.searchsorted(today.time, today.pressure.low_time[nodes])]
    gaps, zones = np.abs(heads[:, None] - network.elevation[tanks] - levels), pressure_zones(network)
    gaps[zones[nodes, None] != zones[tanks]] = np.inf
    at_a_foot = np.flatnonzero(gaps.min(axis=1) < _SAME_HEAD)
    own_tanks = gaps.argmin(axis=1)[at_a_foot]
    slack = (today.pressure.low - floors)[nodes[at_a_foot]] / network.pressure_per_head
    np.maximum.at(lowest, own_tanks, levels[at_a_foot, own_tanks] - slack + OVER_THE_FLOOR)
    return np.minimum(lowest, [tank.level_at(_HIGHEST_FLOOR) for tank in network.tanks])
