"""What tunes the search in continuous time."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """A *descent* takes steps within a trust region. It *mends* broken limits once they are short, or it is late."""

    most_steps: int = 400
    patience: int = 12  # steps without gain, after which a descent that has a plan ends
    least_gain: float = 1e-3
    mending_after: float = 0.5  # of a descent's allowance
    mending_region: float = 6.0  # slots
    fruitless_rounds: int = 4  # after which the search ends
    step_evaluations: int = 3  # what a step counts as

    # The trust region: the share of all pump time that a step may change
    first_region: float = 0.03
    region_growth: float = 1.4
    region_shrinking: float = 0.6
    least_region: float = 3.0  # slots

    # Sensitivities are dear, and go stale as the plan moves away from where they were taken.
    stale_after: float = 0.08  # of the plan changed
    last_refresh: float = 0.75  # of a descent's allowance

    # Penalty weights, as factors on the starting ones. A limit that stays broken gets dearer with each step.
    early_penalty: float = 2.0
    late_penalty: float = 8.0
    planned_penalty: float = 2.0  # the linear model is the more wary
    penalty_growth: float = 1.5
    greatest_growth: float = 60.0
    luck_weight: float = 0.01
    greatest_caution: float = 30.0
    caution_growth: float = 2.0  # of the clearances in tanks, after a plan that fails over the week

    # A change has a price, in hours of its pump for each hour changed, so that only those with a clear gain are made.
    early_change_price: float = 0.03
    late_change_price: float = 0.2
    price_noise: tuple[float, float] = (0.6, 1.4)  # so that workers take different ways
    switch_price: float = 0.05  # in hours of the pump
    new_run_price: float = 0.05
    no_start_left_price: float = 20.0
    shunning: float = 0.7  # added to a change that has broken a limit
    blamed_shares: tuple[float, float] = (0.3, 0.8)  # of a long and of a short step, where the culprit is unknown
    forgetting: float = 0.8  # of that, after a step that gains

    rounding_passes: int = 3


TUNING = Tuning()
