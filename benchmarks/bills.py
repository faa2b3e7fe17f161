"""Backtests at real prices. Stock EPANET 2.2 runs each day's file again, and the bills are summed here."""

import argparse
import csv
import datetime
import json
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from common import ROOT, command, data, installed, print_header, print_row

_HOUR = 3600
_AREA = "Deutschland/Luxemburg"
_MONTH = ("--from", "2025-07-01", "--to", "2025-07-31")


def _net3() -> Path:
    return installed("wntr", "library", "networks", "Net3.inp")


def _days(folder: Path) -> list:
    import stock

    return [stock.run(path) for path in sorted(folder.glob("*.inp"))]


def _cost(run, prices: np.ndarray) -> float:
    """`prices` are by the hour of the run."""
    return float(np.diff(run.time) / _HOUR * sum(run.power.values())[:-1] @ prices[run.time[:-1] // _HOUR])


def year(folder: Path) -> None:
    path = data("prices", "smard_2024_hourly.csv")
    header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=";")
    column = next(at for at, title in enumerate(header) if title.startswith(_AREA))
    prices = np.array([float(row[column].replace(".", "").replace(",", ".")) / 1000 for row in rows])
    flags = ("--tariff", path, "--price-column", _AREA, "--from", "2024-01-01", "--to", "2024-12-31")
    answer = command("backtest", _net3(), *flags, "--write-days", folder / "year")
    runs = _days(folder / "year")
    firsts = np.cumsum([0, *(run.time[-1] // _HOUR for run in runs)])
    summed = sum(_cost(run, prices[first:]) for run, first in zip(runs, firsts, strict=False))
    today, planned = answer["baseline"]["cost"], sum(day["outcome"] == "planned" for day in answer["days"])
    print_row(["2024, today's controls", f"{today:,.0f}", "", ""])
    remark = f"{summed:,.0f} from the days' files; {planned} days planned, {len(answer['violations'])} break a limit"
    remark += f"; {answer['wall_s'] / 60:.1f} min, {answer['peak_mb']:.0f} MB"
    print_row(["2024, planned day by day", f"{answer['cost']:,.0f}", f"{answer['saving'] / today:.1%}", remark])
    _standing(folder, prices, today)


def _standing(folder: Path, prices: np.ndarray, today: float) -> None:
    """Planned for the year's mean day, and left to run all year. Its clock keeps to winter time."""
    import stock

    mean_day = np.resize(prices, (len(prices) // 24, 24)).mean(axis=0)
    tariff = folder / "mean_day.csv"
    tariff.write_text("time,price\n" + "".join(f"{hour}:00,{price:.5f}\n" for hour, price in enumerate(mean_day)))
    for label, flags in (("", ()), (", --max-age off", ("--max-age", "off"))):
        command("schedule", _net3(), "--tariff", tariff, "--seed", 1, "-o", folder / "standing.inp", *flags)
        lines = (folder / "standing.inp").read_text().splitlines()
        lines = [f"Duration {len(prices)}:00" if line.lower().split()[:1] == ["duration"] else line for line in lines]
        (folder / "all_year.inp").write_text("\n".join(lines))
        cost = _cost(stock.run(folder / "all_year.inp"), prices)
        print_row([f"2024, one standing policy{label}", f"{cost:,.0f}", f"{1 - cost / today:.1%}", ""])


def _july_bill(record: dict, runs: list, first_hour: int) -> tuple[float, float]:
    """For energy, and for demand. The days begin at the model's `first_hour`, so the last may reach into August."""
    energy, peaks = 0.0, defaultdict(float)
    for day, run in enumerate(runs, 1):
        hours = [datetime.datetime(2025, 7, day, first_hour) + datetime.timedelta(hours=at) for at in range(24)]

        def period(charge: str, when: datetime.datetime) -> int:
            return record[f"{charge}{'weekend' if when.weekday() >= 5 else 'weekday'}schedule"][when.month - 1][
                when.hour
            ]

        energy += _cost(run, np.array([record["energyratestructure"][period("energy", at)][0]["rate"] for at in hours]))
        for time, power in zip(run.time[:-1], sum(run.power.values()), strict=False):
            when = hours[time // _HOUR]
            for charge in (("demandratestructure", period("demand", when)), ("flatdemandstructure", 0)):
                peaks[when.month, *charge] = max(peaks[when.month, *charge], power)
    share = {7: 1 - first_hour / (31 * 24), 8: first_hour / (31 * 24)}
    return energy, sum(share[month] * peak * record[name][at][0]["rate"] for (month, name, at), peak in peaks.items())


def month(folder: Path) -> None:
    for model, first_hour in {
        _net3(): 0,
        ROOT / "networks/nushabad.inp": 0,
        data("schedule", "van_zyl.inp"): 7,
    }.items():
        _july(model, first_hour, folder / model.stem)


def _july(model: Path, first_hour: int, folder: Path) -> None:
    folder.mkdir()
    path = data("prices", "sce_gs2_tou_b.json")
    record, blind = json.loads(path.read_text()), folder / "energy_only.json"
    blind.write_text(json.dumps({key: value for key, value in record.items() if "demand" not in key}))
    today = None
    for label, tariff in (("planned for the whole bill", path), ("planned for energy alone", blind)):
        answer = command("backtest", model, "--tariff", tariff, *_MONTH, "--write-days", folder / label)
        if today is None:
            print_row([f"{model.stem}, today's controls", f"{(today := answer['baseline']['cost']):,.0f}", "", ""])
        energy, demand = _july_bill(record, _days(folder / label), first_hour)
        remark = f"{demand:,.0f} of it for demand" + f"; it reports {answer['cost']:,.0f}" * (tariff == path)
        print_row([f"{model.stem}, {label}", f"{energy + demand:,.0f}", f"{1 - (energy + demand) / today:.1%}", remark])


def main() -> None:
    cases = {"month": month, "year": year}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=cases)
    chosen = parser.parse_args().case
    print_header("Case", "Bill", "Saved", "Remarks")
    with tempfile.TemporaryDirectory() as folder:
        for name in [chosen] if chosen else cases:
            cases[name](Path(folder))


if __name__ == "__main__":
    main()
