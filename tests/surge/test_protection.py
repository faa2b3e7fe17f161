import re

import pytest
from samples import EXAMPLES, NET3, NETWORKS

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
