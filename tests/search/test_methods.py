"""One suite for every general method, on a known function and through every command that searches."""

import logging
import random
import subprocess
import sys

import numpy as np
import pytest
import stock
from samples import EXAMPLES, NETWORKS, ONE_HORIZON, tariff_price

import epaopt
from epaopt.search.budget import Budget
from epaopt.search.methods import MethodOptions
from epaopt.search.space import run_method

pytestmark = pytest.mark.filterwarnings("error")


def random_walk(space):
    """A search of a user's own."""
    best, least = space.random.random(len(space.lower)), np.inf
    for _ in range(300):
        moved = space.random.random((40, len(best))) < max(0.05, 1.5 / len(best))
        shares = np.where(moved, space.random.random(moved.shape), best)
        scores = space.evaluate(space.from_unit(shares))
        if scores.min() <= least:
            best, least = shares[scores.argmin()], scores.min()


METHODS = {
    "pso": {"method": "pso", "pso": {"particles": 50}},
    "local pso": {"method": "pso", "pso": {"particles": 50, "neighbours": 5}},
    "binary ga": {"method": "ga"},
    "integer ga": {"method": "ga", "ga": {"coding": "integer"}},
    "chaos": {"method": "chaos"},
    "own": {"method": random_walk},
}
every_method = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


def best_point(options, seed=1):
    """The least of a bowl, with one variable on a bound, one fixed, one an integer, and a limit that binds."""

    def judge(x):
        return ((x - [3.3, -9, 2, 6.2]) ** 2).sum(axis=1), 50 * np.maximum(x[:, 0] - 3, 0)

    budget = Budget(seed, None, 12_000, 1)
    space = epaopt.SearchSpace([0, -5, 2, 0], [10, 5, 2, 9], np.array([0, 0, 0, 1], bool), judge, budget)
    point = run_method(MethodOptions(**options).general_method(), space)[0]
    assert budget.evaluations <= 12_000
    return point


@every_method
def test_finds_a_known_optimum_repeatably(options):
    assert best_point(options) == pytest.approx([3, -5, 2, 6], abs=0.15)
    assert (best_point(options, 5) == best_point(options, 5)).all()


@every_method
def test_leaves_no_trace(options, tmp_path, capsys):
    def state():
        return np.random.get_state()[1].tobytes(), random.getstate(), list(logging.root.handlers), logging.root.level

    before = state()
    best_point(options)
    assert state() == before and not list(tmp_path.iterdir()) and capsys.readouterr() == ("", "")


def test_first_import_leaves_no_trace(tmp_path):
    code = f"""import epaopt, logging
for method in ("pso", "ga"):
    epaopt.dispatch({str(EXAMPLES / "station.csv")!r}, flow="3.9m3/s", head=64, method=method, max_evals=600)
print(logging.root.handlers, logging.root.level)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr, list(tmp_path.iterdir())) == ("[] 30\n", "", [])


@every_method
def test_schedule(options, town_file, tariff):
    result = epaopt.schedule(town_file, tariff=tariff, max_starts=2, max_evals=3000, **options)
    result.write_inp("out.inp")
    assert result.cost == pytest.approx(stock.run("out.inp").cost(tariff_price), rel=1e-5)
    assert result.cost < result.baseline.cost and max(result.starts.values()) <= 2


@every_method
def test_size(options):
    result = epaopt.size(study=EXAMPLES / "submain.toml", max_evals=4000, **options)
    assert list(result.diameters_mm.values()) == [300.14, 300.14, 249.4, 199.5] and not result.proven


@every_method
def test_dispatch(options):
    result = epaopt.dispatch(EXAMPLES / "station.csv", flow="3.9m3/s", head=64, max_evals=4000, **options)
    assert result.power_kw == pytest.approx(2892.9, rel=0.005)


@every_method
def test_cascade(options):
    result = epaopt.cascade(NETWORKS / "doroudzan.inp", max_evals=3000, **options)
    assert 11_080_000 < result.cost < 1.5 * 11_108_370


@pytest.mark.parametrize(
    ("changes", "diameter"), [({}, 1600), ({"energy_price": 0.094}, 1800), ({"energy_price": 0}, 1400)]
)
def test_the_papers_ga_finds_bisotun(changes, diameter):
    assert set(epaopt.size(study=EXAMPLES / "bisotun_ga.toml", **changes).diameters_mm.values()) == {diameter}


@pytest.mark.parametrize(("switches", "reference"), [(120, 251_422), (10, 256_454), (5, 277_809)])
@pytest.mark.slow
@pytest.mark.longest
def test_nushabad_by_milp(switches, reference):
    result = epaopt.schedule(study=EXAMPLES / "nushabad.toml", max_switches=switches, max_evals=40_000)
    result.write_inp("out.inp")
    assert stock.reported_cost("out.inp") == pytest.approx(reference, rel=0.01)
    assert 0.95 * reference < result.search.bound < 1.002 * reference and "mass-balance" in result.search.bound_model


def test_milp_keeps_every_limit_on_switching(town_file, tariff):
    options = {"tariff": tariff, "max_starts": 2, "min_on": 3, "min_off": 2, "start_cost": 0.3, "demand_charge": 0.2}
    options |= ONE_HORIZON
    by_milp, by_auto = (epaopt.schedule(town_file, method=name, max_evals=2000, **options) for name in ("milp", "auto"))
    assert by_milp.cost == pytest.approx(by_auto.cost, rel=0.04) and by_milp.search.bound == pytest.approx(
        by_auto.cost, rel=0.04
    )
