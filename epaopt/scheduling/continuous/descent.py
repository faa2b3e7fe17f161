"""From one plan to a better one that holds: long steps on the relaxation, then ever shorter ones at the switch times."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import HOUR
from epaopt.scheduling.continuous.margins import ByLimit
from epaopt.scheduling.continuous.sensitivities import Sensitivities
from epaopt.scheduling.continuous.starts import RiskyStarts
from epaopt.scheduling.continuous.stepper import Stepper
from epaopt.scheduling.continuous.tuning import TUNING


def LOG(*a):
    pass


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a descent stands. While `relaxed_steps` counts those that are left, its plan is one of the relaxation.

    `hours` is its trust region: how long each pump may change in a day, or later how far a switch may move.
    `growth` is that of each limit's price, which rises while the limit stays broken.
    """

    plan: np.ndarray
    hours: float
    relaxed_steps: int | None = None
    doubt: float = TUNING.least_doubt
    growth: ByLimit | None = None
    risky: RiskyStarts | None = None
    best_cost: float = np.inf
    fruitless_steps: int = 0
    caution: float = TUNING.first_caution
    widens_margins: bool = False
    keeps_crossings: bool = False

    @property
    def has_ended(self) -> bool:
        return self.fruitless_steps >= TUNING.patience * (1 if self.best_cost < np.inf else 2)

    def ended(self) -> "Descent":
        return replace(self, fruitless_steps=2 * TUNING.patience)

    def grown(self, stepper: Stepper) -> ByLimit:
        return self.growth or ByLimit(*map(np.ones_like, stepper.prices))

    def adapted(self, stepper: Stepper, breaches: ByLimit, growth: float) -> "Descent":
        factors = ByLimit(*(np.where(breach > 0, growth, TUNING.penalty_decay) for breach in breaches))
        grown = self.grown(stepper).times(factors)
        return replace(self, growth=ByLimit(*(values.clip(1, TUNING.greatest_growth) for values in grown)))

    def after_holding(self, cost: float, random: np.random.Generator) -> "Descent":
        """With a plan in hand, it can be bold again."""
        hours, doubt = (
            TUNING.first_radius * random.random() ** 2,
            TUNING.least_doubt * TUNING.doubt_spread ** random.random(),
        )
        bold = replace(self, hours=hours, doubt=doubt, caution=max(self.caution * TUNING.caution_decay, 1.0))
        return (
            replace(bold, best_cost=cost, fruitless_steps=0)
            if cost < self.best_cost - TUNING.least_gain * abs(cost)
            else bold
        )

    def after_refusal(self, stepper: Stepper) -> "Descent":
        """The plan holds for the day, but not over the week or in the second engine. It needs more clearance."""
        growth = self.grown(stepper)
        low, high, end = (np.minimum(values * TUNING.refusal_growth, TUNING.greatest_growth) for values in growth[:3])
        return replace(
            self,
            growth=growth._replace(low=low, high=high, end=end),
            widens_margins=True,
            caution=min(2 * self.caution, 2 * TUNING.first_caution),
        )


def _promises_more(
    descent: Descent, trial: Sensitivities, current: Sensitivities, first_prices: ByLimit, prices: ByLimit
) -> bool:
    """A long step is seldom right at once. It is enough that it gains when its breaches count for what water costs.

    That is also the only test of one after which other controls act, since it is hard to go back from there.
    """
    if descent.keeps_crossings and len(trial.crossings) != len(current.crossings):
        return False
    if trial.margins.merit(first_prices) < current.margins.merit(first_prices):
        return True
    return len(trial.crossings) == len(current.crossings) and trial.margins.merit(prices) < current.margins.merit(
        prices
    )


def relaxed_step(
    stepper: Stepper, descent: Descent, current: Sensitivities, random: np.random.Generator, seconds: float
) -> tuple[Descent, Sensitivities]:
    """The descent after it, and the plan at which that stands."""
    prices = stepper.prices.times(descent.grown(stepper), TUNING.relaxed_penalty)
    reach = TUNING.relaxed_reach * np.sqrt(descent.hours / TUNING.first_region)
    aim = stepper.aim(prices, reach, TUNING.relaxed_clearances, TUNING.relaxed_doubt)
    if (plan := stepper.relaxed(current, aim, descent.hours, random, seconds)) is None:
        return replace(descent, relaxed_steps=0), current
    trial, hours = stepper.judge(plan), descent.hours
    LOG("R", _promises_more(descent, trial, current, stepper.prices, prices), hours, current, trial, prices)
    if not _promises_more(descent, trial, current, stepper.prices, prices):
        hours, trial = hours * TUNING.region_shrinking, current
    elif trial.margins.cost > current.margins.cost - TUNING.great_gain * abs(current.margins.cost):
        hours *= TUNING.region_settling
    steps_left = (descent.relaxed_steps or 1) - 1 if hours > TUNING.least_region else 0
    descent = replace(descent, plan=trial.margins.plan, hours=hours, relaxed_steps=steps_left)
    return descent.adapted(stepper, trial.margins.breaches, TUNING.relaxed_growth), trial


