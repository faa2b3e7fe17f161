"""What binds a new plan and not today's operation: protective controls, and guards or trigger levels."""

from dataclasses import replace

import numpy as np

from epaopt.scheduling.problem.guards import Siting
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.protections import find_protections, protective_conditions, shared_cut_outs
from epaopt.scheduling.problem.reach import Reach, watched_tanks
from epaopt.scheduling.problem.triggers import find_triggers


def for_planning(problem: Problem, reach: Reach, served: np.ndarray, by_level: bool, is_guarded: bool) -> Problem:
    """`served` has the tank of each scheduled pump."""
    today = problem.today
    protections = tuple(find_protections(today, problem.pumps, reach))
    protective = tuple(protective_conditions(today.network, protections, problem.pump_ids, problem.speeds))
    protective += tuple(shared_cut_outs(today.replay(), reach, problem.pumps, protective))
    rules = problem.rules.at_both_steps(lambda rules: replace(rules, conditions=protective))
    problem = replace(problem, rules=rules, protections=protections)
    if by_level and problem.pumps:
        return replace(problem, triggers=find_triggers(today.network, problem.pumps, served))
    if not is_guarded:
        return problem
    watched = watched_tanks(today, reach)
    watching = frozenset(row for row, pump in enumerate(problem.pumps) if pump in watched)
    siting = Siting(today.replay(), reach, served, watching, problem.speeds, protective)
    return replace(problem, siting=siting).guarded()
