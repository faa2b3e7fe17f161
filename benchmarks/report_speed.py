"""The size of Net6's report and the time that Chromium takes to draw it; and the time to `epaopt --help`."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import command, installed, print_header, print_row, rates
from playwright.sync_api import sync_playwright


def _drawn_in(page: Path) -> float:
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        began = time.perf_counter()
        tab.goto(page.as_uri())
        tab.wait_for_selector("body[data-drawn]")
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
    starts = rates({"help": lambda: _start("-m", "epaopt", "--help"), "bare": lambda: _start("-c", "pass")}, rounds=2)
    print_row(["`epaopt --help`", f"{1 / starts['help']:.2f} s", f"Python alone: {1 / starts['bare']:.2f} s"])


if __name__ == "__main__":
    main()
