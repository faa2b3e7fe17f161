"""A walk from the planned levels, which takes each change of the setpoints that gains."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine.replay import Replay
from epaopt.scheduling.answer.verdict import Written
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.zones import pressure_zones
from epaopt.scheduling.simulate.switching import todays_plan
from epaopt.scheduling.solvers.continuous import search as continuous
from epaopt.scheduling.solvers.level_control.setpoints import Setpoints, Stations
from epaopt.search.budget import Budget

_PRICE = 0.01  # of today's cost, for each broken limit at first
_PRICE_GROWTH = 1.05  # for each round after which a limit is still broken
_LEAST_BREACH, _HALT_BREACH = 0.5, 1e3
_MENDS, _MENDS_EACH = 0.7, 0.7  # the chances that a change mends, and then that it takes on any one violation
_MOST_STUCK_ROUNDS = 4
_REPEATABLE_LANES = 2  # changes in a round, whatever the number of workers
_PATIENCE = 20  # evaluations without gain for each setpoint, after which the search has converged


@dataclass(frozen=True, eq=False)
class _Trial:
    plan: np.ndarray
    run: Replay
    cost: float
    violations: list[Violation]

    @property
    def breach(self) -> float:
        """Each broken limit counts, and the more the further it is broken. A run that halts counts by how soon."""
        if not self.run.completed:
            return _HALT_BREACH * (2 - self.run.end / self.run.network.times.duration)
        return float(sum(_LEAST_BREACH + np.log1p(violation.amount) for violation in self.violations))

    def rank(self) -> tuple[float, float]:
        return self.breach, self.cost

    def score(self, price: float) -> float:
        return self.cost + price * self.breach


class _Walk:
    """It stands at some `setpoints`, whose trial is the `current` one."""

    def __init__(self, problem: Problem, setpoints: Setpoints, random: np.random.Generator) -> None:
        self._problem, self._random = problem, random
        self._price = self._first_price = _PRICE * abs(problem.objective(problem.today.replay()))
        self._setpoints, self.current = setpoints, _judged(Written(problem, setpoints.plan))
        self._stuck_rounds = 0

    def step(self, lanes: int, threads: ThreadPoolExecutor) -> list[_Trial]:
        """Try some changes side by side. Where it is stuck at a broken limit, it takes the best even if that loses."""
        changes = [self._changed() for _ in range(lanes)]
        to_beat = math.inf if self._stuck_rounds >= _MOST_STUCK_ROUNDS else self.current.score(self._price)
        trials = list(threads.map(partial(self._tried, to_beat), changes))
        self._stuck_rounds += bool(self.current.violations)
        for change, trial in zip(changes, trials, strict=True):
            if trial and trial.score(self._price) < to_beat:
                if trial.breach != self.current.breach:
                    self._stuck_rounds = 0
                self._setpoints, self.current, to_beat = change, trial, trial.score(self._price)
        self._price = self._price * _PRICE_GROWTH if self.current.violations else self._first_price
        return [trial for trial in trials if trial]

    def _changed(self) -> Setpoints:
        setpoints, current, random = self._setpoints, self.current, self._random
        if current.violations and random.random() < _MENDS:
            for violation in current.violations:
                if random.random() < _MENDS_EACH:
                    setpoints = setpoints.mended(current.run, violation, random)
        while np.array_equal(setpoints.plan, current.plan):
            setpoints = setpoints.varied(random)
        return setpoints

    def _tried(self, to_beat: float, setpoints: Setpoints) -> _Trial | None:
        """None if its first run shows that it is no better, which spares the others."""
        written = Written(self._problem, setpoints.plan)
        return _judged(written) if _judged(written, in_full=False).score(self._price) < to_beat else None


def search(problem: Problem, budget: Budget, run_seconds: float, starts: list[np.ndarray]) -> list[np.ndarray]:
    """The best plan that holds, or else the nearest. The first of the `starts` is in the running."""
    if (setpoints := _planned(problem, budget, run_seconds)) is None or budget.stage_over:
        return starts
    walk = _Walk(problem, setpoints, np.random.default_rng([budget.seed, budget.evaluations]))
    best = min([walk.current, *(_judged(Written(problem, plan)) for plan in starts[:1])], key=_Trial.rank)
    budget.evaluations += 1
    improved_at = budget.evaluations
    with ThreadPoolExecutor(budget.workers, "epaopt-levels") as threads:
        while not budget.stage_over and budget.evaluations - improved_at < _PATIENCE * best.plan.size:
            lanes = budget.workers
            if budget.max_evaluations:
                lanes = min(_REPEATABLE_LANES, budget.max_evaluations - budget.evaluations)
            budget.evaluations += lanes
            if (found := min([best, *walk.step(lanes, threads)], key=_Trial.rank)) is not best:
                best, improved_at = found, budget.evaluations
            budget.offer(*best.rank(), best.plan)
    return [best.plan]


def _planned(problem: Problem, budget: Budget, run_seconds: float) -> Setpoints | None:
    assert problem.triggers is not None
    timed = replace(problem, triggers=None, slot=continuous.RELAXED_SLOT)
    if (relaxed := continuous.relax(timed, budget, run_seconds)) is None:
        return None
    run = timed.stripped.edited(timed.written(relaxed[0], guarded=False)).replay()
    pumps, served = list(problem.pumps), problem.triggers.tanks
    busiest = np.argmax((served[:, None] == served) * (1 + run.hours @ run.on[:, pumps]), axis=1)
    leads = busiest == np.arange(len(pumps))
    stations = Stations(problem.triggers, pumps, list(problem.pump_ids), leads, pressure_zones(run.network))
    return Setpoints.following(stations, run, todays_plan(problem))


def _judged(written: Written, in_full: bool = True) -> _Trial:
    run, violations = written.model.replay(), written.violations if in_full else written.own_violations
    return _Trial(written.plan, run, written.problem.objective(run), violations)
