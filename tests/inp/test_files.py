import csv
import random
import warnings
from pathlib import Path

import pytest
import stock
import wntr
from samples import DATA, EPYT, TOWN, WNTR, town
from stock_audit import as_the_gui_reads

import epaopt
from epaopt.inp.patch import Patch
from epaopt.inp.reading import parse_document
from epaopt.inp.times import control_time

NAMED = TOWN.replace("Tower", "{0}").replace(";homes", ";{0} {0}")
SCRIPTS = {
    "cp1252": "Depósito",
    "cp1251": "Башня",
    "cp1256": "مخزن",
    "gbk": "加压泵站",
    "cp866": "Насос",
    "cp932": "ポンプ表",
    "cp850": "Château",
}
SAME_BYTES = {
    "crlf": TOWN.replace("\n", "\r\n").encode(),
    "no last newline": TOWN.rstrip().encode(),
    "nul": TOWN.encode() + b"\0\0\0",
    "ctrl-z": TOWN.encode() + b"\x1a",
    "lower case": TOWN.lower().encode(),
    "abbreviated": town(("Duration 24:00", "Dura 1 DAYS"), ("Hydraulic Timestep 1:00", "Hydr Time 60 MIN")).encode(),
    "repeated section": town((" LINK Small OPEN", "[RULES]\n[CONTROLS]\n LINK Small OPEN")).encode(),
    "no end": town(("[END]\n", "")).encode(),
    **{page: NAMED.format(name).encode(page) for page, name in SCRIPTS.items()},
}
REPAIRED = {
    "bom": TOWN.encode("utf-8-sig"),
    "utf-16": TOWN.encode("utf-16"),
    "utf-16 unmarked": TOWN.encode("utf-16-be"),
    "bare cr": TOWN.replace("\n", "\r").encode(),
    "preamble": f"exported by hand\n{TOWN}".encode(),
    "ctrl-z without end": town(("[END]\n", "\x1a")).encode(),
    "stray point": town(("[END]", "[COORDINATES]\nNowhere 1 2\n[END]")).encode(),
}


@pytest.mark.parametrize("name", [*SAME_BYTES, *REPAIRED])
def test_any_spelling_gives_the_same_answer_and_comes_back_unharmed(write, town_file, tmp_path, name):
    result = epaopt.check(write((SAME_BYTES | REPAIRED)[name]))
    result.write_inp("out.inp")
    assert result.energy_kwh == pytest.approx(stock.run(town_file).kwh, rel=1e-5)
    if name in REPAIRED:
        assert len(result.warnings) == 1 and stock.run("out.inp").kwh == pytest.approx(result.energy_kwh, rel=1e-5)
    else:
        assert (tmp_path / "out.inp").read_bytes() == SAME_BYTES[name] and not result.warnings
    assert result.to_wntr().num_controls == 4


@pytest.mark.parametrize(("page", "name"), [*SCRIPTS.items(), ("utf-8", "水塔")])
def test_ids_in_other_scripts_can_be_named(write, tmp_path, page, name):
    data = TOWN.replace("Big", name).encode(page)
    assert page == "cp850" or name in epaopt.check(write(data)).starts
    epaopt.schedule(write(data, "модель 1.inp"), pumps=name, max_evals=100, end_level="free").write_inp("out.inp")
    assert f" LINK {name} CLOSED AT TIME".encode(page) in (tmp_path / "out.inp").read_bytes()


@pytest.mark.parametrize("seed", range(25))
def test_patching_changes_only_what_it_is_asked_to(seed):
    chance = random.Random(seed)
    data = chance.choice(list(SAME_BYTES.values()))
    document = parse_document(data, "model")
    patch, records = Patch(document), chance.sample(document.records("PIPES", "JUNCTIONS"), 2)
    patch.set_tokens(records[0], {1: "new"})
    patch.retire(records[1])
    patch.append(section := chance.choice(["CONTROLS", "STATUS", "TIMES"]), "added\nline")
    patched = patch.apply()
    assert ("added", "line") in [record.tokens for record in patched.records(section)]
    expected = data.split(b"\n")
    first, second = (record.index for record in records)
    word = records[0].tokens[1].encode(document.encoding)
    start = len(expected[first]) - len(expected[first].split(None, 1)[1])
    expected[first] = expected[first][:start] + b"new" + expected[first][start + len(word) :]
    expected[second] = b";epaopt replaced: " + expected[second]
    rest = iter(patched.to_bytes().split(b"\n"))
    assert all(line in rest for line in expected)
    assert len(patched.lines) - len(document.lines) == (3 if section == "STATUS" else 1)


