"""The most head that each node can have once an event is over and the line is at rest.

Without flow, that is the highest source that reaches the node. Where air gets in, as through an air valve or an open
tap, the water stands no higher than that place.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.engine import codes
from epaopt.engine.network import Network
from epaopt.engine.steady import SteadyState
from epaopt.hammer.model.events import Events


@dataclass(frozen=True, eq=False)
class Rest:
    """Links that are open both ways join nodes into `parts`. `one_way` links lead from part to part.

    Each has the `highest` head that it lets through. A running pump or a well feeds the `driven` parts.
    """

    network: Network
    head: np.ndarray  # before the event
    parts: np.ndarray
    source_head: np.ndarray  # by part
    one_way: np.ndarray
    highest: np.ndarray
    driven: np.ndarray

    def static_head(self) -> np.ndarray:
        """By node, from the reservoirs and tanks alone. Minus infinity where none reaches."""
        return self._spread(self.source_head.copy(), self.highest)

    def lowest_source(self) -> np.ndarray:
        """By node, the head of the lowest reservoir or tank in its part."""
        head, sources = np.full(len(self.driven), np.inf), np.flatnonzero(self.network.node_kind != codes.JUNCTION)
        np.minimum.at(head, self.parts[sources], self.head[sources])
        return head[self.parts]

    def most_head(self, vents: Sequence[int] = ()) -> np.ndarray:
        """By node. Infinite where it is driven, or shut in: without a tank or a tap, it keeps what it has."""
        head = np.where(self.driven, np.inf, self.source_head)
        np.maximum.at(head, self.parts[self.network.customers], self.network.elevation[self.network.customers])
        head[np.isneginf(head)] = np.inf
        np.maximum.at(head, self.parts[list(vents)], self.network.elevation[list(vents)])
        return self._spread(head, np.inf)

    def _spread(self, head: np.ndarray, highest: np.ndarray | float) -> np.ndarray:
        start, end = self.one_way.T
        while ((passed := np.minimum(head[start], highest)) > head[end]).any():
            np.maximum.at(head, end, passed)
        return head[self.parts]


def rest_after(network: Network, state: SteadyState, events: Events) -> Rest:
    """A pump that has stopped still lets water through."""
    kind, is_pump = network.link_kind, network.link_kind == codes.PUMP
    is_regulating = np.isin(kind, (codes.PRV, codes.PSV)) & (state.setting > 0)
    is_one_way = is_pump | is_regulating | (kind == codes.CVPIPE)
    passes, runs = state.is_open | state.shut_by_tank | (is_one_way & ~is_pump), state.is_open & is_pump
    runs[list(events.trips)] = False
    for link, knots in events.settings.items():
        passes[link] = is_pump[link] or knots[-1][1] > 0
        runs[link] = is_pump[link] and knots[-1][1] > 0
    parts = network.components(passes & ~is_one_way)
    source_head, driven = np.full(parts.max() + 1, -np.inf), np.zeros(parts.max() + 1, bool)
    sources = np.flatnonzero(network.node_kind != codes.JUNCTION)
    np.maximum.at(source_head, parts[sources], state.head[sources])
    wells = [demand.node for demand in network.demands if demand.base < 0]
    driven[parts[[*network.ends[runs, 1], *wells, *events.inflows]]] = True
    links = np.flatnonzero(passes & is_one_way)
    setting = state.setting[links] * network.units.factor("pressure") / network.pressure_per_head
    highest = np.where(kind[links] == codes.PRV, network.elevation[network.ends[links, 1]] + setting, np.inf)
    return Rest(network, state.head, parts, source_head, parts[network.ends[links]], highest, driven)
