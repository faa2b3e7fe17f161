"""An engineer's own pumps: datasheets as printed, logs as exported, and pumps far from their best."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stock
from samples import FAULTS

import epaopt

STATIONS = FAULTS / "stations"
SPLIT_CASE = STATIONS / "split_case.csv"


@pytest.mark.parametrize(
    ("sheet", "options", "kilowatts"),
    [
        ("split_case", {"flow": "500m3/h", "head": "54m"}, 88),
        ("split_case", {"flow": "100m3/h", "head": "50m", "throttle": True}, 55),
        ("sheet_eff_us", {"flow": "2000gpm", "head": "184ft"}, 85.6),
    ],
)
def test_a_row_of_the_sheet_is_met(sheet, options, kilowatts):
    assert epaopt.dispatch(STATIONS / f"{sheet}.csv", **options).power_kw == pytest.approx(kilowatts, abs=0.05)


def test_only_the_named_pumps_run_and_the_answer_is_in_their_units(cli):
    flags = ["--flow", "4500gpm", "--head", "180ft", "--variable-speed", "all", "--pumps", "A,B"]
    assert (
        "to 4,08" in (said := cli("dispatch", STATIONS / "sheet_us.csv", *flags, code=3).stderr) and "m3/h" not in said
    )


def test_us_headers_and_losses(write):
    sheet = "Capacity (gpm),TDH (psi),BHP,Motor efficiency (%),VFD efficiency (%),NPSHr (ft)\n"
    sheet += "500,110,67,95,97,8\n1000,105,86,,,10\n1500,96,101,,,14\n2000,80,115,,,22\n"
    duty = {"model": write(sheet, "sheet.csv"), "flow": "1500gpm", "head": f"{96 * 2.3079}ft"}
    assert epaopt.dispatch(**duty).power_kw == pytest.approx(101 * 0.7457 / 0.95, rel=1e-3)
    driven = epaopt.dispatch(**duty | {"head": f"{95.99 * 2.3079}ft"}, variable_speed="all")
    assert driven.power_kw == pytest.approx(101 * 0.7457 / 0.95 / 0.97, rel=1e-3)
    assert any("NPSH of up to 14.00 ft" in note for note in driven.warnings)
    with pytest.raises(epaopt.InfeasibleError):
        epaopt.dispatch(**duty, npsh_available="12ft")


def test_a_least_flow_is_kept():
    duty = {"flow": "550gpm", "head": "200ft", "throttle": True}
    assert epaopt.dispatch(STATIONS / "sheet_us.csv", **duty).feasible
    with pytest.raises(epaopt.InfeasibleError, match="least flows"):
        epaopt.dispatch(STATIONS / "sheet_minflow.csv", **duty)


def test_a_pump_far_from_its_best_is_said_first(cli):
    said = cli(
        "dispatch", STATIONS / "turbine.csv", "--flow", "5m3/h", "--head", "80m", "--variable-speed", "all"
    ).stdout
    assert "W at 2% of it" in said.splitlines()[1]


def test_measured_power_prices_and_idle_rows():
    assert epaopt.dispatch(SPLIT_CASE, duty=STATIONS / "duty_today.csv", variable_speed="all").baseline_kwh == 465_000
    result = epaopt.dispatch(SPLIT_CASE, duty=STATIONS / "duty_off.csv")
    assert result.cost == pytest.approx(4000 * 71 * 0.1 + 3000 * 84 * 0.2, rel=2e-3)


def test_a_dated_log_pays_its_tariff(write):
    tariff = write("time,price\n0:00,0.1\n1:00,0.3\n", "tariff.csv")
    result = epaopt.dispatch(SPLIT_CASE, duty=STATIONS / "duty_scada.csv", tariff=tariff)
    periods = result.tables["periods"]
    assert periods.hours.tolist() == [1, 1, 22, 1]
    assert result.cost == pytest.approx(2 * 71 * 0.1 + periods.power_kw.iloc[1] * 0.3)
    apart = write("Date;Time;Flow (m3/h);Head (m)\n13.01.2025;01:30;300;50\n13.01.2025;00:30;300;50\n", "log.csv")
    market = write("time,price\n" + "".join(f"2025-01-13 0{hour}:00,0.{hour + 1}\n" for hour in range(4)), "spot.csv")
    assert epaopt.dispatch(SPLIT_CASE, duty=apart, tariff=market).cost == pytest.approx(71 * (0.15 + 0.25))


def random_sheet(chance, name, min_speed):
    flow = chance.uniform(200, 500) * np.linspace(0.2, 1.4, 7)
    head = chance.uniform(70, 80) - np.cumsum(chance.uniform(0.3, 1, 7) * np.arange(1, 8))
    efficiency = 0.85 * np.sin(np.linspace(0.4, 2.1, 7)) + chance.uniform(-0.02, 0.02, 7)
    columns = {"flow_m3h": flow, "head_m": head, "power_kw": 9.81 * flow / 3600 * head / efficiency}
    return pd.DataFrame({"pump": name, **columns, "min_speed": min_speed})


@pytest.mark.parametrize("seed", range(5))
def test_every_printed_point_is_met_with_its_power(seed):
    for min_speed in (1, 0.7):
        sheet = random_sheet(np.random.default_rng(seed), "A", min_speed)
        result = epaopt.dispatch(sheet, duty=sheet[["flow_m3h", "head_m"]].assign(hours=1))
        assert result.tables["periods"].power_kw.to_numpy() == pytest.approx(sheet.power_kw, rel=1e-4)


@pytest.mark.parametrize("min_speeds", [(1, 1, 1, 1), (1, 1, 0.7, 0.7), (0.7, 0.7, 0.7, 0.7)])
@pytest.mark.parametrize("seed", range(2))
def test_dispatch_matches_an_enumeration_of_pump_sets(seed, min_speeds):
    """Between printed points, the enumeration reads the curves as straight lines through many more of them."""
    chance = np.random.default_rng(seed)
    best, top, slope = chance.uniform([200, 70, 0.3], [500, 80, 0.6], (4, 3)).T
    share = np.linspace(0.05, 1.6, 400)[:, None]
    flows, heads = share * best, top * (1 - share**2 / 4)
    powers = best * top / 380 * (1 - slope + slope * share + 0.1 * np.sin(3 * share))
    columns = {"flow_m3h": flows, "head_m": heads, "power_kw": powers}
    sheet = pd.DataFrame({name: values[::21].T.ravel() for name, values in columns.items()})
    sheet = sheet.assign(pump=np.repeat(list("ABCD"), 20), min_speed=np.repeat(min_speeds, 20))

    def least(pumps, flow, head):
        if min(min_speeds) == 1:  # a valve raises the head until the flow fits
            raised = np.linspace(head, heads[0, pumps].min(), 2000)
            given, taken = (sum(np.interp(-raised, -heads[:, at], y[:, at]) for at in pumps) for y in (flows, powers))
            return np.interp(-flow, -given, taken, np.inf, np.inf)
        totals, power, curves = np.zeros(1), np.zeros(1), []
        for at in pumps:
            speeds = np.linspace(max(min_speeds[at], (head / heads[0, at]) ** 0.5), 1, 45 if min_speeds[at] < 1 else 1)
            own = [np.interp(-head / speeds**2, -heads[:, at], y[:, at]) for y in (flows, powers)]
            curves.append((speeds * own[0], speeds**3 * own[1]))
        for own_flow, own_power in curves[:-1]:
            totals, power = np.add.outer(totals, own_flow).ravel(), np.add.outer(power, own_power).ravel()
        return (power + np.interp(flow - totals, *curves[-1], np.inf, np.inf)).min()

    duties = pd.DataFrame({"hours": 1, "flow_m3h": chance.uniform(250, 0.9 * best.sum(), 6), "head_m": 50.0})
    sets = [list(pumps) for size in range(1, 5) for pumps in itertools.combinations(range(4), size)]
    expected = [min(least(pumps, flow, 50) for pumps in sets) for flow in duties.flow_m3h]
    assert epaopt.dispatch(sheet, duty=duties).tables["periods"].power_kw.tolist() == pytest.approx(expected, rel=1e-3)


def test_check_says_first_what_a_pump_far_from_its_best_costs(cli):
    run = stock.run(STATIONS / "booster.inp")
    efficiency = np.interp(run.flow["P"], [5, 20, 40, 60], [18, 50, 73, 80])
    wasted = 0.15 * run.hours @ (run.power["P"] * (1 - efficiency / 80))
    audit = epaopt.check(STATIONS / "booster.inp").pump_audit.loc["P"]
    assert [audit.energy_outside_pct, audit.wasted_cost] == pytest.approx([100, wasted], rel=1e-3)
    second = cli("check", STATIONS / "booster.inp", "--report", "r.html").stdout.splitlines()[1]
    assert f"{efficiency.min():.0f}% efficiency, of 80%" in second and f"{365 * wasted:,.0f}"[:4] in second
    assert "Pump P on its curves" in Path("r.html").read_text(encoding="utf-8")


def test_dynamics_follows_each_pumps_own_controls():
    result, run = epaopt.dynamics(STATIONS / "main_stagger.inp"), stock.run(STATIONS / "main_stagger.inp")
    series = result.tables["series"]
    assert result.feasible and series.pumps.max() == 2
    assert np.interp(run.time, series.index, series.level_m) / 0.3048 == pytest.approx(run.level["T"], abs=0.15)


SHEET = "flow_lps,head_m,efficiency\n0,95,0\n30,90,60\n60,78,80\n90,55,70\n"
ONE_LIFT = """[JUNCTIONS]
 Out 0 0
 Town 30 30
