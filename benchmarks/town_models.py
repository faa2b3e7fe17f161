"""The plain command on models that people bring. Stock EPANET 2.2 leaves each written file and its model running."""

import argparse
import fnmatch
import statistics
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from common import command, data, installed, print_header, print_row, write_tariff

_DAYS = 14
_TARGETS = {"Net6": 0.2, "ky4": 0.2, "watergems_walski": 0.13, "spanish_iglesias": 0.08, "ctown": 0.03}
_SEEDS = 5  # for those, which get other demands too
_ANY_AGE = ("--max-age", "off")
_REMARK_LENGTH = 110
_OTHER_DEMANDS = (0.9, 1.1)


@dataclass(frozen=True)
class Outcome:
    """`saving` and `estimate` are shares of today's cost. `remark` is the answer's reason for saving no more."""

    saving: float | None
    estimate: float | None
    control: str | None
    seconds: float
    megabytes: float
    remark: str
    faults: tuple[str, ...] = ()


def models() -> list[Path]:
    """Those with pumps and tanks; of files with one name, the first."""
    folders = [data(name) for name in ("real", "schedule", "surge", "upgrade")]
    folders += [installed("wntr", "library", "networks"), installed("epyt", "networks")]
    paths = {name_of(path): path for folder in reversed(folders) for path in sorted(folder.rglob("*.inp"))}
    return sorted((path for path in paths.values() if _has(path, "[PUMPS]") and _has(path, "[TANKS]")), key=str)


def name_of(model: Path) -> str:
    return model.parent.name if model.stem == "network" else model.stem


def _has(path: Path, section: str) -> bool:
    after = path.read_text(errors="replace").upper().partition(section)[2].partition("\n[")[0]
    return any(line.partition(";")[0].strip() for line in after.splitlines())


def scheduled(model: Path, flags: tuple[str, ...], seed: int, path: Path) -> Outcome:
    """As the command itself tells it."""
    answer = command("schedule", model, "--tariff", write_tariff(path.parent), "-o", path, "--seed", seed, *flags)
    spent = answer["wall_s"], answer["peak_mb"]
    if not answer["feasible"]:
        return Outcome(None, None, None, *spent, answer["error"].partition("\n")[0].replace(str(model), model.name))
    least, long_run = answer["estimated_least_cost"], answer["long_run"] or {}
    todays = long_run.get("baseline_cost_per_day")
    estimate = 1 - least * 24 / answer["horizon_h"] / todays if least is not None and todays else None
    remark = answer["warnings"][0] if answer["kept_todays_operation"] or not long_run.get("saving_per_year") else ""
    remark = next((one for one in answer["warnings"] if " ".join(_ANY_AGE) in one), remark)
    return Outcome(0.0, estimate, answer["control"], *spent, remark)


def audited(model: Path, flags: tuple[str, ...], other_demands: bool, path: Path, outcome: Outcome) -> Outcome:
    """With the saving and the faults that stock EPANET finds."""
    from samples import price_at
    from stock_audit import audit_long_run
    from stock_quality import too_old

    if outcome.control is None:
        return outcome
    faults, plan, today = audit_long_run(model, path, _DAYS, price_at)
    if flags != _ANY_AGE and today.cost_a_day(2) and today.completed and not any(today.empty_hours.values()):
        faults += too_old(model, path, _DAYS)
    for demand in _OTHER_DEMANDS if other_demands else ():
        if emptied := _emptied(path, demand):
            faults += [f"{tank} empties at {demand:.0%}" for tank in emptied - _emptied(model, demand)]
    saving = 1 - plan.cost_a_day(2) / today.cost_a_day(2) if today.cost_a_day(2) else None
    return replace(outcome, saving=saving, faults=tuple(faults))


def _emptied(path: Path, demand: float) -> set[str]:
    from stock_audit import DAY, service

    return {tank for tank, hours in service(path, _DAYS * DAY, demand=demand).empty_hours.items() if hours}


def measure(model: Path, seeds: range, other_demands: bool, flags: tuple[str, ...] = ()) -> list[Outcome]:
    """Each search has the machine to itself. The audits share it afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"answer{seed}.inp") for seed in seeds]
        outcomes = [scheduled(model, flags, seed, path) for seed, path in zip(seeds, paths, strict=True)]
        with ProcessPoolExecutor() as pool:
            return list(pool.map(partial(audited, model, flags, other_demands), paths, outcomes))


def is_held_back(name: str, outcomes: list[Outcome]) -> bool:
    """Whether the limit on water age is named, and over a fifth of the runs miss the target, or half the estimate."""
    missed = [one for one in outcomes if (one.saving or 0.0) < _TARGETS.get(name, (one.estimate or 0.0) / 2)]
    return len(missed) > len(outcomes) / _SEEDS and any(" ".join(_ANY_AGE) in one.remark for one in missed)


def row(outcomes: list[Outcome]) -> list[object]:
    savings = sorted(one.saving for one in outcomes if one.saving is not None)
    estimates = [one.estimate for one in outcomes if one.estimate is not None]
    remarks = Counter(one.remark[:_REMARK_LENGTH] for one in outcomes if one.remark)
    return [
        f"{statistics.median(savings):.1%}" if savings else "",
        ", ".join(f"{saving:.1%}" for saving in savings) if len(savings) > 1 else "",
        f"{statistics.median(estimates):.1%}" if estimates else "",
        ", ".join(sorted({one.control for one in outcomes if one.control})),
        f"{max(one.seconds for one in outcomes):.0f} s, {max(one.megabytes for one in outcomes):.0f} MB",
        "; ".join(fault for one in outcomes for fault in one.faults[:3]) or "passes",
        "; ".join(f"{times}× {remark}" if len(outcomes) > 1 else remark for remark, times in remarks.items()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="names of models, such as 'ky*'")
    parser.add_argument("--seeds", type=int, help=f"for each model; else {_SEEDS} for those that have a target, and 1")
    parser.add_argument("--other-demands", action="store_true", help="also with a tenth more demand, and a tenth less")
    parser.add_argument("--any-age", action="store_true", help=f"only with {' '.join(_ANY_AGE)}")
    options = parser.parse_args()
    print_header("Model", "Saved", "By seed", "Estimate", "Control", "At most", "Audit", "It says")
    for model in models():
        name = name_of(model)
        if any(fnmatch.fnmatch(name, pattern) for pattern in options.patterns):
            is_a_target = name in _TARGETS
            seeds = range(1, (options.seeds or (_SEEDS if is_a_target else 1)) + 1)
            measured = partial(measure, model, seeds, options.other_demands or is_a_target)
            if not options.any_age:
                print_row([name, *row(outcomes := measured())])
            if options.any_age or is_held_back(name, outcomes):
                print_row([f"{name}, {' '.join(_ANY_AGE)}", *row(measured(_ANY_AGE))])


if __name__ == "__main__":
    main()
