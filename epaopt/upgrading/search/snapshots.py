"""The moments of a trial that decide its pipes, each solved once more for all its heads and flows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import DAY
from epaopt.engine import codes
from epaopt.engine.loads import solve_in_state
from epaopt.engine.network import Network
from epaopt.engine.onward import go_on
from epaopt.engine.project import Project
from epaopt.service.limits import Limits
from epaopt.sizing.evaluation.evaluator import Snapshot
from epaopt.upgrading.problem.service import CLEARANCE
from epaopt.upgrading.trials.cuts import Cuts
from epaopt.upgrading.trials.loads import limits_under, load_runs
from epaopt.upgrading.trials.trial import Trial

_TIGHT_MOMENTS, _FOR_A_DISTRICT = 8, 2  # of each case, in all or else for each district
_SAMPLES = 24  # of the run, evenly spread
_LOADS = 8
_LOW_TANKS, _LOW_SHARE = (
    3,
    0.05,
)  # how many get samples of their last fall, if they have only this of their depth to spare
_OF_A_FALL = (0.1, 0.35, 0.65, 0.9)  # the shares of its time, at which they do
NOT_OF_THE_RUN = -1


@dataclass(frozen=True, eq=False)
class Moment:
    """Speeds are limited if it is `in_service`. One of the run has its `step`, and as a sample stands for `seconds`."""

    snapshot: Snapshot
    in_service: bool
    seconds: float = 0.0
    step: int = NOT_OF_THE_RUN


def moments_of(trial: Trial, random: np.random.Generator) -> list[Moment]:
    moments = _of_the_run(trial, random)
    moments += _of_cuts(trial, trial.cuts) if trial.cuts else []
    return [*moments, *_of_loads(trial)]


def _read(project: Project, network: Network, time: int, limits: Limits) -> Snapshot:
    units, nodes, links = network.units, np.arange(len(network.node_ids)), np.arange(len(network.link_ids))
    low, high = (
        network.elevation + one / network.pressure_per_head for one in (limits.min_pressure, limits.max_pressure)
    )
    flow, head = project.link_values(links, codes.FLOW), project.node_values(nodes, codes.HEAD)
    is_open = project.link_values(links, codes.STATUS) > 0
    return Snapshot(0, 0, time, flow * units.factor("flow"), head * units.factor("length"), is_open, low, high)


def _tightest(trial: Trial, spare: np.ndarray, keys: np.ndarray) -> list[int]:
    """Nodes with least to spare, from each district and each with another of the `keys`."""
    districts = trial.problem.service.spread(trial.problem.districts, trial.run.model.network, -1)
    order = np.argsort(spare, kind="stable")
    order = order[np.isfinite(spare[order])]
    numbers, chosen = np.unique(districts[order]), dict[int, int]()
    for number in numbers:
        nodes = order[districts[order] == number]
        firsts = np.sort(np.unique(keys[nodes], return_index=True)[1])[
            : max(_TIGHT_MOMENTS // len(numbers), _FOR_A_DISTRICT)
        ]
        chosen |= {keys[node]: node for node in nodes[firsts].tolist()}
    return list(chosen.values())


def _with_true_lows(snapshots: list[Snapshot], spare: np.ndarray) -> None:
    """A node's worst moment may not be among them. The nearest to it then stands in, with a higher floor."""
    if snapshots:
        seen = np.array([one.head - one.low for one in snapshots])
        for node in np.flatnonzero(np.isfinite(spare) & np.isfinite(seen[0])).tolist():
            snapshots[seen[:, node].argmin()].low[node] += seen[:, node].min() - spare[node]


def _falls_of_low_tanks(trial: Trial) -> Iterator[np.ndarray]:
    """For each, times on the way down to its lowest level. Even samples of a long run would miss them."""
    replay, floors = trial.replay, trial.problem.service.lowest_levels
    depths = np.array([tank.depth or np.nan for tank in replay.network.tanks])
    spare = (replay.level.min(axis=0) - floors) / depths
    for tank in (tank for tank in np.argsort(spare)[:_LOW_TANKS] if spare[tank] < _LOW_SHARE):
        level = replay.level[:, tank]
        end = replay.time[level.argmin()]
        day_before = (replay.time <= end) & (replay.time > end - DAY)
        begin = replay.time[day_before][level[day_before].argmax()]
        yield begin + (end - begin) * np.array(_OF_A_FALL)


def _of_the_run(trial: Trial, random: np.random.Generator) -> list[Moment]:
    run, replay, network = trial.run, trial.replay, trial.run.model.network
    limits, pressure, velocity = trial.problem.service.normal_limits(network), replay.pressure, replay.velocity
    spare, interval = pressure.low - limits.min_pressure, replay.end / _SAMPLES
    sampled = np.searchsorted(replay.time, interval * (np.arange(_SAMPLES) + random.random(_SAMPLES)), "right") - 1
    seconds = interval * np.bincount(sampled, minlength=len(replay.time))
    fastest = np.argsort(limits.max_velocity - velocity.high)[: _TIGHT_MOMENTS * np.isfinite(limits.max_velocity).any()]
    times = (
        pressure.low_time[_tightest(trial, spare, pressure.low_time)],
        pressure.high_time[_tightest(trial, limits.max_pressure - pressure.high, pressure.high_time)],
        velocity.high_time[fastest],
    )
    tight = np.searchsorted(replay.time, np.concatenate([*times, *_falls_of_low_tanks(trial)]), "right") - 1
    steps, snapshots = np.union1d(sampled, tight.clip(0)).tolist(), []
    with run.model.open() as project:
        for step, state in zip(steps, run.states(replay.time[steps]), strict=True):
            go_on(project, network, run.switched, state[None], 0)
            snapshots.append(_read(project, network, int(replay.time[step]), limits))
    _with_true_lows(snapshots, spare)
    return [Moment(snapshot, True, seconds[step], step) for step, snapshot in zip(steps, snapshots, strict=True)]


def _of_cuts(trial: Trial, cuts: Cuts) -> list[Moment]:
    network, nodes, worst = cuts.model.network, np.arange(len(cuts.floors)), cuts.spare.argmin(axis=0)
    spare = np.where(np.isfinite(cuts.floors), cuts.spare[worst, nodes], np.inf)
    seconds, free = cuts.spells.low_time[worst, nodes] - cuts.starts[worst], np.full(len(nodes), np.inf)
    limits, snapshots = Limits(cuts.floors + CLEARANCE, free, free[:0], free[:0]), []
    with cuts.model.open() as project:
        for node in _tightest(trial, spare, worst * (cuts.seconds + 1) + seconds):
            go_on(project, network, cuts.elements, cuts.states[worst[node], None], max(int(seconds[node]), 0))
            snapshots.append(_read(project, network, int(cuts.starts[worst[node]]), limits))
    _with_true_lows(snapshots, spare)
    return [Moment(snapshot, False) for snapshot in snapshots]


def _of_loads(trial: Trial) -> Iterator[Moment]:
    problem, network = trial.problem, trial.run.model.network
    if tightest := sorted(trial.loads, key=lambda one: (not one.violations, one.spare))[:_LOADS]:
        with load_runs(problem, trial.run, [one.load for one in tightest], 1) as runs:
            for at, one in enumerate(tightest):
                solve_in_state(runs.spec, at, trial.run.states(np.array([one.time]))[0])
                snapshot = _read(runs.loaded, network, one.time, limits_under(problem, one.load, network))
                snapshot.low[~runs.spec.is_reached] = -np.inf
                yield Moment(snapshot, problem.loads[one.load][0].in_service)
