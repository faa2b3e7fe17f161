"""Savings with fine steps, over five seeds. Stock EPANET 2.2 gives each written file's cost, and audits it."""

import argparse
import fnmatch
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from common import command, data, installed, print_header, print_row, stated_tolerance, write_tariff

_FINE = ("--step", "5min")
_LITERATURE = ("--check-step", "off")
_POORMOND = (*_FINE, *_LITERATURE, "--max-starts", 6, "--min-on", "1h", "--min-off", "30min", "--min-pressure", 0)
_POORMOND_TARGETS = (107.7, 110.3, 122.1, 133.8, 92.2)


@dataclass(frozen=True)
class Case:
    """A town is planned under the tariff, and its `target` is a saving. The others have prices, and a target cost."""

    model: Path
    seconds: int
    target: float
    flags: tuple[object, ...]
    is_town: bool = True


def cases() -> dict[str, Case]:
    ctown, epyt = data("schedule", "ctown.inp"), installed("epyt", "networks")
    net6, van_zyl = installed("wntr", "library", "networks", "Net6.inp"), data("schedule", "van_zyl.inp")
    towns = {
        "Net6, 24 h": Case(net6, 120, 0.12, (*_FINE, "--horizon", "24h")),
        "C-Town, its week": Case(ctown, 120, 0.08, _FINE),
        "C-Town, 24 h, as-is": Case(ctown, 30, 0.065, (*_FINE, "--horizon", "24h", "--end-level", "as-is")),
    }
    towns |= {name: Case(next(epyt.rglob(f"{name}.inp")), 60, 0.03, _FINE) for name in ("ky9", "ky11", "ky15")}
    poormond = {
        f"Poormond, day {day}": Case(data("schedule", "poormond", f"day{day}.inp"), 10, target, _POORMOND, False)
        for day, target in enumerate(_POORMOND_TARGETS, 1)
    }
    by_the_minute = Case(van_zyl, 30, 316, ("--step", "1min", "--max-starts", 3, *_LITERATURE), False)
    return towns | poormond | {"van Zyl, 1 min": by_the_minute}


@dataclass(frozen=True)
class Outcome:
    """For a town, `figure` and `estimate` are shares saved, like for like. Otherwise they are costs."""

    figure: float
    estimate: float | None
    seconds: float
    megabytes: float
    faults: list[str]


def measure(case: Case, seed: int) -> Outcome:
    import stock
    from stock_audit import audit_schedule

    with tempfile.TemporaryDirectory() as folder:
        path, prices = Path(folder, "answer.inp"), ("--tariff", write_tariff(Path(folder))) if case.is_town else ()
        limits = ("--seed", seed, "--time-limit", case.seconds)
        answer = command("schedule", case.model, "-o", path, *limits, *prices, *case.flags)
        figure, estimate = stock.reported_cost(path), answer["estimated_least_cost"]
        duration, week = round(3600 * answer["horizon_h"]), answer["week"] is not None
        faults = (
            audit_schedule(case.model, path, duration, week=week, end_tolerance=stated_tolerance(answer))
            if case.is_town
            else []
        )
    if case.is_town:
        today = answer["baseline"]["cost"] + answer["borrowed_value"]
        figure, estimate = (answer["saving"] or 0) / today, estimate and 1 - estimate / today
    return Outcome(figure, estimate, answer["wall_s"], answer["peak_mb"], faults)


def row(case: Case, outcomes: list[Outcome]) -> list[object]:
    style = ".1%" if case.is_town else ".2f"
    figures = sorted((outcome.figure for outcome in outcomes), reverse=case.is_town)
    met = sum(figure >= case.target if case.is_town else figure <= case.target for figure in figures)
    estimates = sorted(outcome.estimate for outcome in outcomes if outcome.estimate is not None)
    return [
        f"{case.seconds} s",
        *(format(value, style) for value in (case.target, figures[0], statistics.median(figures), figures[-1])),
        f"{met} of {len(outcomes)}",
        f"{estimates[0]:{style}} to {estimates[-1]:{style}}" if estimates else "none",
        f"{max(one.seconds for one in outcomes):.0f} s, {max(one.megabytes for one in outcomes):.0f} MB",
        "; ".join(fault for outcome in outcomes for fault in outcome.faults) or ("passes" if case.is_town else ""),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="names of cases, such as 'C-Town*'")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print_header("Case", "Time", "Target", "Best", "Median", "Worst", "Met", "Estimate", "At most", "Audit")
    for name, case in cases().items():
        if any(fnmatch.fnmatch(name, pattern) for pattern in options.patterns):
            print_row([name, *row(case, [measure(case, seed) for seed in range(1, options.seeds + 1)])])


if __name__ == "__main__":
    main()
