import os
import subprocess
import sys

import pytest
from samples import NETWORKS, TOWN, town

QUICK = ("--max-evals", 300)


def test_schedule_json_keys(cli, town_file, tariff):
    answer = cli("schedule", town_file, "-o", "out.inp", "--tariff", tariff, "--json", "--csv", "tables", *QUICK)
    search = {"method", "seed", "evaluations", "search_seconds", "stopped_by"}
    assert answer.keys() >= {"feasible", "violations", "warnings", "cost", "energy_kwh", "engine", "starts"} | search
    assert answer["baseline"]["cost"] == cli("check", town_file, "--tariff", tariff, "--json")["cost"]
    checked = cli("check", "out.inp", "--json")
    assert (checked["cost"], checked["energy_kwh"], checked["feasible"]) == (answer["cost"], answer["energy_kwh"], True)
    assert sorted(os.listdir("tables")) == ["pressures.csv", "pumps.csv", "schedule.csv", "series.csv", "tanks.csv"]


def test_before_and_after_table(cli, town_file, tariff):
    result = cli("schedule", town_file, "-o", "out.inp", "--tariff", tariff, "--verbose", *QUICK)
    cost = cli("check", "out.inp", "--json")["cost"]
    assert f"The schedule costs {cost:.2f}" in result.stdout and "Like for like" in result.stdout
    assert "Searching" not in result.output


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        (TOWN, ["--pumps", "Bigg"], ["no pump 'Bigg'", "Did you mean 'Big'"]),
        ("[JUNCTIONS]\nA 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\nP R A 10 100 100\n", [], ["no pumps"]),
        (town(("1200  250", "12oo  250"), ("Town   800", "Twon   800")), [], ["line 15", "12oo", "line 16", "Twon"]),
        (town(("Duration 24:00", "Duration 0:00:00:00")), [], ["line 43", "h:mm"]),
        ("not a model", [], ["no [JUNCTIONS]"]),
        (TOWN, ["--min-pressure", "30kg", "--step", "0", "--pumps", "x"], ["30kg", "--step", "no pump 'x'"]),
        (TOWN, ["--end-level", "full"], ["'full'", "as-is"]),
        (TOWN, ["--method", "magic"], ["'magic'", "auto"]),
        (TOWN, ["--tariff", "missing.csv"], ["missing.csv", "cannot be read"]),
        (TOWN, ["-o", "no/such/folder/out.inp"], ["cannot be written"]),
    ],
)
def test_bad_input_is_exit_2(cli, write, text, flags, said):
    result = cli("schedule", write(text), "-o", "out.inp", *flags, code=2)
    assert all(words in result.stderr for words in said), result.stderr
    assert not result.stdout and not os.path.exists("out.inp")


def test_every_bad_tariff_cell_is_listed(cli, town_file, write):
    table = write("time,price\n0:00,0.1\n25:00,0.2\n9:00,cheap\n", "tariff.csv")
    faults = cli("schedule", town_file, "--tariff", table, "--json", code=2)["faults"]
    assert [(fault["file"], fault["line"]) for fault in faults] == [(str(table), 3), (str(table), 4)]
    assert "'cheap'" in faults[1]["message"]


def test_no_feasible_answer_is_exit_3(cli, write):
    model = write(town(("20  20  Day", "20  70  Day")))
    assert "Tank Tower is empty from" in cli("schedule", model, "-o", "out.inp", *QUICK, code=3).stderr
    answer = cli("schedule", model, "-o", "out.inp", "--json", *QUICK, code=3)
    assert not answer["feasible"] and answer["violations"] and "cost" not in answer
    assert not os.path.exists("out.inp")
    assert not cli("check", model, "--json")["feasible"]


def test_study_paths_are_relative_to_it_and_flags_win(cli, tmp_path):
    cli("examples", "copy")
    answer = cli("schedule", "--study", "copy/examples/nushabad.toml", "--max-switches", 3, "--json", *QUICK)
    assert sum(answer["starts"].values()) <= 3
    assert (tmp_path / "copy/examples/nushabad_scheduled.inp").exists()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("max_strats = 3", "Did you mean 'max_starts'"),
        ("seed = 'x'", "integer"),
        ("version = 2", "Upgrade"),
        ("a b", "TOML"),
    ],
)
def test_bad_study(cli, town_file, write, line, said):
    stderr = cli("schedule", town_file, "--study", write(f"# note\n{line}\n", "study.toml"), code=2).stderr
    assert "study.toml, line 2" in stderr and said in stderr


def test_examples_never_replace_a_changed_file(cli, tmp_path):
    cli("examples")
    copy = tmp_path / "networks" / "nushabad.inp"
    assert copy.read_bytes() == (NETWORKS / "nushabad.inp").read_bytes()
    copy.write_text("mine")
    cli("examples", code=2)
    assert copy.read_text() == "mine"


def test_help_loads_nothing_heavy():
    code = "import sys, epaopt.cli; print({'numpy', 'pandas', 'numba', 'wntr', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
