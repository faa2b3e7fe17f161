"""Timetables as the arrays that the compiled loops run."""

from collections.abc import Sequence

import numpy as np

from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.switching import switching_of, within_limits


def todays_plan(problem: Problem) -> np.ndarray:
    """Today's running times, rounded to whole slots so that each pump keeps its total; or else an earlier answer's."""
    replay, edges = problem.unchanged.replay(), problem.slot_edges
    series = [(replay.time, replay.on[:, pump]) for pump in problem.pumps]
    on = np.zeros(problem.shape, bool)
    for row, (time, is_on) in enumerate(
        [*series, *((v.times, v.is_open) for v in problem.valves)] if len(replay.time) else ()
    ):
        seconds = np.cumsum(np.diff(time, prepend=0) * np.roll(is_on, 1))
        on[row] = _whole_slots(np.interp(edges, time, seconds), problem)
    if problem.earlier:
        on[: len(series)] = [problem.earlier.is_on(pump, _middles(problem)) for pump in problem.pump_ids]
    return within_limits((on * problem.top[:, None]).astype(np.uint8), switching_of(problem))


def _whole_slots(seconds: np.ndarray, problem: Problem) -> np.ndarray:
    """Whether a pump runs in each slot, from its running time up to each edge. The sum stays within half a slot."""
    short_slots_part = seconds[1] * problem.phase / (problem.slot - problem.phase)
    return np.diff(np.floor((seconds[1:] + short_slots_part) / problem.slot + 0.5), prepend=0) > 0


def resampled(plan: np.ndarray, problem: Problem, slot: int, new_slot: int) -> np.ndarray:
    """With another slot."""
    edges, new = problem.with_slot(slot).slot_edges, problem.with_slot(new_slot)
    middles, rows = np.searchsorted(edges, _middles(new), "right") - 1, []
    for row in plan:
        seconds = np.interp(new.slot_edges, edges, np.append(0, np.cumsum((row > 0) * np.diff(edges))))
        rows.append(_whole_slots(seconds, new) * np.where(row[middles] > 0, row[middles], row.max()))
    return np.array(rows, np.uint8)


def _middles(problem: Problem) -> np.ndarray:
    return (problem.slot_edges[:-1] + problem.slot_edges[1:]) // 2


def plan_of(problem: Problem, policy: Policy) -> np.ndarray:
    """Of a policy that is all timetables: each as it stands in the middle of each slot."""
    assert policy.is_timed
    middles = _middles(problem).tolist()
    return np.array([[*map(row.at, middles)] for row in policy.rows if row], np.uint8)


def sound_plans(problem: Problem, points: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A checkpoint is a file, and may have been edited."""
    shaped = (point for point in points if point.shape == problem.shape)
    return [np.array(point, np.uint8) for point in shaped if ((point >= 0) & (point <= problem.top[:, None])).all()]
