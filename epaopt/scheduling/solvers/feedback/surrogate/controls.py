"""A policy, and the controls that it leaves alone, as actions for the mass balance."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from epaopt.inp.controls import CLOSED, Action, read_controls, read_rules
from epaopt.inp.premises import read_premise
from epaopt.scheduling.problem.guards import Guard
from epaopt.scheduling.problem.policy import Policy, Timetable, Triggers
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Terms
from epaopt.scheduling.solvers.feedback.surrogate.stepping import CLOCK, COLUMNS, CONTROL, KIND, RULE

_Premise = tuple[int, int, float]  # a tank, -1 for below or 1 for above, and a level
_Line = tuple[float, ...]
_ALWAYS: _Premise = (-1, 0, 0.0)
_KEPT_ROWS = 512


class Controls:
    """A switch whose controls today do not go by single tank levels alone follows the base's run."""

    def __init__(self, terms: Terms) -> None:
        self._problem, self._switch_at = terms.problem, {name: at for at, name in enumerate(terms.switch_ids)}
        self._todays: dict[int, list[_Line | None]] = {}
        for action, kind, premise in self._todays_actions():
            if (switch := self._switch_at.get(action.link)) is not None:
                line = premise and self._line(switch, action.setting not in (CLOSED, "0"), kind, first=premise)
                self._todays.setdefault(switch, []).append(line)
        self._of_row = lru_cache(_KEPT_ROWS)(self._row_lines)

    def of(self, policy: Policy) -> tuple[np.ndarray, np.ndarray]:
        """The actions, and by switch whether it follows the base."""
        parts, follows = [np.zeros((0, COLUMNS))], np.ones(len(self._switch_at), bool)
        guards = defaultdict[int, tuple[Guard, ...]](tuple)
        for guard in policy.guards:
            guards[guard.row] += (guard,)
        for at, row in enumerate(policy.rows):
            if row:
                parts.append(self._of_row(at, row, guards[at]))
                follows[self._switch_at[self._problem.row_ids[at]]] = False
        for switch, lines in self._todays.items():
            if follows[switch] and None not in lines:
                parts.append(np.array(lines))
                follows[switch] = False
        actions = np.vstack(parts)
        return actions[np.argsort(actions[:, KIND], kind="stable")], follows

    def _row_lines(self, at: int, row: Timetable | Triggers, guards: tuple[Guard, ...]) -> np.ndarray:
        switch, lines = self._switch_at[self._problem.row_ids[at]], []
        if isinstance(row, Triggers):
            tank = self._problem.served_tank(at)
            for begin, end, levels in row.spans():
                lines.append(self._line(switch, True, RULE, (begin, end), (tank, -1, levels.start)))
                lines.append(self._line(switch, False, RULE, (begin, end), (tank, 1, levels.stop)))
            return np.array(lines)
        for begin, end, entry in row.spans():
            lines.append(self._line(switch, entry > 0, CLOCK, (begin, end)))
            overriding = (guard for guard in guards if (guard.speed > 0) != (entry > 0))
            releases = [(g.tank, 1 if g.below else -1, g.release) for g in overriding if g.release is not None]
            lines += [self._line(switch, entry > 0, RULE, (begin, end), *releases[:2])] if releases else []
        lines += [
            self._line(switch, g.speed > 0, CONTROL, first=(g.tank, -1 if g.below else 1, g.level)) for g in guards
        ]
        return np.array(lines)

    def _line(
        self,
        switch: int,
        is_on: bool,
        kind: int,
        band: tuple[int, int] | None = None,
        first: _Premise = _ALWAYS,
        second: _Premise = _ALWAYS,
    ) -> _Line:
        begin, end = band or (0, self._problem.period)
        return (switch, is_on, kind, begin, end - begin, *first, *second)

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
