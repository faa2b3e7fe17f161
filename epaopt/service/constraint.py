"""A limit as data. Audits, solvers and reports know its forms, and never a single limit."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self, TypeVar

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import clock
from epaopt.engine.network import Network
from epaopt.engine.recording import Extremes
from epaopt.engine.replay import Replay
from epaopt.service import quantities
from epaopt.service.quantities import Dimension

TOLERANCE = 1e-4  # m or m/s: rounding noise, below anything that EPANET prints
LOWER, UPPER = -1, 1
_LEAST_SEVERITY, _GREATEST_EXCESS = 0.05, 5.0
_SEVERITY_PER_HOUR = 0.02
_NOTABLE_SHARE = 0.1  # of a bound on a total


class Origin(Enum):
    USER = auto()
    TODAY = auto()  # today's operation keeps to it, unless the model fails as it stands
    DEFAULT = auto()  # it binds a new plan, and not today's operation


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraint(ABC):
    """`name` is that of its violations. `option` lifts it, where one does."""

    name: str
    origin: Origin = Origin.USER
    option: str = ""

    @abstractmethod
    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        """`tolerance` is in metres, beside the rounding noise."""

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        """0 where it holds, and about 1 for a breach as bad as a metre of level. A search steers by it."""
        return float(sum(1 for _ in self.violations(replay, tolerance)))

    @property
    def binds(self) -> bool:
        """Whether any run could break it."""
        return True

    def lasting(self, factor: float) -> Self:
        """For a run that is so many times as long."""
        return self


_Form = TypeVar("_Form")


def of_form(items: Iterable[object], form: type[_Form]) -> list[_Form]:
    """Of constraints, or of cost terms."""
    return [item for item in items if isinstance(item, form)]


def violations(replay: Replay, constraints: Iterable[Constraint], tolerance: float = 0.0) -> list[Violation]:
    return [found for constraint in constraints for found in constraint.violations(replay, tolerance)]


@dataclass(frozen=True)
class Breach:
    """Of one row of a bound. `episode` tells when, and for how long."""

    network: Network
    row: int
    value: float
    amount: float
    time: int | None
    episode: str = ""
    replay: Replay | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Bound(Constraint):
    """On a `quantity`, with a row for each element. The `bound` is infinite where there is none.

    With `weights`, a row is a weighted sum over the elements, and is called by its label.
    `sentence` and `remedy` may hold {element}, {value}, {bound}, {excess}, {time} and {episode}.
    """

    quantity: int
    side: int
    bound: np.ndarray
    sentence: str
    remedy: str
    weights: np.ndarray | None = None
    labels: tuple[str | None, ...] = ()

    @property
    def binds(self) -> bool:
        return bool(np.isfinite(self.bound).any())

    @property
    def rows(self) -> list[int]:
        """Those that are bound."""
        return np.flatnonzero(np.isfinite(self.bound)).tolist()

    @property
    def dimension(self) -> Dimension:
        return quantities.DIMENSIONS[self.quantity]

    def element(self, network: Network, row: int) -> str | None:
        return self.labels[row] if self.weights is not None else quantities.element_id(network, self.quantity, row)

    def wording(self, breach: Breach) -> tuple[str, str]:
        """The sentence and the remedy, for a limit that words some breaches in their own way."""
        return self.sentence, self.remedy

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return values if self.weights is None else values @ self.weights.T

    def _excess(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self.side * (values - self.bound), nan=-np.inf, neginf=-np.inf)

    def _allowed(self, tolerance: float) -> float:
        return (TOLERANCE + tolerance) * self.dimension.scale

    def _worst_first(self, values: np.ndarray, tolerance: float) -> Iterator[tuple[int, float]]:
        """The rows that are broken, each with its excess."""
        excess = self._excess(values)
        broken = np.flatnonzero(excess > self._allowed(tolerance))
        return ((row, float(excess[row])) for row in broken[np.argsort(-excess[broken], kind="stable")].tolist())

    def _violation(self, breach: Breach) -> Violation:
        network, element = breach.network, self.element(breach.network, breach.row)
        figures = {"value": breach.value, "bound": self.bound[breach.row], "excess": breach.amount}
        words = {name: self.dimension.show(network, figure) for name, figure in figures.items()}
        words |= {"element": element or "", "time": clock(breach.time or 0), "episode": breach.episode}
        message, remedy = (text.format(**words) for text in self.wording(breach))
        return Violation(self.name, element, breach.time, breach.amount, self.dimension.unit, message, remedy)


def _severity(excess: np.ndarray) -> float:
    """Of the excesses of the rows that are broken. Many rows count for little more than the worst."""
    if not len(excess):
        return 0.0
    return (_LEAST_SEVERITY + min(float(excess.max()), _GREATEST_EXCESS)) * (1 + float(np.log(len(excess))))


@dataclass(frozen=True, eq=False, kw_only=True)
class StepBound(Bound):
    """It holds in every hydraulic step. A row that starts outside has so many seconds of `grace` to get inside."""

    grace: int = 0

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        if (extremes := quantities.kept_extremes(replay, self.quantity)) is not None:
            yield from self.extreme_violations(replay.network, extremes, tolerance)
            return
        values, is_broken = self._steps(replay, tolerance)
        for row in np.flatnonzero(is_broken.any(axis=0)).tolist():
            first, hours, when = quantities.episode(replay, is_broken[:, row])
            worst = self.side * float((self.side * values[is_broken[:, row], row]).max())
            amount = hours if self.quantity in quantities.FAULTS else abs(worst - self.bound[row])
            yield self._violation(Breach(replay.network, row, worst, float(amount), first, when, replay))

    def extreme_violations(self, network: Network, seen: Extremes, tolerance: float = 0.0) -> Iterator[Violation]:
        values, times = (seen.high, seen.high_time) if self.side == UPPER else (seen.low, seen.low_time)
        for row, excess in self._worst_first(values, tolerance):
            time = int(times[row])
            yield self._violation(Breach(network, row, float(values[row]), excess, time, f"at {clock(time)}"))

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        if (extremes := quantities.kept_extremes(replay, self.quantity)) is not None:
            excess = self._excess(extremes.high if self.side == UPPER else extremes.low)
            return _severity(excess[excess > self._allowed(tolerance)])
        values, is_broken = self._steps(replay, tolerance)
        if not is_broken.any():
            return 0.0
        hours = float((replay.hours @ is_broken).sum())
        depth = (self._excess(values).clip(0) * is_broken).max(axis=0)[is_broken.any(axis=0)] / self.dimension.scale
        return _severity(depth * (self.quantity not in quantities.FAULTS)) + float(np.log1p(_SEVERITY_PER_HOUR * hours))

    def _steps(self, replay: Replay, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """By step and row: the value, and whether it is out of bounds."""
        values = self._summed(quantities.series(replay, self.quantity).astype(float))
        is_broken = self.side * (values - self.bound) > self._allowed(tolerance)
        if self.grace:
            is_broken &= ~(np.logical_and.accumulate(is_broken) & (replay.time < self.grace)[:, None])
        return values, is_broken


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalBound(Bound):
    """On a flow's volume over the whole run, or on a fault's hours."""

    @property
    def dimension(self) -> Dimension:
        return quantities.HOURS if self.quantity in quantities.FAULTS else quantities.VOLUME

    def lasting(self, factor: float) -> Self:
        return replace(self, bound=self.bound * factor)

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        values = quantities.total(replay, self.quantity)
        for row, excess in self._worst_first(values, 0.0) if replay.completed else ():
            yield self._violation(Breach(replay.network, row, float(values[row]), excess, None, replay=replay))

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        excess = self._excess(quantities.total(replay, self.quantity))
        broken = (excess > self._allowed(0.0)) & replay.completed
        return _severity(np.log1p(excess[broken] / np.maximum(_NOTABLE_SHARE * np.abs(self.bound[broken]), 1.0)))


@dataclass(frozen=True, eq=False, kw_only=True)
class EndBound(Bound):
    """On the value at the run's end. A metre of level moves that by `per_metre`."""

    per_metre: float = 1.0

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        if replay.completed:
            values = self._summed(quantities.series(replay, self.quantity)[-1])
            for row, excess in self._worst_first(values, tolerance):
                yield self._violation(Breach(replay.network, row, float(values[row]), excess, replay.end))

    def is_broken(self, replay: Replay, tolerance: float = 0.0) -> np.ndarray:
        """By row."""
        return self._excess(self._summed(quantities.series(replay, self.quantity)[-1])) > self._allowed(tolerance)

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        return _severity(np.array([found.amount for found in self.violations(replay, tolerance)]) / self.per_metre)

    def _allowed(self, tolerance: float) -> float:
        return (TOLERANCE + tolerance) * self.per_metre


