"""The search. Its threads share one incumbent, and a gain that comes late is carried over to the newer one."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import numpy as np

from epaopt.search.budget import Budget
from epaopt.search.workers import POLL_SECONDS
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.search.archive import Archive
from epaopt.upgrading.search.objective import Objective, Penalty
from epaopt.upgrading.search.seeds import easy_pipes, first_designs, with_new_pumps
from epaopt.upgrading.search.steps import Steps
from epaopt.upgrading.trials.judge import Judge
from epaopt.upgrading.trials.trial import Trial

_STAGE = "upgrade"  # in a checkpoint
_FIRST_TEMPERATURE = 0.0008  # of the cost
_SHARES = {Steps.by_levels: 0.4, Steps.by_pipes: 0.2, Steps.by_works: 0.3, Steps.by_storage: 0.1}  # of the effort
_SEED_ROUNDS = 5
_BROKEN_STEPS = 10  # in a row outside the limits, after which a step mends the incumbent
_GAIN = 1e-3  # of the cost
_LEAST_PATIENCE, _MOST_PIPES_COUNTED = 20, 40
_MOST_IDLE_SHAKES = 25
# The last share of the budget, in which the best design is not shaken, and its patience, as times the usual
_POLISHING, _POLISHING_PATIENCE = 0.15, 5


class _Progress:
    """The steps since the incumbent last gained, or kept the limits; and the shakes since the best design gained."""

    def __init__(self) -> None:
        self.idle_steps, self.idle_shakes, self._record, self._best = 0, 0, math.inf, math.inf
        self.shakes, self.broken_steps = 0, 0

    def note_a_step(self, cost: float, gain: float) -> None:
        self.idle_steps, self.broken_steps = self.idle_steps + 1, (self.broken_steps + 1) * math.isinf(cost)
        if cost < self._record - gain:
            self.idle_steps, self._record = 0, cost
        if cost < self._best - gain:
            self.idle_shakes, self._best = 0, cost

    def note_a_shake(self) -> None:
        self.idle_steps, self.idle_shakes, self._record = 0, self.idle_shakes + 1, math.inf
        self.shakes += 1


class Search:
    """It begins as it is made: from a checkpoint, or else from the first designs, mended with new pumps and without."""

    def __init__(self, judge: Judge, budget: Budget) -> None:
        self.judge, self.archive, self._problem, self._budget = judge, Archive(judge, budget), judge.problem, budget
        self._lanes, self._stages = 1 if budget.max_evaluations else budget.workers, 0
        offers = self._problem.offers
        budget.begin(_STAGE)
        saved = (offers.nothing.from_array(point, offers.highest) for point in budget.archive.kept(_STAGE))
        resumed = [design for design in saved if design is not None][:1]
        first, *others = resumed or first_designs(self._problem)
        self._incumbent = self.archive.complete(first, may_be_best=True)
        self._penalty = Penalty(self._incumbent, easy_pipes(self._incumbent))
        budget.start()
        if not resumed:
            self._incumbent = self._best_seed(others)
        budget.archive.keep(_STAGE, lambda: [(self.archive.best or self._incumbent).design.to_array()])

    def improve(self, objective: Objective, until: float) -> None:
        """Until this share of the budget is spent, or shaking no longer helps."""
        self.archive.objective, began = objective, self._budget.share
        for end, may_shake in ((until - _POLISHING * (until - began), True), (until, False)):
            self._incumbent = min(filter(None, (self.archive.best, self._incumbent)), key=self._steps(0).merit)
            self._budget.begin(_STAGE, end, same_question=True)
            self._in_lanes([partial(self._anneal, (began, until), may_shake, _Progress())] * self._lanes)
            self.archive.check()

    def _best_seed(self, others: list[Design]) -> Trial:
        first, starts = self._incumbent, dict[int, Trial]()
        easier = [design._replace(pipes=easy_pipes(first)) for design in (first.design, *others)]
        families = [[first.design, *others, *easier]]
        if self._problem.offers.pumps.may_change.any():
            families.append([with_new_pumps(first, design) for design in easier])

        def mend(family: int, steps: Steps) -> None:
            trials = [steps.tried(first, design) for design in families[family] if not self._budget.spent]
            start = min(trials, key=steps.merit, default=first)
            starts[family] = steps.by_shapes(steps.mended(start, _SEED_ROUNDS, trims=True))

        self._in_lanes([partial(mend, family) for family in range(len(families))])
        self.archive.check()
        return self.archive.complete(min(starts.values(), key=self._steps(0).merit).design)

    def _steps(self, lane: int) -> Steps:
        random, archive = np.random.default_rng([self._budget.seed, self._stages, lane]), self.archive
        return Steps(self._problem, archive.screened, archive.objective, self._penalty, self._budget, random)

    def _in_lanes(self, tasks: list[Callable[[Steps], None]]) -> None:
        self._stages += 1
        with ThreadPoolExecutor(self._lanes, "epaopt") as pool:
            running = {pool.submit(task, self._steps(lane)) for lane, task in enumerate(tasks)}
            try:
                while running:
                    done, running = wait(running, POLL_SECONDS)
                    self._budget.report()
                    for future in done:
                        future.result()
            except BaseException:
                self._budget.stop("interrupted")
                raise

    def _anneal(self, shares: tuple[float, float], may_shake: bool, progress: _Progress, steps: Steps) -> None:
        """The temperature falls to 0 between these shares of the budget."""
        highest = self._problem.offers.highest
        needs = {Steps.by_levels: highest.triggered, Steps.by_pipes: highest.pipes, Steps.by_storage: highest.tanks}
        efforts = {step: 0 for step in _SHARES if np.any(needs.get(step, True))}
        patience = _patience(highest) * (1 if may_shake else _POLISHING_PATIENCE)
        while not self._budget.stage_over and progress.idle_shakes < (_MOST_IDLE_SHAKES if may_shake else 1):
            parent, before, shakes = self._incumbent, steps.effort, progress.shakes
            if progress.idle_steps > patience:
                progress.idle_steps = 0  # so that no other thread shakes it too
                self._incumbent = steps.shaken(self.archive.best or parent) if may_shake else parent
                progress.note_a_shake()
                continue
            step = min(efforts, key=lambda one: efforts[one] / _SHARES[one])
            is_mending, progress.broken_steps = divmod(progress.broken_steps, _BROKEN_STEPS)
            temperature = self._penalty.scale * np.interp(self._budget.share, shares, (_FIRST_TEMPERATURE, 0.0))
            trial = steps.by_mending(parent, self.archive.best) if is_mending else step(steps, parent)
            if progress.shakes == shakes:  # or else it would undo the shake
                self._offer(steps, parent, trial, temperature * steps.random.exponential())
            efforts[step] += steps.effort - before
            self._check_if_due()
            holds = not (incumbent := self._incumbent).violations
            self._penalty.adapt(holds, self.archive.best)
            progress.note_a_step(self.archive.objective(incumbent) if holds else math.inf, _GAIN * self._penalty.scale)

    def _offer(self, steps: Steps, parent: Trial, trial: Trial, tolerance: float) -> None:
        if trial is parent or steps.merit(trial) > steps.merit(parent) + tolerance:
            return
        if (newer := self._incumbent) is not parent and steps.merit(trial) < steps.merit(parent):
            both = steps.tried(newer, newer.design.mixed(trial.design, trial.design.differences(parent.design)))
            trial = min(trial, both, key=steps.merit)
        if steps.merit(trial) <= steps.merit(self._incumbent) + tolerance:
            self._incumbent = trial

    def _check_if_due(self) -> None:
        """A fault that the screen has missed may be the incumbent's too."""
        incumbent = self._incumbent
        is_in_doubt = not incumbent.is_complete and bool(self._problem.power_cut or self._problem.loads)
        if not (self.archive.pending or is_in_doubt) or not self.archive.claim_a_check(incumbent.steps):
            return
        checked = self.archive.check(incumbent)
        if checked and checked.design is self._incumbent.design:
            self._incumbent = checked
        elif checked and checked.violations:
            self._incumbent = self.archive.screened(self._incumbent.design)


def _patience(highest: Design) -> int:
    """The steps without a gain after which a search is stuck. It grows with the choices."""
    plant = sum(
        int(np.count_nonzero(part)) for part in (highest.tanks, highest.pumps, highest.backed, highest.settings)
    )
    return (
        _LEAST_PATIENCE + plant + highest.levels[highest.triggered].size + min(len(highest.pipes), _MOST_PIPES_COUNTED)
    )
