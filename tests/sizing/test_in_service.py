"""Designs keep tanks, pumps and customers served, in every design case. Stock EPANET is the judge."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import stock
from samples import FAULTS, NET1, edited

import epaopt

SIZE = FAULTS / "size"
PRICES = {50: 20, 80: 30, 100: 38, 150: 60, 200: 85, 250: 115, 300: 150}


def sized(model, **options):
    model = SIZE / f"{model}.inp" if isinstance(model, str) else model
    result = epaopt.size(model, **{"catalogue": SIZE / "catalogue.csv", "min_pressure": "20m"} | options)
    result.write_inp("out.inp")
    return result


def lowest(run, nodes=None):
    return min(run.pressure[node].min() for node in nodes or run.junctions)


def test_a_rising_main_refills_its_tank():
    result = sized("rising_main")
    assert (list(result.diameters_mm.values()), result.cost, result.proven) == ([200, 150, 150], 315_000, True)
    assert stock.run("out.inp").level["T"][-1] >= 5


def test_free_end_levels_are_said_first(cli, write):
    model = write(edited(SIZE / "rising_main.inp", ("c 25 62", "c 15 90")))
    flags = ["--catalogue", SIZE / "catalogue.csv", "--min-pressure", "20m", "-o", "out.inp"]
    cli("size", model, *flags)
    assert stock.run("out.inp").level["T"][-1] > 4.99
    lines = cli("size", model, *flags, "--end-level", "free").stdout.splitlines()
    assert stock.run("out.inp").level["T"][-1] < 4.9 and "Tank T ends at" in " ".join(lines[:4])


def test_a_station_that_fills_a_tank_gets_an_ordinary_head():
    result = sized("rising_main", years=30, interest=0.05, energy_price=0.15)
    assert result.cost == pytest.approx(49_000, rel=0.01) and result.station["head_m"] < 80 and not result.proven


@pytest.mark.parametrize("duration", ["24:00", "0"])
def test_net1_keeps_its_tank_and_its_pump(write, duration):
    model = write(NET1.read_text().replace("24:00", duration))
    table = write("diameter_in,cost_per_ft\n4,10\n6,16\n8,23\n10,32\n12,45\n14,60\n18,90\n", "pipes.csv")
    result = sized(model, catalogue=table, min_pressure="40psi", max_evals=1500)
    today, run = stock.run(model), stock.run("out.inp")
    assert result.cost < sum(today.length[pipe] * 32 for pipe in result.diameters_mm) and not run.warnings
    assert run.flow["9"][run.is_open["9"]].min() >= 0.7 * today.flow["9"][today.is_open["9"]].min()
    assert run.level["2"][-1] > min(120, today.level["2"][-1]) - 0.04
    assert duration != "0" or run.flow["110"][0] < 1.2


@pytest.mark.parametrize("fire", [0, 8])
def test_pressure_driven_customers_get_all_their_water(write, fire):
    sized("pressure_driven", min_pressure=15, **({"fire_flow": fire, "hydrants": "B"} if fire else {}))
    run = stock.run(write(edited(Path("out.inp"), ("B 0 10", f"B 0 {10 + fire}"))))
    assert run.flow["1"][0] == pytest.approx(20 + fire, rel=1e-3)


def test_a_fire_meets_the_tank_and_the_pump_as_they_are_at_that_time(write):
    result = epaopt.size(study=SIZE / "low_tank.toml", load_cases=[{"node": "H", "flow": "25L/s", "time": 18}])
    result.write_inp("out.inp")
    fire = "[DEMANDS]\nH 1 day\nH 25 fire\n[PATTERNS]\nfire" + " 0" * 18 + " 1" + " 0" * 5 + "\n[STATUS]"
    run = stock.run(write(edited(Path("out.inp"), ("[STATUS]", fire))))
    at_six = run.pressure["H"][run.time == 18 * 3600][0]
    assert result.tables["pressures"].lowest_m["H"] == pytest.approx(at_six, abs=0.01) and at_six >= 14


def grid(sizes=None, demand=lambda node: 2, closed=""):
    """Three by three junctions, fed at a corner."""
    nodes = ["".join(pair) for pair in itertools.product("abc", "123")]
    pairs = [
        (a, b)
        for a, b in itertools.combinations(nodes, 2)
        if sum(abs(ord(x) - ord(y)) for x, y in zip(a, b, strict=True)) == 1
    ]
    pipes = [
        f"{a}{b} {a} {b} 300 {(sizes or {}).get(a + b, 200)} 130 0 {'Closed' * (a + b == closed)}"
        for a, b in [("R", "a1"), *pairs]
    ]
    lines = ["[JUNCTIONS]", *(f"{node} 0 {demand(node)}" for node in nodes), "[RESERVOIRS]", "R 45", "[PIPES]", *pipes]
    return "\n".join([*lines, "[OPTIONS]", "Units LPS", ""])


def test_every_hydrant_holds_in_a_run_of_its_own(write):
    options = {"fire_flow": "25L/s", "residual_pressure": 14, "load_cases": [{"time": 0}] * 4, "max_evals": 3000}
    result = sized(write(grid()), **options)
    pressures = [
        lowest(stock.run(write(grid(result.diameters_mm, lambda node, burning=burning: 2 + 25 * (node == burning)))))
        for burning in result.tables["pressures"].index
    ]
    assert len(pressures) == 9 and 13.999 < min(pressures) < 17
    assert result.tables["pressures"].lowest_m.min() == pytest.approx(min(pressures), abs=0.01)
    assert result.diameters_mm == sized(write(grid()), workers=1, **options).diameters_mm


def test_a_peak_a_pipe_out_of_service_and_floors_of_their_own(write):
    cases = [{"closed": "a1a2", "min_pressure": 12, "limits": write("node,min_pressure_m\nc3,30\n", "limits.csv")}]
    result = sized(write(grid()), peak_factor=2.5, load_cases=cases, max_evals=3000)
    broken = stock.run(write(grid(result.diameters_mm, closed="a1a2")))
    assert lowest(broken) > 11.999 and lowest(broken, ["c3"]) > 29.999
    assert 19.999 < lowest(stock.run(write(grid(result.diameters_mm, lambda _: 5)))) < 24


def test_a_tank_at_its_lowest(write):
    result = sized("rising_main", min_pressure=36, load_cases=[{"tanks": "lowest"}], pipes="out,end")
    low = edited(Path("out.inp"), ("T 60 5", "T 60 0.51"), ("Duration 24:00", "Duration 0\nPattern Start 7:00"))
    assert result.tables["pressures"].lowest_m["C"] == pytest.approx(stock.run(write(low)).pressure["C"][0], abs=0.01)


def test_pressure_classes_hold_at_rest():
    pipes = sized("static", catalogue=SIZE / "pe.csv", min_pressure=10).tables["pipes"]
    assert [material[-4:] for material in pipes.material] == ["PN10", "PN16", "PN16"]  # 80, 130 and 140 m


def test_the_largest_pipes_are_not_always_the_best():
    assert sized("link", pipes="new", min_pressure=15).cost == 8000 and lowest(stock.run("out.inp")) >= 15


def test_a_fast_pipe_that_is_not_sized_is_told_of():
    assert any("3.98 m/s: old" in note for note in sized("unsized", pipes="new", max_velocity=2).warnings)


def test_head_loss_and_limits_by_pipe():
    own = [{"pipes": "2", "max_headloss": "1m/km"}]
    result, run = sized("line", max_headloss="4m/km", pipe_limits=own), stock.run("out.inp")
    upstream = {"1": "R", "2": "A"}
    for (pipe, limit), end in zip({"1": 4, "2": 1}.items(), "AB", strict=True):
        gradient = 1000 * (run.head[upstream[pipe]][0] - run.head[end][0]) / run.length[pipe]
        smaller = max(size for size in PRICES if size < result.diameters_mm[pipe])
        assert gradient <= limit < gradient * (result.diameters_mm[pipe] / smaller) ** 4.871


def test_the_demand_margin_is_where_the_first_junction_fails(write):
    result = sized("line")
    for extra, holds in ((0, True), (0.01, False)):
        grown = edited(
            Path("out.inp"), ("Units LPS", f"Units LPS\nDemand Multiplier {1 + result.demand_margin + extra}")
        )
        assert (lowest(stock.run(write(grown)), result.binding) > 19.999) == holds


def test_of_equal_designs_the_one_that_narrows_downstream(write):
    text = "[JUNCTIONS]\nA 0 0\nB 0 0\nC 0 0\nD 0 10\n[RESERVOIRS]\nR 50\n[PIPES]\n4 C D 900 1 130\n3 B C 900 1 130\n"
    result = sized(write(text + "1 R A 900 1 130\n2 A B 900 1 130\n[OPTIONS]\nUnits LPS\n"), min_pressure=10)
    sizes = [result.diameters_mm[pipe] for pipe in "1234"]
    assert len(set(sizes)) > 1 and (np.diff(sizes) <= 0).all()


def test_a_closed_pipe_stays_closed_unless_it_is_named(write):
    table = write("diameter_mm,cost_per_m\n0,0\n100,10\n200,900\n", "pipes.csv")
    model = write(edited(SIZE / "link.inp", ("400 100 130", "400 100 130 0 Closed"), ("Hill 25", "Hill 0")))
    assert any("stay so" in note for note in sized(model, catalogue=table).warnings)
    assert stock.run("out.inp").flow["new"][0] == 0
    sized(model, catalogue=table, pipes="new", min_pressure=25)
    assert stock.run("out.inp").flow["new"][0] > 0
