"""The state of a network at one moment of its run, solved as tightly as EPANET can."""

from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import clock
from epaopt.engine import codes, native
from epaopt.engine.model import Model
from epaopt.engine.project import Project
from epaopt.engine.replay import steps

_ACCURACIES = (1e-8, 1e-6, 1e-5)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """By node and by link, in SI and kW. `setting` is in the model's units; for a pump it is the speed."""

    head: np.ndarray
    flow: np.ndarray
    is_open: np.ndarray
    shut_by_tank: np.ndarray  # which is full or empty
    setting: np.ndarray
    power: np.ndarray
    balanced: bool


def steady_state(model: Model, time: int = 0) -> SteadyState:
    network = model.network
    with model.open() as project:
        for now, _ in steps(project, network):
            if now >= time:
                balanced = _tighten(project, network.accuracy)
                break
            project.set_time(codes.HYDSTEP, min(network.times.hydraulic_step, time - now))
        else:
            message = f"EPANET's run halts before {clock(time)}"
            raise bad_input(message, "See `epaopt check` for the cause, or start earlier", model.document.name)
        links = np.arange(len(network.link_ids))
        flow, status, state, setting, power = (
            project.link_values(links, code)
            for code in (codes.FLOW, codes.STATUS, codes.PUMP_STATE, codes.SETTING, codes.ENERGY)
        )
        head = project.node_values(np.arange(len(network.node_ids)), codes.HEAD) * network.units.factor("length")
    if not (np.isfinite(head).all() and np.isfinite(flow).all()):
        raise bad_input("EPANET finds no steady state", "See `epaopt check` for the cause", model.document.name)
    return SteadyState(
        head, flow * network.units.factor("flow"), status > 0, state == codes.TEMPCLOSED, setting, power, balanced
    )


def _tighten(project: Project, own: float) -> bool:
    project.call("setoption", codes.TRIALS, max(project.get("option", codes.TRIALS), 200.0))
    for accuracy in (*(accuracy for accuracy in _ACCURACIES if accuracy < own), own):
        project.call("setoption", codes.ACCURACY, float(accuracy))
        if native.solve_step(project.api, accuracy)[1]:
            return True
    return False
