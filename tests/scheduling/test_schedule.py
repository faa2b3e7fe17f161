import difflib
import itertools
import os

import numpy as np
import pytest
import stock
import wntr
from samples import AS_IN_0_1, DATA, EPYT, NET1, NET3, NETWORKS, TOWN, needs_data, tariff_price, town, town_with_rules

import epaopt

QUICK = {"max_evals": 600, "seed": 1}


def scheduled(model, path="out.inp", **options):
    result = epaopt.schedule(model, **QUICK | AS_IN_0_1 | options)
    result.write_inp(path)
    return result, stock.run(path)


def assert_holds(path, floor, max_starts=4):
    for step, slack in ((None, 1e-3), (300, 0.011)):
        run = stock.run(path, step)
        assert not run.warnings
        assert all(level[-1] >= level[0] - slack for level in run.level.values())
        assert all(run.pressure[node].min() >= least - slack for node, least in floor.items())
        assert all(run.starts(pump) <= max_starts for pump in run.power)


def test_figures_are_stock_epanets_on_the_written_file(town_file, tariff):
    result, run = scheduled(town_file, tariff=tariff)
    assert result.cost == pytest.approx(run.cost(tariff_price), rel=1e-5)
    assert result.cost == pytest.approx(stock.reported_cost("out.inp"), abs=0.01)
    assert result.energy_kwh == pytest.approx(run.kwh, rel=1e-5)
    assert result.starts == {pump: run.starts(pump) for pump in run.power}
    assert result.baseline.cost == pytest.approx(stock.run(town_file).cost(tariff_price), rel=1e-5)
    assert result.cost < 0.9 * result.baseline.cost
    assert_holds("out.inp", {"Town": 14})
    assert town_file.read_text() == TOWN


def test_finds_the_optimum_that_enumeration_finds(write, tariff):
    bare = town_with_rules("")
    costs = []
    for bits in itertools.product(("CLOSED", "OPEN"), repeat=8):
        lines = [f"LINK {('Big', 'Small')[at // 4]} {bit} AT TIME {at % 4 * 6}" for at, bit in enumerate(bits)]
        run = stock.run(write(bare.replace("[CONTROLS]", "\n".join(["[CONTROLS]", *lines]))))
        level = run.level["Tower"]
        if not run.warnings and level[-1] >= level[0] and level.min() > 0.501 and level.max() < 5.999:
            costs.append(run.cost(tariff_price))
    result, _ = scheduled(
        write(town(("BELOW 2.9", "BELOW 2.2"), ("ABOVE 4.5", "ABOVE 2.8"))), tariff=tariff, step="6h", check_step="off"
    )
    assert len(costs) > 3
    assert result.cost == pytest.approx(min(costs), rel=1e-5)


@pytest.mark.parametrize("max_starts", [1, 2])
def test_starts_count_across_midnight(town_file, tariff, max_starts):
    scheduled(town_file, tariff=tariff, max_starts=max_starts)
    assert_holds("out.inp", {"Town": 14}, max_starts)


def test_switches_do_not_count_across_midnight(town_file, tariff):
    _, run = scheduled(town_file, tariff=tariff, max_switches=2)
    assert sum(np.count_nonzero(np.diff(run.is_open[pump][:-1])) for pump in run.power) <= 2


def test_shortest_run_and_rest(town_file, tariff):
    _, run = scheduled(town_file, tariff=tariff, min_on="5h", min_off="240min")
    for pump in run.power:
        on = run.is_open[pump][:-1]
        edges = np.flatnonzero(on != np.roll(on, 1))
        lengths = (np.roll(run.time[edges], -1) - run.time[edges]) % 86400
        assert all(length >= (5 if on[edge] else 4) * 3600 for edge, length in zip(edges, lengths, strict=True))


def test_demand_charge_and_start_cost_are_in_the_cost(town_file, tariff):
    plain, _ = scheduled(town_file, tariff=tariff)
    result, run = scheduled(town_file, tariff=tariff, demand_charge=3, start_cost=0.5)
    peak = sum(run.power.values())[:-1].max()
    starts = sum(map(run.starts, run.power))
    assert result.cost == pytest.approx(run.cost(tariff_price) + 3 * peak + 0.5 * starts, rel=1e-5)
    assert peak < 0.8 * plain.peak_kw


def test_pressure_floor_binds(town_file, tariff):
    _, loose = scheduled(town_file, tariff=tariff)
    assert loose.pressure["Town"].min() < 35
    scheduled(town_file, tariff=tariff, min_pressure="35m")
    assert_holds("out.inp", {"Town": 35})


