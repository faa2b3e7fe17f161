"""One run of simulated annealing: far and wide on the table, then step by step in EPANET."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epaopt.engine.plans import COST, TANKS, UNSOLVED
from epaopt.scheduling.evaluator import Evaluator, build_rig, holds, passes
from epaopt.scheduling.moves import switching_of, todays_plan
from epaopt.scheduling.problem import Problem
from epaopt.scheduling.table_setup import build_table, set_reference, todays_trail
from epaopt.scheduling.walk import BEST, BEST_COST, CURRENT, THRESHOLD, TRIAL, Chain, walk
from epaopt.search.budget import Allowance, Meter
from epaopt.search.random import random_state

MOVES_PER_EVALUATION = 100  # moves on the table that count as one run of EPANET
_BURSTS = 150  # changes of temperature and weights in a run
_REMEMBERED = 20_000
_TABLE_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan and its outcome in EPANET, by pass. Later passes stay at 0 once an earlier one has failed."""

    plan: np.ndarray
    outcome: np.ndarray
    trail: np.ndarray | None = None

    @property
    def cost(self) -> float:
        return float(self.outcome[0, COST])

    def penalty(self, weights: np.ndarray) -> float:
        return float((np.maximum(self.outcome[:, UNSOLVED:], 0) @ weights[UNSOLVED:]).sum())

    def score(self, weights: np.ndarray) -> float:
        return self.cost + self.penalty(weights)

    def rank(self, weights: np.ndarray) -> tuple[float, float]:
        """Feasible plans by cost, ahead of all others by how far they are from feasible."""
        return self.penalty(weights), self.cost


@dataclass(frozen=True, eq=False)
class Run:
    """`weights` are the least that violations cost; the run raises them as it needs to."""

    start: np.ndarray
    trail: np.ndarray | None
    hot: float
    cold: float
    weights: np.ndarray
    seeds: tuple[int, ...]
    allowance: Allowance


