"""Events, valves and devices whose worst case is easily missed."""

import itertools
import random
from pathlib import Path

import pandas as pd
import pytest
import stock
from samples import FAULTS, NET3, edited

import epaopt

SURGE, STATIONS = FAULTS / "surge", FAULTS / "stations"
SHORT_MAIN = {"model": SURGE / "short_main.inp", "trip": "all", "inertia": 1}


@pytest.mark.slow
@pytest.mark.longest
def test_a_well_field_trips_whole():
    result = epaopt.protect(SURGE / "wellfield.inp", trip="each", inertia=0.5, min_pressure="0m")
    assert "trip of A1, A2" in [event["event"] for event in result.events] and result.feasible
    assert 0.5 < sum(one["volume_m3"] for one in result.vessels) < 0.71 + 0.24  # at J1, and after the booster
    result.write_study("fitted.toml")
    assert epaopt.surge(study="fitted.toml", trip="A1,A2").feasible


def test_a_relief_valve_is_set_over_the_pressure_at_rest():
    event = {"close": "V", "closure_time": "5s", "max_pressure": "130m", "devices": SURGE / "relief.csv"}
    result = epaopt.protect(SURGE / "relief.inp", **event)
    assert result.protection[0]["set_pressure_m"] == pytest.approx(108) and result.cost == 2000
    assert result.nodes.max_pressure_m["J"] == pytest.approx(114, abs=1)


def test_a_relief_valve_is_set_over_the_highest_pressure_of_the_day(write):
    day = "[PATTERNS]\ntide 1 1.15 1\n[TIMES]\nDuration 2:00\n[OPTIONS]"
    model = write(
        edited(SURGE / "relief.inp", ("R 100", "R 100 tide"), ("200 TCV 700", "200 TCV 3000"), ("[OPTIONS]", day))
    )
    result = epaopt.protect(model, close="V", closure_time=1, max_pressure=135, devices=SURGE / "relief.csv")
    assert result.protection[0]["set_pressure_m"] > 1.05 * stock.run(model).pressure["J"].max()


@pytest.mark.parametrize(("valve", "settled"), [("prv", 83.9), ("psv", 46.8), ("fcv", 62.4)])
def test_a_valve_that_is_wide_open_acts_as_a_pipe(valve, settled):
    history = epaopt.surge(study=SURGE / f"{valve}_wide.toml").tables["history"]
    assert history["Z head_m"].iloc[-2000:].mean() == pytest.approx(settled, abs=0.5)


def test_the_cheapest_set_is_found_and_its_study_runs_to_the_same_figures(cli):
    Path("folder").mkdir()
    flags = ["--trip", "all", "--inertia", 1, "--max-pressure", "58m", "--devices", SURGE / "devices.csv"]
    answer = cli("protect", SURGE / "summit.inp", *flags, "-o", "folder/fitted.toml", "--json")
    assert answer["cost"] <= 8500 and answer["feasible"] and answer["stopped_by"] == "converged"
    again = cli("surge", "--study", "folder/fitted.toml", "--json")
    assert again["feasible"] and again["nodes"] == answer["nodes"]


def test_a_study_is_the_same_with_a_duration_and_replaces_no_input(cli, write):
    model = write((SURGE / "short_main.inp").read_text())
    result = epaopt.protect(model, trip="all", max_pressure=80, duration=3, vessels=[])
    result.write_study("fitted.toml")
    pd.testing.assert_frame_equal(epaopt.surge(study="fitted.toml").nodes, result.nodes)
    assert "model" in cli("protect", model, "--trip", "all", "-o", model, code=2).stderr
    cli(
        "protect",
        "--study",
        write(Path("fitted.toml").read_text().replace("version = 1", "output = 'x.inp'"), "a.toml"),
    )
    assert not Path("x.inp").exists()


def test_a_limit_that_cannot_hold_at_rest_fails():
    result = epaopt.surge(study=STATIONS / "joint_check.toml", time_step=0.05)
    assert any("at rest, junction C2600 has at most -6.00 m" in one.message for one in result.violations)
    assert {"runs_dry", "vapour_pressure"} <= {one.limit for one in result.violations}
    with pytest.raises(epaopt.InfeasibleError, match="at rest"):
        epaopt.size(study=STATIONS / "joint.toml")
    vented = [{"node": "C2600", "inflow_diameter": "100mm", "outflow_diameter": "10mm"}]
    result = epaopt.surge(study=STATIONS / "joint_check.toml", air_valves=vented, duration=5)
    assert not any("at rest" in one.message for one in result.violations)