def shifting_step(
    stepper: Stepper, descent: Descent, current: Sensitivities, random: np.random.Generator, seconds: float
) -> tuple[Descent, Sensitivities]:
    """The descent after it, and the plan that was tried.

    Until a plan holds, steps get shorter and more doubtful of their own effects. One that mends some limits and breaks
    others is taken all the same: among many zones, few steps are right in all.
    """
    if ((safer := stepper.tidied(descent.plan)) != descent.plan).any() and descent.doubt > TUNING.mending_doubt:
        trial = stepper.judge(safer)  # the linear model would not know of this change, so it is a step by itself
        LOG("T", True, 0, current, trial)
        plan = safer if trial.margins.completed else descent.plan
        return replace(descent, plan=plan, hours=TUNING.fine_radius, fruitless_steps=descent.fruitless_steps + 1), trial
    prices, hours = (
        stepper.prices.times(descent.grown(stepper), TUNING.penalty),
        max(descent.hours, stepper.grid.slot / HOUR),
    )
    plan, was_refused = (
        _shifted(stepper, replace(descent, hours=hours), current, prices, random, seconds),
        descent.widens_margins,
    )
    descent = replace(descent, fruitless_steps=descent.fruitless_steps + 1, widens_margins=False)
    if plan is None or (plan == descent.plan).all():
        hours, doubt = (
            TUNING.first_radius * random.random(),
            max(descent.doubt / TUNING.doubt_spread, TUNING.least_doubt),
        )
        descent = replace(descent, hours=hours, doubt=doubt, fruitless_steps=descent.fruitless_steps + 1)
        LOG("-")
        return descent.adapted(stepper, current.margins.breaches, TUNING.penalty_growth), current
    trial = stepper.judge(plan)
    before, after = (one.margins.penalty(stepper.prices) for one in (current, trial))
    is_bearable = after < max(TUNING.relapse * before, TUNING.bearable_penalty * abs(current.margins.cost))
    is_taken = (
        is_bearable and len(trial.crossings) == len(current.crossings) and (was_refused or before > 0)
    ) or _promises_more(descent, trial, current, stepper.prices, prices)
    LOG("S", is_taken, hours, current, trial, prices, descent.doubt)
    if not is_taken:
        hours *= TUNING.radius_shrinking
    elif descent.doubt > TUNING.mending_doubt and TUNING.slow_mending * before < after <= before:
        hours = min(hours * TUNING.radius_growth, TUNING.first_radius)
    else:
        hours *= TUNING.radius_settling
    stand, doubt = (
        (trial if is_taken else current).margins,
        min(descent.doubt * TUNING.doubt_growth, TUNING.greatest_doubt),
    )
    descent = replace(descent, plan=stand.plan, hours=hours, doubt=doubt)
    return descent.adapted(stepper, stand.breaches, TUNING.penalty_growth), trial


def _shifted(
    stepper: Stepper,
    descent: Descent,
    current: Sensitivities,
    prices: ByLimit,
    random: np.random.Generator,
    seconds: float,
) -> np.ndarray | None:
    """Bold steps save and win clearance from the limits. Once they have grown doubtful, they only mend."""
    reach, is_mending = TUNING.reach * np.sqrt(descent.hours), descent.doubt > TUNING.mending_doubt
    aim = stepper.aim(prices, reach, TUNING.clearances, descent.doubt, descent.grown(stepper), descent.caution)
    aim = replace(
        aim, keeps_margins=is_mending and not descent.widens_margins, is_fine=descent.hours < TUNING.fine_radius
    )
    radius, change_price = (
        round(descent.hours * HOUR / stepper.grid.slot),
        TUNING.mending_price if is_mending else TUNING.change_price,
    )
    return stepper.shifted(current, aim, radius, change_price, random, seconds)
