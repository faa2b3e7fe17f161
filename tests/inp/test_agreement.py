"""Files on which EPANET's reader, its two versions and its GUI have ways of their own."""

import re
from pathlib import Path

import pytest
import stock
import wntr
from samples import AS_IN_0_1, FAULTS, TOWN, edited, town

import epaopt

FILES = FAULTS / "files"
BASE, TARIFF = FILES / "base.inp", FILES / "tariff.csv"


def price_from(clock_hour):
    return lambda _pump, seconds: 0.3 if 7 <= (seconds / 3600 + clock_hour) % 24 < 22 else 0.05


def scheduled(model, **options):
    result = epaopt.schedule(model, **{"tariff": TARIFF, "max_evals": 500} | options)
    result.write_inp("out.inp")
    assert not result.kept_todays_operation
    return result, stock.run("out.inp")


def test_a_pattern_start_off_the_step_is_priced_exactly():
    result, run = scheduled(FILES / "pattern_start.inp", **AS_IN_0_1)
    exact = run.cost(price_from(0.5))
    assert (result.cost, stock.reported_cost("out.inp")) == pytest.approx((exact, exact), abs=0.01)
    assert result.week["holds"] and any("Report Timestep is 0:30" in note for note in result.warnings)


def test_a_long_pattern_line_is_wrapped_and_keeps_its_values():
    result = epaopt.check(FILES / "long_pattern.inp")
    assert result.energy_kwh == pytest.approx(1172, abs=1) and "wrapped line" in result.warnings[0]
    _, run = scheduled(FILES / "long_pattern.inp", tariff=FILES / "tariff_half.csv", max_evals=1500)
    assert run.flow["L2"][(run.time >= 39 * 3600) & (run.time < 48 * 3600)] == pytest.approx(60)


@pytest.mark.parametrize("model", [BASE, FILES / "rule_step.inp"], ids=lambda path: path.stem)
def test_level_control_holds_at_a_files_finer_step_and_without_its_rule_step(write, model):
    scheduled(model, control="level", max_evals=1200)
    in_gui = re.sub(r"(?m)^ Rule Timestep.*", "", Path("out.inp").read_text())
    for text, slack in ((in_gui, 1e-3), (in_gui.replace("Hydraulic Timestep 1:00", "Hydraulic Timestep 0:05"), 0.011)):
        run = stock.run(write(text))
        assert not run.warnings and run.level["T"][-1] >= 3 - slack


def test_metres_of_pressure_in_2_3_leave_out_the_specific_gravity():
    (violation,) = epaopt.check(FILES / "sg150.inp", limits=FILES / "sg_limits.csv").violations
    assert violation.amount == pytest.approx(40 - 37.86, abs=0.01)
    assert epaopt.size(FILES / "sg.inp", catalogue=FILES / "catalogue.csv", min_pressure="36m").cost == 70_000
    kpa = 0.85 * 9.81 * 37.86
    assert [epaopt.check(FILES / "sg150.inp", min_pressure=f"{kpa + by}kPa").feasible for by in (-2, 2)] == [
        True,
        False,
    ]


def test_the_vapour_line_follows_the_specific_gravity(write):
    result = epaopt.surge(write(town(("Units LPS", "Units LPS\nSpecific Gravity 0.8"))), trip="Big", duration=1)
    lines = {trace.name: trace.y for trace in next(iter(result.plot().values())).data}
    assert lines["Vapour"] - lines["Pipe"] == pytest.approx(-10.09 / 0.8)


def test_saved_hydraulics_are_retired():
    result, run = scheduled(FILES / "saved_hydraulics.inp")
    assert "\n;epaopt replaced:  Hydraulics USE" in Path("out.inp").read_text()
    assert result.energy_kwh == pytest.approx(run.kwh, rel=1e-5) and any("saved flows" in n for n in result.warnings)


@pytest.mark.parametrize("gravity", [1, 0.8])
def test_wntr_gets_an_emitter_as_2_3_has_it(write, gravity):
    model = write(edited(FILES / "bar_units.inp", ("Units LPS", f"Units LPS\n Specific Gravity {gravity}")))
    flow = wntr.sim.EpanetSimulator(epaopt.check(model).to_wntr()).run_sim().link["flowrate"]["L3"][0]
    assert 1000 * flow == pytest.approx(9.35, abs=0.01)


