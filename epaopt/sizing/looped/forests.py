"""Spanning forests: which pipes carry the water, and which only close loops.

Capacity is cheaper in one large pipe than in two small ones, so a cheap design is near a forest with
one source in each tree. Trading a forest's link for a loop-closing one moves to another such design.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from epaopt.engine import codes
from epaopt.engine.network import Network
from epaopt.sizing.evaluation.evaluator import Snapshot


class Forest:
    """The open links of most `weight` that reach every junction from a source. The other open links are `chords`."""

    def __init__(self, network: Network, is_open: np.ndarray, weight: np.ndarray) -> None:
        ends = np.where(network.node_kind[network.ends] == codes.JUNCTION, network.ends + 1, 0)  # sources are one node
        parent = list(range(len(network.node_ids) + 1))

        def root(node: int) -> int:
            while parent[node] != node:
                parent[node] = parent[parent[node]]
                node = parent[node]
            return node

        links = []
        pairs = ends.tolist()
        for link in np.lexsort((-weight, ~is_open)).tolist():
            start, end = map(root, pairs[link])
            if start != end:
                parent[start] = end
                links.append(link)
        self.links = np.array(links, np.int64)
        self.chords = np.setdiff1d(np.flatnonzero(is_open), self.links)
        columns = np.repeat(np.arange(len(ends)), 2)
        signs = np.tile([-1.0, 1.0], len(ends))
        incidence = coo_array((signs, (ends.ravel(), columns)), (len(parent), len(ends))).tocsr()
        self._incidence = incidence[network.junctions + 1].tocsc()
        self._tree = splu(self._incidence[:, self.links]) if len(links) == len(network.junctions) else None

    def circulation(self, chord_flows: np.ndarray) -> np.ndarray:
        """Flows in all links that balance at every junction, from those in the chords."""
        flows = np.zeros(self._incidence.shape[1])
        if self._tree is not None:
            flows[self.chords] = chord_flows
            flows[self.links] = self._tree.solve(-(self._incidence @ flows))
        return flows


def rerouted(snapshots: list[Snapshot], forest: Forest, emptied: np.ndarray) -> list[Snapshot]:
    """The snapshots with the flow in the `emptied` chords sent through the forest."""
    return [
        replace(
            s, flow=s.flow - forest.circulation(np.where(np.isin(forest.chords, emptied), s.flow[forest.chords], 0))
        )
        for s in snapshots
    ]


def shortest_path_weight(network: Network, snapshot: Snapshot, random: np.random.Generator) -> np.ndarray:
    """Weights under which the forest is the shortest paths from the sources, with lengths shaken up."""
    length = (network.length + 1) * random.lognormal(0, 0.3, len(network.length)) + 1e9 * ~snapshot.is_open
    order = np.argsort(length)
    order = order[
        np.unique(np.sort(network.ends[order]), axis=0, return_index=True)[1]
    ]  # of parallel links, the shortest
    count = len(network.node_ids)
    graph = coo_array((length[order], tuple(network.ends[order].T)), (count, count))
    sources = np.flatnonzero(network.node_kind != codes.JUNCTION)
    before = dijkstra(graph, False, sources, return_predecessors=True, min_only=True)[1]
    start, end = network.ends.T
    return ((before[end] == start) | (before[start] == end)) - length / length.max() / 2
