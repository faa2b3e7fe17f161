"""What tunes the search for a looped network's diameters."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """How a pass spends its allowance: the shares at which its LPs and its MILPs end, and how hot it then anneals.

    A pass may begin by trimming a design that holds. Its programs may be `condensed`. Temperatures are shares of a
    group's mean cost.
    """

    lp_until: float
    milp_until: float
    temperature: float
    trim_until: float = 0.0
    condensed: bool = False


@dataclass(frozen=True)
class Tuning:
    """Penalties are in *metres*: what a metre of head is worth, which is `metre_worth` of a typical design."""

    # With few groups, annealing alone can cross the whole space, and passes are short. With many, it only polishes.
    few_groups: int = 60
    for_few: Recipe = Recipe(0.25, 0.35, 0.1)
    for_few_every_third: Recipe = Recipe(0.0, 0.0, 0.4)
    for_many: Recipe = Recipe(0.45, 0.85, 0.01)
    many_loads: int = 12
    for_many_loads: Recipe = Recipe(0.6, 0.0, 0.01, condensed=True)
    # Where tank levels move, the linear programs' moments say too little.
    for_long_runs: Recipe = Recipe(0.0, 0.0, 0.01, trim_until=1.0)
    trim_when_served: float = 0.15  # with tanks or pumps, the programs' designs may fail, so one is trimmed first

    # Rounds of passes, as shares of the budget
    round_for_few: float = 0.04
    round_for_many: tuple[float, float] = (0.15, 0.34)  # the least and the most
    round_for_many_loads: float = 1.0
    groups_per_budget: int = 2000  # a round between those gets its groups' share of this
    round_when_hopeless: float = 0.01
    hopeless_after: float = 0.15  # limits that nothing has met by then are given up
    least_round_evaluations: int = 400
    patience: int = 600  # evaluations without gain, for each group squared, after which the search has converged
    kept_designs: int = 12

    # Linear programs. Flows may change by a share that shrinks from one to the next, so that they settle.
    trust_regions: tuple[float, ...] = (0.4, 0.25, 0.12, 0.05)
    # Strengthening has no forests to trade. Its flows settle from new starts, for which prices are shaken by this much.
    strengthening_penalty: int = 50  # one junction's metre may take a main through the whole town
    price_noise: float = 0.25
    settling_rounds: int = 4
    for_strengthening: Recipe = Recipe(0.7, 0.9, 0.01)
    metre_worth: float = 0.01
    lp_penalty: int = 3
    dearest_trial: float = 0.004  # a new forest that costs this much more than the last is dropped at once
    forest_temperature: float = 3e-4  # the share of the cost by which a dearer forest is still moved to

    # Rounding by MILPs
    milp_trust_region: float = 0.1
    milp_penalty: int = 10
    milp_gap: float = 3e-4
    milp_nodes: int = 100  # where the search has to be repeatable; else it has this share of the time that is left
    milp_time: float = 0.4
    margin_growth: float = 1.5  # on the pressure limits, after a design that EPANET rejects
    margin_step: float = 0.002  # m

    # Rounding of a strengthening, whose MILPs are too hard
    dive_trust_region: float = 0.2
    dive_steps: int = 25
    dive_share: float = 0.3  # of the mixed groups, that are settled after each program
    dive_keeps_above: float = 0.6  # the old pipe's share at which no new one is laid
    dive_margin: float = 0.01  # m

    # Condensed programs
    condensed_loads: int = 400  # the tightest
    first_window: int = 4  # entries by which a group may move in one
    condensed_window: int = 2
    condensed_trust: float = 0.75
    settling_programs: int = 9
    shaken_programs: int = 2
    programs_to_round: int = 6  # that take as long as rounding and mending do
    settled: float = 2e-3  # the share by which the cost then changes
    condensed_dive_share: float = 0.15  # of the mixed groups, that are settled after each solution
    mending_steps: int = 5
    mending_margin: float = 0.03  # m, for each step
    mended_within: float = 5.0  # m of a limit, for a load to be in the program
    confirming_looks: int = 3  # at every moment, for a design that was found on the worst ones that were known
    least_search_share: float = 0.6  # of a pass, before that

    # Trimming
    branch_preference: float = 1e3  # for pipes to dead ends, which cannot upset a tank
    doubt_weight: float = 30.0  # how far a pipe falls in rank for its share in a batch that failed
    mending_share: float = 0.7  # of the runs, while the design breaks a limit
    batches_per_flows: int = 8  # that hold, before the flows are taken anew

    # Annealing
    coldest: float = 0.01
    penalty_range: tuple[float, float] = (0.5, 1e-3)  # at first, and the least


TUNING = Tuning()
