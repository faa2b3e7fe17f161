"""Every solver keeps to every limit and feels every cost. Stock EPANET judges the written files."""

import pytest
import stock
from samples import FAULTS, ONE_HORIZON, price_at
from stock_audit import DAY, audit_long_run, audit_schedule, service

import epaopt

TWO_TANKS = FAULTS / "schedule" / "two_tank.inp"
SOLVERS = {
    "annealing": ONE_HORIZON,
    "descent": ONE_HORIZON | {"step": "10min", "max_evals": 500},
    "milp": ONE_HORIZON | {"method": "milp"},
    "ga": ONE_HORIZON | {"method": "ga", "max_evals": 5000},
    "pso": ONE_HORIZON | {"method": "pso", "max_evals": 5000},
    "front": ONE_HORIZON | {"pareto": True},
    "level": ONE_HORIZON | {"control": "level"},
    "standing": {},
}


@pytest.fixture(params=SOLVERS)
def solver(request):
    return request.param


@pytest.fixture
def solve(solver, tariff):
    def solved(model, **options):
        result = epaopt.schedule(model, tariff=tariff, seed=1, **{"max_evals": 900} | SOLVERS[solver] | options)
        result.write_inp("out.inp")
        run = service("out.inp", price_at=price_at)
        assert not result.kept_todays_operation and run.completed
        assert result.energy_cost == pytest.approx(run.cost, rel=2e-3)
        return result, run

    return solved


@pytest.mark.slow
def test_the_default_limits_hold_and_it_saves(solve, solver):
    result, _ = solve(TWO_TANKS)
    if solver == "standing":
        assert audit_long_run(TWO_TANKS, "out.inp", price_at=price_at)[0] == []
    else:
        assert audit_schedule(TWO_TANKS, "out.inp") == []
    assert result.saving > 0.05 * result.baseline.cost


@pytest.mark.slow
def test_the_limits_that_are_given_hold(solve):
    _, run = solve(FAULTS / "schedule" / "village.inp", reserve="45%", max_starts=3, min_on="2h", min_pressure="36.5m")
    assert run.lowest_level["Hill"] >= 0.5 + 0.45 * 4.5 - 1e-3 and min(run.lowest_pressure.values()) >= 36.5 - 1e-3
    assert run.most_starts("Duty") <= 3 and run.shortest_run("Duty") >= 2


@pytest.mark.slow
def test_a_price_on_starts_is_felt(solve):
    result, run = solve(FAULTS / "schedule" / "village.inp", start_cost=40, max_starts=8)
    days = service("out.inp", 14 * DAY) if result.long_run else run
    assert len(days.start_times["Duty"]) <= 2 * days.hours / 24 and result.start_cost == 40 * result.starts["Duty"]


@pytest.mark.slow
def test_a_cap_on_power_holds_and_is_named(solve):
    result, _ = solve(FAULTS / "bills" / "two_pumps.inp", max_power="30kW")
    assert sum(stock.run("out.inp").power.values()).max() <= 30
    assert "max_power" in [limit["limit"] for limit in result.binding_limits]
    assert [broken.limit for broken in epaopt.check("out.inp", max_power="15kW").violations] == ["max_power"]
