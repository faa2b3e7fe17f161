"""A study's limits on what a reservoir gives."""

from dataclasses import dataclass

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.network import Network
from epaopt.service.constraint import StepBound

SOURCES_REMEDY = "Give it other limits under [[sources]] in a study"


@dataclass(frozen=True, eq=False, kw_only=True)
class SourceFlow(StepBound):
    name: str = "source_flow"
    quantity: int = sensors.SUPPLY
    sentence: str = "Reservoir {element} gives {value} {episode}; the limit is {bound}"
    remedy: str = SOURCES_REMEDY


def reservoir_position(network: Network, name: str) -> int:
    node = network.node_names("reservoir", network.reservoirs).one(name, "sources.node")
    return int(np.searchsorted(network.reservoirs, node))
