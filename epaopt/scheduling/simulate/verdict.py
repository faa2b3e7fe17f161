"""The last word on a search's policies, and on today's operation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from epaopt.base.errors import Violation
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import is_very_slow
from epaopt.scheduling.problem.staggering import EARLIER, TOGETHER
from epaopt.scheduling.simulate.saving import borrowed_value
from epaopt.scheduling.simulate.written import COSTED, Written
from epaopt.service.case import Requirement, first_violations
from epaopt.service.constraint import Constraint, Origin

_WORTH_A_CHANGE = 0.01  # of today's cost. Today's operation is the simplest policy of all.
_MOST_TRIED_LINKS = 10_000  # links times the policies that are tried when the best fails its replay


def for_today(requirement: Requirement) -> Requirement:
    return requirement.only(lambda constraint: constraint.origin != Origin.DEFAULT)


def todays_violations(problem: Problem) -> list[Violation]:
    """Over the horizon. Today's operation sets the defaults, so it can only break the user's limits, or fail outright.

    A case in which it fails, though its own run does not, is no yardstick and is passed over.
    """
    own, *others = problem.in_all_engines(map(for_today, problem.requirements))
    return first_violations(problem.today, [own, *(one for one in others if one.case.run(problem.today).sound)])


def todays_further_violations(problem: Problem) -> list[Violation]:
    """Of the user's own limits in the long run or on the water, or of any in a design scenario."""
    long_run, water = problem.long_run, problem.for_the_water.only(_is_given)
    if long_run and (found := long_run.requirement.only(_is_given).violations(long_run.today)):
        return found
    if water.constraints and (found := water.violations(long_run.today if long_run else water.case.run(problem.today))):
        return found
    return first_violations(problem.today, problem.in_scenarios(for_today(problem.own)))


def _is_given(constraint: Constraint) -> bool:
    return constraint.origin == Origin.USER


def worth_a_change(problem: Problem) -> float:
    """The cost of a day under which a standing policy is."""
    assert problem.long_run is not None
    todays = problem.long_run.todays_cost
    return todays - _WORTH_A_CHANGE * abs(todays) * problem.may_act


def beats_today(written: Written) -> bool:
    """Where the user has not said how the tanks must end a horizon, the water left in them counts."""
    problem = written.problem
    if long_run := problem.long_run:
        return written.cost < worth_a_change(problem) or not long_run.today.serves
    borrowed = borrowed_value(problem, written.run(COSTED)) if problem.has_default_end else 0.0
    return written.cost < problem.objective(problem.today.replay()) + borrowed


def holds_but_saves_nothing(written: Written) -> bool:
    """As far as the run that gives its cost shows."""
    return not written.broken(COSTED) and not beats_today(written)


@dataclass(frozen=True, eq=False)
class Verdict:
    """`answer` is a policy that holds and is wanted. Failing that, `nearest` is the best that was found, if any."""

    answer: Written | None
    nearest: Written | None


def _forms(written: Written) -> Iterator[Written]:
    """A timetable for one horizon is sought without its staggering, and may have no minutes to spare for that."""
    yield written
    if written.as_written != written.policy and not written.problem.may_act:
        yield from (Written(written.problem, written.policy, staggering=way) for way in (EARLIER, TOGETHER))


def judge(candidates: Sequence[Written], today_holds: bool, all_infeasible: bool = False) -> Verdict:
    """The first that holds, unless today's operation holds and is as cheap.

    If the search knows them to be `all_infeasible`, the first is only looked at for what it breaks.
    """
    for tried, one in enumerate(() if all_infeasible and today_holds else candidates, 1):
        if today_holds and holds_but_saves_nothing(one):
            return Verdict(None, one)
        if holding := next((form for form in _forms(one) if not form.violations), None):
            return Verdict(holding, None)
        if is_very_slow(one.problem) or tried * len(one.model.network.link_ids) > _MOST_TRIED_LINKS:
            break
    return Verdict(None, candidates[0] if candidates else None)
