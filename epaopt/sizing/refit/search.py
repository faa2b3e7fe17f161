"""Each measure is written and run in EPANET. Stations are taken one by one, those that use most first."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from epaopt.economics.life_cycle import LifeCycle
from epaopt.economics.pump_catalogue import LEAST_TRIM, PumpModel
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.search.budget import Budget
from epaopt.service.standard import VOLUME_TOLERANCE
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.problem import Problem
from epaopt.sizing.problem.verdict import Verdict, judge_file
from epaopt.sizing.refit.measures import DRIVE, KEEP, TRIM, Measure, applied, measures_for, with_trims, zone_of

_TRIM_STEPS = 0.01, 0.001, 0.0001


@dataclass(frozen=True, eq=False)
class Refit:
    """A measure with its file. `capital` includes the measures at other stations, and `cost` is yearly.

    To pump less in one run is no saving: `owed_kw` would lift the water by which the stations fall short of today's.
    """

    measure: Measure
    model: Model
    capital: float
    cost: float
    verdict: Verdict
    owed_kw: float = 0.0

    def fair_cost(self, life: LifeCycle) -> float:
        return self.cost + life.per_mean_kw * self.owed_kw


def mean_power(run: Replay) -> float:
    return float(run.mean(run.power).sum())


def stations_of(model: Model, options: SizeOptions) -> list[tuple[int, ...]]:
    """Pumps between the same two nodes. One that does not run today is a standby, and stays as it is."""
    network, today, stations = model.network, model.replay(), defaultdict(list)
    for at in network.pump_names().select(options.pumps or "all", "--pumps"):
        if today.on[:, at].any():
            stations[tuple(network.ends[network.pumps[at].link])].append(int(at))
    return sorted(map(tuple, stations.values()), key=lambda pumps: -today.energy[list(pumps)].sum())


def kept(problem: Problem, model: Model, pumps: tuple[int, ...], capital: float) -> Refit:
    verdict = judge_file(problem, model, problem.choices.largest)
    return Refit(Measure(pumps, KEEP), model, capital, _yearly_cost(problem, model, capital), verdict)


def refits_of(
    problem: Problem, base: Refit, models: list[PumpModel], options: SizeOptions, budget: Budget
) -> list[Refit]:
    """`base` as it is, and each measure that keeps the limits at its best trim; the cheapest first."""
    found = [base]
    for measure in measures_for(base.model, base.measure.pumps, models, options):
        best = _best_trim(problem, base, measure, budget)
        found += [best] if best else []
    return sorted(found, key=lambda refit: (bool(refit.verdict.violations), refit.fair_cost(problem.life)))


def _best_trim(problem: Problem, base: Refit, measure: Measure, budget: Budget) -> Refit | None:
    """Over the whole range, and then in finer steps under the best."""
    if measure.action == DRIVE:
        return _cheapest(problem, base, [measure], None, budget)
    best, least, most = None, LEAST_TRIM, 1 - _TRIM_STEPS[0] * (measure.action == TRIM)
    for step in _TRIM_STEPS:
        trims = np.linspace(least, most, round((most - least) / step) + 1)
        if not (best := _cheapest(problem, base, with_trims(measure, trims), best, budget)):
            break
        least, most = max(best.measure.trim - step, LEAST_TRIM), best.measure.trim
    return best


def _yearly_cost(problem: Problem, model: Model, capital: float) -> float:
    return problem.life.capital_recovery * capital + problem.life.per_mean_kw * mean_power(model.replay())


def _cheapest(
    problem: Problem, base: Refit, measures: list[Measure], best: Refit | None, budget: Budget
) -> Refit | None:
    for measure in measures:
        if budget.spent:
            break
        model, capital = applied(base.model, measure, problem.cases[0].min_pressure), base.capital + measure.price
        cost = _yearly_cost(problem, model, capital)
        budget.evaluations += 1
        budget.report()
        owed_kw = base.owed_kw + _owed_kw(base.model, model.replay(), measure)
        to_beat = best.fair_cost(problem.life) if best else np.inf
        if cost + problem.life.per_mean_kw * owed_kw < to_beat:
            verdict = judge_file(problem, model, problem.choices.largest)
            best = best if verdict.violations else Refit(measure, model, capital, cost, verdict, owed_kw)
    return best


def _owed_kw(base: Model, run: Replay, measure: Measure) -> float:
    """Infinite if a pump is under its least flow, or the station leaves its water to the tanks or to other sources."""
    flow, today = run.flow[:, measure.pumps], base.replay()
    least = measure.model.least_flow * measure.trim * run.speed[:, measure.pumps] if measure.model else 0.0
    if not run.completed or (run.on[:, measure.pumps] & (flow < least)).any():
        return np.inf
    if len(zone_of(base, measure.pumps)):
        return 0.0
    delivered, usual = (one.mean(one.flow[:, measure.pumps]).sum() for one in (run, today))
    stored = max(float((today.stored_at(today.end) - today.stored_at(0)).sum()), 0.0) / max(today.end, 1)
    if delivered <= max((1 - VOLUME_TOLERANCE) * usual - stored, 0.0):
        return np.inf
    return float(run.mean(run.power[:, measure.pumps]).sum()) * max(usual / delivered - 1, 0.0)
