"""The manual's commands and code, and every bundled study."""

import re
import shlex
from pathlib import Path

import pytest
from samples import EXAMPLES, ROOT

import epaopt

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)(?:`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```")


def runnable(page):
    return any(kind == "python" or (kind == "sh" and "epaopt " in text) for _, kind, text in blocks(page))


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [*filter(runnable, PAGES)], ids=lambda page: page.name)
@pytest.mark.slow
def test_a_page_runs_as_printed(cli, page):
    epaopt.copy_examples()
    printed = ""
    for name, kind, text in blocks(page):
        if kind in ("toml", "csv"):
            Path(name).write_text(text)
        elif kind == "python":
            exec(text, {})
        elif kind == "sh":
            for command in re.findall(r"(?m)(?:^|&& )epaopt (.*)$", text):
                printed = str(getattr(cli(*shlex.split(command)), "stdout", ""))
        elif kind == "text":
            assert " ".join(text.split()) in " ".join(printed.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^):#]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("study", sorted(EXAMPLES.glob("*.toml")), ids=lambda study: study.stem)
def test_a_bundled_study_runs_and_reports(cli, study):
    cli("examples")
    words = study.read_text().split("\n")[0].split()[2:]
    quick = ["--time-limit", "2s"] if words[0] in ("cascade", "schedule") or "_ga" in study.name else []
    quick = ["--max-evals", "20"] if study.stem in ("doroudzan", "hilltown") else quick  # a slow machine needs the time
    answer = cli(*words, *quick, "--json", "--report", "report.html")
    assert answer["feasible"] == (study.stem != "bisotun_surge")
    assert " ".join(words) in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "command", [*(name for name in epaopt.__all__ if name.isalpha() and name.islower()), "examples", "serve"]
)
def test_help_has_an_example(cli, command):
    assert re.search(rf"Examples?:\s+epaopt {command}", cli(command, "--help").stdout)
