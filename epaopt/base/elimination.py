"""The order in which to eliminate the unknowns of a sparse symmetric system."""

import heapq


def by_minimum_degree(coupled: dict[int, set[int]]) -> dict[int, set[int]]:
    """The unknowns in order, each with the later ones that it is coupled to by then. It empties `coupled`."""
    queue, eliminated = sorted((len(others), unknown) for unknown, others in coupled.items()), {}
    while queue:
        degree, unknown = heapq.heappop(queue)
        if unknown in coupled and degree == len(coupled[unknown]):
            eliminated[unknown] = coupled.pop(unknown)
            for other in eliminated[unknown]:
                coupled[other] = (coupled[other] | eliminated[unknown]) - {unknown, other}
                heapq.heappush(queue, (len(coupled[other]), other))
    return eliminated
