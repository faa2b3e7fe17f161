"""Small towns, whose every design stock EPANET runs with a power cut from each hour."""

import pytest
from samples import price_at
from stock_cuts import whole_run
from upgrades import Town, holds, stands_cuts

import epaopt
from epaopt.upgrading.problem.service import CLEARANCE


def seeds(count):
    """CI has time for the first two."""
    marks = {0: [], 1: [pytest.mark.slow]}
    return [pytest.param(seed, marks=marks.get(seed, [pytest.mark.slow, pytest.mark.longest])) for seed in range(count)]


def audited(result):
    result.write_inp("answer.inp")
    run = whole_run("answer.inp")
    assert holds(run) and run.level["Tower"][-1] >= run.level["Tower"][0] - 1e-4
    assert stands_cuts("answer.inp", [pump for pumps in result.generators for pump in pumps])
    assert result.parts["energy"] == pytest.approx(run.yearly_energy_cost(price_at, 365))
    return result.cost


@pytest.mark.parametrize("seed", seeds(12))
def test_with_todays_controls_the_works_are_the_cheapest(seed):
    town = Town.random(seed)
    result = epaopt.upgrade(**town.options(), control="keep", max_evals=250)
    assert result.capital > 0
    assert town.cheapest(0.0) - 0.5 <= audited(result) <= town.cheapest(CLEARANCE) + 0.5


@pytest.mark.parametrize("seed", seeds(12)[1:])
def test_trigger_levels_beat_every_design_with_todays_controls(seed):
    town = Town.random(seed)
    assert audited(epaopt.upgrade(**town.options(), max_evals=500)) < town.cheapest(0.0)
