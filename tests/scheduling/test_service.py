"""A schedule gives the service that the model gave. Stock EPANET audits each written file."""

import math
from pathlib import Path

import pytest
import stock
from samples import AS_IN_0_1, EPYT, FAULTS, NET1, ONE_HORIZON, edited, price_at, town
from stock_audit import audit_schedule, service

import epaopt

MODELS = FAULTS / "schedule"
VILLAGE = MODELS / "village.inp"
WAYS = [{}, {"control": "level"}, {"method": "milp"}, {"method": "ga"}]


@pytest.fixture
def plan(tariff):
    def scheduled(model, defaults=AS_IN_0_1, **options):
        model = MODELS / f"{model}.inp" if isinstance(model, str) else model
        result = epaopt.schedule(model, **{"tariff": tariff, "max_evals": 800, "seed": 1} | defaults | options)
        result.write_inp("out.inp")
        assert not result.kept_todays_operation or model.stem == "empty_tower"  # which has nothing to save
        assert audit_schedule(model, "out.inp", week=result.week is not None) == []
        return result, service("out.inp", price_at=price_at)

    return scheduled


def way_name(options):
    return "-".join(options.values()) or "auto"


@pytest.mark.parametrize("way", WAYS, ids=way_name)
def test_the_neighbour_still_gets_its_water(plan, way):
    result, run = plan("export", **way)
    assert run.taken_in["Neighbour"] > 0.99 * 568.8 and result.saving > 0.1 * result.baseline.cost
    assert result.sources.supplied_m3["Neighbour"] == pytest.approx(run.supplied["Neighbour"], rel=1e-4)


@pytest.mark.parametrize("way", WAYS[:3], ids=way_name)
@pytest.mark.slow
def test_pressure_driven_demand_is_delivered(plan, way):
    result, run = plan("pressure_driven", **way)
    assert result.delivered_m3 == pytest.approx(sum(run.delivered.values()), rel=1e-4)
    assert result.delivered_m3 > 0.99 * 3427 and 0.05 < result.saving / result.baseline.cost < 0.3


def test_check_finds_demand_that_is_not_delivered(write):
    model = write(edited(MODELS / "pressure_driven.inp", ("[CONTROLS]", "[STATUS]\nBoost Closed\n[CONTROLS]")))
    result = epaopt.check(model)
    assert [(v.limit, v.element) for v in result.violations] == [("delivery", "Ridge")]
    assert result.to_dict()["delivered_m3"] == pytest.approx(sum(service(model).delivered.values()), rel=1e-4)


def test_an_emitter_is_a_customer():
    (violation,) = epaopt.check(MODELS / "emitter.inp", min_pressure="30m").violations
    assert violation.element == "SPR" and 30 - violation.amount == pytest.approx(8.4, abs=0.05)


@pytest.mark.parametrize("way", WAYS[:2], ids=way_name)
@pytest.mark.slow
def test_an_empty_tank_gives_no_more_than_today(plan, way):
    assert service(MODELS / "empty_tower.inp").invented["Tower"] == pytest.approx(127, abs=1)
    assert plan("empty_tower", ONE_HORIZON, **way)[1].invented["Tower"] < 127.5


@pytest.mark.slow
@pytest.mark.longest
def test_a_reservoir_that_is_filled_today_keeps_its_intake(plan):
    model = next(EPYT.rglob("ky6.inp"))
    result, _ = plan(model, max_evals=150)
    assert (result.baseline.sources.taken_in_m3 > 100).any() and result.saving < 0.3 * result.baseline.cost


@pytest.mark.parametrize("way", WAYS[:2], ids=way_name)
@pytest.mark.slow
@pytest.mark.longest
def test_a_dry_run_cut_out_stays(plan, way):
    result, run = plan("wetwell", step="30min", max_evals=2500, **way)
    assert run.lowest_level["Well"] > 1 and "\n LINK Duty CLOSED IF NODE Well BELOW 1\n" in Path("out.inp").read_text()
    assert service("out.inp", 7 * 86400, demand=1.1).lowest_level["Well"] > 0.99
    assert not result.kept_todays_operation


@pytest.mark.slow
def test_a_cut_out_is_taken_out_of_a_rule_that_does_more(plan, write):
    rule = "[RULES]\nRULE stop\nIF TANK Hill LEVEL ABOVE 4\nOR TANK Well LEVEL BELOW 1\nTHEN PUMP Duty STATUS IS CLOSED"
    changes = (" LINK Duty CLOSED IF NODE Hill ABOVE 4\n", ""), (" LINK Duty CLOSED IF NODE Well BELOW 1", rule)
    _, run = plan(write(edited(MODELS / "wetwell.inp", *changes)), step="30min", max_evals=2500)
    assert run.lowest_level["Well"] > 1 and stock.run("out.inp").level["Hill"].max() > 4.2
    assert "IF TANK Well LEVEL < 1 ;epaopt\nTHEN PUMP Duty STATUS IS CLOSED ;epaopt" in Path("out.inp").read_text()


