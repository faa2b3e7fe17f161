"""A dated table's prices or carbon intensities, for each kWh. A market's header has its unit among other words."""

import re

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.notes import note
from epaopt.base.text import listed
from epaopt.economics.tariff import CARBON, PRICE
from epaopt.tables import cells
from epaopt.tables.dated import DatedTable
from epaopt.tables.quantities import Column, Reader, Unit, unit_of, words_of

_OF_PRICE = re.compile(r"[kmg]wh|(?:(?<=/)|(?<=per))wh")
_OF_CARBON = re.compile(r"(kg|g|t|lb)s?(?:co.?(?:eq?)?)?(?:/|per)?([km]wh)")
_MONEY_PER_SOMETHING = re.compile(rf"(?:[€$£¢]|{cells.CURRENCIES})(?:/|per)(?!unit)([a-z]\w*)")
_BY_THE_MWH = re.compile(r"(?i)lmp|eur|€|\$|usd|£|gbp|[snd]ek|nok|dkk")
_MOST_PER_KWH = 5.0  # in such money; a market's price that is usually more is for a MWh
_DIGIT = re.compile(r"\d")


def unit_columns(table: DatedTable) -> list[int]:
    return [at for at, title in enumerate(table.titles) if title.lower() == "unit"]


def read_values(table: DatedTable, at: int, is_carbon: bool) -> np.ndarray:
    """NaN for a cell that has no digits, such as n/e."""
    column, its_cells = CARBON if is_carbon else PRICE, table.columns[at]
    reader = Reader(column, _stated_unit(table, at, column))
    different = [*filter(_claims_a_value, dict.fromkeys(its_cells))]
    mark, values = cells.decimal_mark(reader.numerals(different), table.grid.separator), {}
    is_unsaid = not reader.unit.name and not any(map(reader.has_own_unit, different))
    if is_unsaid and is_carbon:
        raise bad_input(f"column '{table.titles[at]}' has no unit", "Name it carbon_g_per_kwh, or the like", table.name)
    for cell in different:
        try:
            values[cell], unit = reader.quantity(cell, mark, table.grid.separator)
            if not (unit or is_unsaid):
                raise ValueError("Give it a unit, as other cells have, or put one in the header")
        except ValueError as remedy:
            raise table.bad_cell(at, its_cells.index(cell), remedy) from None
    read = np.fromiter((values.get(cell, np.nan) for cell in its_cells), float, len(its_cells))
    if len(blank := np.flatnonzero(np.isnan(read))):
        first = f"{table.cell_name(at, blank[0])} on line {table.lines[blank[0]]}"
        note(f"{table.name}: {first} has no value{f', nor have {len(blank) - 1:,} more' * (len(blank) > 1)}.")
    return read * _guessed_factor(table, at, read) if is_unsaid else read


def _claims_a_value(cell: object) -> bool:
    return isinstance(cell, cells.Uncomputed) or bool(_DIGIT.search(cells.as_text(cell)))


def _stated_unit(table: DatedTable, at: int, column: Column) -> Unit:
    """In the header, or in a column of units."""
    title = table.titles[at]
    texts = [
        title,
        *(cells.as_text(cell) for other in unit_columns(table) for cell in dict.fromkeys(table.columns[other])),
    ]
    text = " ".join(re.sub(r"[\s_]", "", one.lower()) for one in texts)
    if column is CARBON:
        names = {"/".join(match) for match in _OF_CARBON.findall(text)}
    else:
        names = set(_OF_PRICE.findall(text) or _MONEY_PER_SOMETHING.findall(text))
    if len(names) > 1:
        raise bad_input(f"column '{title}' is given in several units: {listed(sorted(names))}", "Keep one", table.name)
    if unknown := names - column.units.keys():
        remedy = f"Give it in one of these: {', '.join(filter(None, column.units))}"
        raise bad_input(f"column '{title}' has the unknown unit '{unknown.pop()}'", remedy, table.name)
    return Unit(names.pop() if names else "", unit_of(column, words_of(title)).money)


def _guessed_factor(table: DatedTable, at: int, prices: np.ndarray) -> float:
    title = table.titles[at]
    if np.nanmedian(np.abs(prices)) <= _MOST_PER_KWH:
        return 1.0
    unit = "MWh" if _BY_THE_MWH.search(title) else "kWh"
    note(f"{table.name}: column '{title}' has no unit, and is read as per {unit}.")
    return PRICE.units[unit.lower()]
