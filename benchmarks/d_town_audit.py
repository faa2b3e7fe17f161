"""D-Town's cost and rules, from a written file and the competition's tables. It shares no code with epaopt.

python d_town_audit.py FOLDER WRITTEN.inp PU1,PU2 PU6 ... takes the pumps of each generator.
"""

import csv
import math
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import common  # noqa: F401  (it puts the tests' helpers on the path)
import numpy as np
from stock_cuts import HOUR, Steps, power_cut, sections_of, whole_run
from stock_quality import water

_WEEK, _WEEKS_A_YEAR, _CUT_HOURS = 168, 52 / 1.3, 2
_FLOOR, _HIGHEST_SETTING, _CARBON_PER_KWH, _OLD_WATER = 25.0, 60.0, 1.04, 48.0
_EMPTY = 1e-3  # m
_STATIONS = (("PU1", "PU2", "PU3"), ("PU4", "PU5"), ("PU6", "PU7"), ("PU8", "PU9"), ("PU10", "PU11"))
_UNCHANGED = ("JUNCTIONS", "RESERVOIRS", "DEMANDS", "EMITTERS", "TIMES", "OPTIONS")
_WEEKDAYS = {"Mon-Fri": range(5), "Sat": (5,), "Sun": (6,)}


@dataclass(frozen=True)
class Audit:
    parts: dict[str, float]
    carbon_kg: float
    age_h: float
    faults: list[str]

    @property
    def cost(self) -> float:
        return sum(self.parts.values())


class _Files:
    """It notes the `faults` that it meets as it prices the differences between the two files."""

    def __init__(self, folder: Path, written: Path) -> None:
        self._folder, self.faults, self.carbon_kg = folder, list[str](), 0.0
        self._old, self._new = (sections_of(path.read_text()) for path in (folder / "network.inp", written))
        self._status = {line[0]: line[1].upper() for line in self._new["STATUS"]}

    def table(self, name: str) -> list[dict[str, str]]:
        return list(csv.DictReader((self._folder / f"{name}.csv").read_text().splitlines()))

    def _require(self, holds: object, fault: str) -> None:
        self.faults += [] if holds else [fault]

    def _both(self, section: str) -> list[dict[str, list[str]]]:
        old, new = ({line[0]: line[1:] for line in one[section]} for one in (self._old, self._new))
        self._require(old.keys() <= new.keys(), f"[{section}] has lost a line")
        return [old, new]

    def _row(self, table: str, column: str, size: float) -> dict[str, str]:
        """It fails for a size that is not on offer."""
        (row,) = (row for row in self.table(table) if abs(float(row[column]) - size) < 0.05)
        return row

    def check_the_rest(self) -> None:
        for section in _UNCHANGED:
            self._require(self._old[section] == self._new[section], f"[{section}] has changed")
        patterns = {line[0] for line in self._old["PATTERNS"]}
        self._require(
            self._old["PATTERNS"] == [one for one in self._new["PATTERNS"] if one[0] in patterns], "demands differ"
        )
        self._require(["Global", "Efficiency", "65"] in self._new["ENERGY"], "the old pumps' efficiency has changed")
        acted_on = [line[1:3] for line in self._new["CONTROLS"]]
        acted_on += [[line[2], line[5]] for line in self._new["RULES"] if line[0] == "THEN"]
        for link, setting in acted_on:
            is_plain = setting.upper() in ("OPEN", "CLOSED", "1.0000", "0.0000")
            self._require(is_plain and link.startswith(("PU", "V2")), f"a control sets {link} to {setting}")

    def pipes(self) -> Iterator[float]:
        old, new = self._both("PIPES")
        beside = [name for name in new if name not in old]
        self._require(len({tuple(new[name][:3]) for name in beside}) == len(beside), "a pipe has two parallels")
        for name, (start, end, length, diameter, roughness, _, status) in new.items():
            is_open = self._status.get(name, status.upper()) != "CLOSED"
            self._require(is_open or name in ("1", "2"), f"pipe {name} is closed")
            self._require([start, end, length] in (line[:3] for line in old.values()), f"pipe {name} has a new route")
            if is_open and (name.isdecimal() or new[name] != old.get(name)):
                row = self._row("pipes_new" if name.isdecimal() else "pipes_parallel", "diameter_mm", float(diameter))
                self._require(float(roughness) == float(row["roughness"]), f"pipe {name} is too smooth")
                self.carbon_kg += float(length) * float(row["carbon_kg_per_m"])
                yield float(length) * float(row["cost_per_m"])

    def tanks(self) -> Iterator[float]:
        old, new = self._both("TANKS")
        for name, line in new.items():
            self._require(line[:4] == old[name][:4], f"tank {name} has other levels")
            if added := math.pi / 4 * (float(line[4]) ** 2 - float(old[name][4]) ** 2) * float(line[3]):
                yield float(self._row("tanks", "volume_m3", added)["cost"])

    def valves(self) -> Iterator[float]:
        old, new = self._both("VALVES")
        self._require(old.keys() == new.keys() and old["V2"] == new["V2"], "a valve is not on offer")
        for name, line in new.items():
            setting = self._status.get(name, line[4])
            if line[3] == "PRV" and (name, setting) != ("N15", "OPEN"):
                self._require(0 < float(setting) <= _HIGHEST_SETTING, f"valve {name} is set to {setting}")
                if name == "N15":
                    yield float(self._row("valves", "diameter_mm", float(self._both("PIPES")[1]["2"][3]))["cost"])

    def _curve(self, name: str) -> list[tuple[float, float]]:
        return [(float(x), float(y)) for curve, x, y in self._new["CURVES"] if curve == name]

    def _model(self, pump: str) -> dict[str, str]:
        rows, points = self.table("pumps"), self._curve(self._both("PUMPS")[1][pump][3])
        curves = {
            row["model"]: [(float(r["flow_l_s"]), float(r["head_m"])) for r in rows if r["model"] == row["model"]]
            for row in rows
        }
        return next(row for row in rows if curves[row["model"]] == points)

    def station(self, pump: str) -> tuple[str, ...]:
        old, new = self._both("PUMPS")
        return next(names for names in _STATIONS if any(old[name][:2] == new[pump][:2] for name in names))

    def pumps(self) -> Iterator[float]:
        old, new = self._both("PUMPS")
        efficiency = {line[1]: line[3] for line in self._new["ENERGY"] if line[0] == "Pump" and line[2] == "Efficiency"}
        for name, line in new.items():
            self._require(self.station(name) and len(line) == 4, f"pump {name} has a speed")
            is_bought, shares = line != old.get(name), {y for _, y in self._curve(efficiency.get(name, ""))}
            self._require(shares == ({75.0} if is_bought else set()), f"pump {name} has another efficiency")
            yield float(self._model(name)["cost"]) * is_bought

    def generators(self, backed: list[list[str]]) -> Iterator[float]:
        for pumps in backed:
            self._require(len({*map(self.station, pumps)}) == 1, f"{pumps} are not of one station")
            power = sum(float(self._model(pump)["rated_kw"]) for pump in pumps)
            yield min(float(row["cost"]) for row in self.table("generators") if float(row["power_kw"]) >= power)


