"""The conditions of one run, and what a model must keep to in them."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import clock
from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.engine.quality import Analysis, run_quality
from epaopt.engine.recorder import Recorder
from epaopt.engine.replay import NO_HALT, Replay
from epaopt.service.constraint import Constraint, violations

FINE_TOLERANCE = 0.01  # m on levels and pressures, at a hydraulic step that is not the file's


@dataclass(frozen=True, eq=False)
class Case:
    """What is None is as in the file. `demand` is a factor by pattern period, and `levels` are the tanks' first, in m.

    A run of more than `most_steps` counts as halted. `remark` follows a message about the run.
    With `more_trials`, a step that does not balance gets them, and the run goes on, for `most_unbalanced` such steps.
    The `switched` links and the `watched` nodes are recorded at each step.
    A run that is completed has the `quality` that is asked for.
    """

    step: int | None = None
    engine: str | None = None
    demand: np.ndarray | None = None
    duration: int | None = None
    levels: np.ndarray | None = None
    most_steps: int | None = None
    most_unbalanced: int | None = None
    more_trials: int = 0
    remark: str = ""
    switched: tuple[int, ...] = ()
    watched: tuple[int, ...] = ()
    quality: Analysis | None = None

    @property
    def tolerance(self) -> float:
        return FINE_TOLERANCE if self.step else 0.0

    @property
    def description(self) -> str:
        step = f", at a hydraulic step of {clock(self.step)}" if self.step else ""
        engine = f", in EPANET {self.engine}" if self.engine else ""
        demand = "" if self.demand is None else f", with {self.demand.mean():.0%} of the demand"
        return self.remark + step + engine + demand

    def run(self, model: Model, halt: np.ndarray = NO_HALT) -> Replay:
        """The model remembers a run that differs from its own in step and engine alone."""
        if self.demand is None and self.duration is None and self.levels is None and not (self.watched or self.quality):
            return self._in_its_engine(model).replay(self.step)
        (replay,) = self.runs(model, halt)
        return replay

    def runs(self, model: Model, halt: np.ndarray, *later: "Case") -> Generator[Replay, None, None]:
        """Its own, and then that of each `later` case, which goes on from the last.

        Those differ only in being longer, and the very last in asking for the quality of one of the runs.
        """
        cases, model = (self, *later), self._in_its_engine(model)
        networks = [model.network.lasting(case.duration) if case.duration else model.network for case in cases]
        network, replays = max(networks, key=lambda one: one.times.duration), dict[int, Replay]()
        with model.open(self.step, saves_hydraulics=cases[-1].quality is not None) as project:
            project.set_time(codes.DURATION, network.times.duration)
            if self.more_trials:
                project.persevere(self.more_trials)
            for tank, level in () if self.levels is None else zip(network.tanks, self.levels, strict=True):
                if tank.minimum < level < tank.maximum:
                    project.call("setnodevalue", tank.node + 1, codes.TANKLEVEL, level / network.units.factor("length"))
            recorder = Recorder(project, network, self.switched, self.watched, self.demand, self.most_unbalanced, halt)
            for case, network in zip(cases, networks, strict=True):
                if (duration := network.times.duration) not in replays:
                    replays[duration] = recorder.run(network, case.most_steps)
                replay = replays[duration]
                if case.quality and all(one.completed for one in replays.values()):
                    quality = run_quality(project, network, replay.time, case.quality, halt)
                    replay = replace(replay, quality=quality)
                yield replay

    def _in_its_engine(self, model: Model) -> Model:
        return replace(model, version=self.engine) if self.engine else model


@dataclass(frozen=True, eq=False)
class Requirement:
    """Constraints, and the case in which they hold."""

    case: Case
    constraints: tuple[Constraint, ...]

    def violations(self, replay: Replay) -> list[Violation]:
        found = violations(replay, self.constraints, self.case.tolerance)
        return [replace(one, message=one.message + self.case.description) for one in found]

    def severity(self, replay: Replay) -> float:
        return sum(constraint.severity(replay, self.case.tolerance) for constraint in self.constraints)

    def plus(self, *constraints: Constraint) -> "Requirement":
        return replace(self, constraints=(*self.constraints, *constraints))

    def only(self, is_kept: Callable[[Constraint], bool]) -> "Requirement":
        return replace(self, constraints=tuple(filter(is_kept, self.constraints)))


NO_REQUIREMENT = Requirement(Case(), ())


def first_violations(model: Model, requirements: Sequence[Requirement]) -> list[Violation]:
    """Those of the first requirement that the model does not meet."""
    return next(filter(None, (one.violations(one.case.run(model)) for one in requirements)), [])
