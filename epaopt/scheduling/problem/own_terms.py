"""What a user's own limits and costs share: a quantity by its name, and a number for each element by its ID."""

from collections.abc import Mapping

import numpy as np

from epaopt.base.text import Names
from epaopt.base.units import HOUR
from epaopt.engine import sensors
from epaopt.engine.network import Network
from epaopt.scheduling.options import OwnCost
from epaopt.service.cost import OwnPrice

SENSORS = {"level": sensors.LEVEL, "supply": sensors.SUPPLY, "power": sensors.POWER, "running": sensors.IS_RUNNING}


def by_element(network: Network, quantity: str, numbers: Mapping[str, float], option: str) -> np.ndarray:
    """For each tank, reservoir or pump, whichever has the quantity. It is 0 for those that are not named."""
    reservoirs = [network.node_ids[node] for node in network.reservoirs]
    names, count = {
        "level": (network.tank_names(), len(network.tanks)),
        "supply": (Names("reservoir", reservoirs, range(len(reservoirs)), network.encoding), len(reservoirs)),
    }.get(quantity, (network.pump_names(), len(network.pumps)))
    values = np.zeros(count)
    for ids, number in numbers.items():
        values[names.select(ids, option)] = number
    return values


def own_price(network: Network, cost: OwnCost) -> OwnPrice:
    seconds = 1 if cost.quantity == "supply" else HOUR  # in what the user's price is for
    return OwnPrice(
        SENSORS[cost.quantity], by_element(network, cost.quantity, cost.prices, "own_costs.prices") / seconds
    )
