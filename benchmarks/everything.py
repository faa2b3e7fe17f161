"""Every benchmark in turn. It prints the tables of docs/benchmarks.md, and takes about five hours."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = (
    "quality",
    "town_models",
    "bills",
    "savings",
    "in_service",
    "operation",
    "methods",
    "schedule_speed",
    "size_speed",
    "surge_speed",
    "dispatch_speed",
    "cascade_lines",
    "upgrades",
    "scale",
    "large_inputs",
    "report_speed",
)

if __name__ == "__main__":
    codes = [subprocess.call([sys.executable, Path(__file__).with_name(f"{name}.py")]) for name in SCRIPTS]
    sys.exit(any(codes))
