"""Speeds, trigger levels, fine steps, outages, reserves, carbon, scenarios and fronts, judged by stock EPANET."""

import re
from pathlib import Path

import numpy as np
import pytest
import stock
from samples import AS_IN_0_1, TOWN, tariff_price, town

import epaopt


@pytest.fixture
def plan(town_file, tariff):
    def scheduled(model=town_file, **options):
        result = epaopt.schedule(model, **{"tariff": tariff, "max_evals": 1200, "seed": 1} | AS_IN_0_1 | options)
        result.write_inp("out.inp")
        run = stock.run("out.inp")
        assert not run.warnings and run.level["Tower"][-1] >= run.level["Tower"][0] - 1e-3
        assert result.energy_kwh == pytest.approx(run.kwh, rel=2e-3)
        return result, run

    return scheduled


@pytest.mark.slow
def test_variable_speed_is_cheaper_and_keeps_its_range(plan):
    fixed, _ = plan()
    result, run = plan(variable_speed="Big", speed_range="0.85:1", max_evals=4000)
    speeds = result.tables["schedule"].speed
    assert result.cost < fixed.cost and result.cost == pytest.approx(run.cost(tariff_price), rel=2e-3)
    assert 0.85 <= speeds[speeds.index == "Big"].min() < 1 and (speeds[speeds.index == "Small"] == 1).all()


@pytest.mark.slow
@pytest.mark.longest
def test_a_finer_step_is_no_worse(plan):
    coarse, _ = plan()
    fine, run = plan(step="10min", max_evals=4000)
    switches = run.time[1:][np.diff(run.is_open["Big"]) | np.diff(run.is_open["Small"])]
    assert fine.cost <= coarse.cost and not (switches % 600).any()


@pytest.mark.slow
def test_level_control_writes_rules_that_epanet_runs_at_the_reported_cost(plan):
    result, _ = plan(control="level")
    text, triggers = Path("out.inp").read_text(), result.tables["triggers"]
    assert result.cost == pytest.approx(stock.run("out.inp").cost(tariff_price), rel=2e-3)
    assert result.cost < 0.9 * result.baseline.cost
    assert "AT TIME" not in text and len(re.findall(r"(?m)^RULE ", text)) == 2 * len(triggers)
    assert set(triggers.tank) == {"Tower"} and (triggers.start_below_m < triggers.stop_above_m).all()


def test_an_outage_and_a_reserve_hold(plan):
    _, run = plan(outages=[{"pumps": "Big", "from": "1h", "to": "4h"}], reserve={"Tower": 2.6})
    assert not run.is_open["Big"][(run.time >= 3600) & (run.time < 4 * 3600)].any()
    assert run.level["Tower"].min() >= 2.6 - 1e-3


def test_carbon_is_energy_times_intensity(plan, write):
    result, run = plan(carbon=write("time,carbon_g_per_kwh\n0:00,100\n12:00,400\n", "carbon.csv"))
    assert result.carbon_kg == pytest.approx(run.cost(lambda _, time: 0.1 if time < 12 * 3600 else 0.4), rel=1e-4)


@pytest.mark.slow
def test_a_week_with_a_cheap_weekend(plan, write):
    tariff = write("days,time,price\nMon-Fri,0:00,0.1\nMon-Fri,6:00,0.3\nSat-Sun,0:00,0.05\n", "week.csv")
    result, run = plan(tariff=tariff, horizon="7d", start_date="2026-01-05", max_evals=2500)

    def price(_pump, time):
        return 0.05 if time >= 5 * 86400 else 0.1 if time % 86400 < 6 * 3600 else 0.3

    assert run.time[-1] == 7 * 86400 and result.cost == pytest.approx(run.cost(price), rel=1e-4)
    assert result.saving > 0


@pytest.mark.slow
@pytest.mark.longest
def test_a_plan_for_uncertain_demand_holds_with_a_tenth_more_or_less(plan, write):
    small = write(town(("0.5  6  14", "2  6  11")))
    result, _ = plan(small, demand_uncertainty="10%", max_evals=3000)
    figures = result.uncertainty
    assert figures["fresh_scenarios"] == 200 and figures["failure_rate"] <= 0.05 < figures["plain_failure_rate"]
    assert figures["plain_cost"] < result.cost
    for factor in (0.9, 1.1):
        run = stock.run(
            write(Path("out.inp").read_text().replace("Units LPS", f"Units LPS\nDemand Multiplier {factor}"))
        )
        assert not run.warnings and run.level["Tower"].min() > 2


@pytest.mark.slow
@pytest.mark.longest
def test_the_users_scenarios_are_planned_for(plan, write):
    plan(scenarios=write("scenario,time,factor\nhot,0:00,1.5\ncool,0:00,0.9\n", "days.csv"), max_evals=3000)
    run = stock.run(write(Path("out.inp").read_text().replace("Units LPS", "Units LPS\nDemand Multiplier 1.5")))
    assert not run.warnings and run.level["Tower"].min() > 0.5


@pytest.mark.slow
def test_each_point_of_the_front_is_a_file_with_its_cost_and_starts(plan):
    result, _ = plan(pareto=True, max_evals=3000)
    front = result.tables["front"]
    assert len(front) > 1 and (np.diff(front.cost) > 0).all() and (np.diff(front.starts) < 0).all()
    for point in front.itertuples():
        result.write_inp("point.inp", point.Index)
        run = stock.run("point.inp")
        assert point.cost == pytest.approx(run.cost(tariff_price), rel=1e-4)
        assert point.starts == sum(map(run.starts, run.power))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"demand_uncertainty": "ten"}, "such as 10%"),
        ({"reserve": {"Towr": 2}}, "Tower"),
        ({"control": "level", "served_tanks": {"Big": "Lake"}}, "Lake"),
        ({"variable_speed": "Big", "speed_range": "1:0.5"}, "rising"),
        ({"outages": [{"pumps": "Huge"}]}, "Huge"),
    ],
)
def test_bad_options_are_refused(write, options, said):
    with pytest.raises(epaopt.InputError, match=said):
        epaopt.schedule(write(TOWN), max_evals=10, **options)
