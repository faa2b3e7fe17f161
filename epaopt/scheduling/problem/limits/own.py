"""A user's own limits: on a weighted sum over tanks, reservoirs or pumps, in every step."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import Quantity, to_si
from epaopt.scheduling.options import OwnLimit, ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.scheduling.problem.limits.power import KILOWATTS
from epaopt.scheduling.problem.own_terms import SENSORS, by_element
from epaopt.service.constraint import LOWER, UPPER, Constraint, StepBound
from epaopt.service.quantities import DIMENSIONS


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
                    quantity=SENSORS[limit.quantity],
                    side=side,
                    bound=np.array([self._in_si(limit, given)]),
                    weights=by_element(self.network, limit.quantity, limit.weights, "own_limits.weights")[None],
                    labels=(limit.name,),
                    sentence="'{element}' reaches {value} {episode}; the limit is {bound}",
                    remedy="Ease it in own_limits",
                )

    def _in_si(self, limit: OwnLimit, given: Quantity) -> float:
        dimension = DIMENSIONS[SENSORS[limit.quantity]].name
        if limit.quantity in ("level", "supply"):
            return self.network.units.parse(given, dimension, "own_limits")
        factors = KILOWATTS if limit.quantity == "power" else {"pumps": 1.0}
        return to_si(given, dimension, "kW" if limit.quantity == "power" else "pumps", "own_limits", factors)
