"""A written plan in EPANET: what it must keep to, and what to know before running it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.base.text import listed
from epaopt.base.units import DAY, clock
from epaopt.engine import sensors
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.inp.controls import controlled_links
from epaopt.report.layout import money
from epaopt.service.case import Case
from epaopt.service.constraint import LOWER, UPPER, Constraint, EndBound, Solved, StepBound, violations
from epaopt.service.cost import EnergyPrice
from epaopt.service.left_running import LEAST_DAYS, MORE_DEMAND, with_timers_repeated
from epaopt.service.standard import Yardstick, customer_standard, intake_standard, pump_standard, tank_standard
from epaopt.stations.cascade.flow_model import Cascade

_END_SLACK, _CLEARANCE = 0.002, 0.0002  # m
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
    return EnergyPrice(run.network, is_priced=True).cost(run, hours) * 2 / LEAST_DAYS


def lost_service(today: Replay, plan: Replay) -> Iterator[str]:
    """The flow model knows tanks and demands alone, so a plan may short a reservoir that is filled today."""
    if today.sound:
        yardstick = Yardstick([today])
        for fault in violations(plan, (*customer_standard(yardstick), intake_standard(yardstick))):
            if fault.limit in ("source_volume", "delivery"):
                yield f"The plan does not give today's service: {fault.message}."


def standbys_in_use(problem: Cascade, flows: np.ndarray) -> Iterator[str]:
    today, switched = problem.model, controlled_links(problem.model.document)
    is_on_duty = np.logical_or(today.replay().on.any(axis=0), [pump.id in switched for pump in today.network.pumps])
    for lift in problem.lifts:
        running, on_duty = np.count_nonzero(flows[:, lift.pumps], axis=1).max(), is_on_duty[lift.pumps].sum()
        if running > on_duty:
            names = listed([today.network.pumps[at].id for at in lift.pumps])
            yield f"Of {names}, the plan runs {running} at once, and today only {on_duty} are on duty."


def plan_constraints(problem: Cascade) -> Iterator[Constraint]:
    """Tanks keep off their limits, unless they start there."""
    tanks = problem.model.network.tanks
    yield Solved()
    lowest = [min(tank.minimum + _CLEARANCE, tank.initial - _END_SLACK) for tank in tanks]
    highest = [max(tank.maximum - _CLEARANCE, tank.initial + _END_SLACK) for tank in tanks]
    for side, levels in ((LOWER, lowest), (UPPER, highest)):
        yield StepBound(
            name="tank_level",
            quantity=sensors.LEVEL,
            side=side,
            bound=np.array(levels),
            sentence="Tank {element} reaches a limit at {time}, between two steps of the plan",
            remedy="Shorten --step to the pattern step",
        )
    yield EndBound(
        name="end_level",
        quantity=sensors.LEVEL,
        side=LOWER,
        bound=problem.end_level - _END_SLACK,
        sentence="Tank {element} ends {excess} under its starting level",
        remedy="Check the pumps' curves",
    )
