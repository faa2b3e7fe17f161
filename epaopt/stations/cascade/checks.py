"""A written plan in EPANET: what it must keep to, and what to know before running it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.text import listed
from epaopt.base.units import DAY, clock
from epaopt.economics.prices import step_prices
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.report.layout import money
from epaopt.service.case import Case
from epaopt.service.constraint import Solved, violations
from epaopt.service.left_running import LEAST_DAYS, MORE_DEMAND, with_timers_repeated
from epaopt.service.standard import Yardstick, customer_standard, intake_standard, pump_standard, tank_standard
from epaopt.stations.cascade.flow_model import Cascade

_END_SLACK = 0.002  # m
_SPARE_STEPS_PER_DAY = 3000  # after which a run that chatters is given up


def left_running(problem: Cascade, plan: Model) -> tuple[list[str], list[str]]:
    """First lines, and notes."""
    if not problem.is_daily:
        end = clock(problem.edges[-1])
        return [f"The plan replaces the pumps' controls, ends at {end}, and cannot be left running."], []
    today, days = problem.model, LEAST_DAYS * DAY
    case = Case(duration=days, most_steps=LEAST_DAYS * (len(today.replay().time) + _SPARE_STEPS_PER_DAY))
    models = today.controlled_by(with_timers_repeated(today, DAY, days)[0]), plan
    usual, run = (case.run(model) for model in models)
    yardstick = Yardstick([usual], strict=not usual.sound)
    if faults := violations(run, (Solved(), *tank_standard(yardstick), *pump_standard(yardstick))):
        return [f"The plan cannot be left running for {LEAST_DAYS} days: {faults[0].message}."], []
    note = f"The plan replaces the pumps' controls, repeats each day, and holds when left to run for {LEAST_DAYS} days."
    if usual.sound and _daily_cost(usual):
        note += f" A day then costs {money(_daily_cost(run))}, against {money(_daily_cost(usual))} today."
    busier = replace(case, demand=np.full(len(usual.network.times.period_starts), MORE_DEMAND))
    is_empty_today, is_empty = (busier.run(model).empty.any(axis=0) for model in models)
    tanks = [today.network.tanks[at].id for at in np.flatnonzero(is_empty & ~is_empty_today)]
    emptied = f"With {MORE_DEMAND - 1:.0%} more demand, the plan empties {listed(tanks)}, and today's controls do not."
    return [emptied] if tanks else [], [note]


def _daily_cost(run: Replay) -> float:
    """Of its second half."""
    hours = run.hours_between(run.end / 2, run.end)
    return float(hours @ (run.power * step_prices(run)).sum(axis=1)) * 2 / LEAST_DAYS


def lost_service(today: Replay, plan: Replay) -> Iterator[str]:
    """The flow model knows tanks and demands alone, so a plan may short a reservoir that is filled today."""
    if today.sound:
        yardstick = Yardstick([today])
        for fault in violations(plan, (*customer_standard(yardstick), intake_standard(yardstick))):
            if fault.limit in ("source_volume", "delivery"):
                yield f"The plan does not give today's service: {fault.message}."


def tank_violations(problem: Cascade, replay: Replay) -> list[Violation]:
    found, units = list(Solved().violations(replay)), replay.network.units
    for at, tank in enumerate(replay.network.tanks if replay.completed else ()):
        level = replay.level[:, at]
        at_limit = ((level <= tank.minimum + 1e-4) | (level >= tank.maximum - 1e-4)) & (
            np.abs(level - tank.initial) > _END_SLACK
        )
        if at_limit.any():
            time = int(replay.time[at_limit.argmax()])
            message = f"Tank {tank.id} reaches a limit at {clock(time)}, between two steps of the plan"
            found.append(
                Violation("tank_level", tank.id, time, 0.0, "m", message, "Shorten --step to the pattern step")
            )
        if (short := problem.end_level[at] - level[-1]) > _END_SLACK:
            message = f"Tank {tank.id} ends {units.show(short, 'length')} under its starting level"
            found.append(Violation("end_level", tank.id, replay.end, short, "m", message, "Check the pumps' curves"))
    return found
