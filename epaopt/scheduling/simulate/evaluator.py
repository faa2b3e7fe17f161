"""Plans judged by EPANET, in memory, by the same rules as the written file."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.plans import COST, NO_LOG, SERVICE, STARTS, TANKS, UNSOLVED, Log, Workspace, outcome_size, run_plans
from epaopt.engine.project import Project
from epaopt.engine.run_spec import RunSpec
from epaopt.inp.controls import read_controls, timer_line
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.writing import with_controls
from epaopt.scheduling.simulate.run_spec import build_spec
from epaopt.service.case import Requirement
from epaopt.service.constraint import TOLERANCE, EndBound, of_form
from epaopt.service.cost import OwnSupply

_SAME_COST = 5e-4  # the share by which two versions of EPANET may differ on a plan's cost
_DISAGREEMENT = 0.1  # hours unsolved that a larger difference counts for
_NOTABLE_SHORTFALL = 0.05  # m, over all tanks


class Pass(NamedTuple):
    """A run that a plan must hold in: its hydraulic step, its tolerance, and its factor on demand by pattern period.

    `stored` are its bounds on the water in all tanks at the end.
    """

    spec: RunSpec
    step: int
    tolerance: float
    demand: np.ndarray
    stored: list[EndBound]


def _pass(problem: Problem, requirement: Requirement) -> Pass:
    """At the file's own step, it has half the noise that a replay allows."""
    spec, case = build_spec(problem, requirement), requirement.case
    step = case.step or problem.stripped.network.times.hydraulic_step
    stored = [bound for bound in of_form(requirement.constraints, EndBound) if bound.quantity == sensors.VOLUME]
    return Pass(spec, step, case.tolerance or TOLERANCE / 2, np.ones(len(spec.prices)), stored)


def passes(problem: Problem) -> list[Pass]:
    """The file's own step; the finer step; the active scenarios."""
    runs = [_pass(problem, requirement) for requirement in problem.requirements]
    return runs + [runs[0]._replace(demand=problem.scenarios.design[at]) for at in problem.active if problem.scenarios]


def holds(outcome: np.ndarray) -> bool:
    return bool(outcome[..., UNSOLVED:].max() <= 0)


class Evaluator:
    """One open project, for one thread. It has no guards, and an outcome says by how much one would act."""

    def __init__(self, problem: Problem, runs: list[Pass], halt: np.ndarray, version: str | None = None) -> None:
        self.passes, self.spec, self._start_cost = runs, runs[0].spec, problem.start_cost
        self._tanks = problem.today.network.tanks
        document = with_controls(problem, [timer_line(pump, 0.0, 0) for pump in problem.row_ids])
        self.project = Project(document, version or problem.stripped.version)
        integrals = max(len(run.spec.integrals.sensor) for run in runs)
        self._workspace = Workspace(
            api=self.project.api,
            first=[control.action.link for control in read_controls(document)].index(problem.pump_ids[0]),
            halt=halt,
            due=np.zeros(len(problem.speeds), np.int64),
            readings=np.zeros((integrals, 2)),
            totals=np.zeros(integrals),
            power=np.zeros((2, len(problem.charges) + len(of_form(problem.costs, OwnSupply)))),
            log=NO_LOG,
        )

    def run(self, plans: np.ndarray, which: int = 0) -> np.ndarray:
        """The outcome of each plan in one of the passes."""
        return self.run_pass(plans, self.passes[which])

    def run_pass(self, plans: np.ndarray, run: Pass, log: Log = NO_LOG) -> np.ndarray:
        """The `log` is of the last plan's run."""
        self.project.set_hydraulic_step(run.step)
        outcomes = np.empty((len(plans), outcome_size(run.spec)))
        workspace = self._workspace if log is NO_LOG else self._workspace._replace(log=log)
        run_plans(workspace, run.spec, run.tolerance, np.ascontiguousarray(run.demand), plans, outcomes)
        self.project.check_calls()
        for outcome in outcomes if run.stored else ():
            outcome[SERVICE] += max(self.stored_short(run, outcome), 0) / (_NOTABLE_SHORTFALL * run.stored[0].per_metre)
        outcomes[:, COST] += self._start_cost * outcomes[:, STARTS]
        return np.nan_to_num(outcomes, copy=False, nan=1e12) if np.isnan(outcomes).any() else outcomes

    def stored_short(self, run: Pass, outcome: np.ndarray) -> float:
        """In m³, and negative where the tanks end with more than they must."""
        count = len(self._tanks)
        levels = run.spec.tanks.target - outcome[TANKS + count : TANKS + 2 * count]
        volume = sum(tank.volume(level) for tank, level in zip(self._tanks, levels, strict=True))
        return max((float(bound.bound[0] - volume) for bound in run.stored), default=-math.inf)

    @property
    def totals(self) -> np.ndarray:
        """Of the leading integrals, in the last run."""
        return self._workspace.totals[: self.spec.integrals.leading].copy()

    def run_all(self, plan: np.ndarray) -> np.ndarray:
        """One plan's outcome, by pass."""
        return np.array([self.run_pass(plan[None], run)[0] for run in self.passes])

    def close(self) -> None:
        self.project.close()


class Confirmation:
    """The check in the second version of EPANET, for a plan that holds in all passes."""

    def __init__(self, problem: Problem, runs: list[Pass], halt: np.ndarray) -> None:
        second = problem.stripped.second_engine
        self._evaluator = Evaluator(problem, runs, halt, second) if second else None

    def confirm(self, plan: np.ndarray, outcome: np.ndarray) -> None:
        """Add what it finds to the plan's `outcome`, by pass."""
        if self._evaluator:
            other = self._evaluator.run_all(plan)
            outcome[:, UNSOLVED:] = np.maximum(outcome, other)[:, UNSOLVED:]
            if not math.isclose(outcome[0, COST], other[0, COST], rel_tol=_SAME_COST, abs_tol=1e-9):
                outcome[0, UNSOLVED] += _DISAGREEMENT

    def close(self) -> None:
        if self._evaluator:
            self._evaluator.close()
