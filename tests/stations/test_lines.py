"""`cascade` on lines with unequal pumps and standbys, left to run in stock EPANET."""

import pytest
import stock
from samples import FAULTS, NET3

import epaopt

STATIONS = FAULTS / "stations"
TARIFF = STATIONS / "tou.csv"


def planned(name, **options):
    return epaopt.cascade(STATIONS / name, tariff=TARIFF, max_evals=20, **options)


@pytest.mark.parametrize(("name", "most"), [("line_small_pump.inp", 245.82), ("line_standby.inp", 1.01 * 307.39)])
def test_each_pump_has_the_range_that_the_others_leave_it(name, most):
    assert planned(name).epanet_cost < most


def test_a_general_method_shares_unequal_pumps():
    result = epaopt.cascade(STATIONS / "line_small_pump.inp", tariff=TARIFF, method="pso", max_evals=2000)
    assert result.epanet_cost < result.baseline_cost and result.tables["speeds"].max().max() <= 1.001


@pytest.mark.parametrize("demand", [0.9, 1.0, 1.1])
def test_a_plan_is_left_running(write, demand):
    result = planned("line.inp")
    result.write_inp("day.inp")
    with open("day.inp") as file:
        text = file.read().replace("Duration 24:00", "Duration 168:00")
    run = stock.run(write(text.replace("[OPTIONS]", f"[OPTIONS]\n Demand Multiplier {demand}")))
    assert run.time[-1] == 168 * 3600
    assert all(level.min() > 0.5 and level.max() < 5 for level in run.level.values())
    if demand == 1:
        assert run.kwh == pytest.approx(7 * result.energy_kwh, rel=1e-3)


def test_a_plan_for_part_of_a_day_says_that_it_ends():
    assert "cannot be left running" in planned("line.inp", horizon="12h").warnings[0]


def test_another_layout_gets_the_command_that_takes_it(cli):
    said = " ".join(cli("cascade", NET3, "--tariff", "0.1", code=2).stderr.split())
    assert "epaopt schedule" in said and "Net3.inp --tariff 0.1 --variable-speed all" in said
