"""One run of simulated annealing: far and wide on the table, then step by step in EPANET."""

import itertools
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from epaopt.engine.plans import TANKS, UNSOLVED, outcome_size
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.candidate import Candidate
from epaopt.scheduling.simulate.evaluator import Confirmation, Evaluator, holds, passes
from epaopt.scheduling.simulate.plans import todays_plan
from epaopt.scheduling.simulate.switching import switching_of
from epaopt.scheduling.solvers.annealing.spares import SpareEntries
from epaopt.scheduling.solvers.annealing.table_setup import build_table, rough_step, set_reference, todays_trajectory
from epaopt.scheduling.solvers.annealing.tuning import TUNING
from epaopt.scheduling.solvers.annealing.walk import BEST, BEST_COST, CURRENT, THRESHOLD, TRIAL, WalkState, walk
from epaopt.search.allowance import Allowance, Meter
from epaopt.search.archive import Offer
from epaopt.search.random import random_state

_REMEMBERED = 20_000  # plans that EPANET has judged
_FIRST_BURST, _LEAST_BURST = 100, 300  # moves, by the clock and by evaluations
_LAST_RECENTRING = 0.85  # of the time on the table
_RECENTRINGS = 5  # in a run, at most


@dataclass(frozen=True, eq=False)
class Run:
    """`weights` are the least that violations cost; the run raises them as it needs to."""

    start: Candidate | np.ndarray
    hot: float
    cold: float
    weights: np.ndarray
    seeds: tuple[int, ...]
    allowance: Allowance


