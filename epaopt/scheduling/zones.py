"""Pressure zones: the parts of a network between its pumps and control valves."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from epaopt.engine import codes
from epaopt.engine.network import Network


def pressure_zones(network: Network) -> np.ndarray:
    """A zone number for each node. A pumped part with no storage of its own goes with the parts that it feeds."""
    start, end = network.ends.T
    joins = ~np.isin(network.link_kind, (codes.PUMP, codes.PRV, codes.PSV, codes.FCV))
    parts = _components(network, joins)
    stored = np.isin(parts, parts[network.node_kind != codes.JUNCTION])
    pumped = np.isin(parts, parts[end[network.link_kind == codes.PUMP]])
    return _components(network, joins | (pumped & ~stored)[start])


def _components(network: Network, links: np.ndarray) -> np.ndarray:
    count = len(network.node_ids)
    graph = coo_array((np.ones(links.sum()), tuple(network.ends[links].T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
