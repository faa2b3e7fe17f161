"""A model seen as stations that lift from one tank or reservoir to another, and their mains as EPANET measures them."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import GRAVITY
from epaopt.engine import codes, native
from epaopt.engine.model import Model
from epaopt.engine.network import Network, Pump


@dataclass(frozen=True, eq=False)
class Station:
    """`source` and `target` are nodes."""

    pumps: list[Pump]
    source: int
    target: int


@dataclass(frozen=True, eq=False)
class Mains:
    """`store` is, for each node, the tank or reservoir that its demand is drawn from.

    `boosters` are pumps with no tank or reservoir on one side, and belong to no station.
    """

    network: Network
    stations: list[Station]
    store: np.ndarray
    boosters: list[Pump]

    def draw(self, node: int, time: np.ndarray) -> np.ndarray:
        """The demand on a tank at each time; negative where water comes in."""
        demands = (demand for demand in self.network.demands if self.store[demand.node] == node)
        return sum((d.base * self.network.multipliers(d.pattern, time) for d in demands), np.zeros(len(time)))


def read_mains(model: Model, what: str, instead: str, takes_boosters: bool = False) -> Mains:
    """`what` is what the model has to be, and `instead` the remedy if it is not."""
    network = model.network

    def refuse(why: str) -> Exception:
        return bad_input(f"is not {what}: {why}", instead, model.document.name)

    if not network.pumps:
        raise refuse("it has no pumps")
    if network.pressure_dependent:
        raise refuse("its outflows depend on pressure")
    stores, passive = network.node_kind != codes.JUNCTION, network.link_kind != codes.PUMP
    parts = network.components(passive)
    store = np.full(parts.max() + 1, -1)
    for node in np.flatnonzero(stores):
        if store[parts[node]] >= 0:
            names = network.node_ids[store[parts[node]]], network.node_ids[node]
            raise refuse(f"water can flow between {names[0]} and {names[1]} without a pump")
        store[parts[node]] = node
    by_ends, boosters = defaultdict(list), []
    for pump in network.pumps:
        source, target = store[parts[network.ends[pump.link]]].tolist()
        if takes_boosters and min(source, target) < 0:
            boosters.append(pump)
            continue
        if min(source, target) < 0 or source == target:
            raise refuse(f"pump {pump.id} does not lift from one tank or reservoir to another")
        if not len(pump.head_curve):
            raise refuse(f"pump {pump.id} has a constant power and no curve")
        by_ends[source, target].append(pump)
    return Mains(network, [Station(pumps, *ends) for ends, pumps in by_ends.items()], store[parts], boosters)


def measure_main(model: Model, station: Station, flows: np.ndarray) -> tuple[np.ndarray, float]:
    """The head that the pumps must give for each total flow, with the tanks as they start; and the main's L / (g A).

    EPANET runs with the pumps shut and the flow put in and taken out at their ends, so mains may be of any shape.
    """
    network, heads, inertance = model.network, [], 0.0
    ends, pipes = network.ends[[pump.link for pump in station.pumps]], network.pipes
    with model.open() as project:
        project.isolate(network.pump_links)
        project.call("setoption", codes.ACCURACY, 1e-5)
        before, idle = 0.0, None
        for flow in (0.0, *flows):
            for node, sign in zip(ends.ravel(), [1, -1] * len(ends), strict=True):
                project.add_demand(node, sign * (flow - before) / len(ends) / network.units.factor("flow"))
            project.call("initH", codes.INITFLOW)
            native.solve_step(project.api, 1e-5)
            head = project.node_values(ends.ravel(), codes.HEAD).reshape(-1, 2) * network.units.factor("length")
            heads.append((head[:, 1] - head[:, 0]).mean())
            carried = project.link_values(pipes, codes.FLOW) * network.units.factor("flow")
            before, idle = flow, carried if idle is None else idle
        if before:  # the one column that holds as much kinetic energy as all the pipes
            area = math.pi / 4 * network.diameter[pipes] ** 2
            inertance = float((network.length[pipes] / (GRAVITY * area) * ((carried - idle) / before) ** 2).sum())
    return np.array(heads[1:]), inertance
