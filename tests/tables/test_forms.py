"""Each kind of table, written in many ordinary forms, gives what the clean one gives, or a refusal with its cause."""

import csv
import datetime
import io
import random
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest
from samples import FAULTS

import epaopt
from epaopt.base.notes import gathered_notes
from epaopt.base.text import Names
from epaopt.economics.catalogue import read_catalogue
from epaopt.economics.pump_catalogue import read_pump_catalogue
from epaopt.economics.rates import open_tariff, wall_clock
from epaopt.economics.selection import Selection
from epaopt.economics.tariff import CARBON, PRICE
from epaopt.economics.tiers import NO_USAGE
from epaopt.engine.model import read_document, read_structure
from epaopt.hammer.model.pump_curves import read_four_quadrant
from epaopt.hammer.protection.price_list import read_products
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.now import _read_levels
from epaopt.scheduling.problem.scenarios import read_scenarios
from epaopt.service.limits import read_limits
from epaopt.stations.dispatch.periods import read_periods
from epaopt.stations.dispatch.pumps import read_station

NETWORK = read_structure(read_document(FAULTS / "schedule" / "village.inp"))
MONDAY = datetime.datetime(2024, 5, 13)
# By unit: how many of it make one of the first
METRES = {"m": 1, "ft": 1 / 0.3048}
MILLIMETRES = {"mm": 1, "in": 1 / 25.4, "m": 1e-3}
FLOWS = {"m3/h": 1, "L/s": 1 / 3.6, "m³/s": 1 / 3600, "gpm": 1000 / 60 / 3.785411784}
PRICES = {"EUR/kWh": 1, "€/MWh": 1000, "$/kWh": 1}
POWERS, SHARES, PLAIN = {"kW": 1, "hp": 1 / 0.7457, "W": 1000}, {"": 1, "%": 100}, {"": 1}


class Given(NamedTuple):
    title: str
    cells: list
    units: dict | None = None


def clock(*hours):
    return [datetime.time(hour) for hour in hours]


def rates(path, is_carbon=False):
    tariff = open_tariff(path, Selection(), CARBON if is_carbon else PRICE)
    prices, _ = tariff.during(NETWORK, wall_clock(NETWORK, MONDAY.date(), None), NO_USAGE, is_dated=True)
    return prices.at(np.arange(24) * 3600)


def limits(path):
    found = read_limits(NETWORK, ScheduleOptions(limits=path), NETWORK.customers, NETWORK.pipes)
    return [found.min_pressure, found.max_pressure]


def duties(path):
    return [(one.hours, one.flow, one.head) for one in read_periods(path, NETWORK.units, Names("", [], [], "ascii"))]


CURVE = [Given("flow", [100, 200, 300], FLOWS), Given("head", [60, 52.5, 40], METRES)]
KINDS = {
    "tariff": (
        [
            Given("days", ["mon-fri"] * 3 + ["sat-sun"]),
            Given("time", clock(6, 16, 23, 0)),
            Given("price", [0.15, 0.31, 0.07, 0.05], PRICES),
        ],
        rates,
    ),
    "carbon": (
        [Given("time", clock(0, 12)), Given("carbon", [310.5, 120], {"g/kWh": 1, "kg/kWh": 1e-3, "t/MWh": 1e-3})],
        lambda path: rates(path, is_carbon=True),
    ),
    "dated prices": (
        [
            Given("timestamp", [MONDAY + datetime.timedelta(hours=hour) for hour in range(24)]),
            Given("price", [0.0525 + hour / 400 for hour in range(24)], PRICES),
        ],
        rates,
    ),
    "limits": (
        [
            Given("node", ["Mill", "School"]),
            Given("min pressure", [20.5, 20.5], METRES),
            Given("max pressure", [None, 90], METRES),
        ],
        limits,
    ),
    "levels": (
        [Given("tank", ["Hill"]), Given("level", [2.9], METRES)],
        lambda path: [*_read_levels(NETWORK, path).values()],
    ),
    "scenarios": (
        [
            Given("scenario", ["hot", "hot", "wet"]),
            Given("time", clock(0, 9, 0)),
            Given("factor", [1.1, 1.25, 0.9], SHARES),
        ],
        lambda path: read_scenarios(NETWORK, ScheduleOptions(scenarios=path)).design,
    ),
    "pipes": (
        [Given("diameter", [100, 150, 1200], MILLIMETRES), Given("cost", [20.5, 35, 1250], {"€/m": 1, "$/ft": 0.3048})],
        lambda path: [(one := read_catalogue(path, NETWORK.units)).diameter, one.cost_per_m],
    ),
    "pumps": (
        [Given("model", ["A"] * 3), *CURVE, Given("efficiency", [0.6, 0.8, 0.75], SHARES)],
        lambda path: [(one.flow, one.head, one.efficiency) for one in read_pump_catalogue(path)],
    ),
    "station": (
        [
            Given("pump", ["A"] * 3),
            *CURVE,
            Given("power", [28, 36.5, 44], POWERS),
            Given("min speed", [0.8] * 3, SHARES),
        ],
        lambda path: [(*one.at(45, 0.9), one.speeds[0]) for one in read_station(path, None, "auto").pumps],
    ),
    "duty": ([Given("duration", [6, 6, 12.5], {"h": 1, "min": 60}), *CURVE], duties),
    "devices": (
        [
            Given("device", ["air vessel"] * 2),
            Given("volume", [0.5, 2], {"m3": 1, "L": 1000}),
            Given("cost", [9000, 13500.5], {"": 1, "€": 1}),
        ],
        lambda path: [(one.size, one.cost) for one in read_products(path, NETWORK.units)["air vessel"]],
    ),
    "four quadrants": (
        [
            Given("x", [0, 180, 360], {"deg": 1, "rad": np.pi / 180}),
            Given("wh", [0.5, 1.25, 0.5], PLAIN),
            Given("wb", [-0.6, 0.45, -0.6], PLAIN),
        ],
        read_four_quadrant,
    ),
}


