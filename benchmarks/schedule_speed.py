"""Whole-day evaluations a second on van Zyl, beside a loop on EPyT's class and WNTR's EpanetSimulator; and memory."""

import contextlib
import io
import itertools
import shutil
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from common import command, data, print_header, print_row, rates

from epaopt.engine.plans import UNSOLVED
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.reading import build_problem
from epaopt.scheduling.simulate.evaluator import Evaluator, passes
from epaopt.scheduling.simulate.switching import switching_of, within_limits
from epaopt.scheduling.solvers.annealing.annealer import Annealer

PATTERNS = ("pump1", "pump2", "pump3")


def with_epyt(plans: np.ndarray) -> Callable[[], float]:
    from epyt import epanet

    with contextlib.redirect_stdout(io.StringIO()):
        model = epanet("model.inp")
    model.setReport("STATUS NO")
    patterns, pumps = [model.getPatternIndex(name) for name in PATTERNS], model.getLinkPumpIndex()
    consumers, tanks = model.getNodeIndex(["n5", "n6"]), model.getNodeTankIndex()
    turns = itertools.cycle(plans)

    def evaluate() -> float:
        for pattern, row in zip(patterns, next(turns), strict=True):
            model.setPattern(pattern, np.roll(row, 7).tolist())  # the model's patterns start at 7:00
        model.openHydraulicAnalysis()
        model.initializeHydraulicAnalysis(10)
        step = 1
        while step > 0:
            model.runHydraulicAnalysis()
            # What the rules need, and what our loop reads too.
            model.getLinkEnergy(pumps), model.getLinkFlows(pumps), model.getLinkPumpState()
            model.getNodePressure(consumers), model.getNodeHydraulicHead(tanks)
            step = model.nextHydraulicAnalysisStep()
        model.closeHydraulicAnalysis()
        return 1

    return evaluate


def with_wntr(plans: np.ndarray) -> Callable[[], float]:
    import wntr

    network, turns = wntr.network.WaterNetworkModel("model.inp"), itertools.cycle(plans)

    def evaluate() -> float:
        for name, row in zip(PATTERNS, next(turns), strict=True):
            network.get_pattern(name).multipliers = np.roll(row, 7).astype(float)
        wntr.sim.EpanetSimulator(network).run_sim()
        return 1

    return evaluate


def main() -> None:
    source = data("schedule", "van_zyl.inp")
    problem = build_problem(ScheduleOptions(model=source, max_starts=3, check_step="off"), to_schedule=True)
    ours = [Evaluator(problem, passes(problem), np.zeros(1, np.int8)) for _ in range(2)]
    plans = (np.random.default_rng(0).random((400, 3, 24)) < 0.55).astype(np.uint8)
    plans = np.array([within_limits(plan, switching_of(problem)) for plan in plans])
    plans = plans[
        ours[0].run(plans)[:, UNSOLVED] == 0
    ]  # only plans that run to the end, so that none is cut short for us
    table = Annealer(problem, 48, np.zeros(1, np.int8), print)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), ThreadPoolExecutor(2) as pool:
        shutil.copyfile(source, "model.inp")  # EPyT writes and deletes files beside its model
        contenders = {
            "EPANET in epaopt's loop, 1 thread": lambda: len(ours[0].run(plans)),
            "EPANET in epaopt's loop, 2 threads": lambda: sum(pool.map(lambda one: len(one.run(plans)), ours)),
            "epaopt's table of snapshots, 1 thread": lambda: len([table.predict(plan) for plan in plans]),
            "EPyT class": with_epyt(plans),
            "WNTR EpanetSimulator": with_wntr(plans),
        }
        with warnings.catch_warnings(action="ignore"):
            speeds = rates(contenders)
    print_header("van Zyl, whole days", "Evaluations a second", "Times EPyT", "Times WNTR")
    for name, speed in speeds.items():
        ratios = (f"{speed / speeds[peer]:.1f}" for peer in ("EPyT class", "WNTR EpanetSimulator"))
        print_row([name, f"{speed:,.0f}", *ratios])
    print_header("Time limit", "Peak MB")
    for seconds in (3, 12):
        print_row([f"{seconds} s", f"{command('schedule', source, '--time-limit', seconds)['peak_mb']:.0f}"])


if __name__ == "__main__":
    main()
