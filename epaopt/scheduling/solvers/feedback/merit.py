"""How policies are ranked: by whether they hold, and then by cost, with a little added for all that is not simple."""

import math
from dataclasses import dataclass, field
from types import NoneType

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.engine import sensors
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.long_run import LongRun
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.penalties import hourly_costs
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.service.case import Requirement
from epaopt.service.constraint import LOWER, of_form, step_bound
from epaopt.service.switching import StartLimit

# Shares of the cost
_FOR_TRIGGERS, _FOR_MORE_TRIALS = 0.01, 0.003
_PER_CLEARANCE, _PER_LAST_START = 0.01, 0.005  # in a run that stands in for a longer one, for each that has none left
_PER_EDGE_OFF_THE_HOUR, _PER_BAND = 0.002, 0.0005  # of a mean pump
_PER_CHANGE_OF_DUTY, _PER_MIXED_STATION = 0.03, 0.02  # the second for timetables beside triggers
_PER_DAILY_START, _PER_FREQUENT_START, _USUAL_STARTS = 0.002, 0.015, 4  # on its busiest day


@dataclass(frozen=True)
class Scored:
    """`severity` is how badly it breaks the requirements that were `checked`. `merit` has every penalty in it.

    `price` has the cost and its surcharge. `runs` are those from the model's own starting levels, the costed one first.
    """

    policy: Policy
    cost: float
    price: float
    severity: float
    merit: float
    checked: tuple[int, ...]
    runs: tuple[tuple[Requirement, Replay], ...] = field(default=(), compare=False)

    @property
    def rank(self) -> tuple[bool, float]:
        return self.severity > 0, self.merit


def unit_of_cost(problem: Problem) -> float:
    """What a severity of 1 costs: today's bill, or else that of running every pump."""
    todays = problem.long_run.todays_cost if problem.long_run else problem.objective(problem.today.replay())
    return abs(todays) or float(hourly_costs(problem).sum()) * problem.period / HOUR


def surcharge(space: Space, policy: Policy, run: Replay) -> float:
    """As a share of the cost."""
    problem = space.problem
    steps, pumps = np.nonzero(run.is_start[:, list(problem.pumps)])
    days = run.end // DAY + 1
    starts = np.bincount(pumps * days + run.time[steps] // DAY, minlength=days * len(problem.pumps))
    most = starts.reshape(-1, days).max(axis=1)
    off_the_hour = policy.edges_off_the_hour(run.network.times.start_clock) * problem.decisions.may_refine
    details = _PER_EDGE_OFF_THE_HOUR * off_the_hour + _PER_BAND * policy.band_count * DAY / max(problem.period, DAY)
    details += float(_PER_DAILY_START * most.sum() + _PER_FREQUENT_START * (most - _USUAL_STARTS).clip(0).sum())
    hours, (duty, assist) = (run.hours @ run.on)[list(problem.pumps)], space.duty_order
    details += _PER_CHANGE_OF_DUTY * int((hours[assist] > hours[duty] + days).sum())
    details += _PER_MIXED_STATION * sum(
        len({type(policy.rows[at]) for at in rows} - {NoneType}) > 1 for rows in space.stations
    )
    needs_more_trials = run.most_trials > (problem.few_trials or math.inf)
    return (
        _FOR_TRIGGERS * policy.has_triggers
        + _FOR_MORE_TRIALS * needs_more_trials
        + _want_of_spare_starts(problem, run)
        + details / len(policy.rows)
    )


def want_of_clearance(long_run: LongRun, run: Replay) -> float:
    """As a share of the cost: for the junctions that come near their floors."""
    if not long_run.clearance:
        return 0.0
    floors = step_bound(long_run.requirement.constraints, sensors.PRESSURE, LOWER, len(run.supplied_pressure))
    watched = list(long_run.requirement.case.watched)
    return _PER_CLEARANCE * float((1 - (run.supplied_pressure - floors)[watched] / long_run.clearance).clip(0, 1).sum())


def _want_of_spare_starts(problem: Problem, run: Replay) -> float:
    if not (problem.long_run and problem.long_run.clearance):
        return 0.0
    limits = of_form(problem.long_run.requirement.constraints, StartLimit)
    return _PER_LAST_START * sum(int((limit.most_starts(run) >= limit.most).sum()) for limit in limits)
