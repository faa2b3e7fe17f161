"""`upgrade` on D-Town, audited from each written file; and on towns whose demand has grown by half."""

import argparse
import shutil
import tempfile
from pathlib import Path

from common import command, data, installed, print_header, print_row, write_tariff

_GROWTH, _FLOOR_PSI, _CUT_HOURS, _DAYS = 1.5, 35, 2, 14


def d_town(seeds: list[int], flags: list[str]) -> None:
    from d_town_audit import audit

    print_header("Seed", "Reported", "Audited", "Of it, energy", "Generators", "Carbon, t", "Age, h", "Taken", "Audit")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(data("upgrade", "d_town"), Path(name, "d_town")))
        folder.chmod(0o700)
        study, written = shutil.copy(Path(__file__).with_name("d_town.toml"), folder), folder / "upgraded.inp"
        for seed in seeds:
            answer = command("upgrade", "--study", study, "--seed", seed, "-o", written, *flags)
            found = audit(folder, written, answer["generators"])
            costs = (f"{cost:,.0f}" for cost in (answer["cost"], found.cost, found.parts["energy"]))
            figures = len(answer["generators"]), f"{found.carbon_kg / 1000:,.0f}", f"{found.age_h:.2f}", _taken(answer)
            print_row([seed, *costs, *figures, "; ".join(found.faults[:3]) or "passes"])


def grown_towns() -> None:
    """With D-Town's yearly prices for pipes, tanks, pumps and generators, and otherwise the plain command."""
    from samples import price_at
    from stock_cuts import HOUR, whole_run

    print_header("Model", "Reported", "Of it, energy", "That, audited", "Works", "Taken", "Audit")
    tables = {
        "catalogue": "pipes_parallel",
        "tank-catalogue": "tanks",
        "pump-catalogue": "pumps",
        "generator-catalogue": "generators",
    }
    offers = [word for flag, name in tables.items() for word in (f"--{flag}", data("upgrade", "d_town", f"{name}.csv"))]
    limits = "--demand-factor", _GROWTH, "--min-pressure", f"{_FLOOR_PSI}psi", "--power-cut", f"{_CUT_HOURS}h"
    with tempfile.TemporaryDirectory() as folder:
        written, tariff = Path(folder, "upgraded.inp"), write_tariff(Path(folder))
        for name in ("Net3", "ky4"):
            model = installed("wntr", "library", "networks", f"{name}.inp")
            answer = command("upgrade", model, "--tariff", tariff, *offers, *limits, "--years", 1, "-o", written)
            if not answer["feasible"]:
                print_row([name, "", "", "", "", _taken(answer), answer["error"].splitlines()[1]])
                continue
            run = whole_run(written, 24 * _DAYS)
            energy = run.yearly_energy_cost(price_at, 365 / (_DAYS / 2), since=12 * _DAYS * HOUR)
            faults = [node for node in run.low_pressures(_FLOOR_PSI) if node in run.customers]
            costs = (f"{cost:,.0f}" for cost in (answer["cost"], answer["parts"]["energy"], energy))
            print_row([name, *costs, len(answer["works"]), _taken(answer), ", ".join(faults) or "passes"])


def _taken(answer: dict[str, float]) -> str:
    return f"{answer['wall_s']:.0f} s, {answer['peak_mb']:.0f} MB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `epaopt upgrade` on D-Town.")
    parser.add_argument("part", nargs="?", choices=["d_town", "towns"], help="one of the two tables")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    options, others = parser.parse_known_args()
    if options.part != "towns":
        d_town(options.seeds, others)
    if options.part != "d_town":
        grown_towns()
