import itertools
import re

import numpy as np
import pandas as pd
import pytest
import stock
from samples import EXAMPLES, FAULTS, NET1, NET3, NETWORKS, town
from scipy.signal import lsim

import epaopt

STATION = EXAMPLES / "station.csv"
DOROUDZAN, KERMANSHAH = NETWORKS / "doroudzan.inp", NETWORKS / "kermanshah.inp"


def test_the_papers_duty(cli):
    answer = cli("dispatch", STATION, "--flow", "3.9m3/s", "--head", "64m", "--json")
    assert answer["power_kw"] == pytest.approx(2892.9, rel=1e-4) and answer["stopped_by"] == "proven"
    assert list(answer["speeds"].values()) == pytest.approx([0, 0, 1, 688.76 / 742, 688.76 / 742], abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_dispatch_is_no_worse_than_brute_force(seed):
    chance = np.random.default_rng(seed)
    h0, h2, p0, p1, p2 = chance.uniform([70, -3e-5, 60, 0.05, -2e-5], [95, -1e-5, 160, 0.15, 1e-5], (3, 5)).T
    table = pd.DataFrame(
        {"pump": list("abc"), "h0": h0, "h1": 0, "h2": h2, "p0": p0, "p1": p1, "p2": p2, "min_speed": [1, 0.7, 0.7]}
    )
    flow, least = chance.uniform(600, 2000), np.inf

    def power(at, q):
        s = np.sqrt((55 - h2[at] * q**2) / h0[at])
        return np.where(
            q == 0,
            0,
            np.where(
                (s >= 0.7) & (s <= 1 + 1e-12) & (q > 0), p0[at] * s**3 + p1[at] * s**2 * q + p2[at] * s * q**2, np.inf
            ),
        )

    for fixed in (0, np.sqrt((55 - h0[0]) / h2[0])):
        second = np.linspace(0, flow - fixed, 20001)
        least = min(least, power(0, fixed) + (power(1, second) + power(2, second[::-1])).min())
    result = epaopt.dispatch(table, flow=flow, head=55)
    speeds, flows = (result.tables["pumps"][name].to_numpy() for name in ("speed", "flow_m3s"))
    assert result.power_kw == pytest.approx(least, rel=1e-4)
    assert (h0 * speeds**2 + h2 * (flows * 3600) ** 2)[speeds > 0] == pytest.approx(55, rel=1e-5)
    assert flows.sum() * 3600 == pytest.approx(flow)


def test_measured_points_give_the_same_station():
    rows = [
        (p.pump, q / 3.6, p.h0 + p.h2 * q * q, p.p0 + p.p1 * q, p.min_speed)
        for p, q in itertools.product(pd.read_csv(STATION).itertuples(), (1000, 2000, 3000, 4500))
    ]
    table = pd.DataFrame(rows, columns=["pump", "flow (L/s)", "head_m", "power_kw", "min_speed"])
    assert epaopt.dispatch(table, flow="3.9m3/s", head=64).power_kw == pytest.approx(2892.9, rel=1e-4)


def test_a_models_pumps_draw_what_epanet_says(write):
    curve = ("[CONTROLS]", " Eff 10 55\n Eff 30 80\n Eff 50 65\n[ENERGY]\n Pump Big Efficiency Eff\n[CONTROLS]")
    result = epaopt.dispatch(write(town(curve)), flow=33, head=40, variable_speed="all", speed_range="0.6:1")
    statuses = "\n".join(f"{pump} {speed}" for pump, speed in result.speeds.items())
    rig = town(
        curve,
        ("[END]", f"[RESERVOIRS]\nTop 52\n[PIPES]\nUp Outlet Top 1 2000 150\n[STATUS]\nMain Closed\n{statuses}\n[END]"),
    )
    run = stock.run(write(rig.replace("BELOW 2.9", "BELOW 0")))
    assert (run.flow["Up"][0], sum(run.power.values())[0]) == pytest.approx((33, result.power_kw), rel=1e-3)


def test_fixed_speed_pumps_are_throttled(write):
    result = epaopt.dispatch(
        write("pump,h0,h1,h2,p0,p1,p2,min_speed\nA,80,0,-2e-5,50,0.1,0,1\n", "s.csv"), flow=800, head=50
    )
    assert (result.power_kw, result.tables["periods"].pump_head_m.iloc[0]) == pytest.approx((130, 67.2), rel=1e-5)


def test_duty_table_against_today(write):
    duty = write("From;To;Flow [m³/h];Head (m);Pumps\n22:00;6:00;14040;64;4+5\n6:00;22:00;0;60;\n", "duty.csv")
    result = epaopt.dispatch(STATION, duty=duty)
    assert (result.energy_kwh, result.baseline_kwh) == pytest.approx((8 * 2892.9, 8 * (2 * 908.1 + 1404)), rel=1e-4)


@pytest.mark.parametrize(
    ("flow", "head", "said"), [("7m3/s", 64, r"0\.00 m3/h to 22,60\d"), (100, 95, r"0 to 93\.14 m")]
)
def test_a_duty_out_of_reach_is_exit_3(cli, flow, head, said):
    assert re.search(said, cli("dispatch", STATION, "--flow", flow, "--head", head, code=3).stderr)


def assert_epanet_follows(result):
    result.write_inp("out.inp")
    run, tanks = stock.run("out.inp"), result.tables["tanks"]
    for name, level in run.level.items():
        assert (
            tanks.minimum_m[name] < level.min() and level.max() < tanks.maximum_m[name] and level[-1] > level[0] - 1e-3
        )
    for pump, flows in result.tables["flows"].items():
        assert run.hours @ run.flow[pump] == pytest.approx(flows.sum() * 3600, rel=1e-4)
    return run


def test_doroudzan():
    result = epaopt.cascade(study=EXAMPLES / "doroudzan.toml")
    assert (
        result.cost == pytest.approx(11_108_370, rel=0.002) and 0.995 * result.cost < result.search.bound <= result.cost
    )
    assert result.epanet_cost == pytest.approx(55 * assert_epanet_follows(result).kwh, rel=1e-4)
    assert result.baseline_cost == pytest.approx(55 * stock.run(DOROUDZAN).kwh, rel=1e-4)
    assert any("unchanged model costs less" in note for note in result.warnings)
    flows = result.tables["flows"].to_numpy() * 3600
    assert ((flows == 0) | ((flows > 849.9) & (flows < 4250.1))).all()


@pytest.mark.slow
def test_epanets_own_cost_can_be_minimised(cli):
    result = epaopt.cascade(DOROUDZAN, cost_model="epanet", max_evals=30)
    assert result.cost == result.epanet_cost == pytest.approx(55 * assert_epanet_follows(result).kwh, rel=1e-4)
    assert result.cost < 55 * stock.run(DOROUDZAN).kwh < 11_583_063
    assert re.match(r"The plan costs 11,5\d\d,\d{3} in EPANET", cli("cascade", DOROUDZAN, "--max-evals", 1).stdout)


def test_a_tariff_moves_the_pumping_also_at_a_finer_hydraulic_step(write, tariff):
    model = write(KERMANSHAH.read_text().replace("2880", "2000"))
    result = epaopt.cascade(model, tariff=tariff, max_evals=200)
    assert_epanet_follows(result)
    total = result.tables["flows"].sum(axis=1)
    assert total.loc[16:20].mean() < 0.5 * total.loc[0:5].mean()


def test_doroudzan_as_printed_has_no_plan(cli, write):
    model = write(re.sub(r"(?m)^( (Tank\d|High) +\d+ +)2 ", r"\g<1>1 ", DOROUDZAN.read_text()))
    stderr = cli("cascade", model, "-o", "out.inp", code=3).stderr
    assert "From 13:00" in stderr and "6,026 m³ at 19:00" in stderr


def test_kermanshah(cli):
    rows = cli("dynamics", KERMANSHAH, "--json")["configurations"][2:]
    flows = [28.59, 36.80, 44.12, 50.57, 56.20, 61.09, 65.34, 69.03]
    energies = [0.2501, 0.2675, 0.2868, 0.3067, 0.3263, 0.3450, 0.3624, 0.3786]
    assert [row["flow_m3s"] * 60 for row in rows] == pytest.approx(flows, rel=1e-3)
    assert [row["hydraulic_kwh_per_m3"] for row in rows] == pytest.approx(energies, rel=2e-3)
    assert [row["pumps"] for row in rows if not row["meets_demand"]] == [3, 4, 5]


def test_the_column_agrees_with_epanet_once_settled():
    series, run = epaopt.dynamics(KERMANSHAH, from_rest=True, max_pumps=1).tables["series"], stock.run(KERMANSHAH)
    assert series.pumps.min() == 0 and series.flow_m3s.iloc[0] == 0
    for time in (3600, 12 * 3600, 24 * 3600):
        at = np.flatnonzero(run.time == time)[0]
        assert np.interp(time, series.index, series.level_m) == pytest.approx(run.level["Tank"][at], abs=0.02)
        assert np.interp(time, series.index, series.flow_m3s) * 3600 == pytest.approx(run.flow["Main"][at], rel=2e-3)
    assert series.energy_kwh.iloc[-1] == pytest.approx(run.kwh, rel=5e-3)


def test_the_linear_model_agrees_for_a_small_change(write):
    duty = epaopt.dynamics(KERMANSHAH, horizon=1, max_pumps=1).configurations.flow_m3s[8]
    text = KERMANSHAH.read_text().replace("2880    Day", f"{duty * 3600 * 1.02}")
    result = epaopt.dynamics(write(text), horizon=12, max_pumps=1)
    time, series = np.linspace(0, 43200, 400), result.tables["series"]
    linear = lsim(result.state_space, np.tile([0.02 * duty, 0], (400, 1)), time)[1][-1]
    assert [series.flow_m3s.iloc[-1] - duty, series.level_m.iloc[-1] - 2] == pytest.approx(linear, rel=0.01)
    assert (result.poles.real < 0).all()


@pytest.mark.parametrize(
    ("command", "model", "said"),
    [("dynamics", NET3, "without a pump"), ("cascade", NET3, "schedule"), ("dynamics", DOROUDZAN, "3 station")],
)
def test_other_models_are_told_why(cli, command, model, said):
    assert said in cli(command, model, code=2).stderr


def test_a_looped_main_with_demand_on_it():
    flow = epaopt.dynamics(NET1).configurations.flow_m3s[1]
    assert flow == pytest.approx(stock.run(NET1).flow["9"][0] * 6.309e-5, rel=0.01)


def test_dispatch_refuses_pumps_in_series(cli):
    assert (
        "Low; High" in cli("dispatch", FAULTS / "size/series.inp", "--flow", "100L/s", "--head", "50m", code=2).stderr
    )


def test_dispatch_tells_of_a_pump_beyond_its_datasheet():
    result = epaopt.dispatch(FAULTS / "size/sheet.csv", flow="1900gpm", head="60ft")
    assert any("beyond the last point" in note for note in result.warnings)


def test_dispatch_searches_a_station_too_large_to_enumerate():
    result = epaopt.dispatch(FAULTS / "size/fifteen.csv", flow="700L/s", head="58m", method="chaos", max_evals=2000)
    assert result.tables["pumps"].flow_m3s.sum() == pytest.approx(0.7)
