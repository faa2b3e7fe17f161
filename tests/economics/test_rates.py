"""Rates as they are billed, and whole meters, against sums by hand over stock EPANET's power and against NREL's SAM."""

import copy
import csv
import json
from pathlib import Path

import numpy as np
import pytest
import stock
from samples import DATA, FAULTS, edited, needs_data

import epaopt

BILLS, VILLAGE, DATE = FAULTS / "bills", FAULTS / "schedule" / "village.inp", "2024-05-12"
HOUR, DAY = 3600, 86400


def by_the_hour(name):
    """A table of time and value."""
    rows = list(csv.reader((BILLS / name).read_text().splitlines()))[1:]
    return np.array([float([value for time, value in rows if int(time[-5:-3]) <= hour][-1]) for hour in range(24)])


@pytest.mark.parametrize(
    ("name", "options", "cost"),
    [
        ("daily", {}, 91.31),
        ("hp", {}, 89.82),
        ("tiers", {"start_date": "2024-05-01", "horizon": "31d"}, 1344),
    ],
)
def test_the_units_and_tiers_of_a_rate(name, options, cost):
    result = epaopt.check(VILLAGE, tariff=BILLS / f"urdb_{name}.json", **{"start_date": DATE} | options)
    assert result.cost == pytest.approx(cost, rel=4e-4)


def test_a_coincident_charge_is_on_the_peak_in_its_hours():
    run = stock.run(VILLAGE)
    peak = run.power["Duty"][(run.time >= 8 * HOUR) & (run.time < 20 * HOUR)].max()
    result = epaopt.check(VILLAGE, tariff=BILLS / "urdb_coincident.json", start_date=DATE)
    assert result.cost == pytest.approx(run.cost(lambda *_: 0.1) + 20 * peak / 31, rel=1e-4)


def test_tariffs_add_up(cli):
    flags = ("--tariff", BILLS / "day.csv", "--tariff", BILLS / "grid_fee.csv", "--start-date", DATE, "--json")
    assert cli("check", VILLAGE, *flags)["cost"] == pytest.approx(90.32, abs=0.01)
    Path("study.toml").write_text(f"model = '{VILLAGE}'\ntariff = ['{BILLS / 'day.csv'}', '{BILLS / 'grid_fee.csv'}']")
    assert epaopt.check(study="study.toml").cost == pytest.approx(90.32, abs=0.01)


def sams_bills(record, load, past_peak=0.0):
    """By month, for a year of hours that begins on a Monday."""
    rates, tools = (pytest.importorskip(f"PySAM.{name}") for name in ("Utilityrate5", "UtilityRateTools"))
    model = rates.new()
    model.ElectricityRates.assign(tools.URDBv8_to_ElectricityRates(copy.deepcopy(record)))
    model.ElectricityRates.assign({"rate_escalation": [0], "ur_monthly_fixed_charge": 0})
    if "lookbackpercent" in record:  # PySAM's converter would bill a month on that share of its own peak too
        model.ElectricityRates.ur_billing_demand_lookback_percentages = [[100 * record["lookbackpercent"], 1]] * 12
    model.ElectricityRates.ur_yearzero_usage_peaks = [0] * 11 + [past_peak]
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": [0] * 8760, "degradation": [0]})
    model.Load.assign({"load": np.append(load, np.zeros(8760 - len(load))).tolist(), "load_escalation": [0]})
    model.execute()
    return np.array(model.Outputs.year1_monthly_utility_bill_w_sys)


@pytest.fixture
def hourly(write):
    """A booster whose power follows its demand, and so changes only on the hour. In February it has less to do."""
    factors = 0.5 + np.random.default_rng(1).random(59 * 24) * np.repeat([1, 0.3], [31 * 24, 28 * 24])
    pattern = "\n".join(f"D {' '.join(f'{one:.3f}' for one in row)}" for row in factors.reshape(-1, 12))
    model = write(
        "[JUNCTIONS]\nA 0 0\nB 10 60 D\n[RESERVOIRS]\nR 0\n[PIPES]\nL A B 100 400 120\n[PUMPS]\nP R A HEAD C\n"
        f"[CURVES]\nC 120 60\n[PATTERNS]\n{pattern}\n[TIMES]\nDuration {59 * 24}:00\n[OPTIONS]\nUnits LPS\n"
    )
    return model, stock.run(model).power["P"][:-1]


