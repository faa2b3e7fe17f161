"""The steps of a descent, and rounds of descents."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from epaopt.base.units import DAY
from epaopt.engine.plans import GAUGES, PUMP_FAULTS, TANKS, WEEK
from epaopt.scheduling.continuous.linear_model import LinearModel, Step
from epaopt.scheduling.continuous.runs import with_changes
from epaopt.scheduling.continuous.sensitivities import Margins, Sensitivities, SensitivityAnalysis
from epaopt.scheduling.continuous.tuning import TUNING
from epaopt.scheduling.evaluation.candidate import Candidate
from epaopt.scheduling.evaluation.evaluator import Confirmation, Evaluator, holds, passes
from epaopt.scheduling.evaluation.penalties import hourly_costs, violation_prices
from epaopt.scheduling.evaluation.switching import sound_plans, switching_of, todays_plan
from epaopt.scheduling.problem.problem import Problem
from epaopt.search.budget import Allowance, Budget, Meter, Offer
from epaopt.search.cluster import open_workers

_KEPT_PLANS = 4
_BRIM = 0.01  # m


@dataclass(frozen=True, eq=False)
class Descent:
    """`boldness`, up to 1, is how long the first steps are."""

    start: np.ndarray
    boldness: float
    seeds: tuple[int, ...]
    allowance: Allowance


@dataclass(eq=False)
class _Walk:
    """Where a descent stands, and what it has learnt of the limits on its way."""

    current: Candidate
    margins: Margins
    region: float
    growth: np.ndarray  # of each penalty
    shunned: np.ndarray  # by way, pump and block
    caution: float = 1.0


class Descender:
    """One worker's projects."""

    def __init__(self, problem: Problem, halt: np.ndarray, offer: Offer) -> None:
        self._problem, self._halt, self._offer = problem, halt, offer
        runs = passes(problem)
        self._spec, self._hourly, self._limits = runs[0].spec, hourly_costs(problem), switching_of(problem)
        self._weights = violation_prices(problem, self._hourly)
        # EPANET shuts a full tank for a whole step, so whether one ends full is a matter of luck, and no guide.
        self._guiding = np.ones(len(self._weights), bool)
        tops = np.array([tank.maximum for tank in problem.today.network.tanks])
        self._guiding[TANKS + len(tops) : TANKS + 2 * len(tops)] = self._spec.tank_target < tops - _BRIM
        self._analysis = SensitivityAnalysis(problem, self._spec, halt)
        self._blocks = self._analysis.blocks
        self._evaluator, self._confirmation = Evaluator(problem, runs, halt), Confirmation(problem, runs, halt)

    def close(self) -> None:
        self._evaluator.close()
        self._confirmation.close()

    def compile(self) -> None:
        self._evaluator.run(todays_plan(self._problem)[None][:0])

    def descend(self, descent: Descent) -> tuple[Candidate, int]:
        """The best plan on the way, and the evaluations spent."""
        meter, random = Meter(descent.allowance, self._halt), np.random.default_rng(descent.seeds)
        best = self._judge(descent.start, np.inf)
        meter.evaluations += 1
        if (margins := self._analysis.margins(best.plan, self._evaluator.passes)) is None:
            return best, 1
        shape = 2, len(best.plan), len(self._blocks)
        walk = _Walk(
            best, margins, descent.boldness * TUNING.first_region, np.ones(len(self._weights)), np.zeros(shape)
        )
        slopes, linearised_at, best_step, step_seconds = None, best.plan, 0, 0.0
        for number in range(TUNING.most_steps):
            has_stalled = number > best_step + TUNING.patience * (1 if holds(best.outcome) else 3)
            # A step cannot be cut short on a cluster, so none is begun that would end late.
            if not meter.affords(TUNING.step_evaluations) or step_seconds > meter.seconds_left or has_stalled:
                break
            is_stale = (walk.current.plan != linearised_at).mean() > TUNING.stale_after
            if slopes is None or (is_stale and meter.share < TUNING.last_refresh):
                linearised_at = walk.current.plan
                if (slopes := self._analysis.slopes(linearised_at, self._evaluator.passes[0]) or slopes) is None:
                    break
            began, merit = time.monotonic(), walk.current.score(self._weights)
            meter.evaluations += TUNING.step_evaluations
            mends = meter.share > TUNING.mending_after or walk.region * best.plan.size < TUNING.mending_region
            trial = self._step(walk, slopes, mends, best.cost if holds(best.outcome) else np.inf, meter, random)
            if trial.rank(self._weights) < best.rank(self._weights) and not self._halt[0]:
                best, best_step = trial, number
            elif walk.current.score(self._weights) < merit - TUNING.least_gain * abs(merit):
                best_step = number
            step_seconds = time.monotonic() - began
        return best, int(meter.evaluations)

    def _step(
        self, walk: _Walk, slopes: Sensitivities, mends: bool, to_beat: float, meter: Meter, random: np.random.Generator
    ) -> Candidate:
        """Move the walk on if the step gains, with its penalties counted. Gives the plan that was tried."""
        current, tanks = walk.current, len(self._spec.tank_node)
        mends &= not holds(current.outcome * self._guiding)
        weights = self._weights * (TUNING.late_penalty if mends else TUNING.early_penalty) * walk.growth
        weights *= np.where(self._guiding, 1.0, TUNING.luck_weight)
        price = TUNING.late_change_price if mends else TUNING.early_change_price
        prices = price * random.uniform(*TUNING.price_noise, walk.shunned.shape) + walk.shunned
        prices += self._new_run_prices(current.plan, mends)
        step = Step(
            weights=weights * TUNING.planned_penalty,
            prices=self._hourly[:, None] * prices,
            region=max(walk.region * current.plan.size, TUNING.least_region),
            switch_prices=TUNING.switch_price * self._hourly[:, None],
            caution=walk.caution,
            aim=1 + 2 * np.log(walk.growth[TANKS + tanks : TANKS + 2 * tanks]),
        )
        model = LinearModel(self._problem, self._spec, self._blocks, current, walk.margins, slopes)
        changes = np.zeros(walk.shunned.shape[1:], np.int64)
        if relaxed := model.relax(step, meter.seconds_left):
            changes = model.rounded(step, relaxed, TUNING.rounding_passes, meter.seconds_left)
        plan = with_changes(current.plan, changes, self._blocks, self._limits)
        trial = current if (plan == current.plan).all() else self._judge(plan, to_beat)
        gains = trial.score(weights) < current.score(weights)
        margins = (
            self._analysis.margins(plan, self._evaluator.passes) if gains or _breaks_more(trial, current) else None
        )
        if gains and margins:
            walk.current, walk.margins, walk.region = trial, margins, walk.region * TUNING.region_growth
            walk.shunned *= TUNING.forgetting
        else:
            _learn_from_failure(walk, changes, margins, price, random)
        is_broken = (walk.current.outcome > 0).any(axis=0) & self._guiding
        growth = np.where(
            is_broken, TUNING.penalty_growth if mends or trial is current else 1, 1 / TUNING.penalty_growth**0.3
        )
        walk.growth = np.clip(walk.growth * growth, 1, TUNING.greatest_growth)
        walk.caution *= TUNING.caution_growth if trial.outcome[0, WEEK] > 0 else 1
        walk.caution = min(walk.caution, TUNING.greatest_caution)
        return trial

    def _new_run_prices(self, plan: np.ndarray, mends: bool) -> np.ndarray:
        """By way, pump and block: what a change pays for a new run or rest, where it moves no switch time."""
        on = plan > 0
        days = self._blocks.times[:-1] // DAY
        starts = self._blocks.count(on & ~np.roll(on, 1, axis=1))
        per_day = np.array([np.bincount(days, row) for row in starts])[:, days]
        is_full = per_day >= self._limits.max_starts
        prices = np.where(is_full, TUNING.no_start_left_price, TUNING.new_run_price * (1 + 3 * mends))
        return prices * ~np.array(self._blocks.beside_switches(on))

    def _judge(self, plan: np.ndarray, to_beat: float) -> Candidate:
        """The dearer checks are kept for a plan that costs less than `to_beat`."""
        candidate = Candidate(plan, self._evaluator.run_all(plan))
        if holds(candidate.outcome):
            if candidate.cost >= to_beat:
                return candidate
            self._confirmation.confirm(plan, candidate.outcome)
        if not self._halt[0]:
            self._offer(*candidate.rank(self._weights), plan)
        return candidate


