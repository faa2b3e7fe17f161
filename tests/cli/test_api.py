"""What editors, type checkers and `--help` show of the options."""

import inspect
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from samples import ROOT

import epaopt


def test_the_generated_files_are_current():
    generated = runpy.run_path(str(ROOT / "tools/generate.py"))["generated"]()
    assert [path.name for path, text in generated.items() if path.read_text(encoding="utf-8") != text] == []


@pytest.mark.slow
def test_mypy_sees_a_users_mistakes():
    mypy = pytest.importorskip("mypy.api")
    Path("script.py").write_text(
        "import epaopt\n"
        "epaopt.schedule('m.inp', max_strats=3)\n"
        "plan: epaopt.ScheduleResult = epaopt.schedule('m.inp', max_starts=3, min_pressure='30m')\n"
        "reveal_type(plan.cost)\n"
        "epaopt.size('m.inp', seed='one')\n"
        "epaopt.shedule\n"
    )
    Path("mypy.ini").write_text("[mypy-numpy.*,pydantic.*,pandas.*,numba.*,scipy.*,wntr.*]\nfollow_imports = skip\n")
    lines = [line for line in mypy.run(["script.py"])[0].splitlines() if line.startswith("script.py")]
    assert [line.split(":")[1] for line in lines if ": error:" in line] == ["2", "5", "6"]
    assert 'Unexpected keyword argument "max_strats"' in lines[0]
    assert any(line.startswith("script.py:4") and line.endswith('float"') for line in lines)


def test_a_misspelt_keyword_gets_a_hint():
    with pytest.raises(epaopt.InputError, match="max_starts"):
        epaopt.schedule("m.inp", max_strats=3)


@pytest.mark.parametrize("name", epaopt.__all__)
def test_each_public_name_is_documented(name):
    public = getattr(epaopt, name)
    keywords = inspect.signature(public).parameters if name.isalpha() and name.islower() else ()
    assert public.__doc__
    assert [keyword for keyword in keywords if f"  {keyword}: " not in public.__doc__] == []


def test_importing_and_help_load_nothing_heavy():
    script = "import sys, epaopt.cli\ntry: epaopt.cli.app(['schedule', '--help'])\nfinally: print(*sys.modules)"
    words = set(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split())
    assert {"Prices:", "Limits:", "Search:", "Output:", "epaopt"} <= words
    assert not words & {"numpy", "pandas", "numba", "wntr", "epaopt.study.options"}


def test_no_summary_is_cut_off(cli):
    assert "..." not in cli("--help").stdout.split("Commands:")[1]
