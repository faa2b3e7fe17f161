"""A user's own limits: on a weighted sum over tanks, reservoirs or pumps, in every step."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.text import Names
from epaopt.base.units import Quantity, to_si
from epaopt.engine import sensors
from epaopt.scheduling.options import OwnLimit, ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.scheduling.problem.limits.power import KILOWATTS
from epaopt.service.constraint import LOWER, UPPER, Constraint, StepBound
from epaopt.service.quantities import DIMENSIONS

_SENSORS = {"level": sensors.LEVEL, "supply": sensors.SUPPLY, "power": sensors.POWER, "running": sensors.IS_RUNNING}


class OwnLimits(Limit):
    def read(self, options: ScheduleOptions) -> None:
        self._bounds = [bound for limit in options.own_limits for bound in self._bounds_of(limit)]

    def constraints(self, scope: Scope) -> list[Constraint]:
        return self._bounds

    def _bounds_of(self, limit: OwnLimit) -> Iterator[Constraint]:
        if limit.least is None and limit.most is None:
            raise bad_input(f"the limit '{limit.name}' has no bound", "Give it least, most or both")
        for side, given in ((LOWER, limit.least), (UPPER, limit.most)):
            if given is not None:
                yield StepBound(
                    name="own_limit",
                    option="own_limits",
                    quantity=_SENSORS[limit.quantity],
                    side=side,
                    bound=np.array([self._in_si(limit, given)]),
                    weights=self._weights(limit)[None],
                    labels=(limit.name,),
                    sentence="'{element}' reaches {value} {episode}; the limit is {bound}",
                    remedy="Ease it in own_limits",
                )

    def _weights(self, limit: OwnLimit) -> np.ndarray:
        network = self.network
        reservoirs = [network.node_ids[node] for node in network.reservoirs]
        names, count = {
            "level": (network.tank_names(), len(network.tanks)),
            "supply": (Names("reservoir", reservoirs, range(len(reservoirs)), network.encoding), len(reservoirs)),
        }.get(limit.quantity, (network.pump_names(), len(network.pumps)))
        weights = np.zeros(count)
        for ids, weight in limit.weights.items():
            weights[names.select(ids, "own_limits.weights")] = weight
        return weights

    def _in_si(self, limit: OwnLimit, given: Quantity) -> float:
        dimension = DIMENSIONS[_SENSORS[limit.quantity]].name
        if limit.quantity in ("level", "supply"):
            return self.network.units.parse(given, dimension, "own_limits")
        factors = KILOWATTS if limit.quantity == "power" else {"pumps": 1.0}
        return to_si(given, dimension, "kW" if limit.quantity == "power" else "pumps", "own_limits", factors)
