"""Rounds of chains. After each, the best policy is run in every case, and those that it fails bind later chains."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.written import COSTED, Written
from epaopt.scheduling.solvers.feedback.climber import Climber, Scored, Task
from epaopt.scheduling.solvers.feedback.saved import STAGE, saved_policies
from epaopt.scheduling.solvers.feedback.seeds import seeds
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.scheduling.solvers.solver import Found
from epaopt.search.allowance import Allowance
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.search.workers import Workers

_SEEDING_SHARE, _ROUND_SHARE = 0.25, 0.04  # of the budget
_ROUND_EVALUATIONS = (25, 150)  # the least and the most for a chain, whatever the budget
_TEMPERATURES = (0.001, 0.03)
_KEPT = 3  # policies of each kind
_RIVAL = 0.15  # share of the merit by which the best of another kind may lag, and still get chains
_WRITING_SECONDS = 0.002  # for a policy's file, and to open it
_LEAST_GAIN = 1e-3
_PATIENCE = 2500  # evaluations without a gain, for each row


@dataclass
class _Pool:
    """`holding` are the policies that have met every requirement, the best first."""

    problem: Problem
    active: tuple[int, ...] = (COSTED,)
    members: list[Scored] = field(default_factory=list)
    holding: list[tuple[Scored, Written]] = field(default_factory=list)

    def add(self, new: Iterable[Scored]) -> None:
        """A policy's newer score takes the place of the older."""
        by_policy = {one.policy: one for one in (*self.members, *new)}
        ranked = sorted({one.merit: one for one in by_policy.values()}.values(), key=lambda one: one.rank)
        kinds = [_kind(one.policy) for one in ranked]
        self.members = [one for at, one in enumerate(ranked) if kinds[:at].count(kinds[at]) < _KEPT]

    def confirm(self) -> None:
        """Run the best member in every case, if it may beat the best that holds."""
        to_beat = self.holding[0][0].rank if self.holding else (False, np.inf)
        for best in (one for one in self.members[:1] if one.rank < to_beat):
            written = Written(self.problem, best.policy)
            if not written.failing:
                self.holding.insert(0, (best, written))
            else:
                self.active = tuple(dict.fromkeys((*self.active, *written.failing)))
                self.members[0] = replace(best, severity=sum(map(written.severity, written.failing)), checked=())
                self.add(held for held, _ in self.holding[:1])

    def leaders(self) -> list[Scored]:
        """The best of each kind that is still in the race."""
        firsts = {_kind(one.policy): one for one in reversed(self.members)}
        least = self.members[0].merit
        return [one for one in self.members if one in firsts.values() and one.merit <= least + _RIVAL * abs(least)]


def _kind(policy: Policy) -> bool:
    return policy.has_triggers


def solve(problem: Problem, starts: Sequence[Policy], budget: Budget, only_repairs: bool = False) -> Found:
    """If it `only_repairs`, it ends with the first policy near the `starts` that holds."""
    given, obvious = [*saved_policies(problem, budget), *starts], seeds(Space(problem))
    budget.start()
    budget.begin(STAGE)
    pool, donors = _Pool(problem), list(dict.fromkeys([*given, *obvious]))
    if not problem.long_run or not problem.may_act:
        pool.active = (COSTED, COSTED + 1) if problem.long_run or problem.fine else (COSTED,)
    with open_workers(partial(Climber, problem), budget) as workers:
        _seed(
            workers,
            pool,
            given if only_repairs and given else [*given[:1], *obvious[:2], *given[1:], *obvious[2:]],
            budget,
        )
        _climb(workers, pool, donors, budget, only_repairs)
    if not budget.stage_over and (problem.long_run or pool.holding):
        budget.stop("converged")
    policies = [*(held.policy for held, _ in pool.holding), *(one.policy for one in pool.members), *donors]
    return Found(policies, checked=[written for _, written in pool.holding])


def _seed(workers: Workers[Climber], pool: _Pool, policies: Sequence[Policy], budget: Budget) -> None:
    policies = list(dict.fromkeys(policies))
    lanes = [] if budget.spent else budget.allowances(_SEEDING_SHARE)
    tasks = [Task(policies[lane :: len(lanes)], pool.active, allowance) for lane, allowance in enumerate(lanes)]
    _play(workers, pool, tasks, budget)


def _climb(workers: Workers[Climber], pool: _Pool, donors: list[Policy], budget: Budget, only_repairs: bool) -> None:
    random = np.random.default_rng([budget.seed, budget.evaluations])
    improved_at, record, number = budget.evaluations, np.inf, 0
    while pool.members and not budget.stage_over and not (only_repairs and pool.holding):
        leaders, tasks = pool.leaders(), []
        for lane, allowance in enumerate(_allowances(pool.problem, budget)):
            temperature = float(np.exp(random.uniform(*np.log(_TEMPERATURES))))
            start = leaders[(number + lane) % len(leaders)]
            rivals = [*donors, *(one.policy for one in pool.members)]
            tasks.append(Task([start], pool.active, allowance, temperature, rivals, (budget.seed, number, lane)))
        before = budget.evaluations
        _play(workers, pool, tasks, budget)
        number += 1
        if (merit := pool.members[0].merit) < record - _LEAST_GAIN * abs(merit):
            improved_at, record = budget.evaluations, merit
        is_stale = budget.evaluations - improved_at > _PATIENCE * len(pool.problem.speeds)
        if is_stale or budget.evaluations == before:
            break


def _allowances(problem: Problem, budget: Budget) -> list[Allowance]:
    """A round is long beside the check that follows it, and short enough for a search to see that it has converged."""
    least, most = _ROUND_EVALUATIONS
    if budget.max_evaluations:
        return budget.allowances(min(_ROUND_SHARE, budget.patience), least)
    run_seconds = (problem.long_run.today if problem.long_run else problem.today.replay()).seconds + _WRITING_SECONDS
    seconds = np.clip(_ROUND_SHARE * budget.seconds, least * run_seconds, most * run_seconds * len(problem.speeds))
    return budget.allowances(min(float(seconds) / budget.seconds, budget.patience))


def _play(workers: Workers[Climber], pool: _Pool, tasks: list[Task], budget: Budget) -> None:
    for found, evaluations in workers.map(Climber.climb, tasks):
        budget.evaluations += evaluations
        pool.add(found)
    pool.confirm()
    for best in [held for held, _ in pool.holding[:1]] or pool.members[:1]:
        severity = 0.0 if pool.holding else best.severity or np.inf
        budget.archive.offer(severity, best.cost, best.policy.to_array(), best.merit - best.cost)
