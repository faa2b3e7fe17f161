import itertools
import random
import re
from pathlib import Path

import numpy as np
import pytest
import stock
from samples import DATA, EXAMPLES, NET1, needs_data

import epaopt
from epaopt.engine.friction import head_loss

CATALOGUE = {100: 20, 150: 35, 200: 55, 300: 100}
TREE = [("A", "R", "N1", 900), ("B", "N1", "N2", 700), ("C", "N1", "N3", 500), ("D", "N3", "N4", 800)]
LOOP = [*TREE, ("E", "N2", "N4", 600)]


def network(pipes, diameters=None, extra="", demands=(8, 12, 6, 10), roughness=120, options="Units LPS"):
    lines = ["[JUNCTIONS]", *(f"N{at + 1} {5 * at} {demand}" for at, demand in enumerate(demands))]
    lines += ["[RESERVOIRS]", "R 62", "[PIPES]"]
    lines += [
        f"{name} {a} {b} {length} {(diameters or {}).get(name, 0.0001)} {roughness}" for name, a, b, length in pipes
    ]
    return "\n".join([*lines, extra, "[OPTIONS]", options, "[END]", ""])


@pytest.fixture
def catalogue(write):
    return write("diameter_mm,cost_per_m\n" + "".join(f"{d},{c}\n" for d, c in CATALOGUE.items()), "pipes.csv")


def cheapest_by_stock_epanet(write, pipes, holds, **model):
    designs = [
        dict(zip([p[0] for p in pipes], sizes, strict=True))
        for sizes in itertools.product(CATALOGUE, repeat=len(pipes))
    ]
    costs = [sum(CATALOGUE[design[name]] * length for name, *_, length in pipes) for design in designs]
    return next(costs[at] for at in np.argsort(costs) if holds(stock.run(write(network(pipes, designs[at], **model)))))


def above(floor):
    return lambda run: min(run.pressure[node].min() for node in run.junctions) >= floor


@pytest.mark.parametrize("pipes", [TREE, LOOP], ids=["tree", "loop"])
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"roughness": 0.1, "options": "Units LPS\nHeadloss D-W"},
        {"extra": "[PATTERNS]\n1 0.5 1.3 1\n[TIMES]\nDuration 3"},
    ],
    ids=["steady", "darcy", "extended"],
)
def test_proven_optimum_is_that_of_enumeration(write, catalogue, pipes, model):
    result = epaopt.size(write(network(pipes, **model)), catalogue=catalogue, min_pressure=30)
    result.write_inp("out.inp")
    assert result.proven and above(30)(stock.run("out.inp"))
    assert result.cost == cheapest_by_stock_epanet(write, pipes, above(30), **model) == result.search.bound


@pytest.mark.parametrize("seed", range(4))
def test_random_trees_with_velocity_limits(write, catalogue, seed):
    demands = [random.Random(seed + at).uniform(6, 16) for at in range(4)]

    def holds(run):
        return above(20)(run) and all(0.35 <= speed[0] <= 1.3 for speed in run.velocity.values())

    result = epaopt.size(
        write(network(TREE, demands=demands)), catalogue=catalogue, min_pressure=20, min_velocity=0.35, max_velocity=1.3
    )
    assert result.cost == cheapest_by_stock_epanet(write, TREE, holds, demands=demands)


def test_search_on_loops_reaches_the_enumerated_optimum_with_any_workers(write, catalogue):
    results = [
        epaopt.size(write(network(LOOP)), catalogue=catalogue, min_pressure=30, max_evals=1000, workers=workers)
        for workers in (1, 2)
    ]
    assert not results[0].proven and results[0].diameters_mm == results[1].diameters_mm
    assert results[0].cost == cheapest_by_stock_epanet(write, LOOP, above(30))


