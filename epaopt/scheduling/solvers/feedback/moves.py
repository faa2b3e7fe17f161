"""Small changes to a policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from epaopt.base.units import HOUR
from epaopt.scheduling.problem.policy import Policy, Row, Timetable, Triggers
from epaopt.scheduling.problem.problem import FINER_SLOT
from epaopt.scheduling.solvers.feedback.seeds import todays_row
from epaopt.scheduling.solvers.feedback.space import Space

_Item = TypeVar("_Item")
_Bands = TypeVar("_Bands", Timetable, Triggers)

_LEVEL_CHANGES = (0.01, 0.5)  # the least and the greatest, as shares of the depth
_LOW_SPREAD = 0.1  # of the depth, within which start levels count as the lowest
_LONGEST_SPAN = 4 * HOUR
# Chances
_ANOTHER_MOVE, _WHOLE_STATION, _QUARTER_HOUR = 0.3, 0.3, 0.25
_BORROWING, _GUARDING, _LIFTING, _IN_STEP = 0.1, 0.25, 0.15, 0.85


@dataclass(frozen=True, eq=False)
class Mover:
    """A station may take its rows from one of the `donors`."""

    space: Space
    donors: Sequence[Policy]
    random: np.random.Generator

    def moved(self, policy: Policy, stations: Sequence[list[int]]) -> Policy:
        """A station that is listed more often is changed more often."""
        station = self._pick(stations)
        policy = self._moved_once(policy, station)
        while self._happens(_ANOTHER_MOVE):
            policy = self._moved_once(policy, station if self._happens(0.5) else self._pick(stations))
        return policy

    def _moved_once(self, policy: Policy, station: list[int]) -> Policy:
        rows = station if self._happens(_WHOLE_STATION) else [self._pick(station)]
        if (partners := self.space.partners[rows[0]]) and self._happens(_IN_STEP):
            rows, station = [*rows, *partners], [*station, *partners]
        if policy.rows[rows[0]] is None or self._happens(_BORROWING):
            return self._borrowed(policy, rows)
        if isinstance(policy.rows[rows[0]], Timetable) and self.space.problem.repeats and self._happens(_GUARDING):
            return self._with_guards_moved(policy, rows)
        if isinstance(policy.rows[rows[0]], Triggers) and self._happens(_LIFTING):
            return self._with_lows_moved(policy, station)
        seed = self.random.integers(2**32)
        for row in rows:  # each gets the same random numbers, and so a like change
            mover = replace(self, random=np.random.default_rng(seed))
            policy = policy.with_row(row, mover._changed(row, policy.rows[row]))
        return policy

    def _borrowed(self, policy: Policy, rows: list[int]) -> Policy:
        donor = self._pick([*self.donors, None])
        for row in rows:
            policy = policy.with_row(row, donor.rows[row] if donor else todays_row(self.space, row))
        return policy

    def _with_lows_moved(self, policy: Policy, station: list[int]) -> Policy:
        """A station's lowest start levels move together, since a limit on pressure is often one on its tank."""
        rows = {row: bands for row in station if isinstance(bands := policy.rows[row], Triggers)}
        depth = self.space.tank(station[0]).depth
        change = self._level_change() * depth
        lowest = min(levels.start for bands in rows.values() for levels in bands.values)
        under = lowest + max(change, 0) + _LOW_SPREAD * depth
        for row, bands in rows.items():
            for begin, end, (start, stop) in bands.spans():
                shift = min(change, under - start) * (start < under)
                bands = bands.painted(begin, end, self.space.levels(row, start + shift, stop + shift))
            policy = policy.with_row(row, bands)
        return policy

    def _with_guards_moved(self, policy: Policy, rows: list[int]) -> Policy:
        """Those that do the same on the same tank move together, or their release does."""
        guards = list(policy.all_guards)
        if not (own := {at: guard for at, guard in enumerate(guards) if guard.row in rows}):
            return policy
        chosen, moves_level = self._pick([*own.values()]), self.space.problem.may_act and self._happens(0.6)
        tank = self.space.problem.today.network.tanks[chosen.tank]
        change = self._level_change() * tank.depth
        for at, guard in own.items():
            if (guard.tank, guard.below) != (chosen.tank, chosen.below) or guard.release is None:
                continue
            level = self.space.level(tank, guard.level + change) if moves_level else guard.level
            release = self.space.level(tank, guard.release + change)
            if release > level if guard.below else release < level:
                guards[at] = replace(guard, level=level, release=release)
        return replace(policy, all_guards=tuple(guards))

    def _changed(self, row: int, bands: Row) -> Row:
        if isinstance(bands, Timetable):
            moves: list[Callable[[int, Timetable], Timetable]] = [self._edge_moved, self._edge_moved]
            moves += [self._band_shifted, self._band_dropped, self._repainted]
            return self._pick(moves)(row, bands)
        if isinstance(bands, Triggers):
            changes: list[Callable[[int, Triggers], Triggers]] = [self._edge_moved, self._band_dropped]
            changes += [self._band_added, self._levels_moved, self._levels_moved, self._levels_moved]
            return self._pick(changes)(row, bands)
        return None

    def _edge_moved(self, _row: int, bands: _Bands) -> _Bands:
        if not bands.edges:
            return bands
        edge = self._pick(bands.edges)
        to = self._time_near(edge)
        return bands.painted(edge, to, bands.at(edge - 1)) if to > edge else bands.painted(to, edge, bands.at(edge))

    def _band_dropped(self, _row: int, bands: _Bands) -> _Bands:
        begin, end, _ = self._pick(bands.spans())
        return bands.painted(begin, end, bands.at(self._pick([begin - 1, end])))

    def _band_shifted(self, _row: int, timetable: Timetable) -> Timetable:
        begin, end, entry = self._pick(timetable.spans())
        shift = self._time_near(begin) - begin
        cleared = timetable.painted(begin, end, timetable.at(begin - 1 if shift > 0 else end))
        return cleared.painted(begin + shift, end + shift, entry)

    def _repainted(self, row: int, timetable: Timetable) -> Timetable:
        """A span is switched the other way, or a whole band gets another speed."""
        top = int(self.space.problem.top[row])
        begin, end, entry = self._pick(timetable.spans())
        if top > 1 and entry and self._happens(0.5):
            return timetable.painted(begin, end, int(np.clip(entry + self._pick([-2, -1, 1, 2]), 1, top)))
        begin, end = self._span()
        return timetable.painted(begin, end, 0 if timetable.at(begin) else max(timetable.values) or top)

    def _levels_moved(self, row: int, triggers: Triggers) -> Triggers:
        begin, end, levels = self._pick(triggers.spans())
        moves_start, moves_stop = self._pick([(True, True), (True, False), (False, True)])
        change = self._level_change() * self.space.tank(row).depth
        start, stop = levels.start + change * moves_start, levels.stop + change * moves_stop
        moved = self.space.levels(row, start, max(start, stop) if moves_start else stop)
        return triggers.painted(begin, end, moved)

    def _band_added(self, row: int, triggers: Triggers) -> Triggers:
        """With the levels of another band, or with new ones. Most often it ends or begins where the price changes."""
        begin, end = self._span()
        if (edges := self.space.price_bands[row].edges) and self._happens(0.7):
            shift = self._pick(edges) - self._pick([begin, end, end])
            begin, end = begin + shift, end + shift
        drawn = np.sort(self.random.uniform(self.space.lowest(row), self.space.tank(row).maximum, 2))
        return triggers.painted(begin, end, self._pick([self.space.levels(row, *drawn), self._pick(triggers.values)]))

    def _span(self) -> tuple[int, int]:
        slot = self._slot()
        begin = slot * int(self.random.integers(max(self.space.problem.period // slot, 1))) - self._phase(slot)
        return begin, begin + slot * int(self.random.integers(1, max(_LONGEST_SPAN // slot, 1) + 1))

    def _time_near(self, time: int) -> int:
        slot, slots = self._slot(), int(self.random.geometric(0.6))
        shown = time + self._phase(slot)
        return slot * (shown // slot + slots if self._happens(0.5) else -(-shown // slot) - slots) - self._phase(slot)

    def _phase(self, slot: int) -> int:
        return self.space.problem.decisions.start_clock % slot

    def _slot(self) -> int:
        decisions = self.space.problem.decisions
        return FINER_SLOT if decisions.may_refine and self._happens(_QUARTER_HOUR) else decisions.slot

    def _level_change(self) -> float:
        least, greatest = _LEVEL_CHANGES
        return least * (greatest / least) ** self.random.random() * self._pick([-1, 1])

    def _happens(self, chance: float) -> bool:
        return self.random.random() < chance

    def _pick(self, items: Sequence[_Item]) -> _Item:
        return items[int(self.random.random() * len(items))]