def test_a_run_waits_for_its_air_pocket_to_collapse():
    result = epaopt.surge(study=SURGE / "summit_cheaper.toml")
    assert result.nodes.loc["J1", ["max_pressure_m", "max_at_s"]].tolist() == pytest.approx([51.9, 58], rel=0.02)


def test_check_valves_are_a_guess_whose_other_end_is_given(cli):
    result = epaopt.surge(**SHORT_MAIN)
    ends = {end["guess"]: end["max_pressure_m"] for end in result.other_ends}
    assert "check valves" in result.guesses and ends["check valves"] == pytest.approx(154.9, abs=0.1)
    assert ends["wave speed"] == pytest.approx(
        epaopt.surge(**SHORT_MAIN, wave_speed=1300).nodes.max_pressure_m.max(), abs=1
    )
    assert "check valves" not in epaopt.surge(**SHORT_MAIN, check_valve_time=0).guesses
    said = cli("surge", SHORT_MAIN["model"], "--trip", "all", "--inertia", 1, "--max-pressure", 120).stdout
    assert "would break in that event with check valves at 0.5 s" in " ".join(said.splitlines()[:3])


def test_a_long_duration_misses_no_peak():
    result = epaopt.surge(**SHORT_MAIN, max_pressure="82m", duration="2h")
    assert result.nodes.max_pressure_m.max() == pytest.approx(83.2, abs=0.1) and not result.feasible


def test_a_tripped_pump_restarts_as_an_idle_twin_starts(write):
    result = epaopt.surge(study=SURGE / "restart.toml")
    twin = write(edited(SURGE / "restart.inp", ("[CURVES]", "Twin R J1 HEAD c\n[STATUS]\nTwin Closed\n[CURVES]")))
    other = epaopt.surge(twin, study=SURGE / "restart.toml", starts=[{"pumps": "Twin", "at": 7, "time": 1}])
    extremes = [one.nodes.loc["J1", ["min_pressure_m", "max_pressure_m"]].tolist() for one in (result, other)]
    assert extremes[0] == pytest.approx(extremes[1], abs=0.1) and extremes[0] == pytest.approx([16.6, 129.4], abs=0.1)
    with pytest.raises(epaopt.InputError, match="running already"):
        epaopt.surge(study=SURGE / "restart.toml", trips=[{"pumps": "PU", "at": 9}])


def test_the_headline_has_the_lowest_pressure_inside_a_pipe(cli):
    assert "from -2.23 m inside P2" in cli("surge", SURGE / "restart.inp", "--trip", "all", "--inertia", 2).stdout


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_protect_matches_an_enumeration_of_its_devices(write, seed):
    """Each set is typed into `surge` by hand, with the settings that the guide gives."""
    chance = random.Random(seed)
    summit, wheels = chance.randrange(26, 36), {size: size * chance.randrange(250, 500) for size in (2, 5, 12, 40)}
    model = write(edited(SURGE / "summit.inp", ("J2 34", f"J2 {summit}")))
    rows = [
        *(f"flywheel,,{size},{cost}" for size, cost in wheels.items()),
        "air valve,100,,600",
        "relief valve,80,,900",
    ]
    table = write("\n".join(["device,diameter_mm,inertia_kgm2,cost", *rows]), "devices.csv")
    event = {"model": model, "trip": "all", "inertia": 0.5, "max_pressure": 56, "min_pressure": -2, "time_step": 0.05}
    event |= {"wave_speed": 1000, "check_valve_time": 0}
    steady = stock.run(model).pressure
    slots = [[(cost, "flywheels", {"pumps": "PU", "inertia": size}) for size, cost in wheels.items()]]
    for node in ("J1", "J2"):
        slots.append([(600, "air_valves", {"node": node, "inflow_diameter": 100, "outflow_diameter": 10})])
        slots.append([(900, "relief_valves", {"node": node, "set_pressure": 1.08 * steady[node][0], "diameter": 80})])

    def holds(chosen):
        devices = {kind: [device for _, own, device in chosen if own == kind] for _, kind, _ in chosen}
        return all(epaopt.surge(**event | devices | {"time_step": step}).feasible for step in (0.05, 0.025))

    sets = [[*filter(None, chosen)] for chosen in itertools.product(*([None, *slot] for slot in slots))]
    cheapest = next(filter(holds, sorted(sets, key=lambda chosen: sum(item[0] for item in chosen))))
    assert epaopt.protect(**event, devices=table).cost == sum(item[0] for item in cheapest) > 0


def test_protect_says_when_its_time_is_too_short(monkeypatch):
    from epaopt.hammer import api

    monkeypatch.setattr(api, "_GRACE", 0.0)
    with pytest.raises(epaopt.InfeasibleError, match="longer --time-limit"):
        epaopt.protect(NET3, trip="each", max_pressure="150psi", time_limit=0.001)
