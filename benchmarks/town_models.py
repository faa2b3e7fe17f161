"""The plain command on models that people bring. Stock EPANET 2.2 leaves each written file and its model running."""

import argparse
import fnmatch
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from common import command, data, installed, print_header, print_row, write_tariff

_DAYS = 14
_OTHER_DEMANDS = (0.9, 1.1)


@dataclass(frozen=True)
class Outcome:
    """`saving` and `estimate` are shares of today's cost. `remark` is the answer's reason for having no saving."""

    saving: float | None
    estimate: float | None
    control: str | None
    seconds: float
    megabytes: float
    faults: list[str]
    remark: str


def models() -> list[Path]:
    """Those with pumps and tanks; of files with one name, the first."""
    folders = (data("real"), data("schedule"), installed("wntr", "library", "networks"), installed("epyt", "networks"))
    paths = {path.stem: path for folder in reversed(folders) for path in sorted(folder.rglob("*.inp"))}
    return sorted((path for path in paths.values() if _has(path, "[PUMPS]") and _has(path, "[TANKS]")), key=str)


def _has(path: Path, section: str) -> bool:
    after = path.read_text(errors="replace").upper().partition(section)[2].partition("\n[")[0]
    return any(line.partition(";")[0].strip() for line in after.splitlines())


def measure(model: Path, seed: int, other_demands: bool) -> Outcome:
    from samples import price_at
    from stock_audit import DAY, audit_long_run, service

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "answer.inp")
        answer = command("schedule", model, "--tariff", write_tariff(Path(folder)), "-o", path, "--seed", seed)
        spent = answer["wall_s"], answer["peak_mb"]
        if not answer["feasible"]:
            return Outcome(None, None, None, *spent, [], answer["error"])
        least, long_run = answer["estimated_least_cost"], answer["long_run"] or {}
        todays = long_run.get("baseline_cost_per_day")
        estimate = 1 - least * 24 / answer["horizon_h"] / todays if least is not None and todays else None
        remark = answer["warnings"][0] if answer["kept_todays_operation"] or not long_run.get("saving_per_year") else ""
        if answer["kept_todays_operation"]:
            return Outcome(0.0, estimate, None, *spent, [], remark)
        faults, plan, today = audit_long_run(model, path, _DAYS, price_at)
        for demand in _OTHER_DEMANDS if other_demands else ():
            ours, theirs = (service(one, _DAYS * DAY, demand=demand).empty_hours for one in (path, model))
            faults += [f"{tank} empties at {demand:.0%}" for tank, hours in ours.items() if hours and not theirs[tank]]
    saving = 1 - plan.cost_a_day(2) / today.cost_a_day(2) if today.cost_a_day(2) else None
    return Outcome(saving, estimate, answer["control"], *spent, faults, remark)


def row(outcomes: list[Outcome]) -> list[object]:
    savings = sorted(one.saving for one in outcomes if one.saving is not None)
    estimates = [one.estimate for one in outcomes if one.estimate is not None]
    return [
        f"{statistics.median(savings):.1%}" if savings else "",
        ", ".join(f"{saving:.1%}" for saving in savings) if len(savings) > 1 else "",
        f"{statistics.median(estimates):.1%}" if estimates else "",
        ", ".join(sorted({one.control for one in outcomes if one.control})),
        f"{max(one.seconds for one in outcomes):.0f} s, {max(one.megabytes for one in outcomes):.0f} MB",
        "; ".join(fault for one in outcomes for fault in one.faults[:3]) or outcomes[0].remark[:110] or "passes",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="names of models, such as 'ky*'")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--other-demands", action="store_true", help="also with a tenth more demand, and a tenth less")
    options = parser.parse_args()
    print_header("Model", "Saved", "By seed", "Estimate", "Control", "At most", "Audit")
    for model in models():
        if any(fnmatch.fnmatch(model.stem, pattern) for pattern in options.patterns):
            outcomes = [measure(model, seed, options.other_demands) for seed in range(1, options.seeds + 1)]
            print_row([model.stem, *row(outcomes)])


if __name__ == "__main__":
    main()
