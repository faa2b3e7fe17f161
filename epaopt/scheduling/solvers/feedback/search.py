"""Rounds of chains. After each, the best policy is run in every case, and those that it fails bind later chains."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import is_very_slow
from epaopt.scheduling.simulate.verdict import worth_a_change
from epaopt.scheduling.simulate.written import COSTED, Written
from epaopt.scheduling.solvers.feedback.climber import Climber, Task, evaluations_per_run, with_probes
from epaopt.scheduling.solvers.feedback.merit import Scored
from epaopt.scheduling.solvers.feedback.saved import STAGE, saved_policies
from epaopt.scheduling.solvers.feedback.seeds import seeds
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Sums
from epaopt.scheduling.solvers.solver import Found
from epaopt.search.allowance import Allowance
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.search.workers import Workers

_SEEDING_SHARE, _ROUND_SHARE = 0.25, 0.04  # of the budget
_ROUND_EVALUATIONS = (25, 150)  # the least and the most for a chain, whatever the budget
_LEAST_WHEN_SLOW = 1  # where no check follows the round, or there is time for few runs
_TEMPERATURES = (0.001, 0.03)
_KEPT = 3  # policies of each kind
_RIVAL = 0.15  # share of the merit by which the best of another kind may lag, and still get chains
_CLOSE_RIVAL = 0.03  # the same, of the hope
_WORTH_A_SLOW_CHECK = 0.01  # of the merit of a policy that holds
_UNCONFIRMED = 1e-9  # the severity of a policy that has yet to be run in every case
_WRITING_SECONDS = 0.002  # for a policy's file, and to open it
_FADING = 0.8  # the weight of earlier runs in the mass balance, each time that new ones come
_LEAST_GAIN, _NOTABLE_GAIN = 1e-3, 5e-3  # of the merit
_A_WHILE = 0.15  # of the budget
_PATIENCE = 2500  # evaluations without a gain, for each row


@dataclass
class _Pool:
    """`holding` are the policies that have met every requirement, the best first. It has none unless it `confirms`."""

    problem: Problem
    confirms: bool
    active: tuple[int, ...] = (COSTED,)
    sums: Sums | None = None
    members: list[Scored] = field(default_factory=list)
    holding: list[tuple[Scored, Written]] = field(default_factory=list)
    refused: Written | None = None  # the last that was run in every case, and failed

    def add(self, new: Iterable[Scored]) -> None:
        """A policy's newer score takes the place of the older."""
        by_policy = {one.policy: one for one in (*self.members, *new)}
        ranked = sorted({one.merit: one for one in by_policy.values()}.values(), key=lambda one: one.rank)
        kinds = [_kind(one) for one in ranked]
        self.members = [one for at, one in enumerate(ranked) if kinds[:at].count(kinds[at]) < _KEPT]

    def confirm(self) -> None:
        """Run the best member in every case, if it may beat the best that holds."""
        held = self.holding[0][0].merit if self.holding else np.inf
        to_beat = False, held - (_WORTH_A_SLOW_CHECK * abs(held) if self.holding and is_very_slow(self.problem) else 0)
        for best in (one for one in self.members[:1] if self.confirms and one.rank < to_beat and any(one.policy.rows)):
            written = self.written(best)
            if not written.failing:
                self.holding.insert(0, (best, written))
            else:
                self.refused = written
                self.active = tuple(dict.fromkeys((*self.active, *written.failing)))
                self.members[0] = replace(best, severity=sum(map(written.severity, written.failing)), checked=())
                self.add(held for held, _ in self.holding[:1])

    def written(self, scored: Scored) -> Written:
        """With the runs that are known."""
        if self.refused and self.refused.policy == scored.policy:
            return self.refused
        return Written(self.problem, scored.policy, runs={at: run for at, (_, run) in scored.runs.items()})

    def found(self, tried: Iterable[Policy]) -> Found:
        """Those that hold or still may; or else the nearest. One that is too slow to check is no candidate."""
        members = [one for one in self.members if any(one.policy.rows)]
        hopeful = [self.written(one) for one in [one for one in members if not one.severity] or members[:1]]
        unscored = [one for one in tried if any(one.rows)]
        if self.confirms and is_very_slow(self.problem):
            hopeful, unscored = [self.refused] if self.refused else hopeful[: not self.holding], []
        checked = [*(written for _, written in self.holding), *hopeful]
        policies = [one.policy for one in checked] or unscored
        return Found(policies, checked=checked if self.confirms else ())

    def leaders(self) -> list[Scored]:
        """The best of each kind that is still in the race. Where runs are few, only the most hopeful are."""
        firsts = [*{_kind(one): one for one in reversed(self.members)}.values()]
        least, hopeful = self.members[0].merit, min(one.hope for one in firsts)
        if self.problem.long_run and self.problem.long_run.is_cautious:
            rivals = [one for one in firsts if one.hope <= hopeful + _CLOSE_RIVAL * abs(hopeful)]
        else:
            rivals = [one for one in firsts if one.merit <= least + _RIVAL * abs(least) or one.hope == hopeful]
        return [one for one in self.members if one in rivals]


def _kind(scored: Scored) -> tuple[bool, bool]:
    return scored.policy.has_triggers, scored.severity > 0


