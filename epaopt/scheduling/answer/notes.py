"""What the user is told beside the figures: why there is no plan, and what was done to the file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.text import clauses
from epaopt.base.units import DAY, HOUR, clock
from epaopt.economics.gui import gui_notes, step_notes
from epaopt.engine.model import Model
from epaopt.inp.controls import read_controls, read_rules
from epaopt.scheduling.answer.verdict import Written
from epaopt.scheduling.problem.problem import FINER_SLOT, Problem
from epaopt.scheduling.problem.rules import describe_run, runs_to_check, violations, without_excuses
from epaopt.scheduling.problem.size import is_continuous
from epaopt.search.budget import SearchSummary
from epaopt.service.limits import TOLERANCE

_LEAST_STEPS = 15
_MOST_EXCUSED = 20
_MOST_RETIRED = 8  # named for each link
_FAILURES = ("halted", "unbalanced", "tank_empty")
_LIKELIEST_HELP = {
    "end_level": "--end-level as-is",
    "reserve": "a lower --reserve",
    "max_starts": "a higher --max-starts",
    "min_pressure": "a lower --min-pressure",
    "source_volume": "other limits under [[sources]] in a study",
    "week_cost": "--horizon 7d",
}


def todays_failure(problem: Problem, faults: Sequence[Violation]) -> str:
    """A sentence on why today's operation is no answer."""
    if problem.today.replay().sound:
        return f"Today's operation breaks a limit that was given: {faults[0].message}."
    cause = next((fault for fault in faults if fault.limit in _FAILURES), faults[0])
    return f"The model fails as it stands: {cause.message}."


def is_too_short(problem: Problem, search: SearchSummary) -> bool:
    """Fewer plans were tried than there are ways to change one pump for one hour, or than a descent needs."""
    choices = _LEAST_STEPS if is_continuous(problem) else len(problem.pumps) * problem.horizon / HOUR
    return search.stopped_by not in ("converged", "proven") and search.evaluations < choices


def too_short_note(problem: Problem, search: SearchSummary) -> str:
    shorter = ", or --horizon 24h" if problem.horizon > DAY else ""
    return (
        f"The search was too short to mean anything: it made {search.evaluations:,} evaluations, for "
        f"{len(problem.pumps)} pumps over {problem.horizon / HOUR:g} h. Give it a longer --time-limit{shorter}."
    )


def why_no_plan(problem: Problem, nearest: Written | None, search: SearchSummary) -> str:
    """The reason for which today's operation is kept, and the option most likely to help."""
    if not problem.pumps:
        return "No pump can be scheduled; the notes say why."
    if nearest is None or is_too_short(problem, search):
        return too_short_note(problem, search)
    if not nearest.own_violations and not nearest.beats_today:
        prices = problem.objective_prices(problem.today.network.times.period_starts)
        if not np.ptp(prices, axis=0).any():
            return "The price is the same at all hours, so there is little to gain. Give the real one with --tariff."
        return (
            f"The best plan that keeps the limits is no cheaper. Most likely to help: {_more_freedom(problem, search)}."
        )
    if not nearest.violations:
        return (
            f"No plan was found that keeps clear of its limits. Most likely to help: {_more_freedom(problem, search)}."
        )
    broken = nearest.violations[0]
    ends_as_today = (problem.rules.end_level <= problem.today.replay().final_level + TOLERANCE).all()
    is_eased = broken.limit == "end_level" and (problem.has_default_end or ends_as_today)
    option = _more_freedom(problem, search) if is_eased else _LIKELIEST_HELP.get(broken.limit)
    option = option or _more_freedom(problem, search)
    return f"No plan was found that keeps the limits. In the nearest: {broken.message}. Most likely to help: {option}."


def _more_freedom(problem: Problem, search: SearchSummary) -> str:
    if search.stopped_by == "time_limit":
        return "a longer --time-limit, or fewer --pumps"
    if search.stopped_by == "max_evals":
        return "a higher --max-evals"
    if problem.triggers:
        return "--control time"
    return "--step 15min" if problem.slot > FINER_SLOT else "--control level"


