"""A network reduced to what carries a change of flow. Demands do not change, so branches carry none."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epaopt.engine import codes
from epaopt.engine.friction import flow_exponent, head_loss
from epaopt.engine.network import Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_USUAL_VELOCITY = 0.5  # m/s, at which a pipe's friction and minor loss are fitted by one power law
Neighbours = list[dict[int, int]]  # by node: each of its links, and the node at its other end


@dataclass(frozen=True, eq=False)
class Skeleton:
    """`nodes` and `links` are positions in the network. A chain of pipes goes by the one at half its resistance.

    `ends` are positions among `nodes`. `head_shares` turn changes of head at `nodes` into those at all the network's
    nodes. `resistance` is of pipes alone.
    """

    nodes: np.ndarray
    links: np.ndarray
    ends: np.ndarray
    resistance: np.ndarray
    head_shares: "csr_array"


def skeleton_of(network: Network, kept_links: Collection[int]) -> Skeleton:
    """Pumps, valves, the links of tanks and reservoirs, and the `kept_links` stay as they are."""
    from scipy.sparse import csr_array

    is_store = network.node_kind != codes.JUNCTION
    is_plain = (network.link_kind == codes.PIPE) & network.starts_open & ~is_store[network.ends].any(axis=1)
    is_plain[list(kept_links)] = False
    is_kept = is_store.copy()
    is_kept[network.ends[~is_plain]] = True
    neighbours: Neighbours = [{} for _ in network.node_ids]
    for link, (start, end) in enumerate(network.ends.tolist()):
        neighbours[start][link], neighbours[end][link] = end, start
    branches = _prune(neighbours, is_kept)
    nodes = np.flatnonzero(is_kept | (np.array([len(links) for links in neighbours]) > 2))
    place = {node: at for at, node in enumerate(nodes.tolist())}
    resistance = _resistances(network)
    follows = {node: {at: 1.0} for node, at in place.items()}
    links, ends, totals = [], [], []
    for path, pipes in _chains(neighbours, place):
        first, last = place[path[0]], place[path[-1]]
        shares = np.cumsum(resistance[pipes]) / max(resistance[pipes].sum(), 1e-300)
        for node, share in zip(path[1:-1], shares.tolist(), strict=False):
            follows[node] = {first: 1 - share, last: share} if first != last else {first: 1.0}
        if first == last:  # a ring carries no change either
            continue
        middle = min(int(np.searchsorted(shares, 0.5)), len(pipes) - 1)
        links.append(pipes[middle])
        ends.append((first, last) if network.ends[pipes[middle], 0] == path[middle] else (last, first))
        totals.append(resistance[pipes].sum())
    for node, parent in reversed(branches):
        follows[node] = follows.get(parent, {})
    followed = [(node, at, share) for node, shares in follows.items() for at, share in shares.items()]
    rows, columns, values = np.array(followed).T
    return Skeleton(
        nodes=nodes,
        links=np.array(links, np.int64),
        ends=np.array(ends, np.int64).reshape(-1, 2),
        resistance=np.array(totals, float),
        head_shares=csr_array((values, (rows.astype(int), columns.astype(int))), (len(network.node_ids), len(nodes))),
    )


def _prune(neighbours: Neighbours, is_kept: np.ndarray) -> list[tuple[int, int]]:
    """Cut off the branches, from their tips. Gives each node that was cut off, with the one that it hung from."""
    tips = [node for node, links in enumerate(neighbours) if len(links) == 1 and not is_kept[node]]
    branches = []
    for tip in tips:  # the list grows on the way
        if neighbours[tip]:
            link, parent = neighbours[tip].popitem()
            del neighbours[parent][link]
            branches.append((tip, parent))
            if len(neighbours[parent]) == 1 and not is_kept[parent]:
                tips.append(parent)
    return branches


def _chains(neighbours: Neighbours, kept: Collection[int]) -> list[tuple[list[int], list[int]]]:
    """The nodes and the links of each way from one kept node to the next."""
    chains, walked = [], set()
    for origin in kept:
        for link, node in neighbours[origin].items():
            if link in walked:
                continue
            path, links = [origin, node], [link]
            while path[-1] not in kept:
                onward, node = next(pair for pair in neighbours[path[-1]].items() if pair[0] != links[-1])
                path.append(node)
                links.append(onward)
            walked.update(links)
            chains.append((path, links))
    return chains


def _resistances(network: Network) -> np.ndarray:
    pipes, resistance = network.pipes, np.zeros(len(network.link_ids))
    diameter = network.diameter[pipes]
    flow = _USUAL_VELOCITY * np.pi * diameter**2 / 4
    resistance[pipes] = head_loss(network, pipes, flow, diameter, network.roughness[pipes]) / flow ** flow_exponent(
        network
    )
    return resistance