class WithUnit(NamedTuple):
    value: float
    unit: str


def laid_out(columns, chance):
    """The header, any row of units, and the rows. Each column has its unit in one place or more."""
    header, under, body = [], [], []
    for title, cells, units in columns:
        unit, factor = chance.choice([*units.items()]) if units else ("", 1)
        places = chance.sample(["header", "row", "cell"], chance.choice([1, 1, 2, 3])) if unit else []
        form = chance.choice(["{} ({})", "{} [{}]", "{} {}", "{}, {}"]) if "header" in places else "{}"
        header.append(form.format(chance.choice([title, title.title(), title.upper()]), unit))
        under.append(chance.choice(["{}", "({})", "[{}]"]).format(unit) if "row" in places else None)
        scaled = [cell if cell is None or not units else float(f"{cell * factor:.10g}") for cell in cells]
        body.append([WithUnit(cell, unit) if "cell" in places and cell is not None else cell for cell in scaled])
    return [header, *([under] * any(under)), *map(list, zip(*body, strict=True))]


def as_text(rows, chance):
    separator, mark = chance.choice([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (",", ",")])

    def spelt(cell):
        if isinstance(cell, WithUnit):
            return spelt(cell.value) + chance.choice(["", " "]) + cell.unit
        return f"{cell:.10g}".replace(".", mark) if isinstance(cell, float) else cell

    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=chance.choice(["\n", "\r\n"])).writerows(
        map(spelt, row) for row in rows
    )
    return text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def as_workbook(rows, chance):
    """Equal cells above each other are merged. A hidden sheet has other numbers."""
    book, left = openpyxl.Workbook(), chance.choice([1, 3])
    book.active.append(["Prepared by the works"])
    for title, factor in (("old", 2), ("new", 1)):
        sheet = book.create_sheet(title)
        for line, row in enumerate(rows, 1):
            for column, value in enumerate(row, left):
                cell = sheet.cell(line, column)
                if isinstance(value, WithUnit) and value.unit == "%":
                    cell.value, cell.number_format = value.value / 100, "0%"
                elif isinstance(value, WithUnit):
                    cell.value = f"{value.value:.10g} {value.unit}"
                else:
                    cell.value = value * factor if isinstance(value, float) else value
    book["old"].sheet_state = "hidden"
    for column, cells in enumerate(zip(*rows[-3:-1], strict=False), left):
        if len(rows) > 2 and cells[0] == cells[1] and cells[0] and chance.random() < 0.7:
            sheet.merge_cells(None, len(rows) - 2, column, len(rows) - 1, column)
    book.save(content := io.BytesIO())
    return content.getvalue()


def clean(columns):
    titles = [f"{title}_{next(iter(units))}" if units else title for title, _, units in columns]
    rows = zip(*(column.cells for column in columns), strict=True)
    return "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in (titles, *rows))


@pytest.mark.parametrize("kind", KINDS)
def test_every_form_gives_the_clean_result(write, kind):
    columns, read = KINDS[kind]
    expected, refused = np.array(read(write(clean(columns), "clean.csv"))), 0
    for seed in range(40):
        chance = random.Random(f"{kind} {seed}")
        spare = [Given("remarks", ["as agreed"] * len(columns[0].cells))] * chance.randrange(2)
        rows = laid_out([*columns[:1], *chance.sample(columns[1:] + spare, len(columns[1:] + spare))], chance)
        rows = [["Eastern works, 2026"], []] * chance.randrange(2) + rows
        path = write(as_workbook(rows, chance), "t.xlsx") if seed % 3 == 0 else write(as_text(rows, chance), "t.csv")
        try:
            with gathered_notes() as notes:
                assert np.array(read(path)) == pytest.approx(expected, rel=1e-6, abs=1e-8), (seed, rows)
        except epaopt.InputError as error:
            assert all(fault.line and "thousands or decimals" in fault.remedy for fault in error.faults), (seed, rows)
            refused += 1
        else:
            assert any("remarks" in note.lower() for note in notes) == bool(spare), (seed, rows)
    assert refused <= 4