@pytest.mark.parametrize("control", ["time", "level"])
def test_quoted_ids_get_a_plan_that_both_versions_read(control):
    result, run = scheduled(FILES / "quoted.inp", control=control)
    assert result.energy_kwh == pytest.approx(run.kwh, rel=1e-5)
    assert result.energy_kwh == pytest.approx(stock.run("out.inp", version="2.3").kwh, rel=1e-4)
    assert epaopt.schedule("out.inp", max_evals=20, control=control).baseline.cost == pytest.approx(result.cost)


def test_a_rule_step_of_zero_is_refused(cli):
    assert "with rules and a step under 10 s" in cli("check", FILES / "five_second_step.inp", code=2).stderr


def test_a_finer_check_than_ten_seconds_does_not_crash(write):
    model = write(edited(FILES / "five_second_step.inp", ("5 SEC", "5 MIN")))
    assert epaopt.check(model, check_step="5s").energy_kwh > 0


def test_a_line_that_crashes_epanet_is_named(write):
    lines = "RULE 1\nIF TANK Tower LEVEL > 1\nTHEN PUMP Big STATUS IS OPEN\nPRIORITY"
    text = town(("[RULES]\n", f"[RULES]\n{lines}\n"))
    with pytest.raises(epaopt.InputError, match="crashes on this line") as caught:
        epaopt.check(write(text))
    assert text.splitlines()[caught.value.faults[0].line - 1] == lines.splitlines()[-1]


NUMBERED = TOWN.replace("Big", "11").replace("Small", "12").replace("Spare", "13")


def test_a_range_of_statuses_goes_on_setting_its_other_links(write, tariff):
    model = write(NUMBERED.replace("[CONTROLS]", "[STATUS]\n 11 13 Closed\n[CONTROLS]"))
    result, run = scheduled(model, tariff=tariff, control="level", max_evals=1000)
    assert not run.is_open["13"].any() and result.energy_kwh == pytest.approx(run.kwh, rel=1e-5)
    assert str(epaopt.check(model).to_wntr().get_link("13").initial_status) == "Closed"


def test_a_pipe_in_a_closed_range_is_opened_alone(write):
    pipes = " 1 R J 1000 100 120\n 2 R J 1000 100 120\n 3 R J 1000 100 120"
    text = (
        f"[JUNCTIONS]\n J 0 30\n[RESERVOIRS]\n R 60\n[PIPES]\n{pipes}\n[STATUS]\n 2 3 Closed\n[OPTIONS]\n Units LPS\n"
    )
    catalogue = write("diameter_mm,cost_per_m\n0,0\n150,30\n", "pipes.csv")
    epaopt.size(write(text), catalogue=catalogue, pipes="2", min_pressure=30).write_inp("out.inp")
    assert [bool(is_open[0]) for is_open in stock.run("out.inp").is_open.values()] == [True, True, False]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"demand_charge": 2}, "demand charge twice"),
        ({"control": "level"}, "Where a rule switches a pump"),
        ({"horizon": 30}, "the cost of a day"),
        ({"start_cost": 0.1}, "leaves out the cost of starts"),
        (AS_IN_0_1, None),
    ],
)
def test_a_note_says_where_epanets_report_shows_another_cost(options, said):
    result, _ = scheduled(BASE, **options)
    notes = [note for note in result.warnings if "report" in note]
    assert any(said in note for note in notes) if said else not notes
    assert said or stock.reported_cost("out.inp") == pytest.approx(result.cost, abs=0.01)


def test_hours_from_1_to_24_need_a_word_in_the_header(write):
    rows = "".join(f"{hour},{0.3 if 8 <= hour <= 22 else 0.05}\n" for hour in range(1, 25))
    with pytest.raises(epaopt.InputError, match=r"line 2: .*'hour ending'"):
        epaopt.check(BASE, tariff=write(f"hour,price\n{rows}", "t.csv"))
    run = stock.run(BASE)
    for title, shift in (("Hour Ending", 0), ("HE", 0), ("hour beginning", -1)):
        result = epaopt.check(BASE, tariff=write(f"{title},price\n{rows}", "t.csv"))
        assert result.cost == pytest.approx(run.cost(price_from(shift)), rel=1e-5)
