"""The compiled heart of the annealer: a Metropolis walk over plans, judged by the table."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, helper, inlined, kernel
from epaopt.engine.plans import COST, TANKS, UNSOLVED
from epaopt.engine.run_spec import RunSpec
from epaopt.scheduling.simulate.switching import Switching, count_switching
from epaopt.scheduling.solvers.annealing.moves import mutate
from epaopt.scheduling.solvers.annealing.stepping import conclude, take_step
from epaopt.scheduling.solvers.annealing.table import NOW, STEPS, Table, add_entry
from epaopt.search.random import uniform

CURRENT, TRIAL, BEST = range(3)
SCORE, BEST_COST, THRESHOLD = range(3)
# A trial plan is dropped early on these assumptions about it, against the current plan.
_MOST_SAVED_LATER = 0.03  # of the cost after its last change
_LEAST_COST_SHARE = 0.7
_CHATTER_FACTOR, _CHATTER_STEPS = 1.5, 40  # with more steps than this, a full tank makes it chatter


class WalkState(NamedTuple):
    """A walk's state. Arrays "by pass" have a row for each run on the table that a plan must hold in."""

    plans: np.ndarray  # current, trial, and the cheapest that the table took for feasible
    trajectories: np.ndarray  # of the current and the trial plan, by pass
    outcomes: np.ndarray  # likewise
    offsets: np.ndarray  # by pass: what EPANET gave for a recent plan, less what the table gave
    weights: np.ndarray  # the price of each kind of violation
    broken: np.ndarray  # for each kind, the moves that the current plan has spent with it
    steps: np.ndarray  # by pass
    tolerances: np.ndarray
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
def _score(walker: WalkState, which: int) -> float:
    """What one pass adds to the trial plan's score: its penalties, and for the first pass the cost."""
    total = 0.0 if which else walker.outcomes[TRIAL, 0, COST] + walker.offsets[0, COST]
    for kind in range(UNSOLVED, len(walker.weights)):
        total += walker.weights[kind] * max(0.0, walker.outcomes[TRIAL, which, kind] + walker.offsets[which, kind])
    return total


@helper
def _copy_state(trajectories: np.ndarray, which: int, plan: int, source: int, target: int) -> None:
    """Copy a state of `plan` to a mark of the trial plan."""
    for at in range(trajectories.shape[3]):
        trajectories[TRIAL, which, target, at] = trajectories[plan, which, source, at]


@helper
def _is_hopeless(walker: WalkState, which: int, mark: int, slack: float, past_changes: bool) -> bool:
    """Whether the trial plan, as far as `mark`, has already used up the `slack` in its score."""
    trajectories, last = walker.trajectories, walker.trajectories.shape[2] - 1
    spent = 0.0
    for kind in range(UNSOLVED, TANKS):
        spent += walker.weights[kind] * max(0.0, trajectories[TRIAL, which, mark, kind] + walker.offsets[which, kind])
    if which == 0 and past_changes:  # from here on it costs about what the current plan does
        rest = trajectories[CURRENT, 0, last, COST] - trajectories[CURRENT, 0, mark, COST]
        same_time = trajectories[TRIAL, 0, mark, NOW] == trajectories[CURRENT, 0, mark, NOW]
        so_far = trajectories[TRIAL, 0, mark, COST] + walker.offsets[0, COST]
        spent += so_far + rest - _MOST_SAVED_LATER * abs(rest) if same_time else -math.inf
    elif which == 0:
        spent += (
            _LEAST_COST_SHARE * trajectories[CURRENT, 0, last, COST]
            if trajectories[CURRENT, 0, last, COST] > 0
            else -math.inf
        )
    return spent > slack


