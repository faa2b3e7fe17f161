"""How reading and checking grow with the size of a model, on generated towns."""

import tempfile
import time
from pathlib import Path

from common import print_header, print_row

import epaopt
from epaopt.engine.model import read_document, read_structure

STREET = 20  # junctions


def generated_town(pipes: int) -> str:
    """Streets along a trunk main that a pump and a tank feed, with every other pair of streets joined in a loop."""
    streets = pipes // STREET
    junctions = [f"J{s}_{at} {at % 7} {100 / pipes} Day" for s in range(streets) for at in range(STREET)]
    links = [(f"J{(s - 1) // 2}_0", f"J{s}_0", 400) for s in range(1, streets)]
    links += [(f"J{s}_{at - 1}", f"J{s}_{at}", 100) for s in range(streets) for at in range(1, STREET)]
    links += [(f"J{s - 1}_{STREET - 1}", f"J{s}_{STREET - 1}", 100) for s in range(1, streets, 2)]
    rows = [
        "[JUNCTIONS]",
        *junctions,
        "[RESERVOIRS]",
        "R 0",
        "[TANKS]",
        "T 50 5 0 10 30 0",
        "[PIPES]",
        "P T J0_0 50 500 130",
    ]
    rows += [f"P{at} {start} {end} 50 {size} 130" for at, (start, end, size) in enumerate(links)]
    rows += ["[PUMPS]", "U R J0_0 HEAD C", "[CURVES]", "C 100 55", "[PATTERNS]", "Day 0.6 1.4 1"]
    return "\n".join([*rows, "[TIMES]", "Duration 6", "[OPTIONS]", "Units LPS", "[END]"])


def main() -> None:
    print_header("Pipes", "Reading, s", "Checking 6 h, s", "Time per pipe, against the first row")
    first = None
    with tempfile.TemporaryDirectory() as folder:
        for pipes in (100, 12_500, 25_000, 50_000, 100_000):
            (path := Path(folder, f"{pipes}.inp")).write_text(generated_town(pipes))
            began = time.process_time()
            read_structure(read_document(path))
            read = time.process_time()
            epaopt.check(path)
            checking = time.process_time() - read
            if pipes > 100:  # the first only loads the libraries
                first = first or checking / pipes
                print_row([f"{pipes:,}", f"{read - began:.1f}", f"{checking:.1f}", f"{checking / pipes / first:.2f}"])


if __name__ == "__main__":
    main()
