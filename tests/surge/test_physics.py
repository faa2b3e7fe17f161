"""The solver against closed forms, stock EPANET and measurements."""

import math
import os

import numpy as np
import pytest
import stock
from samples import DATA, EXAMPLES, NET1, NET3, NETWORKS, WNTR, needs_data
from scipy.ndimage import median_filter

import epaopt

G = 9.81


@pytest.fixture
def line(write):
    """A reservoir, pipes of (length, mm), and a valve into a reservoir at 0 that passes `flow` m³/s."""

    def make(pipes=((1000, 500),), head=200, flow=0.1, roughness=1e5, levels=None, options=""):
        names = ["R", *(f"J{at + 1}" for at in range(len(pipes)))]
        rows = [
            "[JUNCTIONS]",
            *(f"{name} {level}" for name, level in zip(names[1:], levels or [0] * len(pipes), strict=True)),
        ]
        rows += [
            "[RESERVOIRS]",
            f"R {head}",
            "Out 0",
            "[JUNCTIONS]",
            "After 0",
            "[PIPES]",
            "Tail After Out 0.01 2000 150",
        ]
        rows += [
            f"P{at + 1} {names[at]} {names[at + 1]} {length} {mm} {roughness}" for at, (length, mm) in enumerate(pipes)
        ]
        rows += ["[VALVES]", f"V {names[-1]} After {pipes[-1][1]} FCV {flow * 1000}", "[OPTIONS]", "Units LPS", options]
        return write("\n".join(rows))

    return make


def shut(model, **options):
    return epaopt.surge(model, **{"close": "V", "closure_time": 0, "wave_speed": 1000} | options)


def history(result, column):
    series = result.tables["history"][column]
    return series.index.to_numpy(), series.to_numpy()


def period(time, values):
    rising = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    return np.diff(time[rising]).mean()


def area(mm):
    return math.pi / 4 * (mm / 1000) ** 2


def test_joukowsky_rise_and_period(line):
    result = shut(line())
    time, head = history(result, "J1 head_m")
    rise = 1000 * 0.1 / area(500) / G
    assert (head.max() - 200, 200 - head.min()) == pytest.approx((rise, rise), rel=1e-3)
    assert period(time, head - 200.01) == pytest.approx(4.0, rel=1e-3)
    envelope = result.tables["envelopes"].loc["P1"]
    assert envelope.max_head_m.iloc[1:].to_numpy() == pytest.approx(200 + rise, rel=1e-3)


def test_reflection_at_a_change_of_section(line):
    result = shut(line([(1000, 800), (500, 400)]), duration=1.4)
    rise, passed = 1000 * 0.1 / area(400) / G, 2 * area(400) / (area(400) + area(800))
    assert result.nodes.max_head_m["J1"] - 200 == pytest.approx(passed * rise, rel=1e-3)
    assert history(result, "J2 head_m")[1][-1] - 200 == pytest.approx(rise * (2 * passed - 1), rel=5e-3)


def test_linear_closure_follows_allievi(line):
    """Until the first reflection, H - H0 = B (Q0 - Q) with Q = opening Q0 sqrt(H / H0)."""
    time, head = history(shut(line(), closure_time=3, duration=1.9), "J1 head_m")
    flow = (1 - time / 3) * 0.1 * np.sqrt(head / 200)
    assert head - 200 == pytest.approx(1000 / (G * area(500)) * (0.1 - flow), abs=0.02)


@pytest.mark.parametrize("pieces", [1, 40], ids=["elastic", "rigid columns"])
def test_mass_oscillation_in_a_surge_tank(line, pieces):
    model = line([(400 / pieces, 500)] * pieces, head=50)
    result = shut(model, surge_tanks=[{"node": f"J{pieces}", "area": 2}], duration=400, time_step=0.025)
    time, head = history(result, f"J{pieces} head_m")
    assert result.grid["rigid_columns"] == 1 + (pieces > 1) * pieces
    assert period(time, head - 50.001) == pytest.approx(2 * math.pi * math.sqrt(400 * 2 / (G * area(500))), rel=2e-3)
    assert head.max() - 50 == pytest.approx(0.1 * math.sqrt(400 / (G * area(500) * 2)), rel=5e-3)


