"""A catalogue of pipe sizes, as suppliers print it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import FACTORS, FOOT, ModelUnits
from epaopt.tables import Column, Row, Table, TableSource, read_table

_IMPLAUSIBLE_LEAST_BORE = 1.5  # m
_SIZES = ("diameter", "outer_diameter", "size", "dn")
# mm: sizes that only plastic pipes have, which are named by their outside (ISO 161-1)
_PLASTIC_SIZES = {63, 75, 90, 110, 140, 160, 180, 225, 280, 315, 355, 560, 630, 710}
# A plastic pipe stands twice its design stress over SDR - 1. In bar, from ISO 4427, AWWA C906 and ISO 1452.
_DESIGN_STRESS = {"pe100": 80, "pe80": 63, "pe63": 50, "pe40": 32, "pe4710": 69, "pe3608": 55, "pvcu": 100, "upvc": 100}
_SUPPLY_AND_LAYING = [
    f"supply_{link}{work}" for link in ("", "and_") for work in ("lay", "laying", "install", "installation")
]
_LAYING = [
    f"{work}{sum}"
    for work in ("laying", "installation", "install", "labour", "labor")
    for sum in ("", "_cost", "_price")
]


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Entries by rising bore, in m. Diameter 0 is no pipe; roughness and wall 0 are not given. Carbon is in kg."""

    diameter: np.ndarray
    cost_per_m: np.ndarray
    roughness: np.ndarray
    pressure_class: np.ndarray
    wall: np.ndarray
    carbon_per_m: np.ndarray
    material: list[str]
    warnings: tuple[str, ...]
    name: str


_ONE_ROW = np.zeros(1)
NO_PIPES = Catalogue(_ONE_ROW, _ONE_ROW, _ONE_ROW, _ONE_ROW + np.inf, _ONE_ROW, _ONE_ROW, [""], (), "no catalogue")


def joined(catalogues: Sequence[Catalogue]) -> Catalogue:
    """The entries of each, one after another."""
    names = ("diameter", "cost_per_m", "roughness", "pressure_class", "wall", "carbon_per_m")
    arrays = {name: np.concatenate([getattr(one, name) for one in catalogues]) for name in names}
    return Catalogue(
        **arrays,
        material=[material for one in catalogues for material in one.material],
        warnings=tuple(dict.fromkeys(warning for one in catalogues for warning in one.warnings)),
        name=catalogues[0].name,
    )


def _columns(units: ModelUnits) -> list[Column]:
    lengths = {**FACTORS["length"], "": units.factor("diameter")}
    per_length = {unit: 1 / factor for unit, factor in FACTORS["length"].items()} | {"": 1 / units.factor("length")}
    per_length |= dict.fromkeys(("lf", "linft", "linearfoot"), 1 / FOOT) | dict.fromkeys(("lm", "rm", "rmt"), 1.0)
    # The model has a Darcy-Weisbach roughness in thousandths of its unit of length.
    heights = FACTORS["length"] | dict.fromkeys(("mft", "millifeet"), FOOT / 1000)
    roughness = {unit: 1000 * size / units.factor("length") for unit, size in heights.items()}
    roughness |= dict.fromkeys(("", "hw", "hazenwilliams", "factor", "coefficient", "n"), 1.0)
    bore = ("inner_diameter", "internal_diameter", "inside_diameter", "bore")
    prices = ("price", "unit_cost", "unit_price", "rate", "supply", "supply_cost", "supply_price")
    return [
        Column("diameter", units=lengths, aliases=bore),
        Column("outer_diameter", units=lengths, aliases=("od", "outside_diameter", "external_diameter")),
        Column("size", units=lengths, aliases=("nominal_size", "nominal_diameter", "pipe_size")),
        Column("dn", units=lengths | {"": 1e-3}),
        Column("cost", required=True, units=per_length, aliases=(*prices, *_SUPPLY_AND_LAYING)),
        Column("laying", units=per_length, aliases=tuple(_LAYING)),
        Column("roughness", units=roughness),
        Column("material", "text"),
        Column("pressure_class", units=units.pressure_factors),
        Column("pn", units=units.pressure_factors | {"": units.pressure_factors["bar"]}),
        Column("wall", units=lengths, aliases=("wall_thickness", "thickness")),
        Column("sdr", aliases=("dr", "dimension_ratio", "standard_dimension_ratio")),
        Column("carbon_kg", units=per_length, aliases=("co2_kg", "co2e_kg")),
    ]


