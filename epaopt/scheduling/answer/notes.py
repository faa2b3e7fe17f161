"""What the user is told beside the figures: why there is no plan, and what was done to the file."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.text import clauses
from epaopt.base.units import DAY, HOUR, clock
from epaopt.economics.gui import gui_notes, step_notes
from epaopt.engine.model import Model
from epaopt.inp.controls import read_controls, read_rules
from epaopt.inp.trials import DEFAULT_TRIALS
from epaopt.scheduling.problem.long_run import FAILURES
from epaopt.scheduling.problem.policy import Policy, Timetable
from epaopt.scheduling.problem.problem import FINER_SLOT, Problem
from epaopt.scheduling.problem.size import is_continuous, is_slow
from epaopt.scheduling.problem.staggering import staggered
from epaopt.scheduling.simulate.verdict import for_today, holds_but_saves_nothing
from epaopt.scheduling.simulate.written import Written
from epaopt.scheduling.solvers.ladder import Attempt
from epaopt.scheduling.solvers.race import WORTH_SEARCHING
from epaopt.search.budget import SearchSummary
from epaopt.service.audit import audit
from epaopt.service.constraint import TOLERANCE, Solved, StepBound

_LEAST_STEPS, _LONG_RUNS_NEEDED = 15, 22  # the second is the time that a slow model's search takes, with its checks
_MOST_EXCUSED = 20
_MOST_RETIRED = 8  # named for each link
_LIKELIEST_HELP = {
    "end_level": "--end-level as-is",
    "reserve": "a lower --reserve",
    "max_starts": "a higher --max-starts",
    "min_pressure": "a lower --min-pressure",
    "max_age": "a higher --max-age",
    **dict.fromkeys(("min_quality", "max_quality"), "other limits under [[quality]] in a study"),
    "source_volume": "other limits under [[sources]] in a study",
}


def todays_failure(problem: Problem, faults: Sequence[Violation]) -> str:
    """A sentence on why today's operation is no answer."""
    if problem.today.replay().sound:
        return f"Today's operation breaks a limit that was given: {faults[0].message}."
    cause = next((fault for fault in faults if fault.limit in FAILURES), faults[0])
    return f"The model fails as it stands: {cause.message}."


def on_today(problem: Problem, faults: Sequence[Violation]) -> tuple[list[str], list[str]]:
    """What has to be said of today's operation before all else, and what among the notes."""
    if faults and not problem.today.replay().sound:
        return [todays_failure(problem, faults)], []
    failures = problem.long_run.failures if problem.long_run else []
    opening = [f"Today's operation fails in the long run: {failure.message}." for failure in failures[:1]]
    if not opening and not len(problem.today.network.customers) and not audit(problem.todays_run).taken_in.any():
        opening.append("No junction has a demand, so the model pumps nothing once its tanks are full.")
    return opening, [todays_failure(problem, faults)] if faults else []


def is_too_short(problem: Problem, search: SearchSummary) -> bool:
    """Fewer plans were tried than there are ways to change one pump for one hour, or than a descent needs."""
    choices = _LEAST_STEPS if is_continuous(problem.day or problem) else len(problem.pumps) * problem.period / HOUR
    return search.stopped_by not in ("converged", "proven") and search.evaluations < choices


def too_short_note(problem: Problem, search: SearchSummary) -> str:
    remedy = "Give it a longer --time-limit" + ", or --horizon 24h" * (problem.period > DAY)
    if problem.long_run and search.stopped_by == "time_limit" and is_slow(problem):
        seconds = problem.long_run.today.seconds
        minutes = math.ceil(max(_LONG_RUNS_NEEDED * seconds, 2 * search.search_seconds) / 60)
        remedy = f"One long run takes EPANET {seconds:.0f} s on this machine: give it --time-limit {minutes}min"
    return (
        f"The search was too short to mean anything: it made {search.evaluations:,} evaluations, for "
        f"{len(problem.pumps)} pumps over {problem.period / HOUR:g} h. {remedy}."
    )


