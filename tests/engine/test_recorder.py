"""A run that goes on gives what two separate runs do."""

from dataclasses import replace

import numpy as np
import pytest
from samples import NET1, NET3, edited
from stock_audit import DAY, service

from epaopt.engine.model import load_model, read_document
from epaopt.engine.replay import NO_HALT
from epaopt.service.case import Case


@pytest.mark.parametrize("engine", ["2.2", "2.3"])
def test_a_longer_run_goes_on_from_a_shorter_and_leaves_it_as_it_was(engine):
    model, cases = load_model(read_document(NET3), engine), [Case(duration=DAY // 2), Case(duration=3 * DAY)]
    for case, run in zip(cases, [*cases[0].runs(model, NO_HALT, cases[1])], strict=True):
        alone, stock, network = case.run(model), service(NET3, case.duration), model.network
        assert run.end == case.duration and np.array_equal(run.power, alone.power)
        assert np.array_equal(run.totals.forward, alone.totals.forward)
        assert run.energy.sum() == pytest.approx(stock.cost, rel=1e-3)
        lowest = run.pressure.low[[network.node_ids.index(name) for name in stock.lowest_pressure]]
        assert lowest / network.pressure_per_head == pytest.approx([*stock.lowest_pressure.values()], abs=0.01)
        pumped = run.totals.forward[network.pump_links]
        assert pumped == pytest.approx(3600 * run.hours @ run.flow, rel=1e-6)


def test_a_run_is_given_up_after_so_many_steps_that_do_not_balance(write):
    hasty = write(edited(NET1, ("[END]", "[OPTIONS]\nTrials 1\nUnbalanced Continue\n[END]")))
    model, case = load_model(read_document(hasty), "2.2"), Case(duration=DAY)
    assert case.run(model).completed and (~case.run(model).balanced).sum() > 3
    given_up = replace(case, most_unbalanced=2).run(model)
    assert not given_up.completed and (~given_up.balanced).sum() == 3
