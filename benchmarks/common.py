"""What the benchmarks share. The public benchmark files are looked for in the folder that EPAOPT_DATA names."""

import importlib.util
import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))  # for `stock`, the judge that shares no code with epaopt


def installed(package: str, *parts: str) -> Path:
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        sys.exit(f"This benchmark needs {package}: pip install {package}")
    return Path(spec.origin).parent.joinpath(*parts)


def data(*parts: str) -> Path:
    if "EPAOPT_DATA" not in os.environ:
        sys.exit("Set EPAOPT_DATA to the folder of public benchmarks; docs/benchmarks.md lists its files.")
    return Path(os.environ["EPAOPT_DATA"], *parts).resolve()


def write_tariff(folder: Path) -> Path:
    """Three bands: cheap at night, and dear in the early evening."""
    path = folder / "tariff.csv"
    path.write_text("time,price\n23:00,0.07\n06:00,0.15\n16:00,0.31\n21:00,0.15\n")
    return path


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def command(*arguments: object) -> dict[str, Any]:
    """Run the command line. Gives its JSON, with `wall_s` and, where the system tells, `peak_mb`."""
    began = time.monotonic()
    words = [sys.executable, "-m", "epaopt", *map(str, arguments), "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        answer = json.loads(process.stdout.read())
        peak = os.wait4(process.pid, 0)[2].ru_maxrss if hasattr(os, "wait4") else float("nan")
    return answer | {
        "wall_s": time.monotonic() - began,
        "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10),
    }


def rates(contenders: dict[str, Callable[[], float]], seconds: float = 1.0, rounds: int = 5) -> dict[str, float]:
    """Each contender's best units of work a second. They take turns, so that a busy spell hits all alike."""
    best = dict.fromkeys(contenders, 0.0)
    for _ in range(rounds):
        for name, work in contenders.items():
            began, done = time.perf_counter(), 0.0
            while (elapsed := time.perf_counter() - began) < seconds:
                done += work()
            best[name] = max(best[name], done / elapsed)
    return best


def print_header(*titles: str) -> None:
    print(f"\n{hardware()}\n")
    print_row(titles)
    print_row(["---"] * len(titles))


def print_row(cells: Iterable[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
