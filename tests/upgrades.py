"""A small town with offers for it, whose every design can be written by hand and run in stock EPANET."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from samples import TARIFF, price_at
from stock_cuts import power_cut, whole_run

FLOOR, CUT_HOURS, PIPE_PRICES = 22.0, 3, {150: 4.0, 250: 7.0}
MODEL = """[JUNCTIONS]
 Outlet  10  0
 Town    24  {town}  Day
 Hill    {hill}  6  Day
[RESERVOIRS]
 River  12
[TANKS]
 Tower  55  2.5  0  6  {tank}  0
[PIPES]
 Main    Outlet  Town   1500  200  110  0  Open
 Riser   Town    Tower  600   200  110  0  Open
 Branch  Town    Hill   900   100  100  0  Open
{parallels}
[PUMPS]
 Lead  River  Outlet  HEAD {curve}
 Lag   River  Outlet  HEAD Old
[PATTERNS]
 Day  0.5 0.6 1.4 1.3 1.1 1.4 1.1 0.6
[CURVES]
 Old  20  54
 New  0   75
 New  35  58
 New  60  25
 Good 35  80
[CONTROLS]
 LINK Lead OPEN IF NODE Tower BELOW 4.5
 LINK Lead CLOSED IF NODE Tower ABOVE 5.8
 LINK Lag OPEN IF NODE Tower BELOW 3.5
 LINK Lag CLOSED IF NODE Tower ABOVE 5
[ENERGY]
 Global Efficiency 62
{efficiency}
[TIMES]
 Duration 24:00
 Hydraulic Timestep 1:00
 Pattern Timestep 3:00
[OPTIONS]
 Units LPS
[END]
"""
_PUMPS = "model,flow_l_s,head_m,efficiency,rated_kw,cost\nNew,0,75,80,{},{}\n,35,58,80\n,60,25,80\n"
_ROUTES = {"Main": ("Outlet Town", 1500), "Branch": ("Town Hill", 900)}
_TANK_DIAMETER, _TANK_DEPTH, _OLD_KW, _NEW_KW = 9.0, 6.0, 18, 30


@dataclass
class Town:
    demand: float
    hill: float
    tanks: dict
    generators: dict
    pump_price: float

    @classmethod
    def random(cls, seed):
        draw = np.random.default_rng(seed).uniform
        tank, generator = round(draw(2000, 9000)), round(draw(1500, 6000))
        prices = {200: tank, 600: 1.6 * tank}, {20: generator, 50: 1.4 * generator}
        return cls(round(draw(22, 40), 1), round(draw(22, 30), 1), *prices, round(draw(3000, 9000)))

    def text(self, sizes=(0, 0), added=0, is_new=False):
        parallels = (
            f" {name}2 {ends} {length} {size} 130 0 Open"
            for (name, (ends, length)), size in zip(_ROUTES.items(), sizes, strict=True)
            if size
        )
        return MODEL.format(
            town=self.demand,
            hill=self.hill,
            tank=math.sqrt(_TANK_DIAMETER**2 + 4 * added / math.pi / _TANK_DEPTH),
            parallels="\n".join(parallels),
            curve="New" if is_new else "Old",
            efficiency=" Pump Lead Efficiency Good" * is_new,
        )

    def options(self):
        """It writes the files that they name."""
        tables = {
            "tariff": TARIFF,
            "catalogue": "diameter_mm,cost_per_m,roughness\n"
            + "".join(f"{d},{p},130\n" for d, p in PIPE_PRICES.items()),
            "tank_catalogue": "volume_m3,cost\n" + "".join(f"{v},{p}\n" for v, p in self.tanks.items()),
            "generator_catalogue": "power_kw,cost\n" + "".join(f"{kw},{p}\n" for kw, p in self.generators.items()),
            "pump_catalogue": _PUMPS.format(_NEW_KW, self.pump_price),
        }
        files = {key: Path(f"{key}.csv") for key in tables} | {"model": Path("town.inp")}
        for key, text in (tables | {"model": self.text()}).items():
            files[key].write_text(text)
        pipe_sets = [{"pipes": [*_ROUTES], "actions": ["keep", "parallel"], "catalogue": files.pop("catalogue")}]
        limits = {"min_pressure": FLOOR, "power_cut": f"{CUT_HOURS}h", "long_run": False, "engine": "2.2"}
        return (
            files
            | limits
            | {"pipe_sets": pipe_sets, "pumps": "Lead", "new_pumps": 0, "rated_power": {"all": _OLD_KW}, "years": 1}
        )

    def cheapest(self, clearance):
        """By enumeration, with today's controls. In a cut, pressures and levels have this much to spare."""
        designs, sizes = [], itertools.product([0, *PIPE_PRICES], repeat=len(_ROUTES))
        for at, (pair, added, is_new) in enumerate(itertools.product(sizes, [0, *self.tanks], (False, True))):
            (path := Path(f"design{at}.inp")).write_text(self.text(pair, added, is_new))
            if holds(run := whole_run(path)) and run.level["Tower"][-1] >= run.level["Tower"][0]:
                cost = sum(
                    PIPE_PRICES.get(size, 0) * length for size, (_, length) in zip(pair, _ROUTES.values(), strict=True)
                )
                cost += self.tanks.get(added, 0) + self.pump_price * is_new + run.yearly_energy_cost(price_at, 365)
                power = {"Lead": _NEW_KW if is_new else _OLD_KW, "Lag": _OLD_KW}
                for backed in ([], ["Lead"], ["Lag"], ["Lead", "Lag"]):
                    prices = [price for kw, price in self.generators.items() if kw >= sum(map(power.get, backed))]
                    designs.append((cost + min(prices) * bool(backed), path, backed))
        return next((cost for cost, path, backed in sorted(designs) if stands_cuts(path, backed, clearance)), math.inf)


def holds(run, clearance=0.0):
    return not run.low_pressures(FLOOR + clearance) and min(map(min, run.level.values())) > clearance + 1e-3


def stands_cuts(path, backed, clearance=0.0):
    return all(holds(power_cut(path, hour, CUT_HOURS, backed), clearance) for hour in range(24))