@pytest.mark.parametrize("end_level", ["as-is", "free"])
def test_end_levels(town_file, tariff, end_level):
    result, run = scheduled(town_file, tariff=tariff, end_level=end_level)
    today, level = stock.run(town_file).level["Tower"], run.level["Tower"]
    assert level[-1] >= today[-1] - 1e-3 if end_level == "as-is" else 0.5 < level[-1] < 2
    assert result.borrowed_m3 == pytest.approx((level[-1] - today[-1]) * np.pi * 49, abs=0.01)


def test_other_pumps_keep_their_controls(town_file, tariff):
    result, _ = scheduled(town_file, tariff=tariff, pumps="Big")
    live = [line for line in open("out.inp") if line.startswith(" LINK")]  # noqa: SIM115
    assert " LINK Small OPEN IF NODE Tower BELOW 2\n" in live
    assert not any("Big" in line and " IF " in line for line in live)
    assert result.cost < result.baseline.cost


def test_switch_times_off_the_hour_are_exact(town_file, tariff):
    _, run = scheduled(town_file, tariff=tariff, step="5min")
    changes = np.concatenate([run.time[1:][np.diff(run.is_open[pump])] for pump in run.power])
    assert (changes % 3600).any()
    assert not (changes % 300).any()


def test_a_pump_keeps_its_speed(write, tariff):
    model = write(town(("Big OPEN IF", "Big 0.95 IF"), ("HEAD Big", "HEAD Big SPEED 0.95")))
    result, _ = scheduled(model, tariff=tariff)
    assert set(result.tables["schedule"].loc[["Big"], "speed"]) == {0.95}


RULES = """RULE fill
IF TANK Tower LEVEL BELOW 2.9
THEN PUMP Big STATUS IS OPEN
AND PIPE Spare STATUS IS CLOSED
RULE rest
IF TANK Tower LEVEL ABOVE 4.5
THEN PUMP Big STATUS IS CLOSED
AND PUMP Small STATUS IS CLOSED
RULE spare
IF TANK Tower LEVEL BELOW 3.5
THEN PUMP Small STATUS IS OPEN
ELSE PIPE Spare STATUS IS OPEN"""


def test_a_rule_goes_on_driving_its_other_links(write, tariff):
    result, run = scheduled(write(town_with_rules(RULES)), tariff=tariff)
    level, spare = run.level["Tower"], run.is_open["Spare"]
    assert (level < 2.8).any() and not spare[level < 2.8].any()
    assert (level > 3.6).any() and spare[level > 3.6].all()
    assert not (run.time[1:][np.diff(run.is_open["Big"])] % 3600).any()
    again, rerun = scheduled("out.inp", "again.inp", tariff=tariff, max_starts=1, max_evals=2000)
    assert not rerun.is_open["Spare"][rerun.level["Tower"] < 2.8].any()
    assert again.baseline.cost == pytest.approx(result.cost)


def test_speed_patterns_are_retired(write, tariff):
    model = write(town_with_rules("", ("HEAD Big", "PATTERN On HEAD Big ;duty"), ("[CURVES]", " On 1 0\n[CURVES]")))
    result, run = scheduled(model, tariff=tariff, max_starts=1)
    assert " Big    River  Outlet HEAD Big ;duty\n" in open("out.inp").read()  # noqa: SIM115
    assert run.starts("Big") == 1
    assert result.cost == pytest.approx(run.cost(tariff_price), rel=1e-5)


def test_bypass_follows_its_pump_also_when_rescheduled(tariff):
    _, run = scheduled(NET3, tariff=tariff, horizon="24h")
    assert (run.is_open["330"] != run.is_open["335"]).all()
    _, rerun = scheduled("out.inp", "again.inp", tariff=tariff, max_starts=1, min_on="3h")
    assert (rerun.is_open["330"] != rerun.is_open["335"]).all()
    assert_holds("again.inp", {"15": 19.9}, max_starts=1)
    text = open("again.inp").read()  # noqa: SIM115
    assert text.count("LINK 335 ") == np.count_nonzero(np.diff(rerun.is_open["335"])) + 1
    assert text.count("Global Pattern") == 1


