"""Runs that last long enough, valves and tanks that act, and the screening of events."""

import math
import random

import numpy as np
import pandas as pd
import pytest
import stock
from samples import DATA, FAULTS, NET3, edited, needs_data

import epaopt
from epaopt.hammer.model.closure import areas_along

SURGE = FAULTS / "surge"
LONG_MAIN = {"model": SURGE / "long_main.inp", "trip": "all", "inertia": 10, "wave_speed": 1000}


def surge(name, **options):
    source = {"study" if name.endswith("toml") else "model": SURGE / name}
    return epaopt.surge(**source, **options)


def last(result, column):
    return result.tables["history"][column].iloc[-200:].mean()


def says(result, words):
    return any(words in note for note in result.warnings)


def test_a_long_main_is_followed_to_its_peak():
    result, short = epaopt.surge(**LONG_MAIN), epaopt.surge(**LONG_MAIN, duration=20)
    assert result.nodes.loc["J1", ["max_pressure_m", "max_at_s"]].tolist() == pytest.approx([208.9, 48], rel=0.02)
    assert says(short, "ends too soon") and not says(result, "ends too soon")
    assert epaopt.protect(**LONG_MAIN, max_pressure=160, time_step=0.05).vessels[0]["volume_m3"] == pytest.approx(
        5.9, rel=0.2
    )


def test_a_run_five_times_as_long_finds_little_more():
    result = epaopt.surge(NET3, trip="all")
    longer = epaopt.surge(NET3, trip="all", duration=5 * result.duration_s, time_step=result.time_step_s).nodes
    swing = (longer.max_head_m - longer.min_head_m).max()
    assert (longer.max_head_m - result.nodes.max_head_m).max() < 0.02 * swing
    assert result.guesses == ["inertia", "wave speed"] or set(result.guesses) > {"inertia", "wave speed"}


@pytest.mark.parametrize(("study", "demand"), [("prv_hydrant.toml", 17), ("prv_shutoff.toml", 2)])
def test_a_prv_settles_where_epanet_has_it(write, study, demand):
    steady = stock.run(write(edited(SURGE / "prv_zone.inp", ("Z 0 2", f"Z 0 {demand}")))).head["Z"][0]
    assert last(surge(study), "Z head_m") == pytest.approx(steady, abs=0.5)
    assert abs(last(surge(study, valves="frozen"), "Z head_m") - steady) > 30


def test_a_closed_psv_opens_and_an_opened_fcv_keeps_its_setting():
    relieved = surge("psv_relief.inp", close="V", closure_time=3, valve_stroke_time=1, duration=40)
    assert relieved.nodes.max_head_m["J"] < 75 and last(relieved, "J head_m") < 70.5
    assert last(surge("fcv.toml"), "V flow_m3s") == pytest.approx(0.010, rel=0.02)


@pytest.mark.parametrize("valves", ["modulate", "frozen"])
def test_an_open_prv_passes_nothing_backwards(valves):
    result = surge("prv_open.inp", trip="all", inertia=0, record_links="V", valves=valves)
    assert result.tables["history"]["V flow_m3s"].min() >= 0


def test_a_full_tank_still_supplies():
    full, nearly = (surge(f"tank_{name}.inp", trip="all", inertia=2, duration=60) for name in ("full", "nearly_full"))
    assert full.nodes.min_pressure_m["Z"] == pytest.approx(nearly.nodes.min_pressure_m["Z"], abs=0.5)


def test_tanks_have_a_floor_and_a_rim(write):
    assert surge("tank_small.inp", trip="all", inertia=20, duration=300).nodes.min_pressure_m["T"] > 1.9
    result = surge("tank_standpipe.inp", close="V", closure_time=10, duration=200)
    assert result.nodes.max_pressure_m["T"] == pytest.approx(6, abs=1e-3) and says(result, "overflows")
    drained = epaopt.surge(write(edited(SURGE / "tank_nearly_full.inp", ("0 5 15", "4.9 5 1"))), trip="all", inertia=2)
    assert drained.nodes.min_pressure_m["T"] == pytest.approx(4.9) and says(drained, "runs empty")


def test_an_intake_level_is_given_or_said_to_be_guessed():
    event = {"close": "V", "closure_time": 1, "duration": 20}
    given, tank = surge("gravity.inp", intake_levels={"R": 95}, **event), surge("gravity_tank.inp", **event)
    assert given.nodes.max_head_m["J"] == pytest.approx(tank.nodes.max_head_m["J"], rel=0.02)
    assert "intake level" in surge("gravity.inp", **event).guesses and "intake level" not in given.guesses
    assert given.cavity_m3 > 0 and given.step_sensitivity_m is not None and says(given, "under the atmosphere")


@pytest.mark.parametrize("law", [None, "flow", "butterfly"])
def test_a_stub_after_a_valve_changes_nothing(law):
    peaks = [
        surge(f"valve_end{stub}.inp", close="V", closure_time=10, closure_law=law).nodes.max_head_m["J"]
        for stub in ("", "_stub")
    ]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.01) and (peaks[0] < 115) == (law == "flow")


