"""Schedules with fine steps on the benchmarks that have their own prices. Stock EPANET 2.2 gives each cost."""

import argparse
import fnmatch
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from common import command, data, print_header, print_row

_FINE = ("--step", "5min")
_LITERATURE = ("--check-step", "off")
_POORMOND = (*_FINE, *_LITERATURE, "--max-starts", 6, "--min-on", "1h", "--min-off", "30min", "--min-pressure", 0)
_POORMOND_TARGETS = (107.7, 110.3, 122.1, 133.8, 92.2)


@dataclass(frozen=True)
class Case:
    model: Path
    seconds: int
    target: float
    flags: tuple[object, ...]


def cases() -> dict[str, Case]:
    poormond = {
        f"Poormond, day {day}": Case(data("schedule", "poormond", f"day{day}.inp"), 10, target, _POORMOND)
        for day, target in enumerate(_POORMOND_TARGETS, 1)
    }
    flags = ("--step", "1min", "--max-starts", 3, *_LITERATURE)
    return poormond | {"van Zyl, 1 min": Case(data("schedule", "van_zyl.inp"), 30, 316, flags)}


def measure(case: Case, seed: int) -> tuple[float, float | None]:
    """The cost, and the estimate of the least."""
    import stock

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "answer.inp")
        answer = command("schedule", case.model, "-o", path, "--seed", seed, "--time-limit", case.seconds, *case.flags)
        return stock.reported_cost(path), answer["estimated_least_cost"]


def row(case: Case, outcomes: list[tuple[float, float | None]]) -> list[object]:
    costs = sorted(cost for cost, _ in outcomes)
    estimates = sorted(estimate for _, estimate in outcomes if estimate is not None)
    return [
        f"{case.seconds} s",
        *(f"{value:.2f}" for value in (case.target, costs[0], statistics.median(costs), costs[-1])),
        f"{sum(cost <= case.target for cost in costs)} of {len(costs)}",
        f"{estimates[0]:.1f} to {estimates[-1]:.1f}" if estimates else "none",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="names of cases, such as 'Poormond*'")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print_header("Case", "Time", "Target", "Best", "Median", "Worst", "Met", "Estimate")
    for name, case in cases().items():
        if any(fnmatch.fnmatch(name, pattern) for pattern in options.patterns):
            print_row([name, *row(case, [measure(case, seed) for seed in range(1, options.seeds + 1)])])


if __name__ == "__main__":
    main()
