"""What a method of one's own sees, and the inputs that a script has at hand."""

import numpy as np
import pytest
import stock
from samples import EXAMPLES, FAULTS, NET1

import epaopt

SUBMAIN = {"study": EXAMPLES / "submain.toml", "max_evals": 600}


def recording(seen):
    def method(space):
        seen["names"] = space.names
        points = space.from_unit(space.random.random((200, len(space.lower))))
        scores = space.evaluate(points)
        seen["scores"], seen["best"] = scores, space.decode(space.from_unit(space.best))

    return method


def test_a_row_decodes_into_the_design():
    seen = {}
    result = epaopt.size(**SUBMAIN, method=recording(seen))
    assert seen["names"] == list(result.diameters_mm) and seen["best"].to_dict() == result.diameters_mm


def test_a_row_decodes_into_a_schedule():
    seen = {}
    epaopt.schedule(NET1, tariff=0.1, end_level="start", method=recording(seen), max_evals=600)
    assert seen["names"][:3] == ["9 speed", "9 begins on", "9 switch 1"]
    assert list(seen["best"]) == ["9"] and set(seen["best"]["9"]) == {0, 1}


def test_the_weight_multiplies_the_penalties():
    once, twice, thrice = seen = [{}, {}, {}]
    for weight, own in enumerate(seen, 1):
        epaopt.size(**SUBMAIN, method=recording(own), penalty_weight=weight)
    penalties = twice["scores"] - once["scores"]
    assert penalties.max() > 0 and thrice["scores"] - twice["scores"] == pytest.approx(penalties)


@pytest.mark.parametrize("method", ["pso", "ga", "chaos"])
def test_convergence_is_by_evaluations(method):
    result = epaopt.size(**SUBMAIN | {"max_evals": 3000}, method=method)
    evaluations, costs = np.transpose(result.search.convergence)
    assert evaluations[0] > 0 and evaluations[-1] <= 3000 and (np.diff(evaluations) >= 0).all()
    assert (np.diff(costs) < 0).all() and costs[-1] == pytest.approx(result.cost, rel=1e-4)


def test_parameters_of_another_method_are_refused_but_a_study_opens():
    with pytest.raises(epaopt.InputError, match="'pso' is set"):
        epaopt.cascade(FAULTS / "stations/line.inp", method="ga", pso={"particles": 10})
    assert any("'pso' is set" in note for note in epaopt.size(**SUBMAIN, pso={"particles": 10}).warnings)


def test_a_number_is_a_flat_tariff(cli):
    cost = pytest.approx(0.12 * stock.run(NET1).kwh, rel=1e-4)
    assert epaopt.check(NET1, tariff=0.12).cost == cost
    assert cli("check", NET1, "--tariff", "0.12", "--json")["cost"] == cost


def test_an_epyt_model_is_read_with_its_changes(write):
    from epyt import epanet

    model = epanet(str(write(NET1.read_text())), display_msg=False)
    model.setTimeSimulationDuration(6 * 3600)
    result = epaopt.check(model)
    model.unload()
    assert result.energy_kwh == pytest.approx(epaopt.check(NET1, horizon="6h").energy_kwh, rel=1e-4)


@pytest.mark.slow
def test_a_limit_of_ones_own_is_kept():
    line, tariff = FAULTS / "stations/line.inp", FAULTS / "stations/tou.csv"
    limit = {"name": "one supply", "quantity": "running", "weights": {"P1*": 1, "P2*": 1}, "most": 3}
    options = {"tariff": tariff, "end_level": "start", "max_evals": 3000}

    def most_running(**more):
        epaopt.schedule(line, **options, **more).write_inp("out.inp")
        run = stock.run("out.inp")
        return sum(run.flow[pump] > 0 for pump in ("P1a", "P1b", "P2a", "P2b")).max()

    assert most_running() == 4
    assert [fault.element for fault in epaopt.check("out.inp", own_limits=[limit]).violations] == ["one supply"]
    assert most_running(own_limits=[limit]) == 3


@pytest.mark.parametrize(("quantity", "element"), [("level", "2"), ("supply", "9"), ("power", "9")])
def test_an_own_limit_is_in_the_models_units(quantity, element):
    run = stock.run(NET1)
    peak = 2 * {"level": run.level, "supply": run.flow, "power": run.power}[quantity][element].max()
    limits = ([{"name": "x", "quantity": quantity, "weights": {element: 2}, "most": s * peak}] for s in (1.01, 0.99))
    assert [epaopt.check(NET1, own_limits=limit).feasible for limit in limits] == [True, False]


@pytest.mark.slow
def test_a_cost_of_ones_own_is_billed_and_avoided():
    line, tariff = FAULTS / "stations/line.inp", FAULTS / "stations/tou.csv"
    costs = [{"quantity": "running", "prices": {"P1a": 30}}, {"quantity": "power", "prices": {"P2*": 0.01}}]
    result = epaopt.schedule(line, tariff=tariff, own_costs=costs, end_level="start", max_evals=1500)
    result.write_inp("out.inp")
    run = stock.run("out.inp")
    worn, drawn = run.hours @ (run.flow["P1a"] > 0), run.hours @ (run.power["P2a"] + run.power["P2b"])
    assert result.own_cost == pytest.approx(30 * worn + 0.01 * drawn, rel=1e-4)
    assert result.cost == pytest.approx(result.energy_cost + result.own_cost)
    assert worn < 0.3 * run.hours @ (run.flow["P1b"] > 0)