@pytest.mark.parametrize("way", WAYS, ids=way_name)
@pytest.mark.slow
def test_interlocked_pumps_run_one_at_a_time(plan, way):
    result, run = plan("interlock", **way)
    assert {"Duty", "Spare"} not in run.running_together and not result.kept_todays_operation
    assert "\n THEN PUMP Spare STATUS IS CLOSED\n" in Path("out.inp").read_text()


@pytest.mark.parametrize("way", WAYS, ids=way_name)
@pytest.mark.slow
def test_a_start_on_pressure_stays(plan, way):
    _, run = plan("booster", **way)
    assert run.lowest_pressure["Ridge"] >= 25 and not any(time % 3600 for time in run.switch_times["Boost"])
    assert "\n LINK Boost OPEN IF NODE Ridge BELOW 25\n" in Path("out.inp").read_text()


def test_a_pump_whose_speed_follows_a_pressure_keeps_its_controls(plan, write):
    result, _ = plan(write(edited(MODELS / "booster.inp", ("Boost CLOSED IF", "Boost 0.8 IF"))))
    assert any("Boost keeps today's controls" in note for note in result.warnings) and result.saving > 0
    assert "Boost" not in "".join(line for line in Path("out.inp").read_text().splitlines() if "epaopt" in line)


def test_the_first_lines_say_what_got_worse(cli, tariff):
    flags = ("--tariff", tariff, "-o", "out.inp", "--max-evals", 800, "--start-time", "0:00", "--verbose")
    output = cli("schedule", MODELS / "standby.inp", *flags).stdout
    first_lines = " ".join(output[: output.index("Before and after")].split())
    hours = service("out.inp").running_hours["Spare"]
    assert hours > 0 and f"never runs: Spare for {hours:.1f} h" in first_lines
    assert "Retired for Duty: 'LINK Duty OPEN IF NODE Hill BELOW 2.5'" in output


def test_a_rule_with_only_its_else_left_is_turned_round(plan):
    plan("else_rule", control="level")
    run = stock.run("out.inp")
    assert "ACTIVE" not in Path("out.inp").read_text() and not service("out.inp", 7 * 86400).empty_hours["T"]
    passed_4m = (run.level["T"] > 4.01).argmax()
    assert passed_4m and not run.is_open["L4"][passed_4m + 1 :].any() and run.is_open["L4"][0]


TWO_SOURCES = town(
    (" River  12", " River  12\n Bore  0"), (" Small  River", " Small  Bore"), ("Small  14  49", "Small  30  62")
)


@pytest.mark.parametrize("way", WAYS[::2], ids=way_name)
@pytest.mark.slow
def test_limits_and_prices_of_sources(plan, write, way):
    model = write(TWO_SOURCES)
    free, _ = plan(model, **way)
    assert free.sources.supplied_m3["River"] > 700
    _, run = plan(model, sources=[{"node": "River", "max_volume": "500m3"}], **way)
    assert run.supplied["River"] <= 500
    _, run = plan(model, sources=[{"node": "Bore", "min_volume": 1200}], **way)
    assert run.supplied["Bore"] >= 1200
    _, run = plan(model, sources=[{"node": "River", "max_flow": "20L/s"}], **way)
    assert run.running_hours["Big"] == 0
    dear, run = plan(model, sources=[{"node": "River", "cost_per_m3": 0.02}, {"node": "Bore", "cost_per_m3": 1}], **way)
    assert run.supplied["Bore"] < 1 and dear.cost == pytest.approx(run.cost + 0.02 * run.supplied["River"], rel=1e-4)


def test_supply_that_moves_between_sources_is_said_first(plan, write):
    result, run = plan(write(TWO_SOURCES), sources=[{"node": "River", "cost_per_m3": 1}])
    share = run.supplied["Bore"] / sum(run.supplied.values())
    assert any(f"Bore gives {share:.0%}" in note for note in result.warnings[:4]) and "sources" in result.tables


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"sources": [{"node": "Rivr"}]}, "Did you mean 'River'"),
        ({"sources": [{"node": "River", "min_volume": 9, "max_volume": 1}]}, "no room"),
        ({"sources": [{"node": "River", "max_flow": "3kg"}]}, "not a flow"),
        ({"reserve": "130%"}, "cannot hold"),
    ],
)
def test_bad_sources_and_reserves_are_refused(town_file, options, said):
    with pytest.raises(epaopt.InputError, match=said):
        epaopt.schedule(town_file, **options)


def test_a_reserve_holds_in_the_plan_and_is_guarded_after_it(cli, tariff):
    cli("schedule", VILLAGE, "--tariff", tariff, "--reserve", "40%", "-o", "out.inp", "--max-evals", 600)
    assert service("out.inp").lowest_level["Hill"] >= 2.3 - 1e-4
    assert service("out.inp", 7 * 86400, demand=1.1).lowest_level["Hill"] > 2.25
    assert not cli("check", VILLAGE, "--reserve", "50%", "--json")["feasible"]
    refused = cli("schedule", VILLAGE, "--reserve", "60%", "--end-level", "start", code=3)
    assert "starts at 3.00 m, under its reserve" in refused.stderr


