"""`cascade` on lines with unequal pumps and standbys, left to run in stock EPANET."""

from pathlib import Path

import numpy as np
import pytest
import stock
from samples import FAULTS, NET3
from stock_audit import audit_long_run

import epaopt

STATIONS = FAULTS / "stations"
TARIFF = STATIONS / "tou.csv"
BOOSTED = """[JUNCTIONS]
 Out 100 0
 Foot 120 0
 Boosted 120 0
 Village 140 20
[RESERVOIRS]
 River 100
[TANKS]
 Top 180 3 0.5 5 22 0
[PIPES]
 Lower Out Foot 2000 300 120
 Upper Boosted Top 2000 300 120
 Supply Top Village 500 250 120
[PUMPS]
 Intake River Out HEAD Curve
 Booster Foot Boosted HEAD Curve
[CURVES]
 Curve 50 46
[CONTROLS]
 LINK Intake OPEN IF NODE Top BELOW 2.9
 LINK Booster OPEN IF NODE Top BELOW 2.9
 LINK Intake CLOSED IF NODE Top ABOVE 4.5
 LINK Booster CLOSED IF NODE Top ABOVE 4.5
[TIMES]
 Duration 24:00
[OPTIONS]
 Units LPS
"""


def planned(name, **options):
    return epaopt.cascade(STATIONS / name, tariff=TARIFF, max_evals=20, **options)


@pytest.mark.parametrize(("name", "most"), [("line_small_pump.inp", 245.82), ("line_standby.inp", 1.01 * 307.39)])
@pytest.mark.slow
def test_each_pump_has_the_range_that_the_others_leave_it(name, most):
    assert planned(name).epanet_cost < most


def test_a_general_method_shares_unequal_pumps():
    result = epaopt.cascade(STATIONS / "line_small_pump.inp", tariff=TARIFF, method="pso", max_evals=2000)
    assert result.epanet_cost < result.baseline_cost and result.tables["speeds"].max().max() <= 1.001


def test_a_plan_is_left_running(write):
    result = planned("line.inp")
    result.write_inp("day.inp")
    text = Path("day.inp").read_text().replace("Duration 24:00", "Duration 168:00")
    for demand in (0.9, 1.1, 1):
        run = stock.run(write(text.replace("[OPTIONS]", f"[OPTIONS]\n Demand Multiplier {demand}")))
        assert run.time[-1] == 168 * 3600
        assert all(level.min() > 0.5 and level.max() < 5 for level in run.level.values())
    assert run.kwh == pytest.approx(7 * result.energy_kwh, rel=1e-3)


def holds_in_stock(model, result):
    result.write_inp("plan.inp")
    return not audit_long_run(model, Path("plan.inp"), 14, lambda seconds: 1.0)[0]


@pytest.mark.slow
def test_a_plan_keeps_the_reserve_and_the_starts():
    loose, tight = planned("line.inp"), planned("line.inp", reserve="50%", max_starts=1, cost_model="flow")
    assert holds_in_stock(STATIONS / "line.inp", loose)
    tight.write_inp("tight.inp")
    run = stock.run("tight.inp")
    assert tight.cost_model == "flow" and loose.epanet_cost < tight.epanet_cost < tight.baseline_cost
    assert all(level.min() > 2.75 for level in run.level.values())
    assert all(((flow[:-1] > 0) & ~np.roll(flow[:-1] > 0, 1)).sum() <= 1 for flow in run.flow.values())


@pytest.mark.slow
def test_pumps_without_a_drive_run_at_full_speed():
    result = epaopt.cascade(STATIONS / "line.inp", tariff=TARIFF, variable_speed="P1a", max_evals=300)
    speeds = result.tables["speeds"].drop(columns="P1a").round(6)
    assert set(np.unique(speeds)) == {0, 1} and result.cost < 0.9 * result.baseline_cost
    assert holds_in_stock(STATIONS / "line.inp", result)
    run = stock.run("plan.inp")
    assert result.tables["flows"].P2a.sum() * 1000 == pytest.approx(run.hours @ run.flow["P2a"], rel=1e-4)


@pytest.mark.slow
def test_a_booster_in_the_line_is_planned(write):
    model = write(BOOSTED)
    result = epaopt.cascade(model, tariff=TARIFF, max_evals=600)
    assert result.cost < 0.9 * result.baseline_cost and holds_in_stock(model, result)
    with pytest.raises(epaopt.InputError, match="--min-flow cannot be had with pumps with no tank between"):
        epaopt.cascade(model, min_flow=10)


def test_a_plan_for_part_of_a_day_says_that_it_ends():
    assert "cannot be left running" in planned("line.inp", horizon="12h").warnings[0]


def test_another_layout_gets_the_command_that_takes_it(cli):
    said = " ".join(cli("cascade", NET3, "--tariff", "0.1", code=2).stderr.split())
    assert "epaopt schedule" in said and "Net3.inp --tariff 0.1 --variable-speed all" in said