class Annealer:
    """One worker's projects and table."""

    def __init__(
        self, problem: Problem, megabytes: float, halt: np.ndarray, offer: Offer, spares: SpareEntries | None = None
    ) -> None:
        self._halt, self._offer, self._spares = halt, offer, spares or SpareEntries()
        runs = passes(problem)
        self._spec, self._limits = runs[0].spec, switching_of(problem)
        self._evaluator, self._confirmation = Evaluator(problem, runs, halt), Confirmation(problem, runs, halt)
        self._snapshots = problem.stripped.open()
        empty, start = build_table(problem, self._spec, self._snapshots, megabytes)
        self._table = self._spares.filled(empty, self._spec)
        self._todays_trajectory = todays_trajectory(problem, self._table, start)
        set_reference(self._table, self._spec, todays_plan(problem), self._todays_trajectory)
        # With a rough step, one pass on the table stands for both of EPANET's at the demand as modelled.
        rough = rough_step(problem)
        self._depths = np.array([tank.depth + 1e-9 for tank in problem.today.network.tanks])
        self._folded = 1 if rough and problem.check_step else 0
        _, steps, tolerances, demands, _ = zip(*runs[:1], *runs[1 + self._folded :], strict=True)
        kinds, marks = outcome_size(self._spec), math.ceil(problem.horizon / self._table.mark) + 1
        self._walker = WalkState(
            plans=np.zeros((3, *problem.shape), np.uint8),
            trajectories=np.tile(start, (2, len(steps), marks, 1)),
            outcomes=np.zeros((2, len(steps), kinds)),
            offsets=np.zeros((len(steps), kinds)),
            weights=np.zeros(kinds),
            broken=np.zeros(kinds),
            steps=np.array([rough or step for step in steps], np.int64),
            tolerances=np.array(tolerances),
            demands=np.round(100 * np.array(demands)).astype(np.int64),
            start_cost=float(problem.start_cost),
            scores=np.zeros(3),
            random=random_state(0),
            halt=halt,
        )

    def close(self) -> None:
        self._spares.keep(self._table, self._spec)
        for part in (self._evaluator, self._confirmation, self._snapshots):
            part.close()

    def compile(self) -> None:
        """Have the kernels compiled, or loaded from the cache, without doing any work."""
        halted = self._walker._replace(halt=np.ones(1, np.int8))
        walk(self._spec, self._table, self._limits, halted, 1.0, 0, -1.0)
        self._evaluator.run(self._walker.plans[:0])

    def anneal(self, run: Run) -> tuple[Candidate | None, int]:
        """The best plan that EPANET saw, if it saw any to the end, and the evaluations spent."""
        self._run, self._meter = run, Meter(run.allowance, self._halt)
        self._best: Candidate | None = None
        self._seen: dict[bytes, Candidate] = {}
        self._walker.random[:], self._walker.weights[:] = random_state(*run.seeds), run.weights
        self._walker.offsets[:] = 0
        plan, trajectory = (
            (run.start.plan, run.start.trajectory) if isinstance(run.start, Candidate) else (run.start, None)
        )
        set_reference(self._table, self._spec, plan, self._todays_trajectory if trajectory is None else trajectory)
        if isinstance(run.start, Candidate):
            self._best = self._seen[plan.tobytes()] = run.start
        if (start := self._judge(plan)) and self._meter.share < TUNING.table_share:
            self._calibrate(start, TUNING.correction)
        last = self._judge(self._explore(plan))
        if self._best is not None:
            self._confirm(min(self._best, last or self._best, key=lambda c: c.score(self._walker.weights)))
            if self._table.zones:
                self.predict(self._best.plan)
                self._best = replace(self._best, trajectory=self._walker.trajectories[CURRENT, 0].copy())
        return self._best, math.ceil(self._meter.evaluations)

    def predict(self, plan: np.ndarray) -> np.ndarray:
        """The table's outcome of a plan, by pass."""
        self._walker.plans[TRIAL] = plan
        walk(self._spec, self._table, self._limits, self._walker, 1.0, 0, -1.0)
        return self._walker.outcomes[CURRENT].copy()

    def _walk(self, plan: np.ndarray, temperature: float, moves: int, margin: float = -1.0) -> int:
        if (allowed := self._run.allowance.evaluations) is not None:
            moves = min(moves, round((allowed - self._meter.evaluations) * TUNING.moves_per_evaluation))
        self._walker.plans[TRIAL] = plan
        tried = walk(self._spec, self._table, self._limits, self._walker, temperature, moves, margin)
        self._snapshots.check_calls()
        self._meter.evaluations += tried / TUNING.moves_per_evaluation
        return tried

    def _judge(self, plan: np.ndarray, threshold: float = math.inf) -> Candidate | None:
        """Run a plan in EPANET, unless the first pass already scores over `threshold` or nothing may be spent."""
        if (known := self._seen.get(key := plan.tobytes())) is not None:
            return known
        if self._meter.share >= 1:
            return None
        self._meter.evaluations += 1
        candidate = Candidate(plan.copy(), np.zeros((len(self._evaluator.passes), len(self._walker.weights))))
        best = self._best.rank(self._run.weights) if self._best else (math.inf, math.inf)
        for which in range(len(candidate.outcome)):
            candidate.outcome[which] = self._evaluator.run(candidate.plan[None], which)[0]
            score = candidate.score(self._walker.weights)
            if which + 1 < len(candidate.outcome) and score > threshold and candidate.rank(self._run.weights) >= best:
                return None
        if holds(candidate.outcome) and (0.0, candidate.cost) < best:
            self._confirmation.confirm(candidate.plan, candidate.outcome)
        if self._halt[0]:
            return None
        if len(self._seen) >= _REMEMBERED:
            self._seen.clear()
        self._seen[key] = candidate
        if candidate.rank(self._run.weights) < best:
            self._best = candidate
            self._offer(*candidate.rank(self._run.weights), candidate.plan)
        return candidate

    def _adapt(self, moves: int, wanted: float, relax: float = TUNING.penalty_fall) -> None:
        """Raise the price of a violation that lasted more than the `wanted` share of the moves; lower the others."""
        weights, broken = self._walker.weights, self._walker.broken
        weights *= np.where(broken > wanted * moves, TUNING.penalty_rise, relax)
        np.clip(weights, self._run.weights, TUNING.greatest_penalty * self._run.weights, out=weights)
        broken[:] = 0

    def _explore(self, plan: np.ndarray) -> np.ndarray:
        """Cool down on the table. EPANET sees each plan that promises to be the best yet. Gives the last plan."""
        walker, run, meter = self._walker, self._run, self._meter
        allowed = run.allowance.evaluations
        moves = (
            _FIRST_BURST
            if allowed is None
            else max(_LEAST_BURST, allowed * TUNING.moves_per_evaluation // TUNING.bursts)
        )
        walker.broken[:], recentre_at = 0, TUNING.recentre_after
        while (share := meter.share / TUNING.table_share) < 1:
            bar = walker.scores[BEST_COST] = self._best.cost if self._best and holds(self._best.outcome) else math.inf
            began = time.monotonic()
            tried = self._walk(plan, run.hot * (run.cold / run.hot) ** share, moves)
            walked = time.monotonic()
            self._adapt(tried, TUNING.infeasible_share * (1 - TUNING.infeasible_decline * share))
            plan = walker.plans[CURRENT].copy()
            if walker.scores[BEST_COST] < bar and (judged := self._judge(walker.plans[BEST])):
                self._calibrate(judged, TUNING.correction)
            if (
                self._table.zones
                and meter.evaluations > recentre_at
                and meter.share < _LAST_RECENTRING * TUNING.table_share
            ):
                self._recentre(plan)
                recentre_at = meter.evaluations + max(
                    TUNING.recentre_after, meter.evaluations / max(share, TUNING.first_round) / _RECENTRINGS
                )
            if allowed is None:
                wanted = max(run.allowance.seconds / TUNING.bursts, 3 * (time.monotonic() - walked))
                moves = int(np.clip(moves * wanted / max(walked - began, 1e-6), moves // 2 + 1, 2 * moves))
        return plan

    def _recentre(self, plan: np.ndarray) -> None:
        """A split table is only right near its reference, so that follows the walk."""
        self.predict(plan)
        set_reference(self._table, self._spec, plan, self._walker.trajectories[CURRENT, 0])
        self._walker.offsets[:] = 0
        if judged := self._judge(plan):
            self._calibrate(judged, TUNING.correction_when_recentred)

    def _calibrate(self, judged: Candidate, share: float) -> None:
        """Move the table's figures towards EPANET's for this plan. Only all the way are faults carried over."""
        outcome = judged.outcome[self._folded :].copy()
        outcome[0] = np.append(judged.outcome[0, :UNSOLVED], np.maximum(outcome[0], judged.outcome[0])[UNSOLVED:])
        error = outcome - self.predict(judged.plan) - self._walker.offsets
        if share < 1:
            error[:, UNSOLVED:TANKS] = 0
            # A large error says nothing of other plans.
            end_levels = slice(TANKS + len(self._depths), TANKS + 2 * len(self._depths))
            whole = np.abs(error + self._walker.offsets)[:, end_levels] / self._depths
            error[(outcome[:, UNSOLVED] > 0) | (whole > TUNING.largest_correction).any(axis=1)] = 0
        self._walker.offsets[:] += share * error

    def _confirm(self, current: Candidate) -> None:
        """Anneal on EPANET's word. The table, set right for the current plan, only weeds out hopeless moves."""
        walker, run, meter = self._walker, self._run, self._meter
        self._calibrate(current, 1.0)
        for count in itertools.count(1):
            if (share := meter.share) >= 1:
                return
            temperature = run.cold * TUNING.confirming_heat ** ((1 - share) / (1 - TUNING.table_share))
            # Now and then a move gets far more benefit of the doubt, in case the table is wrong about it.
            margin = 2 * temperature
            for every in (TUNING.benefit_of_doubt, TUNING.benefit_of_doubt**2):
                if count % every == 0:
                    margin *= TUNING.benefit_of_doubt
            self._walk(current.plan, temperature, TUNING.confirming_moves, margin)
            walker.broken[:] = (current.outcome > 0).any(axis=0)
            if count % 4 == 0:
                self._adapt(1, 0.5, relax=TUNING.confirming_penalty_fall)
            if not np.array_equal(walker.plans[TRIAL], current.plan):
                threshold = current.score(walker.weights) + walker.scores[THRESHOLD]
                trial = self._judge(walker.plans[TRIAL], threshold)
                if trial and trial.score(walker.weights) <= threshold:
                    current = trial
                    self._calibrate(current, 1.0)
