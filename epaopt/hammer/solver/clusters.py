"""Nodes joined by links, solved together by Newton's method with a sparse symmetric elimination."""

from itertools import combinations

import numpy as np

from epaopt.base.compiled import helper, inlined
from epaopt.base.elimination import by_minimum_degree
from epaopt.hammer.model.system import Clusters, Course, Links, Nodes
from epaopt.hammer.solver.boundaries import head_loss

_TOLERANCE = 1e-6  # m
_LEAST_SLOPE = 1e-4  # s/m². It only damps the iteration, and does not move its answer.
_MOST_ITERATIONS = 60


def plan_clusters(ends: np.ndarray, free: np.ndarray) -> tuple[Clusters, np.ndarray]:
    """The clusters of links with these `ends`, among nodes of which some are `free`; and the order for the links."""
    ties: dict[int, set[int]] = {node: set() for node in np.unique(ends[free[ends]]).tolist()}
    for start, end in ends[free[ends].all(axis=1)].tolist():
        ties[start].add(end)
        ties[end].add(start)
    eliminated = by_minimum_degree(ties)
    cluster: dict[int, int] = {}
    for node, later in reversed(eliminated.items()):
        cluster[node] = cluster[next(iter(later))] if later else node
    row_node = sorted(eliminated, key=cluster.__getitem__)  # stable, so each cluster keeps its order
    row = {node: at for at, node in enumerate(row_node)}
    neighbours = [sorted(row[other] for other in eliminated[node]) for node in row_node]
    entry = {pair: at for at, pair in enumerate((r, other) for r, others in enumerate(neighbours) for other in others)}
    updates = [
        [(entry[i, j], entry[r, i], entry[r, j]) for i, j in combinations(others, 2)]
        for r, others in enumerate(neighbours)
    ]
    rows = np.array([[row.get(node, -1) for node in pair] for pair in ends.tolist()], np.int64).reshape(-1, 2)
    row_cluster = np.array([cluster[node] for node in row_node] + [-1], np.int64)  # -1: links between fixed heads
    link_cluster = row_cluster[rows.max(axis=1)]
    order, names = np.argsort(link_cluster, kind="stable"), np.append(np.unique(link_cluster), len(free))
    entries = [entry.get((min(pair), max(pair)), -1) for pair in rows.tolist()]
    clusters = Clusters(
        first_row=np.searchsorted(row_cluster[:-1], names),
        first_link=np.searchsorted(link_cluster[order], names),
        row_node=np.array(row_node, np.int64),
        link_place=np.column_stack([rows, np.array(entries, np.int64)])[order],
        first_entry=np.cumsum([0, *map(len, neighbours)]),
        entry_row=np.array([other for _, other in entry], np.int64),
        first_update=np.cumsum([0, *map(len, updates)]),
        update=np.array([update for row_updates in updates for update in row_updates], np.int64).reshape(-1, 3),
        diagonal=np.zeros(len(row_node)),
        entries=np.zeros(len(entry)),
        right=np.zeros(len(row_node)),
    )
    return clusters, order


@helper
def _solve_rows(clusters: Clusters, first: int, last: int) -> None:
    diagonal, entries, right, update = clusters.diagonal, clusters.entries, clusters.right, clusters.update
    for row in range(first, last):
        for at in range(clusters.first_update[row], clusters.first_update[row + 1]):
            entries[update[at, 0]] -= entries[update[at, 1]] * entries[update[at, 2]] / diagonal[row]
        for at in range(clusters.first_entry[row], clusters.first_entry[row + 1]):
            diagonal[clusters.entry_row[at]] -= entries[at] ** 2 / diagonal[row]
            right[clusters.entry_row[at]] -= entries[at] * right[row] / diagonal[row]
    for row in range(last - 1, first - 1, -1):
        for at in range(clusters.first_entry[row], clusters.first_entry[row + 1]):
            right[row] -= entries[at] * right[clusters.entry_row[at]]
        right[row] /= diagonal[row]


