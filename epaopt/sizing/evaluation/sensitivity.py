"""How a snapshot's heads and flows answer to more head loss in each link, by the adjoint of EPANET's equations."""

import math

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from epaopt.engine import codes
from epaopt.engine.curves import head_slope
from epaopt.engine.friction import flow_exponent, head_loss
from epaopt.engine.network import Network
from epaopt.sizing.evaluation.evaluator import Snapshot

THROTTLING = 0.05  # m lost in a control valve that is active
_SLOWEST = 0.02  # m/s, at which the slope of a still pipe is taken
_LEAST_CONDUCTANCE, _MOST_CONDUCTANCE = 1e-10, 1e3  # m²/s


class Sensitivity:
    """`diameter` and `roughness` are by link. Answers have a row for each thing asked, and a column for each link."""

    def __init__(self, network: Network, snapshot: Snapshot, diameter: np.ndarray, roughness: np.ndarray) -> None:
        self._ends, count = network.ends, len(network.node_ids)
        self._conductance = conductance = _conductances(network, snapshot, diameter, roughness)
        # A node whose head is held has no balance of its own. An active valve hands it to the node at its other end.
        self._balance = balance = np.where(network.node_kind == codes.JUNCTION, np.arange(count), -1)
        is_active = snapshot.is_open & (-np.diff(snapshot.head[network.ends])[:, 0] > THROTTLING)
        for kind, side in ((codes.PRV, 1), (codes.PSV, 0)):
            held, other = network.ends[is_active & (network.link_kind == kind)][:, [side, 1 - side]].T
            balance[held] = balance[other]
        conductance[is_active & np.isin(network.link_kind, (codes.PRV, codes.PSV, codes.FCV))] = _LEAST_CONDUCTANCE
        rows = np.append(balance[network.ends[:, [0, 0, 1, 1]]], held := np.flatnonzero(balance != np.arange(count)))
        columns = np.append(network.ends[:, [0, 1, 0, 1]], held)
        values = np.append(np.outer(conductance, [1, -1, -1, 1]), np.ones(len(held)))
        transposed = csc_array((values[rows >= 0], (columns[rows >= 0], rows[rows >= 0])), (count, count))
        self._solve = splu(transposed, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve

    def of_heads(self, nodes: np.ndarray) -> np.ndarray:
        weights = np.zeros((len(self._balance), len(nodes)))
        weights[nodes, np.arange(len(nodes))] = 1.0
        return self._of_weighted_heads(weights)

    def of_flows(self, weights: np.ndarray) -> np.ndarray:
        """Of sums of flows, with `weights` by sum and link."""
        direct, on_heads = weights * self._conductance, np.zeros((len(self._balance), len(weights)))
        np.add.at(on_heads, self._ends[:, 0], direct.T)
        np.subtract.at(on_heads, self._ends[:, 1], direct.T)
        return self._of_weighted_heads(on_heads) - direct

    def to_losses(self, losses: np.ndarray) -> np.ndarray:
        """The other way round: the change in each node's head, for each column of `losses`, which are by link."""
        shifted, surplus = self._conductance[:, None] * losses, np.zeros((len(self._balance) + 1, losses.shape[1]))
        links, columns = np.nonzero(shifted)
        for side, sign in enumerate((1, -1)):
            np.add.at(surplus, (self._balance[self._ends[links, side]], columns), sign * shifted[links, columns])
        return self._solve(surplus[:-1], "T")

    def flow_changes(self, losses: np.ndarray, heads: np.ndarray) -> np.ndarray:
        """By link, that go with the `heads` which `to_losses` gives."""
        return self._conductance[:, None] * (heads[self._ends[:, 0]] - heads[self._ends[:, 1]] - losses)

    def _of_weighted_heads(self, weights: np.ndarray) -> np.ndarray:
        adjoint = np.where(self._balance[:, None] >= 0, self._solve(weights)[self._balance], 0.0)
        return (adjoint[self._ends[:, 0]] - adjoint[self._ends[:, 1]]).T * self._conductance


def _conductances(network: Network, snapshot: Snapshot, diameter: np.ndarray, roughness: np.ndarray) -> np.ndarray:
    """The flow that each link gains for a metre more of head across it."""
    pipes, drop = network.pipes, -np.diff(snapshot.head[network.ends])[:, 0]
    flow = np.maximum(np.abs(snapshot.flow), _SLOWEST * math.pi / 4 * diameter**2) + _LEAST_CONDUCTANCE
    slope = 2 * np.abs(drop) / flow
    loss = head_loss(network, pipes, flow[pipes], diameter[pipes], roughness[pipes])
    slope[pipes] = flow_exponent(network) * loss / flow[pipes]
    for pump in network.pumps:
        slope[pump.link] = head_slope(pump.head_curve, flow[pump.link], -drop[pump.link])
    conductance = 1 / np.clip(slope, 1 / _MOST_CONDUCTANCE, 1 / _LEAST_CONDUCTANCE)
    return np.where(snapshot.is_open, conductance, _LEAST_CONDUCTANCE)
