"""The level that each tank stays above."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import InfeasibleError, Violation, bad_input
from epaopt.base.notes import note
from epaopt.base.units import HOUR, clock, to_si
from epaopt.engine import sensors
from epaopt.engine.network import Network
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.scheduling.problem.recovery import filling_run
from epaopt.service.constraint import LOWER, TOLERANCE, Constraint, Origin, StepBound
from epaopt.study.values import Quantity

_DEFAULT_RESERVE = 0.3  # of the usable depth
_SPARE_HOURS = 0.1  # for a finer step, or the other engine


@dataclass(frozen=True, eq=False, kw_only=True)
class ReserveBound(StepBound):
    name: str = "reserve"
    option: str = "--reserve"
    quantity: int = sensors.LEVEL
    side: int = LOWER
    sentence: str = "Tank {element} is under its reserve level {episode}, at worst by {excess}"
    remedy: str = "It needs more pumping, or a lower reserve"


def read_reserve(network: Network, reserve: Mapping[str, Quantity]) -> np.ndarray:
    """By tank, from a level or a share of its depth such as `30%`. It is minus infinity where none is given."""
    levels = np.full(len(network.tanks), -np.inf)
    for ids, given in reserve.items():
        is_share = str(given).strip().endswith("%")
        unit = "m" if is_share else network.units.name("length")
        number = to_si(str(given).strip(" %"), "length", unit, "--reserve")
        for at in network.tank_names().select(ids, "--reserve"):
            tank = network.tanks[at]
            levels[at] = tank.level_at(number / 100) if is_share else number
            if number < 0 or levels[at] > tank.maximum:
                remedy = "Give a share of the depth such as 30%, or a level under the tank's maximum"
                raise bad_input(f"--reserve is '{given}', which tank '{tank.id}' cannot hold", remedy)
    return levels


def default_reserve(network: Network, todays_lowest: np.ndarray) -> np.ndarray:
    """By tank, for a plan that is left running."""
    return np.minimum([tank.level_at(_DEFAULT_RESERVE) for tank in network.tanks], todays_lowest)


class Reserve(Limit):
    rank = 20

    def read(self, options: ScheduleOptions) -> None:
        self._levels = read_reserve(self.network, options.reserve)
        self._binds_first_horizon = "end_level" in options.model_fields_set
        self._recovery: dict[int, int] = {}
        self._is_from_now = options.levels is not None or options._aims is not None

    def constraints(self, scope: Scope) -> Iterator[Constraint]:
        """Under a standing policy, a tank that starts under its reserve has half the long run to reach it.

        Over one horizon, it has as long as its pumps take.
        """
        grace = 0 if self._binds_first_horizon else scope.long_duration // 2
        is_low = self._levels - [tank.initial for tank in self.network.tanks] > TOLERANCE
        is_low &= scope.is_plan and not grace
        if is_low.any() and self._binds_first_horizon and not self._is_from_now:
            self._refuse_a_start_under_it()
        yield ReserveBound(bound=np.where(is_low, -np.inf, self._levels), grace=grace)
        for at in np.flatnonzero(is_low).tolist():
            own = np.where(np.arange(len(is_low)) == at, self._levels, -np.inf)
            yield ReserveBound(bound=own, grace=self._time_to_recover(at, scope.pumps))
        if scope.is_standing:
            todays = np.min([run.level.min(axis=0, initial=np.inf) for run in scope.today.all_runs], axis=0)
            defaults = np.where(np.isinf(self._levels), default_reserve(self.network, todays), -np.inf)
            yield ReserveBound(origin=Origin.TODAY, bound=defaults)

    def _time_to_recover(self, at: int, scheduled: tuple[int, ...]) -> int:
        """To the next full hour, with the pumps that fill it running from the start."""
        if at not in self._recovery:
            network, tank = self.network, self.network.tanks[at]
            run = filling_run(self.model, at, scheduled)
            reached = np.interp(self._levels[at], np.maximum.accumulate(run.level[:, at]), run.time, right=np.inf)
            self._recovery[at] = int(min(np.ceil(reached / HOUR + _SPARE_HOURS) * HOUR, network.times.duration + 1))
            has, wanted = (network.units.show(level, "length") for level in (tank.initial, self._levels[at]))
            when = f"by {clock(self._recovery[at])} h into the run" if reached < np.inf else "in this run"
            can = "It is filled at once, and reaches that" if reached < np.inf else "Its pumps cannot reach that"
            note(f"Tank {tank.id} starts at {has}, under its reserve of {wanted}. {can} {when}.")
        return self._recovery[at]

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