def more_trials_note(problem: Problem) -> str:
    return (
        f"Trials in [OPTIONS] is raised from {problem.few_trials} to {DEFAULT_TRIALS}, EPANET's own default: some of "
        "the plan's switches take more to solve. The accuracy is the same."
    )


def why_no_plan(attempt: Attempt, search: SearchSummary) -> str:
    """The reason for which today's operation is kept, and the option most likely to help."""
    problem, nearest = attempt.problem, attempt.verdict.nearest
    if not problem.pumps:
        return "No pump can be scheduled; the notes say why."
    costed = problem.long_run.today if problem.long_run else problem.today
    is_flat = not np.ptp(problem.prices_at(costed.network.times.period_starts), axis=0).any()
    if is_flat and (attempt.is_pointless or (nearest and holds_but_saves_nothing(nearest))):
        return "The price is the same at all hours, so there is little to gain. Give the real one with --tariff."
    if attempt.is_pointless:
        return (
            f"By the estimate, under {WORTH_SEARCHING:.0%} of the bill can be saved within the limits. "
            "More would take more storage, spare pump capacity, or a lower --reserve."
        )
    if nearest is None or is_too_short(problem, search):
        return too_short_note(problem, search)
    if holds_but_saves_nothing(nearest):
        by = ", or by less than 1%" if problem.may_act else ""
        return (
            f"The best plan that keeps the limits is no cheaper{by}. "
            f"Most likely to help: {_more_freedom(problem, search)}."
        )
    if not nearest.violations:
        return (
            f"No plan was found that keeps clear of its limits. Most likely to help: {_more_freedom(problem, search)}."
        )
    broken = nearest.violations[0]
    ends_as_today = (problem.end_levels <= problem.today.replay().final_level + TOLERANCE).all()
    is_eased = broken.limit == "end_level" and (problem.has_default_end or ends_as_today)
    option = _more_freedom(problem, search) if is_eased else _LIKELIEST_HELP.get(broken.limit)
    option = option or _more_freedom(problem, search)
    return f"No plan was found that keeps the limits. In the nearest: {broken.message}. Most likely to help: {option}."


def _more_freedom(problem: Problem, search: SearchSummary) -> str:
    if search.stopped_by == "time_limit":
        return "a longer --time-limit, or fewer --pumps"
    if search.stopped_by == "max_evals":
        return "a higher --max-evals"
    if problem.decisions.control == "level":
        return "--control time"
    if problem.may_act:
        return "a lower --reserve, or a higher --max-starts"
    return "--step 15min" if problem.slot > FINER_SLOT else "--control level"


def general_notes(problem: Problem, answer: Model, policy: Policy | None) -> Iterator[str]:
    today = problem.unchanged.replay()
    yield from problem.warnings
    if not problem.priced:
        yield "Neither the model nor a tariff gives a price, so the schedule uses the fewest kWh."
    yield from step_notes(today.network, answer.network)
    yield from gui_notes(answer, problem.priced, _rules_act(problem, answer, policy))
    if problem.start_cost or problem.source_prices.any() or problem.bill.leaked_water or problem.bill.own:
        yield "EPANET's energy report leaves out the cost of starts and of water, and own costs."
    if not today.serves:
        yield "The unchanged model halts or leaves demand unmet, so its cost is nothing to compare with."
    for case in (one.case for one in problem.in_all_engines(problem.requirements)) if today.sound else ():
        if not case.run(problem.today).sound:
            where = case.description
            yield f"Today's operation halts, does not balance or leaves demand unmet{where}, and is not judged there."
    excused = (
        for_today(problem.strict[0]).only(lambda one: isinstance(one, StepBound | Solved)).violations(answer.replay())
    )
    yield from (f"{fault.message}; the unchanged model has this fault too." for fault in excused[:_MOST_EXCUSED])


