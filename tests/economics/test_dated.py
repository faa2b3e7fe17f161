"""Dated prices and utility rates, against reckonings that share no code with epaopt."""

import csv
import datetime
import json
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import stock
from samples import DATA, NET1, needs_data

import epaopt

BERLIN, CHICAGO = ZoneInfo("Europe/Berlin"), ZoneInfo("America/Chicago")
PRICES = DATA and DATA / "prices"


@pytest.fixture(scope="module")
def net1():
    return stock.run(NET1)


def quarters(day, zone, step=15):
    """From the midnight before to two after: each period's start in the zone, and a price for a MWh."""
    first = datetime.datetime.combine(day - datetime.timedelta(1), datetime.time(), zone).timestamp()
    last = datetime.datetime.combine(day + datetime.timedelta(2), datetime.time(), zone).timestamp()
    instants = np.arange(first, last, 60 * step)
    return [(datetime.datetime.fromtimestamp(at, zone), price_at(at)) for at in instants]


def price_at(instant):
    return round(60 + 90 * np.sin(instant / 5000), 2)


def later(time, minutes):
    return datetime.datetime.fromtimestamp(time.timestamp() + 60 * minutes, time.tzinfo)


def numbered(rows):
    for _, hours in pd.DataFrame(rows).groupby(lambda at: rows[at][0].date()):
        yield from ((rows[at][0], number, rows[at][1]) for number, at in enumerate(hours.index, 1))


SHAPES = {
    "plain": lambda rows: ["timestamp,price", *(f"{t:%Y-%m-%d %H:%M},{p / 1000:.5f}" for t, p in rows)],
    "offsets": lambda rows: ["time;EUR/MWh", *(f"{t.isoformat()};{p}".replace(".", ",") for t, p in rows[::-1])],
    "ENTSO-E": lambda rows: [
        '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        *(f'"{t:%d/%m/%Y %H:%M:%S (%Z)} - {later(t, 15):%d/%m/%Y %H:%M:%S (%Z)}","BZN|FI","{p}",""' for t, p in rows),
    ],
    "older ENTSO-E": lambda rows: [
        "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|AT",
        *(f"{t:%d.%m.%Y %H:%M} - {t + datetime.timedelta(minutes=15):%d.%m.%Y %H:%M},{p},EUR," for t, p in rows),
    ],
    "Octopus": lambda rows: [
        "Period from,Period to,Agile Import price (p/kWh),Agile Export price (p/kWh)",
        *(f"{t:%d/%m/%Y %H:%M},{later(t, 15):%d/%m/%Y %H:%M},{p / 1000:.5f},3" for t, p in rows),
    ],
    "Nord Pool": lambda rows: [
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)",
        *(f"{t:%d.%m.%Y %H:%M:%S};{later(t, 15):%d.%m.%Y %H:%M:%S};{p}" for t, p in rows),
    ],
    "hour ending": lambda rows: ["Date,Hour Ending,LMP ($/MWh)", *(f"{t:%m/%d/%Y},{t.hour + 1},{p}" for t, p in rows)],
    "hours counted": lambda rows: ["Date,HE,LMP ($/MWh)", *(f"{t:%Y-%m-%d},{n},{p}" for t, n, p in numbered(rows))],
}


@pytest.mark.parametrize("kind", range(3), ids=["ordinary", "spring", "autumn"])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_cost_by_real_time(write, net1, shape, kind):
    zone, step, days = BERLIN, 15, ("2025-06-18", "2025-03-30", "2025-10-26")
    if shape.startswith("hour"):
        zone, step, days = CHICAGO, 60, ("2025-06-04", "2025-03-09", "2025-11-02")
    day = datetime.date.fromisoformat(days[kind])
    table = write("\n".join(SHAPES[shape](quarters(day, zone, step))), "prices.csv")
    start = datetime.datetime.combine(day, datetime.time(), zone).timestamp()
    expected = net1.cost(lambda _, time: price_at(start + time - time % (60 * step)) / 1000)
    assert epaopt.check(NET1, tariff=table, start_date=day).cost == pytest.approx(expected, rel=1e-4)


def test_prices_in_a_spreadsheets_exponent_form(write, net1):
    rows = "".join(f"2024-03-14 {hour:02}:00,4.05E+01\n" for hour in range(24))
    result = epaopt.check(NET1, tariff=write("timestamp,price_per_mwh\n" + rows, "prices.csv"), start_date="2024-03-14")
    assert result.cost == pytest.approx(net1.cost(lambda *_: 0.0405), rel=1e-4)