@dataclass(frozen=True, eq=False, kw_only=True)
class Solved(Constraint):
    """EPANET reaches the end of the run, and balances the network in every step if `balanced`."""

    name: str = "halted"
    origin: Origin = Origin.TODAY
    balanced: bool = True

    def violations(self, replay: Replay, tolerance: float = 0.0) -> Iterator[Violation]:
        remedy = "Raise TRIALS in [OPTIONS], or mend the part of the model that does not converge"
        duration = replay.network.times.duration
        if not replay.completed:
            message = f"The run halts at {clock(replay.end)} of {clock(duration)}, so its figures cover only that part"
            yield Violation("halted", None, replay.end, duration - replay.end, "s", message, remedy)
        if self.balanced and not replay.balanced.all():
            times = replay.time[~replay.balanced]
            message = f"The network does not balance in {len(times)} step(s), first at {clock(times[0])}"
            yield Violation("unbalanced", None, int(times[0]), len(times), "steps", message, remedy)

    def severity(self, replay: Replay, tolerance: float = 0.0) -> float:
        unfinished = 1 - replay.end / max(replay.network.times.duration, 1)
        return super().severity(replay) + _GREATEST_EXCESS * unfinished * (not replay.completed)


def step_bound(constraints: Iterable[Constraint], quantity: int, side: int, count: int) -> np.ndarray:
    """For each of `count` elements, the tightest bound on its own value in every step."""
    bounds = [one for one in of_form(constraints, StepBound) if (one.quantity, one.side) == (quantity, side)]
    return side * np.min([np.full(count, np.inf), *(side * one.bound for one in bounds if one.weights is None)], axis=0)


def fault_hours(constraints: Iterable[Constraint], fault: int, count: int) -> np.ndarray:
    """For each of `count` elements, how long it may have a fault."""
    bounds = [one.bound for one in of_form(constraints, Bound) if one.quantity == fault]
    return np.min([np.full(count, np.inf), *bounds], axis=0)
