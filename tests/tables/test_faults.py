"""Tables and workbooks that were once misread or refused."""

import datetime
import tracemalloc

import openpyxl
import pandas as pd
import pytest
from samples import FAULTS

import epaopt

VILLAGE, SHEETS, STRESS = FAULTS / "schedule" / "village.inp", FAULTS / "sheets", FAULTS / "stress"
RIGHT_COST = pytest.approx(100.68, abs=0.005)


@pytest.mark.parametrize("name", ["hidden_sheet", "two_sheets", "merged_days", "dimension_short", "used_corner"])
def test_a_workbook_gives_the_tariff_that_it_shows(name):
    result = epaopt.check(VILLAGE, tariff=SHEETS / f"{name}.xlsx", start_date="2024-05-13")
    assert result.cost == RIGHT_COST
    assert any("sheet '2026' is read, and not '2025'" in note for note in result.warnings) == (name == "two_sheets")


@pytest.mark.parametrize(
    ("option", "name", "cell"), [("limits", "formula_limit", "B3"), ("tariff", "formula_xlsxwriter", "B4")]
)
def test_a_formula_that_was_never_computed_is_named(option, name, cell):
    with pytest.raises(epaopt.InputError, match=f"in cell {cell} is a formula that was never computed"):
        epaopt.check(VILLAGE, **{option: SHEETS / f"{name}.xlsx"})


def test_an_hour_that_ends_at_midnight():
    result = epaopt.check(VILLAGE, tariff=SHEETS / "he_hmm.xlsx", start_date="2024-05-12")
    assert result.cost == pytest.approx(50.96, abs=0.005)


def test_serial_dates_and_an_empty_cell():
    sheet = pd.read_excel(SHEETS / "dated_serial.xlsx")
    prices = pd.Series(sheet.iloc[:, 1].to_numpy() / 1000, pd.date_range("2026-03-01", periods=len(sheet), freq="h"))
    serial, holed, expected = (
        epaopt.check(VILLAGE, tariff=tariff, start_date="2026-03-04")
        for tariff in (SHEETS / "dated_serial.xlsx", SHEETS / "dated_empty_cell.xlsx", prices)
    )
    assert serial.cost == holed.cost == pytest.approx(expected.cost)
    assert any("cell B2" in note for note in holed.warnings)
    with pytest.raises(epaopt.InputError, match="line 2: has a gap"):
        epaopt.check(VILLAGE, tariff=SHEETS / "dated_empty_cell.xlsx", start_date="2026-03-01")


@pytest.mark.parametrize(
    ("table", "level"), [(SHEETS / "levels_percent.xlsx", 0.5 + 0.8 * 4.5), (STRESS / "levels_units_row.csv", 2.9)]
)
def test_levels(table, level):
    assert epaopt.check(VILLAGE, levels=table).tables["tanks"].iloc[0, 0] == pytest.approx(level)


def test_a_unit_in_the_header_and_under_it_counts_once():
    (violation,) = epaopt.check(VILLAGE, limits=STRESS / "limits_units_row.csv").violations
    assert (violation.element, violation.amount) == ("Mill", pytest.approx(28.55, abs=0.005))


@pytest.mark.parametrize("duty", ["duty_units_row", "duty_minutes"])
def test_duties(duty):
    result = epaopt.dispatch(STRESS / "station.csv", duty=STRESS / f"{duty}.csv", throttle=True)
    assert result.energy_kwh == pytest.approx(49_586, abs=1)


def test_coefficients_in_feet_and_horsepower():
    assert epaopt.dispatch(STRESS / "station_ft.csv", flow=2000, head="60m").power_kw == pytest.approx(1033, abs=1)


def test_a_day_of_duties_has_24_hours_unless_they_follow_each_other(write):
    with pytest.raises(epaopt.InputError, match=r"line 3: this period begins at 12:00, and that on line 2 overlaps"):
        epaopt.dispatch(STRESS / "station.csv", duty=STRESS / "duty_overlap.csv", throttle=True)
    two_days = write("from,to,flow_m3s,head_m\n" + 2 * "0:00,12:00,1.9,58\n12:00,24:00,3.9,64\n", "duty.csv")
    result = epaopt.dispatch(STRESS / "station.csv", duty=two_days, throttle=True)
    assert result.energy_kwh == pytest.approx(2 * 49_586, abs=2)


def test_a_cost_that_is_not_used_is_noted():
    model = FAULTS / "surge" / "short_main.inp"
    result = epaopt.protect(model, trip="all", inertia=1, max_pressure="200m", devices=STRESS / "devices_install.csv")
    assert any("'installation cost'" in note for note in result.warnings)


def test_a_unit_that_a_cell_is_only_shown_with_counts():
    book = openpyxl.Workbook()
    book.active.append(["tank", "level"])
    book.active.append(["Hill", 10])
    book.active["B2"].number_format = '0.0" ft"'
    book.save("levels.xlsx")
    assert epaopt.check(VILLAGE, levels="levels.xlsx").tables["tanks"].iloc[0, 0] == pytest.approx(3.048)


def test_memory_follows_the_cells_that_are_filled():
    book = openpyxl.Workbook()
    for row in (["time", "price"], *((datetime.time(hour), price) for hour, price in ((6, 0.15), (16, 0.31)))):
        book.active.append(row)
    book.active["A1000000"], book.active["B1000000"] = datetime.time(21), 0.15
    book.active["A1048576"], book.active["B1048576"], book.active["XFD1048576"] = datetime.time(23), 0.07, "checked"
    book.save("far.xlsx")
    epaopt.check(VILLAGE)
    tracemalloc.start()
    result = epaopt.check(VILLAGE, tariff="far.xlsx")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.cost == RIGHT_COST and peak < 20e6 and any("column XFD" in note for note in result.warnings)


@pytest.mark.parametrize(
    ("option", "content", "said"),
    [
        ("limits", "node,min_head_m\n,ft\nMill,90", "another unit under it"),
        ("limits", "node,min_head (cubits)\nMill,90", "unknown unit 'cubits'"),
        ("limits", "node,min_head\nMill,90 cubits", "Give it one of these units"),
        ("limits", "node,min_pressure\nMill,80%", "Give it one of these units"),
        ("limits", "node,min_pressure\nMill,#N/A", "'#N/A'"),
        ("tariff", "time,price (€/kWh)\n0:00,0.1\n6:00,15 ct", "one kind of money"),
        ("tariff", "time (min),price\n0,0.1\n6,0.2", "is in min"),
        ("tariff", "timestamp,price (EUR/GJ)\n2024-05-12 00:00,9\n2024-05-13 00:00,9", "unknown unit 'gj'"),
        ("tariff", "timestamp,price_per_kwh\n,EUR/MWh\n2024-05-12 00:00,9\n2024-05-13 00:00,9", "several units"),
    ],
)
def test_a_unit_that_is_not_understood_is_refused(write, option, content, said):
    with pytest.raises(epaopt.InputError, match=said):
        epaopt.check(VILLAGE, **{option: write(content, "table.csv")})
