"""A dated table's prices, carbon intensities or powers. A market's header has its unit among other words."""

import re
from typing import NamedTuple

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.notes import note
from epaopt.base.text import listed
from epaopt.economics.tariff import CARBON, LOAD, PRICE
from epaopt.tables import cells
from epaopt.tables.dated import DatedTable
from epaopt.tables.quantities import Column, Reader, Unit, unit_of, words_of

_OF_PRICE = re.compile(r"[kmg]wh|(?:(?<=/)|(?<=per))wh")
_OF_CARBON = re.compile(r"(kg|g|t|lb)s?(?:co.?(?:eq?)?)?(?:/|per)?([km]wh)")
_OF_LOAD = re.compile(r"[km]wh?|(?<=[(\[])wh?(?=[)\]])")
_MONEY_PER_SOMETHING = re.compile(rf"(?:[€$£¢]|{cells.CURRENCIES})(?:/|per)(?!unit)([a-z]\w*)")
_MARKETS_MONEY = re.compile(r"(?i)eur|€|\$|usd|£|gbp|[snd]ek|nok|dkk")
_MOST_PER_KWH = 5.0  # in such money. A price with no unit that is usually more is refused.
_DIGIT = re.compile(r"\d")


class Values(NamedTuple):
    """NaN for a cell that has no digits, such as n/e. `unit` is that in which they were given, if any."""

    values: np.ndarray
    unit: str


def unit_columns(table: DatedTable) -> list[int]:
    return [at for at, title in enumerate(table.titles) if title.lower() == "unit"]


def price_unit(given: str | None) -> str:
    """From --price-unit."""
    if given is None:
        return ""
    if not (match := re.fullmatch(r"(?i)(?:.*(?:/|per))?\s*([kmg]?wh)\s*", given)):
        raise bad_input(f"--price-unit is '{given}'", "Give /kWh or /MWh")
    return match[1].lower()


def read_values(table: DatedTable, at: int, column: Column, unless_stated: str) -> Values:
    """`unless_stated` is the unit of a column that has none of its own."""
    its_cells, title = table.columns[at], table.titles[at]
    reader = Reader(column, _stated_unit(table, at, column))
    plain = cells.plain_numbers(its_cells, table.grid.separator)
    different = [] if plain else [*filter(_claims_a_value, dict.fromkeys(its_cells))]
    mark, values = cells.decimal_mark(reader.numerals(different), table.grid.separator), {}
    is_unsaid = not reader.unit.name and not any(map(reader.has_own_unit, different))
    if is_unsaid and column != PRICE and unless_stated not in column.units.keys() - {""}:
        remedy = f"Name it {'carbon_g_per_kwh' if column == CARBON else 'kw'}, or the like"
        raise bad_input(f"column '{title}' has no unit", remedy, table.name)
    if is_unsaid and unless_stated in column.units:
        reader = Reader(column, reader.unit._replace(name=unless_stated))
    unit = reader.unit.name
    for cell in different:
        try:
            values[cell], unit = reader.quantity(cell, mark, table.grid.separator)
            if not (unit or is_unsaid):
                raise ValueError("Give it a unit, as other cells have, or put one in the header")
        except ValueError as remedy:
            raise table.bad_cell(at, its_cells.index(cell), remedy) from None
    read = np.array(plain) * column.units[unit] if plain else np.array([values.get(one, np.nan) for one in its_cells])
    if len(blank := np.flatnonzero(np.isnan(read))):
        first = f"{table.cell_name(at, blank[0])} on line {table.lines[blank[0]]}"
        note(f"{table.name}: {first} has no value{f', nor have {len(blank) - 1:,} more' * (len(blank) > 1)}.")
    if not unit and _MARKETS_MONEY.search(title) and np.nanmedian(np.abs(read)) > _MOST_PER_KWH:
        message = f"column '{title}' does not say whether its prices are for a kWh or a MWh"
        raise bad_input(message, "Give --price-unit /MWh or --price-unit /kWh", table.name)
    return Values(read, unit)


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
    if column == CARBON:
        names = {"/".join(match) for match in _OF_CARBON.findall(text)}
    elif column == LOAD:
        names = set(_OF_LOAD.findall(text))
    else:
        names = set(_OF_PRICE.findall(text) or _MONEY_PER_SOMETHING.findall(text))
    if len(names) > 1:
        raise bad_input(f"column '{title}' is given in several units: {listed(sorted(names))}", "Keep one", table.name)
    if unknown := names - column.units.keys():
        remedy = f"Give it in one of these: {', '.join(filter(None, column.units))}"
        raise bad_input(f"column '{title}' has the unknown unit '{unknown.pop()}'", remedy, table.name)
    return Unit(names.pop() if names else "", unit_of(column, words_of(title)).money)
