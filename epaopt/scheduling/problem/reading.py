"""From options to a scheduling problem, with every fault in them listed at once."""

import math
from dataclasses import replace

import numpy as np

from epaopt.base.errors import Fault, Faults, InputError
from epaopt.base.units import DAY, clock, whole_seconds
from epaopt.economics.prices import step_prices, write_prices
from epaopt.engine.model import Model, load_model, read_document
from epaopt.engine.replay import most_steps
from epaopt.inp.times import own_time
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.bill import cost_terms, read_bill, with_meter_terms
from epaopt.scheduling.problem.decisions import (
    asks_for_a_timetable,
    check_mix,
    left_alone,
    read_speeds,
    with_valve_rows,
)
from epaopt.scheduling.problem.guards import PumpRoles
from epaopt.scheduling.problem.limits import read_all_limits
from epaopt.scheduling.problem.limits.end_level import near_enough
from epaopt.scheduling.problem.long_run import LongRun, long_case
from epaopt.scheduling.problem.now import at_present, earlier_run, with_start_date
from epaopt.scheduling.problem.problem import Decisions, Problem
from epaopt.scheduling.problem.protections import find_protections, protective_conditions, shared_cut_outs
from epaopt.scheduling.problem.reach import Reach, draining_pumps, served_tanks, watched_tanks
from epaopt.scheduling.problem.requirements import Requirements, is_todays_total
from epaopt.scheduling.problem.scenarios import read_scenarios
from epaopt.scheduling.problem.standing import Standing, find_standing
from epaopt.scheduling.problem.tariffs import with_open_tariffs
from epaopt.scheduling.problem.valves import filling_valves, read_valves
from epaopt.service.case import Case
from epaopt.service.constraint import Constraint, Origin

_MOST_SLOTS, _MOST_CHECK_STEPS = 20_000, 400_000


def build_problem(options: ScheduleOptions, to_schedule: bool) -> Problem:
    """For a mere check, the model may be without pumps and without duration."""
    faults = Faults()
    seconds = _times(options, faults)
    are_tariffs_open = False
    with faults.gather():
        options, are_tariffs_open = with_open_tariffs(options), True
    try:
        document = read_document(options.model)
        options = with_start_date(options, document) if are_tariffs_open else options
        document = at_present(document, options)
        model = load_model(document, options.engine, seconds.get("horizon"), DAY if to_schedule else 0)
    except InputError as error:
        faults.add(*error.faults)
        faults.raise_any()
    network, warnings, reach = model.network, list(model.warnings), Reach(model.network)
    if to_schedule:
        check_mix(model, options, faults)
        _check_size(model, seconds, faults)
        if (own := own_time(document, "Duration")) != network.times.duration:
            warnings.append(
                f"The model's Duration is {clock(own)}; the written file's is {clock(network.times.duration)}."
            )
    with faults.gather():
        pumps = network.pump_names().select(options.pumps, "--pumps") if network.pumps or options.pumps != "all" else []
        speeds = read_speeds(model, pumps, options)
        served = served_tanks(model, reach, options.served_tanks) if to_schedule else np.zeros(0, int)
        unplanned = left_alone(model, pumps, reach, served, options) if to_schedule else {}
    with faults.gather():
        valves = read_valves(model, options.valves if to_schedule else None)
    with faults.gather():
        if are_tariffs_open:
            bill = read_bill(model, options)
    limits = read_all_limits(model, options, faults)
    with faults.gather():
        read_scenarios(network, options)
    faults.raise_any()
    warnings += [f"Pump {network.pumps[at].id} keeps today's controls: {why}." for at, why in unplanned.items()]

    is_guarded = to_schedule and "check_step" in seconds
    standing = find_standing(document, model, bill, options) if is_guarded else None
    today = model
    if to_schedule:
        today = standing.today if standing else model.repriced(write_prices(model, bill.tariff, options.demand_charge))
    is_timed = options.control == "auto" and (not standing or asks_for_a_timetable(model, options))
    is_planned = [pump not in unplanned for pump in pumps]
    decisions = Decisions(
        pumps=tuple(pump for pump in pumps if pump not in unplanned),
        valves=valves,
        speeds=with_valve_rows(speeds[is_planned], len(valves)),
        slot=seconds["step"],
        start_clock=network.times.start_clock if options.start_time is not None else 0,
        may_refine="step" not in options.model_fields_set,
        may_stagger=is_guarded and "step" not in options.model_fields_set,
        control="time" if is_timed else options.control,
    )
    is_thorough = to_schedule or "check_step" in options.model_fields_set
    is_finer = is_thorough and seconds.get("check_step", math.inf) < today.network.times.hydraulic_step
    long = long_case(standing.days, model.replay()) if standing else None
    requirements = Requirements(
        limits=limits,
        today=today,
        engines=(None, today.second_engine) if is_thorough and today.second_engine else (None,),
        pumps=decisions.pumps,
        check_step=seconds["check_step"] if is_finer else None,
        is_plan=to_schedule,
    )
    if standing and long:
        requirements = requirements.with_long_run(long, standing.base)
    has_energy_price = bool(step_prices(model.replay(), bill.tariff).any())
    own_step, fine_step = requirements.over_the_horizon()
    problem = Problem(
        unchanged=model,
        today=today,
        base=standing.base if standing else today,
        bill=bill,
        costs=cost_terms(bill, today.network, has_energy_price, decisions.pumps, options.start_cost),
        decisions=decisions,
        own=own_step,
        fine=fine_step,
        strict=tuple(filter(None, requirements.over_the_horizon(strict=True))),
        warnings=(*warnings, *bill.notes, *(note for limit in limits for note in limit.warnings)),
        water=requirements.on_the_water(requirements.long or model.replay()),
        is_guarded=is_guarded and options.control != "level",
        scenarios=read_scenarios(today.network, options),  # the tariff may have made the periods shorter
        earlier=earlier_run(network, options),
    )
    if not to_schedule:
        return problem
    problem = _with_roles(problem, requirements, reach, served[list(decisions.pumps)])
    return _left_running(problem, standing, requirements, long, options) if standing and long else problem.guarded()


