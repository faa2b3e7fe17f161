"""Designs evaluated a second on one thread, beside a loop on EPyT's class; and a design for the 1,274 pipes of KL."""

import contextlib
import io
import itertools
import shutil
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import command, data, installed, print_header, print_row, rates

from epaopt.sizing.evaluation.evaluator import Evaluator
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.problem import build_problem

KL_CATALOGUE = "diameter_in,cost_per_ft\n4,9\n6,14\n8,20\n10,27\n12,35\n16,53\n20,73\n24,95\n30,131\n"  # illustrative


def contenders(name: str) -> dict[str, Callable[[], float]]:
    from epyt import epanet

    folder = data("sizing", name)
    problem = build_problem(
        SizeOptions(model=folder / "network.inp", catalogue=folder / "catalogue.csv", min_pressure=20)
    )
    sizes = problem.choices.catalogue.diameter * 1000
    designs = np.random.default_rng(0).integers(len(sizes), size=(200, len(problem.choices.pipes)))
    ours, turns = Evaluator(problem, np.zeros(1, np.int8)), itertools.cycle(designs)
    with contextlib.redirect_stdout(io.StringIO()):
        peer = epanet(shutil.copyfile(folder / "network.inp", f"{name}.inp"))  # it writes and deletes files beside it
    peer.setReport("STATUS NO")

    def with_epyt() -> float:
        peer.setLinkDiameter(sizes[next(turns)])
        peer.openHydraulicAnalysis()
        peer.initializeHydraulicAnalysis(10)
        peer.runHydraulicAnalysis()
        peer.getNodePressure()
        peer.closeHydraulicAnalysis()
        return 1

    return {"epaopt": lambda: len(ours.run(designs)), "EPyT": with_epyt}


def main() -> None:
    data()
    print_header("Evaluations a second", "epaopt", "EPyT class", "Ratio")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in ("hanoi", "balerma"):
            both = contenders(name)
            with warnings.catch_warnings(action="ignore"):
                ours, theirs = rates(both).values()
            print_row([name.title(), f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.1f}"])
        Path("pipes.csv").write_text(KL_CATALOGUE)
        model = installed("epyt", "networks", "asce-tf-wdst", "KL.inp")
        answer = command("size", model, "--catalogue", "pipes.csv", "--min-pressure", "40psi", "--time-limit", 100)
    print_header("KL at 40 psi", "Feasible", "Cost", "Whole command, s", "Peak MB")
    print_row(["", answer["feasible"], f"{answer['cost']:,.0f}", f"{answer['wall_s']:.0f}", f"{answer['peak_mb']:.0f}"])


if __name__ == "__main__":
    main()
