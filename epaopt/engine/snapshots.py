"""What a run watches, read from a project that holds a solution. For searches that step through EPANET in Python."""

import numpy as np

from epaopt.base.compiled import by_reference, kernel
from epaopt.engine import plans, sensors
from epaopt.engine.run_spec import RunSpec


@kernel
def _read(
    api: np.ndarray, whole_spec: RunSpec, slack: np.ndarray, faults: np.ndarray, rates: np.ndarray, time: int
) -> float:
    spec = by_reference(whole_spec)
    for quantity in range(len(slack)):
        slack[quantity] = -plans.quantity_excess(api, spec, quantity)
    for pump in range(len(faults)):
        faults[pump] = plans.has_fault(api, spec, pump)
    for integral in range(len(rates)):
        kind, at = spec.integrals.sensor[integral, 0], spec.integrals.sensor[integral, 1]
        rates[integral] = sensors.read_sensor(api, spec, kind, at, time)
    return sensors.conditions_held(api, spec, time)


class Watched:
    """Each quantity's slack, each pump's fault, each leading integral's sensor, and the conditions' weight."""

    def __init__(self, api: np.ndarray, spec: RunSpec, time: int) -> None:
        self.slack, self.faults = np.empty(len(spec.quantities.bounds)), np.empty(len(spec.pumps.link))
        self.rates = np.empty(spec.integrals.leading)
        self.conditions = _read(api, spec, self.slack, self.faults, self.rates, time)