@pytest.mark.parametrize("pipes", [TREE, LOOP], ids=["tree", "loop"])
def test_fire_flow(write, catalogue, pipes):
    fire = [{"node": "N4", "flow": "108m3/h", "residual_pressure": "15m"}]
    result = epaopt.size(write(network(pipes)), catalogue=catalogue, min_pressure=25, load_cases=fire)
    burning = stock.run(write(network(pipes, result.diameters_mm, demands=(8, 12, 6, 40))))
    assert above(15)(burning)
    assert result.tables["pressures"].lowest_m["N4"] == pytest.approx(burning.pressure["N4"][0], abs=0.01)
    assert result.cost > epaopt.size(write(network(pipes)), catalogue=catalogue, min_pressure=25).cost


def test_groups_chosen_pipes_material_and_roughness(write):
    table = write("diameter_in,cost_per_ft,roughness,material\n4,6,140,PE 100\n8,17,110,Iron;x\n", "pipes.csv")
    text = network(LOOP, {"A": 300})
    result = epaopt.size(write(text), catalogue=table, min_pressure=30, pipes="B,C,D,E", groups=[["B", "C"]])
    result.write_inp("out.inp")
    lines = Path("out.inp").read_text().splitlines()
    assert result.diameters_mm.keys() == set("BCDE") and result.diameters_mm["B"] == result.diameters_mm["C"] == 203.2
    assert {"A R N1 900 300 120", "B N1 N2 700 203.2 110", "E N2 N4 600 101.6 140"} <= set(lines)
    assert {" LINK B Iron_x ;epaopt", " LINK E PE_100 ;epaopt"} <= set(lines)
    assert result.tables["bill_of_materials"].cost.sum() == pytest.approx(result.cost)
    epaopt.size("out.inp", catalogue=table, min_pressure=30, pipes="B,C,D,E", groups=[["B", "C"]]).write_inp(
        "again.inp"
    )
    assert Path("again.inp").read_text().splitlines() == lines


def test_no_pipe_is_a_closed_pipe_and_may_come_back(write):
    table = write("diameter_mm,cost_per_m\n0,0\n100,20\n200,55\n", "pipes.csv")
    text = network([*TREE, ("A2", "R", "N1", 900), ("B2", "N1", "N2", 700)], dict.fromkeys("ABCD", 200) | {"A2": 0})
    result = epaopt.size(write(text), catalogue=table, min_pressure=30, pipes="?2")
    result.write_inp("out.inp")
    assert (result.cost, stock.run("out.inp").flow["A2"][0]) == (0, 0)
    more = epaopt.size("out.inp", catalogue=table, min_pressure=42, pipes="?2")
    more.write_inp("more.inp")
    assert more.diameters_mm == {"A2": 200, "B2": 0} and above(42)(stock.run("more.inp"))


def test_pressure_class(write):
    rows = "".join(f"{d},{c},{pn}\n" for d, cost in CATALOGUE.items() for c, pn in ((cost, 5.3), (cost * 1.3, 10)))
    result = epaopt.size(
        write(network(TREE)),
        catalogue=write(f"diameter_mm,cost_per_m,pressure_class_bar\n{rows}", "p.csv"),
        min_pressure=20,
    )
    result.write_inp("out.inp")
    run = stock.run(write(network(TREE, result.diameters_mm, demands=[0.001] * 4)))  # at rest
    pipes = result.tables["pipes"]
    strong = {name: pipes.cost_per_m[name] > CATALOGUE[pipes.diameter_mm[name]] for name in "ABCD"}
    assert strong == {name: max(run.pressure[a][0], run.pressure[b][0]) > 54.07 for name, a, b, _ in TREE}
    assert set(strong.values()) == {True, False}


def test_us_units_pump_tank_and_controls(write):
    table = write("diameter_in,cost_per_ft\n4,10\n6,16\n8,23\n10,32\n14,60\n18,90\n", "pipes.csv")
    result = epaopt.size(NET1, catalogue=table, min_pressure="90psi", max_evals=6000)
    result.write_inp("out.inp")
    run = stock.run("out.inp")
    assert above(89.999)(run) and result.cost < 0.3 * 90 * 63530
    assert {name: round(run.diameter[name] * 25.4, 3) for name in result.diameters_mm} == result.diameters_mm


