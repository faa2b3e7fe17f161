"""Each guard of the page refuses, and lets an honest request pass."""

import html
import os
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
from samples import TARIFF, TOWN
from serving import Server

from epaopt.serve.workspace import safe_name

MODEL = ("files", "town.inp", TOWN.encode())
STATION = ("files", "station.csv", b"flow,head,power\n0,50,10\n100,40,20\n")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("home") / "Água e São João") as running:
        yield running


@pytest.fixture
def draft(server):
    """The address of one that has no run."""
    return server.post("/models", [STATION]).headers["Location"]


def test_it_listens_on_the_loopback_address_alone(server):
    listening = [one.laddr for one in psutil.net_connections("tcp") if one.status == psutil.CONN_LISTEN]
    assert {ip for ip, port in listening if port == urlsplit(server.link).port} == {"127.0.0.1"}


@pytest.mark.parametrize(
    "path", ["/", "/static/page.js", "/scenarios/0001/files/study.toml", "/?token=wrong", "/?token="]
)
def test_nothing_is_shown_without_the_token(server, path):
    assert server.get(path, Cookie="").status == server.get(path, Cookie=server.cookie + "x").status == 403
    assert server.get("/").status == 200


def test_nothing_is_done_without_the_token(server):
    before = os.listdir(server.workspace)
    assert server.post("/models", [MODEL], Cookie="").status == server.post("/quit", Cookie="").status == 403
    assert os.listdir(server.workspace) == before


def test_the_token_leaves_the_address_for_a_cookie_that_scripts_cannot_read(server):
    reply = server.get("/?" + urlsplit(server.link).query, Cookie="")
    assert "token" not in reply.headers["Location"]
    assert "HttpOnly" in reply.headers["Set-Cookie"] and "SameSite=strict" in reply.headers["Set-Cookie"]


@pytest.mark.parametrize("origin", ["http://elsewhere.example", "http://127.0.0.1:1", "null"])
def test_a_foreign_origin_is_refused(server, origin):
    assert server.post("/models", [STATION], Origin=origin).status == 403
    assert server.post("/models", [STATION], Origin=f"http://{server.address}").status == 303


def test_a_foreign_host_is_refused_even_with_the_token(server):
    port = urlsplit(server.link).port
    assert server.get("/?" + urlsplit(server.link).query, Host=f"elsewhere.example:{port}").status == 403
    assert server.get("/", Host=f"localhost:{port}").status == 200


def test_an_oversized_file_is_refused_before_it_is_read(server):
    reply = server.request("POST", "/models", Content_Length=str(100 * 2**20 + 1))
    assert reply.status == 413 and "100 MB" in reply.text
    assert server.request("POST", "/models", Transfer_Encoding="chunked").status == 411


@pytest.mark.parametrize("name", ["../../../out.csv", "..\\..\\..\\out.csv", "/out.csv", "C:out.csv", "..", "NUL.csv"])
def test_a_files_name_cannot_leave_the_scenario(server, name):
    url = server.post("/models", [("files", name, STATION[2])]).headers["Location"]
    (saved,) = (server.workspace / url.rpartition("/")[2] / "inputs").iterdir()
    assert saved.read_bytes() == STATION[2] and os.listdir(server.workspace.parent) == [server.workspace.name]


def test_a_name_keeps_its_accents_and_loses_what_windows_reads_more_into():
    assert [*map(safe_name, ["São João (2).net", "con.inp", "a:b.inp ", "@x,y"])] == [
        "São João (2).net", "_con.inp", "a_b.inp", "_x_y",
    ]  # fmt: skip


@pytest.mark.parametrize("path", ["/files/..%2Fscenario.json", "/files/..%5Cscenario.json", "/files/scenario.json"])
def test_an_address_cannot_name_another_file(server, draft, path):
    assert server.get(draft + path).status == server.get("/scenarios/%2E%2E").status == 404
    assert server.get("/static/..%2Fapp.py").status == 404 and server.get(draft + "/files/study.toml").status == 200


def test_a_preview_reads_nothing_outside(server, draft, write):
    outside = write(TARIFF, "outside.csv")
    for path in (outside, os.path.relpath(outside, server.workspace / "0001")):
        reply = server.post(f"{draft}/ask/dispatch", [("tariff", str(path)), ("preview", "prices")])
        assert "is outside the workspace" in reply.text


def test_a_study_reads_and_writes_nothing_outside(server, write):
    secret, written = write("a secret", "secret.txt"), Path("written").absolute()
    study = f"model = 'town.inp'\noutput = '{written}'\ncsv = '{written}'\ncarbon = '{secret}'\n"
    page = server.ended(server.post("/models", [MODEL, ("files", "study.toml", study.encode())]))
    assert "is outside the workspace" in page and "a secret" not in page and not written.exists()


def test_a_study_cannot_call_a_cluster_or_keep_a_checkpoint(server, draft):
    more = "cluster = 'nowhere.invalid'\ncheckpoint = 'saved.json'\nreport = '../report.html'\nseed = 3"
    server.post(f"{draft}/ask/schedule", [("more", more), ("preview", "prices")])
    study = server.get(f"{draft}/files/study.toml").text.partition("\n")[2]
    assert "seed = 3" in study and not any(key in study for key in ("cluster", "checkpoint", "report"))


def test_a_title_stays_text(server, draft):
    title = '"><script>alert(1)</script>'
    page = server.post(f"{draft}/ask/dispatch", [("title", title), ("preview", "prices")])
    assert all(title not in text and title in html.unescape(text) for text in (page.text, server.get("/").text))
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]
