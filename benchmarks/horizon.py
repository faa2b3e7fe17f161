"""How the time to a given saving grows with the horizon: C-Town for 1, 2, 4 and 7 days, at steps of 5 minutes."""

import argparse
import math
import statistics
import tempfile
from pathlib import Path

from common import data, print_header, print_row, write_tariff

import epaopt

_DAYS = (1, 2, 4, 7)
_SAVING = 0.05
_SECONDS_A_DAY = 12


def seconds_to_save(days: int, seed: int) -> tuple[float, float]:
    """Until the search holds a plan that saves enough, like for like; and the share that it saves in the end."""
    with tempfile.TemporaryDirectory() as folder:
        result = epaopt.schedule(
            data("schedule", "ctown.inp"),
            tariff=write_tariff(Path(folder)),
            horizon=f"{days}d",
            step="5min",
            seed=seed,
            time_limit=_SECONDS_A_DAY * days,
        )
    today = result.baseline.cost + result.borrowed_value
    times = (seconds for seconds, cost in result.search.history if cost <= (1 - _SAVING) * today)
    return next(times, math.inf), (result.saving or 0) / today


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(1, parser.parse_args().seeds + 1)
    print_header("Days", "Time limit", f"Seconds to save {_SAVING:.0%}", "Against one day", "Saved in the end")
    medians = {}
    for days in _DAYS:
        times, savings = zip(*(seconds_to_save(days, seed) for seed in seeds), strict=True)
        medians[days] = statistics.median(times)
        growth = f"{medians[days] / medians[1]:.1f}×"
        print_row(
            [days, f"{_SECONDS_A_DAY * days} s", f"{medians[days]:.1f}", growth, f"{statistics.median(savings):.1%}"]
        )


if __name__ == "__main__":
    main()
