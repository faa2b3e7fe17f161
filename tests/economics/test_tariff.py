import pytest
import stock
from samples import AS_IN_0_1, tariff_price, town

import epaopt


def written(model, tariff, **options):
    result = epaopt.schedule(model, tariff=tariff, max_evals=200, **AS_IN_0_1 | options)
    result.write_inp("out.inp")
    return result, stock.run("out.inp")


@pytest.mark.parametrize(
    ("times", "clock"), [("Start ClockTime 7 am", 7), ("Start ClockTime 2 PM\n Pattern Start 5:00", 14)]
)
def test_tariff_follows_clock_time_and_pattern_start(write, tariff, times, clock):
    result, run = written(write(town(("[OPTIONS]", f" {times}\n[OPTIONS]"))), tariff)
    expected = run.cost(lambda pump, seconds: tariff_price(pump, seconds + clock * 3600))
    assert (result.cost, stock.reported_cost("out.inp")) == pytest.approx((expected, expected), abs=0.01)


def test_times_between_pattern_steps_are_priced_and_written_exactly(town_file, write):
    def price(_pump, seconds):
        return 0.3 if 6.5 * 3600 <= seconds < 22.25 * 3600 else 0.1

    table = write("time,price\n6:30,0.3\n22:15,0.1\n", "tariff.csv")
    assert epaopt.check(town_file, tariff=table).cost == pytest.approx(stock.run(town_file).cost(price), rel=1e-5)
    result, run = written(town_file, table)
    assert (result.cost, stock.reported_cost("out.inp")) == pytest.approx((run.cost(price),) * 2, abs=0.01)
    demand = run.flow["Supply"] + run.flow["Spare"]
    assert demand[run.time == 6 * 3600] == pytest.approx(28) and demand[run.time == 5.75 * 3600] == pytest.approx(12)


@pytest.mark.parametrize(("rows", "small"), [("", 0.1), ("0:00,0.25,\n", 0.25)])
def test_a_pump_may_have_a_tariff_of_its_own(town_file, write, rows, small):
    table = write(f"time,price,pump\n0:00,0.05,Big\n12:00,0.4,Big\n{rows}", "tariff.csv")
    result, run = written(town_file, table)
    expected = run.cost(lambda pump, seconds: small if pump == "Small" else 0.05 if seconds < 43200 else 0.4)
    assert (result.cost, stock.reported_cost("out.inp")) == pytest.approx((expected, expected), abs=0.01)


def test_days_and_months(town_file, write):
    rows = "time,price,days,months\n0:00,0.2,,\n0:00,0.05,sat-sun,\n0:00,0.9,mon,nov-feb\n"
    result = epaopt.check(town_file, tariff=write(rows, "tariff.csv"), horizon="4d", start_date="2025-10-31")
    run = stock.run(write(town(("Duration 24:00", "Duration 96"))))
    assert result.cost == pytest.approx(run.cost(lambda _, time: (0.2, 0.05, 0.05, 0.9)[time // 86400]), rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("time,price\n6:00,1\n6:00,2\n", "line 3: 6:00 has the price 2 here and 1 on line 2"),
        ("from,to,price\n6:00,22:00,1\n", "no price for 0:00"),
        ("time,price,pump\n0:00,1,Huge\n", "line 2: the model has no pump 'Huge'"),
        ("time,price,days\n0:00,1,someday\n", "line 2: days is 'someday'"),
        ("time,price_per_therm\n0:00,1\n", "unknown unit"),
    ],
)
def test_unclear_tariffs_are_refused(town_file, write, rows, said):
    with pytest.raises(epaopt.InputError, match=said):
        epaopt.check(town_file, tariff=write(rows, "tariff.csv"))
