"""What tunes successive linear programming."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """A run goes from *early*, when it moves much pumping to cheap hours, to *late*, when it mends what went wrong.

    A *flip* switches one pump over in one slot.
    """

    steps: int = 10  # until a run is late, and without gain until it ends
    late_after: float = 0.3  # of a run's allowance, if that comes first
    fruitless_rounds: int = 3  # after which the search ends

    # The trust region, in flips. A large one saves in few steps, and strays from where the linear model holds.
    first_region: float = 0.03  # of the plan
    least_region: float = 8.0
    early_growth: float = 1.2  # after a step that gains
    growth_lost_late: float = 0.3
    shrinking: float = 0.6  # after one that does not

    # Sensitivities are dear, and go stale as the plan moves away from where they were taken.
    stale_after: float = 0.06  # of the plan flipped
    last_refresh: float = 0.8  # of a run's allowance

    # Penalty weights, as factors on the starting ones. A limit that stays broken gets dearer with each step.
    early_penalty: int = 2
    added_penalty_late: int = 18
    penalty_growth: float = 1.7
    greatest_growth: int = 100

    # A flip has a price, in hours of its pump, so that only those with a clear gain are made.
    early_flip_price: float = 0.05
    late_flip_factor: int = 10
    flip_noise: tuple[float, float] = (0.7, 1.3)  # so that workers take different ways
    shunned_share: float = 0.5  # of the flips of a step that fails
    shunned_factor: int = 30

    # Branch and bound, which only has to find a fair step
    candidates: int = 70  # flips that it may choose from, beyond those that the relaxed program makes
    gap: float = 0.03
    nodes: int = 30
    seconds: float = 4.0


TUNING = Tuning()