@pytest.mark.parametrize(
    ("study", "options", "diameters", "cost"),
    [
        ("bisotun_pipes_only", {}, [1400] * 4, 1_429_258),
        ("bisotun", {"energy_price": 0}, [1400] * 4, None),
        ("bisotun", {"energy_price": 0, "station_cost": 600}, [1400] * 4, None),
        ("bisotun", {"energy_price": 0, "station_cost": 1000}, [1600] * 4, None),
        ("bisotun", {}, [1600] * 4, 1_226_763),
        ("bisotun", {"energy_price": 0.094}, [1800] * 4, 1_871_845),
        ("submain", {}, [300.14, 300.14, 249.4, 199.5], 6418.45),
    ],
)
def test_the_papers_cases(study, options, diameters, cost):
    result = epaopt.size(study=EXAMPLES / f"{study}.toml", **options)
    assert list(result.diameters_mm.values()) == diameters and result.proven
    assert cost is None or result.cost == pytest.approx(cost, rel=1e-3)
    result.write_inp("out.inp")
    run = stock.run("out.inp")
    assert run.flow["Pump"][0] == pytest.approx(75.6 if study == "submain" else 3500, rel=1e-4)
    assert run.power["Pump"][0] == pytest.approx(result.station["power_kw"], rel=1e-4)


def test_a_ridge_sets_the_pump_head(write, catalogue):
    text = """[JUNCTIONS]\nFoot 0 0\nRidge 80 0\nOutlet 20 30\n[RESERVOIRS]\nWell 0\n[PIPES]
    Up Foot Ridge 3000 1 120\nDown Ridge Outlet 900 1 120
    [PUMPS]\nP Well Foot HEAD C\n[CURVES]\nC 10 10\n[OPTIONS]\nUnits LPS"""
    result = epaopt.size(write(text), catalogue=catalogue, min_pressure=3, years=20, interest=0.05, energy_price=0.1)
    result.write_inp("out.inp")
    run = stock.run("out.inp")
    assert run.pressure["Ridge"][0] == pytest.approx(3, abs=0.01) and run.pressure["Outlet"][0] > 10
    assert result.diameters_mm["Down"] < result.diameters_mm["Up"]


@pytest.mark.parametrize(("study", "flow"), [("bisotun", 3500), ("submain", 75.6)])
def test_pumps_from_a_catalogue(study, flow):
    options = {"study": EXAMPLES / f"{study}.toml", "pump_catalogue": EXAMPLES / "pumps.csv"}
    result = epaopt.size(**options)
    result.write_inp("out.inp")
    run = stock.run("out.inp")
    assert len(run.power) == result.station["count"] and not run.warnings
    assert sum(run.flow[pump][0] for pump in run.power) == pytest.approx(flow, rel=1e-3)
    assert sum(power[0] for power in run.power.values()) == pytest.approx(result.station["power_kw"], rel=1e-4)
    assert result.cost == pytest.approx(result.search.bound, rel=1e-3)
    assert epaopt.size("out.inp", **options).cost == pytest.approx(result.cost, rel=1e-6)


@pytest.mark.parametrize(("formula", "roughness"), [("H-W", 110), ("D-W", 0.3), ("C-M", 0.012)])
@pytest.mark.parametrize("scale", [1, 0.025, 0.005])
def test_head_loss_is_epanets_from_laminar_to_turbulent(write, formula, roughness, scale):
    demands = np.array([8, 12, 6, 10]) * scale
    path = write(
        network(
            TREE,
            dict.fromkeys("ABCD", 120),
            demands=demands,
            roughness=f"{roughness} 3",
            options=f"Units LPS\nHeadloss {formula}",
        )
    )
    model, run = epaopt.check(path)._model.network, stock.run(path)
    flows = np.array([run.flow[name][0] for name in "ABCD"]) / 1000
    expected = [run.head[a][0] - run.head[b][0] for _, a, b, _ in TREE]
    assert head_loss(model, model.pipes, flows, model.diameter, model.roughness) == pytest.approx(expected, rel=1e-4)