[RESERVOIRS]
 River 0
[TANKS]
 Top 75 3 0.5 6 25 0
[PIPES]
 Main Out Top 1 1000 140
 Supply Top Town 500 300 120
[PUMPS]
 Lift River Out POWER 10
[TIMES]
 Duration 24:00
[OPTIONS]
 Units LPS
"""


def test_one_datasheet_serves_every_command(write):
    """The static lift of 78 m is a row of the sheet, and the model's own pump has no curve at all."""
    model, sheet = write(ONE_LIFT), write(SHEET, "sheet.csv")
    assert epaopt.dynamics(model, datasheets=sheet).configurations.flow_m3s[1] == pytest.approx(0.06, rel=0.02)
    plan = epaopt.cascade(model, datasheets=sheet, tariff=0.1, cost_model="epanet", max_evals=5)
    assert 1 < plan.energy_kwh / (9.802 * 0.03 * 78 / 0.8 * 24) < 1.08  # at the flow that a full tank allows
    long_main = write(ONE_LIFT.replace("Top 1 1000", "Top 3000 1000"))
    surge = epaopt.surge(long_main, datasheets=sheet, trip="all", inertia=0.001, wave_speed=1000, duration=4)
    joukowsky = 1000 * 0.06 / (np.pi / 4) / 9.81
    assert 78 - surge.tables["nodes"].min_pressure_m["Out"] == pytest.approx(joukowsky, rel=0.05)
    with pytest.raises(epaopt.InputError, match="no pump 'Other'"):
        epaopt.dynamics(model, datasheets=write("pump,flow_lps,head_m,power_kw\nOther,0,9,1\nOther,5,4,1", "s.csv"))
