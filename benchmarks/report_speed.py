"""The size of Net6's report, the time that Chromium takes to draw it and its map, and the time to `--help`."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import command, installed, print_header, print_row, rates
from playwright.sync_api import sync_playwright

# isort: split
from serving import Server


def _drawn_in(page: Path) -> float:
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        began = time.perf_counter()
        tab.goto(page.as_uri())
        tab.wait_for_selector("body[data-drawn]")
        return time.perf_counter() - began


def _map_shown_in(model: Path) -> float:
    """From the choice of the file, in a new browser, while the model's check runs."""
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server, sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.goto(server.link)
        began = time.perf_counter()
        tab.set_input_files("#files", model)
        tab.wait_for_selector("body[data-drawn] #map")
        return time.perf_counter() - began


def _start(*words: str) -> float:
    subprocess.run([sys.executable, *words], stdout=subprocess.DEVNULL, check=True)
    return 1


def main() -> None:
    print_header("What", "Measured", "Baseline in the same run")
    with tempfile.TemporaryDirectory() as folder:
        large, small = (Path(folder, f"{name}.html") for name in ("Net6", "Net1"))
        for page in (large, small):
            command("check", installed("wntr", "library", "networks", f"{page.stem}.inp"), "--report", page)
        net6, net1 = (
            f"{page.stat().st_size / 1e6:.1f} MB, drawn in {_drawn_in(page):.1f} s" for page in (large, small)
        )
    print_row(["Net6's report", net6, f"Net1's: {net1}"])
    net6, net1 = (_map_shown_in(installed("wntr", "library", "networks", f"{name}.inp")) for name in ("Net6", "Net1"))
    print_row(["Net6's map on the page", f"{net6:.1f} s", f"Net1's: {net1:.1f} s"])
    starts = rates({"help": lambda: _start("-m", "epaopt", "--help"), "bare": lambda: _start("-c", "pass")}, rounds=2)
    print_row(["`epaopt --help`", f"{1 / starts['help']:.2f} s", f"Python alone: {1 / starts['bare']:.2f} s"])


if __name__ == "__main__":
    main()
