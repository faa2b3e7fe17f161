"""What lets the plain command save on large and touchy models, shown on small ones in stock EPANET."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from samples import FAULTS, NETWORKS, edited, price_at, town, villages
from stock_audit import DAY, audit_long_run, service

import epaopt
from epaopt.inp.present import with_state
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem import size
from epaopt.scheduling.problem.policy import Levels, Policy, Timetable, Triggers
from epaopt.scheduling.problem.reading import build_problem
from epaopt.scheduling.problem.writing import written
from epaopt.scheduling.simulate.written import COSTED, Positions, Written
from epaopt.scheduling.solvers import race
from epaopt.scheduling.solvers.continuous.outlook import Outlook
from epaopt.scheduling.solvers.feedback import climber
from epaopt.scheduling.solvers.feedback.merit import Scored
from epaopt.scheduling.solvers.feedback.moves import Mover
from epaopt.scheduling.solvers.feedback.planned import NARROW, PlannedDay
from epaopt.scheduling.solvers.feedback.retreat import Retreat
from epaopt.scheduling.solvers.feedback.seeds import seeds
from epaopt.scheduling.solvers.feedback.space import Space
from epaopt.scheduling.solvers.feedback.surrogate.balance import MassBalance
from epaopt.scheduling.solvers.feedback.surrogate.controls import Controls
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Terms
from epaopt.scheduling.solvers.feedback.surrogate.more_demand import MoreDemand
from epaopt.scheduling.solvers.feedback.surrogate.rehearsal import Rehearsal
from epaopt.search.allowance import Allowance

MODELS = FAULTS / "schedule"
VILLAGE = MODELS / "village.inp"
NO_SPARE_CAPACITY = ("Lift 50 62", "Lift 26 54"), ("ABOVE 4", "ABOVE 4.99")  # the pump has to run all day to keep up


def problem_of(model, tariff):
    return build_problem(ScheduleOptions(model=model, tariff=tariff), to_schedule=True)


@pytest.mark.parametrize("level", [0.8, 3, 4.9])
@pytest.mark.slow
def test_the_estimate_is_near_the_settled_cost_wherever_the_tank_starts(tariff, write, level):
    model = write(edited(VILLAGE, ("Hill 60 3 ", f"Hill 60 {level} ")))
    result = epaopt.schedule(model, tariff=tariff, reserve="30%", max_evals=600, seed=1)
    result.write_inp("out.inp")
    settled = service("out.inp", 14 * DAY, price_at=price_at).cost_a_day(2)
    assert 0.9 * settled < result.estimated_least_cost < 1.02 * settled


@pytest.mark.slow
def test_the_estimate_sees_a_saving_that_takes_several_pumps_of_a_station_at_once(tariff):
    model = NETWORKS / "nushabad.inp"
    result = epaopt.schedule(model, tariff=tariff, max_evals=400, seed=1)
    result.write_inp("out.inp")
    settled, todays = (service(path, 14 * DAY, price_at=price_at).cost_a_day(2) for path in ("out.inp", model))
    assert 0.85 * settled < result.estimated_least_cost < 1.02 * settled < 0.75 * todays


@pytest.mark.parametrize(("gap", "reason"), [(0.1, "converged"), (-1, "max_evals")])
@pytest.mark.slow
def test_a_search_ends_once_it_has_closed_the_gap_to_the_estimate(tariff, monkeypatch, gap, reason):
    monkeypatch.setattr(race, "_CLOSED_GAP", gap)
    result = epaopt.schedule(VILLAGE, tariff=tariff, max_evals=1200, seed=1)
    assert result.search.stopped_by == reason and (result.search.evaluations < 1200) == (reason == "converged")
    assert result.long_run["cost_per_day"] < 0.65 * result.long_run["baseline_cost_per_day"]


def test_a_slow_models_estimate_takes_no_steps_after_its_search(tariff, monkeypatch):
    monkeypatch.setattr(size, "_SLOW", 0)
    outlook = Outlook(problem_of(VILLAGE, tariff))
    assert len(outlook.cycles) == 1 and outlook.estimate.least_cost < 0.7 * outlook.standing.long_run.todays_cost


def test_a_result_can_be_sent_to_another_process(tariff):
    result = epaopt.schedule(VILLAGE, tariff=tariff, max_evals=60, seed=1)
    assert pickle.loads(pickle.dumps(result)).estimated_least_cost == result.estimated_least_cost > 0


def test_a_short_duration_does_not_make_the_price_look_flat(tariff, write):
    model = write(edited(VILLAGE, *NO_SPARE_CAPACITY, ("Duration 24:00", "Duration 1:00")))
    assert "By the estimate" in epaopt.schedule(model, tariff=tariff, max_evals=300, seed=1).warnings[0]


def test_trigger_levels_are_round_figures_up_to_the_top_of_the_tank(tariff):
    result = epaopt.schedule(MODELS / "two_tank.inp", tariff=tariff, control="level", max_evals=150, seed=1)
    levels = result.tables["triggers"][["start_below_m", "stop_above_m"]].to_numpy()
    assert len(levels) > 2 and levels / 0.05 == pytest.approx((levels / 0.05).round())


@pytest.mark.slow
def test_the_first_lines_name_the_dearest_limit_and_give_the_bills_where_water_is_priced(cli, tariff, write):
    """The tank is so wide that today's operation ends the second week at another level than it began."""
    wide = write(edited(VILLAGE, ("Hill 60 3 0.5 5 18 ", "Hill 60 3 0.5 5 60 ")))
    flags = ("schedule", wide, "--tariff", tariff, "--max-evals", 200)
    assert "The bills alone are" in " ".join(cli(*flags).stdout.split())
    flags = ("schedule", VILLAGE, "--tariff", tariff, "--max-evals", 200, "--reserve", "60%")
    assert "The dearest limit: if the lowest level of Hill gave way by 1 m" in " ".join(cli(*flags).stdout.split())


