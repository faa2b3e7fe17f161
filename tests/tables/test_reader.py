import datetime

import openpyxl
import pandas as pd
import pytest
from samples import TARIFF

import epaopt
from epaopt.tables import Column, read_table

SAME_TARIFF = [
    TARIFF.encode("utf-16"),
    TARIFF.replace("\n", "\r").encode("utf-8-sig"),
    "Tarif d'été\n\n TIME ; Price [€/kWh]\n6:00;0,15 €\n;\n16:00;0,31 €\n21:00;0,15 €\n23:00;0,07 €\n".encode("cp1252"),
    "time\tprice ($/MWh)\n6 AM\t$150\n4 PM\t$310\n9 pm\t$150\n11:00 PM\t$70\n",
    "time,price_per_mwh\n0,70\n6,150\n16,310\n21,150\n23,70\n24:00,70\n",
    'From,To,Price\n23:00,06:00,"0,07"\n16:00,21:00,"0,31"\n06:00,16:00,"0,15"\n21:00,23:00,"0,15"\n',
    "time price\n6 .15\n16 .31\n21 .15\n23 .07\n",
    "sep=;\ntime;price;note\n۶:۰۰;۰.۱۵;day\n16:00:00;3.1e-1;\n21:00;0.15;\n23:00;0.07;\n",
    pd.DataFrame({"time": ["6:00", "16:00", "21:00", "23:00"], "price": [0.15, 0.31, 0.15, 0.07]}),
]


@pytest.mark.parametrize("table", SAME_TARIFF, ids=range(len(SAME_TARIFF)))
def test_any_spelling_of_a_tariff_costs_the_same(town_file, tariff, write, table):
    source = table if isinstance(table, pd.DataFrame) else write(table, "tariff.csv")
    assert epaopt.check(town_file, tariff=source).cost == pytest.approx(epaopt.check(town_file, tariff=tariff).cost)


def test_workbook_with_time_cells_on_a_later_sheet(town_file, tariff):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("rates")
    for row in (["Winter"], [], [None, "Time", "Price"]):
        sheet.append(row)
    for hour, price in ((6, 0.15), (16, 0.31), (21, "0.15"), (23, 0.07)):
        sheet.append([None, datetime.time(hour), price])
    book.save("tariff.xlsx")
    assert epaopt.check(town_file, tariff="tariff.xlsx").cost == epaopt.check(town_file, tariff=tariff).cost


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("a;1.234,5\nb;2.000", [1234.5, 2000]),
        ("a;1,234.5\nb;2,000", [1234.5, 2000]),
        ("a;1 234\nb;1'000'000", [1234, 1e6]),
    ],
)
def test_thousands_separators(write, rows, expected):
    table = read_table(write(f"name;size\n{rows}", "t.csv"), "list", [Column("name", "text"), Column("size")])
    assert [row.values["size"] for row in table.rows] == expected


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("time;price\n6:00;1,234\n", "line 2: price is '1,234'. It could be thousands or decimals"),
        ("time,price\n6.30,1\n", "decimal hours or hours and minutes"),
        ("time,price\n6:00,0,15\n", "line 2: has more cells"),
        ("time,price\n6:00,nan\n", "price is 'nan'"),
        ("time,price\n6:00,\n", "price is empty"),
        ("time,prize\n6:00,1\n", "no price column"),
        ("time,price\n", "no rows"),
        ("", "no header"),
        (b"PK\x03\x04broken", "not a readable workbook"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(town_file, write, content, said):
    with pytest.raises(epaopt.InputError, match=said):
        epaopt.check(town_file, tariff=write(content, "tariff.csv"))


def test_limits_in_other_units(town_file, write):
    table = write("Node,Min. pressure (psi)\nTown,60\n", "limits.csv")
    assert epaopt.check(town_file, limits=table).tables["pressures"].floor_m["Town"] == pytest.approx(42.2, abs=0.02)
    table = write("node,min_head_ft\nTown,200\n", "limits.csv")
    assert epaopt.check(town_file, limits=table).tables["pressures"].floor_m["Town"] == pytest.approx(60.96 - 20)
