"""A written plan in EPANET: what it must keep to, and what to know before running it."""

from collections.abc import Iterator

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.replay import Replay
from epaopt.service.constraint import LOWER, UPPER, Constraint, EndBound, Solved, StepBound, violations
from epaopt.service.standard import Yardstick, customer_standard, intake_standard
from epaopt.stations.cascade.flow_model import Cascade

_END_SLACK, _CLEARANCE = 0.002, 0.0002  # m


def lost_service(today: Replay, plan: Replay) -> Iterator[str]:
    """The flow model knows tanks and demands alone, so a plan may short a reservoir that is filled today."""
    if today.sound:
        yardstick = Yardstick([today])
        for fault in violations(plan, (*customer_standard(yardstick), intake_standard(yardstick))):
            if fault.limit in ("source_volume", "delivery"):
                yield f"The plan does not give today's service: {fault.message}."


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
