"""Point updates a second beside rthym-moc (pip install rthym-moc): one thread, steady friction, no cavitation."""

import contextlib
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

from common import command, data, installed, print_header, print_row, rates

from epaopt.hammer.options import SurgeOptions
from epaopt.hammer.screening import read_events
from epaopt.hammer.solver.simulation import Simulation

LINE = "[JUNCTIONS]\nJ 0 100\n[RESERVOIRS]\nR 200\n[PIPES]\nP R J 10000 500 130\n[OPTIONS]\nUnits LPS\n[END]\n"
WAVE_SPEED = 4720 * 0.3048  # what rthym-moc gives a pipe without a wall
STEP, DURATION = 0.005, 20.0


def contenders(path: Path) -> dict[str, Callable[[], float]]:
    """Both are credited with the points of our grid, and both build their grid inside the timing."""
    installed("rthym_moc")
    import rthym_moc

    options = SurgeOptions(model=path, wave_speed=f"{WAVE_SPEED}m/s", time_step=STEP, cavitation=False, valves="frozen")
    problem, peer = read_events(options)[0][0].problem, rthym_moc.load_inp(str(path))
    updates = len(Simulation(problem).system.grid.linear) * round(DURATION / STEP)
    return {
        "epaopt": lambda: updates * bool(Simulation(problem).run_until(DURATION)),
        "rthym-moc": lambda: updates * bool(peer.run(DURATION, STEP, k_bru=0)),
    }


def main() -> None:
    models = {"Tnet3": data("surge", "tnet3.inp")}
    print_header("Million point updates a second", "epaopt", "rthym-moc", "Ratio")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        Path("line.inp").write_text(LINE)
        for name, path in {"A single line": Path("line.inp"), **models}.items():
            ours, theirs = rates(contenders(path)).values()
            print_row([name, f"{ours / 1e6:,.0f}", f"{theirs / 1e6:,.0f}", f"{ours / theirs:.1f}"])
    answer = command("surge", installed("wntr", "library", "networks", "Net6.inp"), "--trip", "all", "--duration", 20)
    finite = all(value is not None for node in answer["nodes"].values() for value in node.values())
    print_header("Net6, all pumps trip, 20 s", "Points", "Whole command, s", "Peak MB", "Finite")
    print_row(["", f"{answer['grid_points']:,}", f"{answer['wall_s']:.1f}", f"{answer['peak_mb']:.0f}", finite])


if __name__ == "__main__":
    main()