def general_notes(problem: Problem, answer: Model) -> Iterator[str]:
    today = problem.unchanged.replay()
    yield from problem.warnings
    if not problem.priced:
        yield "Neither the model nor a tariff gives a price, so the schedule uses the fewest kWh."
    yield from step_notes(today.network, answer.network)
    yield from gui_notes(answer, problem.priced)
    if problem.start_cost or problem.source_prices.any():
        yield "EPANET's energy report leaves out the cost of starts and of water."
    if today.starved.any() or not today.completed:
        yield "The unchanged model halts or leaves demand unmet, so its cost is nothing to compare with."
    for engine, step in runs_to_check(problem.today, problem.rules) if today.sound else ():
        if not engine.replay(step).sound:
            where = describe_run(problem.today, engine, step)
            yield f"Today's operation halts, does not balance or leaves demand unmet{where}, and is not judged there."
    excused = violations(answer.replay(), without_excuses(problem.todays_rules, answer.replay()))
    yield from (f"{fault.message}; the unchanged model has this fault too." for fault in excused[:_MOST_EXCUSED])


def plan_notes(problem: Problem, plan: np.ndarray, is_refined: bool) -> Iterator[str]:
    """`is_refined` if the step between switch times is finer than the user would expect."""
    if is_refined and problem.slot == FINER_SLOT:
        yield "No hourly plan beats today's operation, so pumps switch on the quarter hour."
    elif is_refined:
        yield (
            "The time was too short to find an hourly plan for a model of this size, so pumps switch at multiples of "
            f"{problem.slot // 60} minutes. --step 1h keeps them on the hour."
        )
    for valve, row in zip(problem.valves, plan[len(problem.pumps) :], strict=True):
        edges = np.minimum(
            np.flatnonzero(np.diff(row > 0, prepend=False, append=False)) * problem.slot, problem.horizon
        )
        spans = [f"from {clock(first)} to {clock(end)}" for first, end in edges.reshape(-1, 2).tolist()]
        yield (
            f"Valve {valve.id} is open {clauses(spans, len(spans))} of the run."
            if spans
            else f"Valve {valve.id} stays closed."
        )
    if problem.stripped.network.times.rule_step != problem.today.network.times.rule_step:
        yield "The Rule Timestep is retired: the EPANET GUI drops it, and the trigger levels have to hold there."
    if problem.siting and not problem.repeats:
        yield "This plan does not repeat: it ends with the run. Only a plan for 24 h at daily prices goes by the clock."
    yield from (
        f"Link {f.link} is switched with pump {f.pump}, and follows it." for f in problem.followers if f.link != f.pump
    )
    for pump, top, speeds in zip(problem.pump_ids, problem.top, problem.speeds, strict=False):
        if top == 1 and speeds[1] != 1:
            yield f"Pump {pump} runs at a relative speed of {speeds[1]:g}, as today."
    for pump, name in dict.fromkeys((one.action.link, one.name) for one in problem.protections):
        yield f"Pump {pump} stays protected by {name}, which the plan keeps clear of."
    yield from (f"Retired for {link}: {clauses(names, _MOST_RETIRED)}." for link, names in _retired(problem).items())


def _retired(problem: Problem) -> dict[str, list[str]]:
    document, kept = problem.today.document, {one.action for one in problem.protections if one.whole}
    named = [(c.action, f"'{' '.join(c.action.record.tokens)}'") for c in read_controls(document)]
    named += [(action, f"rule {r.name}") for r in read_rules(document) for action in (*r.then, *r.otherwise)]
    retired: dict[str, list[str]] = defaultdict(list)
    for action, name in named:
        if action.link in problem.driven_links and action not in kept and name not in retired[action.link]:
            retired[action.link].append(name)
    for pump in (problem.today.network.pumps[at] for at in problem.pumps):
        if pump.speed_pattern:
            retired[pump.id].append(f"the speed pattern {pump.speed_pattern}")
    return retired
