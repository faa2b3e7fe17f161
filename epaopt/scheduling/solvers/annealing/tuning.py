"""What tunes the annealing of schedules."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Temperatures are in hours of running an average pump. A *choice* is one pump in one slot."""

    # Cooling. A hot start forgets its plan and needs long to cool; a warm one improves the plan that it is given.
    restart_temperature: float = 0.4
    warm_temperature: float = 0.2
    warm_spread: float = 0.2  # a warm start may be cooler by as much as this factor
    final_temperature: float = 0.007
    last_restart: float = 0.8  # the share of the search after which there is no time for one

    # Rounds of runs. Short rounds share good plans between workers sooner; long ones cool more slowly.
    first_round: float = 0.02  # of the budget
    longest_round: float = 0.2
    least_round_evaluations: int = 20
    least_round_runs: int = 25  # times that EPANET can judge a plan in a round
    evaluations_per_choice: int = 4  # that a run aims for at first
    round_growth: float = 1.1
    growing_rounds: int = 30
    kept_plans: int = 6
    elitism: int = 3  # the higher, the more often a run starts from the very best plan
    patience: int = 15  # evaluations without gain, for each choice squared, after which the search has converged

    # Penalty weights. They rise until the walk is infeasible for only a share of its moves, which falls as it cools.
    infeasible_share: float = 0.4
    infeasible_decline: float = 0.8
    penalty_rise: float = 1.25
    penalty_fall: float = 0.9
    greatest_penalty: float = 1e4  # times the starting weight
    bursts: int = 150  # changes of temperature and weights in a run

    # The response table against EPANET. More time on the table searches wider, and less corrects more of its errors.
    table_share: float = 0.8
    moves_per_evaluation: int = 100  # on the table, that count as one run of EPANET
    table_megabytes: float = 48.0  # for each worker
    correction: float = 0.7  # the share of the table's error on a plan that is taken into its offsets
    correction_when_recentred: float = 0.9
    largest_correction: float = 0.15  # of a tank's depth; more means that a control fired in one and not in the other
    recentre_after: float = 400.0  # evaluations

    # The last part of a run, in which EPANET judges each move that the table does not rule out
    confirming_heat: int = 3  # times the final temperature, at first
    confirming_moves: int = 500  # on the table, to find one for EPANET
    confirming_penalty_fall: float = 0.97
    benefit_of_doubt: int = 8  # every so many moves, the table's verdict is doubted so many times more


TUNING = Tuning()
