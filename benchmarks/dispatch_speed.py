"""The whole `dispatch` command on a year's log, and on a station of many different pumps."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import command, print_header, print_row, write_tariff

_HOURS = 8760


def station(path: Path, pumps: int, variable: int) -> Path:
    """Made-up datasheets. The last pumps have drives."""
    random, share, rows = np.random.default_rng(0), np.linspace(0.2, 1.4, 7), []
    for pump in range(pumps):
        best, top, peak = random.uniform([200, 70, 74], [500, 80, 85])
        columns = {
            "flow_m3h": best * share,
            "head_m": top * (1 - share**2 / 4),
            "efficiency": peak * share * (2 - share),
        }
        rows.append(pd.DataFrame({"pump": f"P{pump}", **columns, "min_speed": 0.7 if pump >= pumps - variable else 1}))
    pd.concat(rows).to_csv(path, index=False)
    return path


def main() -> None:
    print_header("Duties", "Pumps", "With drives", "Whole command, s", "Times one duty on one pump")
    with tempfile.TemporaryDirectory() as name:
        folder, random = Path(name), np.random.default_rng(1)
        flows = random.uniform(300, 1700, _HOURS) * (random.random(_HOURS) > 0.1)
        log = {"time": pd.date_range("2025-01-01", periods=_HOURS, freq="h"), "flow_m3h": flows}
        pd.DataFrame(log | {"head_m": 45 + flows / 300}).to_csv(folder / "log.csv", index=False)
        year = ["--duty", folder / "log.csv", "--tariff", write_tariff(folder)]
        one = ["dispatch", station(folder / "one.csv", 1, 1), "--flow", 200, "--head", 50, "--throttle"]
        least = min(command(*one)["wall_s"] for _ in range(3))
        for pumps, variable in ((6, 0), (6, 2), (6, 6), (20, 0), (20, 10), (20, 20)):
            flags = year if pumps == 6 else ["--flow", 4000, "--head", 50]
            answer = command("dispatch", station(folder / "station.csv", pumps, variable), *flags)
            seconds = answer["wall_s"]
            print_row([len(answer["periods"]), pumps, variable, f"{seconds:.1f}", f"{seconds / least:.1f}"])


if __name__ == "__main__":
    main()