def read_catalogue(source: TableSource, units: ModelUnits) -> Catalogue:
    faults = Faults()
    table = read_table(source, "catalogue", _columns(units), faults)
    if not table.titles.keys() & set(_SIZES):
        raise bad_input("has no diameter column", "Add diameter_mm, which is the bore", table.name, 1)
    seen: dict[tuple[object, ...], int] = {}
    entries, guesses, plastic = [], dict[str, bool](), _has_plastic_sizes(table)
    for row in table.rows:
        with faults.gather():
            _check_signs(table, row)
            bore, wall, guess = _bore(table, row, plastic)
            rating, inferred = _pressure_class(row, bore, wall)
            guesses |= {guess: True, inferred: True}
            cost = row.values["cost"] + row.values.get("laying", 0.0)
            entry = {**row.values, "pressure_class": rating, "diameter": bore, "wall": wall, "cost": cost}
            key = (round(bore, 9), entry.get("material", "").lower(), entry["pressure_class"]) if bore else ()
            if seen.setdefault(key, row.line) != row.line:
                message = f"diameter {row.texts[_size_column(row)]} is a duplicate of line {seen[key]}"
                faults.add(
                    table.fault(row, message, "Remove one, or give them different materials or pressure classes")
                )
            entries.append(entry)
    faults.raise_any()
    if "laying" in table.titles:
        guesses[f"the prices in '{table.titles['cost']}' and '{table.titles['laying']}' are added."] = True
    entries.sort(key=lambda entry: (entry["diameter"], entry["cost"]))
    if entries[-1]["diameter"] == 0:
        raise bad_input("holds no pipe", "Add a row with a diameter above zero", table.name, table.rows[0].line)
    least = min(entry["diameter"] for entry in entries if entry["diameter"])
    if not units.metric and least > _IMPLAUSIBLE_LEAST_BORE:
        doubt = f"the smallest pipe is {units.show(least, 'diameter')}. If the sizes are in mm, say so in the header."
        guesses[doubt] = True

    def column(name: str, default: float = 0.0) -> np.ndarray:
        return np.array([one.get(name, default) if one["diameter"] or name == "cost" else default for one in entries])

    return Catalogue(
        diameter=column("diameter"),
        cost_per_m=column("cost"),
        roughness=column("roughness"),
        pressure_class=column("pressure_class", np.inf),
        wall=column("wall"),
        carbon_per_m=column("carbon_kg"),
        material=[entry.get("material", "") for entry in entries],
        warnings=tuple(f"{table.name}: {guess}" for guess in guesses if guess),
        name=table.name,
    )


def _pressure_class(row: Row, bore: float, wall: float) -> tuple[float, str]:
    """And a note, if it follows from the material and the wall."""
    values, material = row.values, re.sub(r"[\W_]", "", row.values.get("material", "").lower())
    if (given := values.get("pressure_class", values.get("pn"))) is not None or not wall:
        return np.inf if given is None else given, ""
    if stress := next((stress for grade, stress in _DESIGN_STRESS.items() if grade in material), 0):
        ratio = values.get("sdr") or bore / wall + 2
        note = "the pressure classes follow from the material and the SDR. Add a PN column for others."
        return 2 * stress / (ratio - 1) * FACTORS["pressure"]["bar"], note
    return np.inf, "no pressure class is checked. Add a PN column, or a material such as PE100." * ("sdr" in values)


def _size_column(row: Row) -> str:
    return next((name for name in _SIZES if name in row.values), "")


def _check_signs(table: Table, row: Row) -> None:
    if not (size := _size_column(row)):
        raise bad_input("diameter is empty", "Fill it in, or remove the row", table.name, row.line)
    for name, value in row.values.items():
        may_be_zero = row.values[size] == 0 or name in ("cost", "laying", "carbon_kg")
        if name != "material" and (value < 0 or (value == 0 and not may_be_zero)):
            remedy = f"Give a {name.replace('_', ' ')} {'of zero or more' if may_be_zero else 'above zero'}"
            raise bad_input(f"{name} is '{row.texts[name]}'", remedy, table.name, row.line)


def _has_plastic_sizes(table: Table) -> bool:
    sizes = (row.values.get("size", row.values.get("dn", 0.0)) for row in table.rows)
    return sum(round(1000 * size, 3) in _PLASTIC_SIZES for size in sizes) > 1


def _bore(table: Table, row: Row, plastic: bool) -> tuple[float, float, str]:
    """A row's bore and wall, and what had to be guessed. A plain diameter is the bore."""
    values, column, guess = row.values, _size_column(row), ""
    size, wall, ratio = values[column], values.get("wall", 0.0), values.get("sdr", 0.0)
    if size == 0:
        return 0.0, 0.0, ""
    if column == "diameter":
        if ratio and not wall and not re.search(r"(?i)in[nst]|bore", table.titles[column]):
            guess = "the diameter is taken as the bore, though an SDR is given. If not, head it outer_diameter."
        return size, wall or (size / (ratio - 2) if ratio > 2 else 0.0), guess
    if not (wall or ratio) and plastic and "pn" in values:
        ratio = 2 * _DESIGN_STRESS["pe100"] / (values["pn"] / FACTORS["pressure"]["bar"]) + 1
        guess = "the bore is not given. The sizes are taken as outer diameters of PE100, with the wall that PN needs. "
        guess += "Add an SDR, wall or inner diameter column to be sure."
    if not (wall := wall or (size / ratio if ratio else 0.0)):
        if column == "outer_diameter":
            remedy = "Add a wall thickness, an SDR or an inner diameter"
            raise bad_input("an outer diameter alone does not give the bore", remedy, table.name, row.line)
        return size, 0.0, "the nominal size is taken as the bore. A plastic pipe's is less: add its SDR or its wall."
    if size <= 2 * wall:
        raise bad_input("the walls leave no bore", "Check the wall's unit, or the SDR", table.name, row.line)
    return round(size - 2 * wall, 5), wall, guess
