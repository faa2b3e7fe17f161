"""The limits that an optimiser would otherwise slip past, and models that lack what is on offer."""

from pathlib import Path

import numpy as np
import pytest
import stock
from stock_cuts import sections_of, whole_run

import epaopt

PIPES = "diameter_mm,cost_per_m,roughness\n100,30,130\n150,40,130\n200,50,130\n300,80,130\n"
PUMPS = "model,flow_l_s,head_m,efficiency,cost\nA,0,70,80,9000\n,40,55,80\n,70,20,80\n"
TANKS = "volume_m3,cost\n300,20000\n"


def model(junctions, sources, pipes, more=""):
    sections = f"[JUNCTIONS]\n{junctions}\n[RESERVOIRS]\n{sources}\n{more}\n[PIPES]\n{pipes}"
    return f"{sections}\n[TIMES]\nDuration 24:00\n[OPTIONS]\nUnits LPS\n[END]\n"


def text_of(result):
    result.write_inp("answer.inp")
    return Path("answer.inp").read_text()


def test_gravity_alone_gets_the_smallest_parallel_that_serves(write):
    def town(more=""):
        return model("Town 0 30", "Lake 50", f"Main Lake Town 3000 150 130\n{more}")

    offers = {"catalogue": PIPES, "tank_catalogue": TANKS, "pump_catalogue": PUMPS}
    offers = {key: write(text, f"{key}.csv") for key, text in offers.items()}
    result = epaopt.upgrade(write(town()), min_pressure=35, power_cut="2h", max_evals=10, **offers)
    with_each = {size: town(f"New Lake Town 3000 {size} 130") for size in (100, 150, 200)}
    serving = [size for size, text in with_each.items() if stock.run(write(text)).pressure["Town"].min() >= 35]
    assert result.tables["works"].diameter_mm.tolist() == [serving[0]]
    assert sum("The model has no" in note for note in result.warnings) == 2


def test_a_drawn_pipe_is_laid_in_a_class_that_holds_at_rest(write):
    town = model("Top 100 0\nTown 25 20", "Lake 130", "Main Lake Top 3000 150 130\nNew Top Town 500 0 130")
    catalogue = write("diameter_mm,cost_per_m,pn\n150,40,10\n150,55,16\n200,60,10\n", "pipes.csv")
    result = epaopt.upgrade(write(town), catalogue=catalogue, pipes="New", max_evals=20)
    assert stock.run(write(text_of(result))).pressure["Town"].max() < 101  # in service, PN 10 would do
    assert result.capital == 500 * 55


def test_a_source_keeps_to_its_limit_under_a_peak(write):
    town = model("Town 0 20", "Spring 50\nLake 50", "Short Spring Town 1000 150 130\nLong Lake Town 1000 100 130")
    options = {
        "catalogue": write(PIPES, "pipes.csv"),
        "sources": [{"node": "Spring", "max_flow": 18}],
        "max_evals": 150,
    }
    options["long_run"] = False
    assert epaopt.upgrade(write(town), **options | {"max_evals": 5}).capital == 0
    text = text_of(epaopt.upgrade(write(town), peak_factor=2, pipes="Long", **options))
    assert stock.run(write(text.replace("Town 0 20", "Town 0 40"))).flow["Short"].max() <= 18


def test_a_new_pipe_may_fail_where_the_old_one_may(write):
    town = model("Town 0 30", "Lake 50", "Main Lake Town 3000 150 130")
    options = {"min_pressure": 30, "residual_pressure": 20, "outages": "each", "max_evals": 30}
    offer = {"pipes": "Main", "actions": ["keep", "parallel"], "catalogue": write(PIPES, "pipes.csv")}
    with pytest.raises(epaopt.InfeasibleError, match="Main_par out of service"):
        epaopt.upgrade(write(town), pipe_sets=[offer], **options)


def test_a_tank_that_nothing_can_fill_is_excused_and_told_of(write):
    tanks = "[TANKS]\nHigh 60 1 0 4 8 0"
    town = write(model("Town 0 10", "Lake 50", "Main Lake Town 900 200 130\nRiser Town High 500 100 130", tanks))
    options = {"catalogue": write(PIPES, "pipes.csv"), "max_evals": 30}
    result = epaopt.upgrade(town, **options)
    assert result.capital == 0 and "tank High" in result.warnings[0]
    with pytest.raises(epaopt.InfeasibleError, match="Tank High"):
        epaopt.upgrade(town, reserve="10%", **options)


def test_a_tank_that_empties_today_is_filled_where_it_can_be(write):
    more = "[TANKS]\nTower 40 3 0 4 12 0"
    town = model("Town 0 25", "Lake 50", "Main Lake Town 2000 150 130\nRiser Town Tower 200 200 130", more)
    assert whole_run(write(town), 14 * 24).level["Tower"].min() < 0.01
    text = text_of(epaopt.upgrade(write(town), catalogue=write(PIPES, "pipes.csv"), max_evals=40))
    assert whole_run(write(text), 28 * 24).level["Tower"].min() >= 0.3 * 4


def test_a_fixed_inflow_that_overfills_a_tank_is_planned_for_one_run(write):
    more = "[TANKS]\nTower 40 1 0 5 10 0"
    town = model("Well 0 -11\nTown 0 10", "", "Main Well Town 500 200 130\nRiser Town Tower 200 200 130", more)
    result = epaopt.upgrade(write(town), tank_catalogue=write(TANKS, "tanks.csv"), demand_factor=5, max_evals=20)
    assert result.days == 1 and "left running" in result.warnings[0]
    diameter = float(sections_of(text_of(result))["TANKS"][0][5])
    assert np.pi / 4 * diameter**2 * 4 > 0.005 * 86400 > np.pi / 4 * 10**2 * 4


def test_an_export_keeps_todays_volume_unless_it_has_limits_of_its_own(write):
    town = write(model("Town 0 20", "Lake 50\nBuyer 30", "Main Lake Town 2000 200 130\nSale Town Buyer 900 150 130"))
    options = {"catalogue": write(PIPES, "pipes.csv"), "demand_factor": 1.5, "long_run": False, "max_evals": 80}
    sold = stock.run(write(text_of(epaopt.upgrade(town, **options)))).flow["Sale"].mean()
    assert sold >= 0.98 * stock.run(town).flow["Sale"].mean()
    assert epaopt.upgrade(town, sources=[{"node": "Buyer", "max_flow": 0}], **options).capital == 0


@pytest.mark.parametrize("diameter", [0.0001, 100])
def test_a_customer_that_todays_pipes_leave_without_pressure_gets_the_usual_one(write, diameter):
    town = write(model("Town 0 30", "Lake 50", f"Main Lake Town 500 {diameter} 130"))
    result = epaopt.upgrade(town, catalogue=write(PIPES, "pipes.csv"), max_evals=10)
    assert min(stock.run(write(text_of(result), "upgraded.inp")).pressure["Town"]) >= 14
    assert not any("less today" in warning for warning in result.warnings)
    assert any("moves by" in warning for warning in result.warnings) == (diameter == 100)
