"""Plans judged by EPANET, in memory, by the same rules as the written file."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes
from epaopt.engine.plans import (
    COST,
    NO_LOG,
    SERVICE,
    STARTS,
    TANKS,
    UNSOLVED,
    WEEK,
    Log,
    RunSpec,
    Workspace,
    outcome_size,
    run_plans,
)
from epaopt.engine.project import Project
from epaopt.engine.switching import TALLY
from epaopt.inp.controls import read_controls, timer_line
from epaopt.inp.times import with_time
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.rules import CHECK_SLACK, Rules
from epaopt.scheduling.problem.week import DAYS
from epaopt.scheduling.simulate.run_spec import build_spec, week_spec
from epaopt.scheduling.simulate.switching import todays_plan
from epaopt.service.limits import TOLERANCE

_SAME_COST = 5e-4  # the share by which two versions of EPANET may differ on a plan's cost
_DISAGREEMENT = 0.1  # hours unsolved that a larger difference counts for
_LEAST_WEEK_FAULT = 0.05


class Pass(NamedTuple):
    """A run that a plan must hold in: its hydraulic step, its slack, and its factor on demand by pattern period."""

    spec: RunSpec
    step: int
    slack: float
    demand: np.ndarray
    rules: Rules


def _own_pass(problem: Problem, spec: RunSpec, rules: Rules) -> Pass:
    """At the file's own step, with half the noise that a replay allows."""
    return Pass(spec, problem.stripped.network.times.hydraulic_step, TOLERANCE / 2, np.ones(len(spec.prices)), rules)


def passes(problem: Problem) -> list[Pass]:
    """The file's own step; the finer step; the active scenarios."""
    rules, own = problem.rules, _own_pass(problem, build_spec(problem), problem.rules)
    fine = (
        [Pass(build_spec(problem, rules.fine), rules.check_step, CHECK_SLACK, own.demand, rules.fine)]
        if rules.check_step and rules.fine
        else []
    )
    scenarios = [problem.scenarios.design[at] for at in problem.active if problem.scenarios]
    return [own, *fine, *(own._replace(demand=demand) for demand in scenarios)]


def holds(outcome: np.ndarray) -> bool:
    return bool(outcome[..., UNSOLVED:].max() <= 0)


class Evaluator:
    """One open project, for one thread.

    In the planned run a guard must not act, so the project has none and the outcome says by how much one would.
    `over_a_week` they do act, as in the written file.
    """

    def __init__(
        self,
        problem: Problem,
        runs: list[Pass],
        halt: np.ndarray,
        version: str | None = None,
        over_a_week: bool = False,
    ) -> None:
        self.passes, self.spec, self._start_cost = runs, runs[0].spec, problem.start_cost
        self._tanks, rows = problem.today.network.tanks, len(problem.speeds)
        if problem.triggers:
            document = problem.written(todays_plan(problem), over_a_week)
        else:
            document = problem.with_controls([timer_line(pump, 0.0, 0) for pump in problem.row_ids], over_a_week)
        if over_a_week:
            document = with_time(document, "Duration", self.spec.horizon)
        self._project = Project(document, version or problem.stripped.version)
        if problem.triggers:
            first = self._project.get_int("count", codes.RULECOUNT) - 2 * rows * len(self.spec.window_band)
        else:
            first = [control.action.link for control in read_controls(document)].index(problem.pump_ids[0])
        accounts = max(len(run.spec.account_sensor) for run in runs)
        due, tally = np.zeros(rows, np.int64), np.zeros(rows * TALLY)
        self._workspace = Workspace(
            self._project.api,
            first,
            halt,
            due,
            tally,
            np.zeros((accounts, 2)),
            np.zeros(accounts),
            np.zeros((2, len(problem.charges))),
            NO_LOG,
        )

    def run(self, plans: np.ndarray, which: int = 0) -> np.ndarray:
        """The outcome of each plan in one of the passes."""
        return self.run_pass(plans, self.passes[which])

    def run_pass(self, plans: np.ndarray, run: Pass, log: Log = NO_LOG) -> np.ndarray:
        """The `log` is of the last plan's run."""
        self._project.set_hydraulic_step(run.step)
        outcomes = np.empty((len(plans), outcome_size(run.spec)))
        workspace = self._workspace if log is NO_LOG else self._workspace._replace(log=log)
        run_plans(workspace, run.spec, run.slack, np.ascontiguousarray(run.demand), plans, outcomes)
        self._project.check_calls()
        for outcome in outcomes if np.any(run.rules.end_tolerance) else ():
            outcome[SERVICE] += max(self.stored_short(run, outcome), 0) / self._tolerated_volume(run)
        outcomes[:, COST] += self._start_cost * outcomes[:, STARTS]
        return np.nan_to_num(outcomes, copy=False, nan=1e12) if np.isnan(outcomes).any() else outcomes

    def stored_short(self, run: Pass, outcome: np.ndarray) -> float:
        count = len(self._tanks)
        return run.rules.stored_short(self._tanks, run.spec.tank_target - outcome[TANKS + count : TANKS + 2 * count])

    def _tolerated_volume(self, run: Pass) -> float:
        return float(np.sum(run.rules.end_tolerance * np.array([tank.area(tank.initial) for tank in self._tanks])))

    def persevere(self, more_trials: int) -> int:
        """Give a step that does not balance more trials, and go on after it. Gives the most that the file allows."""
        extra = max(self._project.get("option", codes.UNBALANCED), 0.0)
        self._project.call("setoption", codes.UNBALANCED, extra + more_trials)
        return int(self._project.get("option", codes.TRIALS) + extra)

    @property
    def totals(self) -> np.ndarray:
        """Of the leading accounts, in the last run."""
        return self._workspace.totals[: self.spec.leading_accounts].copy()

    def run_all(self, plan: np.ndarray) -> np.ndarray:
        """One plan's outcome, by pass."""
        return np.array([self.run_pass(plan[None], run)[0] for run in self.passes])

    def close(self) -> None:
        self._project.close()


