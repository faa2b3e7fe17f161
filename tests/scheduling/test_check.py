import csv
import os

import pytest
import stock
from samples import DATA, EPYT, NET3, needs_data, tariff_price, town, town_with_rules

import epaopt


def test_figures_by_pump_tank_and_junction(tariff):
    result, run = epaopt.check(NET3, tariff=tariff), stock.run(NET3)
    assert result.cost == pytest.approx(run.cost(tariff_price), rel=1e-4)
    pump = result.tables["pumps"].loc["335"]
    volume = run.hours @ run.flow["335"] * 60 * 0.003785411784
    assert pump.hours == pytest.approx(run.hours @ run.is_open["335"], rel=1e-4)
    assert pump.kwh_per_m3 == pytest.approx(run.hours @ run.power["335"] / volume, rel=1e-4)
    assert (pump.starts, pump.efficiency_pct) == (run.starts("335"), pytest.approx(75))
    assert result.tables["tanks"].lowest_m["2"] == pytest.approx(run.level["2"].min() * 0.3048, abs=1e-3)
    assert result.tables["pressures"].lowest_m["15"] == pytest.approx(run.pressure["15"].min() * 0.7034, abs=0.01)


def test_demand_charge_is_applied_once(write):
    model = write(town(("Global Price 0.1", "Global Price 0.1\n Demand Charge 5")))
    run = stock.run(model)
    assert epaopt.check(model).cost == pytest.approx(0.1 * run.kwh + 5 * sum(run.power.values()).max(), rel=1e-5)


def test_power_is_read_before_rules_switch_pumps(write):
    rule = "RULE 1\nIF SYSTEM TIME >= 2:30\nTHEN PUMP Big STATUS IS CLOSED\nAND PUMP Small STATUS IS CLOSED"
    result = epaopt.check(write(town_with_rules(rule)), horizon=4)
    assert result.tables["pumps"].hours["Big"] == pytest.approx(2.5)
    assert result.energy_kwh == pytest.approx(2.5 * result.peak_kw, rel=0.01)


@pytest.mark.parametrize(
    ("text", "options", "limit", "element"),
    [
        (town(("20  20  Day", "20  70  Day")), {}, "tank_empty", "Tower"),
        (town_with_rules(""), {}, "pump_blocked", "Big"),
        (town(("River  12", "River  70")), {}, "pump_beyond_curve", "Big"),
        (town(), {"min_pressure": "4bar"}, "min_pressure", "Town"),
        (town(), {"max_velocity": "0.5m/s"}, "max_velocity", "Main"),
        (town(), {"max_starts": 0}, "max_starts", "Big"),
        (town(), {"min_on": "20h"}, "min_on", "Big"),
    ],
)
def test_faults_are_found(write, text, options, limit, element):
    result = epaopt.check(write(text), **options)
    assert (limit, element) in [(violation.limit, violation.element) for violation in result.violations]
    assert not result.feasible


def test_a_sound_model_has_none(town_file):
    assert epaopt.check(town_file).violations == ()


@pytest.mark.skipif(os.name == "nt", reason="the build of 2.3 for Windows does not halt on this model")
def test_a_run_that_halts_does_not_look_cheap():
    model = EPYT / "exeter-benchmarks" / "Richmond_standard.inp"
    assert epaopt.check(model, engine="2.3").violations[0].limit == "halted"
    result = epaopt.check(model)
    assert (result.engine, result.cost) == ("2.2", pytest.approx(119.38, abs=0.01))


@needs_data
def test_published_anytown_schedules_cost_what_was_published(write):
    text = (DATA / "schedule" / "anytown_modified.inp").read_text()
    rows = list(csv.DictReader((DATA / "schedule" / "anytown_published.csv").read_text().splitlines()))
    for plan in (rows[at : at + 3] for at in range(0, len(rows), 3)):
        lines = [line for line in text.splitlines() if not line.startswith(" PMP")]
        patterns = [f"PMP{row['pump']} {' '.join(row['hours_0_to_23'])}" for row in plan]
        model = write("\n".join(lines).replace("[CURVES]", "\n".join([*patterns, "[CURVES]"])))
        assert epaopt.check(model).cost / 100 == pytest.approx(float(plan[0]["published_cost"]), abs=0.05)
