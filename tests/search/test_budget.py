import pytest

from epaopt.search.budget import Budget


def test_a_finish_that_turns_out_slow_shortens_the_search_once():
    budget = Budget(1, 60.0, None, 1)
    budget.reserve, budget.checking = 3.0, 10.0
    budget.start()
    at_first = budget.seconds
    budget.keep_back(4.0)
    assert budget.seconds == at_first
    budget.keep_back(25.0)
    budget.keep_back(25.0)
    assert budget.seconds == pytest.approx(at_first - 15.0)
