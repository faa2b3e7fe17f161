"""Constraints on when pumps may switch. Times are in seconds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import DAY, HOUR, clock
from epaopt.engine.replay import Replay
from epaopt.service.constraint import Constraint
from epaopt.service.quantities import episode

_SEVERITY_PER_BREACH = 0.05


@dataclass(frozen=True)
class PumpNow:
    """A pump's past: whether it runs, for how many seconds it has run or rested, and its starts since midnight."""

    pump: int
    is_on: bool
    since: float
    starts_made: int
    day_left: int


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchingRule(Constraint):
    """For the pumps at `pumps`, from the time `since` on. In a ring, the run's end joins its beginning."""

    pumps: tuple[int, ...]
    is_ring: bool = True
    since: int = 0
    now: tuple[PumpNow, ...] = ()

    def switches(self, replay: Replay, pump: int) -> tuple[np.ndarray, np.ndarray]:
        """The times at which a pump switches, and whether to on."""
        time, on = _lasting_steps(replay, pump)
        changed = (on != np.roll(on, 1)) & (time >= self.since) & (self.is_ring | (time > 0))
        return time[changed], on[changed]


def _lasting_steps(replay: Replay, pump: int) -> tuple[np.ndarray, np.ndarray]:
    lasting = replay.hours > 0
    return replay.time[lasting], replay.on[lasting, pump]


@dataclass(frozen=True, eq=False, kw_only=True)
class StartLimit(SwitchingRule):
    """The `most` starts in a day, for each of the pumps."""

    name: str = "max_starts"
    option: str = "--max-starts"
    most: np.ndarray

    def daily_starts(self, replay: Replay) -> np.ndarray:
        """By pump and day. A run that goes on is also held to it from midnight to midnight, whichever has more."""
        steps, pumps = np.nonzero(replay.is_start[:, list(self.pumps)])
        time, days = replay.time[steps], replay.end // DAY + 2
        counts = (time >= self.since) & (self.is_ring | (time > 0))
        shifts = {0} if self.is_ring else {0, replay.network.times.start_clock}
        cells = ((pumps * days + (time + shift) // DAY)[counts] for shift in shifts)
        return np.max([np.bincount(one, minlength=len(self.pumps) * days) for one in cells], axis=0).reshape(-1, days)

    def most_starts(self, replay: Replay) -> np.ndarray:
        """By pump, on its busiest day."""
        return self.daily_starts(replay).max(axis=1)

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        allowed, remedy = dict(zip(self.pumps, self.most.tolist(), strict=True)), f"Raise {self.option}"
        for (pump, most), starts in zip(allowed.items(), self.daily_starts(replay), strict=True):
            name = replay.network.pumps[pump].id
            if (over := int(starts.max()) - most) > 0:
                time, on = self.switches(replay, pump)
                last = int(time[on & (time // DAY <= starts.argmax())][-1])
                message = f"Pump {name} starts {starts.max()} times in the day to {clock(last)}; the limit is {most}"
                yield Violation(self.name, name, last, over, "starts", message, remedy)
        for now in self.now:
            name, (time, on), most = (
                replay.network.pumps[now.pump].id,
                _lasting_steps(replay, now.pump),
                allowed[now.pump],
            )
            more = int((on & ~np.append(now.is_on, on[:-1]) & (time < now.day_left)).sum())
            if more and (over := now.starts_made + more - most) > 0:
                message = f"Pump {name} starts {more} more times before midnight; the limit is {most} a day"
                yield Violation(self.name, name, None, over, "starts", message, remedy)

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        return self.severity_of(self.daily_starts(replay)) or (super().severity(replay) if self.now else 0.0)

    def severity_of(self, daily_starts: np.ndarray) -> float:
        return math.log1p(_SEVERITY_PER_BREACH * np.maximum(daily_starts - self.most[:, None], 0).sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchLimit(SwitchingRule):
    """The `most` changes of all the pumps together, in each `period`."""

    name: str = "max_switches"
    option: str = "--max-switches"
    most: int
    period: int

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        times = np.concatenate([np.zeros(0, np.int64), *(self.switches(replay, pump)[0] for pump in self.pumps)])
        switches = int(np.bincount(times[times % self.period > 0] // self.period, minlength=1).max())
        if switches > self.most:
            message = f"The pumps switch {switches} times; the limit is {self.most}"
            yield Violation(self.name, None, None, switches - self.most, "switches", message, "Raise it")


@dataclass(frozen=True, eq=False, kw_only=True)
class ShortestSpell(SwitchingRule):
    """A run, if `on`, or else a rest, lasts at `least` so long."""

    on: bool
    least: int

    def held(self, now: PumpNow) -> int:
        """For how many more seconds a pump has to stay as it is."""
        return round(max(self.least - now.since, 0)) if now.is_on == self.on else 0

    def _brief_spells(self, replay: Replay, pump: int) -> tuple[np.ndarray, np.ndarray]:
        time, on = self.switches(replay, pump)
        lengths = (np.roll(time, -1) - time) % max(replay.end, 1)
        is_brief = (on == self.on) & (lengths < self.least)
        is_brief[-1:] &= self.is_ring
        return time[is_brief], lengths[is_brief]

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        word, remedy = "on" if self.on else "off", f"Lower {self.option}"
        for pump in self.pumps:
            name, (times, lengths) = replay.network.pumps[pump].id, self._brief_spells(replay, pump)
            for at, length in zip(times[:1].tolist(), lengths[:1].tolist(), strict=True):
                message = f"Pump {name} is {word} for only {clock(length)} from {clock(at)}, not {clock(self.least)}"
                yield Violation(self.name, name, at, self.least - length, "s", message, remedy)
        for now in self.now:
            name, (time, on) = replay.network.pumps[now.pump].id, _lasting_steps(replay, now.pump)
            for at in time[(on != now.is_on) & (time < self.held(now))][:1].tolist():
                message = f"Pump {name} has not been {word} for long enough when it switches at {clock(at)}"
                yield Violation(self.name, name, at, self.held(now) - at, "s", message, remedy)

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        brief = sum((2 - self._brief_spells(replay, pump)[1] / self.least).sum() for pump in self.pumps)
        return float(np.log1p(_SEVERITY_PER_BREACH * brief)) or (super().severity(replay) if self.now else 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Outage(SwitchingRule):
    """The pumps are off from `start` to `end`."""

    name: str = "outage"
    start: int
    end: int

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        is_within = (replay.time < self.end) & (replay.time + np.round(replay.hours * HOUR) > self.start)
        for pump in self.pumps:
            if (during := replay.on[:, pump] & is_within).any():
                name, (first, hours, when) = replay.network.pumps[pump].id, episode(replay, during)
                message = f"Pump {name} runs while out of service {when}"
                yield Violation(self.name, name, first, hours, "h", message, "Schedule it")
