"""What a solver takes, and what it gives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.plans import sound_plans
from epaopt.scheduling.simulate.written import Written
from epaopt.search.budget import Budget
from epaopt.service.quality import QualityBound


class Forgone(NamedTuple):
    """A policy that was refused for nothing but what it does to the water, of which it breaks this bound."""

    policy: Policy
    cost: float
    bound: QualityBound


def cheapest(*forgone: Forgone | None) -> Forgone | None:
    return min(filter(None, forgone), key=lambda one: one.cost, default=None)


@dataclass(frozen=True, eq=False)
class Found:
    """The best `policies` come first. Where they are made for scenarios, `plain` are those for the demand as modelled.

    `bound` is a cost that no plan can beat, on the solver's own model. `checked` has files that were run already.
    """

    policies: list[Policy]
    plain: Sequence[Policy] = ()
    bound: float | None = None
    checked: Sequence[Written] = ()
    forgone: Forgone | None = None

    @classmethod
    def of(cls, problem: Problem, plans: Iterable[np.ndarray], bound: float | None = None) -> "Found":
        return cls([problem.policy(plan) for plan in plans], bound=bound)

    def written(self, problem: Problem) -> list[Written]:
        checked = {one.policy: one for one in self.checked}
        return [checked.get(policy) or Written(problem, policy) for policy in dict.fromkeys(self.policies)]


Solver = Callable[[Problem, Sequence[Policy], Budget], Found]  # the policies are those to start from


def kept_policies(problem: Problem, budget: Budget, stage: str) -> list[Policy]:
    """The best timetables of a stage, from this run or from a checkpoint."""
    return [problem.policy(plan) for plan in sound_plans(problem, budget.archive.kept(stage))]
