"""A day's plan, left to run in stock EPANET."""

from pathlib import Path

import numpy as np
import pytest
import stock
from samples import AS_IN_0_1, DATA, FAULTS, NET1, NET3, NETWORKS, edited, needs_data, price_at
from stock_audit import service

import epaopt

VILLAGE = FAULTS / "schedule" / "village.inp"
WEEK = 7 * 86400


def scheduled(model, tariff, **options):
    result = epaopt.schedule(model, **{"tariff": tariff, "max_evals": 1500, "horizon": 24} | options)
    result.write_inp("out.inp")
    return result


@pytest.mark.parametrize(
    ("model", "spare_demand"),
    [
        (VILLAGE, 1.1),
        (NET1, 1.1),
        (NETWORKS / "nushabad.inp", 1.0),
        (NET3, 1.0),
        pytest.param(DATA and DATA / "real" / "watergems_walski.inp", 1.0, marks=[needs_data, pytest.mark.longest]),
    ],
    ids=["village", "Net1", "Nushabad", "Net3", "Walski"],
)
@pytest.mark.slow
@pytest.mark.longest
def test_a_days_plan_repeats(tariff, model, spare_demand):
    result, week = scheduled(model, tariff, max_evals=400), service("out.inp", WEEK, price_at=price_at)
    assert not result.kept_todays_operation and week.completed
    assert not any(week.empty_hours.values()) and not any(week.blocked_hours.values())
    assert week.cost / 7 <= 1.15 * result.cost
    assert result.week["holds"] and result.week["cost_per_day"] == pytest.approx(week.cost / 7, rel=2e-3)
    today = service(model, WEEK, price_at=price_at)
    assert result.week["baseline_cost_per_day"] == pytest.approx(today.cost / 7, rel=2e-3)
    assert not any(service("out.inp", WEEK, demand=spare_demand).empty_hours.values())


def test_guards_stay_idle_in_the_planned_run_and_act_after_it(write, tariff):
    result = scheduled(
        write(edited(VILLAGE, ("Duration 24:00", "Duration 24:00\n Start ClockTime 12:30 PM"))), tariff, **AS_IN_0_1
    )
    text = Path("out.inp").read_text()
    unguarded = write("\n".join(line for line in text.splitlines() if not line.startswith(" PUMP Duty")))
    assert np.array_equal(stock.run("out.inp").level["Hill"], stock.run(unguarded).level["Hill"])
    assert result.guards.level_m.tolist() == pytest.approx([0.5 + 0.998 * 4.5, 0.5 + 0.04 * 4.5])
    assert service(unguarded, WEEK, demand=1.1).empty_hours["Hill"] > 0
    assert service("out.inp", WEEK, demand=1.1).empty_hours["Hill"] == 0
    assert np.ptp(stock.run(write(text.replace("Units LPS", "Units LPS\nDemand Multiplier 0.2"))).level["Hill"]) < 2


@pytest.mark.parametrize("dated", [False, True])
def test_other_plans_get_guards_and_say_that_they_do_not_repeat(write, tariff, dated):
    weekly = write("days,time,price\nMon-Fri,0:00,0.1\nMon-Fri,6:00,0.3\nSat-Sun,0:00,0.05\n", "week.csv")
    result = scheduled(VILLAGE, weekly if dated else tariff, horizon=24 if dated else 48, max_evals=600)
    assert result.week is None and len(result.guards) == 2 and "CLOCKTIME" not in Path("out.inp").read_text()
    assert any("does not repeat" in note for note in result.warnings)
    assert any("Duration is 24:00" in note for note in result.warnings) != dated


def test_without_the_finer_check_a_plan_is_as_in_the_literature(tariff):
    result = scheduled(VILLAGE, tariff, check_step="off", max_evals=400)
    assert result.week is None and result.guards.empty and "CLOCKTIME" not in Path("out.inp").read_text()


def test_scheduling_a_written_file_again_leaves_one_set_of_guards(tariff, write):
    first = scheduled(FAULTS / "schedule" / "export.inp", tariff, max_evals=600, **AS_IN_0_1)
    other = write("time,price\n12:00,0.07\n20:00,0.31\n", "other.csv")  # under which the first plan is easy to beat
    again = scheduled("out.inp", other, max_starts=3, max_evals=600, **AS_IN_0_1)
    assert again.guards.equals(first.guards) and Path("out.inp").read_text().count(" IF TANK ") == len(first.guards)