def _price_at(tariff: list[dict[str, str]], seconds: int) -> float:
    day, hour = divmod(seconds // HOUR % _WEEK, 24)
    return [float(row["price"]) for row in tariff if day in _WEEKDAYS[row["days"]] and int(row["time"][:2]) <= hour][-1]


def _faults(steps: Steps, when: str) -> list[str]:
    faults = [f"{name} has {low:.3f} m {when}" for name, low in steps.low_pressures(_FLOOR).items()]
    empty = {name: level < _EMPTY for name, level in steps.level.items()}
    faults += [f"{name} stays empty {when}" for name, is_empty in empty.items() if (is_empty[1:] & is_empty[:-1]).any()]
    return faults + [f"the network does not balance {when}"] * (not steps.is_balanced)


def _faults_in_a_cut(written: Path, backed: set[str], start: int) -> list[str]:
    return _faults(power_cut(written, start, _CUT_HOURS, backed), f"in a cut from hour {start}")


def _age(written: Path) -> float:
    ages = water(written, _WEEK // 24, of_age=True)
    hourly = ages.time % HOUR == 0
    age, demand = (np.array([of[name][hourly] for name in ages.demands]) for of in (ages.values, ages.demands))
    return float((age * (age >= _OLD_WATER) * demand).sum() / demand.sum())


def audit(folder: Path, written: Path, generators: list[list[str]]) -> Audit:
    files, week = _Files(folder, written), whole_run(written)
    files.check_the_rest()
    parts = {name: sum(getattr(files, name)()) for name in ("pipes", "tanks", "pumps", "valves")}
    parts["generators"] = sum(files.generators(generators))
    parts["energy"] = week.yearly_energy_cost(partial(_price_at, files.table("tariff")), _WEEKS_A_YEAR)
    faults = [*files.faults, *_faults(week, "in the week"), *["the run halts"] * int(week.time[-1] < _WEEK * HOUR)]
    faults += [f"{name} ends lower than it starts" for name, level in week.level.items() if level[-1] < level[0] - 1e-4]
    with ProcessPoolExecutor() as pool:
        backed = {pump for pumps in generators for pump in pumps}
        faults += [one for found in pool.map(partial(_faults_in_a_cut, written, backed), range(_WEEK)) for one in found]
    carbon = files.carbon_kg + week.yearly_energy_cost(lambda _: _CARBON_PER_KWH, _WEEKS_A_YEAR)
    return Audit(parts, carbon, _age(written), faults)


if __name__ == "__main__":
    found = audit(Path(sys.argv[1]), Path(sys.argv[2]), [pumps.split(",") for pumps in sys.argv[3:]])
    print(f"{found.cost:,.0f} a year: {found}")
    sys.exit(bool(found.faults))
