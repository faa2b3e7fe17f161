"""Designs for networks with tanks, hydrants and old mains, each judged by stock EPANET 2.2."""

import csv
import os
import tempfile
from functools import partial
from pathlib import Path

from common import command, data, installed, print_header, print_row

# isort: split
import stock

# Made-up prices a metre, by diameter in inches
PRICES = {2: 18, 3: 24, 4: 31, 6: 48, 8: 68, 10: 92, 12: 118, 14: 148, 16: 180, 20: 250, 24: 330, 30: 460}
FIRE_FLOW, RESIDUAL = 30, 14
SEEDS = range(1, 6)


def keeps_floors(path: Path, limits: Path) -> bool:
    run = stock.run(path)
    rows = csv.DictReader(limits.read_text().splitlines())
    return all(run.pressure[row["node"]][0] > float(row["min_pressure_m"]) - 1e-3 for row in rows)


def exeter(seconds: int) -> tuple[dict, str, bool]:
    folder = data("sizing", "exeter")
    pipes, major = (set((folder / name).read_text().split()) for name in ("pipes.txt", "major_roads.txt"))
    Path("study.toml").write_text(
        f"[[pipe_sets]]\npipes = {sorted(major & pipes)}\ncatalogue = '{folder / 'catalogue_major_roads.csv'}'\n"
    )
    flags = ["--catalogue", folder / "catalogue.csv", "--limits", folder / "limits.csv", "--study", "study.toml"]
    answer = size(folder / "network.inp", seconds, *flags, "--pipes", f"@{folder / 'pipes.txt'}")
    return answer, "16,270,000", keeps_floors(Path("out.inp"), folder / "limits.csv")


def modena_on_fire(seed: int, seconds: int) -> tuple[dict, str, bool]:
    folder = data("sizing", "modena")
    flags = ["--catalogue", folder / "catalogue.csv", "--limits", folder / "limits.csv", "--max-velocity", 2]
    flags += ["--seed", seed]
    answer = size(folder / "network.inp", seconds, *flags, "--fire-flow", FIRE_FLOW, "--residual-pressure", RESIDUAL)
    text, holds = Path("out.inp").read_text(), keeps_floors(Path("out.inp"), folder / "limits.csv")
    lines = text[text.index("[JUNCTIONS]") : text.index("[RESERVOIRS]")].splitlines()[1:]
    for line in (line for line in lines if line.strip() and not line.strip().startswith(";")):
        node, elevation, demand = line.split()[:3]
        Path("fire.inp").write_text(text.replace(line, f"{node} {elevation} {float(demand) + FIRE_FLOW}"))
        run = stock.run("fire.inp")
        holds &= min(run.pressure[junction][0] for junction in run.junctions) > RESIDUAL - 1e-3
    return answer, "", holds


def week(model: Path, seconds: int, inch: float, metre: float) -> tuple[dict, str, bool]:
    """Against today's pipes, each at the price of the nearest size."""
    Path("pipes.csv").write_text("diameter_in,cost_per_m\n" + "".join(f"{d},{c}\n" for d, c in PRICES.items()))
    answer = size(model, seconds, "--catalogue", "pipes.csv")
    today, run = stock.run(model), stock.run("out.inp")
    nearest = {pipe: min(PRICES, key=lambda d: abs(d * inch - today.diameter[pipe])) for pipe in answer["actions"]}
    cost = sum(PRICES[size] * today.length[pipe] / metre for pipe, size in nearest.items())
    recovers = all(run.level[tank][-1] > min(level[0], level[-1]) - 0.01 * metre for tank, level in today.level.items())
    return answer, f"{cost:,.0f} today", recovers and run.time[-1] == today.time[-1] and run.warnings <= today.warnings


def size(model: Path, seconds: int, *flags: object) -> dict:
    return command("size", model, *flags, "--time-limit", seconds, "-o", "out.inp")


def main() -> None:
    net3 = installed("wntr", "library", "networks", "Net3.inp")
    cases = {
        "Exeter, optional parallels": (60, exeter),
        **{f"Modena, 30 L/s at every junction, seed {seed}": (30, partial(modena_on_fire, seed)) for seed in SEEDS},
        "C-Town's week": (40, lambda seconds: week(data("schedule", "ctown.inp"), seconds, 25.4, 1)),
        "Net3's week": (15, lambda seconds: week(net3, seconds, 1, 1 / 0.3048)),
    }
    print_header("Case", "Time limit", "Taken", "To beat", "Cost", "Holds", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, (seconds, design) in cases.items():
            answer, to_beat, holds = design(seconds)
            print_row(
                [
                    name,
                    f"{seconds} s",
                    f"{answer['wall_s']:.0f} s",
                    to_beat,
                    f"{answer['cost']:,.0f}",
                    "yes" if holds else "no",
                    f"{answer['peak_mb']:.0f}",
                ]
            )
        os.chdir(Path(folder).parent)


if __name__ == "__main__":
    main()
