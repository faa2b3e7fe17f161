"""Every search method on equal time, on van Zyl and on Hanoi."""

import argparse
import math
import statistics

from common import data, print_header, print_row

import epaopt

# The general methods are given iterations without end, so that the clock stops them all.
ENDLESS = {"pso": {"iterations": 10**9}, "ga": {"generations": 10**9}, "chaos": {"wide": 10**9, "narrow": 10**9}}
METHODS = {name: {"method": name} for name in ("auto", "milp", "pso", "pso-local", "chaos")} | {
    f"ga, {coding}": {"method": "ga", "ga": ENDLESS["ga"] | {"coding": coding}} for coding in ("binary", "integer")
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    hanoi = data("sizing", "hanoi")
    jobs = [
        (epaopt.schedule, {"model": data("schedule", "van_zyl.inp"), "max_starts": 3, "check_step": "off"}),
        (epaopt.size, {"model": hanoi / "network.inp", "catalogue": hanoi / "catalogue.csv", "min_pressure": 30}),
    ]
    print_header(f"Median of {given.seeds} seeds, {given.seconds:g} s", "van Zyl", "Hanoi")
    for name, method in METHODS.items():
        medians = []
        for solve, options in jobs[: 1 if name == "milp" else 2]:
            costs = []
            for seed in range(given.seeds):
                try:
                    costs.append(solve(**options, **ENDLESS | method, seed=seed, time_limit=given.seconds).cost)
                except epaopt.InfeasibleError:
                    costs.append(math.inf)
            medians.append(f"{statistics.median(costs):,.2f}")
        print_row([name, *medians, ""][:3])


if __name__ == "__main__":
    main()
