"""One worker's chain of policies, each a change from the last that was good enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import is_town
from epaopt.scheduling.simulate.written import COSTED, Positions, Written, goes_on
from epaopt.scheduling.solvers.feedback.merit import (
    Scored,
    Wear,
    for_more_trials,
    surcharge,
    unit_of_cost,
    want_of_clearance,
)
from epaopt.scheduling.solvers.feedback.moves import Mover
from epaopt.scheduling.solvers.feedback.retreat import Retreat
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.scheduling.solvers.feedback.surrogate.controls import Controls
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Sums, Terms
from epaopt.scheduling.solvers.feedback.surrogate.rehearsal import Rehearsal
from epaopt.scheduling.solvers.solver import Forgone, cheapest
from epaopt.search.allowance import Allowance, Meter
from epaopt.search.archive import Offer
from epaopt.service.constraint import of_form
from epaopt.service.quality import QualityBound

_MOST_REPEATS = 200  # of policies that it has tried already, before a chain ends
_LINK_STEPS_PER_MOVE, _MOST_MOVES = 2000, 800  # a rehearsal has a move for so many links times steps of the long run
_MOVES_PER_EVALUATION, _PER_LONG_RUN = 60, 3  # rehearsed moves that count as one evaluation; what a long run counts as
_PLAIN_MOVES = 0.05  # the share that are not rehearsed, in case the balance is wrong about them
_MOST_MENDINGS = 3
_RETREATING = 0.8  # the chance, for a policy that spoils the water
_SHORTER_STEP = (0.4, 0.8)  # powers of a rehearsal's moves
_PER_UNCHECKED = 0.1  # the severity of a requirement that a town's policy has not come to
_REACH_GROWTH, _LEAST_REACH = 1.5, 0.15


@dataclass(frozen=True, eq=False)
class Task:
    """The `starts` are scored on the `active` requirements. With a `temperature`, a chain goes on from the best.

    That is the share of the cost by which its first steps may go uphill. `sums` are of the runs so far.
    `harmless` is the best policy that breaks nothing.
    """

    starts: Sequence[Policy | Scored]
    active: tuple[int, ...]
    allowance: Allowance
    temperature: float | None = None
    donors: Sequence[Policy] = ()
    seeds: tuple[int, ...] = ()
    sums: Sums | None = None
    harmless: Scored | None = None


@dataclass
class Report:
    """`found` are the starts that were scored and the best of the chain. `sums` are of this task's runs."""

    found: list[Scored]
    evaluations: int = 0
    sums: Sums | None = None
    forgone: Forgone | None = None


