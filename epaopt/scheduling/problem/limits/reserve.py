"""The level that each tank stays above."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import InfeasibleError, Violation, bad_input
from epaopt.base.units import to_si
from epaopt.engine import sensors
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.service.constraint import LOWER, TOLERANCE, Constraint, Origin, StepBound

_DEFAULT_SHARE = 0.3  # of the usable depth


@dataclass(frozen=True, eq=False, kw_only=True)
class _ReserveBound(StepBound):
    name: str = "reserve"
    option: str = "--reserve"
    quantity: int = sensors.LEVEL
    side: int = LOWER
    sentence: str = "Tank {element} is under its reserve level {episode}, at worst by {excess}"
    remedy: str = "It needs more pumping, or a lower reserve"


class Reserve(Limit):
    rank = 20

    def read(self, options: ScheduleOptions) -> None:
        """A level, or a share of the tank's depth such as `30%`."""
        network = self.network
        self._levels = np.full(len(network.tanks), -np.inf)
        self._binds_first_horizon = "end_level" in options.model_fields_set
        for ids, given in options.reserve.items():
            is_share = str(given).strip().endswith("%")
            unit = "m" if is_share else network.units.name("length")
            number = to_si(str(given).strip(" %"), "length", unit, "--reserve")
            for at in network.tank_names().select(ids, "--reserve"):
                tank = network.tanks[at]
                self._levels[at] = tank.level_at(number / 100) if is_share else number
                if number < 0 or self._levels[at] > tank.maximum:
                    remedy = "Give a share of the depth such as 30%, or a level under the tank's maximum"
                    raise bad_input(f"--reserve is '{given}', which tank '{tank.id}' cannot hold", remedy)

    def constraints(self, scope: Scope) -> Iterator[Constraint]:
        """Under a standing policy, a tank that starts under its reserve has half the long run to reach it."""
        grace = 0 if self._binds_first_horizon else scope.long_duration // 2
        if scope.is_plan and not grace:
            self._refuse_a_start_under_it()
        yield _ReserveBound(bound=self._levels, grace=grace)
        if scope.is_standing:
            usual = np.array([tank.level_at(_DEFAULT_SHARE) for tank in self.network.tanks])
            todays = np.min([run.level.min(axis=0, initial=np.inf) for run in scope.today.all_runs], axis=0)
            defaults = np.where(np.isinf(self._levels), np.minimum(usual, todays), -np.inf)
            yield _ReserveBound(origin=Origin.TODAY, bound=defaults)

    def _refuse_a_start_under_it(self) -> None:
        found = []
        for tank, reserve in zip(self.network.tanks, self._levels, strict=True):
            if (short := reserve - tank.initial) > TOLERANCE:
                has, wanted = (self.network.units.show(level, "length") for level in (tank.initial, reserve))
                message = f"Tank {tank.id} starts at {has}, under its reserve level of {wanted}"
                remedy = "Lower --reserve, or give this tank its own under `reserve` in a study"
                found.append(Violation("reserve", tank.id, 0, float(short), "m", message, remedy))
        if found:
            raise InfeasibleError("No schedule can keep the reserve:", found, self.model.warnings)