def test_stored_water_is_worth_what_it_costs_to_lift_into_its_tank(write):
    """Two villages on one river: the high tank's water costs three times what the low one's does."""
    sections = {
        "JUNCTIONS": "O{n} 0 0\nV{n} 0 10",
        "TANKS": "T{n} {lift} 1 0 2 30 0",
        "PIPES": "M{n} O{n} T{n} 1 500 140\nS{n} T{n} V{n} 1 500 140",
        "PUMPS": "P{n} River O{n} HEAD C{n}",
        "CURVES": "C{n} 20 {lift}",
        "CONTROLS": "LINK P{n} CLOSED AT TIME {stop}",
    }
    villages = [{"n": 0, "lift": 29, "stop": 4}, {"n": 1, "lift": 89, "stop": 10}]
    lines = [f"[{name}]\n" + "\n".join(line.format(**one) for one in villages) for name, line in sections.items()]
    rest = "[ENERGY]\nGlobal Efficiency 50\nGlobal Price 0.1\n[TIMES]\nDuration 24\n[OPTIONS]\nUnits LPS"
    model = write("\n".join(["[RESERVOIRS]\nRiver 0", *lines, rest]))
    result = epaopt.schedule(model, end_level="start", max_evals=600)
    result.write_inp("out.inp")
    today, planned = service(model), service("out.inp")
    borrowed = [(planned.last_level[tank] - today.last_level[tank]) * math.pi * 15**2 for tank in ("T0", "T1")]
    per_m3 = [0.1 * 9.81 * lift / 0.5 / 3600 for lift in (30, 90)]
    assert result.borrowed_value == pytest.approx(borrowed[0] * per_m3[0] + borrowed[1] * per_m3[1], rel=0.02)
    assert abs(result.saving) < 0.02 * result.cost


def test_todays_operation_passes_the_default_limits_and_says_why_it_is_kept(cli, tariff):
    model = next(EPYT.rglob("ky7.inp"))
    answer = cli("schedule", model, "--tariff", tariff, "-o", "out.inp", "--max-evals", 4, "--json")
    assert answer["kept_todays_operation"] and answer["baseline"]["feasible"] and answer["saving"] == pytest.approx(0)
    assert "too short to mean anything" in answer["warnings"][0]
    assert any("Duration is 0:00; the written file's is 24:00" in note for note in answer["warnings"])


def test_a_tank_that_no_plan_refills_ends_as_today_and_the_first_lines_say_so(plan, write):
    hilltop = (
        (" Tower  55", " Top  70  3  0.5  6  60  0\n Tower  55"),
        ("[PUMPS]", " Down Top Town 5000 60 120\n[PUMPS]"),
    )
    result, run = plan(write(town(*hilltop)), ONE_HORIZON, max_evals=1500)
    assert run.last_level["Tower"] >= 3 > run.last_level["Top"] and result.saving > 0
    assert result.warnings[0].startswith("No plan was found that refills every tank") and "Top by" in result.warnings[0]
    with pytest.raises(epaopt.InfeasibleError, match=r"^Today's operation breaks a limit that was given: Tank Top"):
        plan(write(town(*hilltop)), end_level="start", max_evals=200)


def test_a_model_that_fails_as_it_stands_is_told_so_first(cli, write):
    stderr = cli("schedule", write(town(("20  20  Day", "20  70  Day"))), "--max-evals", 100, code=3).stderr
    assert stderr.startswith("Error: The model fails as it stands: Tank Tower is empty")


def test_quarter_hours_are_tried_where_no_hourly_plan_beats_today(plan):
    result, run = plan(NET1, ONE_HORIZON, max_evals=4000)
    assert result.saving > 0 and any(time % 3600 for time in run.switch_times["9"])
    assert any("quarter hour" in note for note in result.warnings)


def test_a_run_across_midnight_is_printed_whole(cli, write):
    model = write(edited(VILLAGE, ("ABOVE 4", "ABOVE 9"), ("0.5 5 18", "0.5 9 90")))
    assert "day 1 0:00 to day 2 11:00" in cli("schedule", model, "--horizon", 35, "--max-evals", 1).stdout


def test_an_else_stays_where_a_premise_on_a_valves_setting_has_no_opposite(tariff):
    model = FAULTS / "files" / "else_on_valve_setting.inp"
    result = epaopt.schedule(model, tariff=tariff, max_evals=600, seed=1)
    result.write_inp("out.inp")
    plan, today = stock.run("out.inp"), stock.run(model)
    assert not plan.is_open["L3"][1:].any() and not today.is_open["L3"][1:].any()
    assert result.long_run["cost_per_day"] < 0.7 * result.long_run["baseline_cost_per_day"]
