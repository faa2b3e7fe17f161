"""What trigger levels can switch. A *row* is a pump's slot, or a valve that fills a tank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.engine.model import Model
from epaopt.inp.controls import CLOSED, OPEN
from epaopt.scheduling.problem.followers import Follower, find_followers
from epaopt.scheduling.problem.protections import Protection, find_protections
from epaopt.scheduling.problem.reach import NO_TANK, Reach, draining_pumps, served_tanks
from epaopt.scheduling.problem.valves import filling_valves
from epaopt.upgrading.options import UpgradeOptions
from epaopt.upgrading.problem.bands import Calendar, read_calendar
from epaopt.upgrading.problem.pumps import PumpOffers


@dataclass(frozen=True, eq=False)
class Row:
    """It follows the `tank` at this position, if it may be triggered at all. `opening` is what starts it."""

    id: str
    tank: int
    opening: str
    followers: tuple[Follower, ...]
    calendar: Calendar

    def settings(self, is_on: bool) -> dict[str, str]:
        """Of its own link, and of those that follow it."""
        return {self.id: self.opening if is_on else CLOSED} | {one.link: one.settings[is_on] for one in self.followers}


@dataclass(frozen=True, eq=False)
class Operation:
    """The slots' rows come first. A new pump takes no followers, and so no triggers where its twin has any."""

    rows: list[Row]
    protections: list[Protection]

    @cached_property
    def tanks(self) -> np.ndarray:
        return np.array([row.tank for row in self.rows], np.int64)

    @cached_property
    def may_trigger(self) -> np.ndarray:
        return self.tanks != NO_TANK


def read_operation(model: Model, pumps: PumpOffers, duration: int, options: UpgradeOptions) -> Operation:
    network, reach, today = model.network, Reach(model.network), list(range(len(model.network.pumps)))
    followers, rows = find_followers(model, pumps.ids[: len(today)]), []
    served = served_tanks(model, reach, options.served_tanks)
    served[today if options.control == "keep" else list(draining_pumps(model, reach))] = NO_TANK
    calendars = [read_calendar(network, [pump], duration) for pump in today]
    for name, twin, is_new in zip(pumps.ids, pumps.twin.tolist(), pumps.is_new.tolist(), strict=True):
        following = tuple(one for one in followers if one.pump == pumps.ids[twin])
        tank = NO_TANK if is_new and following else int(served[twin])
        rows.append(Row(name, tank, OPEN, () if is_new else following, calendars[twin]))
    for valve in filling_valves(model, {one.link for one in followers}) if options.control == "level" else ():
        rows.append(Row(valve.id, valve.filled_tank, valve.setting, (), read_calendar(network, today, duration)))
    return Operation(rows, find_protections(model, today, reach))
