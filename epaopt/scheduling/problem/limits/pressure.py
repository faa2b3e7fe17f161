"""Limits on pressure and velocity. A customer without one gets a floor and a ceiling from today's operation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.service.constraint import Constraint, Origin
from epaopt.service.limits import DEFAULT_FLOOR, limit_bounds, read_limits
from epaopt.service.standard import Yardstick

_HEADROOM, _HEADROOM_SHARE = 50.0, 0.5  # m, or this share if that is more, by which a pressure may pass today's highest


class Pressure(Limit):
    rank = 90

    def read(self, options: ScheduleOptions) -> None:
        self._given = read_limits(self.network, options, self.network.customers, self.network.pipes)

    def constraints(self, scope: Scope) -> Iterator[Constraint]:
        given, anywhere = self._given, np.full(len(self.network.link_ids), np.inf)
        floors = np.where(scope.today.strict & np.isfinite(given.min_pressure), 0, -np.inf)
        yield from limit_bounds(replace(given, min_pressure=np.maximum(given.min_pressure, floors)))
        defaults = replace(
            given,
            min_pressure=self._floors(scope.today),
            max_pressure=self._ceilings(scope.today),
            min_velocity=-anywhere,
            max_velocity=anywhere,
        )
        yield from limit_bounds(defaults, Origin.TODAY)

    def _floors(self, today: Yardstick) -> np.ndarray:
        """A customer who is cut off at times has none."""
        floors, customers = np.full(len(self.network.node_ids), -np.inf), self.network.customers
        unset = customers[np.isinf(self._given.min_pressure[customers]) & (today.strict | ~today.is_cut_off[customers])]
        floors[unset] = today.lowest_pressure[unset].clip(0 if today.strict else -np.inf, DEFAULT_FLOOR)
        return floors

    def _ceilings(self, today: Yardstick) -> np.ndarray:
        """Far above today's pressures: a constant-power pump with nowhere to deliver drives them up without end."""
        ceilings, customers = np.full(len(self.network.node_ids), np.inf), self.network.customers
        if today.runs[0].sound:
            unset = customers[np.isinf(self._given.max_pressure[customers])]
            highest = np.max([run.pressure.high[unset] for run in today.all_runs], axis=0)
            needed = np.fmax(highest, self._given.min_pressure[unset])
            ceilings[unset] = needed + np.maximum(_HEADROOM, _HEADROOM_SHARE * needed)
        return ceilings