def test_only_the_lines_that_must_change_do(tariff):
    scheduled(NET3, tariff=tariff, horizon="168h", max_evals=150)
    before, after = NET3.read_bytes().splitlines(True), open("out.inp", "rb").readlines()  # noqa: SIM115
    changes = [
        line
        for line in difflib.diff_bytes(difflib.unified_diff, before, after, n=0)
        if line[:2] not in (b"--", b"++", b"@@")
    ]
    removed, added = ([line[1:] for line in changes if line[:1] == sign] for sign in (b"-", b"+"))
    assert all(line.startswith((b"Link ", b" Global Price")) for line in removed)
    assert [line.removeprefix(b";epaopt replaced: ") for line in added if line.startswith(b";")] == removed
    assert all(line.rstrip().endswith(b";epaopt") for line in added if not line.startswith(b";"))


def test_todays_operation_is_kept_when_nothing_beats_it(town_file):
    result, _ = scheduled(town_file, step="12h", end_level="as-is", check_step="off")
    assert result.kept_todays_operation
    assert open("out.inp").read() == TOWN  # noqa: SIM115


def test_without_prices_energy_is_minimised():
    result, run = scheduled(NET1)
    assert result.cost == 0
    assert result.energy_kwh == pytest.approx(run.kwh, rel=1e-5)
    assert any("fewest kWh" in warning for warning in result.warnings)
    assert_holds("out.inp", {"32": 19.9})


@pytest.mark.slow
def test_same_file_for_any_number_of_workers(town_file, tariff):
    files = set()
    for model in (town_file, EPYT / "exeter-benchmarks" / "Richmond_skeleton.inp"):
        for workers in (1, 3):
            result = epaopt.schedule(
                model, tariff=tariff, seed=4, max_evals=500, workers=workers, end_level="free", min_pressure=0
            )
            result.write_inp("out.inp")
            files.add(open("out.inp").read())  # noqa: SIM115
            assert result.search.evaluations <= 500
    assert len(files) == 2


def test_wntr_model_in_and_out(tariff, capsys, tmp_path):
    network = wntr.network.WaterNetworkModel(str(NET1))
    controls, files = network.num_controls, set(tmp_path.iterdir())
    result = epaopt.schedule(network, tariff=tariff, **QUICK)
    assert (network.num_controls, set(tmp_path.iterdir()), capsys.readouterr()) == (controls, files, ("", ""))
    levels = wntr.sim.EpanetSimulator(result.to_wntr()).run_sim().node["pressure"]["2"]
    assert levels.iloc[-1] == pytest.approx(result.tables["tanks"].end_m["2"], abs=0.01)


def test_demand_that_cannot_be_met(write):
    with pytest.raises(epaopt.InfeasibleError) as caught:
        epaopt.schedule(write(town(("20  20  Day", "20  70  Day"))), **QUICK)
    worst = caught.value.violations[0]
    assert (worst.limit, worst.element) == ("tank_empty", "Tower")
    assert worst.time_s > 0 and worst.amount > 0 and worst.remedy


def test_a_model_that_never_pumps_sets_no_standard(write, tariff):
    idle = town_with_rules("", ("[RULES]", "[STATUS]\nBig Closed\nSmall Closed\n[RULES]"))
    result, _ = scheduled(write(idle), tariff=tariff)
    assert_holds("out.inp", {"Town": 14})
    assert result.saving is None


def test_nushabad_comes_near_the_proven_optimum():
    result, _ = scheduled(NETWORKS / "nushabad.inp", max_switches=5, max_evals=8000, check_step="off")
    assert result.cost == pytest.approx(277_809, rel=0.01)


def test_richmond_standard_is_scheduled_on_2_2():
    model = EPYT / "exeter-benchmarks" / "Richmond_standard.inp"
    result = epaopt.schedule(model, end_level="free", min_pressure=0, check_step="off", max_evals=60, seed=1)
    result.write_inp("out.inp")
    assert result.engine == ("2.3" if os.name == "nt" else "2.2")  # the build for Windows does not halt
    assert result.cost == pytest.approx(stock.reported_cost("out.inp"), rel=2e-3)
    assert result.cost < 119.38


@needs_data
@pytest.mark.slow
@pytest.mark.longest
def test_van_zyl_beats_the_published_cost():
    result, run = scheduled(DATA / "schedule" / "van_zyl.inp", max_starts=3, check_step="off", max_evals=8000)
    assert stock.reported_cost("out.inp") == pytest.approx(result.cost, abs=0.02)
    assert result.cost < 325.14
    assert all(level[-1] >= level[0] - 1e-3 for level in run.level.values())
