"""One worker's chain of policies, each a small change from the last that was good enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.penalties import hourly_costs
from epaopt.scheduling.simulate.written import COSTED, Written
from epaopt.scheduling.solvers.feedback.moves import Mover
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.search.allowance import Allowance, Meter
from epaopt.search.archive import Offer

# Of two policies that cost nearly the same the simpler wins, so these shares of the cost are added
_FOR_TRIGGERS = 0.01
_PER_EDGE_OFF_THE_HOUR, _PER_BAND = 0.002, 0.0005  # of a mean pump
_PER_DAILY_START, _PER_FREQUENT_START, _USUAL_STARTS = 0.002, 0.015, 4  # on its busiest day
_MOST_REPEATS = 200  # of policies that it has tried already, before a chain ends


@dataclass(frozen=True)
class Scored:
    """`severity` is how badly it breaks the requirements that were `checked`. `merit` has every penalty in it."""

    policy: Policy
    cost: float
    severity: float
    merit: float
    checked: tuple[int, ...]

    @property
    def rank(self) -> tuple[bool, float]:
        return self.severity > 0, self.merit


@dataclass(frozen=True, eq=False)
class Task:
    """The `starts` are scored on the `active` requirements. With a `temperature`, a chain goes on from the best.

    That is the share of the cost by which its first steps may go uphill.
    """

    starts: Sequence[Policy | Scored]
    active: tuple[int, ...]
    allowance: Allowance
    temperature: float | None = None
    donors: Sequence[Policy] = ()
    seeds: tuple[int, ...] = ()


class Climber:
    def __init__(self, problem: Problem, halt: np.ndarray, _offer: Offer) -> None:
        self._problem, self._space, self._halt = problem, Space(problem), halt
        todays_cost = problem.long_run.todays_cost if problem.long_run else problem.objective(problem.today.replay())
        self._scale = abs(todays_cost) or float(hourly_costs(problem).sum()) * problem.period / HOUR

    def close(self) -> None:
        """It keeps no project open."""

    def climb(self, task: Task) -> tuple[list[Scored], int]:
        """The starts that were scored and the best of the chain, with the number of policies that were run."""
        meter, found = Meter(task.allowance, self._halt), list[Scored]()
        for start in task.starts:
            if isinstance(start, Scored) and start.checked == task.active:
                found.append(start)
            elif meter.affords(1):
                meter.evaluations += 1
                scored = self._scored(start.policy if isinstance(start, Scored) else start, task.active)
                found += [scored] if scored else []
        if found and task.temperature is not None:
            found.append(self._chain(min(found, key=lambda one: one.rank), task, task.temperature, meter))
        return found, int(meter.evaluations)

    def _chain(self, current: Scored, task: Task, temperature: float, meter: Meter) -> Scored:
        random = np.random.default_rng(task.seeds)
        mover, best, tried, repeats = Mover(self._space, task.donors, random), current, {current.policy}, 0
        while meter.affords(1) and repeats < _MOST_REPEATS:
            policy = mover.moved(current.policy)
            repeats = repeats + 1 if policy in tried else 0
            if repeats or not any(policy.rows):
                continue
            tried.add(policy)
            meter.evaluations += 1
            uphill = temperature * self._scale * (1 - meter.share) * random.exponential()
            acceptable = current.merit + uphill
            scored = self._scored(policy, task.active, acceptable, math.inf if best.severity else best.merit)
            if scored and scored.rank < best.rank:
                best = scored
            if scored and scored.merit <= acceptable:
                current = scored
        return best

    def _scored(
        self, policy: Policy, active: tuple[int, ...], acceptable: float = math.inf, best: float = math.inf
    ) -> Scored | None:
        """None as soon as it can be neither `acceptable`, nor hold and beat the `best`; or if the search halts."""
        written, severity = Written(self._problem, policy, self._halt), 0.0
        cost = merit = written.cost
        for at in active:
            severity += written.severity(at)
            merit = cost + abs(cost) * self._surcharge(written) + self._scale * severity
            if self._halt[0] or (merit > acceptable and (severity > 0 or merit >= best)):
                return None
        return Scored(policy, cost, severity, merit, active)

    def _surcharge(self, written: Written) -> float:
        policy, replay = written.policy, written.run(COSTED)
        starts = np.zeros((replay.end // DAY + 1, len(self._problem.pumps)))
        np.add.at(starts, replay.time // DAY, replay.is_start[:, list(self._problem.pumps)])
        most = starts.max(axis=0)
        off_the_hour = policy.edges_off_the_hour(replay.network.times.start_clock)
        details = _PER_EDGE_OFF_THE_HOUR * off_the_hour * self._problem.decisions.may_refine
        details += _PER_BAND * policy.band_count * DAY / max(self._problem.period, DAY)
        details += float(_PER_DAILY_START * most.sum() + _PER_FREQUENT_START * (most - _USUAL_STARTS).clip(0).sum())
        return _FOR_TRIGGERS * policy.has_triggers + details / len(policy.rows)
