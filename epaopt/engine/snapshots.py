"""What a run watches, read from a project that holds a solution. For searches that step through EPANET in Python."""

import numpy as np

from epaopt.base.compiled import by_reference, kernel
from epaopt.engine import plans, sensors
from epaopt.engine.run_spec import RunSpec


@kernel
def _read(
    api: np.ndarray, whole_spec: RunSpec, room: np.ndarray, faults: np.ndarray, rates: np.ndarray, time: int
) -> float:
    spec = by_reference(whole_spec)
    for gauge in range(len(room)):
        room[gauge] = -plans.gauge_excess(api, spec, gauge)
    for pump in range(len(faults)):
        faults[pump] = plans.has_fault(api, spec, pump)
    for account in range(len(rates)):
        kind, at = spec.integrals.sensor[account, 0], spec.integrals.sensor[account, 1]
        rates[account] = sensors.read_sensor(api, spec, kind, at, time)
    return sensors.conditions_held(api, spec, time)


class Watched:
    """Each gauge's room, each pump's fault, each leading account's sensor, and the weight of conditions that hold."""

    def __init__(self, api: np.ndarray, spec: RunSpec, time: int) -> None:
        self.room, self.faults = np.empty(len(spec.quantities.bounds)), np.empty(len(spec.pumps.link))
        self.rates = np.empty(spec.integrals.leading)
        self.conditions = _read(api, spec, self.room, self.faults, self.rates, time)
