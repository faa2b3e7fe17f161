"""Costs against the best published, over several seeds. Stock EPANET 2.2 judges each written file."""

import argparse
import fnmatch
import math
import statistics
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from common import command, data, installed, print_header, print_row


@dataclass(frozen=True)
class Case:
    """`judge` gives the cost of a written file, or infinity if it breaks a limit."""

    name: str
    arguments: list[object]
    seconds: int
    published: float | None
    target: float
    judge: Callable[[Path, dict[str, Any]], float]


def schedule_cost(
    path: Path, _answer: dict[str, Any], starts: int, floors: dict[str, float], fine: bool = False
) -> float:
    import stock

    for step, slack in [(None, 1e-3)] + [(300, 0.011)] * fine:
        run = stock.run(path, step)
        if (
            run.warnings - {6}  # negative pressure at a junction without demand
            or any(level[-1] < level[0] - slack for level in run.level.values())
            or any(run.pressure[node].min() < floor - slack for node, floor in floors.items())
            or any(run.starts(pump) > starts for pump in run.power)
        ):
            return math.inf
    return stock.reported_cost(path)


def schedule_cases() -> list[Case]:
    van_zyl = ["schedule", data("schedule", "van_zyl.inp"), "--max-starts", 3]
    van_zyl_cost = partial(schedule_cost, starts=3, floors={"n5": 14, "n6": 14})
    anytown = ["schedule", data("schedule", "anytown_modified.inp"), "--limits", data("schedule", "anytown_limits.csv")]
    richmond = ["schedule", installed("epyt", "networks", "exeter-benchmarks", "Richmond_skeleton.inp")]
    consumers = dict.fromkeys(["10", "42", "249", "312", "325", "637", "701", "745", "753", "1302"], 0.0)
    off = ["--check-step", "off"]
    return [
        Case("van Zyl, 3 starts", [*van_zyl, *off], 30, 325.14, 323, van_zyl_cost),
        Case("van Zyl, 3 starts, also at 5 min", van_zyl, 30, None, 332, partial(van_zyl_cost, fine=True)),
        *(
            Case(
                f"Anytown, {starts} start{'s' * (starts > 1)}",
                [*anytown, "--max-starts", starts, *off],
                60,
                published,
                target,
                partial(schedule_cost, starts=starts, floors={"55": 42, "90": 51, "170": 30}),
            )
            for starts, published, target in ((3, 357_554, 357_555), (2, 360_683, 360_684), (1, 390_025, 391_700))
        ),
        Case(
            "Richmond skeleton, 3 starts",
            [*richmond, "--max-starts", 3, "--min-pressure", 0, *off],
            60,
            None,
            11_500,
            partial(schedule_cost, starts=3, floors=consumers),
        ),
    ]


def design_cost(path: Path, answer: dict[str, Any], folder: Path, floor: float, fastest: float) -> float:
    """Prices and limits are read here, in the model's units, without epaopt's help."""
    import pandas as pd
    import stock

    run, prices = stock.run(path), pd.read_csv(folder / "catalogue.csv")
    if (folder / "limits.csv").exists():
        limits = pd.read_csv(folder / "limits.csv", dtype={"node": str}, index_col="node")
        seen = run.head if "min_head_ft" in limits else run.pressure
        holds = all(row[0] - 1e-3 <= seen[node][0] <= [*row, math.inf][1] + 1e-3 for node, *row in limits.itertuples())
    else:
        holds = all(run.pressure[node][0] >= floor - 1e-3 for node in run.junctions)
    if not holds or run.warnings or max(speed[0] for speed in run.velocity.values()) > fastest + 1e-3:
        return math.inf
    price = dict(zip(prices.iloc[:, 0], prices.iloc[:, 1], strict=True))
    pipes = [pipe for pipe in answer["diameters_mm"] if run.is_open[pipe][0]]
    return sum(run.length[pipe] * price[round(run.diameter[pipe], 3)] for pipe in pipes)


def size_cases() -> list[Case]:
    cases = []
    for name, seconds, published, target, floor, fastest in (
        ("two_loop", 20, 419_000, 419_000, 30, math.inf),
        ("hanoi", 20, 6_081_128, 6_081_128.5, 30, math.inf),
        ("new_york", 20, 38_643_523, 38_643_523.5, 0, math.inf),
        ("balerma", 120, 1_920_500, 1_940_000, 20, math.inf),
        ("modena", 120, 2_539_438, 2_565_000, 0, 2),
    ):
        folder = data("sizing", name)
        arguments: list[object] = ["size", folder / "network.inp", "--catalogue", folder / "catalogue.csv"]
        arguments += ["--min-pressure", floor] if floor else ["--limits", folder / "limits.csv"]
        arguments += ["--max-velocity", fastest] if fastest < math.inf else []
        arguments += ["--pipes", f"@{folder / 'pipes.txt'}"] if (folder / "pipes.txt").exists() else []
        judge = partial(design_cost, folder=folder, floor=floor, fastest=fastest)
        cases.append(Case(name.replace("_", " ").title(), arguments, seconds, published, target, judge))
    return cases


def _shown(cost: float | None) -> str:
    return "" if cost is None else f"{cost:,.{0 if cost > 1e4 else 2}f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="names of cases, such as 'van Zyl*'")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print_header("Case", "Time limit", "Published", "Target", "Best", "Median", "Worst", "Seeds on target", "Peak MB")
    for case in (*schedule_cases(), *size_cases()):
        if not any(fnmatch.fnmatch(case.name, pattern) for pattern in options.patterns):
            continue
        costs, peak = [], 0.0
        for seed in range(1, options.seeds + 1):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "answer.inp")
                answer = command(*case.arguments, "-o", path, "--seed", seed, "--time-limit", case.seconds)
                costs.append(case.judge(path, answer) if answer["feasible"] else math.inf)
            peak = max(peak, answer["peak_mb"])
        figures = (case.published, case.target, min(costs), statistics.median(costs), max(costs))
        met = sum(cost <= case.target + 0.005 for cost in costs)
        print_row([case.name, f"{case.seconds} s", *map(_shown, figures), f"{met} of {len(costs)}", f"{peak:.0f}"])


if __name__ == "__main__":
    main()
