"""A floor on the pressure of a junction at the foot of a tank is one on the tank's level."""

import numpy as np

from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.zones import pressure_zones

_SAME_HEAD, OVER_THE_FLOOR = 0.3, 0.15  # m
_HIGHEST_FLOOR = 0.95  # of the depth


def levels_for_pressure(today: Replay, floors: np.ndarray) -> np.ndarray:
    """By tank: where such a junction comes near its floor. It has the tank's head today, both low and high."""
    network, nodes = today.network, np.flatnonzero(np.isfinite(floors))
    tanks, lowest = network.tank_nodes, np.full(len(network.tanks), -np.inf)
    if not (len(tanks) and len(today.time)):
        return lowest
    heads = network.elevation + np.array([today.pressure.low, today.pressure.high]) / network.pressure_per_head
    zones = pressure_zones(network)
    gaps = np.abs(heads[:, nodes, None] - heads[:, None, tanks]).max(axis=0)
    gaps[zones[nodes, None] != zones[tanks]] = np.inf
    is_at_a_foot = gaps.min(axis=1) < _SAME_HEAD
    nodes, own_tanks = nodes[is_at_a_foot], gaps.argmin(axis=1)[is_at_a_foot]
    slack = (today.pressure.low[nodes] - floors[nodes]) / network.pressure_per_head
    np.maximum.at(lowest, own_tanks, today.level.min(axis=0)[own_tanks] - slack + OVER_THE_FLOOR)
    return np.minimum(lowest, [tank.level_at(_HIGHEST_FLOOR) for tank in network.tanks])
