"""The limits on switching, counted on a plan or put into a program. A plan is a ring: its end joins its beginning."""

from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import kernel
from epaopt.base.units import DAY
from epaopt.scheduling.problem.problem import Problem
from epaopt.search.linear import Program
from epaopt.service.constraint import of_form
from epaopt.service.switching import Outage, ShortestSpell, StartLimit, SwitchingRule, SwitchLimit

UNLIMITED = 2**40


class Switching(NamedTuple):
    """Limits on switching, with times in seconds."""

    slot: int
    phase: int
    horizon: int
    max_starts: int
    max_switches: int
    min_on: int
    min_off: int
    top: np.ndarray  # each pump's highest entry
    barred: np.ndarray  # rows of a pump's row, and the first slot of an outage and the one after it
    # Rows of a pump's row, its state now, the slots that it stays so, its starts left, and midnight's slot
    present: np.ndarray


def switching_of(problem: Problem) -> Switching:
    """Where pumps may start more or less often, all are held to the least."""
    rules, row_of = of_form(problem.own.constraints, SwitchingRule), problem.pumps.index
    starts = min([UNLIMITED, *(int(most) for rule in of_form(rules, StartLimit) for most in rule.most)])
    switches = min([UNLIMITED, *(rule.most for rule in of_form(rules, SwitchLimit))])
    spells = of_form(rules, ShortestSpell)
    min_on, min_off = (max([0, *(min(s.least, problem.horizon) for s in spells if s.on == on)]) for on in (True, False))

    def slots(seconds: int) -> int:
        return min(int(np.searchsorted(problem.slot_edges, seconds)), problem.slots)

    barred = [
        (row_of(pump), (outage.start + problem.phase) // problem.slot, slots(outage.end))
        for outage in of_form(rules, Outage)
        for pump in outage.pumps
    ]
    present = []
    for now in dict.fromkeys(now for rule in rules for now in rule.now):
        held = max((spell.held(now) for spell in spells), default=0)
        present.append(
            (row_of(now.pump), now.is_on, slots(held), max(starts - now.starts_made, 0), slots(now.day_left))
        )
    return Switching(
        problem.slot, problem.phase, problem.horizon, starts, switches, min_on, min_off, problem.top,
        np.array(barred, np.int64).reshape(-1, 3), np.array(present, np.int64).reshape(-1, 5),
    )  # fmt: skip


def starts_of(plan: np.ndarray) -> np.ndarray:
    """By row and slot: whether the pump starts there."""
    return (plan > 0) & (np.roll(plan, 1, axis=-1) == 0)


def alone(limits: Switching) -> Switching:
    """Those that one pump's row can be held to by itself."""
    return limits._replace(max_switches=UNLIMITED, barred=limits.barred[:0], present=limits.present[:0])


@kernel
def count_switching(plan: np.ndarray, limits: Switching) -> tuple[int, int]:
    """The number of starts, and by how many changes the plan is over its limits."""
    total, switches, over = 0, 0, 0
    for outage in range(len(limits.barred)):
        for slot in range(limits.barred[outage, 1], limits.barred[outage, 2]):
            over += 1 if plan[limits.barred[outage, 0], slot] else 0
    for at in range(len(limits.present)):
        row, was_on, left = limits.present[at, 0], limits.present[at, 1] > 0, limits.present[at, 3]
        for slot in range(max(limits.present[at, 2], limits.present[at, 4])):
            is_on = plan[row, slot] > 0
            over += 1 if slot < limits.present[at, 2] and is_on != (limits.present[at, 1] > 0) else 0
            left -= 1 if is_on and not was_on and slot < limits.present[at, 4] else 0
            was_on = is_on
        over += max(-left, 0)
    for row in range(len(plan)):
        was_on = plan[row, plan.shape[1] - 1] > 0
        day, starts, first, last = 0, 0, -1, -1
        for slot in range(plan.shape[1]):
            if (plan[row, slot] > 0) == was_on:
                continue
            time = max(slot * limits.slot - limits.phase, 0)
            if last >= 0 and time - last < (limits.min_on if was_on else limits.min_off):
                over += 1
            first, last, was_on = first if first >= 0 else time, time, not was_on
            switches += 1 if slot else 0
            if was_on:
                starts = starts + 1 if time // DAY == day else 1
                day, total = time // DAY, total + 1
                over += 1 if starts > limits.max_starts else 0
        if last >= 0 and limits.horizon - last + first < (limits.min_on if was_on else limits.min_off):
            over += 1
    return total, over + max(0, switches - limits.max_switches)


def within_limits(plan: np.ndarray, limits: Switching) -> np.ndarray:
    """A plan near this one that keeps the limits, where a simple mending finds one."""
    plan = _merged(plan, limits._replace(present=limits.present[:0]))
    for row, was_on, held, left, midnight in limits.present:
        plan[row, :held] = was_on * limits.top[row]
        on = plan[row, :midnight] > 0
        for slot in np.flatnonzero(on & ~np.append(was_on > 0, on[:-1]))[left : left + 1]:
            plan[row, slot:midnight] = 0
    return _merged(plan, limits._replace(present=limits.present[:0])) if len(limits.present) else plan


def _merged(plan: np.ndarray, limits: Switching) -> np.ndarray:
    """The plan with its shortest runs and rests merged into their neighbours until it keeps the limits."""
    plan, free = plan.copy(), np.ones(plan.shape, np.uint8)
    for row, first, end in limits.barred:
        free[row, first:end] = 0
    plan, limits = plan * free, limits._replace(barred=limits.barred[:0])
    while count_switching(plan, limits)[1]:
        rows = [row for row in range(len(plan)) if count_switching(plan[row : row + 1], alone(limits))[1]]
        spells = []
        for row in rows[:1] or range(len(plan)):
            edges = np.flatnonzero((plan[row] > 0) != np.roll(plan[row] > 0, 1))
            lengths = (np.roll(edges, -1) - edges) % plan.shape[1]
            spells += [(length, row, edge) for edge, length in zip(edges, lengths, strict=True)]
        length, row, edge = min(spells)
        spell = np.arange(edge, edge + length) % plan.shape[1]
        if free[row, spell].all():
            plan[row, spell] = plan[row, edge - 1]
        else:  # a rest that an outage forces takes over the run after it
            after = np.roll(np.arange(plan.shape[1]), -(edge + length))
            plan[row, after[: np.argmin(plan[row, after] > 0)]] = 0
    return plan


def limit_switching(program: Program, problem: Problem, on: np.ndarray) -> None:
    runs = switching_of(problem)
    starts, stops = (program.columns(np.full(on.shape, cost), 0, 1) for cost in (problem.start_cost, 0))
    change = program.rows(np.zeros(on.shape), 0)
    for columns, sign in ((on, 1), (np.roll(on, 1, axis=1), -1), (starts, -1), (stops, 1)):
        program.put(change, columns, sign)
    for row, first, end in runs.barred:
        program.put(program.rows(0, 0), on[row, first:end], 1)
    for row, was_on, held, left, midnight in runs.present:
        program.put(program.rows(np.full(held, was_on), was_on), on[row, :held], 1)
        so_far = program.rows(0, left)
        program.put(so_far, starts[row, 1:midnight], 1)
        program.put(so_far, on[row, 0], 1 - was_on)
    if runs.max_starts < UNLIMITED:
        day = problem.slot_edges[:-1] // DAY
        program.put(program.rows(np.zeros((len(on), day[-1] + 1)), runs.max_starts)[:, day], starts, 1)
    if runs.max_switches < UNLIMITED:
        program.put(program.rows(0, runs.max_switches), np.stack([starts[:, 1:], stops[:, 1:]]), 1)
    for switches, least, sign in ((starts, runs.min_on, -1), (stops, runs.min_off, 1)):
        if least > problem.slot:  # a switch within the last so many slots still binds
            rows = program.rows(np.full(on.shape, -np.inf), max(sign, 0))
            program.put(rows, on, sign)
            for back in range(min(-(-least // problem.slot), problem.slots)):
                program.put(rows, np.roll(switches, back, axis=1), 1)
