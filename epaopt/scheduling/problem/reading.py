"""From options to a scheduling problem, with every fault in them listed at once."""

import math
from dataclasses import replace

import numpy as np

from epaopt.base.errors import Fault, Faults, InputError, bad_input
from epaopt.base.units import DAY, clock, to_si, whole_seconds
from epaopt.economics.prices import model_prices, write_prices
from epaopt.economics.rates import open_tariff, read_rates
from epaopt.engine.model import Model, load_model, read_document, replay_together
from epaopt.engine.network import Network
from epaopt.engine.replay import most_steps
from epaopt.inp.controls import CLOSED, OPEN, read_controls
from epaopt.inp.mending import SHORTEST_STEP_FOR_RULES
from epaopt.inp.times import own_time
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.bill import read_bill
from epaopt.scheduling.problem.defaults import Given, derive_rules
from epaopt.scheduling.problem.now import at_present, earlier_run, pumps_now
from epaopt.scheduling.problem.planning import for_planning
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.protections import find_protections, unplannable
from epaopt.scheduling.problem.reach import NO_TANK, Reach, served_tanks
from epaopt.scheduling.problem.rules import Rules, RunLimits
from epaopt.scheduling.problem.scenarios import read_scenarios
from epaopt.scheduling.problem.sources import read_sources
from epaopt.scheduling.problem.valves import read_valves
from epaopt.scheduling.problem.week import DAYS, derive_week, week_long
from epaopt.service.limits import read_limits

_DEFAULT_STARTS = 4
_MOST_SLOTS, _MOST_CHECK_STEPS = 20_000, 400_000
_SPEED_STEP = 0.025


def build_problem(options: ScheduleOptions, to_schedule: bool) -> Problem:
    """For a mere check, the model may be without pumps and without duration."""
    faults = Faults()
    seconds = _times(options, faults)
    try:
        document = at_present(read_document(options.model), options)
        model = load_model(document, options.engine, seconds.get("horizon"), DAY if to_schedule else 0)
    except InputError as error:
        faults.add(*error.faults)
        faults.raise_any()
    network, warnings, carbon, bill = model.network, list(model.warnings), None, None
    reach = Reach(network)
    if to_schedule:
        _check_size_and_mix(model, options, seconds, faults)
        if (own := own_time(document, "Duration")) != network.times.duration:
            warnings.append(
                f"The model's Duration is {clock(own)}; the written file's is {clock(network.times.duration)}."
            )
    with faults.gather():
        pumps = network.pump_names().select(options.pumps, "--pumps") if network.pumps or options.pumps != "all" else []
        speeds, outages = _speeds(model, pumps, options), _outages(network, pumps, options)
        if to_schedule:
            served = served_tanks(model, reach, options.served_tanks)
            left_alone = _left_alone(model, pumps, reach, served, options)
            warnings += [
                f"Pump {network.pumps[at].id} keeps today's controls: {why}." for at, why in left_alone.items()
            ]
            speeds = speeds[[pump not in left_alone for pump in pumps]]
            pumps = [pump for pump in pumps if pump not in left_alone]
    with faults.gather():
        valves = read_valves(model, options.valves if to_schedule else None)
    with faults.gather():
        bill = read_bill(network, options)
        warnings += bill.notes
    with faults.gather():
        if options.carbon is not None:
            table = open_tariff(options.carbon, options.price_column, options.timezone, is_carbon=True)
            carbon = read_rates(
                table, network, bill.start.date() if bill and bill.start else None, is_carbon=True
            ).prices
    with faults.gather():
        limits = read_limits(network, options, network.customers, network.pipes)
    with faults.gather():
        reserve = _reserve(network, options)
    with faults.gather():
        sources = read_sources(network, options.sources)
    with faults.gather():
        scenarios = read_scenarios(network, options)
    faults.raise_any()
    assert bill is not None

    tariff = bill.tariff
    today = model.repriced(write_prices(model, tariff, options.demand_charge)) if to_schedule else model
    is_thorough = to_schedule or "check_step" in options.model_fields_set
    is_guarded = to_schedule and "check_step" in seconds
    is_finer = is_thorough and seconds.get("check_step", math.inf) < today.network.times.hydraulic_step
    check_step = seconds["check_step"] if is_finer else None
    is_daily = is_guarded and network.times.duration == DAY and _has_daily_prices(today.network)
    over_a_week = week_long(today) if is_daily and not (tariff and tariff.dated) else None
    engines = today.engines if is_thorough else today.engines[:1]
    weeks = [(engine, None) for engine in over_a_week.engines] if over_a_week else []
    replay_together([*weeks, *((engine, step) for engine in engines for step in {None, check_step})])

    runs = RunLimits(
        tuple(pumps),
        options.max_starts,
        options.max_switches,
        seconds["min_on"],
        seconds["min_off"],
        outages,
        pumps_now(network, options, pumps),
    )
    rules = derive_rules(engines, Given(limits, runs, options.end_level, reserve, sources, options._aims), check_step)
    problem = Problem(
        unchanged=model,
        today=today,
        carbon=carbon,
        bill=bill,
        earlier=earlier_run(network, options),
        start_cost=options.start_cost,
        source_prices=sources.price,
        slot=seconds["step"],
        speeds=np.vstack([speeds, np.tile(np.arange(speeds.shape[1]) > 0, (len(valves), 1))]),
        valves=valves,
        rules=rules,
        todays_rules=rules if "end_level" in options.model_fields_set else rules.at_both_steps(_with_free_end),
        warnings=(*warnings, *limits.warnings),
        week=derive_week(today.replay(), over_a_week, tuple(pumps)) if over_a_week else None,
        scenarios=scenarios and read_scenarios(today.network, options),  # the tariff may have made the periods shorter
    )
    if not to_schedule:
        return problem
    if runs.max_starts is None and runs.max_switches is None:  # today's operation is not held to the default
        limited = replace(runs, max_starts=_DEFAULT_STARTS)
        problem = replace(problem, rules=rules.at_both_steps(lambda rules: replace(rules, runs=limited)))
    return for_planning(problem, reach, served[pumps], options.control == "level", is_guarded)


