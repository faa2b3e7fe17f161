"""A day's plan, left to run for a week: starting levels wash out, and a plan that drifts meets its guards."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import DAY
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.rules import Rules, RunLimits, describe_run, violations
from epaopt.service.audit import audit
from epaopt.service.limits import Limits
from epaopt.service.standard import standard_of

DAYS = 7
MOST_DRIFT = 0.15  # the share by which a day of the week may cost more than the planned day
# A full tank can make EPANET chatter. A week is given up once it takes this many more steps than today's day suggests.
_STEPS_PER_STEP = 6
_SPARE_STEPS = 1000
_LINK_STEPS = 3_000_000  # links times steps that EPANET solves in some seconds


@dataclass(frozen=True, eq=False)
class Week:
    """`today` is today's operation over the week. `demand_ratio` is its mean day's demand over its first day's."""

    today: Model
    rules: Rules
    demand_ratio: float

    def of(self, model: Model) -> Model:
        return model.lasting(DAYS * DAY, self.today.given_up_after)

    @property
    def must_complete(self) -> bool:
        return all(engine.replay().completed for engine in self.today.engines)


def week_long(today: Model) -> Model:
    day_steps = len(today.replay().time)
    affordable = _LINK_STEPS // len(today.network.link_ids)
    extra_steps = _SPARE_STEPS + min(DAYS * _STEPS_PER_STEP * day_steps, affordable)
    return today.lasting(DAYS * DAY, DAYS * day_steps + extra_steps)


def derive_week(day: Replay, today: Model, pumps: tuple[int, ...]) -> Week:
    """No tank is empty and no pump blocked for longer than under today's operation, and no customer is cut off.

    `day` is today's run of one day, and `today` its model over the week.
    """
    runs = [engine.replay() for engine in today.engines]
    network, nowhere = today.network, np.full(len(today.network.node_ids), np.inf)
    floors = -nowhere
    lowest = np.min([run.pressure.low for run in runs], axis=0)[network.customers]
    floors[network.customers[lowest > 0]] = 0.0
    any_speed = np.full(len(network.link_ids), np.inf)
    standard = standard_of(runs, np.zeros(len(nowhere), bool), excuse_starving=day.sound).only_tanks_and_pumps()
    any_level = np.full(len(network.tanks), -np.inf)
    limits = Limits(floors, nowhere, -any_speed, any_speed)
    rules = Rules(limits, standard, RunLimits(pumps, None, None, 0, 0), any_level, any_level)
    first_day, mean_day = audit(day).demanded.sum(), audit(runs[0]).demanded.sum() * DAY / max(runs[0].end, 1)
    return Week(today, rules, mean_day / first_day if first_day > 0 else 1.0)


def week_violations(week: Week, plan: Model) -> list[Violation]:
    """Those of the first version of EPANET that finds any. `plan` is the written file over the week."""
    passed_over = ("unbalanced",) if week.must_complete else ("unbalanced", "halted")
    for engine in plan.engines:
        when = f", when the plan is repeated for {DAYS} days{describe_run(plan, engine, None)}"
        found = (v for v in violations(engine.replay(), week.rules) if v.limit not in passed_over)
        if named := [replace(v, message=v.message + when) for v in found]:
            return named
    return []
