"""Threads, a real cluster on loopback, and checkpoints."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster
from samples import AS_IN_0_1, FAULTS, NET1, town, villages

import epaopt

CATALOGUE = "diameter_in,cost_per_ft\n6,16\n8,23\n10,32\n12,50\n14,60\n18,130\n"


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        yield local


def written(command, model, **options):
    command(model, seed=3, **options).write_inp("out.inp")
    return Path("out.inp").read_bytes()


@pytest.mark.slow
@pytest.mark.longest
def test_a_schedule_is_the_same_on_any_workers_even_if_one_is_killed(cluster, town_file, tariff):
    options = {"tariff": tariff, "max_evals": 3000, "step": "30min"}
    alone = written(epaopt.schedule, town_file, workers=1, **options)
    assert written(epaopt.schedule, town_file, workers=2, **options) == alone
    victims = [psutil.Process(cluster.workers[0].pid)]

    def kill_one(share, _best):
        if share > 0.2 and victims:
            victims.pop().kill()

    address = cluster.scheduler_address
    assert written(epaopt.schedule, town_file, cluster=address, progress=kill_one, **options) == alone
    assert not victims
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, 60)


@pytest.mark.slow
def test_a_schedule_in_continuous_time_is_the_same_on_a_cluster(cluster, write, tariff):
    model, options = write(villages(8)), {"tariff": tariff, "step": "10min", "check_step": "off", "max_evals": 14}
    spread = written(epaopt.schedule, model, cluster=cluster.scheduler_address, **options)
    assert b"AT TIME" in spread.upper() or b"CLOCKTIME" in spread.upper()
    assert spread == written(epaopt.schedule, model, workers=1, **options)


@pytest.mark.slow
@pytest.mark.longest
def test_a_towns_standing_policy_is_the_same_on_a_cluster_and_is_found_again_from_a_checkpoint(cluster, write, tariff):
    """Dead ends make a town of three villages, so that its day is relaxed and its policies are rehearsed."""
    ends = "".join(f"[JUNCTIONS]\nE{n} 20 0.01\n[PIPES]\nD{n} V0 E{n} 10 100 120\n" for n in range(250))
    model, options = write(villages(3).replace("[END]", ends + "[END]")), {"tariff": tariff, "max_evals": 30}
    alone = written(epaopt.schedule, model, workers=1, checkpoint="saved.json", **options)
    assert b"epaopt_2" in alone
    assert written(epaopt.schedule, model, cluster=cluster.scheduler_address, **options) == alone
    resumed = epaopt.schedule(model, seed=3, checkpoint="saved.json", tariff=tariff, max_evals=32)
    assert resumed.search.evaluations <= 32
    assert resumed.long_run["cost_per_day"] < 0.7 * resumed.long_run["baseline_cost_per_day"]


@pytest.mark.slow
def test_a_backtest_on_a_cluster_needs_no_shared_disk(cluster, write):
    """The workers' folder is not the one that these paths are relative to."""
    names = ("urdb_tiers.json", "urdb_weekdays.json", "grid_fee.csv", "solar.csv")
    *tariffs, solar = (shutil.copy(FAULTS / "bills" / name, name) for name in names)
    limits, pumps = write("node,min_pressure_m\nMill,20\n", "limits.csv").name, write("Duty", "pumps.txt").name
    options = {"tariff": tariffs, "solar": solar, "limits": limits, "pumps": f"@{pumps}", "max_evals": 40}
    options |= {"model": FAULTS / "schedule" / "village.inp", "from_": "2024-05-13", "to": "2024-05-14"}
    assert epaopt.backtest(cluster=cluster.scheduler_address, **options).days == epaopt.backtest(**options).days


@pytest.mark.parametrize("pareto", [False, True])
def test_a_design_is_the_same_on_any_workers(cluster, write, pareto):
    options = {"catalogue": write(CATALOGUE, "pipes.csv"), "min_pressure": 100, "max_evals": 1500, "pareto": pareto}
    places = ({"workers": 1}, {"workers": 2}, {"cluster": cluster.scheduler_address})
    assert len({written(epaopt.size, NET1, **options, **place) for place in places}) == 1