def _with_free_end(rules: Rules) -> Rules:
    return replace(rules, end_level=np.full_like(rules.end_level, -np.inf))


def _has_daily_prices(network: Network) -> bool:
    times = np.arange(0, DAYS * DAY, math.gcd(network.times.pattern_step, DAY))
    return bool((model_prices(network, times) == model_prices(network, times % DAY)).all())


def _left_alone(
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
    for at in {pump for pump, *_ in _outages(network, pumps, options)} & reasons.keys():
        faults.add(Fault(f"pump '{network.pumps[at].id}' has an outage, but {reasons[at]}", "Remove one or the other"))
    faults.raise_any()
    return reasons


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
    for name, most in {"step": _MOST_SLOTS, "check_step": min(_MOST_CHECK_STEPS, most_steps(model.network))}.items():
        if duration > most * seconds.get(name, DAY):
            message = f"{clock(duration)} in steps of {clock(seconds[name])} is over {most:,} steps"
            faults.add(Fault(message, f"Shorten --horizon, or lengthen --{name.replace('_', '-')}"))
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
        faults.add(
            Fault(
                "valves are only planned by the clock, for the least cost, by one method",
                "Leave out --valves, or else --control, --pareto and --method",
            )
        )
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
    reserve = np.full(len(network.tanks), -np.inf)
    for ids, given in options.reserve.items():
        is_share = str(given).strip().endswith("%")
        unit = "m" if is_share else network.units.name("length")
        number = to_si(str(given).strip(" %"), "length", unit, "--reserve")
        for at in network.tank_names().select(ids, "--reserve"):
            tank = network.tanks[at]
            reserve[at] = tank.minimum + number / 100 * (tank.maximum - tank.minimum) if is_share else number
            if number < 0 or reserve[at] > tank.maximum:
                remedy = "Give a share of the depth such as 30%, or a level under the tank's maximum"
                raise bad_input(f"--reserve is '{given}', which tank '{tank.id}' cannot hold", remedy)
    return reserve
