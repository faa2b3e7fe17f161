"""Fires, peaks and outages may come at any hour. Stock EPANET, run hour by hour, is the judge."""

import itertools
import random
from pathlib import Path

import numpy as np
import pytest
import stock
from samples import FAULTS, NET1, edited
from stock_loads import Enumeration

import epaopt

SIZE = FAULTS / "size"


def sized(model, **options):
    model = SIZE / f"{model}.inp" if isinstance(model, str) else model
    result = epaopt.size(model, **{"catalogue": SIZE / "catalogue.csv", "min_pressure": "20m"} | options)
    result.write_inp("out.inp")
    return result


def says(result, *words):
    return any(all(word in note for word in words) for note in result.warnings)


@pytest.mark.parametrize(
    ("model", "options", "cost"),
    [
        ("pump_off", {"fire_flow": "25L/s", "hydrants": "Town"}, 285_000),
        ("night_zone", {"peak_factor": 2}, 205_000),
        ("well_peak", {"peak_factor": 2, "pipes": "main"}, 575_000),
        ("borehole", {"max_pressure": "100m", "pipes": "fill"}, 27_000),
        ("line", {"catalogue": SIZE / "dr_cells.csv"}, 57_000),
        ("line", {"catalogue": SIZE / "dimension_ratio.csv"}, 57_000),
        ("static", {"catalogue": SIZE / "pe_sdr.csv", "min_pressure": "10m"}, 39_700),
        ("line", {"catalogue": SIZE / "supply_laying.csv"}, 132_000),
        ("line", {"catalogue": SIZE / "price_laying.csv"}, 132_000),
    ],
)
def test_the_cost_is_that_of_enumeration(model, options, cost):
    assert sized(model, **options).cost == pytest.approx(cost)


def test_the_governing_case_is_named_with_its_hour():
    result = sized("night_zone", peak_factor=2)
    assert result.tables["pressures"].load_case.to_dict() == {
        "Town": "2 times the demand at 18:00",
        "Farm": "2 times the demand at 0:00",
    }
    assert [case["pipes"] for case in result.governing] == [[], ["town", "farm"]]


def test_a_pump_beyond_its_curve_in_a_fire_is_said_first(cli):
    flags = [
        "--catalogue",
        SIZE / "catalogue.csv",
        "--min-pressure",
        "20m",
        "--fire-flow",
        "30L/s",
        "--hydrants",
        "Town",
    ]
    assert "Pump P gives 45.00 lps" in "".join(cli("size", SIZE / "fire_pump.inp", *flags).stdout.splitlines()[:4])


def test_a_source_that_is_left_idle_is_named_and_can_be_kept():
    assert says(sized("two_sources"), "Far gives 0.9")
    result = epaopt.size(study=SIZE / "two_sources.toml")
    result.write_inp("out.inp")
    assert result.cost == 160_000 and stock.run("out.inp").flow["near"][0] <= 30 and not says(result, "little use")


def test_a_ring_is_a_backup_only_if_that_is_asked_for():
    assert says(sized("ring", min_pressure=14), "bc (50", "--outages each")
    result = sized("ring", min_pressure=14, outages="each")
    assert result.cost == 206_500 and says(result, "spur cuts off End (2.00 lps)")
    worst = result.to_dict()["outages"][0]
    closed = stock.run(write_closed(worst["link"]))
    assert closed.pressure[worst["junction"]][0] == pytest.approx(worst["lowest_m"], abs=0.01)
    assert sorted(lows := [one["lowest_m"] for one in result.outages]) == lows


def write_closed(link):
    Path("closed.inp").write_text(edited(Path("out.inp"), ("[OPTIONS]", f"[STATUS]\n{link} Closed\n[OPTIONS]")))
    return "closed.inp"


def test_leaving_a_pipe_out_does_not_excuse_an_outage(write):
    catalogue = write("diameter_mm,cost_per_m\n0,0\n100,38\n150,60\n200,85\n", "optional.csv")
    result = sized("ring", min_pressure=14, outages="each", catalogue=catalogue)
    assert all(result.diameters_mm.values())


STATION = """[JUNCTIONS]\nA 0 0\nTown 10 30\n[RESERVOIRS]\nR 0\n[PIPES]\nmain A Town 2000 200 130 0 CV
[PUMPS]\nbig R A HEAD big\nsmall R A HEAD small\n[CURVES]\nbig 40 50\nsmall 28 44\n[STATUS]\nsmall Closed
[CONTROLS]\nLINK big OPEN IF NODE A BELOW 500\n[OPTIONS]\nUnits LPS\n"""


@pytest.mark.parametrize("options", [{"load_cases": [{"largest_pump_out": True}]}, {"outages": "each"}])
def test_a_standby_takes_over_and_no_control_restarts_a_pump_that_is_out(write, options):
    result = sized(
        write(STATION), min_pressure=25, **options | {"residual_pressure": 25} if "outages" in options else options
    )
    alone = edited(Path("out.inp"), ("small Closed", "big Closed"), ("LINK big OPEN IF NODE A BELOW 500", ""))
    pressure = stock.run(write(alone, "alone.inp")).pressure["Town"][0]
    assert result.tables["pressures"].lowest_m["Town"] == pytest.approx(pressure, abs=0.01) and pressure >= 25
    assert result.cost > sized(write(STATION), min_pressure=25).cost
    assert "outages" not in options or says(result, "main cuts off Town")