class Annealer:
    """One worker's projects and table."""

    def __init__(self, problem: Problem, megabytes: float, halt: np.ndarray, found: Callable[[float], None]) -> None:
        self._halt, self._found = halt, found
        self._rig, self._limits = build_rig(problem), switching_of(problem)
        self._evaluator = Evaluator(problem, self._rig, halt)
        witness = problem.stripped.on_witness()
        self._witness = witness and Evaluator(problem, self._rig, halt, witness)
        self._snapshots = problem.stripped.open()
        self._table, start = build_table(problem, self._rig, self._snapshots, megabytes)
        self._todays_trail = todays_trail(problem, self._table, start)
        set_reference(self._table, self._rig, todays_plan(problem), self._todays_trail)
        steps, slacks = zip(*passes(problem), strict=True)
        kinds, marks = TANKS + 2 * len(self._rig.tank_node), math.ceil(problem.horizon / self._table.mark) + 1
        self._chain = Chain(
            plans=np.zeros((3, len(problem.pumps), problem.slots), np.uint8),
            trails=np.tile(start, (2, len(steps), marks, 1)),
            outcomes=np.zeros((2, len(steps), kinds)),
            offsets=np.zeros((len(steps), kinds)),
            weights=np.zeros(kinds),
            broken=np.zeros(kinds),
            steps=np.array(steps, np.int64),
            slacks=np.array(slacks),
            scores=np.zeros(3),
            random=random_state(0),
            halt=halt,
        )

    def close(self) -> None:
        for part in (self._evaluator, self._witness, self._snapshots):
            if part:
                part.close()

    def compile(self) -> None:
        """Have the kernels compiled, or loaded from the cache, without doing any work."""
        halted = self._chain._replace(halt=np.ones(1, np.int8))
        walk(self._rig, self._table, self._limits, halted, 1.0, 0, -1.0)
        self._evaluator.run(self._chain.plans[:0])

    def anneal(self, run: Run) -> tuple[Candidate | None, int]:
        """The best plan that EPANET saw, if it saw any to the end, and the evaluations spent."""
        self._run, self._meter = run, Meter(run.allowance, self._halt)
        self._best: Candidate | None = None
        self._seen: dict[bytes, Candidate] = {}
        self._chain.random[:], self._chain.weights[:] = random_state(*run.seeds), run.weights
        self._chain.offsets[:] = 0
        set_reference(self._table, self._rig, run.start, self._todays_trail if run.trail is None else run.trail)
        self._judge(run.start)
        last = self._judge(self._explore())
        if self._best is not None:
            self._confirm(min(self._best, last or self._best, key=lambda c: c.score(self._chain.weights)))
            if self._table.zones:
                self.predict(self._best.plan)
                self._best = replace(self._best, trail=self._chain.trails[CURRENT, 0].copy())
        return self._best, math.ceil(self._meter.evaluations)

    def predict(self, plan: np.ndarray) -> np.ndarray:
        """The table's outcome of a plan, by pass."""
        self._chain.plans[TRIAL] = plan
        walk(self._rig, self._table, self._limits, self._chain, 1.0, 0, -1.0)
        return self._chain.outcomes[CURRENT].copy()

    def _walk(self, plan: np.ndarray, temperature: float, moves: int, margin: float = -1.0) -> int:
        if (allowed := self._run.allowance.evaluations) is not None:
            moves = min(moves, round((allowed - self._meter.evaluations) * MOVES_PER_EVALUATION))
        self._chain.plans[TRIAL] = plan
        tried = walk(self._rig, self._table, self._limits, self._chain, temperature, moves, margin)
        self._meter.evaluations += tried / MOVES_PER_EVALUATION
        return tried

    def _judge(self, plan: np.ndarray, threshold: float = math.inf) -> Candidate | None:
        """Run a plan in EPANET, unless the first pass already scores over `threshold` or nothing may be spent."""
        if (known := self._seen.get(key := plan.tobytes())) is not None:
            return known
        if self._meter.share >= 1:
            return None
        self._meter.evaluations += 1
        candidate = Candidate(plan.copy(), np.zeros_like(self._chain.offsets))
        best = self._best.rank(self._run.weights) if self._best else (math.inf, math.inf)
        for which in range(len(candidate.outcome)):
            candidate.outcome[which] = self._evaluator.run(candidate.plan[None], which)[0]
            score = candidate.score(self._chain.weights)
            if which + 1 < len(candidate.outcome) and score > threshold and candidate.rank(self._run.weights) >= best:
                return None
        if self._witness and holds(candidate.outcome) and (0.0, candidate.cost) < best:
            self._ask_witness(self._witness, candidate)
        if self._halt[0]:
            return None
        if len(self._seen) >= _REMEMBERED:
            self._seen.clear()
        self._seen[key] = candidate
        if candidate.rank(self._run.weights) < best:
            self._best = candidate
            if holds(candidate.outcome):
                self._found(candidate.cost)
        return candidate

    @staticmethod
    def _ask_witness(witness: Evaluator, candidate: Candidate) -> None:
        """A plan must hold in both versions of EPANET, at the same cost."""
        for which, own in enumerate(candidate.outcome):
            other = witness.run(candidate.plan[None], which)[0]
            own[UNSOLVED:] = np.maximum(own[UNSOLVED:], other[UNSOLVED:])
            if which == 0 and not math.isclose(own[COST], other[COST], rel_tol=5e-4, abs_tol=1e-9):
                own[UNSOLVED] += 0.1

    def _adapt(self, moves: int, wanted: float, relax: float = 0.9) -> None:
        """Raise the price of a violation that lasted more than the `wanted` share of the moves; lower the others."""
        weights, broken = self._chain.weights, self._chain.broken
        weights *= np.where(broken > wanted * moves, 1.25, relax)
        np.clip(weights, self._run.weights, 1e4 * self._run.weights, out=weights)
        broken[:] = 0

    def _explore(self) -> np.ndarray:
        """Cool down on the table. EPANET sees each plan that promises to be the best yet. Gives the last plan."""
        chain, run, meter = self._chain, self._run, self._meter
        plan, allowed = run.start, run.allowance.evaluations
        moves = 100 if allowed is None else max(300, allowed * MOVES_PER_EVALUATION // _BURSTS)
        chain.broken[:] = 0
        while (share := meter.share / _TABLE_SHARE) < 1:
            bar = chain.scores[BEST_COST] = self._best.cost if self._best and holds(self._best.outcome) else math.inf
            began = time.monotonic()
            tried = self._walk(plan, run.hot * (run.cold / run.hot) ** share, moves)
            walked = time.monotonic()
            self._adapt(tried, 0.4 * (1 - 0.8 * share))
            plan = chain.plans[CURRENT].copy()
            if chain.scores[BEST_COST] < bar and (judged := self._judge(chain.plans[BEST])):
                self._calibrate(judged, 0.5)
            if allowed is None:
                wanted = max(run.allowance.seconds / _BURSTS, 3 * (time.monotonic() - walked))
                moves = int(np.clip(moves * wanted / max(walked - began, 1e-6), moves // 2 + 1, 2 * moves))
        return plan

    def _calibrate(self, judged: Candidate, share: float) -> None:
        """Move the table's figures towards EPANET's for this plan. Only all the way are faults carried over."""
        error = judged.outcome - self.predict(judged.plan) - self._chain.offsets
        if share < 1:
            error[:, UNSOLVED:TANKS] = 0
            error[judged.outcome[:, UNSOLVED] > 0] = 0
        self._chain.offsets[:] += share * error

    def _confirm(self, current: Candidate) -> None:
        """Anneal on EPANET's word. The table, set right for the current plan, only weeds out hopeless moves."""
        chain, run, meter = self._chain, self._run, self._meter
        self._calibrate(current, 1.0)
        for count in itertools.count(1):
            if (share := meter.share) >= 1:
                return
            temperature = run.cold * 3 ** ((1 - share) / (1 - _TABLE_SHARE))
            # Now and then a move gets far more benefit of the doubt, in case the table is wrong about it.
            margin = 2 * temperature * 8 ** ((count % 8 == 0) + (count % 64 == 0))
            self._walk(current.plan, temperature, 500, margin)
            chain.broken[:] = (current.outcome > 0).any(axis=0)
            if count % 4 == 0:
                self._adapt(1, 0.5, relax=0.97)
            if not np.array_equal(chain.plans[TRIAL], current.plan):
                threshold = current.score(chain.weights) + chain.scores[THRESHOLD]
                trial = self._judge(chain.plans[TRIAL], threshold)
                if trial and trial.score(chain.weights) <= threshold:
                    current = trial
                    self._calibrate(current, 1.0)
