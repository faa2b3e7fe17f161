"""Prices as markets publish them, and as people save them again. All hold those of `day.csv`."""

import csv
import datetime
import json
import random
import re

import pytest
import stock
from samples import FAULTS

import epaopt

BILLS, VILLAGE, DATE = FAULTS / "bills", FAULTS / "schedule" / "village.inp", "2024-05-12"
PRICES = [float(row[1]) for row in list(csv.reader((BILLS / "day.csv").read_text().splitlines()))[1:]]
MIDNIGHT = datetime.datetime(2024, 5, 12)


@pytest.fixture(scope="module")
def right():
    cost = stock.run(VILLAGE).cost(lambda _, time: PRICES[time // 3600] / 1000)
    assert cost == pytest.approx(50.96, abs=0.01)
    return pytest.approx(cost, rel=1e-4)


def checked(tariff, **options):
    return epaopt.check(VILLAGE, tariff=tariff, start_date=DATE, **options)


def every(minutes):
    """Each interval's start and price."""
    return [(MIDNIGHT + datetime.timedelta(minutes=at), PRICES[at // 60]) for at in range(0, 1440, minutes)]


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("aemo.csv", "--price-column RRP"),
        ("aemo.csv", ""),
        ("ercot.csv", "--price-column HB_NORTH"),
        ("ercot.csv", "--price-where SettlementPoint=HB_NORTH"),
        ("interval_end.csv", ""),
        ("energi_dk1.csv", "--price-column SpotPriceEUR --timezone Europe/Copenhagen"),
        ("energi_zones.csv", "--price-column EUR --price-where PriceArea=DK2"),
        ("entsoe_day.csv", ""),
        ("entsoe.xml", ""),
        ("entsoe.xml", "--timezone Europe/Brussels"),
        ("nordpool.json", "--price-column SE3"),
        ("energyzero.json", "--price-column base"),
        ("pvpc.json", "--price-column PCB"),
        ("marginalpdbc_20240512.1", "--price-column Spain"),
        ("nyiso.csv", "--price-where Name=N.Y.C. --price-column LBMP"),
        ("caiso.csv", "--price-where NODE=TH_SP15_GEN-APND --price-where LMP_TYPE=LMP --price-column MW"),
        ("caiso.csv", "--price-where node=th_sp15_gen-apnd"),
    ],
)
def test_each_market(cli, right, name, flags):
    answer = cli("check", VILLAGE, "--tariff", BILLS / name, "--start-date", DATE, *flags.split(), "--json")
    assert answer["cost"] == right


def test_the_result_says_what_was_read():
    result = checked(BILLS / "energi_zones.csv", price_column="EUR", price_where={"PriceArea": "DK2"})
    (read,) = result.prices
    assert (read["column"], read["where"], read["unit"]) == ("SpotPriceEUR", {"PriceArea": "DK2"}, "MWh")
    assert read["zone"] == "UTC" and read["first"] <= "2024-05-12 00:00" and read["last"] == "2024-05-13 02:00"
    assert checked(BILLS / "day.csv").prices[0]["mean"] == pytest.approx(sum(PRICES) / len(PRICES) / 1000)
    assert any("'SpotPriceEUR', PriceArea DK2, per MWh" in note for note in result.warnings)


def test_a_unit_never_comes_from_the_size_of_the_numbers(write, right):
    def headed(title):
        return write((BILLS / "day.csv").read_text().replace("price_per_mwh", title), "prices.csv")

    assert 20 * checked(BILLS / "low_day.csv").cost == right
    plain = checked(headed("price"))
    assert plain.cost / 1000 == right and any("no unit and is read as per kWh" in note for note in plain.warnings)
    assert checked(headed("price"), price_unit="EUR/MWh").cost == right
    assert checked(BILLS / "day.csv", price_unit="/kWh").cost == right
    with pytest.raises(epaopt.InputError, match="--price-unit /MWh"):
        checked(headed("Price (EUR)"))
    by_the_clock = write("time,price\n" + "".join(f"{time:%H:%M},{price}\n" for time, price in every(60)), "t.csv")
    assert checked(by_the_clock, price_unit="/MWh").cost == right


def test_an_hour_that_does_not_exist_may_have_an_empty_row(right):
    assert epaopt.check(VILLAGE, tariff=BILLS / "entsoe_spring.csv", start_date="2024-03-31").cost == right


def test_an_offset_in_the_header():
    files, options = FAULTS / "files", {"start_date": "2026-01-05", "timezone": "Europe/Berlin"}
    result = epaopt.check(files / "base.inp", tariff=files / "prices_gmt_plus_one.csv", **options)
    assert result.cost == pytest.approx(140.55, abs=0.01)


def american(time):
    return f"{time.month}/{time.day}/{time.year} {time:%I:%M:%S %p}"


def later(time, minutes):
    return time + datetime.timedelta(minutes=minutes)


OTHER_SHAPES = {
    "PJM": [
        "datetime_beginning_utc,datetime_beginning_ept,pnode_name,zone,system_energy_price_da,total_lmp_da",
        *(f"{american(later(t, 240))},{american(t)},AEP,,{p - 1},{p}" for t, p in every(60)),
    ],
    "ERCOT in real time": [
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice,DSTFlag",
        *(f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},HB_NORTH,{p},N" for t, p in every(15)),
    ],
    "NYISO in real time": [
        "Time Stamp,Name,PTID,LBMP ($/MWHr)",
        *(f"{later(t, 5):%m/%d/%Y %H:%M:%S},N.Y.C.,61761,{p}" for t, p in every(5)),
    ],
    "OMIE by the quarter-hour": [
        "MARGINALPDBC;",
        *(f"2024;05;12;{at};1.00;{p};" for at, (_, p) in enumerate(every(15), 1)),
        "*",
    ],
}


@pytest.mark.parametrize("shape", OTHER_SHAPES)
def test_further_markets(write, right, shape):
    choice = "Spain" if "OMIE" in shape else None
    assert checked(write("\n".join(OTHER_SHAPES[shape]), "prices.csv"), price_column=choice).cost == right


def test_carbon_comes_in_the_same_shapes(write):
    stamps = [(f"{later(t, -60):%Y-%m-%dT%H:%MZ}", f"{later(t, -30):%Y-%m-%dT%H:%MZ}", p) for t, p in every(30)]
    entries = [{"from": begin, "to": end, "intensity": {"actual": p, "index": "low"}} for begin, end, p in stamps]
    result = checked(BILLS / "nordpool.json", price_column="SE3", carbon=write(json.dumps({"data": entries}), "c.json"))
    assert result.carbon_kg == pytest.approx(result.cost)


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("nyiso.csv", {}, "several areas: CAPITL.*--price-where 'Name=CAPITL'"),
        ("nyiso.csv", {"price_where": "Name=Boston"}, "no row with 'Boston'.*N.Y.C."),
        ("nyiso.csv", {"price_where": "Town=Boston"}, "no column like 'Town'"),
        ("nyiso.csv", {"price_where": "Boston"}, "COLUMN=VALUE"),
        ("energyzero.json", {}, "several columns.*all_in"),
        ("day.csv", {"price_unit": "litre"}, "/kWh or /MWh"),
    ],
)
def test_what_is_open_names_the_flag_that_settles_it(name, options, said):
    with pytest.raises(epaopt.InputError, match=said):
        checked(BILLS / name, **options)


def test_rows_of_several_kinds_name_the_column_that_tells_them_apart(write):
    rows = [f"{time:%Y-%m-%d %H:%M},{kind},{price + len(kind)}" for time, price in every(60) for kind in ("DA", "RTM")]
    with pytest.raises(epaopt.InputError, match="--price-where 'market=DA'"):
        checked(write("\n".join(["time,market,price_per_mwh", *rows]), "prices.csv"))


@pytest.mark.parametrize(("name", "separator", "choice"), [("energi_dk1.csv", ";", "EUR"), ("ercot.csv", ",", "NORTH")])
def test_a_market_is_known_in_any_case_and_order_of_its_columns(write, right, name, separator, choice):
    lines = (BILLS / name).read_text().upper().splitlines()
    turned = "\n".join(separator.join(line.split(separator)[::-1]) for line in lines)
    assert checked(write(turned, "prices.csv"), price_column=choice).cost == right


def test_dates_that_a_spreadsheet_saved_as_numbers(write, right):
    rows = [f"{45424 + time.hour / 24:.5f};{price}".replace(".", ",") for time, price in every(60)]
    assert checked(write("\n".join(["timestamp;price_per_mwh", *rows]), "prices.csv")).cost == right


SPELLINGS = ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%d.%m.%y %H:%M", "%Y/%m/%d %H:%M", "%d-%b-%Y %H:%M"]
SPELLINGS += ["%b %d, %Y %I:%M %p", "%a %d %B %Y %H:%M", "%Y%m%dT%H%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p"]
ORIGINALS = {
    "day.csv": (",", {}),
    "interval_end.csv": (",", {}),
    "aemo.csv": (",", {}),
    "energi_zones.csv": (";", {"price_column": "EUR", "price_where": "PriceArea=DK2"}),
}


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("name", ORIGINALS)
def test_a_file_that_is_saved_again_gives_the_same_cost(write, right, name, seed):
    chance, (own_separator, options) = random.Random(f"{name}{seed}"), ORIGINALS[name]
    separator, mark, spelling = chance.choice(",;\t|"), chance.choice(".,"), chance.choice(SPELLINGS)

    def saved(cell):
        if re.fullmatch(r"\d{4}[-/]\d\d[-/]\d\d .*", cell):
            cell = datetime.datetime.fromisoformat(cell.replace("/", "-")).strftime(spelling)
        elif re.fullmatch(r"-?\d+[.,]\d+", cell):
            cell = re.sub("[.,]", mark, cell)
        return f'"{cell}"' if separator in cell or quotes_all else cell

    quotes_all, rows = (
        chance.random() < 0.3,
        csv.reader((BILLS / name).read_text().splitlines(), delimiter=own_separator),
    )
    title = chance.choice([[], ["Prices for the station, May 2024"], ["Größe", "", f"Exported{separator}by Ana"]])
    text = chance.choice(["\n", "\r\n"]).join([*title, *(separator.join(map(saved, row)) for row in rows)])
    path = write(text.encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), "prices.csv")
    if name == "day.csv" and spelling.startswith(("%d/", "%m/")):
        with pytest.raises(epaopt.InputError, match=r"could be (12 May or 05 December|05 December or 12 May)"):
            checked(path, **options)
    else:
        assert checked(path, **options).cost == right
