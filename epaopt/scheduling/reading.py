"""From options to a scheduling problem, with every fault in them listed at once."""

import math

import numpy as np

from epaopt.economics.prices import write_prices
from epaopt.economics.tariff import CARBON, read_tariff
from epaopt.engine.model import Model, load_model, read_document
from epaopt.engine.network import Network
from epaopt.errors import Fault, Faults, InputError, bad_input
from epaopt.inp.controls import CLOSED, OPEN, read_controls
from epaopt.limits import read_limits
from epaopt.scheduling.feasibility import RunLimits, derive_rules
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem import Problem
from epaopt.scheduling.scenarios import read_scenarios
from epaopt.scheduling.triggers import find_triggers
from epaopt.units import DAY, clock, to_si, whole_seconds

_DEFAULT_STARTS = 4
_MOST_STEPS = {"step": 20_000, "check_step": 400_000}
_SPEED_STEP = 0.025


def build_problem(options: ScheduleOptions, to_schedule: bool) -> Problem:
    """For a mere check, the model may be without pumps and without duration."""
    faults = Faults()
    seconds = _times(options, faults)
    try:
        model = load_model(read_document(options.model), options.engine, seconds.get("horizon"), DAY * to_schedule)
    except InputError as error:
        faults.add(*error.faults)
        faults.raise_any()
    network, warnings, tariff, carbon = model.network, list(model.warnings), None, None
    if to_schedule:
        _check_size_and_mix(model, options, seconds, faults)
    with faults.gather():
        pumps = network.pump_names().select(options.pumps, "--pumps") if network.pumps or options.pumps != "all" else []
        speeds, outages = _speeds(model, pumps, options), _outages(network, pumps, options)
    with faults.gather():
        if options.tariff is not None:
            tariff, notes = read_tariff(options.tariff, network, options.start_date)
            warnings += notes
    with faults.gather():
        if options.carbon is not None:
            carbon = read_tariff(options.carbon, network, options.start_date, CARBON)[0]
    with faults.gather():
        limits = read_limits(network, options, network.consumers, network.pipes)
    with faults.gather():
        reserve = _reserve(network, options)
    with faults.gather():
        scenarios = read_scenarios(network, options)
    faults.raise_any()
    unlimited = options.max_starts is None and options.max_switches is None
    max_starts = _DEFAULT_STARTS if to_schedule and unlimited else options.max_starts
    runs = RunLimits(tuple(pumps), max_starts, options.max_switches, seconds["min_on"], seconds["min_off"], outages)
    today = model.edited(write_prices(model, tariff, options.demand_charge)) if to_schedule else model
    by_level = to_schedule and options.control == "level"
    return Problem(
        unchanged=model,
        today=today,
        tariff=tariff,
        carbon=carbon,
        demand_charge=network.demand_charge if options.demand_charge is None else options.demand_charge,
        start_cost=options.start_cost,
        slot=seconds["step"],
        speeds=speeds,
        triggers=find_triggers(model, today.network, pumps, options.served_tanks) if by_level else None,
        rules=derive_rules(model.replay(), limits, runs, options.end_level, reserve, seconds.get("check_step")),
        warnings=(*warnings, *limits.warnings),
        scenarios=scenarios and read_scenarios(today.network, options),  # the tariff may have made the periods shorter
    )


def _times(options: ScheduleOptions, faults: Faults) -> dict[str, int]:
    seconds = {}
    for name in ("horizon", "step", "check_step", "min_on", "min_off"):
        given, flag = getattr(options, name), f"--{name.replace('_', '-')}"
        with faults.gather():
            if name.startswith("min"):
                seconds[name] = max(round(to_si(given, "time", "h", flag)), 0)
            elif given is not None and (name, str(given).lower()) != ("check_step", "off"):
                seconds[name] = whole_seconds(given, flag)
    return seconds


def _check_size_and_mix(model: Model, options: ScheduleOptions, seconds: dict[str, int], faults: Faults) -> None:
    duration = model.network.times.duration
    if not model.network.pumps:
        faults.add(
            Fault("has no pumps to schedule", "Add one under [PUMPS], or use `epaopt check`", model.document.name)
        )
    for name, most in _MOST_STEPS.items():
        if duration > most * seconds.get(name, DAY):
            message = f"{clock(duration)} in steps of {clock(seconds[name])} is over {most:,} steps"
            faults.add(Fault(message, f"Shorten --horizon, or lengthen --{name.replace('_', '-')}"))
    by_level = options.control == "level"
    if by_level and (options.variable_speed is not None or options.outages):
        faults.add(Fault("level control sets no speeds and knows no outages", "Use --control time"))
    uncertain = options.demand_uncertainty is not None or options.scenarios is not None
    if options.method != "auto" and (by_level or uncertain or options.pareto):
        faults.add(Fault("level control, scenarios and fronts have one method", "Use --method auto"))
    if uncertain and options.pareto:
        faults.add(Fault("a front is not made for scenarios", "Ask for one or the other"))


def _speeds(model: Model, pumps: list[int], options: ScheduleOptions) -> np.ndarray:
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


def _outages(network: Network, pumps: list[int], options: ScheduleOptions) -> tuple[tuple[int, int, int], ...]:
    outages = []
    for outage in options.outages:
        start = round(to_si(outage.start, "time", "h", "outages.from"))
        end = network.times.duration if outage.end is None else round(to_si(outage.end, "time", "h", "outages.to"))
        chosen = network.pump_names().select(outage.pumps, "outages.pumps")
        if not 0 <= start < end or not set(chosen) <= set(pumps):
            remedy = "Name scheduled pumps, and times into the run with `from` before `to`"
            raise bad_input(f"the outage of '{outage.pumps}' cannot be planned for", remedy)
        outages += [(pump, start, end) for pump in chosen]
    return tuple(outages)


def _reserve(network: Network, options: ScheduleOptions) -> np.ndarray:
    """A level, or a share of the tank's depth such as `30%`."""
    reserve, names = np.full(len(network.tanks), -np.inf), network.node_names("tank", network.tank_nodes)
    for ids, given in options.reserve.items():
        for at in np.searchsorted(network.tank_nodes, names.select(ids, "reserve")):
            tank, share = network.tanks[at], str(given).strip().endswith("%")
            number = to_si(str(given).strip(" %"), "length", "m" if share else network.units.name("length"), "reserve")
            reserve[at] = tank.minimum + number / 100 * (tank.maximum - tank.minimum) if share else number
    return reserve
