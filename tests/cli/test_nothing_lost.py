"""No input is overwritten, and no answer is lost to a folder, a cluster, a solver or a locale."""

import locale
import os
import shutil
import subprocess
import sys
from pathlib import Path

import highspy
import pytest
import stock
from distributed import Client
from samples import FAULTS, NETWORKS, tariff_price, town

import epaopt
from epaopt.search.linear import Program, SolverError

FILES = FAULTS / "files"


def test_a_table_never_replaces_an_input(cli):
    shutil.copy(FILES / "catalogue.csv", "pipes.csv")
    flags = ("--catalogue", "pipes.csv", "--min-pressure", 36, "--csv", ".", "-o", "out.inp")
    assert "both the table of results and the catalogue" in cli("size", FILES / "sg.inp", *flags, code=2).stderr
    assert Path("pipes.csv").read_bytes() == (FILES / "catalogue.csv").read_bytes() and Path("out.inp").exists()


@pytest.mark.parametrize("name", ["study.toml", "pumps.txt", "link.csv"])
@pytest.mark.parametrize("flag", ["-o", "--report", "--checkpoint"])
def test_no_output_replaces_any_input(cli, town_file, tariff, name, flag):
    Path("study.toml").write_text("seed = 1")
    Path("pumps.txt").write_text("Big")
    os.link(tariff, "link.csv")
    flags = ("--study", "study.toml", "--pumps", "@pumps.txt", "--tariff", tariff, flag, name)
    assert "is both the" in cli("schedule", town_file, *flags, code=2).stderr


def test_a_result_refuses_to_replace_its_inputs(town_file, tariff):
    result = epaopt.check(town_file, tariff=tariff)
    for write, path in ((result.write_inp, tariff), (result.write_report, town_file)):
        with pytest.raises(epaopt.InputError, match="is both the"):
            write(path)


def test_the_model_is_written_though_a_table_cannot_be(cli, town_file, tariff):
    Path("tables/pumps.csv").mkdir(parents=True)
    result = cli(
        "schedule", town_file, "--tariff", tariff, "-o", "out.inp", "--csv", "tables", "--max-evals", 200, code=2
    )
    assert f"costs {stock.run('out.inp').cost(tariff_price):.2f}" in result.stdout and "pumps.csv" in result.stderr
    assert Path("tables/tanks.csv").exists()


def test_the_best_so_far_is_kept_when_the_scheduler_dies(town_file, tariff):
    dask = (
        [sys.executable, "-m", "distributed.cli.dask_scheduler"],
        [sys.executable, "-m", "distributed.cli.dask_worker"],
    )
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "at.json",
    ]
    scheduler = subprocess.Popen([*dask[0], "--port", "0", *local], stderr=subprocess.DEVNULL)
    worker = subprocess.Popen([*dask[1], "--no-nanny", "--nthreads", "1", *local], stderr=subprocess.DEVNULL)
    today = epaopt.check(town_file, tariff=tariff).cost

    def kill(_share, best):
        if best is not None and best < 0.9 * today:
            scheduler.kill()

    try:
        with Client(scheduler_file="at.json", timeout=60, set_as_default=False) as client:
            client.wait_for_workers(1, 60)
            address = client.scheduler.address
        result = epaopt.schedule(
            town_file, tariff=tariff, cluster=address, step="15min", max_evals=40_000, progress=kill
        )
    finally:
        for process in (scheduler, worker):
            process.kill()
            process.wait()
    result.write_inp("out.inp")
    assert result.search.stopped_by == "workers_lost"
    assert result.cost == pytest.approx(stock.run("out.inp").cost(tariff_price), rel=1e-5) and result.cost < 0.9 * today


def test_highs_with_other_threads_in_the_same_process_changes_nothing(town_file, tariff):
    def own_run():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.addVar(0, 1)
        return highs.run()

    options = {"tariff": tariff, "method": "milp", "max_evals": 100, "step": "2h"}
    fresh = epaopt.schedule(town_file, **options)
    assert own_run() == highspy.HighsStatus.kOk
    after = epaopt.schedule(town_file, **options)
    assert (after.cost, after.search.bound) == (fresh.cost, fresh.search.bound) and after.saving > 0
    assert epaopt.cascade(NETWORKS / "doroudzan.inp", step="6h", max_evals=1).search.bound > 0


def test_a_solvers_error_is_not_read_as_infeasible():
    program = Program()
    program.put(program.rows(1, 1), program.columns(1, 0, 1), 1e20)
    assert program.solve().bound < 0
    with pytest.raises(SolverError):
        program.solve().checked()


def test_a_decimal_comma_locale_changes_nothing(town_file):
    expected, saved = epaopt.check(town_file).cost, locale.setlocale(locale.LC_ALL)
    try:
        locale.setlocale(locale.LC_ALL, "de_DE.UTF-8")
    except locale.Error:
        pytest.skip("the locale de_DE.UTF-8 is not installed")
    try:
        assert epaopt.check(town_file).cost == expected and locale.localeconv()["decimal_point"] == ","
    finally:
        locale.setlocale(locale.LC_ALL, saved)


def test_a_run_past_what_memory_holds_is_refused(cli, write):
    model = write(town(("Duration 24:00", "Duration 400 DAYS"), ("Timestep 1:00", "Timestep 0:01")))
    assert "for this model, 526,315 hydraulic steps" in cli("check", model, code=2).stderr
