"""From a policy that spoils the water, back towards one that does not, station by station.

What spoils a junction's water is mostly near it: a tank that now reaches it, or a main that now stands still.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.engine.zones import pressure_zones
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.reach import NO_TANK
from epaopt.scheduling.solvers.feedback.merit import Scored
from epaopt.scheduling.solvers.feedback.space import Space


@dataclass(frozen=True, eq=False)
class Retreat:
    space: Space

    def suspects(self, spoiling: Scored, harmless: Policy) -> list[list[int]]:
        """For each spoilt node, the nearest of the stations in which the two policies differ."""
        stations, policy = self.space.stations, spoiling.policy
        changed = [at for at, rows in enumerate(stations) if policy.with_rows_of(harmless, rows).acts != policy.acts]
        if not (changed and spoiling.spoilt):
            return []
        nearest = self._distances[changed][:, list(spoiling.spoilt)].argmin(axis=0)
        return [stations[changed[at]] for at in np.unique(nearest)]

    @cached_property
    def _distances(self) -> np.ndarray:
        """By station and node: the links from its tank, or else its outlet. Any other zone is further than its own."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        problem, network = self.space.problem, self.space.problem.today.network
        zones, count = pressure_zones(network)[network.ends], len(network.node_ids)
        lengths = np.where(zones[:, 0] == zones[:, 1], 1, len(network.link_ids))
        graph = coo_array((lengths, tuple(network.ends.T)), shape=(count, count)).tocsr()
        origins = [
            network.ends[network.link_at[problem.row_ids[row]], 1] if tank == NO_TANK else network.tank_nodes[tank]
            for row, tank in ((rows[0], problem.served_tank(rows[0])) for rows in self.space.stations)
        ]
        return np.asarray(dijkstra(graph, directed=False, indices=origins))
