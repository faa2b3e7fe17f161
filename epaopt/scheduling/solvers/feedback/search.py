"""Rounds of chains. After each, the best policy is run in every case, and those that it fails bind later chains."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import is_very_slow
from epaopt.scheduling.simulate.verdict import worth_a_change
from epaopt.scheduling.simulate.written import COSTED, Positions
from epaopt.scheduling.solvers.feedback.climber import Climber, Task, evaluations_per_run, rehearsed_moves, with_probes
from epaopt.scheduling.solvers.feedback.pool import Pool
from epaopt.scheduling.solvers.feedback.saved import STAGE, saved_policies
from epaopt.scheduling.solvers.feedback.seeds import seeds
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.scheduling.solvers.solver import Found, cheapest
from epaopt.search.allowance import Allowance
from epaopt.search.budget import Budget
from epaopt.search.cluster import open_workers
from epaopt.search.workers import Workers

_SEEDING_SHARE, _ROUND_SHARE = 0.25, 0.04  # of the budget
_ROUND_EVALUATIONS = (25, 150)  # the least and the most for a chain, whatever the budget
_LEAST_WHEN_SLOW = 1  # where no check follows the round, or there is time for few runs
_LEAST_UNTIL_ONE_HOLDS, _LONGEST_ROUND = 4, 0.2  # runs; and a share of the time, however slow the machine
_TEMPERATURES = (0.001, 0.03)
_UNCONFIRMED = 1e-9  # the severity of a policy that has yet to be run in every case
_WRITING_SECONDS = 0.002  # for a policy's file, and to open it
_FADING = 0.8  # the weight of earlier runs in the mass balance, each time that new ones come
_LEAST_GAIN, _NOTABLE_GAIN = 1e-3, 5e-3  # of the merit
_A_WHILE = 0.15  # of the budget
_PATIENCE = 2500  # evaluations without a gain, for each row


class Search:
    """It is `seeded` with policies, as often as wanted, and then `climbs` from the best.

    Unless it `confirms` them, policies are judged by the run that gives their cost alone. It begins with a
    checkpoint's policies, or else with what an `earlier` search has learnt of the network.
    """

    def __init__(
        self, problem: Problem, budget: Budget, confirms: bool = True, earlier: "Search | None" = None
    ) -> None:
        self._problem, self._budget = with_probes(problem), budget
        self._pool, self._tried = Pool(self._problem, confirms), dict[Policy, None]()
        if earlier:
            self._pool.sums, self._pool.forgone = earlier._pool.sums, earlier._pool.forgone
        self._resumed = [] if earlier else saved_policies(problem, budget)
        self.obvious = seeds(Space(problem))
        if not problem.may_act and (problem.long_run or problem.fine):
            self._pool.active = (COSTED, COSTED + 1)
        if problem.for_the_water.constraints:
            self._pool.active += (Positions.of(problem).water,)
        if confirms and problem.may_act and rehearsed_moves(problem) and not is_very_slow(problem):
            self._pool.active += (Positions.of(problem).more_demand,)

    def seed(self, policies: Sequence[Policy]) -> None:
        """Those that the budget does not reach still lend their rows."""
        budget = self._budget
        budget.start()
        budget.begin(STAGE)
        new = [one for one in dict.fromkeys([*self._resumed, *policies]) if one not in self._tried]
        self._tried |= dict.fromkeys(new)
        if new and not budget.spent:
            lanes, active = budget.allowances(_SEEDING_SHARE), self._pool.active
            with open_workers(partial(Climber, self._problem), budget) as workers:
                self._play(workers, [Task(new[at :: len(lanes)], active, lane) for at, lane in enumerate(lanes)])
        self._offer_the_best()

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
                self._offer_the_best()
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
        has_time_for_a_run = budget.is_interrupted or not is_very_slow(self._problem)
        return pool.found(self._tried if has_time_for_a_run else ())

    @property
    def best(self) -> list[Policy]:
        """Of those that change something: the best as it is, and then by what they may cost once they are mended."""
        members = [one for one in self._pool.members if any(one.policy.rows)]
        return [one.policy for one in (*members[:1], *sorted(members[1:], key=lambda one: one.hope))]

    @property
    def has_a_saving(self) -> bool:
        """Whether a policy that breaks no limit, as far as it was run, is worth a change from today's operation."""
        return any(not one.severity and one.cost < worth_a_change(self._problem) for one in self._pool.members)

    @property
    def has_met_the_water(self) -> bool:
        """Whether a policy was refused for what it does to the water alone."""
        return self._pool.forgone is not None

    def _chains(self, number: int, random: np.random.Generator) -> list[Task]:
        pool, leaders, tasks = self._pool, self._pool.leaders(), []
        donors = [*dict.fromkeys([*self._tried, *self.obvious]), *(one.policy for one in pool.members)]
        for lane, allowance in enumerate(self._allowances()):
            temperature = float(np.exp(random.uniform(*np.log(_TEMPERATURES))))
            start, seeds = leaders[(number + lane) % len(leaders)], (self._budget.seed, self._budget.evaluations, lane)
            tasks.append(Task([start], pool.active, allowance, temperature, donors, seeds, pool.sums, pool.harmless))
        return tasks

    def _allowances(self) -> list[Allowance]:
        """A round is long beside the check that follows it, and short enough to see that the search has converged.

        Until a policy holds it is short, since the first checks show which cases bind, and those take time to mend.
        """
        problem, budget, (least, most) = self._problem, self._budget, _ROUND_EVALUATIONS
        least = least if self._pool.confirms and not is_very_slow(problem) else _LEAST_WHEN_SLOW
        if budget.max_evaluations:
            return budget.allowances(
                min(_ROUND_SHARE, budget.patience), least * math.isqrt(2 * evaluations_per_run(problem))
            )
        one = (problem.long_run.today if problem.long_run else problem.today.replay()).seconds + _WRITING_SECONDS
        least = least if self._pool.holding else min(least, _LEAST_UNTIL_ONE_HOLDS)
        seconds = np.clip(_ROUND_SHARE * budget.seconds, least * one, most * one * len(problem.speeds))
        return budget.allowances(min(float(seconds) / budget.seconds, _LONGEST_ROUND, budget.patience))

    def _play(self, workers: Workers[Climber], tasks: list[Task]) -> None:
        pool = self._pool
        for report in workers.map(Climber.climb, tasks):
            self._budget.evaluations += report.evaluations
            pool.add(report.found)
            pool.forgone = cheapest(pool.forgone, report.forgone)
            pool.sums = pool.sums.plus(report.sums, _FADING) if pool.sums and report.sums else pool.sums or report.sums
        began = self._budget.elapsed
        pool.confirm()
        self._budget.keep_back(self._budget.elapsed - began)

    def _offer_the_best(self) -> None:
        pool = self._pool
        for best in [held for held, _ in pool.holding[:1]] or pool.members[:1]:
            severity = 0.0 if pool.holding else best.severity or _UNCONFIRMED
            self._budget.archive.offer(severity, best.cost, best.policy.to_array(), best.price - best.cost)


def solve(problem: Problem, starts: Sequence[Policy], budget: Budget) -> Found:
    search = Search(problem, budget)
    search.seed([*starts, *search.obvious])
    return search.climb()