def test_a_day_that_repeats_starts_low_whatever_the_file_says_and_keeps_its_saving(tariff, write):
    model = write(edited(VILLAGE, ("Hill 60 3 ", "Hill 60 4.9 ")))
    problem = problem_of(model, tariff)
    cycle = next(cycle for cycle in Outlook(problem).best_first if cycle.is_rounded)
    assert cycle.level[0, 0] < 3 and cycle.level[-1, 0] == pytest.approx(cycle.level[0, 0], abs=0.15)
    timed = Policy(cycle.day.policy(cycle.plan).rows, problem.guards)
    policy = PlannedDay(Space(problem), timed, cycle.time, cycle.level).timetable()
    faults, run, today = audit_long_run(model, write(written(problem, policy).to_bytes()), price_at=price_at)
    assert not any("starts" not in fault for fault in faults)  # a search has yet to mend those
    assert run.cost_a_day(2) < 0.62 * today.cost_a_day(2)


def test_a_booster_does_not_chatter_when_both_its_tanks_are_low(tariff, write):
    problem = problem_of(MODELS / "two_tank.inp", tariff)
    idle = Timetable.of([(0, 0)], DAY)
    document = written(problem, Policy((idle, idle), problem.guards))
    low = {tank.id: level + 0.02 for tank, level in zip(problem.today.network.tanks, problem.safe_levels, strict=True)}
    run = service(write(with_state(document, low, {}).to_bytes()), 2 * DAY)
    assert all(run.start_times[pump] and run.shortest_run(pump) >= 0.1 for pump in problem.pump_ids)


def test_a_search_ends_early_where_the_estimate_shows_nothing_to_save(tariff, write):
    model = write(edited(VILLAGE, *NO_SPARE_CAPACITY))
    result = epaopt.schedule(model, tariff=tariff, max_evals=4000, seed=1)
    assert result.kept_todays_operation and result.search.evaluations < 1000
    assert result.estimated_least_cost > 0.98 * result.long_run["baseline_cost_per_day"]
    assert "By the estimate" in result.warnings[0]


def test_a_corridor_keeps_its_days_cost_and_holds_where_the_bare_timetable_drains_the_tank(tariff, write):
    problem = problem_of(VILLAGE, tariff)
    timed = Policy((Timetable.of([(23 * 3600, 1), (9 * 3600, 0)], DAY),))
    planned = Written(problem.day, timed).run(COSTED)
    corridor = PlannedDay(Space(problem), timed, planned.time, planned.level).corridor(NARROW)
    bare, fed_back = (
        service(write(written(problem, policy).to_bytes()), 14 * DAY, price_at=price_at) for policy in (timed, corridor)
    )
    assert bare.empty_hours["Hill"] > 0 and fed_back.lowest_level["Hill"] > planned.level.min() - 0.3
    assert fed_back.cost_a_day(2) < 0.85 * service(VILLAGE, 14 * DAY, price_at=price_at).cost_a_day(2)


