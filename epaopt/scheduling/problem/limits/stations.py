"""How many pumps of a station run at once. By default that is no more than today's controls would run."""

from collections.abc import Iterator

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.zones import station_numbers
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.scheduling.problem.reach import level_started_pumps
from epaopt.service.constraint import UPPER, Constraint, Origin, StepBound


class Stations(Limit):
    def read(self, options: ScheduleOptions) -> None:
        names, every = self.network.pump_names(), np.arange(len(self.network.pumps))
        self._given = [
            (np.isin(every, names.select(station.pumps, "stations.pumps")), station.max_running)
            for station in options.stations
        ]

    def constraints(self, scope: Scope) -> Iterator[Constraint]:
        yield self._bound(self._given, Origin.USER)
        if scope.is_standing and scope.today.runs[0].sound:
            yield self._bound([*self._todays(scope)], Origin.TODAY)

    def _todays(self, scope: Scope) -> Iterator[tuple[np.ndarray, int]]:
        """With its tank low, a station would run each pump that a level starts. A standby only stands in."""
        named = np.any([np.zeros(len(self.network.pumps), bool), *(pumps for pumps, _ in self._given)], axis=0)
        numbers, running = station_numbers(self.network), scope.today.series(sensors.IS_RUNNING)
        running[:, sorted(level_started_pumps(self.model))] = True
        for number in np.unique(numbers[~named]):
            pumps = (numbers == number) & ~named
            yield pumps, max(int(running[:, pumps].sum(axis=1).max()), 1)

    def _bound(self, stations: list[tuple[np.ndarray, int]], origin: Origin) -> StepBound:
        stations = [(pumps, most) for pumps, most in stations if most < pumps.sum()]
        return StepBound(
            name="max_running",
            origin=origin,
            option="max_running under [[stations]]",
            quantity=sensors.IS_RUNNING,
            side=UPPER,
            bound=np.array([most for _, most in stations], float),
            weights=np.array([pumps for pumps, _ in stations], float),
            labels=tuple(", ".join(self.network.pumps[at].id for at in np.flatnonzero(pumps)) for pumps, _ in stations),
            sentence="Of the pumps {element}, {value} run at once {episode}; the limit is {bound}",
            remedy="Raise max_running under [[stations]] in a study",
        )