def two_periods(first, last):
    return [[int(first <= hour < last) for hour in range(24)] for _ in range(12)]


def tiered(*tiers, unit=None):
    limits = [{"max": most} if most else {} for _, most in tiers]
    return [
        {"rate": rate, **limit, **({"unit": unit} if unit else {})}
        for (rate, _), limit in zip(tiers, limits, strict=True)
    ]


SCHEDULES = {f"{kind}weekdayschedule": two_periods(8, 20) for kind in ("energy", "demand")}
SCHEDULES |= {f"{kind}weekendschedule": two_periods(0, 0) for kind in ("energy", "demand")}
PLAIN = SCHEDULES | {
    "energyratestructure": [[{"rate": 0.08}], [{"rate": 0.13, "adj": 0.01}]],
    "demandratestructure": [[{"rate": 0}], [{"rate": 9}]],
    "flatdemandstructure": [[{"rate": 12}]],
    "flatdemandmonths": [0] * 12,
}
RECORDS = {
    "plain": PLAIN,
    "tiers of demand": PLAIN
    | {
        "demandratestructure": [tiered((1, 30), (2, 0)), tiered((9, 30), (4, 0))],
        "flatdemandstructure": [tiered((3, 50), (15, 0))],
    },
    **{
        f"tiers in {unit}": PLAIN
        | {"energyratestructure": [tiered((rate, most), (rate / 2, 0), unit=unit) for rate in (0.08, 0.14)]}
        for unit, most in {"kWh": 20000, "kWh daily": 500, "kWh/kW": 200}.items()
    },
    "ratchet": PLAIN | {"demandratestructure": [[{"rate": 0}]] * 2, "lookbackpercent": 0.95, "lookbackrange": 11},
}


@pytest.mark.parametrize("name", RECORDS)
def test_two_months_bills_are_sams(write, hourly, name):
    model, load = hourly
    result = epaopt.check(model, tariff=write(json.dumps(RECORDS[name]), "rate.json"), start_date="2018-01-01")
    assert result.cost == pytest.approx(sams_bills(RECORDS[name], load)[:2].sum(), rel=1e-4)


def test_a_ratchet_on_a_past_peak_is_sams(write, hourly):
    (model, load), rate = hourly, write(json.dumps(RECORDS["ratchet"]), "rate.json")
    result = epaopt.check(model, tariff=rate, start_date="2018-01-01", past_peak=200)
    assert result.cost == pytest.approx(sams_bills(RECORDS["ratchet"], load, past_peak=200)[:2].sum(), rel=1e-4)


@needs_data
@pytest.mark.parametrize("name", ["sce_gs2_tou_b", "entergy_arkansas_lps_tou"])
def test_real_rates_are_sams(hourly, name):
    (model, load), path = hourly, DATA / "prices" / f"{name}.json"
    result = epaopt.check(model, tariff=path, start_date="2018-01-01")
    assert result.cost == pytest.approx(sams_bills(json.loads(path.read_text()), load)[:2].sum(), rel=1e-4)


@pytest.mark.parametrize("name", ["tiers of demand", "tiers in kWh"])
def test_a_shared_meter_is_sams_bill_with_the_pumps_less_that_without(write, hourly, name):
    (model, load), record = hourly, RECORDS[name]
    others, solar = (np.resize(by_the_hour(f"{name}.csv"), len(load)) for name in ("other_load", "solar"))
    shared = {"solar": BILLS / "solar.csv", "other_load": BILLS / "other_load.csv"}
    result = epaopt.check(model, tariff=write(json.dumps(record), "rate.json"), start_date="2018-01-01", **shared)
    difference = sams_bills(record, (load + others - solar).clip(0)) - sams_bills(record, (others - solar).clip(0))
    assert result.cost == pytest.approx(difference[:2].sum(), rel=1e-4)


