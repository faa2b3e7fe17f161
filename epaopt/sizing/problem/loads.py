"""Load cases: the model's own run, and further draws on top of one of its moments."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Faults
from epaopt.base.units import clock, to_si
from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.engine.project import Project
from epaopt.engine.replay import Replay, record
from epaopt.service.limits import Limits
from epaopt.sizing.options import LoadCase


@dataclass(frozen=True)
class Draw:
    """A steady case: `flow` more at `node`, with the demands of `time` and the tanks as they start."""

    node: int
    flow: float
    residual: float
    time: int

    def limits(self, normal: Limits) -> Limits:
        """The residual pressure holds at the node, and wherever the normal floor is higher. Velocities are free."""
        floors = np.minimum(normal.min_pressure, self.residual)
        floors[self.node] = self.residual
        none = np.full(len(normal.max_velocity), np.inf)
        return Limits(floors, normal.max_pressure, -none, none)

    def describe(self, network: Network) -> str:
        when = f" at {clock(self.time)}" if network.times.duration else ""
        return f"{network.units.show(self.flow, 'flow')} drawn at {network.node_ids[self.node]}{when}"


def read_draws(network: Network, cases: list[LoadCase]) -> list[Draw]:
    names, faults, draws = network.node_names("junction", network.junctions), Faults(), []
    times = network.times.period_starts
    for case in cases:
        with faults.gather():
            node = names.one(case.node, "load_cases")
            flow = network.units.parse(case.flow, "flow", "load_cases.flow")
            residual = network.units.parse(case.residual_pressure, "pressure", "load_cases.residual_pressure")
            peak = times[network.total_demand(times).argmax()]
            time = peak if case.time is None else to_si(case.time, "time", "h", "load_cases.time")
            draws.append(Draw(node, flow, residual, int(np.clip(time, 0, 1e9))))
    faults.raise_any()
    return draws


def open_case(model: Model, draw: Draw | None) -> Project:
    project = model.open()
    if draw:
        project.add_demand(draw.node, draw.flow / model.network.units.factor("flow"))
        project.set_time(codes.PATTERNSTART, model.network.times.pattern_start + draw.time)
        project.set_time(codes.DURATION, 0)
    return project


def replay_case(model: Model, draw: Draw | None) -> Replay:
    if draw is None:
        return model.replay()
    with open_case(model, draw) as project:
        return record(project, replace(model.network, times=replace(model.network.times, duration=0)))