def random_town(seed):
    """A ring that a pump feeds by day, and a tank by night."""
    chance = random.Random(seed)
    day, start = [round(chance.uniform(0.4, 1.6), 1) for _ in range(6)], chance.randrange(1, 4)
    ends = {"a": "A B", "b": "B C", "c": "C A", "d": f"T {chance.choice('BC')}"}
    return "\n".join(
        [
            "[JUNCTIONS]",
            *(f"{node} {chance.randrange(12)} {chance.randrange(2, 9)} {node}" for node in "ABC"),
            "[RESERVOIRS]\nR 0\n[TANKS]\nT 45 4 0 8 12 0\n[PIPES]",
            *(f"{pipe} {pair} {chance.randrange(300, 1500)} 150 130" for pipe, pair in ends.items()),
            "[PUMPS]\nP R A HEAD c\n[CURVES]\nc 30 55\n[PATTERNS]",
            *(f"{node} {' '.join(map(str, chance.sample(day, 6)))}" for node in "ABC"),
            f"[STATUS]\nP Closed\n[CONTROLS]\nLINK P OPEN AT TIME {start}",
            "[TIMES]\nDuration 5:00\n[OPTIONS]\nUnits LPS\n[END]\n",
        ]
    )


@pytest.mark.parametrize("seed", range(6))
def test_designs_match_an_enumeration_over_every_hour(write, seed):
    prices, fire, outages = {100: 38, 150: 60, 200: 85, 250: 115}, 20 * (seed % 3 != 0), seed % 3 != 1
    model = write(random_town(seed))
    catalogue = write("diameter_mm,cost_per_m\n" + "".join(f"{d},{c}\n" for d, c in prices.items()), "pipes.csv")
    result = sized(
        model, catalogue=catalogue, end_level="free", fire_flow=fire or None, outages="each" if outages else None
    )
    with Enumeration(model, floor=20, residual=14, fire=fire, outages=outages) as judge:
        designs = [dict(zip("abcd", sizes, strict=True)) for sizes in itertools.product(prices, repeat=4)]
        costs = [sum(judge.length[pipe] * prices[size] for pipe, size in design.items()) for design in designs]
        cheapest = next(costs[at] for at in np.argsort(costs) if judge.holds(designs[at]))
    assert result.proven and result.cost == pytest.approx(cheapest) and cheapest > min(costs)


def test_a_long_run_is_thinned_and_says_so(write, monkeypatch):
    from epaopt.sizing.problem import problem

    table = write("diameter_in,cost_per_ft\n4,10\n6,16\n8,23\n10,32\n12,45\n14,60\n18,90\n", "pipes.csv")
    options = {"catalogue": table, "min_pressure": "40psi", "fire_flow": "800gpm", "max_evals": 800}
    with monkeypatch.context() as patched:
        patched.setattr(problem, "_WORK_A_SECOND", 20)
        patched.setattr(problem, "_QUICK_WORK", 0)
        thinned = sized(NET1, **options)
    assert says(thinned, "hardest on its site") and thinned.cost < 0.9 * 32 * 63_530
    whole = epaopt.size("out.inp", **options | {"pipes": "122", "rehabilitate": True})
    assert whole.cost == 0 and not says(whole, "hardest on its site")


def test_a_split_pipe_costs_what_the_closed_form_does(write):
    text = "[JUNCTIONS]\nB 5 20\n[RESERVOIRS]\nR 50\n[PIPES]\n1 B R 3000 200 130\n[COORDINATES]\nB 0 0\nR 100 100\n"
    model = write(text + "[VERTICES]\n1 100 0\n1 100 99\n[OPTIONS]\nUnits LPS\n")
    result = sized(model, split=True)
    narrow, wide = (10.667 * (0.02 / 130) ** 1.852 / size**4.871 for size in (0.15, 0.2))
    length = (25 - 3000 * wide) / (narrow - wide)
    assert result.cost == pytest.approx(60 * length + 85 * (3000 - length), rel=1e-3) and not result.proven
    run = stock.run("out.inp")
    assert (run.diameter["1"], run.diameter["1_2"]) == pytest.approx((150, 200))
    assert 20 <= run.pressure["B"][0] < 20.05 and run.length["1"] + run.length["1_2"] == pytest.approx(3000)
    assert "1_2 100 99" in Path("out.inp").read_text()


@pytest.mark.parametrize("options", [{}, {"max_velocity": 1.2}, {"fire_flow": 10}])
def test_splitting_a_branched_scheme_saves_and_holds(options):
    whole, split = (sized("night_zone", split=split, **options) for split in (False, True))
    run = stock.run("out.inp")
    assert split.cost < whole.cost and min(run.pressure[node].min() for node in run.junctions) >= 20
    assert max(speed.max() for speed in run.velocity.values()) <= options.get("max_velocity", 9)