@inlined
def _predict(
    spec: RunSpec, table: Table, walker: WalkState, which: int, mark: int, last_change: int, slack: float
) -> bool:
    """Run the trial plan on the table, from the last state before `mark` on the current plan's trajectory.

    Gives False as soon as the plan is seen to be no use.
    """
    trajectories, plan = walker.trajectories, walker.plans[TRIAL]
    last = trajectories.shape[2] - 1  # holds the working state
    _copy_state(trajectories, which, CURRENT, mark, mark)
    _copy_state(trajectories, which, TRIAL, mark, last)
    state, step = trajectories[TRIAL, which, last], -1
    chatter = (
        _CHATTER_FACTOR * trajectories[CURRENT, which, last, STEPS] + _CHATTER_STEPS if slack < math.inf else math.inf
    )
    while step != 0 and state[STEPS] < spec.timing.most_steps:
        if mark + 1 < last:
            _copy_state(trajectories, which, TRIAL, last, mark + 1)
        step = take_step(spec, table, plan, walker.steps[which], walker.tolerances[which], walker.demands[which], state)
        if walker.halt[0] or state[STEPS] > chatter:
            return False
        if step < 0:
            add_entry(spec, table, int(state[NOW]))
        while mark + 1 < last and (mark + 1) * table.mark <= state[NOW]:
            mark += 1
            if _is_hopeless(walker, which, mark, slack, trajectories[TRIAL, which, mark, NOW] >= last_change):
                return False
            if mark + 1 < last and (mark + 1) * table.mark <= state[NOW]:
                _copy_state(trajectories, which, TRIAL, mark, mark + 1)
    for later in range(mark + 1, last):  # left only by a run that was given up
        _copy_state(trajectories, which, TRIAL, last, later)
    conclude(spec, table, walker.tolerances[which], state, walker.outcomes[TRIAL, which])
    return True


@helper
def _accept(walker: WalkState, mark: int, score: float) -> None:
    _copy(walker.plans[TRIAL], walker.plans[CURRENT], 0)
    _copy(walker.outcomes[TRIAL], walker.outcomes[CURRENT], 0)
    for which in range(len(walker.steps)):
        _copy(walker.trajectories[TRIAL, which], walker.trajectories[CURRENT, which], mark)
    walker.scores[SCORE] = score
    cost = walker.outcomes[CURRENT, 0, COST] + walker.offsets[0, COST]
    if score <= cost and cost < walker.scores[BEST_COST]:
        walker.scores[BEST_COST] = cost
        _copy(walker.plans[TRIAL], walker.plans[BEST], 0)


@helper
def _changed_slots(walker: WalkState) -> tuple[int, int]:
    """The first slot in which the trial plan differs, and the one after the last; (0, 0) if there is none."""
    first, end = walker.plans.shape[2], 0
    for row in range(walker.plans.shape[1]):
        for slot in range(walker.plans.shape[2]):
            if walker.plans[TRIAL, row, slot] != walker.plans[CURRENT, row, slot]:
                first, end = min(first, slot), max(end, slot + 1)
    return min(first, end), end


@helper
def _tally(walker: WalkState, moves: int) -> None:
    for kind in range(UNSOLVED, len(walker.weights)):
        for which in range(len(walker.steps)):
            if walker.outcomes[CURRENT, which, kind] + walker.offsets[which, kind] > 0:
                walker.broken[kind] += moves
                break


@kernel
def walk(
    whole_spec: RunSpec,
    whole_table: Table,
    limits: Switching,
    whole_walker: WalkState,
    temperature: float,
    moves: int,
    margin: float,
) -> int:
    """Start from the trial plan and try up to `moves` moves. Gives the number tried.

    With `margin` negative, moves are accepted on the table's word. Otherwise the walk stops at the
    first move that comes within `margin` of acceptance, and leaves it as the trial plan for EPANET.
    """
    spec, table, walker = by_reference(whole_spec), by_reference(whole_table), by_reference(whole_walker)
    tried, since, mark, end, threshold = 0, 0, 0, 0, math.inf
    fresh = True
    while fresh or (tried < moves and not walker.halt[0]):
        if not fresh:
            tried += 1
            _copy(walker.plans[CURRENT], walker.plans[TRIAL], 0)
            mutate(walker.plans[TRIAL], limits, walker.random)
        starts, over = count_switching(walker.plans[TRIAL], limits)
        if not fresh:
            first, end = _changed_slots(walker)
            if over or not end:
                continue
            mark = max(first * spec.timing.slot - spec.timing.phase, 0) // table.mark
            walker.scores[THRESHOLD] = -temperature * math.log(uniform(walker.random))
            threshold = walker.scores[SCORE] + walker.scores[THRESHOLD] + max(margin, 0.0)
        score = 0.0
        for which in range(len(walker.steps)):
            if not _predict(spec, table, walker, which, mark, end * spec.timing.slot, threshold - score):
                score = math.inf
                break
            walker.outcomes[TRIAL, which, COST] += starts * walker.start_cost
            score += _score(walker, which)
            if score > threshold:  # spares most moves the slow, fine pass
                break
        if fresh or score <= threshold:
            if margin >= 0 and not fresh:
                return tried
            _tally(walker, tried - since)
            since, fresh = tried, False
            _accept(walker, mark, score)
    _tally(walker, tried - since)
    _copy(walker.plans[CURRENT], walker.plans[TRIAL], 0)
    return tried
