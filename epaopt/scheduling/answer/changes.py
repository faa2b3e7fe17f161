"""What got worse under a plan, though within its limits. The output's first lines say so."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.text import clauses
from epaopt.base.units import DAY
from epaopt.engine.recording import STARVED_PRESSURE
from epaopt.engine.replay import Replay
from epaopt.report.layout import money
from epaopt.scheduling.problem.limits.end_level import end_levels_of
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.written import COSTED, Written
from epaopt.service.audit import audit
from epaopt.service.constraint import TOLERANCE
from epaopt.service.engine_warnings import failing_valves
from epaopt.service.pump_audit import RANGE_IN_WORDS, moved_outside

_MUCH_LOWER_TANK = 0.2  # of its depth
_MUCH_PRESSURE = 5.0  # m; a fall by a fifth counts too, from 2 m on
_MUCH_PRESSURE_SHARE, _LEAST_PRESSURE_CHANGE = 0.2, 2.0
_MUCH_HIGHER_PRESSURE = 10.0  # m
_NOTABLE_DROP = 0.005  # m; less is not worth a sentence
_MUCH_LONGER = 0.05  # of the run
_MUCH_SHARE = 0.1  # of all supply
_MUCH_HIGHER_PEAK = 1.1  # times a source's greatest flow today
_HIGHER_DEMAND = 1.01  # times a meter's peak today


def service_changes(answer: Written) -> list[str]:
    """Over the long run, if there is one."""
    problem, plan = answer.problem, answer.run(COSTED)
    today = problem.todays_run
    changes = [*_new_monthly_peaks(problem, today, plan), *_ends_lower(problem, plan)]
    changes += [*_ends_lower_when_checked(answer), *_standby_pumps(today, plan)]
    if today.serves:
        changes += [*_supply_moved(today, plan), *_higher_peaks(today, plan)]
        changes += [*_tanks_lower(today, plan), *_pressures_moved(today, plan), *_valves_failing(today, plan)]
        if off := list(moved_outside(today, plan)):
            changes.append(f"A pump is moved outside {RANGE_IN_WORDS}: {clauses(off)}.")
    return changes


def _new_monthly_peaks(problem: Problem, today: Replay, plan: Replay) -> Iterator[str]:
    """A plan that is not left running bears only its own days' share of them, unless the peak so far is known."""
    for charge in () if problem.long_run else problem.charges:
        before, after = charge.peak(today), charge.peak(plan)
        is_shared_out = charge.month and charge.peak_so_far is None and charge.share(problem.horizon) < 1
        if is_shared_out and after > _HIGHER_DEMAND * before:
            rise = money(charge.tiers.total(after) - charge.tiers.total(before))
            yield (
                f"The plan's peak for '{charge.name}' is {after:,.1f} kW, against {before:,.1f} today. If that is new "
                f"this month, the month's bill rises by {rise}, of which the saving counts only this run's share. "
                "Give --peak-so-far to have it counted in full."
            )


def _ends_lower(problem: Problem, plan: Replay) -> Iterator[str]:
    show, tanks = plan.network.units.show, plan.network.tanks
    drops = np.array([tank.initial for tank in tanks]) - plan.final_level
    lower = [at for at in np.argsort(-drops, kind="stable") if drops[at] > _NOTABLE_DROP]
    if lower and problem.has_default_end:
        parts = [f"{tanks[at].id} by {show(drops[at], 'length')}" for at in lower]
        how_low = "no lower than today"
        if (under := (problem.end_levels - plan.final_level).max()) > TOLERANCE:
            how_low = f"at most {show(under, 'length')} lower than today, which other tanks make up for"
        yield (
            f"No plan was found that refills every tank. These end under their starting level, but {how_low}: "
            f"{clauses(parts, len(parts))}."
        )


def _ends_lower_when_checked(answer: Written) -> Iterator[str]:
    """Where a tank's tolerance is only needed at the finer hydraulic step."""
    problem, plan = answer.problem, answer.model.replay()
    if not (problem.fine and (end := end_levels_of(problem.fine)) and np.any(end.tolerance)):
        return
    if (problem.end_levels - plan.final_level).max() > TOLERANCE:
        return
    checks = problem.in_all_engines([problem.fine])
    under = np.max([end.levels - one.case.run(answer.model).final_level for one in checks], axis=0)
    if under.max() > problem.fine.case.tolerance + TOLERANCE:
        tank, by = plan.network.tanks[under.argmax()].id, plan.network.units.show(under.max(), "length")
        yield f"At the finer hydraulic step, tank {tank} ends {by} too low, which other tanks make up for."


