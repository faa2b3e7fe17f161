"""The limits and prices that a study gives its reservoirs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Fault, Faults
from epaopt.engine.network import Network
from epaopt.scheduling.options import SourceOptions
from epaopt.service.standard import Standard


@dataclass(frozen=True, eq=False)
class Sources:
    """By reservoir: bounds on its net supply over the run (m³) and on its flow (m³/s), and the price of a m³ drawn."""

    min_volume: np.ndarray
    max_volume: np.ndarray
    max_flow: np.ndarray
    price: np.ndarray

    def applied_to(self, standard: Standard) -> Standard:
        """A bound that is given takes the place of today's intake, and so does one that contradicts it."""
        replaced = np.isfinite(self.max_volume) | (self.min_volume >= standard.most_supplied)
        most = np.where(replaced, self.max_volume, standard.most_supplied)
        return replace(standard, least_supplied=self.min_volume, most_supplied=most, peak_outflow=self.max_flow)


def read_sources(network: Network, given: Sequence[SourceOptions]) -> Sources:
    count, faults, seen = len(network.reservoirs), Faults(), set()
    sources = Sources(np.full(count, -np.inf), np.full(count, np.inf), np.full(count, np.inf), np.zeros(count))
    names = network.node_names("reservoir", network.reservoirs)
    for source in given:
        with faults.gather():
            at = int(np.searchsorted(network.reservoirs, names.one(source.node, "sources.node")))
            if at in seen:
                faults.add(Fault(f"reservoir '{source.node}' stands under [[sources]] twice", "Keep one of them"))
            seen.add(at)
            for name, quantity in (("min_volume", "volume"), ("max_volume", "volume"), ("max_flow", "flow")):
                if (value := getattr(source, name)) is not None:
                    getattr(sources, name)[at] = network.units.parse(value, quantity, f"sources.{name}")
            sources.price[at] = source.cost_per_m3
            if sources.min_volume[at] > sources.max_volume[at] or sources.max_flow[at] < 0:
                remedy = "Give a min_volume under the max_volume, and a max_flow of zero or more"
                faults.add(Fault(f"the limits of reservoir '{source.node}' leave it no room", remedy))
    faults.raise_any()
    return sources