def meters_bill(path, export_price, pumps=1):
    run = stock.run(path)
    hours = run.time[:-1] // HOUR % 24
    net = pumps * run.power["Duty"][:-1] + (by_the_hour("other_load.csv") - by_the_hour("solar.csv"))[hours]
    return np.diff(run.time) / HOUR @ (net * np.where(net > 0, 0.2, export_price))


@pytest.mark.parametrize("way", [{}, {"start_time": "0:00"}, {"check_step": "off", "method": "milp"}], ids=str)
@pytest.mark.slow
def test_a_pump_with_panels_beside_it_runs_at_noon(way):
    site = {"solar": BILLS / "solar.csv", "other_load": BILLS / "other_load.csv", "export_price": 0.03}
    result = epaopt.schedule(VILLAGE, tariff=BILLS / "flat.csv", max_evals=300, **site, **way)
    result.write_inp("out.inp")
    run = stock.run("out.inp")
    assert run.is_open["Duty"][(run.time >= 10 * HOUR) & (run.time < 14 * HOUR)].all()
    for cost, path in ((result.cost, "out.inp"), (result.baseline.cost, VILLAGE)):
        assert cost == pytest.approx(meters_bill(path, 0.03) - meters_bill(path, 0.03, pumps=0), rel=1e-4)
    assert bool(result.long_run) == (not way)


def test_a_meters_log_in_kwh_is_a_load(write):
    rows = [f"{DATE} {at // 2:02}:{at % 2 * 30:02},{by_the_hour('solar.csv')[at // 2] / 2}" for at in range(48)]
    logged = epaopt.check(VILLAGE, tariff=BILLS / "flat.csv", solar=write("\n".join(["time,kWh", *rows]), "log.csv"))
    assert logged.cost == pytest.approx(
        epaopt.check(VILLAGE, tariff=BILLS / "flat.csv", solar=BILLS / "solar.csv").cost
    )
    assert 0 < logged.meters["main"]["solar_saving"] == pytest.approx(0.2 * logged.energy_kwh - logged.cost)


@pytest.mark.slow
def test_a_new_peak_is_paid_in_full():
    result = epaopt.schedule(study=BILLS / "one_dip.toml", peak_so_far=30, max_evals=400)
    result.write_inp("out.inp")
    plan, today = (sum(stock.run(path).power.values())[:-1].max() for path in ("out.inp", BILLS / "two_pumps.inp"))
    assert not result.kept_todays_operation and plan < max(30, today) + 0.01
    low = epaopt.check(study=BILLS / "one_dip.toml", peak_so_far=10)
    assert low.demand_cost == pytest.approx(18 * 10 / 31 + 18 * (today - 10), rel=1e-4)


def test_one_days_plan_says_first_what_a_new_peak_would_cost():
    result = epaopt.schedule(study=BILLS / "one_dip.toml", start_time="0:00", max_evals=400)
    rise = result.peak_kw - result.baseline.peak_kw
    assert rise > 5 and any(f"{18 * rise:,.2f}" in note and "--peak-so-far" in note for note in result.warnings[:3])


def test_a_standing_policy_across_two_months_pays_a_days_share_of_the_charge(write):
    result = epaopt.schedule(VILLAGE, tariff=BILLS / "urdb_monthly.json", start_date="2024-07-25", max_evals=40)
    run = stock.run(write(edited(VILLAGE, ("Duration 24:00", "Duration 336:00"))))
    late = run.time[:-1] >= 7 * DAY
    daily = 0.1 * (np.diff(run.time) / HOUR * run.power["Duty"][:-1])[late].sum() / 7
    assert result.long_run["baseline_cost_per_day"] == pytest.approx(
        daily + 20 * run.power["Duty"].max() / 31, rel=2e-3
    )
