"""The plain command on models that people bring. Stock EPANET 2.2 audits each written file against its model."""

import argparse
import fnmatch
import tempfile
from pathlib import Path

from common import command, data, installed, print_header, print_row, stated_tolerance, write_tariff

_GRACE_SECONDS = 15


def models() -> list[Path]:
    epyt, wntr = installed("epyt", "networks"), installed("wntr", "library", "networks")
    names = ["ky3", "ky5", "ky7", "ky9", "ky11", "ky15", "MICROPOLIS_v1", "Richmond_standard"]
    real = ["epanetjs_uk", "giswater_2e", "spanish_iglesias", "watergems_walski"]
    return [
        *(next(epyt.rglob(f"{name}.inp")) for name in names),
        *(wntr / f"{name}.inp" for name in ("Net3", "Net6")),
        data("schedule", "ctown.inp"),
        *(data("real", f"{name}.inp") for name in real),
    ]


def main() -> None:
    from stock_audit import audit_schedule

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="names of models, such as 'ky*'")
    parser.add_argument("--seconds", type=int, default=30)
    options = parser.parse_args()
    print_header("Model", "Hours", "Seconds", "In time", "Evaluations", "Saving", "Audit")
    for model in models():
        if not any(fnmatch.fnmatch(model.stem, pattern) for pattern in options.patterns):
            continue
        with tempfile.TemporaryDirectory() as folder:
            path, tariff = Path(folder, "answer.inp"), write_tariff(Path(folder))
            answer = command("schedule", model, "--tariff", tariff, "-o", path, "--time-limit", options.seconds)
            if not answer["feasible"]:
                print_row([model.stem, "", f"{answer['wall_s']:.0f}", "", "", "exit 3", answer["error"][:200]])
                continue
            faults = audit_schedule(
                model, path, week=answer["week"] is not None, end_tolerance=stated_tolerance(answer)
            )
        share = (answer["saving"] or 0) / (answer["baseline"]["cost"] + answer["borrowed_value"])
        saving = "today's is kept" if answer["kept_todays_operation"] else f"{share:.1%}"
        in_time = "yes" if answer["wall_s"] <= options.seconds + _GRACE_SECONDS else "NO"
        figures = [f"{answer['horizon_h']:g}", f"{answer['wall_s']:.0f}", in_time, f"{answer['evaluations']:,}", saving]
        print_row([model.stem, *figures, "; ".join(faults) or "passes"])


if __name__ == "__main__":
    main()
