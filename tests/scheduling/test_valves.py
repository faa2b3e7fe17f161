"""Actuated valves as decisions."""

import numpy as np
import pytest
import stock
from plans import document_of
from samples import price_at, tariff_price
from stock_audit import audit_long_run, audit_schedule

import epaopt
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.reading import build_problem
from epaopt.scheduling.simulate.evaluator import Evaluator, passes

# The pump's own tank is small. The large one beyond the valve is filled whenever it is low, whatever the price.
TWO_TANKS = """[JUNCTIONS]
Out 10 0
Gate 30 0
Town 15 18 Day
[RESERVOIRS]
River 12
[TANKS]
High 56 2 0.3 4 8 0
Low 42 3 0.5 6 22 0
[PIPES]
Main Out High 1200 300 120
Down High Gate 300 200 120
Feed Low Town 500 250 120
[PUMPS]
P River Out HEAD C
[VALVES]
V Gate Low 200 TCV 60
[CURVES]
C 55 50
[PATTERNS]
Day 0.5 0.6 1.4 1.3 1.1 1.4 1.1 0.6
[CONTROLS]
LINK P OPEN IF NODE High BELOW 1.5
LINK P CLOSED IF NODE High ABOVE 3.5
LINK V 60 IF NODE Low BELOW 2.8
LINK V CLOSED IF NODE Low ABOVE 3.2
[TIMES]
Duration 24
Hydraulic Timestep 0:15
Pattern Timestep 3:00
[OPTIONS]
Units LPS
[END]
"""
KINDS = {
    "throttle": TWO_TANKS,
    "flow control": TWO_TANKS.replace("Gate Low 200 TCV 60", "Gate End 200 FCV 60")
    .replace("[PIPES]", "[PIPES]\nLast End Low 10 200 120")
    .replace("[JUNCTIONS]", "[JUNCTIONS]\nEnd 30 0"),
    "opened in full": TWO_TANKS.replace("LINK V 60", "LINK V OPEN"),
    "pipe": TWO_TANKS.replace("[VALVES]\nV Gate Low 200 TCV 60", "[PIPES]\nV Gate Low 900 200 120").replace(
        "LINK V 60", "LINK V OPEN"
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_search_runs_a_valves_plan_as_stock_epanet_runs_its_file(write, tariff, kind):
    options = ScheduleOptions(model=write(KINDS[kind]), tariff=tariff, valves="V", step="20min", check_step="off")
    problem = build_problem(options, to_schedule=True)
    plan = np.tile(np.random.default_rng(1).random(problem.slots) < 0.4, (2, 1)).astype(np.uint8)
    plan[1] = np.roll(plan[1], 1)
    (outcome,) = Evaluator(problem, passes(problem), np.zeros(1, np.int8)).run(plan[None])
    run = stock.run(write(document_of(problem, plan).to_bytes()), version=problem.today.version)
    assert outcome[0] == pytest.approx(run.cost(tariff_price), rel=1e-4)
    assert 3 - outcome[-1] == pytest.approx(run.level["Low"][-1], abs=1e-3)
    assert not run.flow["V"][:-1][plan[1, run.time[:-1] // 1200] == 0].any()


def test_a_planned_valve_saves_what_the_pumps_alone_cannot(write, tariff):
    model = write(TWO_TANKS)
    options = {"tariff": tariff, "step": "15min"}
    alone = epaopt.schedule(model, max_evals=300, **options)
    result = epaopt.schedule(model, valves="V", max_evals=40, **options)
    result.write_inp("out.inp")
    assert result.cost == pytest.approx(stock.run("out.inp").cost(tariff_price), rel=1e-4)
    assert result.cost < 0.8 * alone.cost
    assert not audit_schedule(model, "out.inp", week=True)
    assert {"open", "close"} <= set(result.commands.query("pump == 'V'")["command"])
    assert "V" in result.guards.index and any(note.startswith("Valve V is open from") for note in result.warnings)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TWO_TANKS, {"valves": "W"}, "--valves"),
        (TWO_TANKS, {"valves": "P"}, "--valves"),
        (TWO_TANKS, {"valves": "V", "control": "level"}, "only planned by the clock"),
        (TWO_TANKS.replace("NODE Low ABOVE 3.2", "NODE Town ABOVE 40"), {"valves": "V"}, "answers to node 'Town'"),
    ],
    ids=["unknown", "pump", "by level", "on a pressure"],
)
def test_a_valve_that_cannot_be_planned_is_refused(write, tariff, text, options, message):
    with pytest.raises(epaopt.InputError, match=message):
        epaopt.schedule(write(text), tariff=tariff, **options)


@pytest.mark.slow
def test_the_plain_command_may_give_a_filling_valve_levels_by_the_clock(write, tariff):
    model = write(TWO_TANKS)
    result = epaopt.schedule(model, tariff=tariff, max_evals=2000, seed=1)
    result.write_inp("out.inp")
    faults, run, today = audit_long_run(model, "out.inp", 14, price_at)
    assert faults == [] and run.cost_a_day(2) < 0.85 * today.cost_a_day(2)
    assert set(result.tables["triggers"].tank[["V"]]) == {"Low"}
    assert {"Starts below", "Stops above"} <= {trace.name for trace in result.plot()["Water level in Low"].data}
