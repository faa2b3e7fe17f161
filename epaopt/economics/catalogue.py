"""A catalogue of pipe sizes."""

from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import FACTORS, ModelUnits
from epaopt.tables import Column, TableSource, read_table


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Entries by rising inner diameter, in m. Diameter 0 is no pipe; roughness and wall 0 are not given."""

    diameter: np.ndarray
    cost_per_m: np.ndarray
    roughness: np.ndarray
    pressure_class: np.ndarray
    wall: np.ndarray
    material: list[str]
    warnings: tuple[str, ...]


def read_catalogue(source: TableSource, units: ModelUnits) -> Catalogue:
    lengths = {**FACTORS["length"], "": units.factor("diameter")}
    per_length = {unit: 1 / factor for unit, factor in FACTORS["length"].items()} | {"": 1 / units.factor("length")}
    columns = [
        Column("diameter", required=True, units=lengths, aliases=("inner_diameter", "internal_diameter", "size")),
        Column("cost", required=True, units=per_length, aliases=("price", "unit_cost", "unit_price")),
        Column("roughness"),
        Column("material", "text"),
        Column("pressure_class", units=units.pressure_factors),
        Column("wall", units=lengths, aliases=("wall_thickness",)),
    ]
    faults = Faults()
    table = read_table(source, "catalogue", columns, faults)
    seen: dict[tuple[object, ...], int] = {}
    for row in table.rows:
        values, absent = row.values, row.values["diameter"] == 0
        for name, value in values.items():
            may_be_zero = absent or name in ("diameter", "cost")
            if name != "material" and (value < 0 or (value == 0 and not may_be_zero)):
                remedy = f"Give a {name.replace('_', ' ')} {'of zero or more' if may_be_zero else 'above zero'}"
                faults.add(table.fault(row, f"{name} is '{row.texts[name]}'", remedy))
        key = (round(values["diameter"], 9), values.get("material", "").lower(), values.get("pressure_class"))
        if seen.setdefault(key[:1] if absent else key, row.line) != row.line:
            message = f"diameter {row.texts['diameter']} is a duplicate of line {seen[key[:1] if absent else key]}"
            faults.add(table.fault(row, message, "Remove one, or give them different materials or pressure classes"))
    faults.raise_any()
    rows = sorted((row.values for row in table.rows), key=lambda values: (values["diameter"], values["cost"]))
    if rows[-1]["diameter"] == 0:
        raise bad_input("holds no pipe", "Add a row with a diameter above zero", table.name, table.rows[0].line)

    def column(name: str, default: float = 0.0) -> np.ndarray:
        return np.array([row.get(name, default) if row["diameter"] or name == "cost" else default for row in rows])

    return Catalogue(
        diameter=column("diameter"),
        cost_per_m=column("cost"),
        roughness=column("roughness"),
        pressure_class=column("pressure_class", np.inf),
        wall=column("wall"),
        material=[row.get("material", "") for row in rows],
        warnings=table.warnings,
    )