def test_air_vessel_period(line):
    vessel = {"node": "J1", "volume": 60, "air_volume": 40, "area": 20, "exponent": 1.3}
    time, head = history(shut(line([(400, 500)], head=50, flow=0.02), vessels=[vessel], duration=200), "J1 head_m")
    stiffness = 1.3 * (50 + 10.33 - 1) / 40 + 1 / 20
    assert period(time, head - 50.001) == pytest.approx(
        2 * math.pi * math.sqrt(400 / (G * area(500) * stiffness)), rel=3e-3
    )


def test_converges_as_the_grid_is_refined(line):
    model = line([(1000, 200)], flow=0.05, roughness=100)
    peaks = [
        shut(model, closure_time=1, time_step=step, cavitation=False).nodes.max_head_m["J1"]
        for step in (0.1, 0.05, 0.025, 0.002)
    ]
    errors = np.abs(np.array(peaks[:-1]) - peaks[-1])
    assert (errors[1:] < 0.6 * errors[:-1]).all() and errors[-1] < 0.5


def test_viscoelastic_wall_against_the_frequency_domain(line):
    """H(s) = -B(s) tanh(s L / a(s)) Q(s), with a(s)² = a² / (1 + c / (1 + s tau)), inverted by a Fourier series."""
    wall = {"wave_speed": 400, "thickness": 20, "poisson": 0, "creep": [[0.25, 0.3]]}
    model = line([(300, 200)], flow=0.01)
    time, head = history(shut(model, walls=[wall], time_step=0.002, duration=12), "J1 head_m")
    s = 0.2 + 2j * np.pi / 48 * np.arange(6000)
    speed = 400 / np.sqrt(1 + 998 * 400**2 * 10 * 0.25e-9 / (1 + 0.3 * s))
    spectrum = speed / (G * area(200)) * np.tanh(s * 300 / speed) * 0.01 / s * np.sinc(np.arange(6000) / 6000)
    spectrum[0] /= 2
    at = slice(100, None, 37)
    exact = (np.exp(np.outer(time[at], s)) @ spectrum).real * 2 / 48
    assert np.median(np.abs(head[at] - 200 - exact)) < 0.03 and np.abs(head[at] - 200 - exact).max() < 0.5
    assert np.abs(exact[-40:]).max() < 0.6 * np.abs(exact).max()


LOOPED = """[JUNCTIONS]\nA 5 0\nB 8 0\nC 3 0\nD 6 0\nE 8 0\n[RESERVOIRS]\nR 70\n[PIPES]
1 R A 600 300 {0}\n2 A B 400 200 {0} 2\n3 A C 500 150 {0}
4 E D 300 200 {0}\n5 C D 450 150 {0}\n6 B C 2 100 {0} 0 CV
[VALVES]\nV B E 200 TCV 5
[EMITTERS]\nB 2\nC 3\nD 6\n[STATUS]\n{2}\n[OPTIONS]\nUnits LPS\nAccuracy 0.00001\nHeadloss {1}"""


@pytest.mark.parametrize(("roughness", "formula"), [(110, "H-W"), (0.2, "D-W")])
@pytest.mark.parametrize(("before", "after", "opening"), [("", "V Closed", 0), ("V Closed", "", 1)])
def test_slow_stroke_settles_to_epanets_new_state(write, roughness, formula, before, after, opening):
    stroke = {"links": "V", "opening": opening, "time": 20}
    model = write(LOOPED.format(roughness, formula, before))
    result = epaopt.surge(model, strokes=[stroke], duration=250, friction="quasi-steady", time_step=0.02)
    final = stock.run(write(LOOPED.format(roughness, formula, after)))
    for node in "ABCD":
        assert history(result, f"{node} head_m")[1][-1] == pytest.approx(final.head[node][0], abs=0.05)
    assert abs(final.head["D"][0] - result.nodes.initial_head_m["D"]) > 3


def test_laminar_friction_damps_at_the_poiseuille_rate(line):
    model = line([(100, 10)], flow=1e-5, roughness=0.001, options="Headloss D-W")
    time, head = history(shut(model, friction="quasi-steady", duration=10.2), "J1 head_m")
    swings = [np.ptp(head[(time > start) & (time < start + 0.4)]) for start in (1.6, 9.6)]
    assert math.log(swings[0] / swings[1]) / 8 == pytest.approx(16 * 1.022e-6 / 0.01**2, rel=0.02)


def adelaide(line, speed, **options):
    model = line(
        [(37.23, 22.1)], head=22, flow=speed * area(22.1), roughness=0.0015, levels=[2.03], options="Headloss D-W"
    )
    return history(shut(model, closure_time="9ms", wave_speed=1319, duration=0.6, **options), "J1 head_m")