def test_the_first_policies_keep_a_tank_up_where_a_junction_at_its_foot_needs_it(tariff, write):
    foot = (" School 22 7 Day", " School 22 7 Day\n Foot 55 0.1 Day"), (" M5 ", " M6 Hill Foot 20 100 120 0 Open\n M5 ")
    model = write(edited(VILLAGE, *foot))
    problem, floor = problem_of(model, tariff), service(model, 14 * DAY).lowest_pressure["Foot"]
    by_level = [policy for policy in seeds(Space(problem)) if policy.has_triggers]
    assert len(by_level) > 5
    for policy in by_level:
        assert service(write(written(problem, policy).to_bytes()), 3 * DAY).lowest_pressure["Foot"] > floor - 0.25


@pytest.mark.slow
@pytest.mark.parametrize("very_slow", [False, True])
@pytest.mark.longest
def test_a_model_that_is_screened_on_a_few_days_gets_a_plan_that_holds_on_all(tariff, monkeypatch, very_slow):
    for name in ("_SLOW", "_TOWN_LINKS", "_TOWN_LINK_STEPS"):
        monkeypatch.setattr(size, name, 0)
    monkeypatch.setattr(climber, "_LINK_STEPS_PER_MOVE", 20)
    monkeypatch.setattr(size, "_VERY_SLOW", 0 if very_slow else np.inf)
    model, files = MODELS / "two_tank.inp", []
    for workers in (1, 2):
        result = epaopt.schedule(model, tariff=tariff, max_evals=250, seed=1, workers=workers, engine="2.2")
        result.write_inp("out.inp")
        files.append(Path("out.inp").read_bytes())
    faults, run, today = audit_long_run(model, "out.inp", price_at=price_at)
    assert faults == [] and run.cost_a_day(2) < 0.8 * today.cost_a_day(2) and files[0] == files[1]
    assert result.long_run["days"] == 14 and result.long_run["cost_per_day"] == pytest.approx(run.cost_a_day(2), 0.002)
    assert result.estimated_least_cost < today.cost_a_day(2)


def test_the_files_trials_stay_where_they_will_do(tariff, write):
    model = write(edited(VILLAGE, ("Units LPS", "Units LPS\n Trials 40")))
    result = epaopt.schedule(model, tariff=tariff, max_evals=200, seed=1)
    result.write_inp("out.inp")
    assert not result.kept_todays_operation and "Trials 200" not in Path("out.inp").read_text()


def test_a_plan_whose_starts_take_more_trials_than_todays_gets_them_and_says_so(tariff, write):
    """The second pump has to stand in. Today's levels never call it, and its curve is flat and then steep."""
    steep = (
        "Assist Works Outlet HEAD Lift",
        "Assist Works Outlet HEAD Steep\n[CURVES]\nSteep 0 70\nSteep 30 66\nSteep 45 30",
    )
    model = write(edited(FAULTS / "bills" / "two_pumps.inp", steep, ("Units LPS", "Units LPS\n Trials 10")))
    outage = {"pumps": "Duty", "from": 2, "to": 20}
    result = epaopt.schedule(model, tariff=tariff, outages=[outage], max_evals=400, seed=1)
    result.write_inp("out.inp")
    run = service("out.inp", 14 * DAY, price_at=price_at)
    assert run.completed and result.long_run["cost_per_day"] == pytest.approx(run.cost_a_day(2), rel=0.002)
    assert any("Trials in [OPTIONS] is raised from 10 to 200" in note for note in result.warnings)
    assert not service(write(edited(Path("out.inp"), ("Trials 200", "Trials 10"))), 14 * DAY).completed


def test_a_plan_keeps_its_tank_filled_with_a_tenth_more_demand(tariff, write):
    """Without a reserve or guards, the cheapest levels leave nothing for a heavier evening."""
    model = write(edited(VILLAGE, ("Lift 50 62", "Lift 32 58")))
    result = epaopt.schedule(model, tariff=tariff, control="level", reserve=0, max_evals=900, seed=1)
    result.write_inp("out.inp")
    assert not result.kept_todays_operation and not service(model, 14 * DAY, demand=1.1).empty_hours["Hill"]
    assert not service("out.inp", 14 * DAY, demand=1.1).empty_hours["Hill"]


