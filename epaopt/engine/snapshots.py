"""What a rig watches, read from a project that holds a solution. For searches that step through EPANET in Python."""

import numpy as np

from epaopt.compiled import by_reference, kernel
from epaopt.engine import plans, sensors
from epaopt.engine.plans import Rig


@kernel
def _read(api: np.ndarray, whole_rig: Rig, room: np.ndarray, faults: np.ndarray, rates: np.ndarray, time: int) -> float:
    rig = by_reference(whole_rig)
    for gauge in range(len(room)):
        room[gauge] = -plans.gauge_excess(api, rig, gauge)
    for pump in range(len(faults)):
        faults[pump] = plans.has_fault(api, rig, pump)
    for account in range(len(rates)):
        kind, at = rig.account_sensor[account, 0], rig.account_sensor[account, 1]
        rates[account] = sensors.read_sensor(api, rig, kind, at, time)
    return sensors.conditions_held(api, rig, time)


class Watched:
    """Each gauge's room, each pump's fault, each leading account's sensor, and the weight of conditions that hold."""

    def __init__(self, api: np.ndarray, rig: Rig, time: int) -> None:
        self.room, self.faults = np.empty(len(rig.gauge_source)), np.empty(len(rig.pump_link))
        self.rates = np.empty(rig.leading_accounts)
        self.conditions = _read(api, rig, self.room, self.faults, self.rates, time)
