"""Each kind of work and of case, judged by stock EPANET on the written file."""

import math
from pathlib import Path

import numpy as np
import pytest
import stock
from samples import EXAMPLES, TOWN, in_units, town, town_with_rules
from stock_cuts import HOUR, power_cut, sections_of, whole_run

import epaopt

PIPES = "diameter_mm,cost_per_m,roughness,carbon_kg_per_m\n100,30,130,10\n200,50,130,25\n300,80,130,45\n"
PUMPS = "model,flow_l_s,head_m,efficiency,cost\nA,0,70,80,9000\n,40,55,80\n,70,20,80\n"
TANKS, VALVES = "volume_m3,cost\n300,20000\n900,35000\n", "diameter_mm,cost\n100,400\n200,900\n300,2000\n"


def written(result):
    result.write_inp("answer.inp")
    return "answer.inp"


@pytest.mark.slow
def test_hilltown_gets_a_tank_and_holds_when_left_running():
    result = epaopt.upgrade(study=EXAMPLES / "hilltown.toml", max_evals=400)
    works, path = result.tables["works"], written(result)
    assert works.price.idxmax() == "Tower" and "Tower" in works.without_it["Tower"]
    diameter = float(sections_of(Path(path).read_text())["TANKS"][0][5])
    assert math.pi / 4 * (diameter**2 - 8**2) * 5.7 == pytest.approx(works.volume_m3["Tower"], abs=0.1)
    run = whole_run(path, 28 * 24)
    assert not run.low_pressures(25) and run.level["Tower"].min() > 0.3 + 0.25 * 5.7
    backed = [pump for pumps in result.generators for pump in pumps]
    for hour in range(7 * 24, 8 * 24):
        cut = power_cut(path, hour, 3, backed)
        assert not cut.low_pressures(25) and cut.level["Tower"].min() > 0.3

    def price_at(time):
        return np.select(
            [(hour := time // HOUR % 24) < 7, hour < 16, hour < 21, hour < 23], [0.08, 0.16, 0.34, 0.16], 0.08
        )

    energy = whole_run(path, 14 * 24).yearly_energy_cost(price_at, 365 / 7, since=7 * 24 * HOUR)
    assert result.cost == pytest.approx(energy + works.price.sum() * 0.04 / (1 - 1.04**-30))


def test_a_new_pump_gets_its_twins_rules_where_controls_are_kept(write):
    rules = "RULE fill\nIF TANK Tower LEVEL BELOW 4\nTHEN PUMP Big STATUS IS OPEN\n"
    rules += "RULE rest\nIF TANK Tower LEVEL ABOVE 5.5\nTHEN PUMP Big STATUS IS CLOSED\n"
    options = {"pump_catalogue": write(PUMPS, "pumps.csv"), "pumps": "Big", "control": "keep", "max_evals": 30}
    result = epaopt.upgrade(write(town_with_rules(rules)), demand_factor=2.4, **options)
    run = stock.run(written(result))
    assert result.tables["works"].action["Big_new"] == "add"
    assert (run.is_open["Big_new"] == run.is_open["Big"]).all() and not run.is_open["Big"].all()


def test_a_valve_is_bought_for_a_high_pressure(write):
    model = write(town((" Spare   Tower   Town   900   100  120  0  Open\n", "")))
    offers = {"valve_catalogue": write(VALVES, "valves.csv"), "valve_sites": "Supply", "control": "keep"}
    result = epaopt.upgrade(model, min_pressure=20, max_pressure=30, years=1, max_evals=20, **offers)
    pressure = stock.run(written(result)).pressure["Town"]
    assert result.parts["valves"] == 900 and pressure.min() >= 20 and pressure.max() <= 30.001
    assert "over its maximum pressure" in result.tables["works"].without_it["Supply_prv"]


def test_a_tank_with_a_volume_curve_grows_in_any_units(write):
    text = in_units("GPM", 15.8503, False)
    (line,) = (line for line in text.splitlines() if line.startswith("Tower"))
    text = text.replace(line, f"{line} Shape").replace(
        "[CURVES]", "[CURVES]\n Shape 0 0\n Shape 10 4000\n Shape 20 12000"
    )
    result = epaopt.upgrade(write(text), tank_catalogue=write(TANKS, "tanks.csv"), power_cut="6h", max_evals=60)
    path, added = written(result), result.tables["works"].volume_m3["Tower"]
    curves = sections_of(Path(path).read_text())["CURVES"]
    held = [
        np.diff(np.interp([0.5 / 0.3048, 6 / 0.3048], *np.array([c[1:] for c in curves if c[0] == name], float).T))
        for name in ("Shape", "Shape_larger")
    ]
    assert (held[1] - held[0])[0] * 0.3048**3 == pytest.approx(added, rel=1e-3)
    assert all(power_cut(path, hour, 6, []).level["Tower"].min() > 0.5 / 0.3048 for hour in range(24))


def test_pipes_are_bought_for_a_fire_at_its_worst_hour(town_file, write):
    options = {"catalogue": write(PIPES, "pipes.csv"), "control": "keep", "long_run": True, "max_evals": 25}
    fire = {"fire_flow": 90, "hydrants": "Town", "residual_pressure": 20}
    assert epaopt.upgrade(town_file, pipes="Supply,Spare", **options).capital == 0
    result = epaopt.upgrade(town_file, pipes="Supply,Spare", **options, **fire)
    assert all("drawn at Town" in need for need in result.tables["works"].without_it) and result.capital > 0
    text = Path(written(result)).read_text().replace(" 20  20  Day", " 20  118").replace("55  3  0.5", "55  2  0.5")
    assert stock.run(write(text)).pressure["Town"][0] >= 20


def test_levels_follow_the_days_of_a_weekly_tariff(town_file, write):
    tariff = write(
        "days,time,price\nMon-Fri,0:00,0.05\nMon-Fri,9:00,0.4\nMon-Fri,18:00,0.05\nSat-Sun,0:00,0.05\n", "tariff.csv"
    )
    options = {"tank_catalogue": write(TANKS, "tanks.csv"), "tariff": tariff, "start_date": "2024-01-04"}
    result = epaopt.upgrade(town_file, max_evals=40, **options)
    run, levels = whole_run(written(result), 21 * 24), result.tables["triggers"].loc["Big"].set_index("hours")
    hour, day = run.time / HOUR % 24, (run.time // (24 * HOUR) + 3) % 7
    by_day, is_running = (hour > 9.2) & (hour < 18), run.power["Big"] > 0
    runs_over_the_dear_stop = by_day & is_running & (run.level["Tower"] > levels.stop_m["dear"] + 0.1)
    assert set(day[runs_over_the_dear_stop]) == {5, 6}
    assert not (by_day & (day >= 5) & ~is_running & (run.level["Tower"] < levels.start_m["cheap"] - 0.1)).any()


@pytest.mark.parametrize(("trade_off", "column"), [("carbon", "carbon_kg"), ("age", "mean_age_h")])
@pytest.mark.slow
def test_a_front_trades_cost(town_file, tariff, write, trade_off, column):
    offers = {
        "catalogue": write(PIPES, "pipes.csv"),
        "tank_catalogue": write(TANKS, "tanks.csv"),
        "carbon_per_kwh": 0.5,
    }
    offers |= {"pump_catalogue": write(PUMPS.replace("9000", "90000"), "pumps.csv"), "tariff": tariff}
    result = epaopt.upgrade(town_file, pareto=True, trade_off=trade_off, max_evals=200, **offers)
    front = result.tables["front"]
    assert len(front) > 1 and front.cost.is_monotonic_increasing and front[column].is_monotonic_decreasing
    result.write_inp("last.inp", point=len(front) - 1)
    assert not whole_run("last.inp", 14 * 24).low_pressures(14)


def test_a_seed_repeats_and_a_checkpoint_goes_on(town_file, tariff, write):
    options = {"tank_catalogue": write(TANKS, "tanks.csv"), "tariff": tariff, "long_run": False}
    first, again = (
        epaopt.upgrade(town_file, max_evals=40, checkpoint=name, **options) for name in ("one.json", "two.json")
    )
    resumed = epaopt.upgrade(
        town_file, max_evals=first.search.evaluations + 1, checkpoint="one.json", seed=5, **options
    )
    assert first.cost == again.cost and resumed.cost <= first.cost


def test_it_says_what_no_offer_can_mend(cli, town_file, write):
    offers = "--tank-catalogue", write(TANKS, "tanks.csv"), "--max-evals", 15
    answer = cli("upgrade", town_file, *offers, "--min-pressure", "60m", "-o", "out.inp", "--json", code=3)
    assert answer["violations"][0]["element"] == "Town" and not Path("out.inp").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "nothing is on offer"),
        ({"tank_catalogue": "volume_m3,cost\n500,1\n500,2\n"}, "line 3: volume 500 is also on line 2"),
        ({"tank_catalogue": "volume_m3,cost\n-5,1\n"}, "line 2"),
        ({"generator_catalogue": "power_kw,cost\n50,1\n"}, "--power-cut"),
        ({"valve_catalogue": VALVES}, "--valve-sites"),
        ({"valve_catalogue": VALVES, "valve_sites": "Main"}, "a tank or a valve's node"),
        ({"pump_catalogue": PUMPS.replace("9000", "0")}, "no price"),
        ({"tank_catalogue": TANKS, "tanks": "Towre"}, "Did you mean 'Tower'"),
        ({"tank_catalogue": TANKS, "pareto": True, "trade_off": "carbon"}, "--carbon-per-kwh"),
    ],
)
def test_bad_input_is_named(write, options, words):
    files = {key: write(text, "table.csv") for key, text in options.items() if key.endswith("catalogue")}
    with pytest.raises(epaopt.InputError, match=words):
        epaopt.upgrade(write(TOWN), **options | files)