def test_limits_beyond_the_largest_pipes_are_exit_3(cli, write, catalogue):
    answer = cli(
        "size", write(network(LOOP)), "--catalogue", catalogue, "--min-pressure", 50, "-o", "o.inp", "--json", code=3
    )
    run = stock.run(write(network(LOOP, dict.fromkeys("ABCDE", 300))))
    assert [(v["element"], v["amount"]) for v in answer["violations"]] == [
        ("N4", pytest.approx(50 - run.pressure["N4"][0], abs=1e-3))
    ]
    assert not Path("o.inp").exists()


def test_limits_that_contradict_each_other_are_exit_3(cli, write, catalogue):
    stderr = cli(
        "size", write(network(TREE)), "--catalogue", catalogue, "--min-pressure", 40, "--min-velocity", 1.4, code=3
    ).stderr
    assert "nearest" in stderr


def test_bad_and_duplicate_catalogue_rows_are_exit_2(cli, write):
    table = write("diameter_mm,cost_per_m\n100,20\n150,x\n100.0,25\n-5,3\n", "pipes.csv")
    stderr = cli("size", write(network(TREE)), "--catalogue", table, code=2).stderr
    assert sorted(re.findall(r"pipes.csv, line (\d)", stderr)) == ["3", "4", "5"] and "duplicate of line 2" in stderr


def test_command_line(cli):
    assert "proven to be the least" in cli("size", "--study", EXAMPLES / "submain.toml", "-o", "out.inp").stdout
    assert cli("size", "--study", EXAMPLES / "submain.toml", "-o", "out.inp", "--json")["diameters_mm"]["P4"] == 199.5


@needs_data
@pytest.mark.slow
@pytest.mark.longest
def test_balerma_comes_within_two_percent_of_the_record():
    folder = DATA / "sizing" / "balerma"
    result = epaopt.size(folder / "network.inp", catalogue=folder / "catalogue.csv", min_pressure=20, max_evals=60_000)
    result.write_inp("out.inp")
    assert above(19.999)(stock.run("out.inp")) and result.cost < 1.02 * 1_920_500


def test_the_resilience_front_is_the_one_that_enumeration_finds(write, catalogue):
    points = []
    for sizes in itertools.product(CATALOGUE, repeat=len(TREE)):
        design = dict(zip("ABCD", sizes, strict=True))
        run = stock.run(write(network(TREE, design)))
        if above(30)(run):
            surplus = needed = 0
            for at, demand in enumerate((8, 12, 6, 10)):
                node = f"N{at + 1}"
                joined = [design[name] for name, *ends, _ in TREE if node in ends]
                surplus += np.mean(joined) / max(joined) * demand * (run.pressure[node][0] - 30)
                needed += demand * (5 * at + 30)
            points.append((sum(CATALOGUE[design[p[0]]] * p[3] for p in TREE), surplus / (36 * 62 - needed)))
    best = sorted(p for p in points if not any(q[0] <= p[0] and q[1] > p[1] + 1e-9 for q in points))
    result = epaopt.size(write(network(TREE)), catalogue=catalogue, min_pressure=30, pareto=True, max_evals=6000)
    assert result.tables["front"].iloc[:, :2].to_numpy() == pytest.approx(np.array(best), rel=1e-3)
    result.write_inp("last.inp", len(best) - 1)
    assert stock.run("last.inp").diameter == pytest.approx(dict.fromkeys("ABCD", 300))


def test_the_front_of_capital_against_running_cost_holds_the_life_cycle_optimum():
    result = epaopt.size(study=EXAMPLES / "bisotun.toml", pareto=True, max_evals=1500)
    front = result.tables["front"]
    assert len(front) > 2 and (np.diff(front.capital) > 0).all() and (np.diff(front.running_cost) < 0).all()
    assert result.cost == pytest.approx(1_226_619, rel=1e-3)