def test_a_series_serves_as_prices_and_as_carbon(net1):
    series = pd.Series(np.arange(48) / 100, pd.date_range("2025-01-05", periods=48, freq="h", tz="UTC"))
    options = {"start_date": "2025-01-06", "timezone": "Europe/Berlin"}
    result = epaopt.check(NET1, tariff=series, carbon=series.rename("carbon_kg_per_kwh"), **options)
    expected = net1.cost(lambda _, time: (23 + time // 3600) / 100)
    assert (result.cost, result.carbon_kg) == pytest.approx((expected, expected), rel=1e-4)


HOURS = [f"2025-01-{6 + hour // 24:02d} {hour % 24:02d}:00,0.1" for hour in range(48)]


@pytest.mark.parametrize(
    ("lines", "options", "said"),
    [
        ([*HOURS[:7], *HOURS[8:]], {}, "no value for 2025-01-06 07:00"),
        ([*HOURS[:7], "2025-01-06 07:00,n/e", *HOURS[8:]], {}, "line 9.*no value for 2025-01-06 07:00"),
        ([*HOURS, "2025-01-06 03:00,0.2"], {}, "another value"),
        (HOURS, {"start_date": "2025-01-07", "horizon": 30}, "past the last price"),
        (HOURS, {"timezone": "Europe/Atlantis"}, "'Europe/Atlantis' is unknown"),
        ([line.replace(",", "Z,") for line in HOURS], {}, "--timezone"),
        ([line.replace("2025-01-06", "01/06/2025") for line in HOURS[:24]], {}, "01 June or 06 January"),
        (HOURS, {"price_column": "Norway"}, "no column"),
    ],
)
def test_what_is_unclear_is_named(write, lines, options, said):
    with pytest.raises(epaopt.InputError, match=said):
        epaopt.check(NET1, tariff=write("\n".join(["timestamp,price", *lines]), "prices.csv"), **options)


@needs_data
@pytest.mark.parametrize("day", ["01.05.2024", "31.03.2024", "27.10.2024"])
def test_smards_year(net1, day):
    rows = list(csv.reader((PRICES / "smard_2024_hourly.csv").read_text("utf-8-sig").splitlines(), delimiter=";"))
    first = next(at for at, row in enumerate(rows) if row[0].startswith(day))
    expected = net1.cost(lambda _, time: float(rows[first + time // 3600][10].replace(",", ".")) / 1000)
    date = "-".join(day.split(".")[::-1])
    result = epaopt.check(NET1, tariff=PRICES / "smard_2024_hourly.csv", price_column="österr", start_date=date)
    assert result.cost == pytest.approx(expected, rel=1e-4)


@needs_data
@pytest.mark.parametrize(("day", "hours"), [("2025-10-26", 25), ("2026-03-29", 23), ("2026-05-01", 24)])
def test_awattars_days(write, day, hours):
    path, model = PRICES / f"AT_15min_{day}.json", write(NET1.read_text().replace("24:00", f"{hours}:00"))
    prices = [entry["marketprice"] / 1000 for entry in json.loads(path.read_text())["data"]]
    result = epaopt.check(model, tariff=path, timezone="Europe/Vienna")
    assert result.cost == pytest.approx(stock.run(model).cost(lambda _, time: prices[time // 900]), rel=1e-4)


@needs_data
@pytest.mark.parametrize("name", ["sce_gs2_tou_b", "entergy_arkansas_lps_tou"])
@pytest.mark.parametrize(("day", "kind", "days"), [("2025-07-16", "weekday", 31), ("2025-11-02", "weekend", 30)])
def test_a_utility_rate(net1, name, day, kind, days):
    record, month = json.loads((PRICES / f"{name}.json").read_text()), int(day[5:7]) - 1

    def rate(structure, period):
        return record[structure][period][0]["rate"] + record[structure][period][0].get("adj", 0)

    bill = net1.cost(lambda _, time: rate("energyratestructure", record[f"energy{kind}schedule"][month][time // 3600]))
    power, periods = net1.power["9"][:-1], np.array(record[f"demand{kind}schedule"][month])[net1.time[:-1] // 3600]
    bill += sum(rate("demandratestructure", period) * power[periods == period].max() for period in set(periods)) / days
    bill += rate("flatdemandstructure", 0) * power.max() / days if "flatdemandstructure" in record else 0
    result = epaopt.check(NET1, tariff=PRICES / f"{name}.json", start_date=day)
    assert result.cost == pytest.approx(bill, rel=1e-4) and result.meters["main"]["cost"] == pytest.approx(
        bill, rel=1e-4
    )
    assert any("left out: the fixed charge" in note for note in result.warnings)
