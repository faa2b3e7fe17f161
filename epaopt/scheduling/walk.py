"""The compiled heart of the annealer: a Metropolis walk over plans, judged by the table."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.compiled import by_reference, helper, inlined, kernel
from epaopt.engine.plans import COST, STARTS, TANKS, UNSOLVED, Rig
from epaopt.scheduling.moves import Switching, count_switching, mutate
from epaopt.scheduling.stepping import conclude, take_step
from epaopt.scheduling.table import NOW, STEPS, Table, add_entry
from epaopt.search.random import uniform

CURRENT, TRIAL, BEST = range(3)
SCORE, BEST_COST, THRESHOLD = range(3)


class Chain(NamedTuple):
    """A walk's state. Arrays "by pass" have a row for each run on the table that a plan must hold in."""

    plans: np.ndarray  # current, trial, and the cheapest that the table took for feasible
    trails: np.ndarray  # of the current and the trial plan, by pass
    outcomes: np.ndarray  # likewise
    offsets: np.ndarray  # by pass: what EPANET gave for a recent plan, less what the table gave
    weights: np.ndarray  # the price of each kind of violation
    broken: np.ndarray  # for each kind, the moves that the current plan has spent with it
    steps: np.ndarray  # by pass
    slacks: np.ndarray
    demands: np.ndarray  # in hundredths, by pass and pattern period
    start_cost: float
    scores: np.ndarray
    random: np.ndarray
    halt: np.ndarray


