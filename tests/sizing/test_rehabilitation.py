"""Keeping, replacing, paralleling and relining, and catalogues as suppliers print them."""

import itertools
from pathlib import Path

import pytest
import stock
from samples import DATA, FAULTS, edited, needs_data

import epaopt

SIZE = FAULTS / "size"
OLD = {"1": ("R A", 250), "2": ("A B", 100), "3": ("B C", 150)}


def cheapest_by_enumeration(write, floor, prices, lining):
    def ways(name):
        ends, old = OLD[name]
        yield 0, f"{name} {ends} 1000 {old} 90"
        yield lining, f"{name} {ends} 1000 {old} 125"
        for size, price in prices.items():
            yield price, f"{name} {ends} 1000 {size} 130"
            yield price, f"{name} {ends} 1000 {old} 90\n{name}x {ends} 1000 {size} 130"

    for design in sorted(itertools.product(*map(ways, OLD)), key=lambda design: sum(way[0] for way in design)):
        pipes = "\n".join(line for _, line in design)
        text = f"[JUNCTIONS]\nA 0 10\nB 0 10\nC 0 5\n[RESERVOIRS]\nR 50\n[PIPES]\n{pipes}\n[OPTIONS]\nUnits LPS"
        if stock.run(write(text)).pressure["C"][0] >= floor:
            return 1000 * sum(price for price, _ in design)
    return None


@pytest.mark.parametrize("floor", [2, 20, 41, 45.5])
def test_the_proven_cost_is_that_of_enumeration(write, floor):
    prices = {80: 30, 100: 38, 200: 85}
    table = write("diameter_mm,cost_per_m\n" + "".join(f"{d},{c}\n" for d, c in prices.items()), "pipes.csv")
    sets = [{"pipes": "all", "reline_cost_per_m": 12, "reline_roughness": 125}]
    result = epaopt.size(SIZE / "old_mains.inp", catalogue=table, new_roughness=130, pipe_sets=sets, min_pressure=floor)
    result.write_inp("out.inp")
    assert result.proven and result.cost == cheapest_by_enumeration(write, floor, prices, 12)
    assert (
        stock.run("out.inp").pressure["C"][0] >= floor and result.tables["bill_of_materials"].cost.sum() == result.cost
    )


def test_a_parallel_pipe_follows_the_old_one_and_nothing_else_changes(cli, write):
    places = "[COORDINATES]\nR 0 0\nA 1 0\nB 2 0\nC 3 0\n[VERTICES]\n2 1.5 0.4\n[OPTIONS]"
    model = write(edited(SIZE / "old_mains.inp", ("[OPTIONS]", places)))
    flags = ["--catalogue", SIZE / "catalogue.csv", "--min-pressure", "20m", "--rehabilitate", "--json"]
    answer = cli("size", model, *flags, "--new-roughness", 130, "-o", "out.inp", "--report", "report.html")
    assert (answer["cost"], answer["actions"]) == (38_000, {"1": "keep", "2": "parallel", "3": "keep"})
    old, new = (set(Path(path).read_text().splitlines()) for path in (model, "out.inp"))
    assert old < new and new - old == {" 2_par A B 1000 100 130 ;epaopt", " 2_par 1.5 0.4 ;epaopt"}
    assert "The network, by action" in Path("report.html").read_text(encoding="utf-8") and not answer["warnings"]
    assert cli("size", "out.inp", *flags)["cost"] == 0
    assert any("keep the roughness" in note for note in cli("size", model, *flags)["warnings"])


@needs_data
def test_the_two_reservoir_network():
    folder, actions = DATA / "sizing" / "two_reservoir", ["keep", "reline", "parallel"]
    sets = [{"pipes": "6,8,11,13,14"}]
    sets += [
        {"pipes": pipes, "actions": actions, "reline_cost_per_m": price, "reline_roughness": 120}
        for pipes, price in (("1", 60.7), ("4,5", 55.12))
    ]
    fires = [
        {"node": node, "flow": flow, "residual_pressure": 10.57, "min_pressure": 14.09}
        for node, flow in ((7, 63.1), (12, 37.86))
    ]
    tables = {name: folder / f"{name}.csv" for name in ("catalogue", "limits")}
    result = epaopt.size(folder / "network.inp", pipe_sets=sets, load_cases=fires, max_evals=30_000, **tables)
    assert round(result.cost) == 1_750_103


@pytest.mark.parametrize("name", ["size_wall", "od_sdr", "both", "dn_pn"])
def test_an_outer_diameter_is_not_the_bore(name):
    result = epaopt.size(SIZE / "line.inp", catalogue=SIZE / f"{name}.csv", min_pressure=20)
    assert result.cost == 57_000 and list(result.diameters_mm.values()) == pytest.approx([130.8] * 2, abs=0.2)
    assert any("bore is not given" in note for note in result.warnings) == (name == "dn_pn")


@pytest.mark.parametrize(
    ("text", "bore", "price"),
    [
        ('Size (in),Price ($/LF)\n"8""",$12.50\n', 203.2, 12.5 / 0.3048),
        ('Diameter (mm),Cost (Rs/m)\n900,"Rs. 1,04,440"\n', 900, 104_440),
        ("Diameter,Price\n200 mm,€ 30 /m\n", 200, 30),
        ("Diameter;Price\nin;$/ft\n10;3,5\n", 254, 3.5 / 0.3048),
        ("DN,SDR,PN,Price\nDN200,SDR 10,PN16,7\n", 160, 7),
    ],
)
def test_units_and_money_wherever_they_stand(write, text, bore, price):
    pipes = epaopt.size(SIZE / "line.inp", catalogue=write(text, "pipes.csv"), min_pressure=20).tables["pipes"]
    assert (pipes.diameter_mm["1"], pipes.cost_per_m["1"]) == pytest.approx((bore, price))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("OD (mm),Price\n200,3\n", "does not give the bore"),
        ("diameter,cost,roughness_mm\n200,3,0.1\n", "Hazen-Williams"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(write, text, said):
    with pytest.raises(epaopt.InputError, match=said):
        epaopt.size(SIZE / "line.inp", catalogue=write(text, "pipes.csv"))


def test_a_roughness_in_millimetres_is_written_in_millifeet():
    result = epaopt.size(SIZE / "dw_us.inp", catalogue=SIZE / "roughness_mm.csv", min_pressure="30m")
    assert result.tables["pipes"].roughness.tolist() == pytest.approx([1.5 / 0.3048] * 2)
