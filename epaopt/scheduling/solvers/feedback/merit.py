"""How policies are ranked: by whether they hold, and then by cost, with a little added for all that is not simple."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.engine import sensors
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.long_run import LongRun
from epaopt.scheduling.problem.policy import Policy, Timetable, Triggers
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.penalties import hourly_costs
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.service.case import Requirement
from epaopt.service.constraint import LOWER, step_bound
from epaopt.service.switching import StartLimit

_MENDING = 0.1  # of a penalty
# Shares of the cost
_FOR_TRIGGERS, _FOR_MORE_TRIALS = 0.01, 0.003
_PER_CLEARANCE = 0.01  # in a cautious search, for each junction that has none left
_PER_EDGE_OFF_THE_HOUR, _PER_BAND = 0.002, 0.0005  # of a mean pump
_PER_CHANGE_OF_DUTY, _PER_MIXED_STATION = 0.03, 0.02  # the second for timetables beside triggers
_PER_DAILY_START, _PER_FREQUENT_START, _USUAL_STARTS = 0.002, 0.015, 4  # on its busiest day


@dataclass(frozen=True)
class Scored:
    """`severity` is how badly it breaks the requirements that were `checked`. `merit` has every penalty in it.

    `price` has the cost and its surcharge. `runs` are by the position of their requirement.
    `spoilt` are the nodes whose water it takes beyond a bound.
    """

    policy: Policy
    cost: float
    price: float
    severity: float
    merit: float
    checked: tuple[int, ...]
    runs: Mapping[int, tuple[Requirement, Replay]] = field(default_factory=dict, compare=False)
    spoilt: tuple[int, ...] = ()

    @property
    def own_runs(self) -> list[tuple[Requirement, Replay]]:
        """Those of the file as it is written, the costed one first."""
        return [(one, run) for one, run in self.runs.values() if not one.case.more_trials]

    @property
    def hope(self) -> float:
        """What it breaks may well be mended for less than the penalty."""
        return self.price + _MENDING * (self.merit - self.price)

    @property
    def rank(self) -> tuple[bool, float]:
        return self.severity > 0, self.merit


def unit_of_cost(problem: Problem) -> float:
    """What a severity of 1 costs: today's bill, or else that of running every pump."""
    todays = problem.long_run.todays_cost if problem.long_run else problem.objective(problem.today.replay())
    return abs(todays) or float(hourly_costs(problem).sum()) * problem.period / HOUR


class Wear(NamedTuple):
    """By scheduled pump: its starts on its busiest day, and the hours that it runs in so many `days`."""

    most_starts: np.ndarray
    hours: np.ndarray
    days: int

    @classmethod
    def of(cls, problem: Problem, run: Replay) -> "Wear":
        counting = StartLimit(pumps=problem.pumps, is_ring=problem.long_run is None, most=np.zeros(len(problem.pumps)))
        return cls(counting.most_starts(run), (run.hours @ run.on)[list(problem.pumps)], math.ceil(run.end / DAY))


def surcharge(space: Space, policy: Policy, wear: Wear) -> float:
    """As a share of the cost."""
    problem, starts, (duty, assist) = space.problem, wear.most_starts, space.duty_order
    off_the_hour = policy.edges_off_the_hour(problem.today.network.times.start_clock) * problem.decisions.may_refine
    details = _PER_EDGE_OFF_THE_HOUR * off_the_hour + _PER_BAND * policy.band_count * DAY / max(problem.period, DAY)
    details += _PER_DAILY_START * starts.sum() + _PER_FREQUENT_START * np.maximum(starts - _USUAL_STARTS, 0).sum()
    details += _PER_CHANGE_OF_DUTY * np.count_nonzero(wear.hours[assist] > wear.hours[duty] + wear.days)
    kinds = [*map(type, policy.rows)]
    details += _PER_MIXED_STATION * sum({kinds[at] for at in rows} >= {Timetable, Triggers} for rows in space.stations)
    return _FOR_TRIGGERS * (Triggers in kinds) + float(details) / len(policy.rows)


def for_more_trials(problem: Problem, run: Replay) -> float:
    """As a share of the cost: where the file would need more trials than its own."""
    return _FOR_MORE_TRIALS * (run.most_trials > (problem.few_trials or math.inf))


def want_of_clearance(long_run: LongRun, run: Replay) -> float:
    """As a share of the cost: for the junctions that come near their floors."""
    if not long_run.is_cautious:
        return 0.0
    floors = step_bound(long_run.requirement.constraints, sensors.PRESSURE, LOWER, len(run.supplied_pressure))
    watched = list(long_run.requirement.case.watched)
    return _PER_CLEARANCE * float((1 - (run.supplied_pressure - floors)[watched] / long_run.clearance).clip(0, 1).sum())