class Confirmation:
    """The dearer checks, for a plan that holds in all passes: in the second version of EPANET, and over the week."""

    def __init__(self, problem: Problem, runs: list[Pass], halt: np.ndarray) -> None:
        self._problem = problem
        versions = [engine.version for engine in problem.stripped.engines]
        self._second_engines = [Evaluator(problem, runs, halt, version) for version in versions[1:]]
        week = [_own_pass(problem, week_spec(problem), problem.week.rules)] if problem.week else []
        self._weeks = [Evaluator(problem, week, halt, version, over_a_week=True) for version in versions if week]

    def confirm(self, plan: np.ndarray, outcome: np.ndarray) -> int | None:
        """Add to a plan's `outcome`, by pass, what the first of these checks that it fails finds.

        Gives the time at which the week halts, if that is what it finds.
        """
        for week in self._weeks:
            (repeated,) = week.run(plan[None])
            outcome[0, WEEK] = self._week_fault(repeated, outcome[0, COST])
            if outcome[0, WEEK] > 0:
                return round(week.spec.horizon - HOUR * repeated[UNSOLVED]) if repeated[UNSOLVED] > 0 else None
        for second_engine in self._second_engines:
            other = second_engine.run_all(plan)
            outcome[:, UNSOLVED:] = np.maximum(outcome, other)[:, UNSOLVED:]
            if not math.isclose(outcome[0, COST], other[0, COST], rel_tol=_SAME_COST, abs_tol=1e-9):
                outcome[0, UNSOLVED] += _DISAGREEMENT
        return None

    def _week_fault(self, week: np.ndarray, planned: float) -> float:
        """Roughly the hours of faults a day, and the hours of the planned day's cost by which the week is too dear."""
        assert self._problem.week is not None
        completed = week[UNSOLVED] <= 0
        faults = np.maximum(week[UNSOLVED if self._problem.week.must_complete else UNSOLVED + 1 :], 0).sum() / DAYS
        too_dear = max(week[COST] / DAYS - self._problem.most_per_day(planned), 0.0) if completed else 0.0
        total = faults + 24 * too_dear / max(abs(planned), too_dear, 1e-12)
        return _LEAST_WEEK_FAULT + total if total > 0 else 0.0

    def close(self) -> None:
        for evaluator in (*self._second_engines, *self._weeks):
            evaluator.close()
