"""What the file of a design breaks, in stock EPANET."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine.load_spec import Findings
from epaopt.engine.model import Model, side_by_side
from epaopt.engine.recording import Extremes
from epaopt.service.case import Requirement
from epaopt.service.constraint import EndBound
from epaopt.service.limits import Limits, limit_violations
from epaopt.service.loads import Load
from epaopt.service.verdict import class_violations, load_violations
from epaopt.sizing.problem.cases import DesignCase
from epaopt.sizing.problem.envelope import Envelope
from epaopt.sizing.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Verdict:
    violations: list[Violation]
    envelope: Envelope


def judge_file(problem: Problem, model: Model, design: np.ndarray) -> Verdict:
    """In every case, in the model's engine or else in the second one. Of many loads, each tells its worst."""
    own, *others = side_by_side(model, lambda one: _Judge(problem, one, design).verdict(), model.engines)
    return replace(own, violations=own.violations or [found for other in others for found in other.violations])


class _Judge:
    def __init__(self, problem: Problem, model: Model, design: np.ndarray) -> None:
        self._problem, self._model, self._design = problem, model, design
        sizes = zip(problem.choices.ids, problem.choices.chosen(problem.choices.diameter, design), strict=True)
        self._velocity_limits = problem.pipe_bounds.velocity_limits(model.network, {n for n, size in sizes if not size})

    def verdict(self) -> Verdict:
        problem, network = self._problem, self._model.network
        normal, replay = problem.cases[0], problem.service.case.run(self._model)
        found = self._service().violations(replay)
        found += limit_violations(network, self._limits(normal, None), replay.pressure, replay.velocity)
        found += self._of_pipes(normal, replay.pressure, replay.velocity)
        envelope, of_many = Envelope(normal, replay), []
        if problem.loads and not (found and problem.has_heavy_loads and not problem.station):
            with problem.load_runs(self._model, len(replay.time)) as runs:
                for (case, load), findings in zip(problem.loads_by_case, runs.findings(), strict=True):
                    envelope.add(case, load, findings)
                    here = [
                        replace(one, message=f"{one.message}, with {load.describe(network)}")
                        for one in self._of_load(case, load, findings)
                    ]
                    of_many += here[:1] * (len(case.loads) > 1)
                    found += here * (len(case.loads) == 1)
        return Verdict(found + sorted(of_many, key=lambda one: -one.amount), envelope)

    def _service(self) -> Requirement:
        """Where the search takes a station to pump all the time, its tanks' recovery is only told of."""
        is_excused = self._problem.fills_tanks_steadily
        return self._problem.service.only(lambda one: not (is_excused and isinstance(one, EndBound)))

    def _of_load(self, case: DesignCase, load: Load, found: Findings) -> Iterator[Violation]:
        constraints = self._problem.service.constraints if case.in_service else ()
        yield from load_violations(self._model.network, found, self._limits(case, load), constraints)
        yield from self._of_pipes(case, found.pressure, found.velocity)

    def _limits(self, case: DesignCase, load: Load | None) -> Limits:
        free = np.full(len(self._model.network.link_ids), np.inf)
        slow, fast = self._velocity_limits if case.in_service else (-free, free)
        return Limits(case.floors(load), case.max_pressure, slow, fast)

    def _of_pipes(self, case: DesignCase, pressure: Extremes, velocity: Extremes) -> Iterator[Violation]:
        network, choices = self._model.network, self._problem.choices
        if case.in_service:
            yield from self._problem.pipe_bounds.gradient_violations(network, velocity)
        highest = pressure.high[choices.network.ends[choices.pipes]].max(axis=1)
        yield from class_violations(
            network, choices.ids, highest - choices.chosen(choices.pressure_class, self._design)
        )
