"""The GUI's `.net` projects, against the input files of the same networks in stock EPANET."""

from pathlib import Path

import numpy as np
import pytest
import stock
from net_files import TOWN_AS_INP, town_project
from samples import DATA, EPYT, needs_data, town

import epaopt
from epaopt.engine.model import read_document

MICROPOLIS = pytest.param("MICROPOLIS_v1.net", marks=[pytest.mark.slow, pytest.mark.longest])


def exported(project):
    Path("exported.inp").write_bytes(read_document(project).to_bytes())
    return "exported.inp"


def assert_alike(one, other):
    assert one.time.tolist() == other.time.tolist() and one.kwh == pytest.approx(other.kwh, rel=1e-6)
    for ours, theirs in ((one.head, other.head), (one.flow, other.flow)):
        assert ours.keys() == theirs.keys()
        assert max(np.abs(ours[name] - theirs[name]).max() for name in ours) < 1e-3


def test_the_newest_version_runs_as_its_input_file(write):
    thirsty = (" Required Pressure 20", " Required Pressure 50")
    project = town_project().replace(b"\x06\x0220\x06\x030.5", b"\x06\x0250\x06\x030.5")
    assert_alike(stock.run(exported(write(project, "town.net"))), stock.run(write(town(*TOWN_AS_INP, thirsty))))


@pytest.mark.parametrize("label", ["São João", "Насосная"])
def test_the_answer_keeps_the_map_the_labels_and_the_tags(write, label):
    epaopt.check(write(town_project(label=label), "town.net")).write_inp("out.inp")
    lines = [" ".join(line.split()) for line in read_document("out.inp").lines]
    kept = ["Outlet 100 -0.25", "Main 300 400", f'880 280 "{label}" Town', "NODE Town Zone1", "LINK Main Iron"]
    assert set(lines) >= {*kept, "Town 5 Day ;Shops", "UNITS Meters", "Tower 55 3 0.5 6 14 0 * Yes"}


def test_an_older_version_has_none_of_the_newer_options(write):
    assert b"PDA" not in read_document(write(town_project(20008), "town.net")).to_bytes()


@needs_data
@pytest.mark.parametrize("name", ["Anytown.NET", "ky1.net", "ky3.net", "ky5.net", "ky7.NET", MICROPOLIS])
def test_a_real_project_runs_as_its_input_file(name):
    twin = EPYT / "asce-tf-wdst" / f"{Path(name).stem}.inp"
    assert_alike(stock.run(exported(DATA / "net" / name)), stock.run(twin))


def test_a_project_is_never_replaced_by_its_answer(cli, write):
    project = write(town_project(), "town.net")
    assert "is both the output and the project" in cli("schedule", project, "-o", project, code=2).stderr
    with pytest.raises(epaopt.InputError, match="is both the"):
        epaopt.check(project).write_inp(project)
    assert project.read_bytes() == town_project()


def test_dispatch_reads_a_project(cli, write):
    assert cli("dispatch", write(town_project(), "t.NET"), "--flow", "30L/s", "--head", "50m", "--throttle", "--json")


def test_a_later_version_is_refused_by_its_number(write):
    with pytest.raises(epaopt.InputError, match=r"town\.net.*version 20300.*Export"):
        epaopt.check(write(town_project(20300), "town.net"))


def test_a_project_that_is_cut_anywhere_is_refused(write):
    whole = town_project()
    for length in range(12, len(whole), 7):
        with pytest.raises(epaopt.InputError, match="is cut short"):
            read_document(write(whole[:length], "town.net"))


def test_a_damaged_project_is_read_or_refused(write):
    random, whole, refused = np.random.default_rng(0), town_project(), 0
    for _ in range(600):
        damaged, at = bytearray(whole), random.integers(11, len(whole))
        damaged[at : at + random.integers(0, 4)] = random.bytes(random.integers(1, 4))
        try:
            read_document(write(bytes(damaged), "town.net"))
        except epaopt.InputError as error:
            refused += "town.net" in str(error)
    assert refused > 300
