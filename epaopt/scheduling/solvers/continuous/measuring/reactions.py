"""Where in a run the network acts by itself: a tank is full or empty, or its level sets off a control."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes
from epaopt.engine.reduced.network import ReducedNetwork
from epaopt.engine.reduced.newton import EMPTY, FULL, SHUT, Solutions
from epaopt.inp.controls import CLOSED, read_controls, read_rules
from epaopt.inp.premises import read_premise
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.solvers.continuous.measuring.margins import Margins

_AT_THRESHOLD = 0.02  # m, beside what the level moves in a rule step
LONGEST_DELAY = HOUR  # by which a step may make a control act later, or sooner


class SaturatedSpells(NamedTuple):
    """In each, a tank is at or near its limit on one `side` between two times of one `period` of a block.

    It is `held` there for so many seconds, or else comes within a `gap` of it. `step` is a typical one.
    """

    tank: np.ndarray
    side: np.ndarray
    period: np.ndarray
    step: np.ndarray
    block: np.ndarray
    start: np.ndarray
    end: np.ndarray
    held: np.ndarray
    gap: np.ndarray


class LevelControl(NamedTuple):
    """Sets a link when a tank passes a level, on its way up if `side` is 1. `shuts` is None where that is not plain."""

    link: int
    tank: int
    level: float
    side: int
    shuts: bool | None


class Crossing(NamedTuple):
    """At the beginning of `step`, a tank that rises by `rise` m/s sets off controls on some of the skeleton's links."""

    step: int
    tank: int
    rise: float
    links: list[int]


def saturated_spells(margins: Margins, held: np.ndarray, near: np.ndarray, edges: np.ndarray) -> SaturatedSpells:
    """`held` is by step and tank of the finest trace. A tank counts as near a limit within `near` metres.

    `edges` are the times between periods.
    """
    trace = margins.finest
    times = np.union1d(edges, trace.time[trace.time < edges[-1]])
    seconds, steps, firsts = np.diff(times), trace.steps_at(times[:-1]), np.searchsorted(times, edges)
    spells = []
    for at, tank in enumerate(margins.problem.stripped.network.tanks):
        level = np.interp(times, trace.time, trace.level[:, at])
        may_empty = trace.run.spec.tanks.floor[at] < tank.minimum
        for side, limit in ((FULL, tank.maximum), (EMPTY, tank.minimum)):
            gap = side * (limit - level)
            is_held = held[steps, at] == side
            is_nearing = ~is_held & (np.diff(gap) < 0)
            counts = is_held | (is_nearing & (gap[1:] < near[at]) & (side == FULL or may_empty))
            for period in np.flatnonzero(np.logical_or.reduceat(counts, firsts[:-1])).tolist():
                pieces = np.arange(firsts[period], firsts[period + 1])
                if len(own := pieces[is_held[pieces]]):
                    typical, seconds_held, least_gap = own[seconds[own].argmax()], seconds[own].sum(), 0.0
                else:
                    nearing = pieces[is_nearing[pieces]]
                    own = nearing[: gap[nearing + 1].argmin() + 1]
                    typical, seconds_held, least_gap = own[-1], 0.0, max(gap[own[-1] + 1], 0.0)
                spells.append(
                    (at, side, period, steps[typical], times[own[0]], times[own[-1] + 1], seconds_held, least_gap)
                )
    table = np.array(spells, float).reshape(-1, len(SaturatedSpells._fields) - 1).T
    positions, sides, periods, typical_steps = table[:4].astype(np.int64)
    start, end, seconds_held, gaps = table[4:]
    return SaturatedSpells(
        positions, sides, periods, typical_steps, margins.grid.block_from(start), start, end, seconds_held, gaps
    )


def level_controls(problem: Problem) -> list[LevelControl]:
    """Those on links that the plan does not drive."""
    network, document = problem.stripped.network, problem.stripped.document
    tanks, metres = {tank.id: at for at, tank in enumerate(network.tanks)}, network.units.factor("length")
    controls = []
    for control in read_controls(document):
        if control.enabled and control.node in tanks:
            link, setting = network.link_at[control.action.link], control.action.setting
            shuts = setting == CLOSED or (setting == "0" and network.link_kind[link] <= codes.PUMP)
            side = 1 if control.kind == "ABOVE" else -1
            controls.append(LevelControl(link, tanks[control.node], control.value * metres, side, shuts))
    for rule in (rule for rule in read_rules(document) if rule.enabled):
        for premise in map(read_premise, rule.premises):
            if premise.node in tanks and premise.variable == "LEVEL":
                level, links = float(premise.value[0]) * metres, {a.link for a in (*rule.then, *rule.otherwise)}
                controls += [
                    LevelControl(network.link_at[link], tanks[premise.node], level, 0, None) for link in sorted(links)
                ]
    return controls


def crossings(
    margins: Margins, controls: list[LevelControl], reduced: ReducedNetwork, solutions: Solutions
) -> list[Crossing]:
    trace, rule_step = margins.finest, margins.problem.stripped.network.times.rule_step
    found: dict[tuple[int, int], Crossing] = {}
    for control in controls:
        link, level = reduced.link_at[control.link], trace.level[:, control.tank]
        command = np.where(solutions.state[:, link] == SHUT, -np.inf, np.nan_to_num(solutions.setting[:, link]))
        for step in (np.flatnonzero(command[1:-1] != command[:-2]) + 1).tolist():
            rise = (level[step] - level[step - 1]) / max(trace.time[step] - trace.time[step - 1], 1)
            if rise and abs(level[step] - control.level) < _AT_THRESHOLD + abs(rise) * rule_step:
                found.setdefault((step, control.tank), Crossing(step, control.tank, rise, [])).links.append(link)
    return list(found.values())


def thresholds(
    margins: Margins, controls: list[LevelControl], reduced: ReducedNetwork, solutions: Solutions
) -> Iterator[tuple[int, np.ndarray]]:
    """For each side, by cell and tank: the level at which a control would act that does not in this run."""
    trace, ends = margins.finest, margins.grid.nodes[1:]
    for side, tightest in ((1, np.minimum), (-1, np.maximum)):
        levels = np.full(margins.lowest.shape, side * np.inf)
        for control in (control for control in controls if control.side == side):
            is_shut = solutions.state[:, reduced.link_at[control.link]] == SHUT
            acted = np.cumsum(is_shut == control.shuts)
            now, soon = trace.steps_at(ends), trace.steps_at(ends + LONGEST_DELAY)
            is_armed = (is_shut[now] != control.shuts) & (acted[soon] == acted[now])
            levels[is_armed, control.tank] = tightest(levels[is_armed, control.tank], control.level)
        yield side, levels
