"""How a moment's heads and flows answer to offers for pipes.

The rest of the network is taken as linear, and the pipe itself is not: its flow moves until its new law of head loss
meets what the network gives it. The offer then acts as so much `extra` loss, and those of several pipes add up.
"""

from dataclasses import dataclass

import numpy as np

from epaopt.engine.friction import flow_exponent
from epaopt.engine.network import Network
from epaopt.sizing.evaluation.evaluator import Snapshot
from epaopt.sizing.evaluation.sensitivity import Sensitivity
from epaopt.upgrading.problem.pipes import PipeOffers

LEAST_FLOW = 1e-5  # m³/s
_NEWTON_STEPS = 4
_MOST_FEEDBACK = 0.98  # of a pipe's extra loss, that the flow which it sheds may undo


@dataclass(frozen=True, eq=False)
class Bundles:
    """Some of the offered `pipes`, with their `choices`. Each has its own link, and that of its parallel or -1."""

    offers: PipeOffers
    pipes: np.ndarray
    choices: np.ndarray
    links: np.ndarray

    @staticmethod
    def of(offers: PipeOffers, network: Network, choices: np.ndarray) -> "Bundles":
        names = zip(offers.ids, offers.parallel_ids, strict=True)
        links = np.array([[network.link_at[own], network.link_at.get(other, -1)] for own, other in names], np.int64)
        return Bundles(offers, np.arange(len(choices)), choices, links.reshape(-1, 2))

    def only(self, kept: np.ndarray) -> "Bundles":
        return Bundles(self.offers, self.pipes[kept], self.choices[kept], self.links[kept])

    def flows(self, snapshot: Snapshot) -> np.ndarray:
        return (snapshot.flow[self.links] * (self.links >= 0)).sum(axis=1)

    def now(self, by_offer: np.ndarray) -> np.ndarray:
        """From values for all the offered pipes."""
        return by_offer[self.pipes, self.choices]


@dataclass(frozen=True, eq=False)
class Changes:
    """Each takes a `bundle` to an `offer`. At a flow of 1, that loses `resistance` metres, and runs at this `speed`."""

    bundle: np.ndarray
    offer: np.ndarray
    resistance: np.ndarray
    speed: np.ndarray
    resistance_now: np.ndarray  # by bundle
    speed_now: np.ndarray


@dataclass(frozen=True, eq=False)
class Response:
    """`heads` are by node and `inflows` by tank, for a metre of extra loss in each bundle. The rest are by change."""

    heads: np.ndarray
    inflows: np.ndarray
    extra: np.ndarray
    speed_before: np.ndarray
    speed: np.ndarray


def response(network: Network, snapshot: Snapshot, bundles: Bundles, changes: Changes) -> Response:
    sensitivity = Sensitivity(network, snapshot, network.diameter, network.roughness)
    columns, unit = np.arange(len(bundles.pipes))[:, None], np.zeros((len(network.link_ids) + 1, len(bundles.pipes)))
    unit[bundles.links, columns] = 1.0
    heads = sensitivity.to_losses(unit[:-1])
    flows = sensitivity.flow_changes(unit[:-1], heads)
    shed = -(flows[bundles.links, columns] * (bundles.links >= 0)).sum(axis=1)[changes.bundle]
    signed, exponent = bundles.flows(snapshot)[changes.bundle], flow_exponent(network)
    flow = np.maximum(np.abs(signed), LEAST_FLOW)
    before, after = np.array([changes.resistance_now[changes.bundle], changes.resistance]) * flow**exponent
    ratio = _flow_ratio(before, after, shed / flow, exponent)
    extra = after * ratio**exponent - before * (1 + exponent * (ratio - 1))
    at_tanks = np.flatnonzero(np.isin(network.ends, network.tank_nodes).any(axis=1))
    leaves, enters = network.ends[at_tanks].T[:, None] == network.tank_nodes[:, None]
    inflows = np.subtract(enters, leaves, dtype=float) @ flows[at_tanks]
    speeds = flow * changes.speed_now[changes.bundle], flow * ratio * changes.speed
    return Response(heads.astype(np.float32), inflows, extra * np.sign(signed), *speeds)


def _flow_ratio(before: np.ndarray, after: np.ndarray, shed: np.ndarray, exponent: float) -> np.ndarray:
    """Of the new flow to the old, at which the losses are given. A metre more would `shed` this share of it."""
    shed, ratio = shed.clip(0, _MOST_FEEDBACK / (exponent * before)), np.ones(len(before))
    for _ in range(_NEWTON_STEPS):
        secant = after * ratio ** (exponent - 1)
        extra = secant * ratio - before * (1 + exponent * (ratio - 1))
        ratio -= (ratio - 1 + shed * extra) / (1 + shed * exponent * (secant - before))
    return ratio
