"""A policy, and the controls that it leaves alone, as actions for the mass balance."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from epaopt.inp.controls import CLOSED, Action, read_controls, read_rules
from epaopt.inp.premises import read_premise
from epaopt.scheduling.problem.guards import Guard, awaited
from epaopt.scheduling.problem.policy import Policy, Row, Timetable, Triggers
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Terms
from epaopt.scheduling.solvers.feedback.surrogate.stepping import CLOCK, COLUMNS, CONTROL, KIND, RULE, Actions

_Premise = tuple[int, int, float]  # a tank, -1 for below or 1 for above, and a level
_Line = tuple[float, ...]
_ALWAYS: _Premise = (-1, 0, 0.0)


class Controls:
    """A switch whose controls today do not go by single tank levels alone gets no actions.

    One policy differs little from the last, so only the rows that have changed are worked out anew.
    """

    def __init__(self, terms: Terms) -> None:
        self._problem, self._row_switches = terms.problem, terms.row_switches
        by_link = defaultdict[str, list[_Line | None]](list)
        for action, kind, premise in self._todays_actions():
            is_on = action.setting not in (CLOSED, "0")
            by_link[action.link].append(premise and self._line(is_on, kind, first=premise))
        known = ([] if None in by_link[link] else by_link[link] for link in terms.switch_ids)
        self._todays = [_in_order([line for line in lines if line]) for lines in known]
        self._by_switch, self._last = list(self._todays), Policy((None,) * len(self._row_switches))

    def of(self, policy: Policy) -> Actions:
        last, guards, changed = self._last, policy.all_guards, set[int]()
        if guards is not last.all_guards:
            is_alike = len(guards) == len(last.all_guards)
            moved = (one for one, old in zip(guards, last.all_guards, strict=False) if one is not old)
            changed = {guard.row for guard in moved} if is_alike else set(range(len(policy.rows)))
        for at, (row, old) in enumerate(zip(policy.rows, last.rows, strict=True)):
            if row is not old or at in changed:
                self._by_switch[self._row_switches[at]] = self._row_actions(at, row, guards)
        self._last = policy
        return Actions(np.concatenate(self._by_switch), np.array([0, *accumulate(map(len, self._by_switch))]))

    def _row_actions(self, at: int, row: Row, guards: Sequence[Guard]) -> np.ndarray:
        if isinstance(row, Triggers):
            return _in_order([*self._trigger_lines(row, self._problem.served_tank(at))])
        if isinstance(row, Timetable):
            return _in_order([*self._timetable_lines(row, [guard for guard in guards if guard.row == at])])
        return self._todays[self._row_switches[at]]

    def _trigger_lines(self, triggers: Triggers, tank: int) -> Iterator[_Line]:
        for begin, end, levels in triggers.spans():
            yield self._line(True, RULE, (begin, end), (tank, -1, levels.start))
            yield self._line(False, RULE, (begin, end), (tank, 1, levels.stop))

    def _timetable_lines(self, timetable: Timetable, guards: list[Guard]) -> Iterator[_Line]:
        for begin, end, entry in timetable.spans():
            yield self._line(entry > 0, CLOCK, (begin, end))
            if releases := _releases([guard for guard in guards if (guard.speed > 0) != (entry > 0)]):
                yield self._line(entry > 0, RULE, (begin, end), *releases[:2])
        for guard in guards:
            releases = _releases(awaited(guard, guards)) if self._problem.may_act else []
            premise = guard.tank, -1 if guard.below else 1, guard.level
            yield self._line(guard.speed > 0, RULE if releases else CONTROL, None, premise, *releases[:1])

    def _line(
        self,
        is_on: bool,
        kind: int,
        band: tuple[int, int] | None = None,
        first: _Premise = _ALWAYS,
        second: _Premise = _ALWAYS,
    ) -> _Line:
        begin, end = band or (0, self._problem.period)
        return (is_on, kind, begin, end - begin, *first, *second)

    def _todays_actions(self) -> Iterator[tuple[Action, int, _Premise | None]]:
        document, network = self._problem.base.document, self._problem.today.network
        tanks, unit = {tank.id: at for at, tank in enumerate(network.tanks)}, network.units.factor("length")
        for control in (control for control in read_controls(document) if control.enabled):
            side = -1 if control.kind == "BELOW" else 1
            yield (
                control.action,
                CONTROL,
                (tanks[control.node], side, control.value * unit) if control.node in tanks else None,
            )
        for rule in (rule for rule in read_rules(document) if rule.enabled):
            first, *others = map(read_premise, rule.premises)
            if first.node not in tanks or first.variable != "LEVEL" or first.relation in ("=", "<>") or others:
                yield from ((action, RULE, None) for action in (*rule.then, *rule.otherwise))
                continue
            side, level = -1 if first.relation.startswith("<") else 1, float(first.value[0]) * unit
            yield from ((action, RULE, (tanks[first.node], side, level)) for action in rule.then)
            yield from ((action, RULE, (tanks[first.node], -side, level)) for action in rule.otherwise)


def _releases(guards: Sequence[Guard]) -> list[_Premise]:
    return [(guard.tank, 1 if guard.below else -1, guard.release) for guard in guards if guard.release is not None]


def _in_order(lines: list[_Line]) -> np.ndarray:
    return np.array(sorted(lines, key=lambda line: line[KIND]), float).reshape(-1, COLUMNS)
