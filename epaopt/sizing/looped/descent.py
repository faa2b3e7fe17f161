"""Sizes for many loads at once: one condensed program after another until they settle, and a dive to round them."""

import math
from collections.abc import Callable

import numpy as np

from epaopt.search.allowance import Meter
from epaopt.sizing.evaluation.condensed import Condensed
from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator
from epaopt.sizing.evaluation.shares import USED, Freedom, Sizes
from epaopt.sizing.looped.tuning import TUNING
from epaopt.sizing.problem.problem import Problem

_EVALUATIONS = 15  # of whole designs, that a program counts as


class Descent:
    """`penalty` is the price of a metre by which a limit is broken."""

    def __init__(self, problem: Problem, evaluator: Evaluator, meter: Meter, penalty: float) -> None:
        self._problem, self._evaluator, self._meter, self._penalty = problem, evaluator, meter, penalty

    def search(
        self, best: Sizes | None, judge: Callable[[np.ndarray], Candidate], until: float, random: np.random.Generator
    ) -> Sizes | None:
        """Again and again from the `best` sizes, which first settle under shaken prices."""
        choices = self._problem.choices
        first = choices.todays if choices.strengthens else choices.largest
        while self._meter.share < until:
            sizes = best or Sizes.of(first, choices.capital.shape[1])
            if best:
                prices = random.lognormal(0, TUNING.price_noise, (len(sizes.shares), 1))
                sizes = self._settled(sizes, until, prices, TUNING.shaken_programs)
            if math.isinf((sizes := self._settled(sizes, until)).cost):
                break
            best = min(best or sizes, sizes, key=lambda one: one.cost)
            self._round(sizes, judge)
        return best

    def _program(self, around: Sizes, freedom: Freedom, most_margin: float = math.inf) -> Condensed | None:
        """Without the loads that have more than the `most_margin`."""
        self._meter.evaluations += _EVALUATIONS
        if self._meter.halt[0]:
            return None
        if self._problem.is_quick_to_judge and self._evaluator.spec.duration:
            self._evaluator.find_worst_moments(around.shares)
        snapshots = self._evaluator.snapshots(around.shares, around.flow, TUNING.condensed_loads)
        snapshots = [one for one in snapshots if one.case == 0 or one.margin <= most_margin]
        return Condensed(self._problem, self._evaluator.spec, around, snapshots, freedom) if snapshots else None

    def _settled(
        self, sizes: Sizes, until: float, prices: np.ndarray | float = 1.0, most: int = TUNING.settling_programs
    ) -> Sizes:
        """Steps are long until a limit binds. Time is left to round the sizes."""
        before = math.inf
        for _ in range(most):
            is_far, left = not sizes.mixed.any(), self._meter.seconds_left
            window = TUNING.first_window if is_far else TUNING.condensed_window
            program = self._program(sizes, Freedom(window, TUNING.condensed_trust, self._penalty, prices=prices))
            if program is None or (found := program.solve(self._meter.seconds_left, self._meter.halt)[0]) is None:
                break
            sizes = found
            is_late = self._meter.seconds_left < TUNING.programs_to_round * (left - self._meter.seconds_left)
            if abs(sizes.cost - before) < TUNING.settled * sizes.cost or self._meter.share >= until or is_late:
                break
            before = sizes.cost
        return sizes

    def _round(self, sizes: Sizes, judge: Callable[[np.ndarray], Candidate]) -> None:
        """Where EPANET rejects a design, its pipes may only grow."""
        in_use = sizes.shares > USED
        is_open = in_use | ((self._problem.choices.capital * in_use).any(axis=1, keepdims=True))  # kept pipes stay
        program = self._program(sizes, Freedom(1, 1.0, self._penalty, TUNING.dive_margin, entries=is_open))
        design = program.rounded(TUNING.condensed_dive_share, self._meter.halt) if program else None
        design = sizes.largest_used if design is None else design
        if (candidate := judge(design)).violation:
            self.mend(candidate, judge)

    def mend(self, latest: Candidate, judge: Callable[[np.ndarray], Candidate]) -> None:
        """Those that are too large may shrink too, once growth alone has failed, unless tanks would suffer."""
        entries = np.arange(self._problem.choices.capital.shape[1])
        for step in range(TUNING.mending_steps):
            is_open = (entries >= latest.design[:, None]) | (step > 0 and not self._problem.model.network.tanks)
            freedom = Freedom(
                TUNING.condensed_window, 1.0, self._penalty, (step + 1) * TUNING.mending_margin, entries=is_open
            )
            program = self._program(Sizes.of(latest.design, len(entries)), freedom, TUNING.mended_within)
            if program is None or (found := program.rounded(TUNING.condensed_dive_share, self._meter.halt)) is None:
                break
            if math.isinf((judged := judge(found)).cost):  # the time is up
                break
            before, latest = latest, judged
            if not latest.violation or (latest.design == before.design).all():
                break
