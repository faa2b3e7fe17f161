"""The limits of a schedule. Each file here holds one, and is found by lying here.

A limit reads its options, and gives constraints for each case. Audits, solvers and reports need no word of it.
"""

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from epaopt.base.errors import Faults
from epaopt.engine.model import Model
from epaopt.scheduling.options import ScheduleOptions
from epaopt.service.constraint import Constraint
from epaopt.service.standard import Yardstick


@dataclass(frozen=True, eq=False)
class Scope:
    """What constraints are wanted for: one case, as long as `today`'s runs, of a plan for the `pumps`.

    A standing policy gets more defaults than a plan for one horizon. One of its cases `is_long`, and `is_cycle` is the
    single day on which its first timetable is sought. `long_duration` is 0 for other plans.
    Limits on the water are for the one case that `has_quality`.
    """

    today: Yardstick
    pumps: tuple[int, ...]
    is_plan: bool
    long_duration: int = 0
    is_long: bool = False
    is_cycle: bool = False
    has_quality: bool = False

    @property
    def is_standing(self) -> bool:
        return self.long_duration > 0

    @property
    def duration(self) -> int:
        return self.today.network.times.duration


class Limit(ABC):
    """Violations are listed by their limits' `rank`, so that a cause comes before its effects."""

    rank: ClassVar[int] = 50

    def __init__(self, model: Model, options: ScheduleOptions) -> None:
        self.model, self.network, self.warnings = model, model.network, list[str]()
        self.read(options)

    @abstractmethod
    def read(self, options: ScheduleOptions) -> None:
        """Raises `InputError`."""

    @abstractmethod
    def constraints(self, scope: Scope) -> Iterable[Constraint]: ...

    def share_of_horizon(self, scope: Scope) -> float:
        """The factor on a total that is given for the file's own run."""
        return scope.duration / self.network.times.duration if self.network.times.duration else 1.0


def read_all_limits(model: Model, options: ScheduleOptions, faults: Faults) -> list[Limit]:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    limits = []
    for kind in sorted(Limit.__subclasses__(), key=lambda kind: (kind.rank, kind.__name__)):
        with faults.gather():
            limits.append(kind(model, options))  # type: ignore[abstract]
    return limits


def constraints_for(limits: Sequence[Limit], scope: Scope) -> tuple[Constraint, ...]:
    return tuple(constraint for limit in limits for constraint in limit.constraints(scope) if constraint.binds)