@helper
def _assemble(clusters: Clusters, links: Links, nodes: Nodes, cluster: int) -> None:
    """Continuity for the changes of head, with each link's flow linear in them."""
    first, last = clusters.first_row[cluster], clusters.first_row[cluster + 1]
    for row in range(first, last):
        node = clusters.row_node[row]
        clusters.diagonal[row] = nodes.conductance[node]
        clusters.right[row] = nodes.supply[node] - nodes.conductance[node] * nodes.head[node]
    for at in range(clusters.first_entry[first], clusters.first_entry[last]):
        clusters.entries[at] = 0.0
    for link in range(clusters.first_link[cluster], clusters.first_link[cluster + 1]):
        flow = links.flow[link] + links.conductance[link] * links.residual[link]
        for side in range(2):
            end = clusters.link_place[link, side]
            if end >= 0:
                clusters.diagonal[end] += links.conductance[link]
                clusters.right[end] += flow * (2 * side - 1)
        if clusters.link_place[link, 2] >= 0:
            clusters.entries[clusters.link_place[link, 2]] -= links.conductance[link]


@helper
def _correct(clusters: Clusters, links: Links, nodes: Nodes, cluster: int) -> bool:
    """Take the Newton step, or as much of it as brings the first link to a bound. Gives whether it was whole."""
    share, stopper = 1.0, -1
    for link in range(clusters.first_link[cluster], clusters.first_link[cluster + 1]):
        start, end = clusters.link_place[link, 0], clusters.link_place[link, 1]
        drop = (clusters.right[start] if start >= 0 else 0.0) - (clusters.right[end] if end >= 0 else 0.0)
        change = links.residual[link] = links.conductance[link] * (links.residual[link] + drop)
        room = links.bounds[link, 1 if change > 0 else 0] - links.flow[link]
        if abs(room) < share * abs(change):
            share, stopper = room / change, link
    for link in range(clusters.first_link[cluster], clusters.first_link[cluster + 1]):
        links.flow[link] += share * links.residual[link]
    for row in range(clusters.first_row[cluster], clusters.first_row[cluster + 1]):
        nodes.head[clusters.row_node[row]] += share * clusters.right[row]
    if stopper >= 0:
        links.flow[stopper] = links.bounds[stopper, 1 if links.residual[stopper] > 0 else 0]
    return stopper < 0


@inlined
def solve_cluster(clusters: Clusters, links: Links, nodes: Nodes, course: Course, cluster: int) -> bool:
    """An active-set method: a link at a bound stays there until the others have settled and it is pulled off."""
    continuous, settled = False, False
    for _ in range(_MOST_ITERATIONS + 4 * (clusters.first_link[cluster + 1] - clusters.first_link[cluster])):
        worst, pull, pulled, pulled_slope = 0.0, _TOLERANCE, -1, 0.0
        for link in range(clusters.first_link[cluster], clusters.first_link[cluster + 1]):
            flow, low, high = links.flow[link], links.bounds[link, 0], links.bounds[link, 1]
            links.conductance[link], links.residual[link] = 0.0, 0.0
            if low == high:
                continue
            loss, slope = head_loss(links, nodes, course, link, flow)
            residual = links.residual[link] = nodes.head[links.ends[link, 0]] - nodes.head[links.ends[link, 1]] - loss
            if low < flow < high:
                links.conductance[link], worst = 1 / max(slope, _LEAST_SLOPE), max(worst, abs(residual))
            elif (inward := residual if flow <= low else -residual) > pull:
                pull, pulled, pulled_slope = inward, link, slope
        settled = continuous and worst <= _TOLERANCE
        if settled and pulled < 0:
            return True
        if continuous and pulled >= 0 and worst <= max(_TOLERANCE, 0.01 * pull):
            links.conductance[pulled] = 1 / max(pulled_slope, _LEAST_SLOPE)
        _assemble(clusters, links, nodes, cluster)
        _solve_rows(clusters, clusters.first_row[cluster], clusters.first_row[cluster + 1])
        continuous = _correct(clusters, links, nodes, cluster)
    return settled
