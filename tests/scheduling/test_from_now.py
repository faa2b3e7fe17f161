"""Meters, planning from the present, and backtests."""

import csv
from pathlib import Path

import numpy as np
import pytest
import stock
from samples import EXAMPLES, FAULTS, NET3, NETWORKS

import epaopt

VILLAGE, PRICES = FAULTS / "schedule" / "village.inp", EXAMPLES / "made_up_prices.csv"


def market_price(date, start=0):
    rows = list(csv.reader(PRICES.read_text().splitlines()[2:]))
    first = next(at for at, row in enumerate(rows) if row[0].startswith(date))
    return lambda _, time: float(rows[first + (start + time) // 3600][1]) / 1000


@pytest.mark.parametrize("method", ["auto", "milp", "ga"])
def test_a_plan_keeps_out_of_a_meters_dear_window(tariff, method):
    charges = [{"per_kw": 300, "from": "0:30", "to": "6:00"}, {"per_kw": 15, "peak_so_far": 90}]
    meters = [{"name": "east", "pumps": "P4,P5", "demand_charges": charges}]
    options = {"tariff": tariff, "start_date": "2026-06-10", "meters": meters, "check_step": "off", "method": method}
    result = epaopt.schedule(NETWORKS / "nushabad.inp", max_evals=1500 if method == "ga" else 300, **options)
    result.write_inp("out.inp")
    run = stock.run("out.inp")
    at_night = (run.power["P4"] + run.power["P5"])[(run.time >= 1800) & (run.time < 6 * 3600)].max()
    assert at_night < 40 and result.meters["east"]["demand_cost"] == pytest.approx(
        (300 * at_night + 15 * 90) / 30, rel=1e-4
    )
    assert result.cost == pytest.approx(sum(meter["cost"] for meter in result.meters.values()))
    assert result.cost == pytest.approx(stock.reported_cost("out.inp") + result.demand_cost, rel=1e-3)


def test_from_its_own_state_a_model_runs_on_as_it_would_have():
    whole, at = stock.run(NET3), 14 * 3600
    now = int(np.flatnonzero(whole.time == at)[0])
    levels = {tank: level[now] for tank, level in whole.level.items()}
    running = [pump for pump in whole.power if whole.is_open[pump][now]]
    epaopt.check(NET3, start_time="14:00", levels=levels, running=running, horizon=30).write_inp("now.inp")
    rest = stock.run("now.inp")
    for tank, level in rest.level.items():
        assert level == pytest.approx(np.interp(rest.time + at, whole.time, whole.level[tank]), abs=0.02)


def test_commands_are_what_the_file_does(cli, write):
    flags = ["--tariff", PRICES, "--start-date", "2026-03-04", "--start-time", "14:00", "--running", "none"]
    flags += ["--levels", write("tank,level_m\nHill,2.5\n", "levels.csv"), "--max-evals", 300, "--json"]
    answer = cli("schedule", VILLAGE, *flags, "-o", "out.inp", "--commands", "commands.csv")
    run, rows = stock.run("out.inp"), list(csv.DictReader(Path("commands.csv").read_text().splitlines()))
    assert run.level["Hill"][0] == pytest.approx(2.5) and rows[0]["timestamp"].startswith("2026-03-04T14:00:00")
    assert answer["cost"] == pytest.approx(run.cost(market_price("2026-03-04", 14 * 3600)), rel=1e-4)
    on = run.is_open["Duty"][:-1]
    changes = [
        (time / 3600, "start" if now else "stop")
        for time, now, was in zip(run.time, on, [None, *on], strict=False)
        if now != was
    ]
    assert [(float(row["elapsed_h"]), row["command"]) for row in rows if row["pump"] == "Duty"] == changes
    warm = cli("schedule", VILLAGE, *flags[:-3], "--max-evals", 4, "--warm-start", "out.inp", "--json")
    assert warm["cost"] <= answer["cost"] * 1.0001


def test_starts_made_and_time_run_count(tariff):
    past = {"running": "Duty", "time_in_state": {"Duty": "1h"}, "min_on": "3h", "starts_made": {"Duty": 4}}
    epaopt.schedule(VILLAGE, tariff=tariff, start_time="16:00", max_evals=400, **past).write_inp("out.inp")
    run = stock.run("out.inp")
    on = run.is_open["Duty"]
    assert on[run.time < 2 * 3600].all() and not (on[1:] & ~on[:-1])[run.time[1:] < 8 * 3600].any()


@pytest.mark.parametrize(
    ("flags", "said"), [(["--start-time", "25:70"], "clock time"), (["--running", "P9"], "no pump 'P9'")]
)
def test_a_bad_present_is_refused(cli, flags, said):
    assert said in cli("check", VILLAGE, *flags, code=2).stderr


def test_a_backtest_joins_its_days_and_goes_on_from_its_checkpoint(cli, write):
    flags = ["backtest", VILLAGE, "--tariff", PRICES, "--from", "2026-03-02", "--to", "2026-03-04", "--max-evals", 200]
    answer = cli(*flags, "--checkpoint", "days.json", "--write-days", "days", "--report", "report.html", "--json")
    level = None
    for day in answer["days"]:
        run = stock.run(f"days/{day['date']}.inp")
        assert day["cost"] == pytest.approx(run.cost(market_price(day["date"])), rel=1e-4)
        assert level is None or run.level["Hill"][0] == pytest.approx(level, abs=1e-3)
        level = run.level["Hill"][-1]
    unbroken = stock.run(write(VILLAGE.read_text().replace("Duration 24:00", "Duration 72:00")))
    assert answer["baseline"]["cost"] == pytest.approx(unbroken.cost(market_price("2026-03-02")), rel=1e-3)
    assert 0 < answer["saving"] == pytest.approx(answer["baseline"]["cost"] - answer["cost"] + answer["stored_value"])
    assert cli(*flags[:-1], 1, "--checkpoint", "days.json", "--json")["days"] == answer["days"]
    assert "another model" in cli(*flags, "--reserve", "10%", "--checkpoint", "days.json", code=2).stderr
    assert "past the last price" in cli(*flags, "--to", "2026-04-01", code=2).stderr