def test_closure_laws_are_the_valves_geometry():
    points = np.random.default_rng(1).uniform(-0.5, 0.5, (2, 200_000))
    bore = np.hypot(*points) < 0.5
    covered = (np.hypot(points[0] - 0.3, points[1]) < 0.5)[bore].mean()
    for law, position, share in (
        ("gate", 0.3, 1 - covered),
        ("ball", 0.7, covered),
        ([(0, 0), (0.5, 0.1), (1, 1)], 0.25, 0.05),
    ):
        assert np.interp(position, *np.array(areas_along([(0, 0), (1, 1)], law)).T) == pytest.approx(share, abs=0.005)


def test_more_inflow_raises_the_head_by_joukowsky():
    nodes = surge("well.toml").nodes
    rise = 1000 * 0.02 / (math.pi / 4 * 0.25**2) / 9.81
    assert rise < nodes.max_head_m["Wl"] - nodes.initial_head_m["Wl"] < 1.15 * rise


def test_a_slow_check_valve_slams_and_a_slow_stop_does_not():
    def peak(**event):
        return surge("short_main.inp", wave_speed=1000, **event).nodes.max_pressure_m["J1"]

    assert peak(trip="all", inertia=0.5, check_valve_time=1.5) > peak(trip="all", inertia=0.5) + 10
    assert peak(ramps=[{"pumps": "PU", "time": 60}]) < 60


def test_a_stopped_booster_that_would_pass_flow_is_told_of():
    assert says(surge("booster.inp", trip="all", inertia=0), "lets water through")
    assert not says(surge("long_main.inp", trip="all", inertia=0), "lets water through")


def test_each_pump_is_tried_while_it_runs(cli):
    answer = cli("surge", NET3, "--trip", "each", "--start", "0h,2h", "--duration", 30, "--json", "--report", "r.html")
    events = {(event["event"], event["start_h"]): event for event in answer["events"]}
    assert events.keys() == {("trip of 335", 0), ("trip of 335", 2), ("trip of 10", 2), ("power failure (10, 335)", 2)}
    alone = epaopt.surge(NET3, trip="10", start=2, duration=30)
    assert events["trip of 10", 2]["max_pressure_m"] == alone.events[0]["max_pressure_m"]
    assert all(answer["nodes"][node]["max_head_m"] >= head for node, head in alone.nodes.max_head_m.items())
    at_midnight = epaopt.surge(NET3, trip="each", start=0, duration=5)
    assert {event["event"] for event in at_midnight.events} == {"trip of 335", "trip of 10"}


@pytest.mark.parametrize("seed", range(6))
def test_water_is_conserved_in_random_networks(write, seed):
    """What the pump gave is in the tanks, but for the give of the pipes."""
    chance = random.Random(seed)
    ends = [(f"J{chance.randrange(at)}", f"J{at}") for at in range(1, 6)] + [("J2", "T1"), ("J5", "T2"), ("J0", "J4")]
    pipes = [
        f"P{at} {a} {b} {chance.choice([3, 150, 600])} {chance.choice([150, 250])} 110"
        for at, (a, b) in enumerate(ends)
    ]
    text = "\n".join(["[JUNCTIONS]", *(f"J{at} {chance.randrange(10)} 0" for at in range(6)), "[RESERVOIRS]\nR 0"])
    text += "\n[TANKS]\nT1 40 3 0 9 4 0\nT2 41 3 0 9 3 0\n[PIPES]\n" + "\n".join(pipes)
    text += "\n[PUMPS]\nPU R J0 HEAD c\n[CURVES]\nc 50 52\n[OPTIONS]\nUnits LPS\n"
    result = epaopt.surge(write(text), trips=[{"pumps": "PU", "at": 10, "inertia": 3}], duration=150, record="T1,T2")
    history = result.tables["history"]
    pumped = history["PU flow_m3s"].sum() * result.time_step_s
    stored = sum(
        math.pi / 4 * width**2 * np.diff(history[f"{tank} head_m"].iloc[[0, -1]])[0]
        for tank, width in (("T1", 4), ("T2", 3))
    )
    assert pumped > 0.3 and stored == pytest.approx(pumped, abs=0.03)


@needs_data
def test_tnet3_agrees_with_hammer():
    theirs = pd.read_csv(DATA / "surge" / "tnet3_pump_hammer.csv", index_col=0)
    stop = [{"pumps": "PUMP-172", "time": 1}]
    result = epaopt.surge(
        DATA / "surge" / "tnet3.inp", ramps=stop, wave_speed="1200m/s", duration=20, record=list(theirs)
    )
    ours = result.tables["history"]
    errors = [np.interp(theirs.index, ours.index, ours[f"{node} head_m"]) - theirs[node] for node in theirs]
    assert max(math.sqrt((error**2).mean()) for error in errors) < 3.5
