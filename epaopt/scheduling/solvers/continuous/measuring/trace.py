"""A plan's runs in EPANET, step by step."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from epaopt.engine import codes, native
from epaopt.engine.plans import UNSOLVED, Log
from epaopt.engine.reduced.network import ReducedNetwork
from epaopt.engine.run_spec import RunSpec
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.evaluator import Evaluator, Pass
from epaopt.scheduling.simulate.switching import starts_of

_UNBALANCED_HOURS = 0.02  # that such a step counts for
_MORE_TRIALS = 100
_SPARE_TRIALS_SHARE = 0.05  # at a start, which may take more on another day
_MOST_READINGS = 30_000_000  # in one log


@dataclass(frozen=True, eq=False)
class Trace:
    """One pass. Series have a row for each hydraulic step. `readings` are for the reduced network.

    `slack` is by how much each quantity is over its lower limit, and then by how much each is under its upper one.
    """

    run: Pass
    outcome: np.ndarray
    totals: np.ndarray
    stored_short: float
    time: np.ndarray
    unbalanced: np.ndarray  # the times at which EPANET needs more trials than the file gives it
    trials: np.ndarray
    is_overrun: np.ndarray  # by row of the plan, where that is a fault
    readings: np.ndarray
    level: np.ndarray
    slack: np.ndarray

    @property
    def completed(self) -> bool:
        return len(self.time) > 0 and self.time[-1] >= self.run.spec.timing.horizon - self.run.step / 2

    def steps_at(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.time, times, "right") - 1


class Tracer:
    """A project for each pass, so that they can run side by side on the `threads`."""

    def __init__(
        self,
        problem: Problem,
        runs: list[Pass],
        reduced: ReducedNetwork,
        halt: np.ndarray,
        threads: ThreadPoolExecutor | None,
    ) -> None:
        self.passes, self._reduced = runs, reduced
        self._may_overrun = (
            np.append(runs[0].spec.pumps.may_overrun[list(problem.pumps)], [True] * len(problem.valves)) > 0
        )
        self._pump_states = [(native.GET_LINK, link, codes.PUMP_STATE) for link in runs[0].spec.rows.link]
        self._evaluators = [Evaluator(problem, [run], halt) for run in runs]
        self._most_trials = max(evaluator.project.persevere(_MORE_TRIALS) for evaluator in self._evaluators)
        self._map: Callable = threads.map if threads else map

    def close(self) -> None:
        for evaluator in self._evaluators:
            evaluator.close()

    def compile(self) -> None:
        self._evaluators[0].run(np.zeros((0, 1, 1), np.uint8))

    def traces(self, plan: np.ndarray) -> list[Trace]:
        return list(self._map(lambda evaluator: self._trace(evaluator, plan), self._evaluators))

    def _trace(self, evaluator: Evaluator, plan: np.ndarray) -> Trace:
        (run,) = evaluator.passes
        spec, log = run.spec, self._empty_log(run.spec)
        outcome = evaluator.run_pass(plan[None], run, log)[0]
        times, trials = log.times[: log.rows[0]], log.trials[: log.rows[0]]
        widths = np.cumsum([len(self._reduced.probes), len(self._pump_states)])
        readings, states, seen = np.split(np.nan_to_num(log.readings[: len(times)]), widths, axis=1)
        low, high = spec.quantities.bounds.T.astype(np.float32)
        unbalanced = self._unbalanced(spec, plan, times, trials)
        outcome[UNSOLVED] += len(unbalanced) * _UNBALANCED_HOURS
        return Trace(
            run=run,
            outcome=outcome,
            totals=evaluator.totals,
            stored_short=evaluator.stored_short(run, outcome),
            time=times,
            unbalanced=unbalanced,
            trials=trials,
            is_overrun=(states == codes.XFLOW) & ~self._may_overrun,
            readings=readings,
            level=readings[:, self._reduced.tanks].astype(float) * spec.units.length - spec.tanks.bottom,
            slack=np.hstack([seen - low, high - seen]) + np.float32(run.tolerance),
        )

    def _empty_log(self, spec: RunSpec) -> Log:
        probes = np.vstack([self._reduced.probes, self._pump_states])
        width = len(probes) + len(spec.quantities.bounds)
        rows = min(spec.timing.most_steps, max(_MOST_READINGS // width, 3))
        spacing = 0 if rows == spec.timing.most_steps else spec.timing.horizon // (rows - 2) + 1
        times, trials = np.empty((2, rows), np.int64)
        return Log(probes, spacing, times, trials, np.empty((rows, width), np.float32), np.zeros(1, np.int64))

    def _unbalanced(self, spec: RunSpec, plan: np.ndarray, times: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """EPANET counts one trial too many where only the links' states have not settled, which does no harm."""
        starts = np.flatnonzero(starts_of(plan).any(axis=0)) * spec.timing.slot - spec.timing.phase
        is_start = np.isin(times % spec.timing.horizon if spec.timing.repeats else times, starts) & (times > 0)
        spare = _SPARE_TRIALS_SHARE * self._most_trials
        return times[trials > self._most_trials + np.where(is_start, -int(spare), 1)]
