"""Pipes laid in two sizes, the wider one upstream.

At the best design's flows, a linear program gives the cheapest lengths (Alperovits and Shamir, 1977). The model is cut
there, and the design is then judged as any other.
"""

import math
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from epaopt.base.errors import InfeasibleError
from epaopt.base.text import listed
from epaopt.engine import codes
from epaopt.engine.network import Network
from epaopt.engine.replay import NO_HALT
from epaopt.inp.cuts import Cut, cut_pipes
from epaopt.sizing.designs import first_that_holds
from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator, Snapshot
from epaopt.sizing.evaluation.linearised import Linearised
from epaopt.sizing.evaluation.shares import Freedom, Sizes
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.choices import Choices
from epaopt.sizing.problem.problem import Problem, build_problem
from epaopt.sizing.result import SizeResult

_SHORTEST = 6.0  # m: one length of pipe
_MARGINS = (0.002, 0.1)  # m on the pressure limits: at first, and if EPANET rejects that
_MOST_PROGRAMS = 8
_SECONDS = 2.0  # for each


def with_split_pipes(problem: Problem, options: SizeOptions, best: Candidate, whole: SizeResult) -> SizeResult:
    """Or else the result with `whole` pipes, which says why."""
    with closing(Evaluator(problem, NO_HALT)) as evaluator:
        for margin in _MARGINS:
            sizes, flow = _cheapest_lengths(problem, evaluator, best.design, margin)
            if not (cuts := _cuts(problem, sizes, flow)):
                break
            with suppress(InfeasibleError):
                if (result := _split_result(problem, options, sizes, cuts, whole)).cost < whole.cost:
                    return result
    return replace(whole, warnings=(*whole.warnings, "No pipe is split: no split was found that is cheaper and holds."))


def _cheapest_lengths(
    problem: Problem, evaluator: Evaluator, design: np.ndarray, margin: float
) -> tuple[Sizes, np.ndarray]:
    """And the sized pipes' flows. Loads join the program as its answers come near to breaking them."""
    sizes = whole = Sizes.of(design, problem.choices.capital.shape[1])
    known: dict[tuple[int, int], Snapshot] = {}
    for _ in range(_MOST_PROGRAMS):
        evaluator.find_worst_moments(sizes.shares)
        every = {(one.load, one.time): one for one in evaluator.every_snapshot(whole.shares)}
        tightest = {(one.load, one.time) for one in evaluator.snapshots(sizes.shares)} & every.keys()
        if tightest <= known.keys():
            break
        known |= {key: every[key] for key in sorted(tightest)}
        freedom = Freedom(margin=margin, entries=_open_entries(problem, evaluator, design, [*every.values()]))
        found = Linearised(problem, evaluator.spec, whole, [*known.values()], freedom).solve(_SECONDS, NO_HALT)[0]
        if found is None:
            break
        sizes = found
    return sizes, np.sum([one.flow[problem.choices.pipes] for one in every.values() if one.case == 0], axis=0)


def _open_entries(problem: Problem, evaluator: Evaluator, design: np.ndarray, snapshots: list[Snapshot]) -> np.ndarray:
    """By group. Only a new pipe that stands alone is split, and each part keeps the limits on velocity and class."""
    choices, network, bounds = problem.choices, problem.model.network, evaluator.spec.bounds
    flows = np.abs([one.flow[choices.pipes] for one in snapshots if problem.cases[one.case].in_service])
    pressure = (np.max([one.head for one in snapshots], axis=0) - network.elevation) * network.pressure_per_head
    fits = (choices.diameter > 0) & (choices.pressure_class >= pressure[network.ends[choices.pipes]].max(1)[:, None])
    limited = np.flatnonzero(bounds.links[:, 1] >= 0)
    pipes = bounds.links[limited, 1]
    area = math.pi / 4 * choices.diameter[pipes] ** 2
    fits[pipes] &= flows.max(axis=0)[pipes, None] <= np.nan_to_num(bounds.max_velocity[limited]) * area
    fits[pipes] &= flows.min(axis=0)[pipes, None] >= np.nan_to_num(bounds.min_velocity[limited, None]) * area
    entries = np.arange(fits.shape[1]) == design[:, None]
    alone = np.flatnonzero(_stands_alone(choices) & (choices.chosen(choices.diameter, design) > 0))
    entries[choices.group[alone]] |= fits[alone]
    return entries


def _stands_alone(choices: Choices) -> np.ndarray:
    in_group, in_bundle = (np.bincount(numbers)[numbers] for numbers in (choices.group, choices.lead))
    return (in_group == 1) & (in_bundle == 1) & ~choices.strengthened[choices.group]


def _cuts(problem: Problem, sizes: Sizes, flow: np.ndarray) -> dict[int, tuple[Cut, int, int]]:
    """By sized pipe: where, and the entries from its start and to its end. The narrow part is whole metres or feet."""
    choices, network, cuts = problem.choices, problem.model.network, {}
    unit, wide = network.units.factor("length"), sizes.largest_used
    for at, (link, group) in enumerate(zip(choices.pipes, choices.group, strict=True)):
        shares, length = sizes.shares[group] * (np.arange(sizes.shares.shape[1]) != wide[group]), network.length[link]
        narrow, narrow_length = int(shares.argmax()), min(shares.max() * length, length - _SHORTEST)
        if (narrow_length := math.floor(narrow_length / unit) * unit) < _SHORTEST:
            continue
        first = length - narrow_length if flow[at] >= 0 else narrow_length
        cut = Cut(first / unit, length / unit, float(np.interp(first, [0, length], _ground(network, link))) / unit)
        cuts[at] = (cut, int(wide[group]), narrow) if flow[at] >= 0 else (cut, narrow, int(wide[group]))
    return cuts


def _ground(network: Network, pipe: int) -> np.ndarray:
    """At its ends. A pipe leaves a tank or a reservoir level with its other end."""
    elevation, is_junction = (
        network.elevation[network.ends[pipe]],
        network.node_kind[network.ends[pipe]] == codes.JUNCTION,
    )
    return np.where(is_junction, elevation, elevation[is_junction][0] if is_junction.any() else elevation.min())


def _split_result(
    problem: Problem, options: SizeOptions, sizes: Sizes, cuts: dict[int, tuple[Cut, int, int]], whole: SizeResult
) -> SizeResult:
    choices = problem.choices
    document, halves = cut_pipes(choices.document, {choices.ids[at]: cut for at, (cut, *_) in cuts.items()})
    entries = dict(zip(choices.ids, sizes.largest_used[choices.group].tolist(), strict=True))
    for at, (_, first, second) in cuts.items():
        entries |= {choices.ids[at]: first, halves[choices.ids[at]]: second}
    split = build_problem(options.model_copy(update={"model": document}), {new: old for old, new in halves.items()})
    design = np.zeros(len(split.choices.largest), np.int16)
    design[split.choices.group] = [entries[name] for name in split.choices.ids]
    with closing(Evaluator(split, NO_HALT)) as evaluator:
        candidate = evaluator.judge(design) if split.station else Candidate(design, 0.0, 0.0, 0.0)
    assert whole.search
    stopped_by = "converged" if whole.proven else whole.search.stopped_by
    result = first_that_holds(
        split, [candidate], replace(whole.search, stopped_by=stopped_by, bound=None, bound_model=None)
    )
    note = f"These pipes are laid in two sizes, with a new junction between: {listed(list(halves))}."
    return replace(result, warnings=(*result.warnings, note))
