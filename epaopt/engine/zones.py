"""Pressure zones: the parts of a network between its pumps and control valves."""

import numpy as np

from epaopt.engine import codes
from epaopt.engine.network import Network


def pressure_zones(network: Network) -> np.ndarray:
    """A zone number for each node. A pumped part with no storage of its own goes with the parts that it feeds."""
    start, end = network.ends.T
    joins = ~np.isin(network.link_kind, (codes.PUMP, codes.PRV, codes.PSV, codes.FCV))
    parts = network.components(joins)
    stored = np.isin(parts, parts[network.node_kind != codes.JUNCTION])
    pumped = np.isin(parts, parts[end[network.link_kind == codes.PUMP]])
    return network.components(joins | (pumped & ~stored)[start])


def station_numbers(network: Network) -> np.ndarray:
    """A number for each pump, shared by those that lift from one zone to another side by side."""
    zones = pressure_zones(network)[network.ends[network.pump_links]]
    return np.unique(zones, axis=0, return_inverse=True)[1].ravel()
