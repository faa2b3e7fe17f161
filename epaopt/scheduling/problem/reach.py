"""Which tanks a pump fills, and which it draws from."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product

import numpy as np

from epaopt.base.errors import Faults
from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.inp.controls import Action, read_controls, read_rules, with_original_controls
from epaopt.inp.premises import read_premise

NO_TANK = -1
_PAST_A_PUMP = 1e9  # m that a pump on the way counts for, so that a tank behind a booster is the last resort


class Reach:
    """Distances along the pipes from each pump to each tank. Pumps and tanks are given by their positions."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._is_pump = network.link_kind == codes.PUMP

    def _distances(self, end: int, forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
        """From one end of each pump to each node, by the links that may be passed in each direction."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        network = self._network
        lengths = network.length + np.where(self._is_pump, _PAST_A_PUMP, 1)
        ends = np.vstack([network.ends[forward], network.ends[backward, ::-1]])
        lengths = np.append(lengths[forward], lengths[backward])
        shortest_first = np.argsort(lengths, kind="stable")
        ends, first = np.unique(ends[shortest_first], axis=0, return_index=True)  # parallel links would be added up
        graph = coo_array((lengths[shortest_first][first], tuple(ends.T)), (len(network.node_ids),) * 2)
        return dijkstra(graph, indices=network.ends[network.pump_links, end])

    @cached_property
    def _downstream(self) -> np.ndarray:
        one_way = np.isin(self._network.link_kind, (codes.PUMP, codes.CVPIPE, codes.PRV, codes.PSV))
        return self._distances(1, np.ones(len(one_way), bool), ~one_way)

    @cached_property
    def _from_suction(self) -> np.ndarray:
        return self._distances(0, ~self._is_pump, ~self._is_pump)

    @cached_property
    def _from_discharge(self) -> np.ndarray:
        return self._distances(1, ~self._is_pump, ~self._is_pump)

    def is_upstream(self, pump: int, tank: int) -> bool:
        """Whether the tank is on the pump's suction side, or at least not on its discharge side."""
        node = self._network.tanks[tank].node
        if np.isinf(self._from_discharge[pump, node]):
            return bool(np.isfinite(self._from_suction[pump, node]) or np.isinf(self._downstream[pump, node]))
        return bool(self._from_suction[pump, node] < self._from_discharge[pump, node])

    def suction_tank(self, pump: int) -> int:
        """The tank that the pump draws from, unless a reservoir is nearer."""
        network = self._network
        stores = np.append(network.tank_nodes, network.reservoirs)
        nearest = int(self._from_suction[pump, stores].argmin())
        is_tank = nearest < len(network.tanks) and np.isfinite(self._from_suction[pump, stores[nearest]])
        return nearest if is_tank and self.is_upstream(pump, nearest) else NO_TANK

    def fills(self, pump: int) -> list[int]:
        """The tanks that the pump's water reaches without another pump, the nearest first."""
        distance = self._downstream[pump, self._network.tank_nodes]
        tanks = np.argsort(distance, kind="stable").tolist()
        return [tank for tank in tanks if distance[tank] < _PAST_A_PUMP and not self.is_upstream(pump, tank)]

    def reaches_reservoir(self, pump: int) -> bool:
        return bool((self._downstream[pump, self._network.reservoirs] < _PAST_A_PUMP).any())

    def has_customers(self, pump: int) -> bool:
        return bool((self._downstream[pump, self._network.customers] < _PAST_A_PUMP).any())

    def nearest_tank(self, pump: int) -> int:
        """One behind a booster counts only if the pump has no customers of its own, who would lose their supply."""
        if filled := self.fills(pump):
            return filled[0]
        distance = self._downstream[pump]
        beyond = [tank for tank, node in enumerate(self._network.tank_nodes) if _PAST_A_PUMP <= distance[node] < np.inf]
        if not beyond or self.has_customers(pump):
            return NO_TANK
        return min(beyond, key=lambda tank: distance[self._network.tank_nodes[tank]])


def _level_controls(model: Model) -> Iterator[tuple[int, int, Action, bool]]:
    """Each pump and tank of which the one is switched by the other, the action, and whether a high level takes it."""
    network = model.network
    pumps = {pump.id: at for at, pump in enumerate(network.pumps)}
    tanks = {tank.id: at for at, tank in enumerate(network.tanks)}
    for document in (model.document, with_original_controls(model.document)):
        found = [(control.action, control.node, control.kind == "ABOVE") for control in read_controls(document)]
        for rule in read_rules(document):
            for actions, holds in ((rule.then, True), (rule.otherwise, False)):
                pairs = product(actions, map(read_premise, rule.premises))
                found += [(action, one.node, one.relation.startswith(">") == holds) for action, one in pairs]
        for action, node, is_high in found:
            if action.link in pumps and node in tanks:
                yield pumps[action.link], tanks[node], action, is_high


def watched_tanks(model: Model, reach: Reach) -> dict[int, int]:
    """For each pump that has one: the tank, not upstream of it, whose level its controls or rules watch."""
    watched: dict[int, int] = {}
    for pump, tank, _, _ in _level_controls(model):
        if not reach.is_upstream(pump, tank):
            watched.setdefault(pump, tank)
    return watched


def draining_pumps(model: Model, reach: Reach) -> set[int]:
    """Those that a high level in their suction tank starts, and that watch no other tank."""
    starts = ((pump, tank) for pump, tank, action, is_high in _level_controls(model) if is_high and action.speed > 0)
    return {pump for pump, tank in starts if tank == reach.suction_tank(pump)} - watched_tanks(model, reach).keys()


def level_started_pumps(model: Model) -> set[int]:
    return {pump for pump, _, action, _ in _level_controls(model) if action.speed > 0}


def served_tanks(model: Model, reach: Reach, given: Mapping[str, str]) -> np.ndarray:
    """By pump: its tank as given; else the one that its controls watch; else the nearest downstream; or `NO_TANK`."""
    network, faults = model.network, Faults()
    served = watched_tanks(model, reach)
    for pumps, tank in given.items():
        with faults.gather():
            position = network.tank_names().one(tank, "served_tanks")
            served |= dict.fromkeys(network.pump_names().select(pumps, "served_tanks"), position)
    faults.raise_any()
    return np.array([served[at] if at in served else reach.nearest_tank(at) for at in range(len(network.pumps))], int)
