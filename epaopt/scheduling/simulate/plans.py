"""Timetables as the arrays that the compiled loops run."""

from collections.abc import Sequence

import numpy as np

from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.switching import switching_of, within_limits


def todays_plan(problem: Problem) -> np.ndarray:
    """Today's running times, rounded to whole slots so that each pump keeps its total; or else an earlier answer's."""
    replay = problem.unchanged.replay()
    edges = np.minimum(np.arange(problem.slots + 1) * problem.slot, problem.horizon)
    series = [(replay.time, replay.on[:, pump]) for pump in problem.pumps]
    on = np.zeros(problem.shape, bool)
    for row, (time, is_on) in enumerate(
        [*series, *((v.times, v.is_open) for v in problem.valves)] if len(replay.time) else ()
    ):
        seconds = np.cumsum(np.diff(time, prepend=0) * np.roll(is_on, 1))
        on[row] = np.diff(np.floor(np.interp(edges, time, seconds) / problem.slot + 0.5)) > 0
    if problem.earlier:
        on[: len(series)] = [problem.earlier.is_on(pump, edges[:-1] + problem.slot // 2) for pump in problem.pump_ids]
    return within_limits((on * problem.top[:, None]).astype(np.uint8), switching_of(problem))


def plan_of(problem: Problem, policy: Policy) -> np.ndarray:
    """Of a policy that is all timetables: each as it stands in the middle of each slot."""
    assert policy.is_timed
    middles = np.minimum(np.arange(problem.slots) * problem.slot + problem.slot // 2, problem.horizon - 1).tolist()
    return np.array([[*map(row.at, middles)] for row in policy.rows if row], np.uint8)


def sound_plans(problem: Problem, points: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A checkpoint is a file, and may have been edited."""
    shaped = (point for point in points if point.shape == problem.shape)
    return [np.array(point, np.uint8) for point in shaped if ((point >= 0) & (point <= problem.top[:, None])).all()]
