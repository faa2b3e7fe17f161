"""A long price file against pandas, and `check` on a looped grid against EPANET's own solve. Each runs on its own."""

import ctypes
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_header, print_row

import epaopt
from epaopt.economics.rates import open_tariff
from epaopt.economics.selection import Selection
from epaopt.engine.library import library

ROWS, SIDE = 876_000, 123  # 25 years of quarter hours; junctions along a grid of 30,000 pipes


def write_prices(path: Path) -> None:
    """On Berlin's clock, with all its changes, and with few prices alike."""
    times = pd.date_range("2001-01-01", periods=ROWS, freq="15min", tz="Europe/Berlin").tz_localize(None)
    prices = np.random.default_rng(0).normal(80, 40, ROWS).round(4)
    pd.DataFrame({"timestamp": times, "price_per_mwh": prices}).to_csv(path, index=False)


def looped_grid(side: int) -> str:
    """A pump at one corner and a tank at the other, for a day."""
    places = [(x, y) for x in range(side) for y in range(side)]
    ends = [(f"J{x}_{y}", f"J{x + 1}_{y}") for x, y in places if x + 1 < side]
    ends += [(f"J{x}_{y}", f"J{x}_{y + 1}") for x, y in places if y + 1 < side]
    lines = ["[JUNCTIONS]", *(f"J{x}_{y} {(x + y) % 7} {100 / len(places)} Day" for x, y in places)]
    lines += ["[RESERVOIRS]", "R 0", "[TANKS]", "T 50 5 0 10 40 0", "[PIPES]", f"P T J{side - 1}_{side - 1} 50 500 130"]
    lines += [f"P{at} {start} {end} 50 300 130" for at, (start, end) in enumerate(ends)]
    lines += ["[PUMPS]", "U R J0_0 HEAD C", "[CURVES]", "C 100 57", "[PATTERNS]", "Day 0.6 1.4 1"]
    return "\n".join([*lines, "[TIMES]", "Duration 24", "[OPTIONS]", "Units LPS", "[END]"])


def by_pandas(path: Path) -> None:
    pd.read_csv(path, parse_dates=["timestamp"])


def by_epaopt(path: Path) -> None:
    assert len(open_tariff(path, Selection()).series[0].values) == ROWS


def own_solve(path: Path) -> None:
    """EPANET 2.2 opens the file and solves its hydraulics."""
    epanet, project, seconds = library("2.2"), ctypes.c_void_p(), ctypes.c_long(1)
    epanet.EN_createproject(ctypes.byref(project))
    assert not epanet.EN_open(project, bytes(path), bytes(path.with_suffix(".rpt")), b"")
    assert not epanet.EN_openH(project) and not epanet.EN_initH(project, 0)
    while seconds.value:
        epanet.EN_runH(project, ctypes.byref(seconds))
        epanet.EN_nextH(project, ctypes.byref(seconds))


def checked(path: Path) -> None:
    assert epaopt.check(path).to_dict()["feasible"]


def _timed(work: Callable[[Path], None], path: Path, small: Path | None) -> tuple[float, float]:
    if small:  # which loads the libraries
        work(small)
    began = time.perf_counter()
    work(path)
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10


def measure(work: Callable[[Path], None], path: Path, small: Path | None = None) -> tuple[float, float]:
    """Seconds, and the MB of the whole process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_timed, work, path, small).result()


def main() -> None:
    print_header("Input", "epaopt", "Peer", "Times as long")
    with tempfile.TemporaryDirectory() as folder:
        prices, grid, small = (Path(folder, name) for name in ("prices.csv", "grid.inp", "small.inp"))
        measure(write_prices, prices)
        grid.write_text(looped_grid(SIDE))
        small.write_text(looped_grid(5))
        for title, peer, ours, theirs in (
            (f"{ROWS:,} prices", "pandas", measure(by_epaopt, prices), measure(by_pandas, prices)),
            ("`check` on a grid of 30,000 pipes", "EPANET", measure(checked, grid, small), measure(own_solve, grid)),
        ):
            cells = [f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in (ours, theirs)]
            print_row([title, cells[0], f"{peer}: {cells[1]}", f"{ours[0] / theirs[0]:.1f}"])


if __name__ == "__main__":
    main()
