"""Tables of sizes and their prices: added volumes, valves and generators."""

from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults
from epaopt.base.text import Names
from epaopt.base.units import FACTORS, ModelUnits
from epaopt.study.values import Ids
from epaopt.tables import POWER, Column, TableSource, read_table

_ROUNDING = 1e-6  # of a size


@dataclass(frozen=True, eq=False)
class PriceList:
    """By rising size, in SI or kW. The first entry is nothing, for nothing."""

    size: np.ndarray
    price: np.ndarray

    def __len__(self) -> int:
        return len(self.size)

    def cheapest_for(self, size: float) -> tuple[int, int]:
        """An entry, and how many of it, that together have this size. Several only serve where none is large enough."""
        counts = np.ceil(size / self.size[1:] - _ROUNDING).clip(1)
        prices = np.where((counts > 1) & (counts[-1] == 1), np.inf, counts * self.price[1:])
        return int(prices.argmin()) + 1, int(counts[prices.argmin()])


NOTHING = PriceList(np.zeros(1), np.zeros(1))


def offered(names: Names, ids: Ids, option: str) -> list[int]:
    """A utility's price lists serve all its models, so `all` may be none."""
    return names.select(ids, option) if len(names) or ids != "all" else []


def read_tank_prices(source: TableSource | None, units: ModelUnits) -> PriceList:
    volumes = FACTORS["volume"] | {"": units.factor("length") ** 3}
    return _read(source, "tank catalogue", Column("volume", required=True, units=volumes, aliases=("added_volume",)))


def read_valve_prices(source: TableSource | None, units: ModelUnits) -> PriceList:
    lengths = FACTORS["length"] | {"": units.factor("diameter")}
    return _read(source, "valve catalogue", Column("diameter", required=True, units=lengths, aliases=("size",)))


def read_generator_prices(source: TableSource | None) -> PriceList:
    power = Column("power", required=True, units={**POWER, "": 1}, aliases=("rating", "rated_power"))
    return _read(source, "generator catalogue", power)


def _read(source: TableSource | None, what: str, size: Column) -> PriceList:
    if source is None:
        return NOTHING
    faults, seen = Faults(), dict[float, int]()
    table = read_table(source, what, [size, Column("cost", "money", required=True, aliases=("price",))], faults)
    for row in table.rows:
        if row.values[size.name] <= 0 or row.values["cost"] < 0:
            remedy = f"Give a {size.name} above zero, and a cost of zero or more"
            faults.add(table.fault(row, f"has '{row.texts[size.name]}' for '{row.texts['cost']}'", remedy))
        elif (line := seen.setdefault(row.values[size.name], row.line)) != row.line:
            faults.add(table.fault(row, f"{size.name} {row.texts[size.name]} is also on line {line}", "Keep one row"))
    faults.raise_any()
    return PriceList(
        *np.array([(0.0, 0.0), *sorted((row.values[size.name], row.values["cost"]) for row in table.rows)]).T
    )
