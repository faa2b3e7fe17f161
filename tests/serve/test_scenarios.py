"""Forms, studies and jobs, without a browser."""

import html
import json
import os
import shlex
import shutil
import sys
import time
import tomllib
from pathlib import Path

import psutil
import pytest
from samples import EXAMPLES, FAULTS, ROOT, TOWN
from serving import Server

from epaopt.serve.forms import QUESTIONS, Form
from epaopt.serve.studies import for_the_page
from epaopt.study.commands import COMMANDS, load
from epaopt.study.reading import read_options

MODEL = ("files", "town.inp", TOWN.encode())


def test_every_command_has_a_form():
    assert QUESTIONS.keys() == COMMANDS.keys()
    assert all(Form.of(command, {}).leading for command in COMMANDS)


@pytest.mark.parametrize("study", sorted(EXAMPLES.glob("*.toml")), ids=lambda study: study.stem)
def test_a_study_comes_through_its_form_unchanged(study):
    command, keys = study.read_text().split()[2], tomllib.loads(study.read_text())
    del keys["version"]
    kind, model = load(COMMANDS[command].options), {"model": keys["model"]}
    given, shown = (
        read_options(kind, one | model) for one in (for_the_page(command, keys), Form.of(command, keys).study())
    )

    def as_numbers(options):
        values = options.model_dump().items()
        return {key: float(one) if str(one).replace(".", "").isdigit() else one for key, one in values}

    assert as_numbers(shown) == as_numbers(given)


def test_a_workspace_of_version_1_opens():
    """The folder was written by the page, and must never be regenerated."""
    shutil.copytree(ROOT / "tests/serve/workspace_v1", "kept")
    with Server("kept") as server:
        assert "0001 station, a duty" in server.get("/").text
        assert (
            "kW" in server.get("/scenarios/0001").text and "3.9m3/s" in server.get("/scenarios/0001/ask/dispatch").text
        )


@pytest.mark.slow
def test_a_crash_loses_one_run_and_the_next_takes_its_turn(cli, monkeypatch):
    with Server("work", FAULTS / "schedule/village.inp") as server:
        second = server.post("/models", [MODEL])
        assert "Waiting" in server.get(second.headers["Location"]).text
        while not (workers := psutil.Process(server.process.pid).children()):
            time.sleep(0.05)
        workers[0].kill()
        assert "Every limit holds" in server.ended(second)
        assert "ended abruptly" in server.get("/scenarios/0001").text
    monkeypatch.chdir("work/0002")
    cost = json.loads(Path("outputs/outcome.json").read_text())["figures"]["cost"]
    assert cli(*shlex.split(Path("study.toml").read_text().splitlines()[0])[2:], "--json")["cost"] == cost


@pytest.mark.slow
def test_quitting_keeps_the_best_so_far_and_a_waiting_run_can_be_made_later():
    with Server("work") as server:
        url = server.post("/models", [("files", "s.csv", (EXAMPLES / "station.csv").read_bytes())]).headers["Location"]
        duty = [("flow", "3.9m3/s"), ("head", "64m")]
        server.post(f"{url}/ask/dispatch", [*duty, ("method", "ga"), ("time_limit", "1h")])
        waiting = server.post(f"{url}/ask/dispatch", duty).headers["Location"]
        while "Searching" not in (progress := server.get(f"{url}/progress").text):
            assert progress != "null"
            time.sleep(0.1)
    assert json.loads(Path("work/0001/outputs/outcome.json").read_text())["figures"]["stopped_by"] == "interrupted"
    with Server("work") as server:
        assert "has not been run" in server.get(waiting).text
        assert "2,892.9 kW" in server.ended(server.post(f"{waiting}/run"))


def test_a_bad_value_is_shown_on_its_form_which_keeps_what_was_typed():
    with Server("work") as server:
        url = server.post("/models", [("files", "station.csv", b"flow,head,power\n")]).headers["Location"]
        page = html.unescape(server.post(f"{url}/ask/dispatch", [("seed", "many"), ("head", "64m")]).text)
    assert "seed is 'many'" in page and 'value="64m"' in page


@pytest.fixture
def epanet(monkeypatch):
    """A stand-in for the GUI. It gives the path that it was last started with."""
    told, program = Path("told.txt").absolute(), Path("epanet.bat" if os.name == "nt" else "epanet").absolute()
    script = f"@echo %~1>{told}" if os.name == "nt" else f"#!/bin/sh\nprintf '%s\\n' \"$1\" >{told}"
    program.write_text(script)
    program.chmod(0o755)
    monkeypatch.setenv("EPAOPT_EPANET", str(program))

    def opened():
        deadline = time.monotonic() + 30
        while not (told.exists() and told.read_text()) and time.monotonic() < deadline:
            time.sleep(0.05)
        return Path(told.read_text().strip())

    return opened


def test_the_answer_opens_in_epanet_by_its_absolute_path(cli, town_file, epanet):
    assert "Name one with -o" in cli("schedule", town_file, "--open", code=2).stderr
    cli("schedule", town_file, "--open", "-o", "the answer.inp", "--max-evals", 20, "--check-step", "off")
    assert epanet() == Path("the answer.inp").absolute()


def test_a_missing_epanet_is_told_before_the_search(cli, town_file, monkeypatch):
    monkeypatch.setenv("EPAOPT_EPANET", "nowhere")
    assert "EPAOPT_EPANET" in cli("schedule", town_file, "--open", "-o", "out.inp", code=2).stderr
    assert not Path("out.inp").exists()


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows keeps an open file from being replaced")
def test_an_answer_whose_file_is_open_is_saved_beside_it(cli, town_file):
    with open("out.inp", "w"):
        said = cli("schedule", town_file, "-o", "out.inp", "--max-evals", 20, "--check-step", "off", code=2).stderr
    assert "out-epaopt.inp" in said and Path("out-epaopt.inp").exists()