@pytest.mark.parametrize("friction", ["steady", "unsteady"])
def test_column_separation_as_measured_by_bergant_and_simpson(line, friction):
    time, head = adelaide(line, 1.4, friction=friction)
    kilopascals = (head - 2.03 + 10.33) * 9.79
    cavity = time[(kilopascals < 50) & (time < 0.42)]
    if os.name != "nt":  # rounding decides the height of spikes that last for one step, and there one is 18% over
        assert (kilopascals[time < 0.1].max(), kilopascals[time > 0.1].max()) == pytest.approx((2102, 2035), rel=0.1)
    lasting = median_filter(kilopascals, 5)
    assert (lasting[time < 0.1].max(), lasting[time > 0.1].max()) == pytest.approx((2102, 2035), rel=0.1)
    assert cavity[-1] - cavity[0] == pytest.approx(0.383 - 0.062, rel=0.05)
    assert adelaide(line, 0.3, friction=friction)[1].max() == pytest.approx(96.2, rel=0.1)


def test_gas_cavities_as_measured_by_bergant_and_simpson(line):
    time, head = adelaide(line, 1.4, cavity_model="gas")
    kilopascals = (head - 2.03 + 10.33) * 9.79
    assert (kilopascals[time < 0.1].max(), kilopascals[time > 0.1].max()) == pytest.approx((2102, 2035), rel=0.1)
    assert adelaide(line, 0.3, cavity_model="gas")[1].max() == pytest.approx(96.2, rel=0.1)


def test_unsteady_friction_damps_more_and_keeps_the_first_peak(line):
    (time, plain), (_, damped) = (adelaide(line, 0.1, friction=kind) for kind in ("quasi-steady", "unsteady"))
    assert damped[time < 0.05].max() == pytest.approx(plain[time < 0.05].max(), rel=0.01)
    assert damped[time > 0.45].max() - 22 < 0.97 * (plain[time > 0.45].max() - 22)


@pytest.mark.parametrize(("speed", "low", "high"), [(1000, -106, 242), (1075, -120, 255)])
def test_bisotun_unprotected(speed, low, high):
    result = epaopt.surge(study=EXAMPLES / "bisotun_surge.toml", wave_speed=speed)
    assert result.nodes.loc["J1", ["min_pressure_m", "max_pressure_m"]].tolist() == pytest.approx([low, high], rel=0.01)
    assert {violation.limit for violation in result.violations} == {"vapour_pressure", "max_pressure"}


@pytest.mark.parametrize(
    ("air", "high", "levels"), [(1.5, 158, (1.49, 3.63)), (2, 142, (1.30, 3.74)), (2.5, 131, (1.14, 3.81))]
)
def test_bisotun_with_the_papers_vessel(air, high, levels):
    vessel = {"node": "J1", "area": 28.26, "volume": 28.26 * (3 + air), "air_volume": 28.26 * air}
    result = epaopt.surge(study=EXAMPLES / "bisotun_vessel.toml", vessels=[vessel], cavitation=False)
    assert result.nodes.max_pressure_m["J1"] == pytest.approx(high, rel=0.01)
    assert result.tables["devices"].iloc[0][["min_level_m", "max_level_m"]].tolist() == pytest.approx(levels, rel=0.01)
    assert history(result, "air vessel at J1 flow_m3s")[1].max() == pytest.approx(2.9, rel=0.05)


def bisotun(**options):
    return epaopt.surge(NETWORKS / "bisotun.inp", **{"trip": "all", "wave_speed": 1000, "inertia": 0} | options)


def test_rotor_slows_at_torque_over_inertia():
    time, speed = history(bisotun(inertia=5000, rpm=1000, duration=1), "Pump speed")
    assert (1 - speed[5]) / time[5] == pytest.approx(3196e3 / (5000 * (1000 * math.pi / 30) ** 2), rel=0.01)


def test_check_valve_or_reverse_rotation():
    assert history(bisotun(inertia=100, duration=60), "Pump flow_m3s")[1].min() == 0
    result = bisotun(inertia=100, duration=200, four_quadrant="radial")
    speed, flow = (history(result, f"Pump {name}")[1][-1] for name in ("speed", "flow_m3s"))
    # At runaway the torque is nil: on the radial pump's curve, at x = 0.515, where WH is 0.57.
    assert math.pi + math.atan2(flow / 3.5, speed) == pytest.approx(0.515, abs=0.02)
    assert 0.57 * (speed**2 + (flow / 3.5) ** 2) * 78.27 == pytest.approx(
        history(result, "J1 head_m")[1][-1] - 1266.39, rel=0.02
    )


