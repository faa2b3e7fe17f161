"""Rules that go by the time since the start, for a run that begins later and comes round after a period."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from epaopt.base.units import DAY
from epaopt.inp.controls import read_rules
from epaopt.inp.patch import ADDED, Patch
from epaopt.inp.premises import Clause, Premise, condition_lines, read_clauses
from epaopt.inp.times import clock_time, control_seconds, control_time

_NEVER = Premise("SYSTEM", None, "TIME", "<", ("0",))
_ALWAYS = _NEVER.negated()


def move_timed_rules(patch: Patch, shift: int, period: int, start_clock: int) -> None:
    """The run begins `shift` into its period. `start_clock` is that of the period's own beginning."""
    for rule in read_rules(patch.document):
        clauses = read_clauses(rule.premises)
        if any(premise.variable == "TIME" for clause in clauses for premise in clause):
            moved = [
                tuple(premise for part in parts for premise in part)
                for clause in clauses
                for parts in product(*(_moved(premise, shift, period, start_clock) for premise in clause))
            ]
            for record in rule.premises[:-1]:
                patch.retire(record)
            patch.retire(rule.premises[-1], *(line + ADDED for line in condition_lines(moved)))


def _moved(premise: Premise, shift: int, period: int, start_clock: int) -> list[Clause]:
    """Clauses that all hold when it does. A day that comes round goes by the clock, and so for ever."""
    if premise.variable != "TIME":
        return [(premise,)]
    if (time := control_seconds(premise.value)) >= period + (premise.relation[0] == "<"):
        return [(replace(premise, value=(control_time(time - shift),)),)]
    variable, first = ("CLOCKTIME", start_clock) if period == DAY else ("TIME", period - shift)
    spelt = clock_time if period == DAY else control_time

    def on(relation: str, value: int) -> Premise:
        return replace(premise, variable=variable, relation=relation, value=tuple(spelt(value).split()))

    if premise.relation in ("=", "<>"):
        return [(on(premise.relation, (first + time) % period),)]
    clauses: list[Clause] = []
    for (before, begin), (after, end) in _gaps(premise.relation, time, first, period):
        if begin < period and (end > 0 or after == ">") and (begin < end or (before == "<" and after == ">")):
            edges = [on(before, begin)] if begin > 0 or (begin, before) == (0, "<=") else []
            edges += [on(after, end)] if end < period else []
            clauses += [tuple(edges) or (_NEVER,)] if end >= 0 else []
    return clauses or [(_ALWAYS,)]


def _gaps(relation: str, time: int, first: int, period: int) -> Iterator[tuple[tuple[str, int], tuple[str, int]]]:
    """The spans in which it is false, in the period that begins at `first` and the one before.

    Each is given by what holds before it, and what holds after it.
    """
    for begin in (first - period, first):
        if relation[0] == ">":
            yield ("<", begin), (relation, begin + time)
        else:
            yield (relation, begin + time), (">=", begin + period)