@helper
def _copy(source: np.ndarray, target: np.ndarray, first_row: int) -> None:
    for row in range(first_row, source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@helper
def _score(chain: Chain, which: int) -> float:
    """What one pass adds to the trial plan's score: its penalties, and for the first pass the cost."""
    total = 0.0 if which else chain.outcomes[TRIAL, 0, COST] + chain.offsets[0, COST]
    for kind in range(UNSOLVED, len(chain.weights)):
        total += chain.weights[kind] * max(0.0, chain.outcomes[TRIAL, which, kind] + chain.offsets[which, kind])
    return total


@helper
def _copy_state(trails: np.ndarray, which: int, plan: int, source: int, target: int) -> None:
    """Copy a state of `plan` to a mark of the trial plan."""
    for at in range(trails.shape[3]):
        trails[TRIAL, which, target, at] = trails[plan, which, source, at]


@helper
def _is_hopeless(chain: Chain, which: int, mark: int, room: float, past_changes: bool) -> bool:
    """Whether the trial plan, as far as `mark`, has already used up the `room` in its score."""
    trails, last = chain.trails, chain.trails.shape[2] - 1
    spent = 0.0
    for kind in range(UNSOLVED, TANKS):
        spent += chain.weights[kind] * max(0.0, trails[TRIAL, which, mark, kind] + chain.offsets[which, kind])
    if which == 0 and past_changes:  # from here on it costs about what the current plan does
        rest = trails[CURRENT, 0, last, COST] - trails[CURRENT, 0, mark, COST]
        same_time = trails[TRIAL, 0, mark, NOW] == trails[CURRENT, 0, mark, NOW]
        spent += (
            trails[TRIAL, 0, mark, COST] + chain.offsets[0, COST] + rest - 0.03 * abs(rest) if same_time else -math.inf
        )
    elif which == 0:
        spent += 0.7 * trails[CURRENT, 0, last, COST] if trails[CURRENT, 0, last, COST] > 0 else -math.inf
    return spent > room


@inlined
def _predict(rig: Rig, table: Table, chain: Chain, which: int, mark: int, last_change: int, room: float) -> bool:
    """Run the trial plan on the table, from the last state before `mark` on the current plan's trail.

    Gives False as soon as the plan is seen to be no use.
    """
    trails, plan = chain.trails, chain.plans[TRIAL]
    last = trails.shape[2] - 1  # holds the working state
    _copy_state(trails, which, CURRENT, mark, mark)
    _copy_state(trails, which, TRIAL, mark, last)
    state, step = trails[TRIAL, which, last], -1
    chatter = 1.5 * trails[CURRENT, which, last, STEPS] + 40 if room < math.inf else math.inf
    while step != 0 and state[STEPS] < rig.most_steps:
        if mark + 1 < last:
            _copy_state(trails, which, TRIAL, last, mark + 1)
        step = take_step(rig, table, plan, chain.steps[which], chain.slacks[which], chain.demands[which], state)
        if chain.halt[0] or state[STEPS] > chatter:
            return False
        if step < 0:
            add_entry(rig, table, int(state[NOW]))
        while mark + 1 < last and (mark + 1) * table.mark <= state[NOW]:
            mark += 1
            if _is_hopeless(chain, which, mark, room, trails[TRIAL, which, mark, NOW] >= last_change):
                return False
            if mark + 1 < last and (mark + 1) * table.mark <= state[NOW]:
                _copy_state(trails, which, TRIAL, mark, mark + 1)
    for later in range(mark + 1, last):  # left only by a run that was given up
        _copy_state(trails, which, TRIAL, last, later)
    conclude(rig, table, chain.slacks[which], state, chain.outcomes[TRIAL, which])
    return True


@helper
def _accept(chain: Chain, mark: int, score: float) -> None:
    _copy(chain.plans[TRIAL], chain.plans[CURRENT], 0)
    _copy(chain.outcomes[TRIAL], chain.outcomes[CURRENT], 0)
    for which in range(len(chain.steps)):
        _copy(chain.trails[TRIAL, which], chain.trails[CURRENT, which], mark)
    chain.scores[SCORE] = score
    cost = chain.outcomes[CURRENT, 0, COST] + chain.offsets[0, COST]
    if score <= cost and cost < chain.scores[BEST_COST]:
        chain.scores[BEST_COST] = cost
        _copy(chain.plans[TRIAL], chain.plans[BEST], 0)


@helper
def _changed_slots(chain: Chain) -> tuple[int, int]:
    """The first slot in which the trial plan differs, and the one after the last; (0, 0) if there is none."""
    first, end = chain.plans.shape[2], 0
    for row in range(chain.plans.shape[1]):
        for slot in range(chain.plans.shape[2]):
            if chain.plans[TRIAL, row, slot] != chain.plans[CURRENT, row, slot]:
                first, end = min(first, slot), max(end, slot + 1)
    return min(first, end), end


@helper
def _tally(chain: Chain, moves: int) -> None:
    for kind in range(UNSOLVED, len(chain.weights)):
        for which in range(len(chain.steps)):
            if chain.outcomes[CURRENT, which, kind] + chain.offsets[which, kind] > 0:
                chain.broken[kind] += moves
                break


@kernel
def walk(
    whole_rig: Rig,
    whole_table: Table,
    limits: Switching,
    whole_chain: Chain,
    temperature: float,
    moves: int,
    margin: float,
) -> int:
    """Start from the trial plan and try up to `moves` moves. Gives the number tried.

    With `margin` negative, moves are accepted on the table's word. Otherwise the walk stops at the
    first move that comes within `margin` of acceptance, and leaves it as the trial plan for EPANET.
    """
    rig, table, chain = by_reference(whole_rig), by_reference(whole_table), by_reference(whole_chain)
    tried, since, mark, end, threshold = 0, 0, 0, 0, math.inf
    fresh = True
    while fresh or (tried < moves and not chain.halt[0]):
        if not fresh:
            tried += 1
            _copy(chain.plans[CURRENT], chain.plans[TRIAL], 0)
            mutate(chain.plans[TRIAL], limits, chain.random)
        starts, over = count_switching(chain.plans[TRIAL], limits)
        if not fresh:
            first, end = _changed_slots(chain)
            if over or not end:
                continue
            mark, end = (0, rig.horizon) if limits.by_level else (first * rig.slot // table.mark, end)
            chain.scores[THRESHOLD] = -temperature * math.log(uniform(chain.random))
            threshold = chain.scores[SCORE] + chain.scores[THRESHOLD] + max(margin, 0.0)
        score = 0.0
        for which in range(len(chain.steps)):
            if not _predict(rig, table, chain, which, mark, end * rig.slot, threshold - score):
                score = math.inf
                break
            chain.outcomes[TRIAL, which, COST] += (starts + chain.outcomes[TRIAL, which, STARTS]) * chain.start_cost
            score += _score(chain, which)
            if score > threshold:  # spares most moves the slow, fine pass
                break
        if fresh or score <= threshold:
            if margin >= 0 and not fresh:
                return tried
            _tally(chain, tried - since)
            since, fresh = tried, False
            _accept(chain, mark, score)
    _tally(chain, tried - since)
    _copy(chain.plans[CURRENT], chain.plans[TRIAL], 0)
    return tried