def _with_roles(problem: Problem, requirements: Requirements, reach: Reach, served: np.ndarray) -> Problem:
    today, pumps = problem.today, problem.pumps
    protections = tuple(find_protections(problem.base, pumps, reach))
    protective = tuple(protective_conditions(today.network, protections, problem.pump_ids, problem.speeds))
    replay, watched, draining = (
        requirements.long or today.replay(),
        watched_tanks(today, reach),
        draining_pumps(today, reach),
    )
    roles = PumpRoles(
        today=replay,
        reach=reach,
        pumps=pumps,
        served=served,
        speeds=problem.speeds,
        watching=frozenset(row for row, pump in enumerate(pumps) if pump in watched),
        draining=frozenset(row for row, pump in enumerate(pumps) if pump in draining),
        protective=(*protective, *shared_cut_outs(replay, reach, pumps, protective)),
    )
    return replace(problem, protections=protections, roles=roles)


def _left_running(
    problem: Problem, standing: Standing, requirements: Requirements, case: Case, options: ScheduleOptions
) -> Problem:
    """The long run takes the place of the first horizon's totals, unless an option asks for that horizon as planned."""
    assert requirements.long is not None and problem.roles is not None
    is_supplied_at_will = problem.roles.is_supplied_at_will
    problem = replace(problem, repeats=True, warnings=(*problem.warnings, *standing.notes))
    long_run = LongRun(
        requirement=requirements.in_the_long_run(case),
        today=requirements.long,
        faults=tuple(requirements.in_the_long_run(case, strict=True).violations(requirements.long)),
        costs=with_meter_terms(problem.costs, standing.terms),
        lowest=problem.lowest_levels,
        is_supplied_at_will=is_supplied_at_will,
        last_engine=problem.today.second_engine,
    )
    day = problem.today.lasting(DAY)
    own, fine = requirements.for_a_cycle(day).over_the_horizon()
    cycle = replace(
        problem,
        unchanged=problem.unchanged.lasting(DAY),
        today=day,
        base=problem.base.lasting(DAY),
        costs=long_run.costs,
        own=own,
        fine=fine,
        water=(),
        decisions=replace(problem.decisions, may_stagger=False),
    ).changing(lambda requirement: near_enough(requirement, day.network, ~is_supplied_at_will))
    may_act = not {"step", "end_level"} & options.model_fields_set and problem.scenarios is None
    if may_act:
        problem = problem.changing(lambda requirement: requirement.only(_binds_the_first_horizon))
    if may_act and problem.decisions.control == "auto":
        problem = _with_filling_valves(problem)
    return replace(problem, long_run=long_run, day=cycle.guarded(), may_act=may_act).guarded()


def _with_filling_valves(problem: Problem) -> Problem:
    """Their trigger levels may vary with the time of day, as a pump's do."""
    valves = filling_valves(problem.today, {follower.link for follower in problem.followers})
    decisions = replace(problem.decisions, valves=valves, speeds=with_valve_rows(problem.speeds, len(valves)))
    return replace(problem, decisions=decisions)


def _binds_the_first_horizon(constraint: Constraint) -> bool:
    return constraint.origin != Origin.DEFAULT and not is_todays_total(constraint)


def _times(options: ScheduleOptions, faults: Faults) -> dict[str, int]:
    seconds = {}
    for name in ("horizon", "step", "check_step"):
        if (given := getattr(options, name)) is not None and (name, str(given).lower()) != ("check_step", "off"):
            with faults.gather():
                seconds[name] = whole_seconds(given, f"--{name.replace('_', '-')}")
    return seconds


def _check_size(model: Model, seconds: dict[str, int], faults: Faults) -> None:
    duration = model.network.times.duration
    for name, most in {"step": _MOST_SLOTS, "check_step": min(_MOST_CHECK_STEPS, most_steps(model.network))}.items():
        if duration > most * seconds.get(name, DAY):
            message = f"{clock(duration)} in steps of {clock(seconds[name])} is over {most:,} steps"
            faults.add(Fault(message, f"Shorten --horizon, or lengthen --{name.replace('_', '-')}"))
