"""The design cases in EPANET."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from epaopt.engine import codes, moments, native
from epaopt.engine.model import Model
from epaopt.engine.project import Project
from epaopt.engine.replay import steps
from epaopt.inp.controls import controlled_links
from epaopt.sizing.problem.cases import NO_HYDRANT, Case

_LAST_WATER = 0.01  # m over its minimum level, since EPANET shuts an empty tank


class CaseRuns:
    """A project for each case. A *load* is a case with one of its hydrants drawing, or with none."""

    def __init__(self, model: Model, cases: list[Case]) -> None:
        self._cases, self._network = cases, model.network
        self.elements = moments.stateful(model.network, controlled_links(model.document))
        self.states = np.zeros((len(cases), moments.state_size(self.elements)))
        self.levels = np.array([self._levels(case) for case in cases]).reshape(len(cases), -1)
        self.closed = np.full((len(cases), max(len(case.closed) for case in cases)), -1, np.int64)
        self.projects = [model.open() for _ in cases]
        for at, case in list(enumerate(cases))[1:]:
            self.closed[at, : len(case.closed)] = [model.network.link_at[name] for name in case.closed]
            self._change(self.projects[at], case, self.closed[at, : len(case.closed)])
        # By load: its case, its hydrant, and the number of the demand that stands for the draw there
        self.loads = np.array(
            [
                (at, hydrant, 0 if hydrant == NO_HYDRANT else self.projects[at].add_demand(hydrant, 0.0))
                for at, case in enumerate(cases)
                for hydrant in case.hydrants.tolist()
            ],
            np.int64,
        )
        per_unit = model.network.units.factor("flow") * model.network.demand_multiplier
        self.base_draws = np.array([case.flow / case.demand_factor / (per_unit or 1.0) for case in cases])

    def _levels(self, case: Case) -> np.ndarray:
        choices = (
            {"run": np.nan, "lowest": t.minimum + _LAST_WATER, "full": t.maximum - _LAST_WATER}
            for t in self._network.tanks
        )
        return np.array([levels[case.tanks] for levels in choices]) / self._network.units.factor("length")

    def _change(self, project: Project, case: Case, closed: np.ndarray) -> None:
        network = self._network
        project.set_time(codes.PATTERNSTART, network.times.pattern_start + case.time)
        project.set_time(codes.DURATION, 0)
        project.call("setoption", codes.DEMANDMULT, float(network.demand_multiplier * case.demand_factor))
        if network.times.duration:
            project.drop_controls(lambda kind, _: kind >= codes.TIMER)  # the state holds what they have done
        project.isolate(closed)

    def solutions(self) -> Iterator[tuple[int, int, int, bool]]:
        """Each step of the normal run, and then each other load: its case, its hydrant, its time, and its balance.

        While one is yielded, the case's project holds its solution.
        """
        for time, balanced in steps(self.projects[0], self._network):
            for at, case in enumerate(self._cases):
                if at and time <= case.time:
                    moments.capture_state(self.projects[0].api, self.elements, self.states[at])
            yield 0, NO_HYDRANT, time, balanced
        for at, hydrant, demand in self.loads[1:].tolist():
            project = self.projects[at]
            moments.restart_in_state(project.api, self.elements, self.states[at], self.levels[at], self.closed[at])
            if demand:
                project.call("setbasedemand", hydrant + 1, demand, float(self.base_draws[at]))
            yield at, hydrant, self._cases[at].time, native.solve_step(project.api, self._network.accuracy)[1]
            if demand:
                project.call("setbasedemand", hydrant + 1, demand, 0.0)

    def close(self) -> None:
        for project in self.projects:
            project.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