@pytest.mark.slow
@pytest.mark.longest
def test_a_killed_search_goes_on_from_its_checkpoint(tariff):
    words = [sys.executable, "-m", "epaopt", "schedule", NET1, "--tariff", tariff, "--step", "5min"]
    with subprocess.Popen([*words, "--time-limit", "10min", "--checkpoint", "saved.json"]) as process:
        while process.poll() is None and not (Path("saved.json").exists() and saved()["evaluations"] > 500):
            time.sleep(0.1)
        process.kill()
    spent = saved()["evaluations"]
    options = {"tariff": tariff, "step": "5min"}
    resumed = epaopt.schedule(NET1, checkpoint="saved.json", max_evals=spent + 5, **options)
    assert spent <= resumed.search.evaluations <= spent + 5
    assert resumed.saving > 0
    assert epaopt.schedule(NET1, max_evals=5, **options).kept_todays_operation  # so five do not explain it


def saved():
    return json.loads(Path("saved.json").read_text())


@pytest.mark.parametrize("options", [{}, AS_IN_0_1])
def test_a_checkpoint_of_version_1_opens(write, town_file, tariff, options):
    stored = write(Path(__file__).with_name("checkpoint_v1.json").read_bytes(), "c.json")
    result = epaopt.schedule(town_file, tariff=tariff, max_evals=601, checkpoint=stored, **options)
    assert result.cost < 0.9 * result.baseline.cost and result.search.evaluations == 601


def test_the_trigger_levels_in_a_checkpoint_of_version_1_are_taken_up(write, town_file, tariff):
    """It has them in hundredths of the tower's depth, by stretch of price. Four evaluations only score its plans."""
    stored = write(Path(__file__).with_name("checkpoint_v1_levels.json").read_bytes(), "c.json")
    result = epaopt.schedule(town_file, tariff=tariff, control="level", reserve=0, max_evals=604, checkpoint=stored)
    big = result.tables["triggers"].loc["Big"]
    assert big.band.tolist() == ["6:00-16:00", "16:00-21:00", "21:00-23:00", "23:00-6:00"]
    hundredths = (big[["start_below_m", "stop_above_m"]].to_numpy().ravel() - 0.5) / 5.5 * 100
    assert hundredths == pytest.approx([45, 66, 0, 3, 52, 62, 47, 100], abs=1.5)
    assert result.cost < 0.65 * result.baseline.cost


def test_a_checkpoint_of_another_problem_is_refused_and_kept(write, town_file, tariff):
    epaopt.schedule(town_file, tariff=tariff, max_evals=100, checkpoint="saved.json")
    before = saved()
    for model, options in ((write(town(("1200", "1300"))), {}), (town_file, {"max_starts": 1})):
        with pytest.raises(epaopt.InputError, match="another model or problem"):
            epaopt.schedule(model, tariff=tariff, checkpoint="saved.json", **options)
    assert saved() == before
    with pytest.raises(epaopt.InputError, match="damaged"):
        epaopt.schedule(town_file, checkpoint=write("{", "broken.json"))


@pytest.mark.slow
def test_a_scheduler_without_epaopt_gets_a_message(cli, town_file):
    Path("without.py").write_text("import sys\nsys.modules['epaopt'] = None")
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "at.json",
    ]
    programs = {"scheduler": ["--port", "0", "--preload", "without.py"], "worker": ["--no-nanny", "--nthreads", "1"]}
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.dask_{name}", *flags, *local], stderr=subprocess.DEVNULL
        )
        for name, flags in programs.items()
    ]
    try:
        with Client(scheduler_file="at.json", timeout=60, set_as_default=False) as client:
            client.wait_for_workers(1, 60)
            flags = ("--cluster", client.scheduler.address, "--max-evals", 100)
        assert "Install this version of epaopt" in cli("schedule", town_file, *flags, code=2).stderr
    finally:
        for process in processes:
            process.kill()
            process.wait()