def rehearsed_moves(problem: Problem) -> int:
    """For each run in EPANET. There are none where that is as quick, or where the balance lacks what is decided."""
    if not (problem.long_run and is_town(problem)) or problem.top.max() > 1 or not problem.today.network.tanks:
        return 0
    return min(problem.long_run.link_steps // _LINK_STEPS_PER_MOVE, _MOST_MOVES)


def evaluations_per_run(problem: Problem) -> int:
    """With its rehearsal."""
    return (_PER_LONG_RUN if problem.long_run else 1) + rehearsed_moves(problem) // _MOVES_PER_EVALUATION


def with_probes(problem: Problem) -> Problem:
    """Its long run records what the mass balance is fitted to."""
    if not (problem.long_run and rehearsed_moves(problem)):
        return problem
    terms, requirement = Terms(problem), problem.long_run.requirement
    case = replace(requirement.case, switched=terms.links, watched=terms.watched)
    return replace(problem, long_run=replace(problem.long_run, requirement=replace(requirement, case=case)))


class Climber:
    def __init__(self, problem: Problem, halt: np.ndarray, _offer: Offer) -> None:
        self._problem, self._space, self._halt, self._unit = problem, Space(problem), halt, unit_of_cost(problem)
        self._moves, self._terms = rehearsed_moves(problem), Terms(problem)
        self._per_run, self._positions = evaluations_per_run(problem), Positions.of(problem)
        self._stops_at_a_breach, self._retreat = is_town(problem) or goes_on(problem), Retreat(self._space)
        self._controls = Controls(self._terms) if self._moves else None

    def close(self) -> None:
        """It keeps no project open."""

    def climb(self, task: Task) -> Report:
        meter, report = Meter(task.allowance, self._halt), Report([])
        for start in task.starts:
            if isinstance(start, Scored) and start.checked == task.active:
                report.found.append(start)
            elif meter.affords(1):
                meter.evaluations += 1
                scored = self._scored(start.policy if isinstance(start, Scored) else start, task.active, report)
                report.found += [scored] if scored else []
        if report.found and task.temperature is not None:
            report.found += self._chain(min(report.found, key=lambda one: one.rank), task, meter, report)
        return replace(report, evaluations=int(meter.evaluations))

    def _chain(self, current: Scored, task: Task, meter: Meter, report: Report) -> list[Scored]:
        """The best that it meets, and the last ones. `reach` is the share of the stations that a rehearsal changes.

        A policy that would be cheaper but breaks a limit is the base of the next few rehearsals, which mend it.
        """
        random = np.random.default_rng(task.seeds)
        mover, best, tried, repeats = Mover(self._space, task.donors, random), current, {current.policy}, 0
        base, mendings, reach = current, 0, random.uniform(_LEAST_REACH, 1)
        while meter.affords(1) and repeats < _MOST_REPEATS:
            is_rehearsed = not repeats and random.random() > _PLAIN_MOVES
            sums, harmless = _added(task.sums, report.sums), task.harmless if current.severity else current
            policy = self._rehearsed(base, harmless, mover, reach, sums) if is_rehearsed else None
            policy = policy or mover.moved(current.policy, self._space.stations)
            repeats = repeats + 1 if policy in tried else 0
            if repeats or not any(policy.rows):
                base = current
                continue
            tried.add(policy)
            meter.spend(self._per_run)
            uphill = (task.temperature or 0.0) * self._unit * (1 - meter.share) * random.exponential()
            scored = self._scored(policy, task.active, report, current.merit + uphill)
            best = min(best, scored or best, key=lambda one: one.rank)
            if scored and scored.merit <= current.merit + uphill:
                base, mendings, reach = (current := scored), 0, min(reach * _REACH_GROWTH, 1)
            elif scored and scored.runs and scored.price < current.merit and mendings < _MOST_MENDINGS:
                base, mendings = min(scored, base if mendings else scored, key=lambda one: one.merit), mendings + 1
            else:
                base, mendings, reach = current, 0, max(reach / _REACH_GROWTH, _LEAST_REACH)
        return [best, current, base]

    def _rehearsed(
        self, base: Scored, harmless: Scored | None, mover: Mover, reach: float, sums: Sums | None
    ) -> Policy | None:
        """A base that spoils the water mostly retreats. Where nothing of it is left, a shorter step is tried anew."""
        if not (self._controls and sums and base.runs):
            return None
        stations, moves = self._space.stations, self._moves
        rehearsal = partial(Rehearsal, self._terms, self._controls, sums, mover=mover)
        if harmless and harmless.runs and base.spoilt and mover.random.random() < _RETREATING:
            suspects = self._retreat.suspects(base, harmless.policy)
            retreated = base.policy.with_rows_of(harmless.policy, [row for rows in suspects for row in rows])
            if retreated.acts != harmless.policy.acts:
                others = [rows for rows in stations if rows not in suspects]
                return rehearsal(base).mended(retreated, others, moves, self._halt)
            base, moves = harmless, round(moves ** mover.random.uniform(*_SHORTER_STEP))
        chosen = mover.random.permutation(len(stations))[: math.ceil((1 if base.severity else reach) * len(stations))]
        return rehearsal(base).best([stations[at] for at in chosen], moves, self._halt)

    def _scored(
        self, policy: Policy, active: tuple[int, ...], report: Report, acceptable: float = math.inf
    ) -> Scored | None:
        """The requirements are checked in turn, until its merit is no longer `acceptable`. None if it is too dear."""
        written, water = Written(self._problem, policy, self._halt), self._positions.water
        price = cache(partial(self._price, written))

        def is_worth_more_runs() -> bool:
            severity = sum(map(written.severity, written.runs))
            return price() + self._unit * severity <= acceptable and not (severity and self._stops_at_a_breach)

        if self._problem.long_run:
            written.run_on(is_worth_more_runs)
        if price() <= acceptable:
            for at in sorted(active, key=lambda at: at != water):
                if is_worth_more_runs() and written.requirement(at).constraints:
                    written.run(at)
        is_fitted = bool(self._moves) and written.run(COSTED).completed
        for at in {COSTED, self._positions.more_demand} & written.runs.keys() if is_fitted else ():
            report.sums = _added(report.sums, Sums.of(self._terms, written.run(at)))
        if price() > acceptable or self._halt[0]:
            return None
        severity = sum(map(written.severity, written.runs))
        spoiling = _spoiling(written, water) if water in written.runs else []
        is_otherwise_sound = spoiling and severity == written.severity(water)
        if is_otherwise_sound and not (self._problem.end and written.broken(COSTED + 1)):  # it may become the answer
            report.forgone = cheapest(report.forgone, Forgone(policy, written.cost, spoiling[0]))
        spoilt = {int(node) for bound in spoiling for node in bound.broken_at(written.run(water))}
        unchecked = len({*active} - written.runs.keys()) if severity and self._stops_at_a_breach else 0
        merit = price() + self._unit * (severity + _PER_UNCHECKED * unchecked)
        runs = {at: (written.requirement(at), run) for at, run in written.runs.items() if is_fitted}
        return Scored(policy, written.cost, price(), severity, merit, active, runs, tuple(sorted(spoilt)))

    def _price(self, written: Written) -> float:
        problem, cost, run = self._problem, written.cost, written.run(COSTED)
        price = cost + abs(cost) * surcharge(self._space, written.policy, Wear.of(problem, run))
        price += abs(cost) * for_more_trials(problem, run)
        return price + (self._unit * want_of_clearance(problem.long_run, run) if problem.long_run else 0.0)


def _spoiling(written: Written, water: int) -> list[QualityBound]:
    bounds = of_form(written.requirement(water).constraints, QualityBound)
    return [bound for bound in bounds if bound.severity(written.run(water))]


def _added(one: Sums | None, other: Sums | None) -> Sums | None:
    return one.plus(other) if one and other else one or other
