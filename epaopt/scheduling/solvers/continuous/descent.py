"""From a plan to a better one that holds: long steps on the relaxation, then ever shorter ones at the switch times."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import HOUR
from epaopt.scheduling.simulate.plans import resampled
from epaopt.scheduling.solvers.continuous.measuring.margins import ByLimit
from epaopt.scheduling.solvers.continuous.measuring.sensitivities import Sensitivities
from epaopt.scheduling.solvers.continuous.starts import RiskyStarts
from epaopt.scheduling.solvers.continuous.stepper import Stepper
from epaopt.scheduling.solvers.continuous.tuning import PENALTIES, RELAXATION, SHIFTING


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a descent stands. While `relaxed_steps` counts those that are left, its plan is one of the relaxation.

    `hours` is its trust region: how long each pump may change in a day, or later how far a switch may move.
    `growth` is that of each limit's price, which rises while the limit stays broken. `clearance_factor` is a factor on
    the clearances. If it `keeps_crossings`, the controls that the plan does not drive have to go on acting as often.
    """

    plan: np.ndarray
    hours: float
    relaxed_steps: int | None = None
    keeps_crossings: bool = False
    clearance_factor: float = SHIFTING.first_clearance_factor
    model_error: float = SHIFTING.least_model_error
    growth: ByLimit | None = None
    risky: RiskyStarts | None = None
    was_refused: bool = False
    best_cost: float = np.inf
    fruitless_steps: int = 0

    @property
    def is_mending(self) -> bool:
        """Bold steps save, and win clearance from the limits. Once the model errs much, they only mend."""
        return self.model_error > SHIFTING.mending_model_error

    @property
    def has_ended(self) -> bool:
        return self.fruitless_steps >= (
            SHIFTING.patience if self.best_cost < np.inf else SHIFTING.patience_without_plan
        )

    def ended(self) -> "Descent":
        return replace(self, fruitless_steps=SHIFTING.patience_without_plan)

    def rounded(self, stepper: Stepper) -> "Descent":
        """From the relaxation to the stepper's own slots, and its limits on switching."""
        problem = stepper.problem
        plan = resampled(self.plan, problem, RELAXATION.slot, problem.slot)
        risky = self.risky if problem.slot == RELAXATION.slot else None
        stepper.resume(risky)
        return Descent(stepper.tidied(plan), SHIFTING.first_radius, keeps_crossings=self.keeps_crossings, risky=risky)

    def grown(self, stepper: Stepper) -> ByLimit:
        return self.growth or ByLimit(*map(np.ones_like, stepper.prices))

    def standing_at(self, stepper: Stepper, at: Sensitivities, growth: float) -> "Descent":
        factors = ByLimit(*(np.where(breach > 0, growth, PENALTIES.penalty_decay) for breach in at.margins.breaches))
        grown = ByLimit(*(values.clip(1, PENALTIES.greatest_growth) for values in self.grown(stepper).times(factors)))
        return replace(self, plan=at.margins.plan, growth=grown)

    def after_holding(self, cost: float, random: np.random.Generator) -> "Descent":
        """With a plan in hand, it can be bold again."""
        bold = replace(
            self,
            hours=SHIFTING.first_radius * random.random() ** 2,
            model_error=SHIFTING.least_model_error * SHIFTING.model_error_spread ** random.random(),
            clearance_factor=max(self.clearance_factor * SHIFTING.clearance_factor_decay, 1.0),
        )
        has_gained = cost < self.best_cost - SHIFTING.least_gain * abs(cost)
        return replace(bold, best_cost=cost, fruitless_steps=0) if has_gained else bold

    def after_refusal(self, stepper: Stepper) -> "Descent":
        """The plan holds for the day, but not over the week or in the second engine. It needs more clearance."""
        growth = self.grown(stepper)
        low, high, end = (
            np.minimum(values * PENALTIES.refusal_growth, PENALTIES.greatest_growth) for values in growth[:3]
        )
        clearance_factor = min(2 * self.clearance_factor, SHIFTING.greatest_clearance_factor)
        return replace(
            self,
            growth=growth._replace(low=low, high=high, end=end),
            was_refused=True,
            clearance_factor=clearance_factor,
        )


def relaxed_step(
    stepper: Stepper, descent: Descent, current: Sensitivities, random: np.random.Generator, seconds: float
) -> tuple[Descent, Sensitivities]:
    """The descent after it, and the plan at which that stands."""
    aim = stepper.relaxed_aim(descent.hours, descent.growth)
    if (step := stepper.relaxed(current, aim, descent.hours, random, seconds)) is None:
        return replace(descent, relaxed_steps=0), current
    trial, hours = stepper.judge(step.plan), descent.hours
    if not _promises_more(descent, trial, current, stepper.prices, aim.prices):
        hours, trial = hours * RELAXATION.region_shrinking, current
    elif trial.margins.cost > current.margins.cost - RELAXATION.great_gain * abs(current.margins.cost):
        hours *= RELAXATION.region_settling
    steps_left = (descent.relaxed_steps or 1) - 1 if hours > RELAXATION.least_region else 0
    descent = replace(descent, hours=hours, relaxed_steps=steps_left)
    return descent.standing_at(stepper, trial, RELAXATION.growth), trial