def _standby_pumps(today: Replay, plan: Replay) -> Iterator[str]:
    hours, days = plan.hours @ plan.on, max(plan.end / DAY, 1)
    used = np.flatnonzero((hours > 0) & (today.hours @ today.on == 0))
    if len(used):
        parts = [f"{plan.network.pumps[at].id} for {hours[at] / days:.1f} h{' a day' * (days > 1)}" for at in used]
        yield (
            f"The plan runs standby pumps, which today's operation never runs: {clauses(parts, len(parts))}. "
            "Leave out of --pumps any that is not available."
        )


def _supply_moved(today: Replay, plan: Replay) -> Iterator[str]:
    network, before, after = plan.network, audit(today).shares, audit(plan).shares
    moves = np.abs(after - before)
    parts = [
        f"{network.node_ids[network.reservoirs[at]]} gives {after[at]:.0%}, against {before[at]:.0%} today"
        for at in np.argsort(-moves, kind="stable")
        if moves[at] > _MUCH_SHARE
    ]
    if parts:
        yield f"Supply moves between sources: {clauses(parts, len(parts))}. A study's [[sources]] can limit that."


def _higher_peaks(today: Replay, plan: Replay) -> Iterator[str]:
    network, before, after = plan.network, audit(today).peak_outflow, audit(plan).peak_outflow
    parts = [
        f"{network.node_ids[network.reservoirs[at]]} gives up to {network.units.show(after[at], 'flow')}, "
        f"against {network.units.show(before[at], 'flow')} today"
        for at in np.flatnonzero(after > _MUCH_HIGHER_PEAK * before + TOLERANCE)
    ]
    if parts:
        yield f"Sources are drawn on harder: {clauses(parts)}. max_flow under a study's [[sources]] limits that."


def _tanks_lower(today: Replay, plan: Replay) -> Iterator[str]:
    show, tanks = plan.network.units.show, plan.network.tanks
    before, after = today.level.min(axis=0), plan.level.min(axis=0)
    depth = np.array([max(tank.depth, TOLERANCE) for tank in tanks])
    drops = (before - after) / depth
    parts = [
        f"{tanks[at].id} falls to {show(after[at], 'length')} ({(after[at] - tanks[at].minimum) / depth[at]:.0%} of "
        f"its depth), against {show(before[at], 'length')} today"
        for at in np.argsort(-drops, kind="stable")
        if drops[at] > _MUCH_LOWER_TANK
    ]
    if parts:
        yield f"Tanks are taken much lower: {clauses(parts)}. --reserve keeps more in them."


def _valves_failing(today: Replay, plan: Replay) -> Iterator[str]:
    longer = plan.totals.failing_seconds - today.totals.failing_seconds > _MUCH_LONGER * plan.end
    yield from failing_valves(plan, np.flatnonzero(longer))


def _pressures_moved(today: Replay, plan: Replay) -> Iterator[str]:
    network = plan.network
    customers = network.customers[today.pressure.low[network.customers] > STARVED_PRESSURE]
    customers = customers[plan.pressure.low[customers] > STARVED_PRESSURE]
    low_before, high_before = today.pressure.low[customers], today.pressure.high[customers]
    low_after, high_after = plan.pressure.low[customers], plan.pressure.high[customers]
    much_lower = np.clip(_MUCH_PRESSURE_SHARE * low_before, _LEAST_PRESSURE_CHANGE, _MUCH_PRESSURE)
    for side, verb, before, after, excess, option in (
        ("lower", "falls", low_before, low_after, low_before - low_after - much_lower, "--min-pressure"),
        (
            "higher",
            "rises",
            high_before,
            high_after,
            high_after - high_before - _MUCH_HIGHER_PRESSURE,
            "--max-pressure",
        ),
    ):
        if count := int((excess > 0).sum()):
            at = int(excess.argmax())
            now, was = (network.units.show(values[at], "pressure") for values in (after, before))
            yield (
                f"Pressure is much {side} at {count} junction{'s' if count > 1 else ''}: at "
                f"{network.node_ids[customers[at]]} it {verb} to {now}, against {was} today. {option} limits that."
            )
