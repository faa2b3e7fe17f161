"""The power that all pumps together may draw, such as the capacity of a supply or a generator."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import to_si
from epaopt.engine import sensors
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.service.constraint import UPPER, Constraint, StepBound

KILOWATTS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "hp": 0.7457}


class MaxPower(Limit):
    def read(self, options: ScheduleOptions) -> None:
        given = options.max_power
        self._most = np.inf if given is None else to_si(given, "power", "kW", "--max-power", KILOWATTS)
        if self._most <= 0:
            raise bad_input(f"--max-power is '{given}', at which no pump can run", "Give a power such as 30kW")

    def constraints(self, scope: Scope) -> Iterator[Constraint]:
        yield StepBound(
            name="max_power",
            option="--max-power",
            quantity=sensors.POWER,
            side=UPPER,
            bound=np.array([self._most]),
            weights=np.ones((1, len(self.network.pumps))),
            labels=("all pumps",),
            sentence="The pumps together draw up to {value} {episode}; the limit is {bound}",
            remedy="Raise --max-power",
        )