def shifting_step(
    stepper: Stepper, descent: Descent, current: Sensitivities, random: np.random.Generator, seconds: float
) -> tuple[Descent, Sensitivities]:
    """The descent after it, and the plan that was tried. Until a plan holds, steps get shorter and trust it less."""
    descent = replace(
        descent, hours=max(descent.hours, stepper.grid.slot / HOUR), fruitless_steps=descent.fruitless_steps + 1
    )
    if descent.is_mending and ((safer := stepper.tidied(descent.plan)) != descent.plan).any():
        trial = stepper.judge(safer)  # the linear model would not know of this change, so it is a step by itself
        return replace(
            descent, plan=safer if trial.margins.completed else descent.plan, hours=SHIFTING.fine_radius
        ), trial
    prices = stepper.prices.times(descent.grown(stepper), SHIFTING.penalty)
    plan = _shifted(stepper, descent, current, prices, random, seconds)
    if plan is None or (plan == descent.plan).all():
        bolder = replace(
            descent,
            hours=SHIFTING.first_radius * random.random(),
            model_error=max(descent.model_error / SHIFTING.model_error_spread, SHIFTING.least_model_error),
            was_refused=False,
            fruitless_steps=descent.fruitless_steps + 1,
        )
        return bolder.standing_at(stepper, current, SHIFTING.penalty_growth), current
    trial = stepper.judge(plan)
    is_taken = _is_bearable(descent, trial, current, stepper.prices)
    is_taken = is_taken or _promises_more(descent, trial, current, stepper.prices, prices)
    before, after = (one.margins.penalty(stepper.prices) for one in (current, trial))
    if not is_taken:
        hours = descent.hours * SHIFTING.radius_shrinking
    elif descent.is_mending and SHIFTING.slow_mending * before < after <= before:
        hours = min(descent.hours * SHIFTING.radius_growth, SHIFTING.first_radius)
    else:
        hours = descent.hours * SHIFTING.radius_settling
    model_error = min(descent.model_error * SHIFTING.model_error_growth, SHIFTING.greatest_model_error)
    descent = replace(descent, hours=hours, model_error=model_error, was_refused=False)
    return descent.standing_at(stepper, trial if is_taken else current, SHIFTING.penalty_growth), trial


def _shifted(
    stepper: Stepper,
    descent: Descent,
    current: Sensitivities,
    prices: ByLimit,
    random: np.random.Generator,
    seconds: float,
) -> np.ndarray | None:
    reach = SHIFTING.reach * np.sqrt(descent.hours)
    aim = stepper.aim(
        prices, reach, SHIFTING.clearances, descent.model_error, descent.grown(stepper), descent.clearance_factor
    )
    keeps_margins = descent.is_mending and not descent.was_refused
    aim = replace(aim, keeps_margins=keeps_margins, is_fine=descent.hours < SHIFTING.fine_radius)
    if not current.margins.penalty(prices):  # the limits hold, so it is the targets' turn
        short = current.margins.target_shortfall.clip(0)
        per_metre = stepper.targets.price_of(short) / np.maximum(
            short, stepper.targets.forfeit / PENALTIES.greatest_target_factor + 1e-9
        )
        aim = replace(aim, target_prices=np.maximum(aim.target_prices, per_metre))
    radius = round(descent.hours * HOUR / stepper.grid.slot)
    change_price = SHIFTING.mending_price if descent.is_mending else SHIFTING.change_price
    return stepper.shifted(current, aim, radius, change_price, random, seconds)


def _promises_more(
    descent: Descent, trial: Sensitivities, current: Sensitivities, first_prices: ByLimit, prices: ByLimit
) -> bool:
    """A long step is seldom right at once. It is enough that it gains when its breaches count for what water costs.

    That is also the only test of one after which other controls act, since it is hard to go back from there.
    """
    acts_alike = len(trial.crossings) == len(current.crossings)
    if descent.keeps_crossings and not acts_alike:
        return False
    tests = (first_prices, prices) if acts_alike else (first_prices,)
    return any(trial.margins.merit(weights) < current.margins.merit(weights) for weights in tests)


def _is_bearable(descent: Descent, trial: Sensitivities, current: Sensitivities, prices: ByLimit) -> bool:
    """On the way to a plan that holds, a step may mend some limits and break others. Few are right in every zone."""
    before, after = (one.margins.penalty(prices) for one in (current, trial))
    most = max(SHIFTING.relapse * before, SHIFTING.bearable_penalty * abs(current.margins.cost))
    return (descent.was_refused or before > 0) and after < most and len(trial.crossings) == len(current.crossings)