def rehearsal_of(problem, policies):
    """From the first of these, with a fit to all."""
    task = climber.Task(policies, (COSTED,), Allowance(np.inf, len(policies)))
    report, terms = climber.Climber(problem, np.zeros(1, np.int8), None).climb(task), Terms(problem)
    mover = Mover(Space(problem), [], np.random.default_rng(0))
    return Rehearsal(terms, Controls(terms), report.sums, report.found[0], mover)


@pytest.fixture
def rehearsed(tariff, monkeypatch):
    monkeypatch.setattr(climber, "_LINK_STEPS_PER_MOVE", 1)
    monkeypatch.setattr(size, "_TOWN_LINKS", 0)
    monkeypatch.setattr(size, "_TOWN_LINK_STEPS", 0)
    return lambda model: climber.with_probes(problem_of(model, tariff))


@pytest.mark.slow
def test_the_mass_balance_foresees_what_stock_epanet_gives(rehearsed, write):
    problem = rehearsed(MODELS / "two_tank.inp")
    policies = seeds(Space(problem))
    balance = rehearsal_of(problem, policies[:4]).balance
    for policy in policies[4:9]:
        run = service(write(written(problem, policy).to_bytes()), 14 * DAY, price_at=price_at)
        assert balance.settled_cost(balance.run(policy)) == pytest.approx(run.cost_a_day(2), rel=0.06)


def test_the_mass_balance_does_not_stop_for_nothing_a_pump_that_it_has_only_seen_running(rehearsed, write):
    problem = rehearsed(write(edited(VILLAGE, *NO_SPARE_CAPACITY)))
    today, half_time = Policy((None,)), Policy((Timetable.of([(0, 1), (DAY // 2, 0)], DAY),))
    rehearsal = rehearsal_of(problem, [today])
    assert rehearsal.tried(half_time).merit > rehearsal.tried(today).merit


def test_the_mass_balance_foresees_the_lowest_level_with_a_tenth_more_demand(rehearsed, write):
    problem = rehearsed(VILLAGE)
    resting = Policy((Triggers.of([(14 * 3600, Levels(0.6, 0.7)), (21 * 3600, Levels(4.7, 4.8))], DAY),))
    task = climber.Task([resting, Policy((None,))], (COSTED, Positions.of(problem).more_demand), Allowance(np.inf, 2))
    report, terms = climber.Climber(problem, np.zeros(1, np.int8), None).climb(task), Terms(problem)
    balance = MassBalance(terms, Controls(terms), report.sums, report.found[0].runs[COSTED][1], 0.0)
    path = write(written(problem, resting).to_bytes())
    usual, lower = (service(path, 6 * DAY, demand=demand).lowest_level["Hill"] for demand in (1, 1.1))
    foreseen = MoreDemand(problem.with_more_demand, balance, resting, None).of(resting)[0] + 0.5
    assert lower < usual - 0.25 and foreseen == pytest.approx(lower, abs=0.12)


def test_a_retreat_gives_up_only_the_changed_station_nearest_to_the_spoilt_water(tariff, write):
    space = Space(problem_of(write(villages(3)), tariff))
    today, changed = seeds(space)[:2]
    spoilt = (space.problem.today.network.node_ids.index("V1"),)
    spoiling = Scored(changed, 0, 0, 1, 1, (COSTED,), spoilt=spoilt)
    assert Retreat(space).suspects(spoiling, today) == [[1]]
    assert Retreat(space).suspects(spoiling, changed.with_rows_of(today, [2])) == [[2]]


def test_a_guard_keeps_the_pressure_of_a_junction_that_has_a_tanks_head_only_while_the_pumps_rest(tariff, write):
    model = write(town((" Outlet  10  0", " Outlet  50  0.1")))
    problem, idle = problem_of(model, tariff), Timetable.of([(0, 0)], DAY)
    left_to_the_guards = write(written(problem, Policy((idle, idle), problem.guards)).to_bytes())
    lowest, todays = (service(path, 3 * DAY).lowest_pressure["Outlet"] for path in (left_to_the_guards, model))
    assert todays <= lowest < todays + 0.5
