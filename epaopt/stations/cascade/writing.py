"""A plan of flows, written as the speeds that give them in EPANET."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.units import DAY
from epaopt.engine.curves import speed_for
from epaopt.engine.model import Model
from epaopt.engine.network import Tank
from epaopt.inp.controls import CLOSED, OPEN, daily_line, level_line, release_pumps, timer_line
from epaopt.inp.patch import Patch
from epaopt.stations.cascade.flow_model import MARGIN, Cascade, Lift

_START, _STOP = 0.7 * MARGIN, 0.4 * MARGIN  # m from a tank's limit, so that a suction tank is filled before it is shut


def _control(problem: Cascade, pump: str, speed: float, time: int) -> str:
    if problem.is_daily:
        return daily_line(pump, speed, (problem.model.network.times.start_clock + time) % DAY)
    return timer_line(pump, speed, time)


def _guards(problem: Cascade, flows: np.ndarray) -> Iterator[str]:
    """Level controls for another demand than the plan's. Each holds until the next step, and the last to fire wins."""
    network, volumes = problem.model.network, flows.sum(axis=0)
    for lift in problem.lifts:
        for at in lift.pumps[volumes[lift.pumps] > 0]:
            for setting, tank, relation, level in _conditions(problem, lift, volumes[at] == volumes[lift.pumps].max()):
                if tank.initial > level if relation == "BELOW" else tank.initial < level:
                    shown = level / network.units.factor("length")
                    yield level_line("PUMP", network.pumps[at].id, setting, tank.id, relation, shown)


def _conditions(problem: Cascade, lift: Lift, is_lead: bool) -> Iterator[tuple[str, Tank, str, float]]:
    """The other pumps join the lead halfway down the reserve. All at once would fill the tank far beyond its plan."""
    tanks = problem.model.network.tanks
    if lift.source >= 0 and (problem.draw[:, lift.source] < 0).any():  # water comes in whether or not it is wanted
        yield OPEN, tanks[lift.source], "ABOVE", tanks[lift.source].maximum - _START
    if lift.target >= 0:
        tank, floor = tanks[lift.target], problem.floors[lift.target]
        yield OPEN, tank, "BELOW", (floor if is_lead else (floor + tank.minimum) / 2) + _START
        yield CLOSED, tank, "ABOVE", tank.maximum - _STOP
    if lift.source >= 0:
        yield CLOSED, tanks[lift.source], "BELOW", problem.floors[lift.source] + _STOP


def written(problem: Cascade, flows: np.ndarray) -> tuple[Model, np.ndarray]:
    """Speeds from the flow model and the planned levels, corrected until EPANET's volumes are the plan's."""
    network = problem.model.network
    patch = Patch(problem.model.document)
    release_pumps(patch, [pump.id for pump in network.pumps])
    bare, head = patch.apply(), np.zeros(flows.shape)
    for lift, rise in zip(problem.lifts, problem.rises(flows).T, strict=True):
        head[:, lift.pumps] = (lift.head_for(flows[:, lift.pumps].sum(axis=1)) + rise)[:, None]
    aim = flows.copy()
    for _ in range(25):
        speeds = np.column_stack(
            [speed_for(pump.head_curve, aim[:, at], head[:, at]) for at, pump in enumerate(network.pumps)]
        )
        speeds, patch = np.where(flows > 0, speeds.round(7), 0), Patch(bare)
        for pump, own in zip(network.pumps, speeds.T, strict=True):
            changes = np.flatnonzero((np.diff(own, prepend=-1) != 0) | (problem.is_daily and own.any()))
            patch.append("CONTROLS", *(_control(problem, pump.id, own[at], int(problem.edges[at])) for at in changes))
        model = problem.model.edited(patch.apply())
        replay = model.replay()
        pumped = np.cumsum(np.diff(replay.time, prepend=0)[:, None] * np.roll(replay.flow, 1, axis=0), axis=0)
        if not replay.completed:
            break
        error = (
            flows
            - np.diff([np.interp(problem.edges, replay.time, own) for own in pumped.T]).T / problem.seconds[:, None]
        )
        if np.abs(error).max() < 2e-6 * problem.most.max():
            break
        aim = np.maximum(aim + np.clip(error, -0.1 * flows, 0.1 * flows), 0)
        for lift in problem.lifts:  # the main loses more at the flow that is now aimed at
            moved = np.interp(
                [own[:, lift.pumps].sum(axis=1) for own in (aim, aim - np.clip(error, -0.1 * flows, 0.1 * flows))],
                lift.flow,
                lift.head,
            )
            head[:, lift.pumps] += (moved[0] - moved[1])[:, None]
    if problem.is_daily:
        patch = Patch(model.document)
        patch.append("CONTROLS", *_guards(problem, flows))
        model = model.edited(patch.apply())
    return model, speeds