def test_a_control_fires_on_its_very_second(write):
    times = list(range(60, 86400, 60 * 7))
    controls = [f"LINK Spare {('CLOSED', 'OPEN')[at % 2]} AT TIME {control_time(t)}" for at, t in enumerate(times)]
    run = stock.run(write(town(("[RULES]", "\n".join([*controls, "[RULES]"])))))
    is_open = run.is_open["Spare"]
    assert run.time[1:][is_open[1:] != is_open[:-1]].tolist() == times


@pytest.mark.parametrize(
    "change",
    [
        ("Pattern Timestep 3:00", "Pattern Timestep 90 MIN"),
        ("[RULES]", "LINK Big CLOSED AT TIME 90 MIN\n[RULES]"),
        ("[RULES]", "LINK Small OPEN AT CLOCKTIME 12:30\n[TIMES]\nStart ClockTime 12:15\n[RULES]"),
        (
            "[RULES]",
            "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= 8 AM\nAND SYSTEM CLOCKTIME < 12:30 PM\n"
            "THEN PUMP Small STATUS IS OPEN",
        ),
        ("Units LPS", "Unit LPS\n Trials 40.00\n Demand Mult 1.2\n Pattern Missing\n[TIMES]\n Statistic Average"),
    ],
)
def test_wntr_gets_the_model_that_epanet_runs(write, change):
    model = write(town(change))
    wntr.network.write_inpfile(epaopt.check(model).to_wntr(), "copy.inp")
    assert stock.run("copy.inp").kwh == pytest.approx(stock.run(model).kwh, rel=2e-3)


def _engine_figures():
    for folder in ("real", "variants") if DATA else ():
        for name, *figures in list(csv.reader((DATA / folder / "engines.csv").read_text().splitlines()))[1:]:
            yield pytest.param(DATA / folder / name, dict(zip(("2.3", "2.2"), figures, strict=True)), id=name)


@pytest.mark.parametrize(("path", "kwh"), list(_engine_figures()))
def test_public_files_give_their_engines_energy(path, kwh):
    if path.stem in ("UTF_16", "CR_only", "BOM__JUNCTIONS_first"):
        kwh = {"2.3": "1333.2"}
    elif not any(figure[0].isdigit() for figure in kwh.values()):
        with pytest.raises(epaopt.InputError) as caught:
            epaopt.check(path)
        assert caught.value.faults[0].line and caught.value.faults[0].remedy
        return
    result = epaopt.check(path)
    if (wrapped := as_the_gui_reads(path.read_bytes())) != path.read_bytes():
        Path("wrapped.inp").write_bytes(wrapped)
        kwh = {result.engine: stock.run("wrapped.inp").kwh}
    assert result.energy_kwh == pytest.approx(float(kwh[result.engine]), rel=1e-3)
    assert_comes_back_whole(path, result)


def assert_comes_back_whole(path, result):
    model = result._model
    assert model.document.repairs or model.document.to_bytes() == path.read_bytes()
    with warnings.catch_warnings(record=True) as lost:
        warnings.simplefilter("always")
        network = result.to_wntr()
    times, own = network.options.time, model.network.times
    names = ("duration", "hydraulic_timestep", "pattern_timestep", "pattern_start", "report_timestep", "rule_timestep")
    assert (*(getattr(times, name) for name in names), times.start_clocktime) == tuple(vars(own).values())
    assert sum(pipe.diameter for _, pipe in network.pipes()) == pytest.approx(
        model.network.diameter[model.network.pipes].sum()
    )
    with model.open() as project:
        controls = project.get_int("count", 5) + project.get_int("count", 6)
    assert lost or "DISABLED" in path.name or network.num_controls == controls


@pytest.mark.parametrize(
    "path", [*WNTR.glob("Net[123].inp"), *sorted(EPYT.glob("exeter*/*.inp"))], ids=lambda path: path.name
)
def test_installed_networks(path):
    assert_comes_back_whole(path, epaopt.check(path))