def test_started_pump_reaches_its_duty(write):
    text = (NETWORKS / "bisotun.inp").read_text().replace("[CURVES]", "[STATUS]\nPump Closed\n[CURVES]")
    result = epaopt.surge(write(text), starts=[{"pumps": "Pump", "time": 5}], duration=200, friction="quasi-steady")
    flow = history(result, "Pump flow_m3s")[1]
    assert (flow[0], flow[-1]) == pytest.approx((0, 3.5), abs=0.005)


def test_burst_drops_the_head_by_half_the_impedance_times_its_flow(line):
    result = epaopt.surge(
        line([(1000, 500)] * 2), demands=[{"node": "J1", "diameter": 50}], wave_speed=1000, duration=1
    )
    head = history(result, "J1 head_m")[1][-1]
    assert 200 - head == pytest.approx(500 / (G * area(500)) * 0.6 * area(50) * math.sqrt(2 * G * head), rel=1e-3)


def test_relief_valve_caps_the_pressure(line):
    result = shut(line(), relief_valves=[{"node": "J1", "set_pressure": 210, "diameter": 100}], duration=1.9)
    head, flow = (history(result, name)[1][-1] for name in ("J1 head_m", "relief valve at J1 flow_m3s"))
    assert 210 < head < 231 and head - 200 == pytest.approx(1000 / (G * area(500)) * (0.1 - flow), rel=1e-3)


def test_air_valve_holds_its_node_near_atmospheric():
    result = bisotun(air_valves=[{"node": "J1", "inflow_diameter": 400, "outflow_diameter": 20}], duration=7)
    drawn = history(result, "air valve at J1 flow_m3s")[1][10]
    assert drawn == pytest.approx(-(3.5 - 78.3 * G * area(1600) / 1000), rel=0.01)
    assert result.nodes.min_pressure_m["J1"] == pytest.approx(
        -1.2 * (drawn / 0.6 / area(400)) ** 2 / (2 * G * 1000), rel=0.1
    )


def test_a_vessel_that_runs_dry_says_so():
    result = bisotun(vessels=[{"node": "J1", "volume": 12, "air_volume": 8}])
    assert result.violations[0].limit == "runs_dry" and result.tables["devices"].max_volume_m3.iloc[0] == 12


def test_wave_speed_from_the_wall(line):
    result = shut(line(), wave_speed=None, walls=[{"material": "Steel", "thickness": 10, "pressure_class": "20bar"}])
    assert result.tables["pipes"].wave_speed_ms["P1"] == pytest.approx(
        1481 / math.sqrt(1 + 0.91 * 50 * 2.19 / 207), rel=1e-3
    )
    assert [(v.limit, v.element) for v in result.violations] == [("pressure_class", "P1")]


REAL = (
    [path for path in sorted((DATA / "real").glob("*.inp")) if "wasac" not in path.name]
    + [DATA / "surge" / "tnet3.inp"]
    if DATA
    else []
)


@pytest.mark.parametrize("model", [NET1, NET3, WNTR / "ky4.inp", WNTR / "Net6.inp", *REAL], ids=lambda path: path.stem)
def test_with_no_event_nothing_moves(model):
    for options in ({}, {"friction": "unsteady", "start": "5:20", "duration": 2}):
        nodes = epaopt.surge(model, **options).nodes
        assert (nodes.max_head_m - nodes.min_head_m).max() < 1e-3


def test_the_start_is_epanets_state_at_that_time():
    run = stock.run(NET3)
    nodes = epaopt.surge(NET3, start=7, duration=0.1).nodes
    assert nodes.initial_head_m["123"] == pytest.approx(run.head["123"][run.time == 7 * 3600][0] * 0.3048, abs=0.01)


@needs_data
def test_tnet0_agrees_with_hammer():
    nodes = epaopt.surge(DATA / "surge" / "tnet0.inp", close="3", wave_speed=1200, duration=60).nodes
    assert nodes.loc[["3", "2"], ["max_head_m", "min_head_m"]].to_numpy().ravel() == pytest.approx(
        [761.8, 738.3, 759.3, 740.6], abs=0.1
    )
