"""The steady designs for one route."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epaopt.base.errors import InfeasibleError
from epaopt.economics.pump_catalogue import PumpModel, read_pump_catalogue
from epaopt.search.budget import Budget, SearchSummary
from epaopt.sizing.designs import find_designs, first_that_holds, written
from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.problem import Problem
from epaopt.sizing.rising.route import OUTLET, Route

_MOST_STAGES = 4  # pumps in series
_WORTH_A_CHANGE = 0.001  # of the cost, that each change of size has to save
_RANKED = 5


@dataclass(frozen=True, eq=False)
class Designs:
    """The `ranked` candidates hold in EPANET. Each pump of their files stands for so many `stages` in series."""

    route: Route
    problem: Problem
    ranked: list[Candidate]
    stages: int
    search: SearchSummary


def designs_for(route: Route, options: SizeOptions, budget: Budget) -> Designs:
    """Pumps go in series only where single ones give no design."""
    models = [] if options.pump_catalogue is None else read_pump_catalogue(options.pump_catalogue)
    top = max((model.head[0] for model in models), default=np.inf)
    least = int(np.clip(route.lift // top + 1, 1, _MOST_STAGES))
    try:
        return _designs(route, options, models, least, budget)
    except InfeasibleError:
        if not models or least == _MOST_STAGES:
            raise
        return _designs(route, options, models, least + 1, budget)


def _in_series(models: list[PumpModel], stages: int) -> pd.DataFrame:
    tables = (
        {
            "model": f"{model.name}, {stages} in series",
            "flow_m3s": model.flow,
            "head_m": stages * model.head,
            "efficiency": model.efficiency,
            "min_flow_m3s": model.least_flow,
            "cost": stages * model.cost,
        }
        for model in models
    )
    return pd.concat(map(pd.DataFrame, tables))


def _one_reach_changed(problem: Problem, design: np.ndarray) -> Iterator[np.ndarray]:
    """At either end of the main."""
    for reach in {0, len(design) - 1}:
        for entry in range(problem.choices.smallest[reach], problem.choices.largest[reach] + 1):
            yield np.where(np.arange(len(design)) == reach, entry, design).astype(design.dtype)


def _designs(route: Route, options: SizeOptions, models: list[PumpModel], stages: int, budget: Budget) -> Designs:
    terms = {"model": route.document(), "groups": route.reaches, "min_pressure": options.min_pressure or "0m"}
    terms |= {"standby": 1} if options.standby is None else {}
    terms |= {"pump_catalogue": _in_series(models, stages)} if stages > 1 else {}
    if route.break_at is not None and options.limits is None:
        terms["limits"] = pd.DataFrame({"node": [OUTLET], "min_pressure_m": [0.0]})
    own = Budget(options.seed, budget.seconds, options.max_evals, options.workers, lambda *_: budget.report())
    own.halt = budget.halt
    problem, pool, _ = find_designs(options.model_copy(update=terms), own)
    choices, search = problem.choices, own.summary(options.method_name)
    with closing(Evaluator(problem, np.zeros(1, np.int8))) as evaluator:
        entries = range(choices.largest.max() + 1)
        uniform = [evaluator.judge(np.clip(entry, choices.smallest, choices.largest)) for entry in entries]
        variants = [evaluator.judge(design) for design in _one_reach_changed(problem, pool[0].design)]
    candidates = {one.design.tobytes(): one for one in (*pool, *uniform, *variants) if not one.violation}.values()
    in_order = sorted(
        candidates, key=lambda one: one.cost * (1 + _WORTH_A_CHANGE * np.count_nonzero(np.diff(one.design)))
    )
    ranked = [one for one in in_order[: 2 * _RANKED] if not written(problem, one).verdict.violations][:_RANKED]
    if not ranked:
        first_that_holds(problem, pool, search)  # raises, with what the nearest design breaks
    return Designs(route, problem, ranked or pool[:1], stages, search)
