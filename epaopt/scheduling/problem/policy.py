"""What decides the pumps: for each, a timetable with its guards, or start and stop levels in each band of the clock."""

from bisect import bisect_right
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from epaopt.base.units import HOUR
from epaopt.scheduling.problem.guards import Guard

_Value = TypeVar("_Value")
_TIMETABLE, _TRIGGERS, _GUARD = range(3)  # kinds of line in a checkpoint


class Levels(NamedTuple):
    """A pump starts under the one level of its tank, and stops over the other. They are in m."""

    start: float
    stop: float


@dataclass(frozen=True)
class Bands(Generic[_Value]):
    """Each value holds from so many seconds into the `period` on. The first begins at 0."""

    begins: tuple[int, ...]
    values: tuple[_Value, ...]
    period: int

    @classmethod
    def of(cls, bands: Iterable[tuple[int, _Value]], period: int) -> Self:
        """The period is a ring, so the last band reaches round to the first. Equal neighbours are joined."""
        pairs = sorted({int(begin) % period: value for begin, value in bands}.items())
        pairs = pairs if pairs[0][0] == 0 else [(0, pairs[-1][1]), *pairs]
        changes = [pair for at, pair in enumerate(pairs) if at == 0 or pair[1] != pairs[at - 1][1]]
        return cls(tuple(begin for begin, _ in changes), tuple(value for _, value in changes), period)

    def at(self, time: int) -> _Value:
        return self.values[bisect_right(self.begins, time % self.period) - 1]

    def spans(self, as_ring: bool = True) -> list[tuple[int, int, _Value]]:
        """Each band's beginning, end and value. In a ring, the last may end in the next period."""
        spans = list(zip(self.begins, (*self.begins[1:], self.period), self.values, strict=True))
        if as_ring and len(spans) > 1 and self.values[0] == self.values[-1]:
            return [*spans[1:-1], (spans[-1][0], self.period + spans[0][1], self.values[0])]
        return spans

    @cached_property
    def edges(self) -> list[int]:
        """The times at which the value changes, round the ring."""
        return [begin for begin, _, _ in self.spans()] if len(self.values) > 1 else []

    def changes(self, duration: int) -> list[int]:
        """The start of a run, and the times in it at which the value changes."""
        times = (period + edge for period in range(0, duration, self.period) for edge in self.edges)
        return sorted({0, *(time for time in times if time < duration)})

    def moved(self, begins: Mapping[int, int]) -> Self:
        """With the band of each edge beginning at the time that is given for it."""
        return self.of(((begins[edge], self.at(edge)) for edge in self.edges), self.period)

    def painted(self, begin: int, end: int, value: _Value) -> Self:
        """With this value between two times."""
        if end - begin >= self.period:
            return self.of([(0, value)], self.period)
        outside = [
            pair
            for pair in zip(self.begins, self.values, strict=True)
            if (pair[0] - begin) % self.period >= end - begin
        ]
        return self.of([*outside, (begin, value), (end, self.at(end))], self.period)


class Timetable(Bands[int]):
    """Its values pick the pump's speeds, and 0 is off."""


class Triggers(Bands[Levels]):
    """Its levels are those of the tank that the pump serves."""


Row = Timetable | Triggers | None


@dataclass(frozen=True)
class Policy:
    """A row for each scheduled pump, and then for each valve. One that is None keeps today's controls."""

    rows: tuple[Row, ...]
    all_guards: tuple[Guard, ...] = ()

    @property
    def guards(self) -> tuple[Guard, ...]:
        """Those of the timetables."""
        return tuple(guard for guard in self.all_guards if isinstance(self.rows[guard.row], Timetable))

    @property
    def acts(self) -> tuple[tuple[Row, ...], tuple[Guard, ...]]:
        """All that is written of it."""
        return self.rows, self.guards

    @property
    def has_triggers(self) -> bool:
        return any(isinstance(row, Triggers) for row in self.rows)

    @property
    def is_timed(self) -> bool:
        return all(isinstance(row, Timetable) for row in self.rows)

    def with_row(self, at: int, row: Row) -> "Policy":
        return replace(self, rows=(*self.rows[:at], row, *self.rows[at + 1 :]))

    def with_rows_of(self, other: "Policy", rows: Container[int]) -> "Policy":
        """And with their guards."""
        mixed = (other.rows[at] if at in rows else row for at, row in enumerate(self.rows))
        pairs = zip(self.all_guards, other.all_guards, strict=True)
        return Policy(tuple(mixed), tuple(theirs if mine.row in rows else mine for mine, theirs in pairs))

    def edges_off_the_hour(self, start_clock: int) -> int:
        edges = (edge for row in self.rows if row for edge in row.edges)
        return sum(1 for edge in edges if edge % HOUR and (edge + start_clock) % HOUR)

    @property
    def band_count(self) -> int:
        return sum(len(row.edges) or 1 for row in self.rows if row)

    def to_array(self) -> np.ndarray:
        """For a checkpoint. A line has its kind, its row or guard, a time, and two values."""
        lines = [(_GUARD, at, 0, guard.level, guard.release or 0.0) for at, guard in enumerate(self.all_guards)]
        for at, row in enumerate(self.rows):
            if isinstance(row, Timetable):
                lines += [(_TIMETABLE, at, begin, entry, 0) for begin, _, entry in row.spans(as_ring=False)]
            elif row:
                lines += [(_TRIGGERS, at, begin, *levels) for begin, _, levels in row.spans(as_ring=False)]
        return np.array(lines, float).reshape(-1, 5)

    def from_array(self, lines: np.ndarray, period: int, top: np.ndarray) -> "Policy | None":
        """With the rows and the guards' levels of a checkpoint, which is a file and may have been edited."""
        if lines.shape[1:] != (5,) or not np.isfinite(lines).all():
            return None
        rows: list[Row] = []
        for at in range(len(self.rows)):
            timed, by_level = (
                lines[(lines[:, 0] == kind) & (lines[:, 1] == at), 2:] for kind in (_TIMETABLE, _TRIGGERS)
            )
            if len(timed):
                rows.append(
                    Timetable.of(((begin, int(np.clip(entry, 0, top[at]))) for begin, entry, _ in timed), period)
                )
            else:
                bands = [(begin, Levels(start, stop)) for begin, start, stop in by_level.tolist()]
                rows.append(Triggers.of(bands, period) if bands else None)
        saved, guards = lines[lines[:, 0] == _GUARD, 3:].tolist(), self.all_guards
        if len(saved) == len(guards):
            guards = tuple(
                replace(guard, level=level, release=guard.release and release)
                for guard, (level, release) in zip(guards, saved, strict=True)
            )
        return Policy(tuple(rows), guards)


def timetables(plan: np.ndarray, slot_edges: np.ndarray, period: int) -> tuple[Timetable, ...]:
    """From a plan with an entry for each row and slot."""
    return tuple(Timetable.of(zip(slot_edges[:-1].tolist(), row, strict=True), period) for row in plan.tolist())
