"""A run that begins at another moment, or goes on from the day before, against the unbroken run in stock EPANET."""

import csv
import json
import random
from pathlib import Path

import numpy as np
import pytest
import stock
from samples import FAULTS, edited

import epaopt

BILLS, FILES, VILLAGE = FAULTS / "bills", FAULTS / "files", FAULTS / "schedule" / "village.inp"
HOUR = 3600


def commands(path="c.csv"):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def random_town(seed):
    """Two tanks, the lower of which fills until it shuts its inlet; a pump; and valves and a pipe under rules."""
    chance = random.Random(seed)
    duration, start = chance.choice([24, 24, 48]), chance.choice([0, 0, 7])

    def timed(link, kind, first, second):
        begin, end = sorted(chance.sample(range(1, 23), 2))
        acts = [f"{kind} {link} {'STATUS' if word.isalpha() else 'SETTING'} IS {word}" for word in (first, second)]
        rule = f"[RULES]\nRULE {link}"
        return chance.choice(
            [
                f"[CONTROLS]\nLINK {link} {first} AT CLOCKTIME {begin}\nLINK {link} {second} AT CLOCKTIME {end}",
                f"[CONTROLS]\nLINK {link} {first} AT TIME {begin}\nLINK {link} {second} AT TIME {end + duration - 24}",
                f"{rule}\nIF SYSTEM TIME >= {begin}\nAND SYSTEM TIME < {end}\nTHEN {acts[0]}\nELSE {acts[1]}",
                f"{rule}\nIF SYSTEM TIME <= {begin}\nOR SYSTEM TIME > {end}\nTHEN {acts[1]}\nELSE {acts[0]}",
                f"{rule}a\nIF SYSTEM TIME = {begin}\nTHEN {acts[0]}\n"
                f"{rule}b\nIF SYSTEM CLOCKTIME = {end}\nTHEN {acts[1]}",
                f"{rule}a\nIF SYSTEM TIME > {begin}\nAND TANK T LEVEL > 4\nTHEN {acts[0]}\n"
                f"{rule}b\nIF TANK T LEVEL < 3\nTHEN {acts[1]}",
            ]
        )

    parts = [
        timed("V", "VALVE", "10", chance.choice(["0", "CLOSED"])),
        timed("W", "VALVE", "30", chance.choice(["12", "OPEN"])),
        timed("L3", "PIPE", "CLOSED", "OPEN"),
    ]
    return (
        duration,
        (
            "[JUNCTIONS]\nJ1 10 0\nJ2 20 25 D\nJ3 10 2 D\nJ4 10 0\nJ5 10 0\n[RESERVOIRS]\nR 10\nR2 40\n"
            "[TANKS]\nT 60 3.5 0.2 6 18 0\nT2 40 2 0.2 3 12 0\n"
            "[PIPES]\nL1 J1 T 800 300 120\nL2 T J2 500 300 120\nL3 J2 T2 900 100 120\nL4 T2 J3 500 150 120\n"
            "L5 J4 R2 500 150 120\n[EMITTERS]\nJ5 1\n[PUMPS]\nP R J1 HEAD C\n[CURVES]\nC 70 58\n"
            "[VALVES]\nV J2 J4 150 FCV 5 0\nW J2 J5 150 PRV 20 0\n"
            f"[PATTERNS]\nD {' '.join(f'{chance.uniform(0.4, 1.5):.2f}' for _ in range(24))}\n"
            "[CONTROLS]\nLINK P OPEN IF NODE T BELOW 2.5\nLINK P CLOSED IF NODE T ABOVE 5\n"
            + "\n".join(parts)
            + f"\n[TIMES]\nDuration {duration}:00\nStart ClockTime {start}:00\n[OPTIONS]\nUnits LPS\n"
        ),
        start,
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_run_cut_at_any_hour_goes_on_as_the_unbroken_one(write, seed):
    duration, text, start = random_town(seed)
    model, hour = write(text), random.Random(seed).randrange(1, 23)
    whole = stock.run(model)
    now = int(np.flatnonzero(whole.time == hour * HOUR)[0])
    present = {"levels": {tank: level[now] for tank, level in whole.level.items()}}
    present["running"] = "P" if whole.is_open["P"][now] else "none"
    epaopt.check(model, start_time=f"{(start + hour) % 24}:00", horizon=duration - hour, **present).write_inp("now.inp")
    rest = stock.run("now.inp")
    hours = np.arange(duration - hour + 1) * HOUR
    for tank, level in rest.level.items():
        unbroken = np.interp(hours + hour * HOUR, whole.time, whole.level[tank])
        assert np.interp(hours, rest.time, level) == pytest.approx(unbroken, abs=0.01)


def test_timed_rules_move_with_the_start_and_come_round():
    assert epaopt.check(BILLS / "timed_rules.inp", start_time="14:00").energy_kwh == pytest.approx(468, abs=1)


@pytest.mark.parametrize("name", ["rule_on_elapsed_time", "rule_on_clock_time"])
def test_what_timed_rules_have_done_stays_done(name):
    result = epaopt.check(FILES / f"{name}.inp", start_time="14:00")
    result.write_inp("now.inp")
    assert not stock.run("now.inp").is_open["L3"][0]
    assert "clock" in name or result.cost == pytest.approx(61.87, abs=0.01)


@pytest.mark.parametrize("name", ["valve_set_to_zero", "full_tank_at_midnight"])
def test_a_backtests_second_day_goes_on_from_its_first(name):
    model, tariff = FILES / f"{name}.inp", FILES / "tariff.csv"
    result = epaopt.backtest(model, tariff=tariff, from_="2026-03-02", to="2026-03-03", max_evals=30)
    assert result.baseline.cost == pytest.approx(epaopt.check(model, tariff=tariff, horizon="48h").cost, rel=1e-3)
    assert all(day["baseline_feasible"] and day["feasible"] for day in result.days)


def test_a_valve_that_is_set_to_zero_counts_as_shut():
    from epaopt.engine.model import load_model, read_document
    from epaopt.scheduling.problem.valves import read_valves

    (valve,) = read_valves(load_model(read_document(FILES / "valve_set_to_zero.inp")), "V")
    assert valve.setting == "10" and valve.is_open[(valve.times >= 10 * HOUR) & (valve.times < 14 * HOUR)].all()
    assert not valve.is_open[valve.times >= 14 * HOUR].any()


def test_the_weekday_picks_the_demand_once():
    options = {"start_date": "2024-05-12", "horizon": "24h"}
    sunday = epaopt.check(BILLS / "week.inp", **options)
    assert sunday.delivered_m3 == pytest.approx(1285, abs=1) and any("Monday" in note for note in sunday.warnings)
    sunday.write_inp("sunday.inp")
    assert epaopt.check("sunday.inp", **options).delivered_m3 == pytest.approx(sunday.delivered_m3)
    assert epaopt.check(BILLS / "week.inp", horizon="24h").delivered_m3 == pytest.approx(2142, abs=1)


@pytest.mark.parametrize("way", [{}, {"method": "milp"}, {"step": "5min"}], ids=str)
def test_switches_fall_on_the_clocks_marks(tariff, way):
    result = epaopt.schedule(VILLAGE, tariff=tariff, start_time="14:07", max_evals=200, **way)
    first, *changes = result.commands.index
    assert first == "14:07" and changes and all(int(time[-2:]) % (5 if "step" in way else 60) == 0 for time in changes)
    assert not result.kept_todays_operation and result.saving > 0.3 * result.baseline.cost


@pytest.mark.parametrize(
    ("prices", "date", "first"), [("day", "2024-05-12", "T00:00:00"), ("chicago_spring", "2024-03-10", "T00:00:00")]
)
def test_commands_have_no_offset_without_a_zone(cli, prices, date, first):
    flags = ("--tariff", BILLS / f"{prices}.csv", "--start-date", date, "--max-evals", 100, "--commands", "c.csv")
    cli("schedule", VILLAGE, *flags)
    rows = commands()
    assert rows[0]["timestamp"] == date + first and all(len(row["timestamp"]) == 19 for row in rows)
    late = next(row for row in rows if 3 < float(row["elapsed_h"]) < 23)
    assert int(late["timestamp"][11:13]) == int(float(late["elapsed_h"])) + (prices != "day")


def test_bands_follow_the_wall_clock(cli):
    flags = ("--timezone", "Europe/Berlin", "--start-date", "2024-03-31", "--max-evals", 300, "--commands", "c.csv")
    cli("schedule", VILLAGE, "--tariff", FAULTS / "schedule" / "tariff.csv", *flags, "-o", "out.inp")
    run = stock.run("out.inp")
    assert not run.is_open["Duty"][(run.time >= 15 * HOUR) & (run.time < 20 * HOUR)].any()
    assert commands()[0]["timestamp"].endswith("+01:00") and commands()[-1]["timestamp"].endswith("+02:00")


@pytest.mark.parametrize("way", [{}, {"check_step": "off"}, {"end_level": "start"}], ids=str)
def test_a_tank_under_its_reserve_is_filled_at_once(tariff, way):
    now = {"levels": BILLS / "levels_low.csv", "start_time": "17:00" if way else None}
    result = epaopt.schedule(VILLAGE, tariff=tariff, reserve="30%", max_evals=400, **now, **way)
    result.write_inp("out.inp")
    run = stock.run("out.inp")
    reached = run.time[np.argmax(run.level["Hill"] >= 1.85)]
    assert not result.kept_todays_operation and reached <= (4 if way else 2) * HOUR
    assert run.is_open["Duty"][run.time < reached].all() and run.level["Hill"][run.time >= reached].min() > 1.849
    assert any("under its reserve" in note for note in result.warnings)


def test_levels_may_be_percentages():
    epaopt.check(VILLAGE, levels=BILLS / "levels_percent.csv").write_inp("now.inp")
    assert stock.run("now.inp").level["Hill"][0] == pytest.approx(0.68)


def backtested(tariff, first, last, **options):
    return epaopt.backtest(VILLAGE, tariff=BILLS / tariff, from_=first, to=last, **{"max_evals": 2} | options)


@pytest.mark.slow
def test_a_months_peak_is_billed_in_full():
    result = backtested("urdb_weekdays.json", "2023-02-01", "2023-02-28")
    assert result.baseline.cost - 0.1 * result.baseline.energy_kwh == pytest.approx(856, abs=1.5)


def test_each_month_has_its_own_peak():
    months = backtested("urdb_monthly.json", "2024-05-31", "2024-06-02", peak_so_far=150).tables["months"]
    assert months.baseline_cost["2024-06"] == pytest.approx(156, abs=1)
    assert months.baseline_cost["2024-05"] == pytest.approx(52.78 + 20 * 150 / 31, abs=0.1)


def test_a_ratchet_reaches_into_the_next_month(write):
    record = json.loads((BILLS / "urdb_monthly.json").read_text()) | {"lookbackpercent": 0.8, "lookbackrange": 11}
    result = backtested(write(json.dumps(record), "rate.json"), "2024-05-31", "2024-06-01", peak_so_far=150)
    june = result.days[1]
    assert june["baseline_cost"] == pytest.approx(0.1 * june["baseline_energy_kwh"] + 20 * 0.8 * 150 / 30)


def test_a_backtest_prices_the_water_that_it_ends_without():
    result = backtested("flat.csv", "2024-05-12", "2024-05-13", levels=BILLS / "levels_low.csv", max_evals=200)
    assert result.stored_m3 < -400 and result.baseline.cost - result.cost > 20 and abs(result.saving) < 3


@pytest.mark.slow
def test_a_backtest_says_first_that_it_moves_supply(tariff):
    model = FAULTS / "schedule" / "blend.inp"
    result = epaopt.backtest(model, tariff=tariff, from_="2024-05-13", to="2024-05-13", max_evals=200)
    assert "move supply between sources" in result.warnings[0]


def test_a_backtest_begins_with_its_first_days_demand(write):
    result = epaopt.backtest(
        BILLS / "week.inp", tariff=BILLS / "flat.csv", from_="2024-05-12", to="2024-05-13", max_evals=2
    )
    unbroken = stock.run(
        write(edited(BILLS / "week.inp", ("Duration 168:00", "Duration 48:00\n Pattern Start 144:00")))
    )
    assert result.baseline.cost == pytest.approx(unbroken.cost(lambda *_: 0.2), rel=1e-3)
