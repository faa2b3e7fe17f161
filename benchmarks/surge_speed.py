"""Surge beside rthym-moc (pip install rthym-moc), with steady friction and no cavitation; and beside a release."""

import argparse
import contextlib
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

from common import ROOT, command, data, installed, print_header, print_row, rates

from epaopt.hammer.options import SurgeOptions
from epaopt.hammer.screening import read_events, screen
from epaopt.hammer.solver.simulation import Simulation

LINE = "[JUNCTIONS]\nJ 0 100\n[RESERVOIRS]\nR 200\n[PIPES]\nP R J 10000 500 130\n[OPTIONS]\nUnits LPS\n[END]\n"
WAVE_SPEED = 4720 * 0.3048  # what rthym-moc gives a pipe without a wall
STEP, DURATION = 0.005, 20.0
REPEATS, TURNS, PROTECT_SECONDS = 2, 4, 40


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


def screening(path: Path) -> dict[str, Callable[[], float]]:
    """Each pump stops at once, and then both do. The peer has no threads."""
    import rthym_moc

    common = {"wave_speed": f"{WAVE_SPEED}m/s", "time_step": STEP, "cavitation": False, "valves": "frozen"}
    options = SurgeOptions(model=path, trip="each", inertia=0, start=[0], duration=DURATION, **common)
    events, peers = read_events(options)[0] * REPEATS, []
    for event in events:
        peers.append(rthym_moc.load_inp(str(path)))
        for pump in event.problem.events.trips:
            peers[-1].set_pump_schedule(f"_PUMP_{event.problem.network.link_ids[pump]}", [(0, 100), (STEP, 0)])
    return {
        "epaopt": lambda: len(screen(events, options)),
        "rthym-moc": lambda: sum(bool(peer.run(DURATION, STEP, k_bru=0)) for peer in peers),
    }


def net6(earlier: Path | None) -> None:
    """The whole command, at its best of several turns."""
    model, best = installed("wntr", "library", "networks", "Net6.inp"), {}
    checkouts = {"Now": ROOT} | ({"Earlier": earlier} if earlier else {})
    for name, folder in [*checkouts.items()] * TURNS:
        with contextlib.chdir(folder):  # `python -m` looks there first
            answer = command("surge", model, "--trip", "all", "--duration", DURATION)
        best[name] = min(best.get(name, answer), answer, key=lambda one: one["wall_s"])
    print_header("Net6, all pumps trip, 20 s", "Whole command, s", "Share", "Peak MB", "Peak moves, m")
    for name, answer in best.items():
        share = answer["wall_s"] / best.get("Earlier", answer)["wall_s"]
        figures = f"{answer['wall_s']:.2f}", f"{share:.2f}", f"{answer['peak_mb']:.0f}"
        print_row([name, *figures, f"{answer['step_sensitivity_m']:.1f}"])


def protection(tnet3: Path) -> None:
    devices = ["--min-pressure", "10psi", "--devices", ROOT / "examples" / "surge_devices.csv"]
    cases = {
        "Tnet3, each trip, from the table": [tnet3, "--trip", "each", *devices],
        "Net6, all pumps trip": [installed("wntr", "library", "networks", "Net6.inp"), "--trip", "all"],
    }
    print_header(f"`protect` with {PROTECT_SECONDS} s", "Whole command, s", "Devices", "Cost")
    for name, flags in cases.items():
        answer = command("protect", *flags, "--time-limit", PROTECT_SECONDS)
        print_row([name, f"{answer['wall_s']:.0f}", len(answer.get("protection", [])), answer.get("cost") or ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier release")
    earlier = parser.parse_args().earlier
    models = {"Tnet3": data("surge", "tnet3.inp")}
    print_header("Million point updates a second", "epaopt", "rthym-moc", "Ratio")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        Path("line.inp").write_text(LINE)
        for name, path in {"A single line": Path("line.inp"), **models}.items():
            ours, theirs = rates(contenders(path)).values()
            print_row([name, f"{ours / 1e6:,.0f}", f"{theirs / 1e6:,.0f}", f"{ours / theirs:.1f}"])
        print_header("Events screened a second", "epaopt", "rthym-moc", "Ratio")
        ours, theirs = rates(screening(models["Tnet3"]), rounds=3).values()
        print_row(["Tnet3", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}"])
    net6(earlier)
    protection(models["Tnet3"])


if __name__ == "__main__":
    main()
