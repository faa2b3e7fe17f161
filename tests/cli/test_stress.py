"""For every command that searches: a write that fails, or a signal, costs no answer."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import stock
from samples import EXAMPLES, FAULTS, NETWORKS, TARIFF, edited, tariff_price, town

import epaopt
from epaopt.base import files
from epaopt.scheduling.solvers import portfolio
from epaopt.search.linear import Program

STRESS, VILLAGE = FAULTS / "stress", FAULTS / "schedule" / "village.inp"
PRICES = ("--tariff", FAULTS / "schedule" / "tariff.csv")
PIPES = ("--catalogue", FAULTS / "size" / "catalogue.csv", "--min-pressure", "20m")
EVENT = ("--trip", "all", "--inertia", 1, "--max-pressure", "70m", "--min-pressure", "0m")
TO_KEEP = {"-o": "out.inp", "--checkpoint": "saved.json"}
# By command: its words, the flags of a short search and of an endless one, its own outputs, and the key of its answer
SEARCHES = {
    "schedule": ((VILLAGE, *PRICES), ("--max-evals", 150), (), TO_KEEP | {"--commands": "commands.csv"}, "cost"),
    "backtest": (
        (VILLAGE, *PRICES, "--from", "2026-03-02"),
        ("--to", "2026-03-03", "--max-evals", 60),
        ("--to", "2030-03-03", "--max-evals", 60),
        {"--checkpoint": "saved.json", "--write-days": "days"},
        "cost",
    ),
    "size": (
        (VILLAGE, *PIPES),
        ("--pareto", "--max-evals", 200),
        ("--method", "ga"),
        TO_KEEP | {"--front": "front"},
        "cost",
    ),
    "upgrade": (
        ("--study", EXAMPLES / "hilltown.toml", "--no-long-run", "-o", "out.inp"),
        ("--max-evals", 15),
        ("--max-evals", 10**6),
        TO_KEEP,
        "cost",
    ),
    "protect": ((FAULTS / "surge" / "short_main.inp", *EVENT), (), (), {}, "vessels"),
    "dispatch": (
        (EXAMPLES / "station.csv", "--flow", "3.9m3/s", "--head", "64m"),
        (),
        ("--method", "ga"),
        {},
        "power_kw",
    ),
    "cascade": (
        (NETWORKS / "doroudzan.inp", "--reserve", 0, "--cost-model", "flow"),
        ("--step", "6h", "--max-evals", 1),
        ("--method", "ga"),
        {"-o": "out.inp"},
        "cost",
    ),
}


def no_space(_descriptor):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("command", SEARCHES)
@pytest.mark.slow
def test_each_write_fails_in_turn(cli, monkeypatch, command):
    words, short, _, own, key = SEARCHES[command]
    outputs, stage = own | {"--report": "report.html", "--csv": "tables"}, files._stage
    for number, lost in enumerate(outputs.values()):

        def full(path, data, keep, lost=lost):
            if keep and lost in Path(path).parts:
                with monkeypatch.context() as patch:
                    patch.setattr(os, "fsync", no_space)
                    return stage(path, data, keep)
            return stage(path, data, keep)

        monkeypatch.setattr(files, "_stage", full)
        monkeypatch.chdir(files.make_folder(Path.cwd().parent / f"{Path.cwd().name}_{number}"))
        flags = [word for flag, path in outputs.items() if flag != "--report" or lost == path for word in (flag, path)]
        answer = cli(command, *words, *short, *flags, "--json", code=0 if lost == "saved.json" else 2)
        assert answer["feasible"] and answer[key]
        assert lost in (" ".join(answer["warnings"]) if lost == "saved.json" else answer["error"])
        assert all(Path(path).exists() for path in flags[1::2] if path != lost) and not [*Path().rglob("*.tmp")]
        if lost in ("out.inp", "front"):
            (spare,) = Path().glob("*-epaopt*")
            assert str(spare) in answer["error"] and stock.run(next(spare.glob("*"), spare)).cost(tariff_price) > 0


# It sends itself the signal in mid-search, and again in each write. The shell that runs the tests may ignore signals.
SIGNALLED = """
import contextlib, os, signal, sys
from epaopt.cli import main, running
number, calls, fsync = int(sys.argv.pop(1)), [], os.fsync
signal.signal(number, signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL)

