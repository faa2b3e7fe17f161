"""The pumps of a station start a few minutes apart, for the sake of its power supply and of its main."""

import math
from collections import Counter
from collections.abc import Iterator

from epaopt.scheduling.problem.policy import Policy, Row, Timetable, Triggers
from epaopt.scheduling.problem.problem import Problem
from epaopt.service.constraint import of_form
from epaopt.service.switching import ShortestSpell

_INTERVAL = 120  # s
LATER, EARLIER, TOGETHER = 1, -1, 0  # the way in which starts move


def staggered(problem: Problem, policy: Policy, way: int = LATER) -> Policy:
    """Of the pumps that the clock calls together, the busiest today goes first."""
    assert problem.roles is not None
    called = Counter[tuple[int, int]]()
    for at in problem.roles.busiest_first[:: way or LATER]:
        row, station, delays = policy.rows[at], problem.stations[at], {}
        for time in _calls(problem, row):
            delays[time] = way * called[station, time] * _interval(problem, row)
            called[station, time] += 1
        if row and any(delays.values()):
            policy = policy.with_row(at, _delayed(problem, row, delays))
    return policy


def _calls(problem: Problem, row: Row) -> Iterator[int]:
    """The times at which a timetable starts its pump, or a trigger's start level rises."""
    if isinstance(row, Timetable):
        yield from (time for time in row.edges if row.at(time) and not row.at(time - 1) and (time or problem.repeats))
    elif isinstance(row, Triggers):
        yield from (time for time in row.edges if row.at(time).start > row.at(time - 1).start)


def _interval(problem: Problem, row: Row) -> int:
    """Triggers are rules, which EPANET only looks at once in each rule step."""
    rule_step = max(problem.today.network.times.default_rule_step, 1)
    return math.ceil(_INTERVAL / rule_step) * rule_step if isinstance(row, Triggers) else _INTERVAL


def _delayed(problem: Problem, row: Timetable | Triggers, delays: dict[int, int]) -> Row:
    """A run that would become too short ends later too. No edge passes another."""
    shortest = max((spell.least for spell in of_form(problem.own.constraints, ShortestSpell) if spell.on), default=0)
    begins = dict(zip(row.edges, row.edges, strict=True))
    spans = row.spans()
    for (earlier, until, _), (begin, end, _) in zip([spans[-1], *spans], spans, strict=False):
        if earlier - until < (delay := delays.get(begin, 0)) < end - begin:
            begins[begin] += delay
            if end - begin - delay < shortest <= end - begin:
                begins[end % row.period] += delay
    return row.moved(begins)