def _learn_from_failure(
    walk: _Walk, changes: np.ndarray, margins: Margins | None, price: float, random: np.random.Generator
) -> None:
    """The region shrinks, and some changes get dearer: those in blocks that have begun to break a limit, or any."""
    size, blamed = np.abs(changes).sum(), margins.broken & ~walk.margins.broken if margins else None
    if blamed is None or not changes[:, blamed].any():
        blamed = random.random(changes.shape) < TUNING.blamed_shares[int(size <= TUNING.least_region)]
    culprits = np.array([changes > 0, changes < 0]) & blamed
    walk.shunned += culprits * (TUNING.shunning * (1 + walk.shunned) + price)
    tried = max(size, 2 * TUNING.least_region) / walk.current.plan.size
    walk.region = min(walk.region, tried) * TUNING.region_shrinking


def _breaks_more(trial: Candidate, current: Candidate) -> bool:
    """Whether it has more faults of the kinds that show in a block."""
    kinds = [GAUGES, PUMP_FAULTS]
    return bool((trial.outcome[:, kinds] > current.outcome[:, kinds]).any())


def search(problem: Problem, budget: Budget, _run_seconds: float, starts: list[np.ndarray]) -> list[np.ndarray]:
    """The best plans of the budget's present stage, the best first."""
    weights, pool = violation_prices(problem, hourly_costs(problem)), list[Candidate]()
    starts = sound_plans(problem, starts)
    random, failures = np.random.default_rng([budget.seed, budget.evaluations]), 0
    with open_workers(partial(Descender, problem), budget) as workers:
        workers.prepare(Descender.compile)
        budget.start()
        while not budget.stage_over and failures < TUNING.fruitless_rounds * (1 + 4 * bool(starts)):
            start = pool[0].plan if pool else next(iter(starts), None)
            start = todays_plan(problem) if start is None else start
            allowances = budget.allowances(budget.patience, 4 * len(problem.pumps), divisible=False)
            descents = []
            for lane, allowance in enumerate(allowances):
                halvings = 5 * random.random() if pool or starts else lane % 2
                descents.append(Descent(start, 0.5**halvings, (budget.seed, budget.evaluations, lane), allowance))
            results, before = workers.map(Descender.descend, descents), pool[:1]
            budget.evaluations += sum(evaluations for _, evaluations in results)
            pool = sorted([*pool, *(found for found, _ in results)], key=lambda one: one.rank(weights))[:_KEPT_PLANS]
            for candidate in pool[:1]:
                budget.offer(*candidate.rank(weights), candidate.plan)
            failures = failures + 1 if pool[:1] == before else 0
    return [*(candidate.plan for candidate in pool), *starts[:1]]