class Search:
    """It is `seeded` with policies, as often as wanted, and then `climbs` from the best.

    Unless it `confirms` them, policies are judged by the run that gives their cost alone. It begins with a
    checkpoint's policies, or else with what an `earlier` search has learnt of the network.
    """

    def __init__(
        self, problem: Problem, budget: Budget, confirms: bool = True, earlier: "Search | None" = None
    ) -> None:
        self._problem, self._budget = with_probes(problem), budget
        self._pool, self._tried = _Pool(self._problem, confirms), dict[Policy, None]()
        self._pool.sums = earlier._pool.sums if earlier else None
        self._resumed = [] if earlier else saved_policies(problem, budget)
        self.obvious = seeds(Space(problem))
        if not problem.may_act and (problem.long_run or problem.fine):
            self._pool.active = (COSTED, COSTED + 1)

    def seed(self, policies: Sequence[Policy]) -> None:
        """Those that the budget does not reach still lend their rows."""
        budget = self._budget
        budget.start()
        budget.begin(STAGE)
        new = [one for one in dict.fromkeys([*self._resumed, *policies]) if one not in self._tried]
        self._tried |= dict.fromkeys(new)
        if not new:
            return
        lanes = [] if budget.spent else budget.allowances(_SEEDING_SHARE)
        with open_workers(partial(Climber, self._problem), budget) as workers:
            self._play(workers, [Task(new[at :: len(lanes)], self._pool.active, lane) for at, lane in enumerate(lanes)])

    def climb(self, only_repairs: bool = False, is_good_enough: Callable[[float], bool] = lambda _cost: False) -> Found:
        """If it `only_repairs`, it ends with the first policy that holds.

        It also ends once it has gained little for a while, with one whose cost `is_good_enough`.
        """
        budget, pool = self._budget, self._pool
        random = np.random.default_rng([budget.seed, budget.evaluations])
        improved_at, record, number = budget.evaluations, np.inf, 0
        gained_at, gain_from = budget.share, np.inf
        patience = _PATIENCE * len(self._problem.speeds)
        with open_workers(partial(Climber, self._problem), budget) as workers:
            while pool.members and not budget.stage_over and not (only_repairs and pool.holding):
                before, number = budget.evaluations, number + 1
                self._play(workers, self._chains(number, random))
                if (merit := pool.members[0].merit) < record - _LEAST_GAIN * abs(merit):
                    improved_at, record = budget.evaluations, merit
                if merit < gain_from - _NOTABLE_GAIN * abs(merit):
                    gained_at, gain_from = budget.share, merit
                if budget.evaluations == before or budget.evaluations - improved_at > patience:
                    break
                if pool.holding and budget.share - gained_at > _A_WHILE and is_good_enough(pool.holding[0][0].cost):
                    break
        if not budget.stage_over and (self._problem.long_run or pool.holding):
            budget.stop("converged")
        return pool.found(self._tried)

    @property
    def most_hopeful(self) -> list[Policy]:
        """Those that were scored and change something, by what they may come to cost once they are mended."""
        return [one.policy for one in sorted(self._pool.members, key=lambda one: one.hope) if any(one.policy.rows)]

    @property
    def has_a_saving(self) -> bool:
        """Whether a policy that breaks no limit, as far as it was run, is worth a change from today's operation."""
        return any(not one.severity and one.cost < worth_a_change(self._problem) for one in self._pool.members)

    def _chains(self, number: int, random: np.random.Generator) -> list[Task]:
        pool, leaders, tasks = self._pool, self._pool.leaders(), []
        donors = [*dict.fromkeys([*self._tried, *self.obvious]), *(one.policy for one in pool.members)]
        for lane, allowance in enumerate(self._allowances()):
            temperature = float(np.exp(random.uniform(*np.log(_TEMPERATURES))))
            start, seeds = leaders[(number + lane) % len(leaders)], (self._budget.seed, self._budget.evaluations, lane)
            tasks.append(Task([start], pool.active, allowance, temperature, donors, seeds, pool.sums))
        return tasks

    def _allowances(self) -> list[Allowance]:
        """A round is long beside the check that follows it, and short enough to see that the search has converged."""
        problem, budget, (least, most) = self._problem, self._budget, _ROUND_EVALUATIONS
        least = least if self._pool.confirms and not is_very_slow(problem) else _LEAST_WHEN_SLOW
        if budget.max_evaluations:
            return budget.allowances(
                min(_ROUND_SHARE, budget.patience), least * math.isqrt(2 * evaluations_per_run(problem))
            )
        one = (problem.long_run.today if problem.long_run else problem.today.replay()).seconds + _WRITING_SECONDS
        seconds = np.clip(_ROUND_SHARE * budget.seconds, least * one, most * one * len(problem.speeds))
        return budget.allowances(min(float(seconds) / budget.seconds, budget.patience))

    def _play(self, workers: Workers[Climber], tasks: list[Task]) -> None:
        pool = self._pool
        for report in workers.map(Climber.climb, tasks):
            self._budget.evaluations += report.evaluations
            pool.add(report.found)
            pool.sums = pool.sums.plus(report.sums, _FADING) if pool.sums and report.sums else pool.sums or report.sums
        pool.confirm()
        for best in [held for held, _ in pool.holding[:1]] or pool.members[:1]:
            severity = 0.0 if pool.holding else best.severity or _UNCONFIRMED
            self._budget.archive.offer(severity, best.cost, best.policy.to_array(), best.price - best.cost)


def solve(problem: Problem, starts: Sequence[Policy], budget: Budget) -> Found:
    search = Search(problem, budget)
    search.seed([*starts, *search.obvious])
    return search.climb()
