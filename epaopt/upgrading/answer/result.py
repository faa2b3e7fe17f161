"""What `upgrade` returns."""

from dataclasses import dataclass
from typing import Any

from epaopt.results.water import WaterResult


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UpgradeResult(WaterResult):
    """`cost`, its `parts`, `energy_kwh` and `carbon_kg` are those of a year. `capital` is the price of the works.

    `generators` has, for each, the IDs of the pumps that it backs. The limits hold in a run of so many `days`.
    """

    cost: float
    parts: dict[str, float]
    capital: float
    energy_kwh: float
    carbon_kg: float | None
    generators: list[list[str]]
    days: float
    _cases: tuple[str, ...]
    _first_lines: tuple[str, ...]

    def _figures(self) -> dict[str, Any]:
        names = ("cost", "parts", "capital", "energy_kwh", "carbon_kg", "water_age_h", "generators", "days", "engine")
        listed = {
            name: self.tables[name].reset_index().to_dict("records")
            for name in ("works", "front")
            if name in self.tables
        }
        return {name: getattr(self, name) for name in names} | listed
