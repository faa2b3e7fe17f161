"""What a plan does to the water, and what it costs to keep that fit to drink."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.text import listed
from epaopt.base.units import DAY
from epaopt.engine import sensors
from epaopt.engine.quality import Quality
from epaopt.engine.replay import Replay
from epaopt.report.layout import count
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.treatment import timed_dosings
from epaopt.scheduling.simulate.written import COSTED, Written
from epaopt.scheduling.solvers.ladder import Attempt
from epaopt.service.audit import audit
from epaopt.service.constraint import LOWER, UPPER
from epaopt.service.quality import OLDER, QualityBound, usual_range

_DEAR = 0.02  # of today's cost
_MUCH_OLDER = 12.0  # h, beside the factor that the default limit allows
_MUCH_TRACE = 10.0  # points
_MORE_LEAKAGE = 1.02
_LIFTING = {sensors.AGE: "--max-age off lifts it", sensors.CONCENTRATION: "[[quality]] in a study sets it"}


def _subject(problem: Problem, bound: QualityBound) -> str:
    substance = problem.today.network.substance
    return substance.name if substance and bound.quantity == sensors.CONCENTRATION else "water age"


def judged(problem: Problem) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_subject(problem, bound) for bound in problem.water))


def price_of_quality(attempt: Attempt, answer: Written | None) -> Iterator[str]:
    """The search leaves alone what breaks the limit, so it may well have missed cheaper policies of that kind."""
    problem, forgone = attempt.problem, attempt.found.forgone
    if attempt.has_spoilt_water:
        yield "No plan was found that keeps both the limits that were given and the water's quality as it is today."
    todays = problem.long_run.todays_cost if problem.long_run else problem.objective(problem.today.replay())
    if forgone and todays > 0 and (share := ((answer.cost if answer else todays) - forgone.cost) / todays) > _DEAR:
        what, remedy = _subject(problem, forgone.bound), _LIFTING[forgone.bound.quantity]
        yield f"The limit on {what} costs about {share:.0%} of today's bill, or more. {remedy}."


def changes(answer: Written) -> Iterator[str]:
    """What got worse. One horizon says too little of age, and only has its quality run for a substance."""
    problem = answer.problem
    today = problem.todays_run
    if not today.serves:
        return
    yield from _more_leakage(today, answer.run(COSTED))
    if problem.long_run or today.network.substance:
        today = today if problem.long_run else problem.whole_quality.run(problem.today)
        if today.quality and (quality := answer.with_quality.quality):
            yield from _substance_moved(today, quality)
            yield from _older(today, quality) if problem.long_run else ()


def _more_leakage(today: Replay, plan: Replay) -> Iterator[str]:
    before, after = (audit(run).leakage * DAY / max(run.end, 1) for run in (today, plan))
    if after > _MORE_LEAKAGE * before > 0:
        now, was = (today.network.units.show(volume, "volume") for volume in (after, before))
        yield f"More water leaks: {now} a day, against {was} today. leakage_cost_per_m3 in a study weighs that."


def _older(today: Replay, plan: Quality) -> Iterator[str]:
    assert today.quality is not None
    network = today.network
    nodes = network.customers_and_tanks
    before, after = today.quality.age.whole.high[nodes], plan.age.whole.high[nodes]
    if len(older := np.flatnonzero(after > np.maximum(OLDER * before, before + _MUCH_OLDER))):
        at = older[(after - before)[older].argmax()]
        yield (
            f"The water gets older at {count(len(older), 'node')}: at {network.node_ids[nodes[at]]} it is "
            f"{'at least' if plan.age.is_rising[nodes[at]] else 'up to'} {after[at]:.0f} h old, against "
            f"{before[at]:.0f} h today. --max-age limits that."
        )


def _substance_moved(today: Replay, plan: Quality) -> Iterator[str]:
    """Out of the range that a standing policy keeps by default. A trace has none, and counts by its points."""
    network, substance = today.network, today.network.substance
    if not (substance and today.quality and today.quality.substance and plan.substance and len(network.customers)):
        return
    before, after = today.quality.substance.settled, plan.substance.settled
    usual = usual_range(today, before)
    for side, verb, was, now in ((LOWER, "falls", before.low, after.low), (UPPER, "rises", before.high, after.high)):
        beyond = side * (now - was) - _MUCH_TRACE if substance.is_trace else side * (now - usual[side])
        excess = beyond[network.customers]
        if moved := int((excess > substance.tolerance).sum()):
            at = network.customers[excess.argmax()]
            yield (
                f"The {'share of ' * substance.is_trace}{substance.name} {verb} at {count(moved, 'customer')}: at "
                f"{network.node_ids[at]} to {substance.show(now[at])}, against {substance.show(was[at])} today. "
                "[[quality]] in a study limits that."
            )


def on_dosing(problem: Problem) -> Iterator[str]:
    today = problem.todays_run
    network = today.network
    for dosing in timed_dosings(today):
        pumps = listed([network.pumps[at].id for at in dosing.pumps])
        yield (
            f"The dose at {network.node_ids[dosing.node]} goes by the pattern {dosing.pattern}, which matches today's "
            f"hours of pump {pumps}. Water that is pumped at other times gets none, unless the dosing follows the pump."
        )
