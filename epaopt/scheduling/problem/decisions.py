"""What a plan may decide, from the options."""

import math

import numpy as np

from epaopt.base.errors import Fault, Faults, bad_input
from epaopt.engine.model import Model
from epaopt.inp.controls import CLOSED, OPEN, read_controls
from epaopt.inp.mending import SHORTEST_STEP_FOR_RULES
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits.switching import read_outages
from epaopt.scheduling.problem.protections import find_protections, unplannable
from epaopt.scheduling.problem.reach import NO_TANK, Reach

_SPEED_STEP = 0.025


def asks_for_a_timetable(model: Model, options: ScheduleOptions) -> bool:
    """Whether an option needs switch times, or the model cannot take rules."""
    given = (options.valves, options.variable_speed, options.demand_uncertainty, options.scenarios)
    return (
        any(value is not None for value in (*given, options.commands, options.warm_start))
        or bool(options.outages or options.pareto)
        or options.method != "auto"
        or bool({"step", "end_level"} & options.model_fields_set)
        or model.network.times.hydraulic_step < SHORTEST_STEP_FOR_RULES
    )


def check_mix(model: Model, options: ScheduleOptions, faults: Faults) -> None:
    if not model.network.pumps:
        remedy = "Add one under [PUMPS], or use `epaopt check`"
        faults.add(Fault("has no pumps to schedule", remedy, model.document.name))
    by_level = options.control == "level"
    if by_level and model.network.times.hydraulic_step < SHORTEST_STEP_FOR_RULES:
        message = f"level control writes rules, on which EPANET crashes at a step under {SHORTEST_STEP_FOR_RULES} s"
        faults.add(Fault(message, "Lengthen the hydraulic step, or use --control time", model.document.name))
    if by_level and (options.variable_speed is not None or options.outages):
        faults.add(Fault("level control sets no speeds and knows no outages", "Use --control time"))
    uncertain = options.demand_uncertainty is not None or options.scenarios is not None
    if options.method != "auto" and (by_level or uncertain or options.pareto):
        faults.add(Fault("level control, scenarios and fronts have one method", "Use --method auto"))
    if options.valves is not None and (by_level or options.pareto or options.method != "auto"):
        message = "valves are only planned by the clock, for the least cost, by one method"
        faults.add(Fault(message, "Leave out --valves, or else --control, --pareto and --method"))
    if uncertain and options.pareto:
        faults.add(Fault("a front is not made for scenarios", "Ask for one or the other"))


def left_alone(
    model: Model, pumps: list[int], reach: Reach, served: np.ndarray, options: ScheduleOptions
) -> dict[int, str]:
    """The pumps that no plan can drive, and why. It is a fault to ask for level control of one by name."""
    network, faults = model.network, Faults()
    controls = unplannable(network, find_protections(model, pumps, reach))
    reasons = {
        at: f"no plan can foresee {controls[name]}" for at in pumps if (name := network.pumps[at].id) in controls
    }
    for at in (at for at in pumps if options.control == "level" and served[at] == NO_TANK):
        reasons[at] = "it fills no tank, so no level can switch it"
        if options.pumps != "all" or (served[pumps] == NO_TANK).all():
            remedy = "Name one under served_tanks in a study, or leave the pump out of --pumps"
            faults.add(Fault(f"pump '{network.pumps[at].id}' fills no tank, so no level can switch it", remedy))
    for at in {pump for outage in read_outages(network, options) for pump in outage.pumps} & reasons.keys():
        faults.add(Fault(f"pump '{network.pumps[at].id}' has an outage, but {reasons[at]}", "Remove one or the other"))
    faults.raise_any()
    return reasons


def read_speeds(model: Model, pumps: list[int], options: ScheduleOptions) -> np.ndarray:
    """A fixed-speed pump runs at its speed today that is nearest 1."""
    replay, controls, network = model.replay(), read_controls(model.document), model.network
    variable = (
        []
        if options.variable_speed is None
        else network.pump_names().select(options.variable_speed, "--variable-speed")
    )
    if options.variable_speed != "all" and (others := set(variable) - set(pumps)):
        raise bad_input(
            f"pump '{network.pumps[min(others)].id}' is to vary its speed, but is not scheduled", "Add it to --pumps"
        )
    low, high = options.speed_bounds()
    steps = np.linspace(low, high, math.ceil((high - low) / _SPEED_STEP - 1e-9) + 1 if variable else 1).round(4)
    speeds = np.zeros((len(pumps), 1 + len(steps)))
    for row, at in enumerate(pumps):
        pump = network.pumps[at]
        settings = [control.action.setting for control in controls if control.action.link == pump.id]
        written = [1.0 if setting == OPEN else float(setting) for setting in settings if setting not in (CLOSED, "0")]
        seen = replay.speed[replay.on[:, at], at].tolist() or written or [pump.initial_speed or 1.0]
        speeds[row, 1:] = steps if at in variable else min(seen, key=lambda speed: abs(speed - 1))
    return speeds


def with_valve_rows(speeds: np.ndarray, count: int) -> np.ndarray:
    """Any entry but 0 opens a valve."""
    return np.vstack([speeds, np.tile(np.arange(speeds.shape[1]) > 0, (count, 1))])
