import gc
import itertools
import json
import os
import shutil

import pytest
from samples import TARIFF, TOWN
from typer.testing import CliRunner

from epaopt.cli import app

gc.set_threshold(50_000)  # as the command line does, and for the same reason


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write(tmp_path):
    """Save text or bytes under a new name, and give the path."""
    count = itertools.count()

    def save(content, name="model.inp"):
        path = tmp_path / f"{next(count)}_{name}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def town_file(write):
    return write(TOWN)


@pytest.fixture
def tariff(write):
    return write(TARIFF, "tariff.csv")


@pytest.fixture
def cli():
    """Run the command line, and check that it ends with `code` and without a traceback."""

    def invoke(*arguments, code=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in arguments else result

    return invoke


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # as root, Chromium's sandbox cannot start
        yield playwright.chromium.launch(executable_path=program, chromium_sandbox=not is_root)