def _rules_act(problem: Problem, answer: Model, policy: Policy | None) -> bool:
    """A timetable's rules only take over from a guard that has acted."""
    if policy is None or policy.has_triggers:
        return True
    return any(problem.forbidden(policy.guards, ()).violations(answer.replay()))


def plan_notes(problem: Problem, policy: Policy, answer: Model) -> Iterator[str]:
    rows = {link: row for link, row in zip(problem.row_ids, policy.rows, strict=True) if row}
    yield from _on_the_step(problem, policy)
    for valve in (valve for valve in problem.valves if isinstance(rows.get(valve.id), Timetable)):
        spans = [
            f"from {clock(begin)} to {clock(end)}" for begin, end, is_open in rows[valve.id].spans(False) if is_open
        ]
        yield f"Valve {valve.id} " + (f"is open {clauses(spans, len(spans))} of the run." if spans else "stays closed.")
    if answer.network.times.rule_step != problem.today.network.times.rule_step:
        yield "The Rule Timestep is retired: the EPANET GUI drops it, and the plan's rules have to hold there."
    if problem.is_guarded and not problem.repeats:
        yield "This plan does not repeat: it ends with the run."
    if kept := [pump for pump in problem.pump_ids if pump not in rows]:
        yield f"These pumps keep today's controls, which no plan was found to better: {', '.join(kept)}."
    for follower in problem.followers:
        if follower.link != follower.pump and follower.pump in rows:
            yield f"Link {follower.link} is switched with pump {follower.pump}, and follows it."
    for pump, top, speeds in zip(problem.pump_ids, problem.top, problem.speeds, strict=False):
        if pump in rows and top == 1 and speeds[1] != 1:
            yield f"Pump {pump} runs at a relative speed of {speeds[1]:g}, as today."
    for pump, name in dict.fromkeys((one.action.link, one.name) for one in problem.protections):
        if pump in rows:
            yield f"Pump {pump} stays protected by {name}, which the plan keeps clear of."
    for link, names in _retired(problem, problem.driven_links(rows)).items():
        yield f"Retired for {link}: {clauses(names, _MOST_RETIRED)}."


def on_staggering(answer: Written) -> Iterator[str]:
    problem = answer.problem
    if answer.as_written != answer.policy:
        yield "Where the clock calls several pumps of a station together, they start some minutes apart."
    elif problem.staggers and staggered(problem, answer.policy) != answer.policy:
        yield "Some pumps of a station start together: some minutes apart, they would break a limit."


def _on_the_step(problem: Problem, policy: Policy) -> Iterator[str]:
    """Where timetables switch off the hour, and the user has not asked for that."""
    step = math.gcd(HOUR, *(edge for row in policy.rows if isinstance(row, Timetable) for edge in row.edges))
    if problem.decisions.may_refine and step < HOUR:
        when = "on the quarter hour" if step % FINER_SLOT == 0 else f"at multiples of {step // 60} minutes"
        yield f"No hourly plan was found that does as well, so pumps switch {when}. --step 1h keeps them on the hour."


def _retired(problem: Problem, driven: set[str]) -> dict[str, list[str]]:
    document, kept = problem.base.document, {one.action for one in problem.protections if one.whole}
    todays = {control.action.record.tokens for control in read_controls(problem.today.document)}
    controls = (control.action for control in read_controls(document) if control.action.record.tokens in todays)
    named = [(action, f"'{' '.join(action.record.tokens)}'") for action in controls]
    named += [(action, f"rule {r.name}") for r in read_rules(document) for action in (*r.then, *r.otherwise)]
    retired: dict[str, list[str]] = defaultdict(list)
    for action, name in named:
        if action.link in driven and action not in kept and name not in retired[action.link]:
            retired[action.link].append(name)
    for pump in problem.today.network.pumps:
        if pump.id in driven and pump.speed_pattern:
            retired[pump.id].append(f"the speed pattern {pump.speed_pattern}")
    return retired