def report(share, best):
    calls.append(share)
    if len(calls) > 2 and (best is not None or sys.argv[1] in ("protect", "dispatch")):
        os.fsync = lambda descriptor: (os.kill(os.getpid(), number), fsync(descriptor))
        os.kill(os.getpid(), number)

running._progress_bar = lambda: contextlib.nullcontext(report)
main()
"""
on_posix = pytest.mark.skipif(os.name == "nt", reason="Windows cannot send these signals to one process")


@pytest.mark.slow
@on_posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
@pytest.mark.parametrize("command", SEARCHES)
def test_a_signal_in_mid_search_gives_the_best_so_far(command, name):
    words, _, endless, own, key = SEARCHES[command]
    flags = [*words, *endless, "--time-limit", "1h", "--csv", "tables", "--json", *(["-o", "out.inp"] * ("-o" in own))]
    temporary = files.make_folder("temporary").absolute()
    ended = subprocess.run(
        [sys.executable, "-c", SIGNALLED, str(int(getattr(signal, name))), command, *map(str, flags)],
        capture_output=True, text=True, timeout=400, env=os.environ | {"TMPDIR": str(temporary)},
    )  # fmt: skip
    assert ended.returncode == 0, ended.stderr
    answer = json.loads(ended.stdout)
    assert answer[key] and answer.get("stopped_by", "interrupted") == "interrupted"
    assert [*Path("tables").iterdir()] and not [*temporary.iterdir()] and not [*Path().rglob("*.tmp")]
    if command == "schedule":
        assert stock.run("out.inp").cost(tariff_price) == pytest.approx(answer["cost"], rel=1e-4)


@on_posix
def test_a_signal_while_the_model_is_tried_leaves_no_child_and_no_file():
    temporary = files.make_folder("temporary").absolute()
    slow_child = "import os, sys; open('pid', 'w').write(str(os.getpid())); import time; time.sleep(300)"
    Path("child.py").write_text(slow_child)
    code = "import signal; from epaopt.engine import trial; from epaopt.cli import main; "
    code += "signal.signal(signal.SIGTERM, signal.SIG_DFL); trial._SCRIPT = 'child.py'; main()"
    words, environment = [sys.executable, "-c", code, "check", str(VILLAGE)], os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen(words, env=environment, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (Path("pid").exists() and Path("pid").read_text()):
            time.sleep(0.05)
        process.terminate()
        assert not process.stderr.read()
    assert process.returncode == 128 + signal.SIGTERM
    assert not psutil.pid_exists(int(Path("pid").read_text())) and not [*temporary.iterdir()]


@pytest.fixture
def during_the_search(monkeypatch):
    """As it begins, since a short search on a busy machine may end before it reports any progress."""
    solve = portfolio.solve

    def arrange(act):
        def act_and_solve(*arguments, **keywords):
            act()
            return solve(*arguments, **keywords)

        monkeypatch.setattr(portfolio, "solve", act_and_solve)

    return arrange


def test_an_edit_of_the_model_during_the_search_is_kept(cli, during_the_search):
    model, changed = Path(shutil.copy(VILLAGE, "village.inp")), edited(VILLAGE, ("[TITLE]", "[TITLE]\nEdited"))
    during_the_search(lambda: model.write_text(changed))
    answer = cli("schedule", model, *PRICES, "-o", model, "--time-limit", "2s", "--json")
    assert model.read_text() == changed and "village-epaopt.inp" in answer["warnings"][-1]
    assert stock.run("village-epaopt.inp").cost(tariff_price) == pytest.approx(answer["cost"], rel=1e-4)


def test_the_folder_of_the_outputs_goes_away(cli, during_the_search):
    during_the_search(lambda: shutil.rmtree("share", ignore_errors=True))
    flags = ("-o", files.make_folder("share") / "out.inp", "--checkpoint", "share/saved.json", "--time-limit", "2s")
    ended = cli("schedule", VILLAGE, *PRICES, *flags, code=2)
    assert "saved as out-epaopt.inp" in ended.stderr and "could not always be written" in ended.stdout
    assert stock.run("out-epaopt.inp").cost(tariff_price) < 100


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is always full")
@pytest.mark.slow
def test_standard_output_is_full():
    model = shutil.copy(VILLAGE, "village.inp")
    with open("/dev/full", "w") as full:
        words = [sys.executable, "-m", "epaopt", "size", model, *map(str, PIPES), "--max-evals", "50"]
        ended = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert ended.returncode == 2 and "Traceback" not in ended.stderr
    assert (
        "No space left" in ended.stderr and "village-epaopt.inp" in ended.stderr and Path("village-epaopt.inp").exists()
    )


def test_studies_and_checkpoints_that_are_odd(cli):
    shutil.copy(VILLAGE, "village.inp")
    assert "line 2: has keys that are nested" in cli("check", "--study", STRESS / "deep_keys.toml", code=2).stderr
    assert cli("check", "--study", shutil.copy(STRESS / "version_text.toml", "study.toml"), "--json")["energy_kwh"] > 0
    flags = ("village.inp", *PIPES, "--max-evals", 20, "--checkpoint", "saved.json")
    cli("size", *flags)
    Path("saved.json").write_text(json.dumps(json.loads(Path("saved.json").read_text()) | {"evaluations": -1}))
    assert "is damaged" in cli("size", *flags, code=2).stderr


def test_endless_trials_are_refused_only_where_they_are_used(cli, write):
    assert "Trials" in cli("check", STRESS / "trials.inp", code=2).stderr
    assert epaopt.check(write(town(("Units LPS", "Units LPS\n Trials 2000000000")))).feasible


def test_too_many_links_are_refused_before_epanet_sees_them(write, monkeypatch):
    monkeypatch.setattr("epaopt.engine.model.crashes", None)
    with pytest.raises(epaopt.InputError, match="has 1,000,001 links"):
        epaopt.check(write("[JUNCTIONS]\na 0\nb 0\n[PIPES]\n;ID\n" + "p a b 1 1 1\n" * 1_000_001))


@pytest.mark.slow
def test_dispatch_meets_every_duty_though_its_time_is_up(write):
    log = write("hours,flow,head\n" + "1,42000,64\n" * 501, "log.csv")
    result = epaopt.dispatch(STRESS / "station14.csv", duty=log, time_limit="0.001s")
    assert result.search.stopped_by == "time_limit"
    assert result.tables["pumps"].flow_m3s.sum() == pytest.approx(501 * 42_000 / 3600)


def test_commands_have_one_form_of_time_and_say_what_they_quote(cli, write):
    model, tariff = write(edited(VILLAGE, ("Duty", "=1+1"))), write(TARIFF, "tariff.csv")
    flags = ("--tariff", tariff, "--control", "level", "--max-evals", 100, "--commands", "commands.csv", "--json")
    answer = cli("schedule", model, *flags)
    rows = [line.split(",") for line in Path("commands.csv").read_text().splitlines()[1:]]
    assert len({len(row[0]) for row in rows}) == 1 and len(rows) > 2 and {row[2] for row in rows} == {"'=1+1"}
    assert any("quote" in note for note in answer["warnings"])


@pytest.mark.parametrize(("name", "engine", "energy"), [("age", "2.2", 527.8), ("age_power", "auto", 529.5)])
def test_a_model_that_asks_for_water_age_prints_nothing(name, engine, energy):
    words = [sys.executable, "-m", "epaopt", "check", FAULTS / "files" / f"{name}.inp", "--engine", engine, "--json"]
    assert json.loads(subprocess.run(words, capture_output=True).stdout)["energy_kwh"] == pytest.approx(
        energy, abs=0.05
    )


def test_highs_tells_unbounded_from_infeasible_and_gets_no_nan():
    def solved(cost, least_sum):
        program = Program()
        free, whole = program.columns(cost, 0, float("inf"), integer=True), program.columns([0, 0], 0, 1, integer=True)
        program.put(program.rows(0, float("inf")), free, 1)
        program.put(program.rows(least_sum, float("inf")), whole, 1)
        return program.solve()

    assert "nbounded" in solved(-1, 1).failure
    assert (infeasible := solved(-1, 3)).failure is None and infeasible.bound == float("inf")
    assert solved(float("nan"), 1).failure and solved(1, float("nan")).failure and solved(1, 1).optimal
