"""The last word on a search's plans: each is written, opened afresh in stock EPANET, and set against today."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine.model import Model, replay_together
from epaopt.scheduling.answer.saving import borrowed_value
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.rules import Rules, model_violations, runs_to_check, scenario_violations
from epaopt.scheduling.problem.week import week_violations

_MOST_TRYING_SECONDS = 4.0  # on further plans when the best fails its replay


def todays_violations(problem: Problem) -> list[Violation]:
    """Today's operation sets the default limits, so it can only break the user's own, or fail as it stands.

    A check in which it fails outright, though its own run does not, is no yardstick and is passed over.
    """
    own, *others = runs_to_check(problem.today, problem.rules)
    sound = [(engine, step) for engine, step in others if engine.replay(step).sound]
    return model_violations(problem.today, problem.todays_rules, [own, *sound])


def design_violations(problem: Problem, model: Model, rules: Rules) -> list[Violation]:
    """Those of the first design scenario that has any."""
    if problem.scenarios is None:
        return []
    scenarios = problem.scenarios.design
    for demand, found in zip(scenarios, scenario_violations(model, rules, scenarios), strict=True):
        if found:
            return [replace(v, message=f"{v.message}, with {demand.mean():.0%} of the demand") for v in found]
    return []


@dataclass(frozen=True, eq=False)
class Written:
    """A plan as the file that would be written."""

    problem: Problem
    plan: np.ndarray

    @cached_property
    def model(self) -> Model:
        return self.problem.stripped.edited(self.problem.written(self.plan))

    @cached_property
    def over_a_week(self) -> Model | None:
        return self.problem.week.of(self.model) if self.problem.week else None

    @cached_property
    def own_violations(self) -> list[Violation]:
        """Those of the run that is reported, which is the quickest to make."""
        return model_violations(self.model, self.problem.rules, [(self.model, None)])

    @cached_property
    def violations(self) -> list[Violation]:
        problem, weeks = self.problem, self.over_a_week.engines if self.over_a_week else ()
        if self.own_violations:
            return self.own_violations
        replay_together([*((engine, None) for engine in weeks), *runs_to_check(self.model, problem.rules)])
        found = model_violations(self.model, problem.rules) or self._week_violations()
        return found or design_violations(problem, self.model, problem.rules)

    def _week_violations(self) -> list[Violation]:
        if not (self.problem.week and self.over_a_week):
            return []
        found, week = week_violations(self.problem.week, self.over_a_week), self.over_a_week.replay()
        daily, planned = self.problem.daily_objective(week), self.problem.objective(self.model.replay())
        if not found and week.completed and (excess := daily - self.problem.most_per_day(planned)) > 0:
            message = f"Repeated for a week, the plan costs {daily:,.2f} a day, against {planned:,.2f} as planned"
            return [Violation("week_cost", None, None, excess, "cost", message, "Plan the week with --horizon 7d")]
        return found

    @cached_property
    def beats_today(self) -> bool:
        """Where the user has not said how the tanks must end, the water left in them counts."""
        problem, replay = self.problem, self.model.replay()
        saving = problem.objective(problem.today.replay()) - problem.objective(replay)
        if problem.has_default_end:
            saving += borrowed_value(problem, replay)
        return saving > 0


@dataclass(frozen=True, eq=False)
class Verdict:
    """`answer` is a plan that holds and is wanted. Failing that, `nearest` is the best plan that was found, if any."""

    answer: Written | None
    nearest: Written | None


def judge_plans(problem: Problem, plans: Sequence[np.ndarray], today_holds: bool, all_infeasible: bool) -> Verdict:
    """The first plan whose written file holds, unless today's operation holds and is as cheap.

    If the search knows them to be `all_infeasible`, the first is only looked at for what it breaks.
    """
    written = [Written(problem, plan) for plan in plans]
    deadline = time.monotonic() + _MOST_TRYING_SECONDS
    for one in () if all_infeasible and today_holds else written:
        if today_holds and not one.own_violations and not one.beats_today:
            return Verdict(None, one)
        if not one.violations:
            return Verdict(one, None)
        if time.monotonic() > deadline:
            break
    return Verdict(None, written[0] if written else None)
