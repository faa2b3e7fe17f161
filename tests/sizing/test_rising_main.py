"""A main from its profile, against stock EPANET and a closed form."""

import itertools

import numpy as np
import pandas as pd
import pytest
import stock
from samples import FAULTS

import epaopt

STATIONS = FAULTS / "stations"
LIFE = {"years": 30, "interest": 0.05, "energy_price": 0.15, "hours": 6000, "design_flow": "60L/s"}
TABLES = {"catalogue": STATIONS / "pe.csv", "pump_catalogue": STATIONS / "pumps.csv"}
RECOVERY = 0.05 / (1 - 1.05**-30)


def ground(*levels):
    return pd.DataFrame({"chainage_m": 600 * np.arange(len(levels)), "elevation_m": levels})


def designed(profile, **options):
    result = epaopt.size(profile=profile, **LIFE | TABLES | options)
    result.write_inp("main.inp")
    return result, stock.run("main.inp")


@pytest.mark.slow
@pytest.mark.longest
def test_a_main_over_a_ridge_costs_no_more_than_the_enumerated_one():
    result, run = designed(STATIONS / "profile.csv", delivery_level="150m", standby=0, max_evals=20_000)
    assert result.cost < 81_059 and run.flow["L1"][0] == pytest.approx(60, rel=1e-3)
    profile = result.tables["profile"]
    assert (profile.min_head_m - profile.ground_m).min() > -5.01 and (profile.max_head_m - profile.ground_m).max() < 102
    assert any("air valves: C2600" in note for note in result.warnings)
    assert result.tables["designs"].break_pressure_tank.any() and "The main along the ground" in result.plot()


def test_the_sizes_match_an_enumeration():
    prices = {200: 45, 250: 68, 300: 100}
    pipes = pd.DataFrame({"diameter_mm": prices.keys(), "cost_per_m": prices.values()})
    result, _ = designed(ground(10, 30, 55), catalogue=pipes, pump_catalogue=None, efficiency=0.8)

    def cost(sizes):
        loss = sum(10.667 * 600 * (0.06 / 140) ** 1.852 / (size / 1000) ** 4.871 for size in sizes)
        return RECOVERY * 600 * sum(map(prices.get, sizes)) + 0.15 * 6000 * 9.8024 * 0.06 * (45 + loss) / 0.8

    assert result.cost == pytest.approx(min(map(cost, itertools.product(prices, repeat=2))), rel=1e-3)


def test_a_high_lift_gets_pumps_in_series_and_a_standby():
    result, run = designed(ground(100, 170, 228))
    assert "2 in series" in result.station["model"] and run.flow["L1"][0] == pytest.approx(60, rel=1e-3)
    assert [bool(flow[0]) for name, flow in run.flow.items() if name.startswith("P")] == [True, False]
    assert result.station["price"] == 4 * 14_000


def test_an_outlet_far_below_a_summit_gets_a_break_pressure_tank():
    result, run = designed(ground(100, 156, 130), max_velocity=1.5)
    assert "BreakTank" in result.warnings[0] and run.pressure["Outlet"][0] >= 0
    assert [run.flow[pipe][0] for pipe in ("L1", "L2")] == pytest.approx([60, 60], rel=1e-3)


def test_the_command_needs_no_model(cli, write):
    profile = write("Station (ft),Elevation (ft)\n0,300\n3000,450\n", "profile.csv")
    pipes = write("diameter_in,cost_per_ft\n8,14\n10,21\n12,30\n", "pipes.csv")
    life = ["--years", 30, "--energy-price", 0.15, "--design-flow", "950gpm"]
    cli("size", "--profile", profile, "--catalogue", pipes, *life, "-o", "main.inp")
    assert stock.run("main.inp").flow["L1"][0] == pytest.approx(950, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"profile": ground(1, 2, 3).iloc[::-1]}, "does not rise"),
        ({"profile": ground(1)}, "fewer than two"),
        ({"delivery_level": "1m"}, "under the ground"),
        ({"design_flow": None}, "--design-flow"),
        ({"model": STATIONS / "booster.inp"}, "does not go with"),
    ],
)
def test_bad_input_is_refused(options, said):
    with pytest.raises(epaopt.InputError, match=said):
        epaopt.size(**{"profile": ground(10, 50)} | LIFE | TABLES | options)


def test_a_models_pumps_in_series_become_equal_stages():
    result = epaopt.size(STATIONS / "series.inp", min_pressure="0m", groups=["all"], **LIFE | TABLES)
    result.write_inp("main.inp")
    run = stock.run("main.inp")
    lifts = np.diff([run.head[node][0] for node in ("Sump", "Mid", "C0")])
    assert result.station["stages"] == 2 and lifts[0] == pytest.approx(lifts[1], rel=1e-4)
    assert run.flow["L1"][0] == pytest.approx(60, rel=1e-3) and run.pressure["C2600"][0] >= 0
    power = sum(own[0] for own in run.power.values())
    assert result.cost == pytest.approx(RECOVERY * result.capital + 0.15 * 6000 * power, rel=1e-4)


@pytest.mark.slow
def test_a_model_that_falls_from_a_summit_gets_the_tank():
    limits = {"min_pressure": "0m", "max_velocity": 1.5, "groups": ["all"], "max_evals": 300}
    result = epaopt.size(STATIONS / "downhill.inp", **limits, **LIFE | TABLES)
    result.write_inp("main.inp")
    run = stock.run("main.inp")
    assert "written anew" in result.warnings[0] and run.head["BreakTank"][0] == pytest.approx(158)
    assert [run.flow[pipe][0] for pipe in ("L1", "L8")] == pytest.approx([60, 60], rel=1e-3)
    assert min(pressure[0] for pressure in run.pressure.values()) > -1e-3
