"""How long waves take through a network."""

import numpy as np
from numpy.typing import ArrayLike

from epaopt.engine import codes
from epaopt.engine.network import Network

_INSTANT = 1e-6  # s, through a pump or a valve


def travel_times(network: Network, wave_speed: np.ndarray, origins: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """By node: the seconds from the nearest of the origins, and which that is. Infinite where no wave gets to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    seconds = np.where(network.link_kind <= codes.PIPE, network.length / wave_speed, 0) + _INSTANT
    by_time = np.argsort(seconds)
    links = by_time[
        np.unique(np.sort(network.ends[by_time]), axis=0, return_index=True)[1]
    ]  # of parallel ones, the first
    graph = coo_array((seconds[links], tuple(network.ends[links].T.astype(np.int32))), (len(network.node_ids),) * 2)
    times, _, nearest = dijkstra(graph, False, origins, return_predecessors=True, min_only=True)
    return times, nearest
