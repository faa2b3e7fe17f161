"""`upgrade`."""

from collections.abc import Iterator
from dataclasses import replace
from time import monotonic

import pandas as pd

from epaopt.base.errors import InfeasibleError, bad_input
from epaopt.base.units import DAY, HOUR
from epaopt.economics.gui import gui_notes
from epaopt.economics.prices import step_prices
from epaopt.engine.model import read_unmended
from epaopt.inp.wntr_bridge import refuse_outages
from epaopt.report.layout import count
from epaopt.results.run_tables import run_tables
from epaopt.results.water import Water
from epaopt.search.budget import GRACE_SECONDS, SLOW_MODELS_SECONDS, Budget, Progress, SearchSummary
from epaopt.search.interrupts import interruptible
from epaopt.study.budgets import budget_for, resume
from epaopt.study.origin import with_origin
from epaopt.upgrading.answer.losses import lost_service
from epaopt.upgrading.answer.needs import tidied
from epaopt.upgrading.answer.result import UpgradeResult
from epaopt.upgrading.answer.tables import triggers_table, works_table
from epaopt.upgrading.options import UpgradeOptions
from epaopt.upgrading.problem.offers import GENERATORS
from epaopt.upgrading.problem.problem import Problem, build_problem
from epaopt.upgrading.problem.service import LIMITS_ON_TANKS
from epaopt.upgrading.search.annealing import Search
from epaopt.upgrading.search.front import front_of, search_front
from epaopt.upgrading.search.objective import Measure, Objective, measured
from epaopt.upgrading.trials.judge import Judge
from epaopt.upgrading.trials.loads import moments_of_each_load
from epaopt.upgrading.trials.trial import Trial

_SLOW = 2e5  # link steps in a run, from which a minute allows only some hundreds of them
_RUNS_FOR_THE_REPORT = 6  # that the water's quality takes as long as, today's and the design's
_BEFORE_AN_EXCUSE = 0.4  # of the budget
_COLUMNS = {"carbon": "carbon_kg", "age": "mean_age_h"}


@with_origin("upgrade")
def run_upgrade(options: UpgradeOptions, progress: Progress | None = None) -> UpgradeResult:
    refuse_outages(options.model)
    began, budget, problem = monotonic(), budget_for(options, progress), build_problem(options)
    measure, deadline = _measure(problem, options), began + _allot_time(problem, budget, options)
    resume(budget, options, lambda: read_unmended(options.model))
    with interruptible(budget):
        search = _begun(problem, budget, has_age=measure == "age")
        if measure:
            search_front(search, measure)
        else:
            search.improve(Objective(), 1.0)
        summary, archive, judge = budget.summary(options.method_name), search.archive, search.judge
        if not archive.accepted:
            raise _no_design(problem, archive.nearest, summary)
        best, needs = tidied(judge, min(archive.accepted, key=Objective()), budget, deadline)
    result = _result(judge, best, needs, summary)
    return _with_front(result, judge, front_of([best, *archive.accepted], measure), measure) if measure else result


def _allot_time(problem: Problem, budget: Budget, options: UpgradeOptions) -> float:
    """The seconds, from the command's start, by which the design has to be final."""
    link_steps = len(problem.today.time) * len(problem.base.network.link_ids)
    if link_steps > _SLOW and options.time_limit is None and not options.max_evals:
        budget.limit_time(SLOW_MODELS_SECONDS)
    budget.reserve = _RUNS_FOR_THE_REPORT * problem.today.seconds
    return budget.seconds + GRACE_SECONDS - budget.reserve


def _begun(problem: Problem, budget: Budget, has_age: bool) -> Search:
    """A tank that runs empty today is excused, if a part of the budget finds no way to keep it filled."""
    search, service = Search(Judge(problem, has_age), budget), problem.service
    if not service.is_excusable.any():
        return search
    search.improve(Objective(), _BEFORE_AN_EXCUSE)
    if search.archive.accepted or budget.spent or not (nearest := search.archive.nearest):
        return search
    at_fault = {one.element for one in nearest.violations if one.limit in LIMITS_ON_TANKS}
    tanks = service.is_excusable & [tank.id in at_fault for tank in problem.base.network.tanks]
    excused = replace(problem, service=service.excusing(tanks, problem.today))
    return Search(Judge(excused, has_age), budget) if tanks.any() else search


