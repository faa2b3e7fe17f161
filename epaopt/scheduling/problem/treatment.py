"""How today's pumping goes with the water's treatment: doses that are timed to it, and sources that are blended."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epaopt.base.units import DAY
from epaopt.engine import sensors
from epaopt.engine.replay import Replay
from epaopt.engine.zones import pressure_zones
from epaopt.scheduling.problem.problem import Problem
from epaopt.service.constraint import LOWER, UPPER, Constraint, Origin, StepBound
from epaopt.service.switching import Outage

_MATCHING = 0.95  # of a pump's hours: those that fall within a dosing's, or within another pump's


class Dosing(NamedTuple):
    """A dose at a node that goes by a pattern, and the pumps of its zone that only run while it lasts."""

    node: int
    pattern: str
    pumps: list[int]


def timed_dosings(today: Replay) -> Iterator[Dosing]:
    network = today.network
    if not (network.substance and network.substance.dosing):
        return
    zones, hours = pressure_zones(network), today.hours @ today.on
    for node, pattern in network.substance.dosing.items():
        is_dosed = network.multipliers(pattern, today.time) > 0
        is_near = (zones[network.ends[network.pump_links]] == zones[node]).any(axis=1)
        is_matching = is_near & (hours > 0) & ((today.hours * is_dosed) @ today.on >= _MATCHING * hours)
        if is_matching.any() and not is_dosed.all():
            yield Dosing(node, pattern, np.flatnonzero(is_matching).tolist())


def undosed_hours(problem: Problem) -> list[Outage]:
    """Of a standing policy's first day, or else of the horizon. There are none unless a residual has to be kept."""
    if not _binds(problem, LOWER):
        return []
    span, outages = DAY if problem.repeats else problem.horizon, []
    network = problem.today.network.lasting(span)
    starts = network.times.period_starts
    for dosing in timed_dosings(problem.todays_run):
        pumps = tuple(pump for pump in dosing.pumps if pump in problem.pumps)
        is_undosed = (network.multipliers(dosing.pattern, starts) <= 0) & (starts < span)
        edges = np.append(starts, span)[np.flatnonzero(np.diff(is_undosed, prepend=False, append=False))]
        for start, end in edges.reshape(-1, 2).tolist() if pumps else ():
            outages.append(Outage(origin=Origin.DEFAULT, pumps=pumps, start=start, end=end))
    return outages


def blending_rows(problem: Problem) -> list[list[int]]:
    """By pump's row: those of other stations that start and stop with it today, if a concentration has to be kept."""
    rows = range(len(problem.pumps))
    if not (_binds(problem, LOWER) or _binds(problem, UPPER)):
        return [[] for _ in rows]
    today = problem.todays_run
    on = today.on[:, list(problem.pumps)]
    together = (on.T * today.hours) @ on
    hours, stations = together.diagonal(), np.array(problem.stations)
    is_in_step = together > _MATCHING * np.maximum.outer(hours, hours)
    return [np.flatnonzero(is_in_step[row] & (stations != stations[row])).tolist() for row in rows]


def stand_ins(problem: Problem) -> list[Constraint]:
    """For the limits on a concentration, which the compiled solvers cannot see. They only shape a search's start."""
    pumps, each = problem.pumps, np.eye(len(problem.today.network.pumps))
    pairs = [(pumps[row], pumps[other]) for row, others in enumerate(blending_rows(problem)) for other in others]
    in_step = StepBound(
        name="blend",
        origin=Origin.DEFAULT,
        quantity=sensors.IS_RUNNING,
        side=UPPER,
        bound=np.zeros(len(pairs)),
        weights=np.array([each[one] - each[other] for one, other in pairs]),
        labels=tuple(problem.today.network.pumps[one].id for one, _ in pairs),
        sentence="Pump {element} runs without the one that it is blended with {episode}",
        remedy="Run them together",
    )
    return [*undosed_hours(problem), *[in_step] * in_step.binds]


def _binds(problem: Problem, side: int) -> bool:
    return any((bound.quantity, bound.side) == (sensors.CONCENTRATION, side) for bound in problem.water)
