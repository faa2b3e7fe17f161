"""The search for large models."""

from dataclasses import replace

import numpy as np
import pytest
import stock
from plans import document_of, one_horizon
from samples import AS_IN_0_1, tariff_price, villages
from stock_audit import audit_schedule

import epaopt
from epaopt.scheduling.answer.changes import service_changes
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits.end_level import end_levels_of
from epaopt.scheduling.problem.reading import build_problem
from epaopt.scheduling.simulate.evaluator import passes
from epaopt.scheduling.simulate.plans import resampled, todays_plan
from epaopt.scheduling.simulate.switching import switching_of
from epaopt.scheduling.simulate.written import Written
from epaopt.scheduling.solvers.continuous.moves import SHARE, Move
from epaopt.scheduling.solvers.continuous.runs import with_fewer_runs
from epaopt.scheduling.solvers.continuous.stepper import Stepper


def stepper_for(model, **options):
    problem = one_horizon(model=model, **options)
    return Stepper(problem, passes(problem), np.zeros(1, np.int8))


def test_slopes_are_what_switching_a_pump_does_in_stock_epanet(write, tariff):
    stepper = stepper_for(write(villages(2)), tariff=tariff)
    plan = todays_plan(stepper.problem)
    other = plan.copy()
    other[1, 23] ^= 1
    slopes = stepper.judge(plan)
    effects = slopes.of_moves([Move(SHARE, 1, 23, 24, int(other[1, 23]), 1)])
    before, after = (stock.run(write(document_of(stepper.problem, p).to_bytes())) for p in (plan, other))
    rise = [after.level[tank][-1] - before.level[tank][-1] for tank in ("T0", "T1")]
    assert effects.rates.inflow[0] * 3600 / slopes.areas[23] == pytest.approx(rise, abs=2e-3)
    assert effects.cost[0] == pytest.approx(after.cost(tariff_price) - before.cost(tariff_price), rel=1e-2)


@pytest.mark.slow
@pytest.mark.longest
def test_eighteen_pumps_and_tanks_get_a_plan_that_holds_and_saves(write, tariff):
    result = epaopt.schedule(write(villages(18)), tariff=tariff, max_evals=150, **AS_IN_0_1)
    result.write_inp("out.inp")
    for step, tolerance in ((None, 1e-3), (300, 0.011)):
        run = stock.run("out.inp", step)
        assert not run.warnings and all(
            level[-1] >= 3 - tolerance and level.min() > 0.5 for level in run.level.values()
        )
        assert max(map(run.starts, run.power)) <= 4
    assert result.cost == pytest.approx(stock.run("out.inp").cost(tariff_price), rel=1e-4)
    assert result.saving > 0.1 * result.baseline.cost


def test_switch_times_to_the_minute_beat_whole_hours_and_the_estimate_lies_under_both(write, tariff):
    options = {"model": write(villages(1)), "tariff": tariff, "check_step": "off", "max_evals": 500}
    hourly, fine = (epaopt.schedule(step=step, **options) for step in ("1h", "1min"))
    fine.write_inp("out.inp")
    run = stock.run("out.inp")
    assert run.level["T0"][-1] > 3 - 1e-3 and fine.cost == pytest.approx(run.cost(tariff_price), rel=1e-4)
    assert 0.94 * fine.cost < hourly.estimated_least_cost < 1.005 * fine.cost < hourly.cost


def test_a_binding_limit_costs_what_easing_it_saves(write, tariff):
    options = {"tariff": tariff, "check_step": "off", "max_evals": 200, "step": "15min"}
    model = write(villages(1).replace("55 3 0.5 6 14", "55 3 0.5 6 9"))
    tight, eased = (epaopt.schedule(model, reserve=reserve, **options) for reserve in (2.5, 2.2))
    at_tight, at_eased = (
        sum(limit["saving"] for limit in result.binding_limits if limit["limit"] == "lowest_level")
        for result in (tight, eased)
    )
    per_metre = (tight.estimated_least_cost - eased.estimated_least_cost) / 0.3
    assert 0 < 0.9 * at_eased < per_metre < 1.1 * at_tight  # the least cost is convex in the limit


@pytest.mark.parametrize("seed", range(5))
def test_shares_become_runs_within_the_starts_and_keep_their_running_time(write, tariff, seed):
    options = ScheduleOptions(model=write(villages(2)), tariff=tariff, step="5min", max_starts=3, check_step="off")
    problem, random = build_problem(options, to_schedule=True), np.random.default_rng(seed)
    plan = (random.random(problem.shape) < np.repeat(random.random((2, 24)), 12, axis=1)).astype(np.uint8)
    on = with_fewer_runs(plan, switching_of(problem)) > 0
    assert (on & ~np.roll(on, 1, axis=1)).sum(axis=1).max() <= 3
    assert (on.sum(axis=1) == plan.sum(axis=1)).all()
    hourly = resampled(plan, problem, 300, 3600)
    assert np.abs(np.cumsum(hourly, axis=1) - np.cumsum(plan, axis=1)[:, 11::12] / 12).max() <= 0.5