def _no_design(problem: Problem, nearest: Trial | None, summary: SearchSummary) -> InfeasibleError:
    remedy = "More offers may mend that" + ", or a longer --time-limit" * (summary.stopped_by == "time_limit")
    message = f"No design was found that keeps the limits. {remedy}. The nearest breaks these:"
    return InfeasibleError(message, nearest.violations if nearest else (), (*problem.caveats, *problem.notes))


def _measure(problem: Problem, options: UpgradeOptions) -> Measure | None:
    """What is traded against cost, if anything is."""
    if not options.pareto:
        return None
    has_carbon = bool(problem.carbon_per_kwh or problem.offers.pipes.carbon.any())
    if options.trade_off == "carbon" and not has_carbon:
        raise bad_input("nothing has any carbon", "Give --carbon-per-kwh, or a carbon_kg_per_m column in the catalogue")
    return options.trade_off or ("carbon" if has_carbon else "age")


def _result(judge: Judge, best: Trial, needs: list[str], summary: SearchSummary) -> UpgradeResult:
    problem, model = best.problem, judge.written(best.design)
    is_standing, ids = problem.service.is_standing, problem.offers.pumps.ids
    water = Water(model, is_standing, best.replay if best.replay.quality and not model.network.substance else None)
    lost = tuple(lost_service(best, water, Water(problem.before, is_standing)))
    tables = {
        "works": works_table(best, needs),
        "costs": pd.DataFrame({"cost": best.parts}).rename_axis("part"),
        "triggers": triggers_table(best),
    }
    return UpgradeResult(
        _model=model,
        _water=water,
        violations=(),
        warnings=(*lost, *problem.notes, *_notes(best), *gui_notes(model, priced=False)),
        search=summary,
        tables=tables | run_tables(best.replay, step_prices(best.replay)),
        cost=best.cost,
        parts=best.parts,
        capital=float(sum(work.price for work in best.works)),
        energy_kwh=best.energy_kwh,
        carbon_kg=best.carbon_kg or None,
        generators=[[ids[slot] for slot in work.places] for work in best.works if work.kind == GENERATORS],
        days=problem.duration / DAY,
        _cases=tuple(_cases(problem)),
        _first_lines=lost,
    )


def _cases(problem: Problem) -> Iterator[str]:
    is_standing = problem.service.is_standing
    yield (
        f"on each of {2 * problem.duration // DAY} days"
        if is_standing
        else f"in a run of {problem.duration / HOUR:g} h"
    )
    if problem.power_cut:
        yield f"in a power cut of {problem.power_cut / HOUR:g} h from any hour"
    if problem.loads:
        yield f"under {count(len(problem.loads), 'further load')}"


def _notes(best: Trial) -> Iterator[str]:
    problem = best.problem
    if problem.loads and (moments := moments_of_each_load(problem)) < len(best.replay.time):
        yield f"Each fire and outage is tried at the {moments} moments that stress it most."
    if any(row.calendar.has_kinds_of_day for row in problem.offers.operation.rows) and best.design.triggered.any():
        yield "EPANET's rules know no weekdays, so they tell the tariff's days by the time since the start of the run."
    if best.design.backed.any():
        yield "Generators are not in the written file, since EPANET has none."


def _with_front(result: UpgradeResult, judge: Judge, front: list[Trial], measure: Measure) -> UpgradeResult:
    table = pd.DataFrame(
        {"cost": [one.cost for one in front], _COLUMNS[measure]: [measured(one, measure) for one in front]}
    )
    points = [judge.written(one.design).document for one in front]
    return replace(result, tables={**result.tables, "front": table.rename_axis("point")}, _points=points)
