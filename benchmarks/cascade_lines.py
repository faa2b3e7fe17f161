"""`cascade` against `schedule --variable-speed all`, on seeded random lines. Stock EPANET 2.2 leaves both running."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
from common import command, print_header, print_row

# isort: split
from stock_audit import audit_long_run

SEEDS, SECONDS = range(6), 15
PRICES = np.repeat([0.06, 0.12, 0.25, 0.06], [7, 10, 4, 3])  # by the hour
DAY = "0.5 0.4 0.4 0.4 0.5 0.8 1.3 1.6 1.4 1.2 1.1 1.1 1.2 1.1 1.0 1.0 1.1 1.3 1.5 1.4 1.2 1.0 0.8 0.7"


def random_line(seed: int, lifts: int) -> str:
    """Each lift has two unequal pumps on level controls, and each tank a village."""
    random, level, source = np.random.default_rng(seed), 100.0, "River"
    sections: dict[str, list[str]] = {
        name: [] for name in ("JUNCTIONS", "TANKS", "PIPES", "PUMPS", "CURVES", "CONTROLS", "ENERGY")
    }
    demands = random.uniform(15, 35, lifts)
    for at, through in enumerate(np.cumsum(demands[::-1])[::-1]):
        lift, length, width = random.uniform([40, 2000, 18], [80, 7000, 28])
        sections["JUNCTIONS"] += [f"A{at} {level} 0", f"V{at} {level + lift - 30} {demands[at]} Day"]
        sections["TANKS"] += [f"T{at} {level + lift} 3 0.5 5 {width} 0"]
        sections["PIPES"] += [f"M{at} A{at} T{at} {length} {50 * through**0.5} 120", f"S{at} T{at} V{at} 500 250 120"]
        for pump, share, on, off in ((f"P{at}a", 1.2, 3.2, 4.7), (f"P{at}b", random.uniform(0.5, 1.2), 2, 4)):
            flow, head = share * through, lift + 15
            sections["PUMPS"] += [f"{pump} {source} A{at} HEAD H{pump}"]
            sections["CURVES"] += [f"H{pump} {flow} {head}"]
            sections["CURVES"] += [f"E{pump} {q * flow} {e}" for q, e in ((0.25, 42), (0.6, 70), (1, 80), (1.6, 60))]
            sections["ENERGY"] += [f"Pump {pump} Efficiency E{pump}"]
            sections["CONTROLS"] += [f"LINK {pump} OPEN IF NODE T{at} BELOW {on}"]
            sections["CONTROLS"] += [f"LINK {pump} CLOSED IF NODE T{at} ABOVE {off}"]
        level, source = level + lift, f"T{at}"
    sections |= {"RESERVOIRS": ["River 100"], "PATTERNS": [f"Day {DAY}"], "TIMES": ["Duration 24:00"]}
    sections = {"RESERVOIRS": [], **sections, "OPTIONS": ["Units LPS"]}
    return "".join(f"[{name}]\n" + "".join(f" {line}\n" for line in lines) for name, lines in sections.items())


def left_running(name: str, *flags: object) -> tuple[float, str]:
    """The cost of a day of its second week, and what the audit finds."""
    command(name, "line.inp", "--tariff", "tariff.csv", "--time-limit", SECONDS, "-o", f"{name}.inp", *flags)
    faults, plan, _ = audit_long_run(Path("line.inp"), Path(f"{name}.inp"), 14, lambda time: PRICES[time // 3600 % 24])
    return plan.cost_a_day(2), "; ".join(faults) or "passes"


if __name__ == "__main__":
    print_header("Seed", "Lifts", "`cascade`", "`schedule`", "Ratio", "Audit")
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            Path("line.inp").write_text(random_line(seed, lifts := 2 + seed % 3))
            Path("tariff.csv").write_text("time,price\n" + "".join(f"{h}:00,{p}\n" for h, p in enumerate(PRICES)))
            (ours, audit), (theirs, _) = left_running("cascade"), left_running("schedule", "--variable-speed", "all")
            print_row([seed, lifts, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.3f}", audit])
