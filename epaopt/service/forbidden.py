"""States that a plan must stay out of, because a guard or a protective control would act in them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine import sensors
from epaopt.engine.replay import Replay
from epaopt.service.constraint import Constraint, Origin
from epaopt.service.quantities import episode

LEVEL_CLEARANCE = 0.002  # m by which a plan stays short of a level that would switch a pump
_SPEED_TOLERANCE = 0.005
_SPEED_WEIGHT = 1 / _SPEED_TOLERANCE  # any other speed is wrong in full
_SEVERITY_PER_HOUR = 0.1


@dataclass(frozen=True)
class Term:
    """It holds where (the sensor's reading - threshold) x weight is positive. All is in SI."""

    sensor: int
    position: int
    threshold: float
    weight: float


@dataclass(frozen=True)
class Condition:
    """It holds where all its terms do. The first is on the speed of a plan's `row`, which `cause` would change."""

    row: int
    terms: tuple[Term, ...]
    cause: str

    @property
    def level(self) -> Term | None:
        """Where one tank's level alone would switch the pump: the term on that level."""
        _, term, *others = self.terms
        return term if term.sensor == sensors.LEVEL and not others else None

    @property
    def stops(self) -> bool:
        """Whether its cause would stop or slow the pump."""
        return self.terms[0].weight > 0

    @property
    def is_cut_out(self) -> bool:
        """Whether a low level stops the pump."""
        return self.level is not None and self.level.weight < 0 and self.stops


def level_term(tank: int, level: float, below: bool) -> Term:
    if below:
        return Term(sensors.LEVEL, tank, level + LEVEL_CLEARANCE, -1.0)
    return Term(sensors.LEVEL, tank, level - LEVEL_CLEARANCE, 1.0)


def faster_than(row: int, speed: float) -> Term:
    return Term(sensors.SPEED, row, speed + _SPEED_TOLERANCE, _SPEED_WEIGHT)


def slower_than(row: int, speed: float) -> Term:
    return Term(sensors.SPEED, row, speed - _SPEED_TOLERANCE, -_SPEED_WEIGHT)


def overriding(row: int, speed: float, top_speed: float, terms: Sequence[Term], cause: str) -> list[Condition]:
    """Where a control that sets `speed` when its `terms` hold would change what the plan has the pump do."""
    others = [slower_than(row, speed)] if speed > 0 else []
    others += [faster_than(row, speed)] if speed < top_speed else []
    return [Condition(row, (other, *terms), cause) for other in others]


def steps_held(replay: Replay, terms: Iterable[Term], pumps: Sequence[int]) -> np.ndarray:
    """The steps at whose start or end all terms hold. A replay only keeps what levels and pumps' speeds need."""
    held = np.ones((2, len(replay.time)), bool)
    for term in terms:
        if term.sensor == sensors.LEVEL:
            level = replay.level[:, term.position]
            readings = np.array([level, np.append(level[1:], level[-1:])])
        elif term.sensor == sensors.SPEED and term.position < len(pumps):
            readings = (replay.speed * replay.on)[:, pumps[term.position]]
        else:
            return np.zeros(len(replay.time), bool)
        held &= (readings - term.threshold) * term.weight > 0
    return held[0] | held[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Forbidden(Constraint):
    """None of the `conditions` ever holds. Their rows are those of the pumps at `pumps`."""

    name: str = "guard"
    origin: Origin = Origin.DEFAULT
    conditions: tuple[Condition, ...]
    pumps: tuple[int, ...]

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        for condition in self.conditions:
            if (held := steps_held(replay, condition.terms, self.pumps)).any():
                name, (first, hours, _) = replay.network.pumps[self.pumps[condition.row]].id, episode(replay, held)
                message = f"Pump {name} is overridden by {condition.cause}"
                remedy = "A shorter --step or more starts would let the plan keep clear of it"
                yield Violation(self.name, name, first, hours, "h", message, remedy)

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        return float(np.log1p(_SEVERITY_PER_HOUR * sum(1 + found.amount for found in self.violations(replay))))
