"""Where the optimum can be proven: trees by a MILP, and a few pipes by enumeration."""

import math
from dataclasses import dataclass

import numpy as np

from epaopt.engine import codes, designs
from epaopt.engine.designs import VIOLATION
from epaopt.search.budget import Budget
from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator, Snapshot
from epaopt.sizing.evaluation.linearised import Linearised
from epaopt.sizing.evaluation.shares import Freedom, Sizes
from epaopt.sizing.problem.problem import Problem

_MOST_WORK = 5e6  # designs times links times steps: some seconds
_BATCH = 2000  # designs, or as much work where they have loads
_GAP = 1e-7


@dataclass(frozen=True)
class Proof:
    """If `complete`, no design is cheaper than `best`; or, where that is not feasible, none is."""

    best: Candidate | None
    complete: bool
    bound: float | None = None


def is_linear(problem: Problem) -> bool:
    """Whether the demands alone set every flow, and cost is linear in head: a tree with one source in each part."""
    network, station, document = problem.model.network, problem.station, problem.model.document
    carrying = np.ones(len(network.link_ids), bool)
    choices = problem.choices
    carrying[choices.pipes[~choices.is_lead]] = False
    if station:
        carrying[station.links[1:] if station.lifted.any() else station.links] = False
    parts = network.components(carrying)
    sources = np.bincount(parts, network.node_kind != codes.JUNCTION)
    return bool(
        carrying.sum() == len(parts) - len(sources)
        and (sources == 1).all()
        and not (
            network.pressure_dependent
            or choices.switched[choices.is_lead].any()
            or document.records("CONTROLS", "RULES")
        )
        and not np.isin(network.link_kind, (codes.PRV, codes.PSV, codes.PBV, codes.FCV)).any()
        and not (network.times.duration and (network.tanks or station))
        and not any(load.closed for load in problem.loads)
        and not (station and station.models)
    )


def solve_tree(problem: Problem, evaluator: Evaluator, budget: Budget) -> Proof:
    """Load cases and time steps join the MILP as its answers break them."""
    sizes = Sizes.of(problem.choices.largest, problem.choices.capital.shape[1])
    known: dict[tuple[int, int], Snapshot] = {}
    margin, bound = 0.0, None
    while not budget.spent and margin < 1:
        fresh = {(s.load, s.time): s for s in evaluator.snapshots(sizes.shares)}
        if known and fresh.keys() <= known.keys():
            margin = 4 * margin + 1e-4  # EPANET disagrees by a rounding error
        known |= fresh
        program = Linearised(problem, evaluator.spec, sizes, [*known.values()], Freedom(margin=margin, integer=True))
        found, solution = program.solve(0.8 * (budget.seconds - budget.elapsed), budget.halt, _GAP)
        if found is None:
            return Proof(None, complete=solution.bound == math.inf and not margin)
        sizes, candidate = found, evaluator.judge(found.rounded_up)
        budget.evaluations += 1
        if not margin:  # pumps that keep their curves cost the same in every design, and are not in the program
            bound = solution.bound + candidate.cost - solution.objective
        if not candidate.violation and bound is not None:
            budget.archive.found(candidate.cost)
            proven = candidate.cost - bound <= 2 * _GAP * candidate.cost
            return Proof(candidate, proven, candidate.cost if proven else bound)
    return Proof(None, complete=False)


def is_small(problem: Problem, budget: Budget) -> bool:
    choices = problem.choices
    count = math.prod((choices.largest - choices.smallest + 1)[:64].tolist())
    steps = len(problem.model.replay().time) + len(problem.loads)
    work = count * (len(choices.network.link_ids) + 5) * steps
    return len(choices.largest) < 32 and work <= _MOST_WORK and count <= (budget.max_evaluations or count)


def enumerate_designs(problem: Problem, evaluator: Evaluator, budget: Budget, best: Candidate) -> Proof:
    """By rising cost of the pipes, until that alone is more than the `best` design's whole cost."""
    choices, spec = problem.choices, evaluator.spec
    counts = choices.largest - choices.smallest + 1
    everything = np.indices(tuple(counts), np.int16).reshape(len(counts), -1).T + choices.smallest
    capital = spec.pipes.group_cost[np.arange(len(counts)), everything].sum(axis=1)
    order = np.argsort(capital, kind="stable")
    size = max(_BATCH * len(problem.reference.time) // problem.solutions, 1)
    for batch in np.split(order, range(size, len(order), size)):
        if not best.violation and capital[batch[0]] >= best.cost:
            break
        if budget.spent:
            return Proof(best, complete=False)
        outcomes = evaluator.run(everything[batch], best.violation)
        budget.evaluations += len(batch)
        first = np.lexsort((outcomes[:, designs.COST], outcomes[:, VIOLATION]))[0]
        candidate = Candidate(everything[batch[first]], *outcomes[first, :3].tolist())
        best = min(candidate, best, key=lambda one: one.rank)
        if not best.violation:
            budget.archive.found(best.cost)
        budget.report()
    return Proof(best, complete=True, bound=best.cost if not best.violation else None)
