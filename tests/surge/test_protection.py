import re

import pytest
from samples import EXAMPLES, FAULTS, NET3, NETWORKS

import epaopt

STUDY = EXAMPLES / "bisotun_protect.toml"


def as_option(vessel, scale=1.0):
    sizes = {"volume": "m3", "air_volume": "m3", "area": "m2", "inflow_diameter": "m", "outflow_diameter": "m"}
    given = {name: (vessel[f"{name}_{unit}"], unit) for name, unit in sizes.items()}
    return {"node": vessel["node"]} | {n: f"{v * (scale if u == 'm3' else 1)}{u}" for n, (v, u) in given.items() if v}


def test_bisotun_needs_less_than_the_papers_vessel(cli):
    answer = cli("protect", "--study", STUDY, "--json")
    (vessel,) = answer["vessels"]
    assert answer["feasible"] and vessel["air_volume_m3"] < vessel["volume_m3"] < 155
    again = epaopt.surge(study=STUDY, vessels=[as_option(vessel)], duration=300, time_step=0.005)
    assert again.feasible and again.tables["devices"].max_volume_m3.iloc[0] < 0.905 * vessel["volume_m3"]
    assert not epaopt.surge(study=STUDY, vessels=[as_option(vessel, 0.8)], duration=300).feasible


def test_a_site_that_does_not_help_gets_no_vessel():
    one, two = (epaopt.protect(study=STUDY, at=at).vessels for at in ("J1", "J1,J4"))
    assert sum(vessel["volume_m3"] for vessel in two) < 1.1 * one[0]["volume_m3"]


def test_a_gentle_event_needs_none():
    assert epaopt.protect(study=STUDY, inertia=50_000, duration=60).vessels == []


def test_a_limit_under_the_steady_pressure_is_exit_3(cli):
    assert "Junction J1" in cli("protect", "--study", STUDY, "--max-pressure", 60, code=3).stderr


@pytest.mark.slow
def test_dearer_vessels_buy_a_wider_main():
    study = EXAMPLES / "bisotun_joint.toml"
    event = {"trip": "all", "inertia": 0, "wave_speed": 1000, "max_pressure": 140}
    cheap, dear = (epaopt.size(study=study, surge=event | {"vessel_cost": cost}) for cost in (100, 30_000))
    assert cheap.diameters_mm["P1"] == 1600 < dear.diameters_mm["P1"]
    vessel = dear.to_dict()["vessels"][0]
    assert dear.costs["vessels"] == pytest.approx(0.205357 * 30_000 * vessel["volume_m3"], rel=1e-3)
    dear.write_inp("out.inp")
    assert epaopt.surge("out.inp", **event, vessels=[as_option(vessel)], duration=200).feasible


def test_command_line(cli):
    answer = cli("surge", NET3, "--trip", "all", "--wave-speed", "1200m/s", "--json", "--csv", "out", "--record", "123")
    assert answer.keys() >= {"feasible", "violations", "warnings", "grid_points", "steps", "solve_seconds"}
    assert answer["nodes"]["61"]["min_head_m"] < answer["nodes"]["61"]["initial_head_m"] - 10
    assert answer["grid"]["largest_wave_speed_adjustment"] <= 0.05 + 1e-9
    assert "Air vessels" in cli("protect", "--study", STUDY).stdout


def test_a_grid_too_large_is_refused_with_the_step_that_fits(cli):
    stderr = cli("surge", NET3, "--time-step", "1e-6", code=2).stderr
    assert 1e-5 < float(re.search(r"--time-step (\S+)s", stderr)[1]) < 1e-3


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--trip", "P9"], "no pump 'P9'"),
        (["--close", "all"], "no valves"),
        (["--trip", "all", "--inertia", "-1"], "zero or more"),
        (["--duration", "0"], "above zero"),
    ],
)
def test_bad_input(cli, flags, said):
    assert said in cli("surge", NETWORKS / "bisotun.inp", *flags, code=2).stderr


SHORT_MAIN = {"model": FAULTS / "surge" / "short_main.inp", "trip": "all", "max_pressure": 80}


def test_a_short_main_gets_a_small_vessel():
    result = epaopt.protect(**SHORT_MAIN)
    assert 0 < result.vessels[0]["volume_m3"] < 1
    assert epaopt.surge(**SHORT_MAIN, vessels=[as_option(result.vessels[0])], duration=100, time_step=0.0002).feasible


def test_the_cheapest_device_is_that_of_enumeration(write):
    wheels, reliefs = {0.2: 100, 1: 500, 4: 900, 16: 3000}, {20: 50, 100: 700}
    rows = [f"flywheel,,{size},{cost}" for size, cost in wheels.items()]
    rows += [f"relief valve,{size},,{cost}" for size, cost in reliefs.items()]
    table = write("\n".join(["device,diameter_mm,inertia_kgm2,cost", *rows]), "devices.csv")
    event = SHORT_MAIN | {"inertia": 0.1, "time_step": 0.005}
    result = epaopt.protect(**event, devices=table)
    holds = [cost for size, cost in wheels.items() if epaopt.surge(**event | {"inertia": 0.1 + size}).feasible]
    assert result.feasible and result.cost == sum(device["cost"] for device in result.protection) <= min(holds)
    assert result.cost > 100 and not epaopt.surge(**event).feasible


def test_a_one_way_tank_only_feeds_and_a_bladder_follows_its_precharge():
    event = {"model": FAULTS / "surge" / "long_main.inp", "trip": "all", "inertia": 0, "duration": 30}
    fed = epaopt.surge(**event, one_way_tanks=[{"node": "J1", "area": 30, "level": 70}])
    assert fed.tables["history"]["one-way tank at J1 flow_m3s"].max() == 0 and fed.nodes.min_pressure_m["J1"] > 69
    bladder = epaopt.surge(**event, vessels=[{"node": "J1", "volume": 10, "precharge": 60}])
    pressure = bladder.nodes.initial_head_m["J1"]
    assert bladder.tables["devices"].initial_volume_m3.iloc[0] == pytest.approx(10 * 70.33 / (pressure + 10.33))


def test_one_scheme_covers_all_events(write):
    text = """[JUNCTIONS]\nA 0 0\nB 0 0\nS 9 0\n[RESERVOIRS]\nR 10\nT 60\n[PIPES]\n1 A T 900 250 130\n2 B T 500 200 130
    3 R S 5 400 130\n[PUMPS]\nPA R A HEAD c\nPB S B HEAD c\n[CURVES]\nc 40 54\n[OPTIONS]\nUnits LPS"""
    event = {
        "model": write(text),
        "trip": "each",
        "inertia": 0.3,
        "max_pressure": 85,
        "min_pressure": 2,
        "time_step": 0.02,
    }
    result = epaopt.protect(**event)
    assert len(result.events) == 3 and {"A", "B"} <= {vessel["node"] for vessel in result.vessels} and result.feasible
    assert any("held to their steady pressure" in note and "S" in note for note in result.warnings)
    again = epaopt.surge(**event, vessels=[as_option(vessel) for vessel in result.vessels])
    assert {violation.element for violation in again.violations} <= {"S"}
