"""Speeds, level control, valves, uncertain demand and a front. Stock EPANET 2.2 gives the schedules' costs."""

import argparse
import fnmatch
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import command, data, installed, print_header, print_row, write_tariff


def _schedule(model: Path, seconds: int, *flags: object, day: bool = True) -> tuple[dict, str]:
    """With `day`: under the tariff, for 24 hours, and with tanks that end no lower than under today's controls."""
    import stock

    with tempfile.TemporaryDirectory() as folder:
        tariff, path = write_tariff(Path(folder)), Path(folder, "answer.inp")
        flags += ("--tariff", tariff, "--horizon", "24h", "--end-level", "as-is") if day else ()
        answer = command("schedule", model, "-o", path, "--seed", 1, "--time-limit", seconds, *flags)
        if not answer["feasible"]:
            return answer, f"no feasible plan; {len(answer['violations'])} violations; {answer['peak_mb']:.0f} MB"
        cost, today = stock.reported_cost(path), answer["baseline"]["cost"]
    return answer, f"{cost:,.2f}, {1 - cost / today:.1%} under {today:,.2f}; {answer['peak_mb']:.0f} MB"


def _van_zyl(seconds: int, *flags: object) -> str:
    rules = ("--max-starts", 3, "--check-step", "off")
    return _schedule(data("schedule", "van_zyl.inp"), seconds, *rules, *flags, day=False)[1]


def _ctown(*flags: object) -> str:
    return _schedule(data("schedule", "ctown.inp"), 30, *flags)[1]


def _uncertain() -> str:
    answer, text = _schedule(installed("wntr", "library", "networks", "Net3.inp"), 30, "--demand-uncertainty", "10%")
    if not (figures := answer.get("uncertainty")):
        return text
    return (
        f"holds in {1 - figures['failure_rate']:.1%} of {figures['fresh_scenarios']} at {figures['cost']:,.2f}; "
        f"the plain plan in {1 - figures['plain_failure_rate']:.1%} at {figures['plain_cost']:,.2f}"
    )


def _hypervolume(front: np.ndarray, dearest: float) -> float:
    """The area under a front of (cost, resilience), up to the cost `dearest`."""
    cost, resilience = front[np.argsort(front[:, 0])].T
    return float(np.diff(np.minimum(cost, dearest), append=dearest) @ np.maximum.accumulate(resilience))


def _front() -> str:
    folder = data("sizing", "hanoi")
    flags = ("--min-pressure", 30, "--pareto", "--seed", 1, "--time-limit", 120)
    answer = command("size", folder / "network.inp", "--catalogue", folder / "catalogue.csv", *flags)
    ours = np.array([(point["cost"] / 1e6, point["resilience"]) for point in answer["front"]])
    known = np.loadtxt(data("sizing", "fronts", "hanoi.csv"), delimiter=",", skiprows=1)
    ours[:, 0] = np.maximum(ours[:, 0], known[:, 0].min())  # no credit for reaching past the known front's end
    return f"{_hypervolume(ours, known[:, 0].max()) / _hypervolume(known, known[:, 0].max()):.2%}, {len(ours)} points"


CASES: dict[str, tuple[str, Callable[[], str]]] = {
    "van Zyl, variable speed, 30 s": ("under fixed speed", lambda: _van_zyl(30, "--variable-speed", "all")),
    "Net3, 10% uncertainty, 30 s": ("holds in 95%", _uncertain),
    "Hanoi front, 120 s": ("98% of the hypervolume", _front),
    "C-Town by level, 30 s": ("", lambda: _ctown("--control", "level")),
    "C-Town with valve V2, 30 s": ("", lambda: _ctown("--step", "5min", "--valves", "V2")),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="names of cases, such as 'C-Town*'")
    patterns = parser.parse_args().patterns
    print_header("Case", "Target", "Measured")
    for name, (target, measure) in CASES.items():
        if any(fnmatch.fnmatch(name, pattern) for pattern in patterns):
            print_row([name, target, measure()])


if __name__ == "__main__":
    main()
