"""Nothing is lost, and users' text stays text."""

import errno
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest
import stock
from samples import NET1, NET3, TOWN, in_units, tariff_price, town

import epaopt


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_writes_the_best_so_far(tariff, town_file):
    epaopt.schedule(town_file, max_evals=1, end_level="free")  # so that the child finds its kernels compiled
    code = f"""import epaopt, os, signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # the shell that runs the tests may ignore it
def press(share, best):
    if best is not None and best < 300:
        os.kill(os.getpid(), signal.SIGINT)
result = epaopt.schedule({str(NET3)!r}, tariff={str(tariff)!r}, horizon=24, time_limit=600, progress=press)
result.write_inp("out.inp")
print(result.search.stopped_by, result.cost)"""
    reason, cost = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200
    ).stdout.split()
    assert reason == "interrupted" and stock.run("out.inp").cost(tariff_price) == pytest.approx(float(cost), rel=1e-4)


def test_a_full_disk_is_found_before_the_search_and_harms_nothing(cli, town_file, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    result = epaopt.check(town_file)
    Path("out.inp").write_text("yesterday's")
    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr("epaopt.scheduling.api.build_problem", None)
    assert "No space left" in cli("schedule", town_file, "-o", "out.inp", code=2).stderr
    with pytest.raises(epaopt.InputError):
        result.write_inp("out.inp")
    assert Path("out.inp").read_text() == "yesterday's" and sorted(os.listdir()) == [town_file.name, "out.inp"]


def test_an_input_is_only_replaced_when_it_is_the_model(cli, town_file, tariff):
    assert (
        "both the output and the tariff" in cli("schedule", town_file, "--tariff", tariff, "-o", tariff, code=2).stderr
    )
    cli("schedule", town_file, "--tariff", tariff, "-o", town_file, "--max-evals", 200)
    assert "AT TIME" in town_file.read_text()


def test_ids_are_neither_markup_nor_formulas(cli, write):
    model = write(TOWN.replace("Big", "x[/b][red]").replace("Small", "=SUM(A1)").replace("Tower", "T\x1b[2J"))
    output = cli("check", model, "--csv", "out").stdout
    assert "x[/b][red]" in output and "\x1b" not in output
    assert "\n'=SUM(A1)," in Path("out/pumps.csv").read_text(encoding="utf-8-sig")


@pytest.mark.parametrize(
    ("change", "flags", "said"),
    [
        (("Duration 24:00", "Duration 100000 DAYS"), [], "limit of 3660 days"),
        (("", ""), ["--horizon", "3000d", "--step", "1min"], "over 20,000 steps"),
        (("Outlet  10  0", "Outlet  10  inf"), [], "line 5: 'inf'"),
        (("Supply", "S" * 300), [], "too long"),
    ],
)
@pytest.mark.slow
def test_stated_limits(cli, write, change, flags, said):
    assert said in cli("schedule", write(town(change)), *flags, code=2).stderr


JUNK = ["", "0", "-1", "1e308", "nan", "0:00:00:00", "::", '"', "*", "x" * 150, "9" * 20, "[", "AM", "CV", "%s%n", "\0"]


@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_file_runs_or_is_refused_with_a_remedy(write, seed):
    chance = random.Random(seed)
    lines = [line.split() for line in NET1.read_text().splitlines() if line.strip() and line[0] != ";"]
    damaged = chance.choice(lines)
    damaged[chance.randrange(len(damaged))] = chance.choice(JUNK)
    try:
        assert epaopt.check(write("\n".join(map(" ".join, lines)))).energy_kwh >= 0
    except epaopt.InputError as error:
        assert all(fault.file and fault.remedy for fault in error.faults)


@pytest.mark.parametrize(
    "units",
    [("CMH", 3.6, 1), ("LPM", 60, 1), ("MLD", 0.0864, 1), ("CMD", 86.4, 1), ("CMS", 1e-3, 1), ("GPM", 15.8503, 0),
     ("CFS", 0.0353147, 0), ("MGD", 0.0228245, 0), ("IMGD", 0.0190053, 0), ("AFD", 0.0700456, 0)],
    ids=lambda units: units[0],
)  # fmt: skip
@pytest.mark.slow
def test_the_same_network_in_other_units_gives_the_same_answers(write, town_file, tariff, units):
    pipes = write("diameter_mm,cost_per_m\n100,20\n150,35\n200,55\n300,100\n", "pipes.csv")

    def answers(model):
        planned = epaopt.schedule(model, tariff=tariff, step="3h", min_pressure="33m", max_evals=300)
        sized = epaopt.size(model, catalogue=pipes, min_pressure="3bar", pipes="Supply,Spare")
        surge = epaopt.surge(model, trip="Big", inertia=0, wave_speed="900m/s", duration=4)
        wntr_demand = planned.to_wntr().get_node("Town").base_demand
        return epaopt.check(model).energy_kwh, planned.cost, sized.cost, surge.nodes.min_head_m["Outlet"], wntr_demand

    assert answers(write(in_units(*units))) == pytest.approx(answers(town_file), rel=2e-3)
