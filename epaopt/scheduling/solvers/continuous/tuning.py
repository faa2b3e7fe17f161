"""What tunes the search in continuous time."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Clearances:
    """What a step tries to keep clear of each limit, since its linear model errs.

    Those in tanks are shares of the depth, and `slot_rise` a share of what a level can move in five minutes on top.
    """

    floor: float
    ceiling: float
    end: float
    slot_rise: float
    threshold: float  # of the step's reach
    quantity: float  # m or m/s
    integral: float  # of its unit


NO_CLEARANCES = Clearances(0, 0, 0, 0, 0, 0, 0)


@dataclass(frozen=True)
class Rounds:
    """How descents share the budget."""

    round_share: float = 0.25  # of the budget
    least_round_steps: int = 10
    fruitless_rounds: int = 2  # after which the search ends
    steps_for_two_lanes: int = 35  # with fewer, two workers share a descent
    closed_gap: float = 1e-3  # to the estimate, at which the search ends
    elitism: float = 0.5  # the share of new descents that start from the best plan
    conservatism: float = 0.6  # the share of them in which controls have to go on acting as often
    warm_spread: float = 6.0  # their first trust region is up to so many times the least
    fresh_spread: float = 4.0  # that of the others is up to so many times less than the usual
    steps_between_checks: int = 8
    solving_share: float = 0.1  # of the time that is left, for one linear program
    ample_solve: float = 5.0  # s; it gets that long in any case
    longest_solve: float = 30.0


@dataclass(frozen=True)
class Penalties:
    """Prices of moves are in hours of their pump. Those of breaches are factors on what mending costs."""

    price_noise: float = 0.5
    standby_price: float = 0.02  # for an hour of a pump that today's operation never runs
    dearest_water: float = 5.0  # times the mean: a pump that barely delivers today makes a vast figure
    target_price: float = 4.0
    greatest_target_factor: float = 8.0  # on the price of a target that is all but met
    penalty_decay: float = 0.9
    greatest_growth: float = 30.0
    refusal_growth: float = 3.0
    most_pivots: int = 12  # between full tanks and tanks that are not


@dataclass(frozen=True)
class Relaxation:
    """Steps in which pumps run for any share of each block."""

    slot: int = 300  # s
    share: float = 0.2  # of all steps
    steps: tuple[int, int] = (2, 12)  # the least and the most
    longest_relaxation: float = 0.35  # of the time
    first_region: float = 8.0  # hours a day for which each pump may change
    least_region: float = 1.2
    region_shrinking: float = 0.5  # after a step that is not taken
    region_settling: float = 0.55  # after one that gains less than `great_gain`
    great_gain: float = 0.04
    reach: float = 0.4  # of a tank's depth, in the first region
    penalty: float = 3.0
    growth: float = 1.3
    change_price: float = 0.02  # for each hour changed, so that only changes with a clear gain are made
    start_price: float = 0.05
    model_error: float = 0.005
    clearances: Clearances = Clearances(
        floor=0.03, ceiling=0.01, end=0.005, slot_rise=0.5, threshold=0.2, quantity=0.1, integral=0.01
    )
    estimating_penalty: float = 8.0
    estimated_speed_steps: int = 4


@dataclass(frozen=True)
class Cycling:
    """Steps on the relaxation over a day that repeats."""

    steps: int = 8
    last_region: float = 0.7  # hours
    rounded_from: float = 0.3  # of the steps
    planned_starts: float = 0.75  # of those that are allowed
    bearable_penalty: float = 0.06  # of the cost, beyond today's: a plan that breaks more says little of what holds
    least_gain: float = 0.01  # of today's cost, that some step has to show in EPANET


@dataclass(frozen=True)
class Shifting:
    """Steps that move the times at which pumps switch."""

    first_radius: float = 0.6  # hours
    polishing_radius: float = 0.25
    fine_radius: float = 0.22
    radius_shrinking: float = 0.5
    radius_growth: float = 2.0  # after a step that leaves more than `slow_mending` of the breaches
    slow_mending: float = 0.7
    radius_settling: float = 0.65
    reach: float = 0.3  # of a tank's depth, at a radius of an hour
    speed_steps_per_hour: float = 3.0  # of radius
    penalty: float = 4.0
    penalty_growth: float = 1.3
    relapse: float = 2.0  # the factor by which a step may add to the penalty
    bearable_penalty: float = 0.04  # of the cost
    change_price: float = 0.005
    new_spell_price: float = 0.1
    no_start_left: float = 10.0  # times that price
    covered_stretches: int = 4
    new_spells_tried: int = 400
    least_model_error: float = 0.002
    greatest_model_error: float = 0.04
    model_error_growth: float = 1.7
    mending_model_error: float = 0.012  # from which a step only mends
    mending_price: float = 0.6
    first_clearance_factor: float = 4.0  # the factor on clearances until a plan holds
    greatest_clearance_factor: float = 8.0
    clearance_factor_decay: float = 0.4
    model_error_spread: float = 3.0
    clearances: Clearances = Clearances(
        floor=0.005, ceiling=0.001, end=0.001, slot_rise=0.1, threshold=0.2, quantity=0.02, integral=0.003
    )
    end_error: float = 0.25  # of the error in a level: less is kept clear at the end, since that water is paid for
    least_gain: float = 1e-3  # of the cost
    patience: int = 16  # steps without that gain, after which a descent that has a plan ends
    patience_without_plan: int = 32


ROUNDS, PENALTIES, RELAXATION, CYCLING, SHIFTING = Rounds(), Penalties(), Relaxation(), Cycling(), Shifting()