def test_a_large_model_repeats_on_any_workers_and_goes_on_from_its_checkpoint(write, tariff):
    options = {"model": write(villages(8)), "tariff": tariff, "step": "10min", "check_step": "off", "max_evals": 14}
    alone = epaopt.schedule(workers=1, checkpoint="run.json", **options)
    together, resumed = epaopt.schedule(workers=2, **options), epaopt.schedule(checkpoint="run.json", **options)
    assert alone.saving > 0.1 * alone.baseline.cost
    assert alone.cost == together.cost == resumed.cost and resumed.search.evaluations == alone.search.evaluations


@pytest.mark.slow
def test_speeds_save_more_on_a_large_model(write, tariff):
    text = villages(8).replace("1200 250", "3000 200").replace("C 32 50", "C 36 62")
    options = {"model": write(text), "tariff": tariff, "step": "10min", "check_step": "off", "max_evals": 20}
    fixed, varied = epaopt.schedule(**options), epaopt.schedule(variable_speed="all", **options)
    varied.write_inp("out.inp")
    run = stock.run("out.inp")
    assert not run.warnings and varied.cost == pytest.approx(run.cost(tariff_price), rel=1e-4)
    assert varied.cost < 0.99 * fixed.cost


def test_steep_pumps_start_apart_and_away_from_where_epanet_failed(write, tariff):
    text = villages(1).replace("C 32 50", "C 0 60\nC 30 48\nC 33 20").replace("[PUMPS]", "[PUMPS]\nQ0 River O0 HEAD C")
    stepper = stepper_for(write(text), tariff=tariff, step="5min")
    plan = np.zeros(stepper.problem.shape, np.uint8)
    plan[:, 100:130] = 1
    safer = stepper.tidied(plan)
    assert safer.sum() == plan.sum() and safer[0].argmax() != safer[1].argmax()
    blamed = stepper.risky.after_failure(safer, 300 * int(safer[0].argmax())).avoided(safer)
    assert blamed.sum() == plan.sum() and abs(int(blamed[0].argmax()) - 100) >= 12


def test_a_pipes_velocity_and_a_sources_flow_answer_to_a_pump_as_in_stock_epanet(write, tariff):
    limits = {"max_velocity": 3, "sources": [{"node": "River", "max_flow": "200L/s"}]}
    stepper = stepper_for(write(villages(2)), tariff=tariff, check_step="off", **limits)
    plan = np.zeros(stepper.problem.shape, np.uint8)
    plan[0, 0] = 1
    slopes = stepper.judge(np.zeros_like(plan))
    slacks = slopes.of_moves([Move(SHARE, 0, 0, 1, 1, 1)]).slack[0]
    flow = stock.run(write(document_of(stepper.problem, plan).to_bytes())).flow["P0"][0]
    for change in (-flow, -flow / 1000 / (np.pi * 0.25**2 / 4)):
        assert np.isclose(slacks, change, rtol=0.03).sum() == 1


@pytest.mark.slow
@pytest.mark.longest
def test_level_control_of_a_large_model_starts_from_the_planned_levels(write, tariff):
    model = write(villages(18))
    options = {"tariff": tariff, "control": "level", "max_evals": 24}
    result = epaopt.schedule(model, workers=2, **options)
    result.write_inp("out.inp")
    assert result.cost == pytest.approx(stock.run("out.inp", version=result.engine).cost(tariff_price), rel=1e-3)
    assert result.saving > 0.1 * result.baseline.cost
    assert not audit_schedule(model, "out.inp", week=True)
    assert epaopt.schedule(model, workers=1, **options).cost == result.cost


@pytest.mark.parametrize("short", [0.005, 0.03])
def test_a_tolerance_that_only_the_finer_step_needs_is_stated(write, tariff, short):
    problem = one_horizon(model=write(villages(2)), tariff=tariff)
    plan = todays_plan(problem)
    path = write(document_of(problem, plan).to_bytes())
    own, fine = (np.array([level[-1] for level in stock.run(path, step).level.values()]) for step in (None, 300))

    def ending_at(requirement, levels):
        end = replace(end_levels_of(requirement), bound=levels - 0.05, tolerance=0.05)
        return replace(requirement, constraints=(end,))

    own, fine = ending_at(problem.own, own - 0.01), ending_at(problem.fine, fine + np.array([-0.1, short]))
    lines = service_changes(Written(replace(problem, own=own, fine=fine, guards=()), problem.policy(plan)))
    assert any("tank T1 ends 0.03 m too low" in line for line in lines) == (short > 0.01)
