"""The relaxation over a day that repeats. The levels at which the day begins and ends are decided with the plan.

A file's own starting levels seldom suit cheap hours: tanks should be low as those begin, and full as they end.
"""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.settled import SettledDay, starting_at
from epaopt.scheduling.solvers.continuous.stepper import relaxed_stepper
from epaopt.scheduling.solvers.continuous.tuning import CYCLING, RELAXATION, ROUNDS
from epaopt.search.allowance import Meter
from epaopt.service.case import Requirement
from epaopt.service.switching import StartLimit


@dataclass(frozen=True, eq=False)
class Cycle:
    """A `plan` for the `day`, and the `level` of each tank at each `time` of EPANET's run.

    Its `cost` has a high price on the water that the tanks lose, and its `penalty` is for what it breaks. A total, such
    as a reservoir's intake, weighs most in that: feedback mends a brief breach, and cannot make up for a total.
    If it `is_rounded`, it keeps the limits on switching, with starts to spare.
    """

    day: Problem
    plan: np.ndarray
    time: np.ndarray
    level: np.ndarray
    cost: float
    penalty: float
    is_rounded: bool


def relaxed_cycles(settled: SettledDay, meter: Meter) -> Generator[Cycle, None, None]:
    """Today's day, and the one after each step. The trust region shrinks as the allowance is spent.

    Every step is taken, since one that breaks a limit is the best base from which to mend it.
    """
    day, plan, risky = settled.problem, settled.plan, None
    random, is_rounded = np.random.default_rng(0), False
    while True:
        with closing(relaxed_stepper(day.changing(_with_spare_starts), meter.halt, as_reported=True)) as stepper:
            stepper.resume(risky)
            at = stepper.judge(stepper.tidied(plan) if is_rounded else plan)
            if not (margins := at.margins).completed:
                break
            cost = margins.cost + float(stepper.targets.prices @ margins.target_shortfall.clip(0))
            prices = stepper.prices._replace(integrals=RELAXATION.estimating_penalty * stepper.prices.integrals)
            run = margins.finest
            yield Cycle(day, margins.plan, run.time, run.level, cost, margins.penalty(prices), is_rounded)
            if not meter.affords(1):
                break
            hours = RELAXATION.first_region * (CYCLING.last_region / RELAXATION.first_region) ** meter.progress
            seconds = meter.solving_seconds(ROUNDS.longest_solve)
            if not (step := stepper.relaxed(at, stepper.relaxed_aim(hours), hours, random, seconds)):
                break
        meter.evaluations += 1
        plan, risky, is_rounded = step.plan, stepper.risky, meter.progress > CYCLING.rounded_from
        day = starting_at(day, day.target_levels + step.first_level_changes)


def _with_spare_starts(requirement: Requirement) -> Requirement:
    """Feedback needs some."""
    constraints = (
        replace(one, most=np.array([math.ceil(CYCLING.planned_starts * most) for most in one.most], int))
        if isinstance(one, StartLimit)
        else one
        for one in requirement.constraints
    )
    return replace(requirement, constraints=tuple(constraints))
