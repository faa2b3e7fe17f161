"""The in-memory loop and the table against the written file, on random plans."""

import os

import numpy as np
import pytest
import stock
from plans import document_of, one_horizon
from samples import EPYT, NET3, tariff_price

from epaopt.engine.plans import COST, TANKS
from epaopt.scheduling.simulate.evaluator import Evaluator, holds, passes
from epaopt.scheduling.simulate.plans import todays_plan
from epaopt.scheduling.simulate.switching import count_switching, switching_of, within_limits
from epaopt.scheduling.solvers.annealing.annealer import Annealer

NO_HALT = np.zeros(1, np.int8)


def problem_and_plans(count, share_on=0.55, **options):
    problem = one_horizon(**options)
    shape = (count, len(problem.pumps), problem.slots)
    return problem, (np.random.default_rng(7).random(shape) < share_on).astype(np.uint8)


@pytest.mark.parametrize("engine", ["2.2", "2.3"])
@pytest.mark.parametrize("step", ["1h", "35min"])
def test_compiled_loop_gives_what_the_file_gives(write, tariff, engine, step):
    problem, plans = problem_and_plans(4, model=NET3, tariff=tariff, horizon=24, step=step, engine=engine)
    outcomes = Evaluator(problem, passes(problem), NO_HALT).run(plans)
    for plan, outcome in zip(plans, outcomes, strict=True):
        run = stock.run(write(document_of(problem, plan).to_bytes()))
        assert outcome[COST] == pytest.approx(run.cost(tariff_price), rel=1e-4)
        drops = [(level[0] - level[-1]) * 0.3048 for level in run.level.values()]
        assert outcome[TANKS + 3 :] == pytest.approx(drops, abs=2e-3)


def test_loop_and_replay_agree_on_what_is_feasible(town_file):
    problem, plans = problem_and_plans(60, 0.45, model=town_file, max_switches=99, min_pressure=34.5)
    evaluator = Evaluator(problem, passes(problem), NO_HALT)
    verdicts = [holds(outcome) for outcome in evaluator.run(plans)]
    replays = (problem.stripped.edited(document_of(problem, plan)).replay() for plan in plans)
    requirement = problem.own.plus(problem.forbidden(problem.guards, ()))
    assert verdicts == [not requirement.violations(replay) for replay in replays]
    assert 0 < sum(verdicts) < len(verdicts)
    assert (evaluator.run(plans[::-1].copy())[::-1] == evaluator.run(plans)).all()


@pytest.mark.parametrize(
    ("model", "engine"), [(NET3, "auto"), (EPYT / "exeter-benchmarks/Richmond_standard.inp", "2.2")]
)
def test_table_follows_epanet(model, engine, tariff):
    problem, _ = problem_and_plans(0, model=model, engine=engine, tariff=tariff, horizon=24, check_step="off")
    annealer, plan = Annealer(problem, 8, NO_HALT, print), todays_plan(problem)
    predicted, true = (annealer.predict(plan)[0], Evaluator(problem, passes(problem), NO_HALT).run(plan[None])[0])
    if os.name == "nt" and not true[COST]:
        pytest.skip("the build of 2.2 for Windows gives up on this plan")
    assert predicted[COST] == pytest.approx(true[COST], rel=0.01)
    assert predicted[TANKS:] == pytest.approx(true[TANKS:], abs=0.1)


@pytest.mark.parametrize("limits", [{"max_starts": 2}, {"max_switches": 3}, {"min_on": 3, "min_off": 2}])
def test_switching_limits_agree_with_the_replay(town_file, limits):
    problem, plans = problem_and_plans(10, model=town_file, horizon=48, **limits)
    switching = switching_of(problem)
    for plan in (*plans, *(within_limits(plan, switching) for plan in plans)):
        replay = problem.stripped.edited(document_of(problem, plan)).replay()
        broken = {v.limit for v in problem.own.violations(replay)} & {"max_starts", *limits}
        starts, over = count_switching(plan, switching)
        assert (starts, bool(over)) == (replay.starts.sum(), bool(broken))
    assert not broken
